"""Figures of a study's results."""

import textwrap
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from latentarma.comparison.study.summary import StudyTables
from latentarma.errors import InputError, require_choice
from latentarma.plotting.style import BLUE, GREY, INK, RED, log_axis, look, panels, shared_legend

MOST_PANELS = 12
MOST_INTERVALS = 400


def main_parameter(results: StudyTables) -> str:
    names = [name for cell in results.plan["cells"] for name, truth in cell["truth"].items() if np.isfinite(truth)]
    return next((name for name in ("ar1", "ma1") if name in names), names[0] if names else "Intercept")


def _cells(results: StudyTables, parameter: str, most: int = MOST_PANELS) -> list[dict[str, Any]]:
    return [cell for cell in results.plan["cells"] if parameter in cell["truth"]][:most]


def _title(cell: dict[str, Any]) -> str:
    return textwrap.fill(f"{cell['scenario']}, n\xa0=\xa0{cell['n']}", 28)


def by_method(axes: Axes, rows: pd.DataFrame, methods: list[str], x: str, y: str, **options: Any) -> None:
    """A line for each method, with bars of two Monte Carlo errors."""
    for k, method in enumerate(methods):
        own = rows[rows["method"] == method].sort_values(x)
        if own[y].notna().any():
            axes.errorbar(
                own[x], own[y], 2 * own[f"{y}_mcse"].fillna(0), label=method, elinewidth=0.7, **look(k) | options
            )


def rmse(results: StudyTables, parameter: str) -> Figure:
    groups = list(results.summary.query("parameter == @parameter").groupby("scenario", sort=False))[:MOST_PANELS]
    with panels(len(groups), height=2.3) as (figure, grid):
        for axes, (scenario, rows) in zip(grid, groups):
            by_method(axes, rows, list(results.plan["methods"]), "n", "rmse")
            log_axis(axes.xaxis, rows["n"].unique())
            axes.minorticks_off()
            axes.set(title=scenario, xlabel="n", ylabel=f"RMSE of {parameter}", ylim=(0, None))
        shared_legend(figure)
    return figure


def efficiency(results: StudyTables, parameter: str) -> Figure:
    cells, methods, summary = _cells(results, parameter, 40), list(results.plan["methods"]), results.summary
    with panels(1, height=0.8 + len(cells) * (0.14 + 0.06 * len(methods))) as (figure, (axes,)):
        axes.axvline(1, color=GREY, lw=0.7)
        for k, method in enumerate(methods):
            own = summary[(summary["parameter"] == parameter) & (summary["method"] == method)]
            own = own.set_index(["scenario", "n"]).reindex([(cell["scenario"], cell["n"]) for cell in cells])
            places = np.arange(len(cells)) + 0.7 * ((k + 0.5) / len(methods) - 0.5)
            axes.errorbar(
                own["efficiency"],
                places,
                xerr=2 * own["efficiency_mcse"].fillna(0),
                ls="",
                label=method,
                elinewidth=0.7,
                **look(k),
            )
        axes.set_yticks(range(len(cells)), map(_title, cells))
        axes.set(
            xlabel=f"efficiency for {parameter}, relative to {results.plan['reference']}",
            xlim=(0, None),
            ylim=(len(cells) - 0.5, -0.5),
        )
        shared_legend(figure)
    return figure


def _numbers(results: StudyTables, cell: dict[str, Any], method: str, parameter: str) -> np.ndarray:
    return results.fits(cell, method).numbers[:, :, list(cell["truth"]).index(parameter)]


def distributions(results: StudyTables, parameter: str) -> Figure:
    cells, methods = _cells(results, parameter), list(results.plan["methods"])
    with panels(len(cells), height=0.9 + 0.24 * len(methods), sharey=True) as (figure, grid):
        for axes, cell in zip(grid, cells):
            axes.axvline(cell["truth"][parameter], color=INK, lw=0.7, ls="--")
            for k, method in enumerate(methods):
                values = _numbers(results, cell, method, parameter)[:20_000, 0]
                if len(values := values[np.isfinite(values)]) > 1 and np.ptp(values):
                    body: Any = axes.violinplot(values, [k], orientation="horizontal", widths=0.85, showextrema=False)[
                        "bodies"
                    ]
                    body[0].set(facecolor=look(k)["color"], alpha=0.45)
                if len(values):
                    axes.plot(values.mean(), k, **look(k))
            axes.set_yticks(range(len(methods)), methods)
            axes.set(title=_title(cell), xlabel=parameter, ylim=(len(methods) - 0.4, -0.6))
    return figure


def coverage(results: StudyTables, parameter: str) -> Figure:
    """The zip plot of Morris, White & Crowther: intervals ranked by how far they are from the truth."""
    cells, methods = _cells(results, parameter, 6), list(results.plan["methods"])[:6]
    with panels(len(cells) * len(methods), columns=len(methods), height=1.45, sharex="row", sharey=True) as (
        figure,
        grid,
    ):
        for axes, (cell, method) in zip(grid, [(cell, method) for cell in cells for method in methods]):
            numbers, truth = _numbers(results, cell, method, parameter), cell["truth"][parameter]
            estimate, _, lower, upper = numbers[np.isfinite(numbers.sum(axis=1) + truth)].T
            miss = np.abs(estimate - truth) / np.maximum(
                np.abs(np.where(truth > estimate, upper, lower) - estimate), 1e-300
            )
            order = np.argsort(miss)[np.linspace(0, len(miss) - 1, min(len(miss), MOST_INTERVALS)).astype(int)]
            colours = np.where((lower <= truth) & (truth <= upper), BLUE, RED)[order].tolist()
            axes.hlines(
                100 * (np.arange(len(order)) + 0.5) / max(len(order), 1),
                lower[order],
                upper[order],
                colors=colours or None,
                lw=0.5,
            )
            axes.axhline(100 * results.plan["level"], color=INK, lw=0.6, ls="--")
            axes.axvline(truth, color=INK, lw=0.6)
            axes.set_title(
                f"{method}\n{_title(cell) if method == methods[0] else ''}"
                if cell is cells[0]
                else _title(cell) * (method == methods[0]),
                size=8,
            )
        figure.supxlabel(f"{parameter}: intervals that cover (blue) and miss (orange)", size="medium")
        figure.supylabel("rank of the interval, in percent", size="medium")
    return figure


def time(results: StudyTables, parameter: str) -> Figure:
    groups = list(results.summary.query("parameter == @parameter").groupby(["scenario", "n"], sort=False))[:MOST_PANELS]
    with panels(len(groups), height=2.0) as (figure, grid):
        for axes, ((scenario, n), rows) in zip(grid, groups):
            by_method(axes, rows, list(results.plan["methods"]), "seconds", "rmse", ls="")
            if (rows["seconds"] > 0).any() and rows["rmse"].notna().any():
                axes.set_xlim(rows["seconds"].min() / 3, rows["seconds"].max() * 3)
                log_axis(axes.xaxis)
            axes.set(
                title=_title({"scenario": scenario, "n": n}),
                xlabel="seconds for one fit",
                ylabel=f"RMSE of {parameter}",
                ylim=(0, None),
            )
        shared_legend(figure)
    return figure


KINDS: dict[str, Callable[[StudyTables, str], Figure]] = {
    each.__name__: each for each in (rmse, efficiency, distributions, coverage, time)
}


def plot(results: StudyTables, kind: str, parameter: str | None) -> Figure:
    require_choice("plot", kind, list(KINDS))
    if results.summary.empty:
        raise InputError("The study has no results to plot.")
    parameter = parameter or main_parameter(results)
    require_choice("parameter", parameter, results.summary["parameter"].unique().tolist())
    return KINDS[kind](results, parameter)
