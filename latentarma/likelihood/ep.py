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
from latentarma.numerics.progress import still_working
from latentarma.numerics.reductions import add_up
from latentarma.statespace.kalman_smoother import NU, TAU, Workspace, log_integral, log_site, smooth, workspace
from latentarma.statespace.linearised import Linearised, in_parameters, unflatten

MOST_SWEEPS = 400
PATIENCE = 50  # sweeps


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
    linearised: Linearised, position: Ints, ends: Floats, sites: Floats, work: Workspace, tolerance: float
) -> tuple[float, Floats, Floats, bool]:
    """Refine `sites` in place. Returns log L, its gradients in the ends and the process, and whether they settled."""
    table, r, phases = linearised
    flat, by_ends = np.zeros(table.shape[1]), np.zeros((2, len(position)))
    form, gradient = unflatten(table[0], r, phases), unflatten(flat, r, phases)
    damping, last, settled = 0.2, math.inf, False
    for done in range(MOST_SWEEPS + 1):
        finished = settled or done == MOST_SWEEPS
        smooth(form, position, sites, work, gradient, finished)
        if finished:
            break
        mismatch = _refine(ends, work.cavity, sites, damping, by_ends)
        # Far from the data the sites can run away, and the value is then meaningless, and may be huge.
        if not mismatch < (math.inf if done < PATIENCE else len(position) if done < MOST_SWEEPS - 1 else 1.0):
            return -math.inf, by_ends, in_parameters(table, flat), False
        if mismatch > 0.9 * last and done > 2:
            damping = min(damping + 0.1, 0.8)
        last, settled = mismatch, mismatch < tolerance
    value = log_integral(sites, work) + _corrections(ends, work.cavity, sites, by_ends)
    return value, by_ends, in_parameters(table, flat), settled


class Propagation:
    """The EP log-likelihood as a function of the parameters. Each call restarts from the last sites."""

    name = "expectation propagation"
    temper = 0.85  # of the sites, for the block sampler

    def __init__(self, problem: Problem, rough: bool = False) -> None:
        self.problem = problem
        self.sites = np.zeros((2, problem.n))
        self.by_ends = np.zeros((2, 0))  # the last call's gradient in the ends of the intervals
        self.work = workspace(0, 0)
        self.tolerance = 1e-5 if rough else 1e-11 * max(1.0, problem.n / 1000) ** 2
        self.settled = False

    @property
    def cavity(self) -> Floats:
        return self.work.cavity

    def __call__(self, params: Floats) -> tuple[float, Floats]:
        still_working()
        problem, sites = self.problem, self.sites.copy()
        linearised, intervals = (
            problem.dependence.linearised(params[problem.marginal_count :]),
            problem.intervals(params),
        )
        if not len(self.work.predictions):
            self.work = workspace(problem.n, linearised.states)
        value, self.by_ends, by_dependence, self.settled = propagate(
            linearised, problem.position, intervals.ends, sites, self.work, self.tolerance
        )
        if not math.isfinite(value):
            return -math.inf, np.zeros(len(params))
        self.sites = sites
        return value + problem.log_constant, np.concatenate([intervals.pull(self.by_ends), by_dependence])

    def fork(self, rough: bool = False) -> "Propagation":
        """An independent copy that starts from the same sites."""
        other = Propagation(self.problem, rough)
        other.sites = self.sites
        return other
