"""A test for dependence that the model leaves unexplained.

The residuals are the expected innovations of the latent process given the data so far, so nothing is randomised.
For the volatility families they are a function of the squared returns, and for observation-driven counts Pearson's.
Their autocorrelations, and a VAR's cross-correlations, are compared with those of series simulated from the fit.
Estimation shrinks them; rather than refit each series, the part that its score predicts is removed, from the data and
the simulations alike.
"""

import zlib

import numpy as np
from scipy import special

from latentarma.errors import InputError, require_count
from latentarma.inference.checking import usual_lags
from latentarma.inference.likelihood_ratio import Test
from latentarma.models.problem import Problem
from latentarma.models.recursion import Recursion
from latentarma.models.simulation import replicate_in_batches
from latentarma.numerics.arrays import Floats
from latentarma.numerics.cross_sums import cross_sums
from latentarma.numerics.lag_sums import lag_sums
from latentarma.numerics.progress import report, still_working
from latentarma.statespace.assumed_density import assumed_density_filter
from latentarma.statespace.evidence import Evidence

STEP = 1e-4
MOST_PREDICTORS = 3  # beyond these come only further ordinal thresholds


def _evidence(problem: Problem, y: Floats, predictors: Floats) -> Evidence:
    """Of these responses (series x time), with the series as a middle axis."""
    trials, tiled = np.tile(problem.filled.trials, len(y)), np.tile(predictors, (len(y), 1))
    terms, constants, rate = problem.family.evidence(y.ravel(), trials, tiled)
    return Evidence(np.ascontiguousarray(terms).reshape(2, *y.shape), constants.reshape(y.shape), rate)


def _innovations_and_scores(problem: Problem, params: Floats, y: Floats) -> tuple[Floats, Floats]:
    """Series x time, and series x direction: each free dependence parameter, and a shift in each predictor."""

    def run(at: Floats, seen: Evidence) -> tuple[Floats, Floats]:
        still_working()
        form, way = problem.process(at).form, problem.family.seen_as
        totals, innovations = assumed_density_filter(
            form, problem.position, problem.observed, seen.terms, way, seen.rate
        )
        return totals + seen.constants.sum(axis=1), innovations

    predictors = problem.filled.predictors(params)
    seen = _evidence(problem, y, predictors)
    (level, innovations), scores = run(params, seen), []
    for k in range(problem.marginal_count, len(params)):
        if problem.free[k]:
            move = (
                STEP
                * (np.arange(len(params)) == k)
                * (params[k] if k - problem.marginal_count in problem.dependence.variances else 1.0)
            )
            scores.append(run(params + problem.step_within(params, move, 1.0) * move, seen)[0] - level)
    for k, span in enumerate(problem.rows.spans[:MOST_PREDICTORS]):
        if problem.free[span].any():
            shift = STEP * (problem.family.unit(problem.y) if k == 0 else 1.0)
            moved = _evidence(problem, y, predictors + shift * (np.arange(predictors.shape[1]) == k))
            scores.append(run(params, moved)[0] - level)
    return innovations, np.reshape(scores, (-1, len(y))).T


def _recursive_residuals_and_scores(problem: Problem, params: Floats, y: Floats) -> tuple[Floats, Floats]:
    recursions = [Recursion(problem, params, series) for series in y]
    residuals = np.array([each.pearson_residuals for each in recursions])
    residuals = residuals if problem.family.discrete else np.abs(residuals) - np.sqrt(2 / np.pi)
    return np.where(problem.observed, residuals, 0.0), np.array([each.gradient()[problem.free] for each in recursions])


def _lagged_sums(problem: Problem, columns: Floats, lags: int) -> tuple[Floats, Floats]:
    """The sums of squares, and of the products at each lag from 1: for a VAR, of every pair of series."""
    if (m := problem.components) == 1:
        sums = lag_sums(columns, problem.position, lags)
        return sums[0], sums[1:]
    return np.sum(columns**2, axis=0), cross_sums(columns, m, lags)[m * m :]


def _without_scores(correlations: Floats, scores: Floats) -> Floats:
    """What the scores leave of the correlations. Row 0 is the data; each row is predicted from the simulated others."""
    design = np.column_stack([np.ones(len(scores)), scores / np.maximum(scores[1:].std(axis=0), 1e-300)])
    inverse = np.linalg.pinv(design[1:], rcond=1e-4)
    left = correlations - design @ (inverse @ correlations[1:])
    left[1:] /= np.maximum(1 - np.einsum("ij,ji->i", design[1:], inverse), 1e-3)[:, None]
    return left


def _p_value(statistic: float, simulated: Floats) -> float:
    """The Monte Carlo p-value; beyond the reach of the simulations, the tail of a gamma law fitted to them."""
    beyond = int(np.sum(simulated >= statistic))
    counted, scale = (beyond + 1) / (len(simulated) + 1), simulated.var() / simulated.mean()
    return counted if beyond else min(counted, float(special.gammaincc(simulated.mean() / scale, statistic / scale)))


def portmanteau(problem: Problem, params: Floats, lags: int | None) -> Test:
    problem = problem.differenced()
    lags = usual_lags(problem) if lags is None else lags
    require_count("lags", lags)
    longest = int(problem.timeline.position.max())
    pairs = np.round(_lagged_sums(problem, problem.observed[:, None] * 1.0, min(lags, longest))[1][:, 0])
    unlagged = (problem.dependence.leading_variance, "omega")
    fitted = sum(
        name not in (*problem.fixed, *unlagged) and (problem.components == 1 or name.startswith("ar"))
        for name in problem.dependence.names
    )
    if lags > longest or (df := int((pairs > 0).sum()) - fitted) < 1:
        raise InputError(f"lags must exceed the {fitted} dependence terms and be less than the length of the series.")
    residuals_of = _innovations_and_scores if problem.family.has_latent else _recursive_residuals_and_scores
    basis = np.linalg.qr(problem.filled.regressors[:, problem.free[problem.rows.spans[0]]])[0]
    # The data seed the simulation, so the verdict does not depend on the fit's seed.
    rng = np.random.default_rng(zlib.crc32(np.nan_to_num(problem.y).tobytes()))

    def summarise(y: Floats) -> Floats:
        report("simulating the test")
        innovations, scores = residuals_of(problem, params, np.ascontiguousarray(y.T))
        squares, sums = _lagged_sums(problem, innovations.T - basis @ (innovations @ basis).T, lags)
        means = sums / np.maximum(pairs, 1)[:, None]
        return np.column_stack([(means * problem.nobs / np.maximum(squares, 1e-300)).T, scores])

    count = int(np.clip(5_000_000 // problem.n, 99, 499))
    with np.errstate(all="ignore"):
        simulated = [summarise(y) for y in replicate_in_batches(problem, params, rng, count)]
        found = np.vstack([summarise(problem.y[:, None]), *simulated])
    if not np.isfinite(found[0]).all():
        raise InputError("The residuals are beyond floating point at these parameters.")
    found = found[np.isfinite(found).all(axis=1)]
    # Weights fall with the lag, as in Fisher & Gallagher (2012), since misfit is mostly at short lags.
    weights = pairs * np.arange(lags, 0, -1).repeat(problem.components**2) / lags
    statistics = _without_scores(found[:, : len(pairs)], found[:, len(pairs) :]) ** 2 @ weights
    return Test(float(statistics[0]), df, _p_value(statistics[0], statistics[1:]))
