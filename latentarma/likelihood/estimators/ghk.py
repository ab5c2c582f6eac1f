"""Masarotto & Varin's (2012) simulated likelihood."""

from dataclasses import dataclass

import numpy as np

from latentarma.data import limits
from latentarma.likelihood.fit_warnings import conclude
from latentarma.likelihood.ghk import degeneracy, effective_size, log_weights, simulated_loglik
from latentarma.likelihood.maximum import find_maximum
from latentarma.likelihood.search import approximate_maximum
from latentarma.likelihood.seed_error import noise_warnings, seed_error
from latentarma.likelihood.starts import starting_values
from latentarma.models.estimate import Estimate, Estimator
from latentarma.models.parameter_space import ParameterSpace
from latentarma.models.problem import Problem
from latentarma.numerics.uniforms import new_key


@dataclass(frozen=True)
class SimulatedLikelihood(Estimator):
    """Masarotto & Varin's simulated likelihood: plain GHK with common random paths. This is method "ghk".

    GHK is the Geweke-Hajivassiliou-Keane simulator. It is biased under strong dependence, and then warns.

    Parameters
    ----------
    draws : int
        The number of paths.

    Examples
    --------
    >>> fit = la.fit(la.Model("cases ~ 1", "negbin"), la.datasets.polio(), la.SimulatedLikelihood(200), seed=1)
    >>> round(float(fit.params["ar1"]), 1)
    0.3
    """

    name, kinds = "ghk", ("digitised",)

    draws: int = 1000

    def __post_init__(self) -> None:
        limits.require_draws("draws", self.draws, least=2)

    @property
    def maximises_likelihood(self) -> bool:
        return True

    def estimate(self, problem: Problem, rng: np.random.Generator) -> Estimate:
        space, key = ParameterSpace(problem), new_key(rng)
        objective = space.objective(lambda params: simulated_loglik(problem, params, self.draws, key))
        near = approximate_maximum(space, starting_values(problem)[:2])
        maximum = find_maximum(space, lambda _: objective, [near.point], known=near.information)
        size = effective_size(log_weights(problem, space.params(maximum.point), self.draws, key))
        error = seed_error(
            space, maximum, lambda params, other: simulated_loglik(problem, params, self.draws, other)[1], rng
        )
        diagnostics = {"objective": maximum.value, "effective_size": size, "mc_error_in_se": error}
        return conclude(space, maximum, diagnostics, degeneracy(size, self.draws) or noise_warnings(error))
