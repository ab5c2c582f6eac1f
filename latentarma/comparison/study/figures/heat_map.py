"""Designs down the side and methods across, with each value written in a cell that is shaded by how bad it is."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from latentarma.comparison.study.figures.overviews import ROW, label_designs
from latentarma.comparison.study.measures import MEASURES
from latentarma.comparison.study.view import View
from latentarma.numerics.arrays import Floats
from latentarma.plotting.style import INK, current_style, panels

DEEPEST = 0.8  # of a colour map
FULL_RATIO = 4.0
FULL_SHORTFALL = 0.25


class Shaded(NamedTuple):
    """Both arrays are design x method. Shades run from 1 (orange, bad) through 0 (white) to -1 (purple)."""

    title: str
    values: Floats
    shades: Floats
    as_percent: bool = False  # which takes half the room


@np.errstate(all="ignore")
def shaded(view: View, measure: str) -> Shaded:
    values, ideal, title = view.values(measure)[0], view.ideal(measure), view.title(measure)
    if ideal == 1:
        return Shaded(title, values, -np.log(values) / np.log(FULL_RATIO))
    if ideal:
        return Shaded(title, values, (ideal - values) / FULL_SHORTFALL)
    if ideal == 0:
        return Shaded(title, values, values / np.nanmax(np.abs(values), initial=1e-300))
    if MEASURES[measure].is_share:
        return Shaded(title, values, -values)
    if measure == "mean":
        return Shaded(title, values, 0 * values)
    least = np.nanmin(values, axis=1, keepdims=True, initial=np.inf)
    if measure == "log_score":
        return Shaded(title, values, (values - least) / FULL_SHORTFALL)
    # Designs differ far more than methods do, so each is compared with its own best.
    return Shaded(title, values, np.log(values / least) / np.log(100 if measure == "seconds" else FULL_RATIO))


def _written(value: float, decimals: int) -> str:
    if not np.isfinite(value):
        return "–"
    return f"{value:z.{decimals if abs(value) < 10 else 0}f}".replace("-", "−") if abs(value) < 1e5 else f"{value:.0e}"


def _draw(axes: Axes, panel: Shaded, methods: list[str], upright: bool) -> None:
    shades = DEEPEST * np.clip(np.nan_to_num(panel.shades), -1, 1)
    if current_style().greyscale:
        colours = colormaps["Greys"](np.abs(shades))
    else:
        colours = np.where(shades[..., None] > 0, colormaps["Oranges"](shades), colormaps["Purples"](-shades))
        colours[np.abs(shades) < 0.04] = 1.0
    rows, columns = shades.shape
    axes.pcolormesh(np.arange(columns + 1) - 0.5, np.arange(rows + 1) - 0.5, colours, edgecolor="#e4e4e4", lw=0.3)
    known = np.abs(panel.values[np.isfinite(panel.values) & (panel.values != 0)])
    decimals = int(np.clip(1 - np.floor(np.log10(np.median(known))), 2, 4)) if len(known) else 2
    for (row, column), value in np.ndenumerate(panel.values):
        ink = "white" if abs(shades[row, column]) > 0.6 else INK
        written = _written(100 * value, 0) if panel.as_percent else _written(value, decimals)
        text = axes.text(column, row, written, ha="center", va="center_baseline", size="small", color=ink)
        text.set_in_layout(False)
    axes.tick_params(length=0, labeltop=True, labelbottom=False)
    axes.set_xticks(range(columns), methods, size="small", rotation=90 if upright else 0)
    axes.set_xlabel(panel.title)
    axes.spines[:].set_visible(False)


def shaded_table(names: list[str], methods: list[str], shown: Sequence[Shaded]) -> Figure:
    letters = (135 * current_style().room - max(map(len, names))) / (len(shown) * len(methods))
    upright = max(map(len, methods)) > letters - 2
    height = ROW * (len(names) + 1 + max(panel.title.count("\n") for panel in shown))
    height += 0.055 * max(map(len, methods)) if upright else 0.1
    with panels(len(shown), columns=len(shown), height=height, fixed=True, sharey=True) as (figure, grid):
        for axes, panel in zip(grid, shown):
            _draw(axes, panel, methods, upright)
            label_designs(axes, names)
    return figure


def heat_map(view: View) -> Figure:
    return shaded_table(view.names, view.methods, [shaded(view, measure) for measure in view.measures])
