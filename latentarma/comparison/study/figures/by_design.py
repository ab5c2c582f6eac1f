"""Figures with a panel for each design, or each scenario."""

import textwrap
from collections import defaultdict
from collections.abc import Callable
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from latentarma.comparison.study.view import Cell, View, factors_of
from latentarma.numerics.arrays import Floats
from latentarma.plotting.style import (
    BLUE,
    GREY,
    INK,
    RED,
    current_style,
    line_look,
    log_axis,
    look,
    panels,
    shared_labels,
    shared_legend,
)  # fmt: skip

MOST_PANELS = 12
MOST_ZIPS = 6
MOST_INTERVALS = 400


def _wrapped(title: str) -> str:
    return textwrap.fill(title, 34)


def _title(cell: Cell) -> str:
    return _wrapped(f"{cell['scenario']}, n\xa0=\xa0{cell['n']}")


def _grouped(view: View, title: Callable[[Cell], str]) -> list[tuple[str, View]]:
    groups = defaultdict(list)
    for cell in view.cells:
        groups[title(cell)].append(cell)
    return view.first([(name, view.only(cells)) for name, cells in groups.items()], MOST_PANELS)


def _curves(axes: Axes, view: View, measure: str, x: Floats, **options: Any) -> None:
    """A line for each method, with bars of two Monte Carlo errors. `x` is by design, or by design and method."""
    values, errors = view.values(measure)
    for method, places, own, error in zip(view.methods, (x.T + 0 * values.T), values.T, errors.T):
        if len(order := np.argsort(places)[: np.isfinite(places).sum()]):
            style = line_look(view.place(method)) | options
            axes.errorbar(places[order], own[order], 2 * error[order], label=method, elinewidth=0.7, **style)
    if (ideal := view.ideal(measure)) is not None:
        axes.axhline(ideal, color=GREY, lw=0.6, zorder=0)
    elif np.nanmin(values, initial=0) >= 0:
        axes.set_ylim(bottom=0)
    axes.set_ylabel(view.title(measure))


def _by_length(axes: Axes, view: View, measure: str) -> None:
    sizes = np.array([cell["n"] for cell in view.cells])
    _curves(axes, view, measure, sizes)
    log_axis(axes.xaxis, np.unique(sizes) if len(sizes) <= 6 else None)
    axes.minorticks_off()
    axes.set_xlabel("n")


def against_length(view: View) -> Figure:
    groups = _grouped(view, lambda cell: cell["scenario"])
    with panels(len(groups), height=2.3) as (figure, grid):
        for axes, (title, own) in zip(grid, groups):
            _by_length(axes, own, view.measure)
            axes.set_title(_wrapped(title))
        shared_legend(figure)
    return figure


def power(view: View) -> Figure:
    """Against the true value if a scenario's grid varies it, and otherwise against n."""
    name, sought = view.parameter, view.results.plan.get("power") or {}
    by_truth = not sought and len({factors_of(cell).get(name) for cell in view.cells} - {None}) > 1

    def title(cell: Cell) -> str:
        if not by_truth:
            return cell["scenario"]
        others = [(key, level) for key, level in factors_of(cell).items() if key != name]
        return ", ".join(f"{level}" if isinstance(level, str) else f"{key}\xa0=\xa0{level}" for key, level in others)

    groups = _grouped(view, title)
    with panels(len(groups), height=2.2, sharey=True) as (figure, grid):
        for axes, (text, own) in zip(grid, groups):
            if by_truth:
                _curves(axes, own, "rejection", np.array([cell["truth"][name] for cell in own.cells]))
                axes.set_xlabel(f"true {name}")
            else:
                _by_length(axes, own, "rejection")
            for height in (1 - view.results.plan["level"], sought.get("power", 0.8)):
                axes.axhline(height, color=GREY, lw=0.6, ls=":", zorder=0)
            axes.set(title=_wrapped(text), ylim=(-0.02, 1.02))
        shared_legend(figure)
    return figure


def against_time(view: View) -> Figure:
    groups = _grouped(view, _title)
    with panels(len(groups), height=2.0) as (figure, grid):
        for axes, (title, own) in zip(grid, groups):
            seconds = own.values("seconds")[0]
            _curves(axes, own, view.measure, seconds, ls="")
            if (seconds > 0).any():
                axes.set_xlim(seconds[seconds > 0].min() / 3, np.nanmax(seconds) * 3)
                log_axis(axes.xaxis)
            axes.set(title=title, xlabel="seconds for one fit")
        shared_legend(figure)
    return figure


def _numbers(view: View, cell: Cell) -> list[Floats]:
    """For each method: replicate x (estimate, se, lower, upper)."""
    fits, k = view.results.paired(cell), list(cell["truth"]).index(view.parameter)
    return [fits[method].numbers[:, :, k] for method in view.methods]


def distributions(view: View) -> Figure:
    cells, methods = view.first(view.cells, MOST_PANELS), view.methods
    with panels(len(cells), height=0.9 + 0.24 * len(methods), sharey=True) as (figure, grid):
        for axes, cell in zip(grid, cells):
            axes.axvline(cell["truth"][view.parameter], color=INK, lw=0.7, ls="--")
            for k, (method, numbers) in enumerate(zip(methods, _numbers(view, cell))):
                values, style = numbers[:20_000, 0], look(view.place(method))
                if len(values := values[np.isfinite(values)]) > 1 and np.ptp(values):
                    violin: Any = axes.violinplot(values, [k], orientation="horizontal", widths=0.85, showextrema=False)
                    violin["bodies"][0].set(facecolor=style["color"], alpha=0.45)
                if len(values):
                    axes.plot(values.mean(), k, **style)
            axes.set_yticks(range(len(methods)), methods)
            axes.set(title=_title(cell), xlabel=view.parameter, ylim=(len(methods) - 0.4, -0.6))
    return figure


def _zip(axes: Axes, numbers: Floats, truth: float, colours: tuple[str, str]) -> None:
    estimate, _, lower, upper = numbers[np.isfinite(numbers[:, [0, 2, 3]].sum(axis=1) + truth)].T
    miss = np.abs(estimate - truth) / np.maximum(np.abs(np.where(truth > estimate, upper, lower) - estimate), 1e-300)
    order = np.argsort(miss)[np.linspace(0, len(miss) - 1, min(len(miss), MOST_INTERVALS)).astype(int)]
    ranks = 100 * (np.arange(len(order)) + 0.5) / max(len(order), 1)
    shades = np.where((lower <= truth) & (truth <= upper), *colours)[order].tolist()
    axes.hlines(ranks, lower[order], upper[order], colors=shades or None, lw=0.5)
    axes.axvline(truth, color=INK, lw=0.6)


def zip_plot(view: View) -> Figure:
    """Morris, White & Crowther's: intervals ranked by how far they are from the truth."""
    cells, methods, grey = view.first(view.cells, MOST_ZIPS), view.methods, current_style().greyscale
    colours, words = (("#b0b0b0", INK), ("grey", "black")) if grey else ((BLUE, RED), ("blue", "orange"))
    layout: dict[str, Any] = {"columns": len(methods), "fixed": True, "sharex": "row", "sharey": True}
    with panels(len(cells) * len(methods), height=1.45, **layout) as (figure, grid):
        for row, cell in enumerate(cells):
            for column, numbers in enumerate(_numbers(view, cell)):
                axes = grid[row * len(methods) + column]
                _zip(axes, numbers, cell["truth"][view.parameter], colours)
                axes.axhline(100 * view.results.plan["level"], color=INK, lw=0.6, ls="--")
                lines = [] if column else [f"{cell['scenario']}, n = {cell['n']}"]
                axes.set_title("\n".join(lines if row else [*lines, methods[column]]), size="small")
        shared_labels(figure, f"{view.parameter}: covered ({words[0]}), missed ({words[1]})", "rank, in percent")
    return figure
