"""Forecasts any number of steps ahead, given the whole history."""

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from latentarma.data import limits
from latentarma.data.columns import find_column, refuse_rows
from latentarma.data.dates import read_times
from latentarma.errors import InputError, UnsupportedError, listing, require_count, require_level
from latentarma.fitting.checking import parameter_draws
from latentarma.fitting.distribution import Predictive
from latentarma.fitting.prediction import ahead, particles_for, sites_for
from latentarma.likelihood.filter import Filter
from latentarma.likelihood.guide import make_guide
from latentarma.models.binding import as_frame, build_rows, covariate_names, formulas, require_covariates, time_column
from latentarma.models.families import Ranked
from latentarma.models.formula import is_harmless
from latentarma.models.problem import Problem, Rows
from latentarma.numerics.arrays import Floats, Ints

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from latentarma.fitting.result import Fit

POSTERIOR_DRAWS = 200
MOST_PMF_CELLS = 20_000_000


@dataclass(frozen=True, eq=False, repr=False)
class Forecast:
    """The distribution of the response in each future period, one period at a time."""

    fit: "Fit"
    index: pd.Index
    distribution: Predictive

    def _labelled(self, values: Floats, name: object) -> pd.Series:
        family = self.distribution.family
        shown = family.labels(values) if isinstance(family, Ranked) or not family.discrete else values.astype(np.int64)
        return pd.Series(shown, self.index, name=name)

    @property
    def mean(self) -> pd.Series:
        return pd.Series(self.distribution.mean, self.index, name="mean")

    @property
    def median(self) -> pd.Series:
        return self.quantile(0.5).rename("median")

    def quantile(self, probability: float) -> pd.Series:
        require_level(probability)
        return self._labelled(self.distribution.quantile(probability), probability)

    def interval(self, level: float = 0.9) -> pd.DataFrame:
        """Central limits. For counts they hold at least `level`."""
        require_level(level)
        return pd.DataFrame({"lower": self.quantile((1 - level) / 2), "upper": self.quantile((1 + level) / 2)})

    def exceedance(self, value: Any) -> pd.Series:
        """P(Y > value)."""
        family, limit = self.distribution.family, value
        if isinstance(family, Ranked):
            if isinstance(value, str) and value not in family.levels:
                raise InputError(f"'{value}' is not one of the levels {listing(family.levels, 10)}.")
            limit = family.levels.index(value) if value in family.levels else np.searchsorted(family.scores, value) - 1
        return pd.Series(
            1 - self.distribution.cdf(np.full(len(self.index), float(limit))), self.index, name=f"P(> {value})"
        )

    @cached_property
    def pmf(self) -> pd.DataFrame:
        """The probability of each value (columns) in each period (rows), to a tail of 1e-9."""
        law = self.distribution
        if not law.family.discrete:
            raise UnsupportedError("A continuous response has no pmf; use quantile() or exceedance().")
        if (law.top + 1) * len(law) > MOST_PMF_CELLS:
            raise InputError(f"The counts reach {law.top:,}, too many to list; use quantile() or exceedance().")
        values = np.arange(law.top + 1)
        masses = np.diff(law.cdf(values[:, None] + np.zeros(len(law))), axis=0, prepend=0.0)
        return pd.DataFrame(np.maximum(masses, 0.0).T, self.index, law.family.labels(values))

    def table(self, level: float = 0.9) -> pd.DataFrame:
        return pd.concat([self.mean, self.median, self.interval(level)], axis=1)

    def plot(self, history: int | None = None) -> "Figure":
        """A fan chart, after the last `history` periods."""
        from latentarma.fitting.plots import fan_chart

        return fan_chart(self, history)

    def __repr__(self) -> str:
        return f"Forecast with 90% limits\n{self.table()}"


def series_ends(problem: Problem) -> Ints:
    return np.append(np.flatnonzero(problem.position == 0)[1:], problem.n)


def _future_table(problem: Problem, data: Any, steps: int | None) -> tuple[pd.DataFrame, int]:
    """The covariates, with `steps` rows for each series in turn."""
    model, needed, ends = problem.model, covariate_names(problem.model), series_ends(problem)
    if data is None:
        if steps is None:
            raise InputError("Say how many steps to forecast.")
        if needed:
            raise InputError(
                f"Forecasting needs future values of {listing(needed, 20)}: give them with data= (--future)."
            )
        return pd.DataFrame(index=pd.RangeIndex(1, steps * len(ends) + 1)), steps
    table = as_frame(data, needed[0] if needed else model.response)
    members = [table] * len(ends)
    if model.group and _has(table, model.group):
        column = table[find_column(model.group, table.columns)]
        groups = problem.frame[model.group].iloc[ends - 1]
        refuse_rows(column, ~column.isin(groups).to_numpy(), "names a group that was not fitted")
        members = [table[column == group] for group in groups]
    times = [model.time] if isinstance(model.time, str) else model.time or ()
    if times and all(_has(table, name) for name in times):
        members = [_following(problem, rows, problem.timeline.ticks[end - 1]) for rows, end in zip(members, ends)]
    available = min(len(rows) for rows in members)
    if available < (steps or 1):
        raise InputError(
            f"The future data cover {available} periods after the last fitted one, but {steps or 1} are needed."
        )
    chosen = pd.concat([rows.iloc[: steps or available] for rows in members])
    return pd.DataFrame(
        {name: chosen[find_column(name, chosen.columns)] for name in needed}, chosen.index
    ), steps or available


def _has(table: pd.DataFrame, name: str) -> bool:
    try:
        find_column(name, table.columns)
    except InputError:
        return False
    return True


def _following(problem: Problem, rows: pd.DataFrame, last: float) -> pd.DataFrame:
    """The rows for the periods after tick `last`, in order, as far as they are consecutive."""
    if rows.empty:
        return rows
    column, clock = time_column(problem.model, rows), problem.timeline.clock
    ahead_by = np.round(clock.ticks(read_times(column, problem.model.date_order)) - last)
    refuse_rows(column, pd.Series(ahead_by).duplicated(keep=False).to_numpy(), "repeats a time")
    order = np.argsort(ahead_by)[np.sum(ahead_by < 1) :]
    return rows.iloc[order[ahead_by[order] == np.arange(1, len(order) + 1)]]


def future_rows(problem: Problem, data: Any, steps: int | None) -> tuple[Rows, pd.Index, int]:
    model = problem.model
    if not problem.trusted and not all(is_harmless(terms) for terms in formulas(model).values()):
        raise InputError("This saved fit's formula holds Python code. If you trust the file, load it with trust=True.")
    table, steps = _future_table(problem, data, steps)
    last = series_ends(problem) - 1
    ticks = (problem.timeline.ticks[last, None] + np.arange(1, steps + 1)).ravel()
    rows = build_rows(model, problem.family, table, ticks, past=problem)
    require_covariates(model, rows, table, np.ones(len(table), dtype=bool), "in the future data")
    index = problem.timeline.clock.labels(ticks).rename(problem.index.names[-1])
    if model.group:
        index = pd.MultiIndex.from_arrays([problem.frame[model.group].iloc[last].repeat(steps), index])
    return rows, index, steps


def forecast(fit: "Fit", steps: int | None, data: Any) -> Forecast:
    if steps is not None:
        require_count("steps", steps)
        if steps > limits.MOST_STEPS_AHEAD:
            raise InputError(f"{steps:,} steps is beyond the limit of {limits.MOST_STEPS_AHEAD:,}.")
    problem, draws = fit.problem, parameter_draws(fit, POSTERIOR_DRAWS)
    rows, index, steps = future_rows(problem, data, steps)
    # Looking ahead is harmless here: at the end of a series there is nothing left to look at.
    sites, single = sites_for(problem, fit.estimate.params), len(draws) == 1
    size, components = (particles_for(problem, 8e6, 4096), 32) if single else (64, 2)
    mixtures = []
    for k, params in enumerate(draws):
        running = None if sites is None else Filter(make_guide(problem, params, sites), size, fit.key + k)
        mixtures.append(
            np.concatenate(
                list(ahead(problem, params, series_ends(problem).tolist(), steps, running, components)), axis=1
            )
        )
    means, sds = np.array(mixtures).swapaxes(0, 1)
    predictors = np.array([rows.predictors(params) for params in draws])
    return Forecast(fit, index, Predictive(problem.family, rows.trials, predictors, means, sds))
