"""Deterministic fits: expectation propagation and the Laplace approximation."""

from dataclasses import dataclass

import numpy as np

from latentarma.likelihood.fit_warnings import conclude
from latentarma.likelihood.proposals import approximation
from latentarma.likelihood.search import approximate_maximum
from latentarma.models.estimate import Estimate, Estimator
from latentarma.models.parameter_space import ParameterSpace
from latentarma.models.problem import Problem


@dataclass(frozen=True)
class ExpectationPropagation(Estimator):
    """Maximise the EP likelihood: deterministic, and exact in practice for all but persistent binary series."""

    name, kinds = "ep", ("digitised",)

    @property
    def maximises_likelihood(self) -> bool:
        return True

    def estimate(self, problem: Problem, rng: np.random.Generator) -> Estimate:
        space = ParameterSpace(problem)
        maximum = approximate_maximum(space)
        function = approximation(problem)
        function(space.params(maximum.point))
        warnings = [] if function.settled else [f"At the estimate, {function.name} did not settle."]
        return conclude(space, maximum, {"objective": maximum.value}, warnings)


@dataclass(frozen=True)
class LaplaceApproximation(ExpectationPropagation):
    """Maximise the Laplace approximation to the likelihood (Davis, Dunsmuir & Wang)."""

    name, kinds = "laplace", ("driven",)
