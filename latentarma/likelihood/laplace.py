"""The Laplace approximation for parameter-driven families (Davis & Rodriguez-Yam 2005).

Expand l(s) = log p(y | s) to second order about the most probable latent path. The expansion is a set of
sites, and Newton's method for the path is repeated smoothing. The gradient has two parts: that of the
integral with the sites held, and the change in the log determinant as the mode moves. The second is
c' d(mode) with c = variance * l''' / 2, and is found exactly from the first part at nu + c and nu - c,
because that part is quadratic in nu.
"""

import math

import numpy as np

from latentarma.models.families import ParameterDriven
from latentarma.models.problem import Problem
from latentarma.numerics.arrays import Floats, Ints
from latentarma.numerics.jit import kernel
from latentarma.numerics.normal import exp
from latentarma.statespace.kalman_smoother import (
    NU,
    TAU,
    Matrices,
    dependence_gradient,
    log_integral,
    log_site,
    posterior,
    smooth,
    workspace,
)


def density_rows(problem: Problem, params: Floats) -> tuple[Floats, float]:
    """Rows (linear, scale) with log p(y | x) = linear x - scale exp(rate x) + c, and the sum of the c."""
    family, seen = problem.family, problem.observed
    assert isinstance(family, ParameterDriven)
    linear, scale, constant = (term * seen for term in family.density_terms(np.where(seen, problem.y, 0.0)))
    regression = problem.filled.predictors(params)[:, 0]
    rows = np.array([linear, scale * np.exp(np.minimum(family.rate * regression, 300))])
    return rows, float(constant.sum() + linear @ regression)


@kernel
def find_mode(
    matrices: Matrices, position: Ints, density: Floats, rate: float, mode: Floats, space: Matrices, steps: int
) -> tuple[float, Floats, bool]:
    """Move `mode` in place. Returns log L less its constant, the sites, and whether the mode settled."""
    trail, cavity, work = space
    n, longest = len(mode), 1.0 / abs(rate)
    sites, value, largest = np.empty((2, n)), 0.0, math.inf
    for step in range(steps):
        for t in range(n):
            curve = density[1, t] * exp(rate * mode[t])
            sites[TAU, t] = rate * rate * curve
            sites[NU, t] = density[0, t] - rate * curve + sites[TAU, t] * mode[t]
        smooth(matrices, position, sites, trail, cavity, work, False)
        if largest < 1e-7 or step == steps - 1:
            break
        largest = 0.0
        for t in range(n):
            move = (cavity[0, t] + sites[NU, t] * cavity[1, t]) / (1.0 + sites[TAU, t] * cavity[1, t]) - mode[t]
            largest = max(largest, abs(move))
            # Newton's method overshoots up an exponential, so long steps are cut to their logarithm.
            mode[t] += move if move * rate < 1.0 else math.copysign(longest * (1 + math.log(move * rate)), move)
    for t in range(n):
        value += density[0, t] * mode[t] - sites[TAU, t] / (rate * rate)
        value -= log_site(sites[TAU, t], sites[NU, t], mode[t], 0.0)
    return value + log_integral(sites, trail), sites, largest < 1e-7


class Laplace:
    """The approximate log-likelihood as a function of the parameters. Each call restarts from the last mode."""

    name = "the Laplace approximation"

    def __init__(self, problem: Problem) -> None:
        assert isinstance(problem.family, ParameterDriven)
        self.problem, self.rate = problem, problem.family.rate
        self.mode, self.sites = np.zeros(problem.n), np.zeros((2, problem.n))
        self.space = workspace(problem.n, problem.model.p, problem.model.q)
        self.settled = False

    @property
    def cavity(self) -> Floats:
        return self.space[1]

    def __call__(self, params: Floats) -> tuple[float, Floats]:
        problem, mode = self.problem, self.mode.copy()
        process, (density, constant) = problem.process(params), density_rows(problem, params)
        value, sites, self.settled = find_mode(
            process.matrices, problem.position, density, self.rate, mode, self.space, 200
        )
        if not (self.settled and math.isfinite(value)):
            return -math.inf, np.zeros(len(params))
        self.mode, self.sites = mode, sites
        trail, cavity, work = self.space
        skew = -0.5 * self.rate * sites[TAU] * posterior(sites, cavity)[1]
        scores = []
        for sign in (-1.0, 1.0, 0.0):
            tilted = sites.copy()
            tilted[NU] += sign * skew
            smooth(process.matrices, problem.position, tilted, trail, cavity, work, True)
            scores.append(work.copy())
            if sign > 0:
                by_regression = tilted[NU] - sites[TAU] * posterior(tilted, cavity)[0]
        by_dependence = dependence_gradient(
            process.dependence, process.p, process.q, work + (scores[1] - scores[0]) / 2
        )
        by_marginal = problem.filled.chain(params, by_regression[:, None], total=True)
        return value + constant, np.concatenate([by_marginal, by_dependence])

    def fork(self, rough: bool = False) -> "Laplace":
        """An independent copy that starts from the same mode."""
        other = Laplace(self.problem)
        other.mode = self.mode
        return other
