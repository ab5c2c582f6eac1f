"""Least squares on the latent autocorrelations, with Bartlett's weights (Allcroft & Glasbey's equations 6 and 7).

Weights that follow the parameters reward parameters that inflate them. So only the nearest minimum is sought, and the
window is no longer than the model needs.
"""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from latentarma.errors import InputError
from latentarma.models.model import Model
from latentarma.models.parameter_space import ParameterSpace
from latentarma.models.problem import Problem
from latentarma.numerics.arrays import Floats
from latentarma.spectral import criteria
from latentarma.spectral.estimators import Matching, Spectral
from latentarma.spectral.moments import Moments

LEAST_MATCHED = 0.08  # of a mixed model's autocorrelations. Smaller ones are mostly noise


@dataclass(frozen=True)
class WeightedLeastSquares(Matching):
    """Least squares on the latent autocorrelations, weighted by Bartlett's variances.

    `determinant` adds the log determinant of their covariance, which makes the criterion a normal likelihood.
    """

    name = "wls"
    needs_plain_arma = True
    criterion: ClassVar[type[criteria.BartlettSquares]] = criteria.WeightedSquares

    determinant: bool = False

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.determinant not in (True, False):
            raise InputError(f"determinant must be True or False, not {self.determinant!r}.")

    def _criterion(self, moments: Moments) -> criteria.Criterion:
        return self.criterion(moments, self.determinant)

    def _spare_lags(self, model: Model) -> int:
        return 50 if model.p and model.q else 2

    def _negligible(self, model: Model, sizes: Floats) -> float:
        """Only the decay tells a mixed model's AR terms from its MA ones, and the more noise, the longer that takes.

        The cube of the largest autocorrelation is where an AR(1)'s window ends.
        """
        return max(sizes[1:].max() ** 3, LEAST_MATCHED) if model.p and model.q else self.negligible

    def _starts(self, space: ParameterSpace, usual: list[Floats], problem: Problem) -> list[Floats]:
        if self.n_prime is not None or not (problem.model.p and problem.model.q):
            return usual[:1]
        # A short window can lose the persistence, and would then never ask for a longer one.
        return [space.point(Spectral(replicates=0).estimate(problem, np.random.default_rng(0)).params)]


class GeneralisedLeastSquares(WeightedLeastSquares):
    """Least squares on the latent autocorrelations, weighted by Bartlett's covariances."""

    name, criterion = "gls", criteria.BartlettSquares
