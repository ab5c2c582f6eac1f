"""Expectation propagation (Minka 2001) for a Gaussian process confined to intervals.

Each site is refined until the cavity times the site has the mean and variance of the cavity cut to the
interval. Then log L is about

    log E[product of sites] + sum over t of (log P(interval t | cavity t) - log E[site t | cavity t]),

and this is stationary in the sites, so its gradient needs no derivative of them (Seeger 2005).
"""

import math

import numpy as np

from latentarma.models.problem import Problem
from latentarma.numerics.arrays import Floats, Ints
from latentarma.numerics.jit import kernel, loop
from latentarma.numerics.normal import FAR, truncated_moments
from latentarma.numerics.reductions import add_up
from latentarma.statespace.kalman_smoother import (
    NU,
    TAU,
    Matrices,
    dependence_gradient,
    log_integral,
    log_site,
    smooth,
    workspace,
)

MOST_SWEEPS = 400


@loop
def _refine(ends: Floats, cavity: Floats, sites: Floats, damping: float, scratch: Floats) -> float:
    """Update every site at once. Returns the summed squared mismatch of the moments."""
    low, high, means, variances, taus, nus = ends[0], ends[1], cavity[0], cavity[1], sites[TAU], sites[NU]
    shifts, ratios = scratch[0], scratch[1]
    for t in range(len(low)):
        inverse = 1.0 / math.sqrt(variances[t])
        _, shifts[t], ratios[t], _, _ = truncated_moments((low[t] - means[t]) * inverse, (high[t] - means[t]) * inverse)
    for t in range(len(low)):
        mean, variance, tau, nu, ratio = means[t], variances[t], taus[t], nus[t], ratios[t]
        sd, keep, sharpness = math.sqrt(variance), 1.0 / (1.0 + tau * variance), 1.0 / (ratio * variance)
        new_tau = (1.0 - ratio) * sharpness
        # A site that pins x down hardly depends on its neighbours, and needs no damping.
        step = 1.0 - damping * min(3.0 * ratio, 1.0)
        taus[t] = tau + step * (new_tau - tau)
        nus[t] = nu + step * (new_tau * mean + shifts[t] * sd * sharpness - nu)
        shifts[t] = (shifts[t] - (nu - tau * mean) * sd * keep) ** 2 + (ratio - keep) ** 2
    return add_up(shifts)


@loop
def _corrections(ends: Floats, cavity: Floats, sites: Floats, by_ends: Floats) -> float:
    total = 0.0
    for t in range(ends.shape[1]):
        mean, inverse = cavity[0, t], 1.0 / math.sqrt(cavity[1, t])
        log_mass, _, _, at_low, at_high = truncated_moments(
            (ends[0, t] - mean) * inverse, (ends[1, t] - mean) * inverse
        )
        total += log_mass - log_site(sites[TAU, t], sites[NU, t], mean, cavity[1, t])
        by_ends[0, t] = -at_low * inverse if ends[0, t] > -FAR else 0.0
        by_ends[1, t] = at_high * inverse if ends[1, t] < FAR else 0.0
    return total


@kernel
def propagate(
    matrices: Matrices, position: Ints, ends: Floats, sites: Floats, space: Matrices, tolerance: float, sweeps: int
) -> tuple[float, Floats, int, bool]:
    """Refine `sites` in place. Returns log L, its gradient in the ends, the sweeps, and whether they settled."""
    trail, cavity, work = space
    by_ends = np.empty((2, len(position)))
    damping, last, done, settled = 0.2, math.inf, 0, False
    while done < sweeps and not settled:
        smooth(matrices, position, sites, trail, cavity, work, False)
        mismatch = _refine(ends, cavity, sites, damping, by_ends)
        if not mismatch < math.inf:
            return -math.inf, by_ends, done, False
        if tolerance > 0 and mismatch > 0.9 * last and done > 2:
            damping = min(damping + 0.1, 0.8)
        last, done, settled = mismatch, done + 1, mismatch < tolerance
    smooth(matrices, position, sites, trail, cavity, work, True)
    return log_integral(sites, trail) + _corrections(ends, cavity, sites, by_ends), by_ends, done, settled


class Propagation:
    """The EP log-likelihood as a function of the parameters. Each call restarts from the last sites."""

    name = "expectation propagation"

    def __init__(self, problem: Problem, rough: bool = False) -> None:
        self.problem = problem
        self.sites = np.zeros((2, problem.n))
        self.by_ends = np.zeros((2, 0))  # the last call's gradient in the ends of the intervals
        self.space = workspace(problem.n, problem.model.p, problem.model.q)
        self.tolerance = 1e-5 if rough else 1e-11 * max(1.0, problem.n / 1000) ** 2
        self.settled, self.sweeps = False, 0

    @property
    def cavity(self) -> Floats:
        return self.space[1]

    def __call__(self, params: Floats) -> tuple[float, Floats]:
        problem = self.problem
        process, intervals = problem.process(params), problem.intervals(params)
        sites = self.sites.copy()
        value, self.by_ends, sweeps, self.settled = propagate(
            process.matrices, problem.position, intervals.ends, sites, self.space, self.tolerance, MOST_SWEEPS
        )
        self.sweeps += sweeps
        if not math.isfinite(value):
            return -math.inf, np.zeros(len(params))
        self.sites = sites
        by_dependence = dependence_gradient(process.dependence, process.p, process.q, self.space[2])
        return value + problem.log_constant, np.concatenate([intervals.pull(self.by_ends), by_dependence])

    def fork(self, rough: bool = False) -> "Propagation":
        """An independent copy that starts from the same sites."""
        other = Propagation(self.problem, rough)
        other.sites = self.sites
        return other
