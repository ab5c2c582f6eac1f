"""What an estimated marginal adds to the error of ARMA terms that were fitted with it held.

To first order, an error d in the marginal moves the estimate by cov H d, where H holds the mixed second
derivatives of the log-likelihood. A first stage that is consistent whatever the dependence is uncorrelated with
the second stage's score, so the two variances add (Gong & Samaniego 1981; Parke 1986).
"""

from dataclasses import replace

import numpy as np
from scipy import special

from latentarma.likelihood.ep import Propagation
from latentarma.models.diagnostics import GIVEN_MARGINAL, SE_ERROR
from latentarma.models.estimate import Estimate
from latentarma.models.families import Empirical
from latentarma.models.problem import Problem
from latentarma.models.simulation import batch_sizes
from latentarma.numerics.arrays import Floats
from latentarma.numerics.normal import INVERSE_ROOT_2PI

STEP = 0.05  # of a standard error
SIMULATED_SERIES = 400


def _sensitivity(problem: Problem, params: Floats, cov: Floats) -> Floats:
    """The derivatives of the estimate in the ends of the latent intervals: parameter x 2 x n."""
    usable = np.flatnonzero((np.diag(cov) > 0) & (np.arange(len(params)) >= problem.marginal_count))
    values, vectors = np.linalg.eigh(cov[np.ix_(usable, usable)])
    axes = np.zeros((len(params), len(usable)))
    axes[usable] = vectors * np.sqrt(np.maximum(values, 0.0))
    function, out = Propagation(problem), np.zeros((len(params), 2, problem.n))
    for axis in axes.T:
        step = problem.step_within(params, axis, STEP)
        for sign in (1, -1):
            function(params + sign * step * axis)
            out += np.multiply.outer(axis, function.by_ends) * sign / (2 * step)
    return out


def with_first_stage_error(problem: Problem, estimate: Estimate, marginal_cov: Floats) -> Estimate:
    """For a parametric marginal whose estimate has covariance `marginal_cov`."""
    assert estimate.cov is not None
    split, intervals = problem.marginal_count, problem.intervals(estimate.params)
    if not split:
        return estimate
    given = estimate.cov.copy()
    given[:split] = given[:, :split] = 0.0
    slopes = np.array([intervals.pull(row) for row in _sensitivity(problem, estimate.params, given)])
    slopes[:split] = np.eye(split)
    return _widened(estimate, given, slopes @ marginal_cov @ slopes.T)


def with_empirical_error(problem: Problem, estimate: Estimate) -> Estimate:
    """For the empirical family, whose cuts come from the sample's cdf. Any other estimate is returned as it is."""
    family, seen = problem.family, problem.observed
    if not isinstance(family, Empirical) or estimate.cov is None or not (np.diag(estimate.cov) > 0).any():
        return estimate
    ranks, size = problem.y[seen].astype(int), len(family.levels)
    cuts = special.ndtri(np.cumsum(family.frequencies)[:-1] / sum(family.frequencies))
    by_cut = [
        np.bincount(ranks, low[seen], size)[1:] + np.bincount(ranks, high[seen], size)[:-1]
        for low, high in _sensitivity(problem, estimate.params, estimate.cov)
    ]
    by_cdf = np.array(by_cut) / (INVERSE_ROOT_2PI * np.exp(-0.5 * cuts**2))
    # An observation raises the sample's cdf at every cut above it.
    influence = np.column_stack([np.cumsum(by_cdf[:, ::-1], axis=1)[:, ::-1], np.zeros(len(by_cdf))])
    process, rng, errors = problem.process(estimate.params), np.random.default_rng(ranks[:64]), []
    for count in batch_sizes(problem, SIMULATED_SERIES):
        simulated = np.searchsorted(cuts, process.colour(rng.standard_normal((problem.n, count)))[seen])
        errors.append([row[simulated].mean(axis=0) for row in influence])
    return _widened(estimate, estimate.cov, np.atleast_2d(np.cov(np.hstack(errors))))


def _widened(estimate: Estimate, given: Floats, added: Floats) -> Estimate:
    diagnostics = {**estimate.diagnostics, GIVEN_MARGINAL: given, SE_ERROR: (2 * SIMULATED_SERIES) ** -0.5}
    return replace(estimate, cov=given + added, diagnostics=diagnostics)
