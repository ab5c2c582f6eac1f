"""The maximum of the smooth approximation, or of the exact Gaussian likelihood, from several starts."""

from functools import partial

import numpy as np

from latentarma.likelihood.gaussian import Concentrated, GaussianLikelihood, errors
from latentarma.likelihood.maximum import NEARLY_AS_HIGH, Maximum, curvature, find_maximum
from latentarma.likelihood.proposals import approximation
from latentarma.likelihood.starts import arma_starts, hannan_rissanen, rough_marginal, starting_values
from latentarma.models.parameter_space import ParameterSpace
from latentarma.numerics.arrays import Floats
from latentarma.numerics.optimise import Objective

CLEAR_LEAD = 25.0


def approximate_maximum(space: ParameterSpace, starts: list[Floats] | None = None) -> Maximum:
    def new_objective(rough: bool) -> Objective:
        return space.objective(approximation(space.problem, rough))

    return find_maximum(
        space, new_objective, [space.point(start) for start in starts or starting_values(space.problem)]
    )


def gaussian_maximum(space: ParameterSpace, determinant: bool = True, start: Floats | None = None) -> Maximum:
    """Search over the ARMA terms alone, since the rest have closed forms."""
    problem, split, rough = space.problem, space.problem.marginal_count, rough_marginal(space.problem)
    held = {name: rough[k] for k, name in enumerate(problem.names) if k < split or name == "sigma2"}
    inner, profile = (
        ParameterSpace(problem.changed(fixed=held | dict(problem.fixed))),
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
    maximum = find_maximum(
        inner,
        lambda rough: inner.objective(partial(profile, rough=rough)),
        [inner.point(each) for each in (starts if start is None else [start])],
    )
    params = profile.complete(inner.params(maximum.point))
    space.rescale_variance(params[-1])
    point, pinned, places = (space.point(params), np.zeros(space.size, dtype=bool), np.isin(space.free, inner.free))
    pinned[places] = maximum.pinned
    rivals = tuple(
        (value, space.point(profile.complete(inner.params(at))))
        for value, at in maximum.rivals
        if value > maximum.value - NEARLY_AS_HIGH
    )
    information = curvature(space.objective(GaussianLikelihood(problem)), point, pinned, 1e-4)
    return Maximum(point, maximum.value, maximum.converged, pinned, information, rivals)
