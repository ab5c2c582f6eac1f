"""One journal style for every figure, in Okabe & Ito's colour-blind-safe palette."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import matplotlib
import numpy as np
from matplotlib import pyplot, ticker
from matplotlib.axes import Axes
from matplotlib.figure import Figure

COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000", "#999999")
MARKERS = "os^Dv<>PX"
BLUE, RED, GREY, INK = COLOURS[0], COLOURS[1], "#8c8c8c", "#222222"
WIDTH = 7.2
STYLE: Any = {
    "font.size": 8.5,
    "axes.titlesize": 9,
    "axes.titlelocation": "left",
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.linewidth": 0.7,
    "axes.prop_cycle": pyplot.cycler(color=COLOURS),
    "lines.linewidth": 1.2,
    "lines.markersize": 4,
    "legend.frameon": False,
    "date.converter": "concise",
    "text.parse_math": False,  # a label with dollar signs is still text
    "pdf.fonttype": 42,
    "svg.hashsalt": "latentarma",
}


def look(k: int) -> dict[str, Any]:
    """Colour and marker both change, so that figures survive printing in grey."""
    return {"color": COLOURS[k % len(COLOURS)], "marker": MARKERS[k % len(MARKERS)]}


@contextmanager
def _styled() -> Iterator[None]:
    """Only our settings are put back. `rc_context` would also undo what a notebook's backend sets as it starts."""
    before: Any = {name: matplotlib.rcParams[name] for name in STYLE}
    matplotlib.rcParams.update(STYLE)
    try:
        yield
    finally:
        matplotlib.rcParams.update(before)


@contextmanager
def canvas(height: float) -> Iterator[Figure]:
    with _styled():
        figure = pyplot.figure(figsize=(WIDTH, height), layout="constrained")
        try:
            yield figure
        except BaseException:
            pyplot.close(figure)
            raise
        for axes in figure.axes:
            for axis in (axes.xaxis, axes.yaxis):
                # Ticks are made when first asked for, and must be made in this style.
                axis.get_majorticklabels()


@contextmanager
def panels(count: int, columns: int = 3, height: float = 2.0, **options: Any) -> Iterator[tuple[Figure, list[Axes]]]:
    columns = max(min(columns, count), 1)
    rows = max(-(-count // columns), 1)
    with canvas(rows * height + 0.4) as figure:
        grid = list(np.ravel(figure.subplots(rows, columns, **options)))
        for unused in grid[max(count, 1) :]:
            unused.remove()
        yield figure, grid[:count]


def log_axis(axis: Any, ticks: Any = None) -> None:
    getattr(axis.axes, f"set_{axis.axis_name}scale")("log")
    low, high = axis.get_view_interval()
    axis.set_major_locator(
        ticker.LogLocator(subs=(1, 3) if high < 100 * low else (1,)) if ticks is None else ticker.FixedLocator(ticks)
    )
    axis.set_major_formatter(ticker.FormatStrFormatter("%g"))
    axis.set_minor_formatter(ticker.NullFormatter())


def shared_legend(figure: Figure, columns: int = 5) -> None:
    entries = {label: handle for axes in figure.axes for handle, label in zip(*axes.get_legend_handles_labels())}
    if entries:
        figure.legend(entries.values(), entries, loc="outside lower center", ncols=min(columns, len(entries)))


def save_figure(figure: Figure, target: Any, form: str) -> None:
    """With no date in it, so that the same figure gives the same file."""
    undated = {"pdf": {"CreationDate": None}, "svg": {"Date": None}}.get(form)
    with _styled():
        figure.savefig(target, format=form, dpi=130, metadata=undated)
