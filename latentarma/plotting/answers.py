"""Figures of what a fit says: the effects of covariates, and an interrupted series."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.figure import Figure

from latentarma.data.columns import find_column
from latentarma.errors import UnsupportedError, warn_all
from latentarma.inference.counterfactual import Departure
from latentarma.inference.latent import marginal_mean
from latentarma.inference.means import effect_curve, time_curve
from latentarma.inference.uncertainty import Uncertainty
from latentarma.models.families import StochasticVolatility
from latentarma.models.formulas.parsing import columns_of
from latentarma.models.new_rows import relearnt
from latentarma.models.scenarios import CLOCKWORK
from latentarma.plotting.style import BLUE, GREY, INK, RED, panels, shared_labels, shared_legend

MOST_COVARIATES = 12


def _curve(axes: Axes, table: pd.DataFrame, separate: bool) -> None:
    if separate:
        places = np.arange(len(table))
        axes.vlines(places, table["lower"], table["upper"], color=BLUE)
        axes.plot(places, table["mean"], "o", color=BLUE)
        labels = [f"{each:g}" if isinstance(each, float) else str(each) for each in table.index]
        axes.set_xticks(places, labels, rotation=90 if sum(map(len, labels)) + len(labels) > 30 else 0)
        axes.set_xlim(-0.5, len(table) - 0.5)
    else:
        axes.fill_between(table.index, table["lower"], table["upper"], color=BLUE, alpha=0.22, lw=0)
        axes.plot(table.index, table["mean"], color=BLUE)
        if isinstance(table.index, pd.DatetimeIndex):
            axes.xaxis.set_major_locator(locator := AutoDateLocator(table.index.tz, minticks=2, maxticks=5))
            axes.xaxis.set_major_formatter(ConciseDateFormatter(locator, table.index.tz))
    axes.set_xlabel(str(table.index.name))


def effects(errors: Uncertainty, covariates: str | Sequence[str] | None, level: float) -> Figure:
    problem = errors.problem
    predictors, time = relearnt(problem), str(problem.index.names[-1])
    columns = list(dict.fromkeys(name for terms in problem.model.formulas.values() for name in columns_of(terms)))
    known = [time, *columns] if predictors.calling(*CLOCKWORK) and time not in columns else columns
    if not known:
        raise UnsupportedError("The model has no covariates, so there are no effects to plot.")
    wanted = [covariates] if isinstance(covariates, str) else covariates or known[:MOST_COVARIATES]
    scale = "link" if isinstance(problem.family, StochasticVolatility) else "response"
    names = [find_column(name, known) for name in wanted]
    curves = [
        effect_curve(errors, predictors, name, level, scale)
        if name in columns
        else time_curve(errors, predictors, level, scale)
        for name in names
    ]
    warn_all(dict.fromkeys(note for _, notes in curves for note in notes))
    with panels(len(names), columns=2 if len(names) == 4 else 3, height=2.0, sharey=True) as (figure, grid):
        for axes, name, (table, _) in zip(grid, names, curves):
            _curve(axes, table, name in columns and (predictors.is_categorical(name) or len(table) <= 2))
        shared_labels(figure, y="log volatility" if scale == "link" else f"mean of {problem.model.response}")
        if len(known) > len(names) and not covariates:
            figure.suptitle(f"The first {len(names)} of {len(known)} covariates", size="medium")
    return figure


def _summed_over_series(values: pd.DataFrame, count: int) -> pd.DataFrame:
    """A time that lacks a series has no sum."""
    return values.groupby(level=-1).sum(min_count=count)


def counterfactual(result: Departure) -> Figure:
    problem = result.fit.problem
    periods = result.periods
    band = f"{100 * result.level:g}% limits"
    history = pd.DataFrame({"y": problem.family.values(problem.y)}, problem.index)
    history["mean"] = np.nan if problem.model.d else marginal_mean(problem, result.fit.estimate.params)
    history = history.combine_first(periods[["observed"]].set_axis(["y"], axis=1))
    count = 1
    if problem.model.group:
        groups = periods.index.droplevel(-1).unique()
        count = len(groups)
        history = history[history.index.droplevel(-1).isin(groups)]
    several = count > 1
    # While other series are changed, one that is not would have been as it was.
    changed_times = history.index.get_level_values(-1).isin(periods.index.get_level_values(-1))
    periods = periods.reindex(history.index)
    periods["expected"] = periods["expected"].fillna(history["y"].where(changed_times))
    history = _summed_over_series(history, count)
    periods = _summed_over_series(periods, count)
    with panels(2, columns=1, height=1.9, sharex=True) as (figure, (above, below)):
        dots = "." if len(history) < 400 else ""
        above.plot(history.index, history["y"], color=GREY, lw=0.6, marker=dots, ms=3, label="observed")
        if history["mean"].notna().any():
            above.plot(history.index, history["mean"], color=BLUE, lw=1.0, label="fitted mean")
        alone = periods["expected"].notna() & periods["expected"].shift(1).isna() & periods["expected"].shift(-1).isna()
        if not several:  # the limits of a sum are not the sums of limits
            low, high = periods["expected_lower"], periods["expected_upper"]
            above.fill_between(periods.index, low, high, color=RED, alpha=0.18, lw=0, label=band)
            above.vlines(periods.index[alone], low[alone], high[alone], color=RED, alpha=0.3, lw=3)
        look = {"color": RED, "ls": "--", "marker": ".", "markevery": list(np.flatnonzero(alone))}
        above.plot(periods.index, periods["expected"], label="counterfactual", **look)  # type: ignore[arg-type]
        above.set(ylabel=problem.model.response, title=f"Summed over {count} series" if several else "")
        running = result.running
        below.axhline(0, color=GREY, lw=0.6)
        below.fill_between(running.index, running["lower"], running["upper"], color=RED, alpha=0.18, lw=0, label=band)
        below.vlines(running.index[-1:], running["lower"].iloc[-1:], running["upper"].iloc[-1:], color=RED, lw=1)
        below.plot(running.index, running["difference"], color=INK, marker="." if len(running) < 30 else "")
        below.set(xlabel=str(history.index.name), ylabel="running total", title="Observed less counterfactual")
        shared_legend(figure)
    return figure
