"""What an interrupted series would have been, and so what the interruption changed.

Each series is forecast from just before its first changed period, with the covariates that it would have had. The
limits are those of joint paths over the parameters' uncertainty, so they allow for chance as well as for the estimates.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from latentarma.errors import InputError, UnsupportedError, listing, require_count, unknown_name
from latentarma.inference.aggregates import usual_paths
from latentarma.inference.fitted import Fitted
from latentarma.inference.intervals import require_coverage
from latentarma.inference.means import has_marginal_mean, means_at
from latentarma.inference.recursive_outlook import outlook_of
from latentarma.inference.uncertainty import Uncertainty, can_calibrate, has_posterior, uncertainty_of
from latentarma.models.expressions import spelling
from latentarma.models.families import Ranked, StochasticVolatility
from latentarma.models.formulas.interruptions import INTERRUPTIONS
from latentarma.models.future import Future, future_periods
from latentarma.models.new_rows import relearnt
from latentarma.models.predictors import Predictors, covariate_names
from latentarma.models.problem import Problem
from latentarma.models.rows import Rows
from latentarma.models.scenarios import as_table, covariates_of, fitted_places, refitted_rows, ticks_of, with_values
from latentarma.models.simulation import Seed
from latentarma.models.tables import has_column, plain_column
from latentarma.numerics.arrays import Flags, Floats, evenly_spaced

PARAMETER_DRAWS = 500
BASES = {
    "wald": "The parameters were drawn from the normal approximation.",
    "sandwich": "The parameters were drawn from the normal approximation, with the sandwich covariance.",
    "calibrated": "The parameters were drawn from the reference posterior.",
    "posterior": "The parameters were drawn from the posterior.",
}


@dataclass(frozen=True, eq=False, repr=False)
class Departure:
    """Observed against expected, in the periods that changed."""

    fit: Fitted
    scenario: str
    level: float
    periods: pd.DataFrame
    total: pd.Series
    change_in_mean: pd.Series | None
    running: pd.DataFrame  # the total difference up to each time, with its limits
    basis: str
    warnings: tuple[str, ...] = ()


@dataclass(frozen=True, eq=False)
class Changed:
    """The periods that changed, as a future. `kept` marks the fitted periods that it follows."""

    scenario: str
    future: Future
    y: Floats
    kept: Flags
    actual: Rows | None  # with the covariates that they did have, if they were fitted


def _differ(first: Rows, second: Rows) -> Flags:
    def columns(rows: Rows) -> Floats:
        return np.column_stack([rows.trials, rows.offset, *(d.matrix for d in rows.designs if d.matrix is not None)])

    ours, theirs = columns(first), columns(second)
    sizes = np.nan_to_num(np.abs(ours)).max(axis=0)
    return (np.abs(ours - theirs) > 1e-9 * sizes).any(axis=1) & np.isfinite(theirs.sum(axis=1))


def _undone(predictors: Predictors, without: str | Sequence[str] | None) -> list[str]:
    known = {spelling(text): text for text in predictors.calling(*INTERRUPTIONS)}
    if without is None:
        return list(known.values())
    keys = {text: spelling(text) for text in ([without] if isinstance(without, str) else without)}
    for text, key in keys.items():
        if key not in known:
            raise unknown_name("interruption", text, known.values())
    return [known[key] for key in keys.values()]


def _within_the_fit(problem: Problem, frame: pd.DataFrame, without: str | Sequence[str] | None) -> Changed:
    predictors, timeline = relearnt(problem), problem.timeline
    names = covariate_names(problem.model, problem.frame.columns)
    altered = [name for name in names if _differ(problem.rows, _only(problem, predictors, frame, name)).any()]
    undone = [] if altered and without is None else _undone(predictors, without)
    rows = refitted_rows(problem, predictors, frame, undone)
    places = np.flatnonzero(_differ(problem.rows, rows))
    if not problem.observed[places].any():
        raise InputError(
            "Nothing differs from the fitted data. Give the covariates as they would have been, such as {'post': 0}, "
            "or put step(), ramp() or pulse() in the formula."
        )
    first = np.full(len(timeline.ends), problem.n)
    np.minimum.at(first, timeline.series[places], places)
    if (m := problem.components) > 1:
        first = places.min() // m * m + np.arange(m)  # a vector's series are forecast together
    elif not problem.family.has_latent:
        places = np.flatnonzero(np.arange(problem.n) >= first[timeline.series])  # a change is passed on
    kept = (np.arange(problem.n) < first[timeline.series]) & (first < problem.n)[timeline.series]
    # Series that have a history come first, as a forecast numbers them.
    numbers = np.argsort(np.argsort(~np.isin(np.arange(len(first)), timeline.series[kept]), kind="stable"))
    numbers += 0 if kept.any() else len(first)
    series = timeline.series[places]
    steps = (places - first[series]) // m + 1
    future = Future(rows.take(places), problem.index[places], numbers[series], steps, places)
    parts = [f"with {listing(altered)} as given"] if altered else []
    parts += [f"without {listing(undone)}"] if undone else []
    scenario = " and ".join(parts) or "with the covariates given"
    return Changed(scenario, future, problem.y[places], kept, problem.rows.take(places))


def _only(problem: Problem, predictors: Predictors, frame: pd.DataFrame, name: str) -> Rows:
    if frame[name].equals(problem.frame[name]):
        return problem.rows
    return refitted_rows(problem, predictors, problem.frame.assign(**{name: frame[name]}))


def _after_the_fit(problem: Problem, data: Any, table: pd.DataFrame) -> Changed:
    if not has_column(problem.model.response, table.columns):
        raise InputError(f"These rows follow the fitted ones, so they need the observed '{problem.model.response}'.")
    future, column = future_periods(problem, data, None), plain_column(table, problem.model.response)
    y = problem.family.read(column.iloc[future.source])[1]
    if np.isnan(y).all():
        raise InputError(f"Column '{problem.model.response}' has no value after the fitted periods.")
    return Changed("had the fitted periods gone on", future, y, np.zeros(problem.n, dtype=bool), None)


def _changed(problem: Problem, data: Any, without: str | Sequence[str] | None) -> Changed:
    if data is None or (isinstance(data, Mapping) and not any(map(np.ndim, data.values()))):
        return _within_the_fit(problem, with_values(problem, data or {}), without)
    table = as_table(problem, data)
    if (ticks := ticks_of(problem, table, data)) is None:
        if problem.model.time:
            raise InputError(f"The data need the time column, {listing(problem.model.time_columns)}.")
        raise InputError(
            f"The fit has {problem.n:,} periods and the data {len(table):,} rows, so say which periods they are: add "
            "a column 'time', which is 1 in the first fitted period."
        )
    places = fitted_places(problem, table, ticks)
    given, inside = covariates_of(problem, table), places >= 0
    frame = problem.frame.copy()
    for name in given:
        values = frame[name].to_numpy(dtype=object, copy=True)
        values[places[inside]] = given[name].to_numpy(dtype=object)[inside]
        merged = pd.Series(values, frame.index)
        frame[name] = merged.astype(float) if frame[name].dtype.kind in "iuf" else merged
    if inside.all():
        return _within_the_fit(problem, frame, without)
    if without is not None or _differ(problem.rows, refitted_rows(problem, relearnt(problem), frame)).any():
        raise InputError("The data both change fitted periods and add others. Fit the whole series, or give one kind.")
    later = table[~inside] if problem.model.time else table[~inside].iloc[np.argsort(ticks[~inside], kind="stable")]
    later = later.reset_index(drop=True)
    return _after_the_fit(problem, later, as_table(problem, later))


def _history(problem: Problem, kept: Flags) -> Problem:
    if not kept.any():
        return problem
    past = problem.timeline
    series = np.unique(past.series[kept], return_inverse=True)[1]
    timeline = replace(past, rows=past.rows[kept], series=series, ticks=past.ticks[kept])
    return problem.changed(rows=problem.rows.take(kept), timeline=timeline, frame=problem.frame[kept], latent=None)


def _change_in_mean(errors: Uncertainty, changed: Changed, level: float) -> pd.Series | None:
    if changed.actual is None or not has_marginal_mean(errors.problem):
        return None
    both = [rows.take(~np.isnan(changed.y)) for rows in (changed.actual, changed.future.rows)]

    def summed(points: Floats) -> Floats:
        actual, other = ([means_at(errors.problem, rows, each[None]).sum() for each in points] for rows in both)
        return np.subtract(actual, other)[:, None]

    return pd.DataFrame(errors.summarise(summed, level)._asdict()).iloc[0].rename("change in the mean")


def _beside(observed: Floats, expected: Floats, paths: Floats, level: float) -> dict[str, Floats]:
    low, high = np.quantile(paths, [(1 - level) / 2, (1 + level) / 2], axis=-1, method="inverted_cdf")
    return {
        "observed": observed, "expected": expected, "expected_lower": low, "expected_upper": high,
        "difference": observed - expected, "lower": observed - high, "upper": observed - low,
    }  # fmt: skip


def compare_with(
    fit: Fitted,
    data: Any,
    without: str | Sequence[str] | None,
    level: float,
    kind: str | None,
    paths: int | None,
    seed: Seed,
) -> Departure:
    require_coverage(level)
    problem, family, rng = fit.problem, fit.problem.family, fit.random(seed)
    if isinstance(family, StochasticVolatility):
        raise UnsupportedError("This family's mean is always zero. For the change in volatility, use ratios().")
    if not problem.allows(fit.estimate.params):
        raise UnsupportedError(f"Method '{fit.method}' did not give a whole, stationary model; use method 'ml'.")
    changed = _changed(problem, data, without)
    future, seen, y = changed.future, ~np.isnan(changed.y), family.values(changed.y)
    require_count("paths", count := usual_paths(len(y)) if paths is None else paths, least=100)
    # A total leans on the dependence, which Wald's intervals misjudge even where a series is not very short.
    errors = uncertainty_of(
        fit, kind or ("calibrated" if not has_posterior(fit) and can_calibrate(fit) else None), True
    )
    draws = evenly_spaced(errors.sample(PARAMETER_DRAWS, rng), PARAMETER_DRAWS)
    outlook = outlook_of(fit, _history(errors.problem, changed.kept), draws, future)
    simulated = family.values(outlook.paths(count, rng))
    if errors.kind == "posterior":
        expected = replace(outlook, draws=evenly_spaced(draws, 200)).distribution.mean
    else:
        expected = outlook_of(fit, _history(problem, changed.kept), fit.estimate.params[None], future).distribution.mean
    periods = pd.DataFrame(_beside(y, expected, simulated, level), future.index)
    total = pd.Series(_beside(y[seen].sum(), expected[seen].sum(), simulated[seen].sum(axis=0), level), name="total")
    times = future.index.get_level_values(-1)[seen]
    sums = [pd.DataFrame(each[seen], times).groupby(level=0).sum().cumsum() for each in (y, expected, simulated)]
    running = pd.DataFrame(
        _beside(sums[0][0].to_numpy(), sums[1][0].to_numpy(), sums[2].to_numpy(), level), sums[0].index
    )
    notes = [*errors.warnings, *family.edge_note(future.rows.predictors(fit.estimate.params)[:, 0], "changed periods")]
    if not seen.all():
        notes.append(f"The total leaves out {np.sum(~seen):,} of the changed periods, whose response is missing.")
    if isinstance(family, Ranked) and any(isinstance(each, str) for each in family.levels):
        notes.append("The levels are words, so they were counted as their ranks, from 0.")
    in_mean = _change_in_mean(replace(errors, draws=None if errors.draws is None else draws), changed, level)
    return Departure(fit, changed.scenario, level, periods, total, in_mean, running, BASES[errors.kind], tuple(notes))
