"""Rolling-origin evaluation: forecast each later period from the data before it."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from latentarma.data import limits
from latentarma.errors import InputError, require_count
from latentarma.fitting.api import fit_problem
from latentarma.fitting.registry import resolve
from latentarma.fitting.result import Fit
from latentarma.inference.checking import parameter_draws
from latentarma.inference.distribution import Predictive
from latentarma.inference.origins import batches, origins_at
from latentarma.inference.prediction import Mixture, causal_filter, particles_for, recursive_mixture
from latentarma.inference.sandwich import newey_west
from latentarma.models.binding import bind
from latentarma.models.estimate import Estimator
from latentarma.models.model import Model
from latentarma.models.problem import Problem
from latentarma.models.recursion import Recursion
from latentarma.models.simulation import Seed, generator
from latentarma.numerics.arrays import Floats, Ints
from latentarma.numerics.attending import attended
from latentarma.numerics.progress import report, still_working


@dataclass(frozen=True, eq=False, repr=False)
class Backtest:
    """`forecasts` has a row for each period and number of steps. Lower scores are better."""

    forecasts: pd.DataFrame
    warnings: tuple[str, ...]

    def table(self) -> pd.DataFrame:
        """Mean scores by the number of steps ahead."""
        scores = {"log_score": ("log_score", "mean"), "rps": ("rps", "mean"), "forecasts": ("log_score", "size")}
        return self.forecasts.groupby("steps").agg(**scores)

    def __repr__(self) -> str:
        return "\n".join([str(self.table()), *(f"Warning: {text}" for text in self.warnings)])


def difference_error(scores: pd.Series, others: pd.Series) -> float:
    """The standard error of the mean difference between two models' one-step scores (Diebold & Mariano 1995).

    Differences are summed within each time, and may be autocorrelated.
    """
    differences = (scores - others).dropna() if scores.index.nlevels == others.index.nlevels else pd.Series()
    if len(differences) < 2:
        return np.nan
    by_time = (differences - differences.mean()).groupby(level=-1).sum().to_numpy()[:, None]
    return float(np.sqrt(newey_west(by_time, by_time, np.arange(len(by_time)))[0, 0])) / len(differences)


def first_origin(problem: Problem, start: int | float) -> tuple[Floats, int]:
    """The time of each period, and the first that is forecast. `start` is a number of periods, or a share of them."""
    if not isinstance(start, Real) or not (0 < start < 1 or start % 1 == 0):
        raise InputError(f"start must be a whole number of periods, or a share of them such as 0.7, not {start!r}.")
    ticks = np.floor(problem.timeline.ticks + 1e-6)
    total = int(ticks.max()) + 1
    first = int(start * total) if 0 < start < 1 else int(start)
    if not 0 < first < total or not problem.observed[ticks >= first].any():
        raise InputError(f"start must leave some of the {total} periods to fit and some to forecast, not {start}.")
    return ticks, first


@attended
def backtest(
    model: Model,
    data: Any,
    *,
    steps: int = 1,
    start: int | float = 0.7,
    refit_every: int | None = None,
    method: str | Estimator = "ml",
    seed: Seed = None,
    fixed: Mapping[str, float] | None = None,
) -> Backtest:
    """Score the forecasts that a model would have made, from each origin after a start.

    Parameters
    ----------
    model, data, method, seed, fixed
        As for `fit`.
    steps : int
        Forecast from 1 to this many periods ahead.
    start : int or float
        The periods, or the share of them, in the first fit.
    refit_every : int, optional
        The periods between fresh fits. By default there are ten fits in all.

    Returns
    -------
    Backtest

    Examples
    --------
    >>> scores = la.backtest(la.Model("cases ~ 1", "negbin"), la.datasets.polio(), steps=2, seed=1)
    >>> list(scores.table().index)
    [1, 2]
    """
    require_count("steps", steps)
    limits.require_within("steps", steps, limits.MOST_STEPS_AHEAD)
    problem, rng, estimator = bind(model, data).holding(fixed), generator(seed), resolve(method)
    ticks, first = first_origin(problem, start)
    total = int(ticks.max()) + 1
    every = -(-(total - first) // 10) if refit_every is None else refit_every
    require_count("refit_every", every)
    parts, warnings = [], []
    for origin in range(first, total, every):
        report("rolling forecasts", origin - first, total - first)
        opens = (problem.timeline.position > 0) & (problem.position % problem.components == 0)
        stops = np.flatnonzero((ticks >= origin) & (ticks < origin + every) & opens)
        known = replace(problem.rows, y=np.where(ticks < origin, problem.y, np.nan))
        fit = fit_problem(problem.changed(rows=known), estimator, rng)
        warnings += fit.warnings
        parts += [score_ahead(problem, fit, stops, steps)] if len(stops) else []
    return Backtest(pd.concat(parts), tuple(dict.fromkeys(warnings)))


def _mixtures(problem: Problem, fit: Fit, draws: Floats, stops: Ints, places: int) -> Iterator[list[Mixture]]:
    """For each draw, the laws of the next places after each stop, in batches."""
    size, components = (particles_for(problem, 1e6, 1024), 8) if len(draws) == 1 else (64, 2)
    lengths = np.full(len(stops), places)
    for params in draws:
        still_working()
        if problem.family.has_latent:
            running = None if problem.family.is_exact else causal_filter(problem, params, size, fit.key)
            yield [batch.laws(components) for batch in origins_at(problem, params, stops, lengths, running)]
            continue
        recursion = Recursion(problem, params, fitted=fit.problem.observed if fit.problem.n == problem.n else None)
        count, shares = (2048, 64) if places > 1 else (1, 1)
        rng = fit.random()
        laws = []
        for batch in batches(lengths * count):
            later = np.minimum(stops[batch, None] + np.arange(places), problem.n - 1).ravel()
            paths = recursion.memory(stops[batch]).onward(recursion.rows.take(later), lengths[batch], count, rng)
            laws.append(recursive_mixture(paths, shares))
        yield laws


def score_ahead(problem: Problem, fit: Fit, stops: Ints, steps: int) -> pd.DataFrame:
    """The fit's forecasts of the `steps` periods from each stop, given the periods before it, and their scores."""
    draws = parameter_draws(fit, 50)
    m = problem.components
    series = problem.timeline.series // m
    places = min(steps * m, int((problem.ends[series[stops]] - stops).max()))
    targets = (stops[:, None] + np.arange(places)).ravel()
    inside = np.minimum(targets, problem.n - 1)
    kept = (targets < problem.n) & (series[inside] == series[stops].repeat(places)) & problem.observed[inside]
    mixtures: list[Floats] = [
        np.concatenate(each, axis=1)[:, kept] for each in _mixtures(problem, fit, draws, stops, places)
    ]
    rows, (means, sds) = problem.rows.take(targets[kept]), np.array(mixtures).swapaxes(0, 1)
    columns = {
        "steps": np.tile(np.arange(places) // m + 1, len(stops))[kept],
        "observed": problem.family.values(rows.y),
    }
    table = pd.DataFrame(columns, problem.index[targets[kept]])
    if table.empty:
        return table
    law = Predictive(problem.family, rows.trials, np.array([rows.predictors(params) for params in draws]), means, sds)
    below = law.cdf(rows.y - 1) if problem.family.discrete else law.cdf(np.nextafter(rows.y, -np.inf))
    scores = {"log_score": law.log_score(rows.y), "rps": law.ranked_probability_score(rows.y)}
    return table.assign(mean=law.mean, p_below=below, p_at_most=law.cdf(rows.y), **scores)
