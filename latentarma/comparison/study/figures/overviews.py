"""Figures that hold every design of a study at once."""

import textwrap
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from latentarma.comparison.study.view import View, factors_of
from latentarma.numerics.arrays import Floats
from latentarma.plotting.style import (
    GREY,
    INK,
    LINES,
    current_style,
    log_axis,
    look,
    panels,
    shared_labels,
    shared_legend,
    users_axes,
)  # fmt: skip

MOST_STEMS = 48  # in one panel
ROW = 0.145  # inches for a line of text
BAND = 0.42  # inches for one factor of a nested-loop plot
WIDE = 30  # the ratio of values beyond which an axis is logarithmic


def _is_wide(view: View, values: Floats) -> bool:
    known = values[np.isfinite(values)]
    return view.ideal(view.measure) in (None, 1.0) and len(known) > 0 and 0 < WIDE * known.min() < known.max()


def label_designs(axes: Axes, names: list[str]) -> None:
    """A row for each, from the top."""
    axes.set_yticks(range(len(names)), names, size="small" if len(names) > 20 else "medium")
    axes.set_ylim(len(names) - 0.5, -0.5)
    axes.tick_params(axis="y", length=0)


def lollipop(view: View) -> Figure:
    """A stem from the ideal value to each estimate, with ticks at two Monte Carlo errors (Morris et al. 2019)."""
    (values, errors), count, given = view.values(view.measure), len(view.methods), users_axes()
    apart = len(given) > 1 if given else values.size > MOST_STEMS
    base = view.ideal(view.measure) or (np.nanmin(values) / 2 if _is_wide(view, values) else 0.0)
    # A narrow figure has no room for long names beside its stems.
    names = view.names if apart else [textwrap.fill(name, int(42 * current_style().room)) for name in view.names]
    row = ROW if apart else max(0.1 + 0.09 * count, ROW * (1 + max(name.count("\n") for name in names)))
    layout: dict[str, Any] = {"columns": count, "fixed": True, "sharex": True, "sharey": True}
    with panels(count if apart else 1, height=0.6 + row * len(names), **layout) as (figure, grid):
        for k, method in enumerate(view.methods):
            axes, style = grid[k if apart else 0], look(view.place(method))
            places = np.arange(len(names)) + (0 if apart else 0.8 * ((k + 0.5) / count - 0.5))
            axes.hlines(places, base, values[:, k], color=style["color"], lw=0.7)
            axes.plot(values[:, k], places, ls="", ms=3.5, label=method, **style)
            for sign in (-1, 1):
                ends = np.where(errors[:, k] > 0, values[:, k] + 2 * sign * errors[:, k], np.nan)
                axes.plot(ends, places, ls="", marker="|", ms=4.5, mew=0.7, color=style["color"])
            axes.set_title(method if apart else "")
        for axes in grid:
            axes.axvline(base, color=INK, lw=0.6)
            label_designs(axes, names)
            if _is_wide(view, values):
                log_axis(axes.xaxis)
        relative = f", relative to {view.results.plan['reference']}" if "efficiency" in view.measure else ""
        if apart:
            shared_labels(figure, view.title(view.measure) + relative)
        else:
            grid[0].set_xlabel(view.title(view.measure) + relative)
            shared_legend(figure)
    return figure


def _factor_levels(view: View) -> dict[str, list[Any]]:
    """Of the factors that vary, in order: numbers by size, and words as they first appear. None is for no level."""
    names = dict.fromkeys(name for cell in view.cells for name in factors_of(cell))
    found = {}
    for name in sorted(names, key=lambda name: name == "n"):
        levels = list(dict.fromkeys(factors_of(cell).get(name) for cell in view.cells))
        numbers = sorted(level for level in levels if isinstance(level, int | float))
        if len(levels) > 1:
            found[name] = [level for level in levels if level not in numbers] + numbers
    return found


def nested_loop(view: View) -> Figure:
    """Rücker & Schwarzer (2014): the designs in order along one axis, over a staircase for each factor."""
    factors, width = _factor_levels(view), int(135 * current_style().room)
    ranks = np.array(
        [[levels.index(factors_of(cell).get(name)) for cell in view.cells] for name, levels in factors.items()]
    )
    order = np.lexsort(ranks[::-1]) if factors else np.arange(len(view.cells))
    values, edges = view.values(view.measure)[0][order], np.arange(len(order) + 1)
    texts = [
        textwrap.fill(
            f"{name}: " + "; ".join("-" if level is None else str(level) for level in levels), width, max_lines=4
        )
        for name, levels in factors.items()
    ]
    bands = [BAND + ROW * text.count("\n") for text in texts]
    below, total = sum(bands), sum(bands) + 2.2
    with panels(1, height=total) as (figure, (axes,)):
        for method, own in zip(view.methods, values.T):
            k = view.place(method)
            axes.stairs(own, edges, baseline=None, color=look(k)["color"], ls=LINES[k % 4], lw=1.1, label=method)
        if (ideal := view.ideal(view.measure)) is not None:
            axes.axhline(ideal, color=GREY, lw=0.6, zorder=0)
        _leave_room_below(axes, below / total, _is_wide(view, values))
        top = below
        for text, band, rank in zip(texts, bands, ranks):
            place: dict[str, Any] = {"transform": axes.get_xaxis_transform()}
            axes.text(0, (top - 0.03) / total, text, va="top", size="small", **place)
            top -= band
            heights = (top + 0.04 + 0.2 * rank[order] / rank.max()) / total
            axes.plot(edges, [*heights, heights[-1]], drawstyle="steps-post", color=GREY, lw=0.7, **place)
        axes.set(xticks=[], xlim=(-0.01 * len(order), len(order)))
        axes.set_ylabel(view.title(view.measure), y=(below + 1.1) / total)
        axes.spines["bottom"].set_visible(False)
        shared_legend(figure)
    return figure


def _leave_room_below(axes: Axes, share: float, logarithmic: bool) -> None:
    """The scale keeps to the top of the axes."""
    if logarithmic:
        log_axis(axes.yaxis)
    else:
        axes.yaxis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10]))
    (low, high), scale = axes.get_ylim(), axes.yaxis.get_transform()
    axes.set_yticks([tick for tick in axes.get_yticks() if low <= tick <= high])
    axes.minorticks_off()
    axes.spines["left"].set_bounds(low, high)
    bottom, top = scale.transform(np.array([low, high]))
    axes.set_ylim(scale.inverted().transform(np.array([top - (top - bottom) / (1 - share)]))[0], high)


def cost(view: View) -> Figure:
    """A small point for each design, and a large one at each method's medians."""
    values, seconds = view.values(view.measure)[0], view.values("seconds")[0]
    with panels(1, height=2.8) as (figure, (axes,)):
        for method, x, y in zip(view.methods, seconds.T, values.T):
            if (known := np.isfinite(x + y)).any():
                style = look(view.place(method))
                axes.plot(x, y, ls="", ms=3, alpha=0.55, mew=0, **style)
                middle = np.median(x[known]), np.median(y[known])
                axes.plot(*middle, ls="", ms=8, mec="white", zorder=3, label=method, **style)
        if (ideal := view.ideal(view.measure)) is not None:
            axes.axhline(ideal, color=GREY, lw=0.6, zorder=0)
        if (seconds > 0).any():
            log_axis(axes.xaxis)
        if ideal in (None, 1.0) and (values > 0).any() and not (values <= 0).any():
            log_axis(axes.yaxis)
        axes.set(xlabel="seconds for one fit", ylabel=view.title(view.measure))
        shared_legend(figure)
    return figure
