"""Maximum likelihood: maximise a smooth approximation, then correct it with the particle filter."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from latentarma.errors import InputError
from latentarma.likelihood.correction import refine
from latentarma.likelihood.fit_warnings import conclude
from latentarma.likelihood.recursive import recursive_maximum
from latentarma.likelihood.search import approximate_maximum, gaussian_maximum
from latentarma.models.estimate import Estimate, Estimator
from latentarma.models.parameter_space import ParameterSpace
from latentarma.models.problem import Problem
from latentarma.numerics.arrays import Floats
from latentarma.numerics.progress import report
from latentarma.numerics.uniforms import new_key


@dataclass(frozen=True)
class MaximumLikelihood(Estimator):
    """Exact maximum likelihood. This is method "ml".

    It maximises an approximation, and then measures and removes that approximation's error with a particle filter.

    Parameters
    ----------
    tolerance : float
        The error that may be left, in standard errors.

    Examples
    --------
    >>> fit = la.fit(la.Model("cases ~ 1", "negbin"), la.datasets.polio(), la.MaximumLikelihood(0.01), seed=1)
    >>> round(float(fit.params["ar1"]), 1)
    0.3
    """

    name = "ml"
    kinds: ClassVar[tuple[str, ...]] = ("digitised", "driven", "gaussian", "observation-driven")

    tolerance: float = 0.05

    def __post_init__(self) -> None:
        if not 0.001 <= self.tolerance <= 1:
            raise InputError(f"tolerance must lie between 0.001 and 1, not {self.tolerance}.")

    @property
    def maximises_likelihood(self) -> bool:
        return True

    def estimate(self, problem: Problem, rng: np.random.Generator, start: Floats | None = None) -> Estimate:
        space = ParameterSpace(problem)
        if problem.family.is_exact or not problem.family.has_latent:
            maximum = (gaussian_maximum if problem.family.is_exact else recursive_maximum)(space, start=start)
            return conclude(space, maximum, {"objective": maximum.value})
        report("maximising")
        maximum = approximate_maximum(space, None if start is None else [start])
        maximum, diagnostics, warnings = refine(space, maximum, self.tolerance, new_key(rng))
        return conclude(space, maximum, {"objective": maximum.value, **diagnostics}, warnings)
