"""What an interrupted series would have been, and so what the interruption changed.

Each series is forecast from just before its first changed period, with the covariates that it would have had. The
limits are those of joint paths over the parameters' uncertainty, so they allow for chance as well as for the estimates.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from latentarma.errors import UnsupportedError, require_count
from latentarma.inference.aggregates import quantile_error, usual_paths
from latentarma.inference.calibrated import effective_length
from latentarma.inference.fitted import Fitted
from latentarma.inference.intervals import require_coverage
from latentarma.inference.means import has_marginal_mean, means_at
from latentarma.inference.outlook import require_paths
from latentarma.inference.recursive_outlook import outlook_of
from latentarma.inference.uncertainty import Uncertainty, can_calibrate, has_posterior, uncertainty_of
from latentarma.models.changes import Changed, Without, changed_periods
from latentarma.models.families import Ranked, StochasticVolatility
from latentarma.models.rows import Rows
from latentarma.models.simulation import Seed
from latentarma.numerics.arrays import Floats, evenly_spaced

PARAMETER_DRAWS = 500
USUAL_VALUES = 2_000_000  # periods x paths. Balanced paths do the work of several times as many
POSTERIOR_SHARES = 250
POOL = 8000  # normal draws, from which those are chosen
AMPLE = 50  # an effective length from which the normal approximation will do for a total
QUICK_REFERENCE = 10_000  # periods x parameters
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
    mcse: pd.Series  # of the total's `lower` and `upper`
    warnings: tuple[str, ...] = ()


def _usual_kind(fit: Fitted) -> str | None:
    """A total leans on the dependence, which Wald's intervals misjudge even where a series is not very short.

    So the reference posterior is used, unless it would be slow and the series is long enough to do without it.
    """
    problem = fit.problem
    if has_posterior(fit) or not problem.family.has_latent:
        return None
    has_errors = fit.se[problem.free].notna().all()
    if has_errors and problem.n * fit.df > QUICK_REFERENCE and effective_length(problem, fit.estimate.params) >= AMPLE:
        return None
    return "calibrated" if can_calibrate(fit) else None


def _stratified(errors: Uncertainty, pool: Floats, rows: Rows, count: int, rng: np.random.Generator) -> Floats:
    """One draw from each equal share of the pool, in the order of the total that it gives, to first order."""
    if len(pool) == 1:
        return pool
    problem = errors.problem
    slopes = np.zeros(pool.shape[1])
    if has_marginal_mean(problem):
        steps = 1e-4 * pool.std(axis=0)
        with np.errstate(all="ignore"):
            totals = means_at(problem, rows, errors.params + np.vstack([0 * steps, np.diag(steps)])).sum(axis=1)
            slopes = np.nan_to_num((totals[1:] - totals[0]) / steps, posinf=0.0, neginf=0.0)
    else:
        slopes[rows.spans[0]] = rows.regressors.sum(axis=0)
    count = min(count, len(pool))
    places = (np.arange(count) + rng.random(count)) * len(pool) / count
    return pool[np.argsort(pool @ slopes, kind="stable")[places.astype(int)]]


def _change_in_mean(errors: Uncertainty, changed: Changed, level: float) -> pd.Series | None:
    if changed.actual is None or not has_marginal_mean(errors.problem):
        return None
    both = [rows.take(~np.isnan(changed.y)) for rows in (changed.actual, changed.future.rows)]
    if errors.draws is not None:
        errors = replace(errors, draws=evenly_spaced(errors.draws, 4 * PARAMETER_DRAWS))

    def summed(points: Floats) -> Floats:
        actual, other = ([means_at(errors.problem, rows, each[None]).sum() for each in points] for rows in both)
        return np.subtract(actual, other)[:, None]

    return pd.DataFrame(errors.summarise(summed, level)._asdict()).iloc[0].rename("change in the mean")


def _beside(observed: Floats, expected: Floats, paths: Floats, level: float) -> dict[str, Floats]:
    ranks = np.ceil(np.array([1 - level, 1 + level]) / 2 * paths.shape[-1] - 1e-9).astype(int).clip(1) - 1
    low, high = np.sort(paths, axis=-1)[..., ranks].T
    return {
        "observed": observed, "expected": expected, "expected_lower": low, "expected_upper": high,
        "difference": observed - expected, "lower": observed - high, "upper": observed - low,
    }  # fmt: skip


def _running(times: pd.Index, y: Floats, expected: Floats, paths: Floats, level: float) -> pd.DataFrame:
    """The totals up to each time."""
    codes, distinct = times.factorize(sort=True)
    order = np.argsort(codes, kind="stable")
    lasts = np.cumsum(np.bincount(codes)) - 1
    observed, mean, sums = (np.cumsum(each[order], axis=0)[lasts] for each in (y, expected, paths))
    return pd.DataFrame(_beside(observed, mean, sums, level), distinct.rename(times.name))


def _warnings(fit: Fitted, changed: Changed) -> list[str]:
    family = fit.problem.family
    regression = changed.future.rows.predictors(fit.estimate.params)[:, 0]
    notes = [*changed.warnings, *family.edge_note(regression, "changed periods")]
    if missing := np.isnan(changed.y).sum() + changed.lacking:
        notes.append(f"The total leaves out {missing:,} of the changed periods, whose response is missing.")
    if isinstance(family, Ranked) and any(isinstance(each, str) for each in family.levels):
        notes.append("The levels are words, so they were counted as their ranks, from 0.")
    return notes


def compare_with(
    fit: Fitted, data: Any, without: Without, level: float, kind: str | None, paths: int | None, seed: Seed
) -> Departure:
    require_coverage(level)
    problem = fit.problem
    family = problem.family
    rng = fit.random(seed)
    if isinstance(family, StochasticVolatility):
        raise UnsupportedError("This family's mean is always zero. For the change in volatility, use ratios().")
    if not problem.allows(fit.estimate.params):
        raise UnsupportedError(f"Method '{fit.method}' did not give a whole, stationary model; use method 'ml'.")
    changed = changed_periods(problem, data, without)
    future = changed.future
    seen = ~np.isnan(changed.y)
    y = family.values(changed.y)
    count = usual_paths(len(y), USUAL_VALUES) if paths is None else paths
    require_count("paths", count, least=100)
    require_paths(count, len(y))

    errors = uncertainty_of(fit, kind or _usual_kind(fit), True)
    pool = errors.sample(POOL, rng) if fit.df else errors.params[None]
    share = -(-count // PARAMETER_DRAWS)
    draws = _stratified(errors, pool, errors.adapted(future.rows.take(seen)), -(-count // share), rng)
    outlook = outlook_of(fit, changed.history(errors.problem), draws, future)
    simulated = family.values(outlook.paths_by_draw(count, rng, balanced=True))
    if errors.kind == "posterior":
        # The middles of equal shares of the draws, which are in order.
        shares = min(len(draws), POSTERIOR_SHARES)
        expected = outlook.distribution_over(((np.arange(shares) + 0.5) * len(draws) / shares).astype(int)).mean
    else:
        expected = outlook_of(fit, changed.history(problem), fit.estimate.params[None], future).distribution.mean

    periods = pd.DataFrame(_beside(y, expected, simulated, level), future.index)
    running = _running(future.index.get_level_values(-1)[seen], y[seen], expected[seen], simulated[seen], level)
    totals = (seen @ simulated)[None]
    batches = len(draws) if len(draws) > 1 else totals.size
    sampled = len(pool) if len(pool) > 1 else np.inf
    # The lower limit of a difference comes from the upper tail of what was expected.
    tails = {"lower": (1 + level) / 2, "upper": (1 - level) / 2}
    mcse = pd.Series({name: quantile_error(totals, tail, batches, sampled)[0] for name, tail in tails.items()})
    return Departure(
        fit,
        changed.scenario,
        level,
        periods,
        running.iloc[-1].rename("total"),
        _change_in_mean(errors, changed, level),
        running,
        BASES[errors.kind],
        mcse.rename("mcse"),
        (*errors.warnings, *_warnings(fit, changed)),
    )
