"""Deterministic fits: expectation propagation, the Laplace approximation, and the exact Gaussian likelihood."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from latentarma.likelihood.climb import NEARLY_AS_HIGH, Peak, climb, curvature
from latentarma.likelihood.doubts import conclude
from latentarma.likelihood.gaussian import Concentrated, GaussianLikelihood, errors
from latentarma.likelihood.guide import approximation
from latentarma.likelihood.starts import arma_starts, hannan_rissanen, rough_marginal, starting_values
from latentarma.models.estimate import Estimate, Estimator
from latentarma.models.problem import Problem
from latentarma.models.space import Space
from latentarma.numerics.arrays import Floats
from latentarma.numerics.optimise import Objective

CLEAR_LEAD = 25.0


def approximate_peak(space: Space, starts: list[Floats] | None = None) -> Peak:
    def new_objective(rough: bool) -> Objective:
        return space.objective(approximation(space.problem, rough))

    return climb(space, new_objective, [space.point(start) for start in starts or starting_values(space.problem)])


def gaussian_peak(space: Space, determinant: bool = True, start: Floats | None = None) -> Peak:
    """Search over the ARMA terms alone, since the rest have closed forms."""
    problem, split, rough = space.problem, space.problem.marginal_count, rough_marginal(space.problem)
    held = {name: rough[k] for k, name in enumerate(problem.names) if k < split or name == "sigma2"}
    inner, profile = (
        Space(problem.changed(fixed=held | dict(problem.fixed))),
        Concentrated(problem, rough, determinant),
    )
    proxy = np.nan_to_num(np.diff(errors(problem, rough), problem.model.d))
    p, q = problem.model.p, problem.model.q

    def with_orders(over: int, under: int) -> Floats:
        ar, ma = hannan_rissanen(proxy, over, under)
        return np.concatenate([rough[:split], ar, np.zeros(p - over), ma, np.zeros(q - under), [1.0]])

    starts = [with_orders(p, q)]
    # A rival mode spends a pair of roots on nearly cancelling, so it is little higher than a smaller model.
    smaller = with_orders(max(p - 1, 0), max(q - 1, 0))
    if (
        problem.nobs < problem.n
        or problem.fixed
        or profile(starts[0], True)[0] - profile(smaller, True)[0] < CLEAR_LEAD
    ):
        starts = [np.concatenate([rough[:split], arma, [1.0]]) for arma in arma_starts(proxy, p, q)]
    peak = climb(
        inner,
        lambda rough: inner.objective(partial(profile, rough=rough)),
        [inner.point(each) for each in (starts if start is None else [start])],
    )
    params = profile.complete(inner.params(peak.point))
    space.rescale_variance(params[-1])
    point, pinned, places = (space.point(params), np.zeros(space.size, dtype=bool), np.isin(space.free, inner.free))
    pinned[places] = peak.pinned
    rivals = tuple(
        (value, space.point(profile.complete(inner.params(at))))
        for value, at in peak.rivals
        if value > peak.value - NEARLY_AS_HIGH
    )
    information = curvature(space.objective(GaussianLikelihood(problem)), point, pinned, 1e-4)
    return Peak(point, peak.value, peak.converged, pinned, information, rivals)


@dataclass(frozen=True)
class ExpectationPropagation(Estimator):
    """Maximise the EP likelihood: deterministic, and exact in practice for all but persistent binary series."""

    name, kinds = "ep", ("digitised",)

    def estimate(self, problem: Problem, rng: np.random.Generator) -> Estimate:
        space = Space(problem)
        peak = approximate_peak(space)
        function = approximation(problem)
        function(space.params(peak.point))
        warnings = [] if function.settled else [f"At the estimate, {function.name} did not settle."]
        return conclude(space, peak, {"objective": peak.value}, warnings)


@dataclass(frozen=True)
class LaplaceApproximation(ExpectationPropagation):
    """Maximise the Laplace approximation to the likelihood (Davis, Dunsmuir & Wang)."""

    name, kinds = "laplace", ("driven",)
