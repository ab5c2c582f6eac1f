"""A covariance that allows for a somewhat wrong model: cov J cov, where J is the variance of the score.

One series gets Newey & West's J. With enough groups the scores are summed within each, and enlarged by the
group's leverage (Mancl & DeRouen 2001). The scores come twice, from independent filters, so that their noise
cancels in the cross products.
"""

import numpy as np

from latentarma.errors import warn_all
from latentarma.inference.prediction import log_probabilities
from latentarma.models.diagnostics import GIVEN_MARGINAL
from latentarma.models.estimate import Estimate
from latentarma.models.problem import Problem
from latentarma.numerics.arrays import Floats
from latentarma.numerics.progress import report

FEWEST_CLUSTERS = 5
HIGH_LEVERAGE = 0.8
TOO_FEW_GROUPS = (
    f"With fewer than {FEWEST_CLUSTERS} groups, the sandwich cannot allow for differences between them. "
    "Put the group in the formula."
)


def clusters(problem: Problem) -> int:
    """The number of groups by which scores are summed, or 0 if there are too few."""
    count = len(np.unique(problem.timeline.series[problem.observed]))
    return count if count >= FEWEST_CLUSTERS and problem.components == 1 else 0


def _scores(problem: Problem, params: Floats, axes: Floats, key: int) -> Floats:
    """Run x time x axis, centred, and zero where nothing is observed."""
    scores = np.empty((2, problem.n, axes.shape[1]))
    for k, axis in enumerate(axes.T):
        report("finding the scores", k, axes.shape[1])
        step = problem.step_within(
            params, 2 * axis, 1e-3 if problem.family.is_exact or not problem.family.has_latent else 0.3
        )
        for run in range(2):
            up, down = (log_probabilities(problem, params + sign * step * axis, key + run) for sign in (1, -1))
            scores[run, :, k] = np.nan_to_num(up - down) / (2 * step)
    return (scores - scores.sum(axis=1, keepdims=True) / problem.nobs) * problem.observed[:, None]


def newey_west(first: Floats, second: Floats, position: Floats) -> Floats:
    lags, total = int(4 * (len(position) / 100) ** (2 / 9)), first.T @ second
    for lag in range(1, lags + 1):
        later = np.flatnonzero(position >= lag)
        total += (1 - lag / (lags + 1)) * (first[later].T @ second[later - lag] + first[later - lag].T @ second[later])
    return total


def _by_cluster(scores: Floats, problem: Problem) -> Floats:
    starts = np.flatnonzero(problem.position == 0)[1:]
    groups = [
        group[:, seen] for group, seen in zip(np.split(scores, starts, axis=1), np.split(problem.observed, starts))
    ]
    groups = [group for group in groups if group.shape[1]]
    # Each group's share of the information is judged by the spread of its scores.
    centred = [group.mean(axis=0) - group.mean(axis=(0, 1)) * (group.shape[1] > 2) for group in groups]
    values, vectors = np.linalg.eigh(sum(each.T @ each for each in centred))
    root = np.sqrt(np.maximum(values, 1e-9 * values.max()))
    total = np.zeros((len(root), len(root)))
    for group, spread in zip(groups, centred):
        whitened = spread @ vectors / root
        leverages, directions = np.linalg.eigh(whitened.T @ whitened)
        first, second = group @ (vectors / root) @ directions
        # A term that belongs to one group, such as its own level, has a score that sums to zero there.
        own = leverages > HIGH_LEVERAGE
        stretch = np.where(own, 0.0, 1 / (1 - np.minimum(leverages, HIGH_LEVERAGE)))
        inner = np.outer(first.sum(axis=0) * stretch, second.sum(axis=0) * stretch)
        if own.any():
            inner += newey_west(first * own, second * own, np.arange(len(first)))
        total += directions @ inner @ directions.T
    return (vectors * root) @ total @ (vectors * root).T


def sandwich(problem: Problem, estimate: Estimate, key: int) -> Floats:
    cov = estimate.diagnostics.get(GIVEN_MARGINAL, estimate.cov)
    usable, out = np.flatnonzero(np.diag(cov) > 0), np.full(cov.shape, np.nan)
    if not len(usable):
        return out
    block, axes = np.ix_(usable, usable), np.zeros((len(cov), len(usable)))
    axes[usable] = np.linalg.cholesky(cov[block])
    scores = _scores(problem, estimate.params, axes, key)
    if not clusters(problem) and len(problem.ends) > 1:
        warn_all([TOO_FEW_GROUPS])
    if clusters(problem):
        meat = _by_cluster(scores, problem)
    else:
        by_period = scores.reshape(2, -1, problem.components, len(usable)).sum(axis=2)
        meat = newey_west(by_period[0], by_period[1], problem.timeline.position[:: problem.components])
    out[block] = axes[usable] @ (meat + meat.T) @ axes[usable].T / 2 + (estimate.cov - cov)[block]
    return out
