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
from latentarma.numerics.arrays import Floats
from latentarma.numerics.jit import loop
from latentarma.statespace.evidence import Evidence, cautious_step, log_density
from latentarma.statespace.form import StateSpace
from latentarma.statespace.kalman_smoother import (
    NO_GRADIENT,
    NU,
    TAU,
    log_integral,
    log_site,
    posterior,
    smooth,
    workspace,
)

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


@loop
def _newton_step(sites: Floats, cavity: Floats, rate: float, mode: Floats) -> float:
    """Move `mode` to the smoothed mean. Returns the largest move."""
    largest = 0.0
    for t in range(len(mode)):
        move = (cavity[0, t] + sites[NU, t] * cavity[1, t]) / (1.0 + sites[TAU, t] * cavity[1, t]) - mode[t]
        largest = max(largest, abs(move))
        mode[t] += cautious_step(move, rate)
    return largest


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

    def _find_mode(self, form: StateSpace, evidence: Evidence, mode: Floats, sites: Floats) -> float:
        """Move `mode` and `sites` in place. Returns log L less its constant."""
        largest = math.inf
        for _ in range(MOST_STEPS):
            excess = _expand(evidence.terms, evidence.rate, mode, sites)
            smooth(form, self.problem.position, sites, self.work, NO_GRADIENT)
            self.settled = largest < 1e-7
            if self.settled:
                break
            largest = _newton_step(sites, self.work.cavity, evidence.rate, mode)
        return excess + log_integral(sites, self.work)

    def __call__(self, params: Floats) -> tuple[float, Floats]:
        problem, mode, sites = self.problem, self.mode.copy(), np.empty(self.sites.shape)
        process, evidence = problem.process(params), problem.evidence(params)
        if not len(self.work.predictions):
            self.work = workspace(problem.n, process.linearised.states)
        value = self._find_mode(process.form, evidence, mode, sites)
        if not (self.settled and math.isfinite(value)):
            return -math.inf, np.zeros(len(params))
        self.mode, self.sites = mode, sites
        skew, by_dependence = -0.5 * evidence.rate * sites[TAU] * posterior(sites, self.cavity)[1], 0.0
        for sign, weight in ((-1.0, -0.5), (1.0, 0.5), (0.0, 1.0)):
            tilted, (flat, gradient) = sites.copy(), process.linearised.new_gradient()
            tilted[NU] += sign * skew
            smooth(process.form, problem.position, tilted, self.work, gradient)
            by_dependence += weight * (process.linearised.table[1:] @ flat)
            if sign > 0:
                by_regression = tilted[NU] - sites[TAU] * posterior(tilted, self.cavity)[0]
        by_marginal = problem.filled.chain(params, by_regression[:, None], total=True)
        return value + evidence.constants.sum(), np.append(by_marginal, by_dependence)

    def fork(self, rough: bool = False) -> "Laplace":
        """An independent copy that starts from the same mode."""
        other = Laplace(self.problem)
        other.mode = self.mode
        return other
