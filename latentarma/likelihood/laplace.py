"""The Laplace approximation for parameter-driven families (Davis & Rodriguez-Yam 2005).

Expand l(s) = log p(y | s) to second order about the most probable latent path. The expansion is a set of
sites, and Newton's method for the path is repeated smoothing. The gradient has two parts: that of the
integral with the sites held, and the change in the log determinant as the mode moves. The second is
c' d(mode) with c = variance * l''' / 2, and is found exactly from the first part at nu + c and nu - c,
because that part is quadratic in nu.
"""

import math

import numpy as np

from latentarma.models.problem import Problem
from latentarma.numerics.arrays import Floats, Ints
from latentarma.numerics.jit import inline, kernel, loop
from latentarma.numerics.progress import still_working
from latentarma.statespace.evidence import Evidence, cautious_step, log_density
from latentarma.statespace.kalman_smoother import NU, TAU, Workspace, log_integral, log_site, smooth, workspace
from latentarma.statespace.linearised import Linearised, in_parameters, unflatten

MOST_STEPS = 200


@loop
def _expand(terms: Floats, rate: float, mode: Floats, sites: Floats) -> float:
    """Make the sites at `mode`. Returns by how much the log density there exceeds theirs."""
    total = 0.0
    for t in range(len(mode)):
        value, slope, bend = log_density(terms[0, t], terms[1, t], rate, mode[t])
        sites[TAU, t], sites[NU, t] = bend, slope + bend * mode[t]
        total += value - log_site(bend, sites[NU, t], mode[t], 0.0)
    return total


@inline
def _smoothed(sites: Floats, cavity: Floats, t: int) -> tuple[float, float]:
    keep = 1.0 / (1.0 + sites[TAU, t] * cavity[1, t])
    return (cavity[0, t] + sites[NU, t] * cavity[1, t]) * keep, cavity[1, t] * keep


@loop
def _newton_step(sites: Floats, cavity: Floats, rate: float, mode: Floats) -> float:
    """Move `mode` to the smoothed mean. Returns the largest move."""
    largest = 0.0
    for t in range(len(mode)):
        move = _smoothed(sites, cavity, t)[0] - mode[t]
        largest = max(largest, abs(move))
        mode[t] += cautious_step(move, rate)
    return largest


@kernel
def laplace(
    linearised: Linearised, position: Ints, evidence: Evidence, mode: Floats, sites: Floats, work: Workspace
) -> tuple[float, Floats, Floats, bool]:
    """Move `mode` and `sites`. Returns log L, its gradients in the regression and the process, and if it settled."""
    (table, r, phases), n, largest, excess = linearised, len(mode), math.inf, 0.0
    flat, tilted, skew, by_regression = np.zeros(table.shape[1]), np.zeros((2, n)), np.zeros(n), np.zeros(n)
    form, gradient = unflatten(table[0], r, phases), unflatten(flat, r, phases)
    for _ in range(MOST_STEPS):
        excess = _expand(evidence.terms, evidence.rate, mode, sites)
        smooth(form, position, sites, work, gradient, False)
        if largest < 1e-7:
            break
        largest = _newton_step(sites, work.cavity, evidence.rate, mode)
    value = excess + log_integral(sites, work)
    for t in range(n):
        skew[t] = -0.5 * evidence.rate * sites[TAU, t] * _smoothed(sites, work.cavity, t)[1]
    # The multipliers make the total (g(nu + c) - g(nu - c)) / 2 + g(nu).
    for sign, multiplier in ((-1.0, -1.0), (1.0, 0.5), (0.0, 1.0)):
        for t in range(n):
            tilted[TAU, t], tilted[NU, t] = sites[TAU, t], sites[NU, t] + sign * skew[t]
        smooth(form, position, tilted, work, gradient, True)
        for j in range(len(flat)):
            flat[j] *= multiplier
        for t in range(n if sign > 0 else 0):
            by_regression[t] = tilted[NU, t] - sites[TAU, t] * _smoothed(tilted, work.cavity, t)[0]
    return value, by_regression, in_parameters(table, flat), largest < 1e-7


class Laplace:
    """The approximate log-likelihood as a function of the parameters. Each call restarts from the last mode."""

    name = "the Laplace approximation"
    temper = 1.0

    def __init__(self, problem: Problem, rough: bool = False) -> None:
        self.problem = problem
        self.mode, self.sites = np.zeros(problem.n), np.zeros((2, problem.n))
        self.work = workspace(0, 0)
        self.settled = False

    @property
    def cavity(self) -> Floats:
        return self.work.cavity

    def __call__(self, params: Floats) -> tuple[float, Floats]:
        still_working()
        problem, mode, sites = self.problem, self.mode.copy(), np.empty(self.sites.shape)
        linearised, evidence = problem.dependence.linearised(params[problem.marginal_count :]), problem.evidence(params)
        if not len(self.work.predictions):
            self.work = workspace(problem.n, linearised.states)
        value, by_regression, by_dependence, self.settled = laplace(
            linearised, problem.position, evidence, mode, sites, self.work
        )
        if not (self.settled and math.isfinite(value)):
            return -math.inf, np.zeros(len(params))
        self.mode, self.sites = mode, sites
        by_marginal = problem.filled.chain(params, by_regression[:, None], total=True)
        return value + evidence.constants.sum(), np.concatenate([by_marginal, by_dependence])

    def fork(self, rough: bool = False) -> "Laplace":
        """An independent copy that starts from the same mode."""
        other = Laplace(self.problem)
        other.mode = self.mode
        return other
