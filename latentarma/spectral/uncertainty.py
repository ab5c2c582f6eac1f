"""Standard errors by a linearised parametric bootstrap.

A quasi-likelihood's Hessian is not a covariance. But to first order the estimate's error is a fixed matrix
times the error in the autocorrelations, plus what the first stage's error does to the match. Both are cheap
to simulate from the fitted model, and nothing is refitted.
"""

import numpy as np

from latentarma.likelihood.doubts import regular_axes
from latentarma.models.space import Space
from latentarma.numerics.arrays import Flags, Floats
from latentarma.spectral.criteria import Criterion
from latentarma.spectral.moments import Moments

MARGINAL_STEP = 0.05  # of a naive standard error


def information(criterion: Criterion, space: Space, point: Floats) -> tuple[Floats, Floats]:
    """The criterion's expected curvature in the coordinates, and the weights of its score on each lag."""
    problem, (params, by_point) = space.problem, space.unpack(point)
    dependence = params[problem.marginal_count :]
    expected, slopes = criterion.moments.expected(dependence)
    slopes = slopes[:, space.free - problem.marginal_count] @ by_point * (criterion.moments.counts > 0)[:, None]
    weights = problem.nobs * criterion.weigh(dependence, expected, slopes)
    return slopes.T @ weights, weights


def bootstrap_covariance(
    criterion: Criterion, space: Space, point: Floats, pinned: Flags, replicates: int, rng: np.random.Generator
) -> Floats:
    moments, (params, by_point) = criterion.moments, space.unpack(point)
    first, split = moments.first, space.problem.marginal_count
    curvature, weights = information(criterion, space, point)
    axes = regular_axes(curvature, pinned)[0]
    by_lag = by_point @ axes @ axes.T @ weights.T * moments.sensitivity(params[split:])

    def mismatch(of: Moments) -> Floats:
        return by_lag @ (of.observed - of.expected(params[split:], latent=False)[0])

    by_marginal, base = np.zeros((space.size, split)), mismatch(moments)
    for k in np.flatnonzero(np.diag(first.bread) > 0) if space.size else ():
        step = MARGINAL_STEP * min(np.sqrt(first.bread[k, k]), abs(first.params[k]) or np.inf)
        moved = first.params + step * (np.arange(split) == k)
        by_marginal[:, k] = (mismatch(Moments(first, moments.lags, False, moments.circular, moved)) - base) / step
    batches = []
    for residuals, marginal_errors in first.simulate(params, rng, replicates):
        errors = np.zeros((len(marginal_errors), len(params)))
        errors[:, :split] = marginal_errors
        errors[:, space.free] = (by_lag @ moments.statistic(residuals)).T + marginal_errors @ by_marginal.T
        batches.append(errors)
    return np.atleast_2d(np.cov(np.concatenate(batches).T)) if len(params) else np.zeros((0, 0))
