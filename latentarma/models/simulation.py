"""Exact simulation from the stationary distribution."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from latentarma.data import limits
from latentarma.errors import InputError, require_count
from latentarma.models.binding import LATENT_COLUMN, bind, lay_out
from latentarma.models.extensions import stationarity_warnings
from latentarma.models.families import Empirical, Ordinal
from latentarma.models.families.base import LARGEST_WHOLE
from latentarma.models.model import Model
from latentarma.models.predictors import Predictors, covariate_names, incomplete, require_covariates
from latentarma.models.problem import Problem
from latentarma.models.recursion import Recursion
from latentarma.models.tables import as_frame
from latentarma.numerics.arrays import Floats
from latentarma.numerics.attending import attended

BATCH_VALUES = 500_000
LARGEST_MEAN = 1e7
Seed = int | np.random.Generator | np.random.SeedSequence | None


def generator(seed: Seed) -> np.random.Generator:
    if not isinstance(seed, np.random.Generator | np.random.SeedSequence | None):
        require_count("seed", seed, least=0)
    return np.random.default_rng(seed)


def draw(problem: Problem, params: Floats, rng: np.random.Generator, count: int = 1) -> tuple[Floats, Floats]:
    """Responses and latent values, each time x `count`, with every period observed.

    An observation-driven family has no latent values, and gives its means, or for garch its deviations.
    """
    rows, family = problem.rows, problem.family
    if not family.has_latent:
        paths = Recursion(problem, params).simulate(count, rng)
        return np.where(incomplete(rows)[:, None], np.nan, paths.y), paths.mean if family.discrete else paths.spread
    x = problem.process(params).colour(rng.standard_normal((problem.n, count)))
    for _ in range(problem.model.d):
        x = np.concatenate([part.cumsum(axis=0) for part in np.split(x, np.flatnonzero(problem.position == 0))])
    predictors = rows.predictors(params)
    known = np.isfinite(predictors.sum(axis=1) + rows.trials)
    y = np.full(x.shape, np.nan)
    y[known] = family.respond_to_paths(x[known], rows.trials[known], predictors[known], rng)
    return y, x


def replicate(problem: Problem, params: Floats, rng: np.random.Generator, count: int = 1) -> Floats:
    """New responses (time x `count`), missing where the data are."""
    return np.where(problem.observed[:, None], draw(problem, params, rng, count)[0], np.nan)


def batch_sizes(problem: Problem, count: int) -> list[int]:
    """`count` series in batches small enough to bound the memory that simulation takes."""
    size = max(BATCH_VALUES // problem.n, 1)
    return [min(size, count - first) for first in range(0, count, size)]


def replicate_in_batches(problem: Problem, params: Floats, rng: np.random.Generator, count: int) -> Iterator[Floats]:
    return (replicate(problem, params, rng, size) for size in batch_sizes(problem, count))


def blank_problem(model: Model, params: Any, n: int | None, data: Any) -> Problem:
    """The model on the rows of `data`, or on `n` periods, with no response."""
    if n is not None:
        require_count("n", n)
        if n > limits.MOST_ROWS:
            raise InputError(f"n = {n:,} is beyond the limit of {limits.MOST_ROWS:,} rows.")
    family = model.observation
    if isinstance(family, Empirical) and not family.levels:
        if data is None:
            raise InputError("The empirical family takes its distribution from a sample: give data=.")
        family, n, data = bind(model, data).family, n or len(data), None
    if isinstance(family, Ordinal) and not family.levels:
        named = isinstance(params, Mapping | pd.Series)
        count = sum(str(name).startswith("threshold") for name in dict(params)) if named else 0
        family = replace(family, levels=tuple(range(max(count, 1) + 1)))
    if data is None:
        if n is None:
            raise InputError("Give the length of the series with n=, or its covariates with data=.")
        if needed := [*covariate_names(model, ()), *model.group_columns]:
            raise InputError(f"The model uses column '{needed[0]}': supply it with data= (--data).")
        model, table = (
            model.replace(time=None, calendar=None, absent="missing", timezone=None),
            pd.DataFrame(index=pd.RangeIndex(1, n + 1)),
        )
    else:
        table = as_frame(data, model.response)
        if n is not None and n > len(table):
            raise InputError(f"n = {n}, but the data have only {len(table)} rows.")
        table = table.iloc[:n]
    timeline, frame = lay_out(model, table, [])
    predictors = Predictors(model, family, frame, timeline)
    needed = (timeline.rows >= 0) & ~predictors.unlagged & ~(predictors.unknown & (model.incomplete == "missing"))
    remedy = "Fill it in, or give incomplete='missing' (--incomplete missing) to leave that response missing."
    require_covariates(model, predictors.rows, frame, needed, "in a row to simulate", remedy)
    return Problem(model, family, predictors.rows, timeline, frame)


def _require_mean_in_support(problem: Problem, params: Floats) -> None:
    regression = problem.rows.predictors(params)[:, 0]
    counted = problem.family.unit_variance and problem.family.discrete and problem.family.link == "log"
    if counted and (regression > np.log(LARGEST_WHOLE)).any():
        raise InputError(f"These parameters give a mean count beyond the limit of {LARGEST_WHOLE:,}.")
    outside = problem.family.at_edge(regression) & ((regression < 0) | (regression > 1))
    if outside.any():
        raise InputError(
            f"With the identity link these parameters give a mean of {regression[outside][0]:.4g}, which the "
            f"{problem.family.name} family cannot have."
        )


@attended
def simulate(
    model: Model, params: Any, n: int | None = None, *, data: Any = None, seed: Seed = None, latent: bool = False
) -> pd.DataFrame:
    """Draw a series from a model, exactly, starting from the stationary distribution.

    Parameters
    ----------
    model : Model
    params : mapping or list
        By name, or in the order of a fit's `params`.
    n : int, optional
        The length. By default, that of `data`.
    data : pandas.DataFrame, optional
        The covariates, times and groups.
    seed : int, optional
    latent : bool
        Add the latent process as a column; for an observation-driven family, the mean or volatility given the past.

    Returns
    -------
    pandas.DataFrame
        The columns of `data`, and the response.

    Examples
    --------
    >>> model = la.Model("y ~ 1", "poisson", (1, 0))
    >>> series = la.simulate(model, {"Intercept": 1.0, "ar1": 0.6}, n=5000, seed=1)
    >>> round(float(series["y"].mean()), 1)
    2.7
    """
    problem = blank_problem(model, params, n, data)
    if problem.family.unit_variance:
        stationarity_warnings(model)  # which refuses, as the response would not have the family's distribution
    values = problem.vector(params)
    _require_mean_in_support(problem, values)
    y, x = draw(problem, values, generator(seed))
    rows = problem.timeline.rows
    order = np.argsort(rows)[np.sum(rows < 0) :]
    if data is None or isinstance(problem.family, Empirical):
        out = pd.DataFrame({model.time: np.arange(1, len(order) + 1)} if isinstance(model.time, str) else {})
    else:
        out = as_frame(data, model.response).iloc[: len(order)].reset_index(drop=True)
    lacking = np.isnan(y[order, 0])  # where a lag or a covariate has no value
    values = problem.family.labels(np.nan_to_num(y[order, 0]))
    if isinstance(problem.family, Ordinal) and values.dtype.kind not in "iuf":
        values = pd.Categorical(values, categories=problem.family.levels, ordered=True)
    elif problem.family.discrete and not isinstance(problem.family, Empirical | Ordinal):
        values = values.astype(np.int64)
    out[model.response] = pd.Series(values).mask(lacking) if lacking.any() else values
    if latent:
        out[LATENT_COLUMN] = x[order, 0]
    return out


def predictive_series(problem: Problem, params: Floats, rng: np.random.Generator) -> Floats:
    """One new series of response values. A vague prior can give means too large to simulate; it is then missing."""
    if problem.family.link == "log" and np.nanmax(problem.rows.predictors(params)[:, 0]) > np.log(LARGEST_MEAN):
        return np.full(problem.n, np.nan)
    return problem.family.values(replicate(problem, params, rng)[:, 0])
