"""Standard errors by a linearised parametric bootstrap.

A quasi-likelihood's Hessian is not a covariance. But to first order the estimate's error is a fixed matrix
times the error in the autocorrelations, plus what the first stage's error does to the match. Both are cheap
to simulate from the fitted model, and nothing is refitted but an empirical marginal.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from latentarma.likelihood.first_stage import MarginalFit
from latentarma.likelihood.fit_warnings import regular_axes
from latentarma.models.families import Empirical
from latentarma.models.parameter_space import ParameterSpace
from latentarma.models.simulation import replicate_in_batches
from latentarma.numerics.arrays import Flags, Floats
from latentarma.numerics.progress import report
from latentarma.spectral.criteria import Criterion

MOST_REFITS = 200
MARGINAL_STEP = 0.05  # of a naive standard error


def information(criterion: Criterion, space: ParameterSpace, point: Floats) -> tuple[Floats, Floats]:
    """The criterion's expected curvature in the coordinates, and the weights of its score on each lag."""
    problem, (params, by_point) = space.problem, space.unpack(point)
    dependence = params[problem.marginal_count :]
    expected, slopes = criterion.moments.expected(dependence)
    slopes = slopes[:, space.free - problem.marginal_count] @ by_point * (criterion.moments.counts > 0)[:, None]
    weights = problem.nobs * criterion.weigh(dependence, expected, slopes)
    return slopes.T @ weights, weights


def bootstrap_errors(
    criterion: Criterion, space: ParameterSpace, point: Floats, pinned: Flags, replicates: int, rng: np.random.Generator
) -> Floats:
    """The estimate's error in series simulated from it: replicate x parameter."""
    moments, (params, by_point) = criterion.moments, space.unpack(point)
    first, split = moments.first, space.problem.marginal_count
    curvature, weights = information(criterion, space, point)
    axes = regular_axes(curvature, pinned)[0]
    by_lag = by_point @ axes @ axes.T @ weights.T * moments.sensitivity(params[split:])

    def mismatch(fit: MarginalFit, marginal: Floats | None = None) -> Floats:
        found = type(moments)(fit, moments.lags, False, moments.circular, marginal)
        return by_lag @ (found.observed - found.expected(params[split:], latent=False)[0])

    if isinstance(first.problem.family, Empirical):
        errors = np.zeros((min(replicates, MOST_REFITS), len(params)))
        errors[:, space.free] = [mismatch(fit) for fit in _empirical_fits(first, params, rng, len(errors))]
        return errors
    expected = moments.expected(params[split:], latent=False)[0]
    by_marginal, base = np.zeros((space.size, split)), by_lag @ (moments.observed - expected)
    for k in np.flatnonzero(np.diag(first.bread) > 0) if space.size else ():
        step = MARGINAL_STEP * min(np.sqrt(first.bread[k, k]), abs(first.params[k]) or np.inf)
        by_marginal[:, k] = (mismatch(first, first.params + step * (np.arange(split) == k)) - base) / step
    batches: list[Floats] = []
    basis = first.residual_basis()
    for residuals, marginal_errors in first.simulate(params, rng, replicates):
        report("simulating the standard errors", sum(map(len, batches)), replicates)
        # Fitting the regression takes its share of the residuals, which pulls the autocorrelations down.
        statistics = moments.statistic(residuals - basis @ (basis.T @ residuals))
        errors = np.zeros((len(marginal_errors), len(params)))
        errors[:, :split] = marginal_errors
        errors[:, space.free] = (statistics.T - expected) @ by_lag.T + marginal_errors @ by_marginal.T
        batches.append(errors)
    return np.concatenate(batches)


def _empirical_fits(first: MarginalFit, params: Floats, rng: np.random.Generator, count: int) -> Iterator[MarginalFit]:
    """Simulated series, each with its own empirical marginal. A constant one is replaced by the data."""
    problem = first.problem
    for batch in replicate_in_batches(problem, params, rng, count):
        for series in batch.T:
            report("simulating the standard errors")
            family, y = Empirical("identity").read(pd.Series(series if np.nanstd(series) else problem.y))
            yield replace(first, problem=problem.changed(family=family, rows=replace(problem.rows, y=y)))
