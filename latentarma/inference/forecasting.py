"""Forecasts any number of steps ahead, given the whole history."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from latentarma.data import limits
from latentarma.errors import InputError, UnsupportedError, listing, require_count, require_level
from latentarma.inference.checking import parameter_draws
from latentarma.inference.distribution import Predictive
from latentarma.inference.fitted import Fitted
from latentarma.inference.prediction import ahead, particles_for, sites_for
from latentarma.likelihood.proposals import make_proposal
from latentarma.models.families import Ranked
from latentarma.models.future import Future, future_periods
from latentarma.models.problem import Problem
from latentarma.numerics.arrays import Floats, Ints
from latentarma.statespace.particle_filter import Filter

POSTERIOR_DRAWS = 200
MOST_PMF_CELLS = 20_000_000


@dataclass(frozen=True, eq=False, repr=False)
class Prediction:
    """A predictive distribution with its periods' labels."""

    fit: Fitted
    index: pd.Index
    distribution: Predictive
    series: Ints  # the number of each period's series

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

    def __repr__(self) -> str:
        return f"Forecast with 90% limits\n{self.table()}"


def _latent_law(problem: Problem, params: Floats, future: Future, running: Filter | None, components: int) -> Floats:
    """Means and deviations (2 x period x component). A new group has no history, so it gets the stationary law."""
    ends = problem.timeline.ends
    known = future.series < len(ends)
    law = np.zeros((2, len(known), components if running else 1))
    law[1] = np.sqrt(problem.process(params).variance)
    if known.any():
        series, places = np.unique(future.series[known], return_inverse=True)
        found = np.array(
            list(ahead(problem, params, ends[series].tolist(), int(future.steps[known].max()), running, components))
        )
        law[:, known] = found[places, :, future.steps[known] - 1].swapaxes(0, 1)
    return law


def predict_future(fit: Fitted, steps: int | None, data: Any) -> tuple[Future, Predictive]:
    if steps is not None:
        require_count("steps", steps)
        if steps > limits.MOST_STEPS_AHEAD:
            raise InputError(f"{steps:,} steps is beyond the limit of {limits.MOST_STEPS_AHEAD:,}.")
    problem, draws = fit.problem, parameter_draws(fit, POSTERIOR_DRAWS)
    if not all(map(problem.allows, draws)):
        raise InputError(f"Method '{fit.method}' did not give a whole, stationary model here, so it cannot forecast.")
    future = future_periods(problem, data, steps)
    if problem.model.d and future.series.max() >= len(problem.timeline.ends):
        raise InputError(
            "A differenced model has no level of its own, so it cannot forecast a group that was not fitted."
        )
    # Looking ahead is harmless here: at the end of a series there is nothing left to look at.
    sites, single = sites_for(problem, fit.estimate.params), len(draws) == 1
    size, components = (particles_for(problem, 8e6, 4096), 32) if single else (64, 2)
    laws = []
    for k, params in enumerate(draws):
        running = None if sites is None else Filter(make_proposal(problem, params, sites), size, fit.key + k)
        laws.append(_latent_law(problem, params, future, running, components))
    means, sds = np.array(laws).swapaxes(0, 1)
    predictors = np.array([future.rows.predictors(params) for params in draws])
    return future, Predictive(problem.family, future.rows.trials, predictors, means, sds)
