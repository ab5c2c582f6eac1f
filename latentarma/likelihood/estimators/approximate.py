"""Deterministic fits: expectation propagation and the Laplace approximation."""

from dataclasses import dataclass

import numpy as np

from latentarma.likelihood.correction import measure
from latentarma.likelihood.fit_warnings import conclude, regular_axes
from latentarma.likelihood.maximum import Maximum
from latentarma.likelihood.proposals import approximation
from latentarma.likelihood.search import approximate_maximum
from latentarma.models.estimate import Estimate, Estimator
from latentarma.models.parameter_space import ParameterSpace
from latentarma.models.problem import Problem
from latentarma.numerics.arrays import Floats
from latentarma.numerics.progress import report
from latentarma.statespace.evidence import DENSITY
from latentarma.statespace.kalman_smoother import TAU

LARGEST_SHIFT = 0.25  # of the approximation's maximum from the exact one, in standard errors
PARTICLES = (32, 256)  # the second only if the first leaves a doubt
LOOSE = 10.0  # an interval that gives x less precision than this is far from a point
LEAST_LOOSE = 0.2  # their share, below which EP is exact in practice
WEAK = 0.9  # the share of the variance that the past leaves, above which it is so too
LEAST_SKEW = 1.0  # Laplace's error, in standard errors, is a fraction of sqrt(n) over the precision of an observation


def _may_err(problem: Problem, params: Floats) -> bool:
    """Whether the data are coarse enough for the error to be worth measuring."""
    function = approximation(problem)
    function(params)
    precisions = function.sites[TAU][problem.observed]
    if problem.family.seen_as == DENSITY:
        return bool(np.mean(1 / (1 + precisions)) * np.sqrt(problem.nobs) > LEAST_SKEW)
    left = problem.process(params).innovations.sd.min() ** 2
    return bool(np.mean(precisions < LOOSE) > LEAST_LOOSE and left < WEAK)


def harmful_shift(space: ParameterSpace, maximum: Maximum) -> float | None:
    """How far the particle filter would move this maximum, in standard errors, if that is clearly too far."""
    if not regular_axes(maximum.information, maximum.pinned)[0].size:
        return None
    if not _may_err(space.problem, space.params(maximum.point)):
        return None
    for particles in PARTICLES:
        report("checking with the particle filter")
        delta = measure(space, maximum, particles, key=0, crossed=False)  # one key, so that the fit is deterministic
        errors = delta.slope_error / delta.reach
        shift = float(np.sqrt(max(np.sum((delta.slope / delta.reach) ** 2 - errors**2), 0.0)))
        if not abs(shift - LARGEST_SHIFT) < 2 * errors.max():
            break
    return shift if shift > max(LARGEST_SHIFT, 2 * errors.max()) else None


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
        if shift := harmful_shift(space, maximum):
            warnings.append(
                f"The data are coarse and persistent, so the approximate likelihood may put the estimate {shift:.1f} "
                "standard errors off. Use method 'ml'."
            )
        return conclude(space, maximum, {"objective": maximum.value}, warnings)


@dataclass(frozen=True)
class LaplaceApproximation(ExpectationPropagation):
    """Maximise the Laplace approximation to the likelihood (Davis, Dunsmuir & Wang)."""

    name, kinds = "laplace", ("driven",)
