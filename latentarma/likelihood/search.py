"""The maximum of the smooth approximation, or of the exact Gaussian likelihood, from several starts."""

from functools import partial

import numpy as np

from latentarma.likelihood.gaussian import Concentrated, GaussianLikelihood, errors
from latentarma.likelihood.maximum import NEARLY_AS_HIGH, Maximum, curvature, find_maximum
from latentarma.likelihood.proposals import approximation
from latentarma.likelihood.starts import rough_marginal, starting_values
from latentarma.models.parameter_space import ParameterSpace
from latentarma.models.problem import Problem
from latentarma.models.processes import Proxy
from latentarma.numerics.arrays import Floats
from latentarma.numerics.optimise import Objective

CLEAR_LEAD = 25.0


def approximate_maximum(space: ParameterSpace, starts: list[Floats] | None = None) -> Maximum:
    def new_objective(rough: bool) -> Objective:
        return space.objective(approximation(space.problem, rough))

    return find_maximum(
        space, new_objective, [space.point(start) for start in starts or starting_values(space.problem)]
    )


def _gaussian_starts(problem: Problem, rough: Floats, profile: Concentrated) -> list[Floats]:
    dependence, marginal, d = problem.dependence, rough[: problem.marginal_count], problem.model.d
    proxy = Proxy(np.nan_to_num(np.diff(errors(problem, rough), d)), problem.position)
    if d:
        proxy = Proxy(np.append(np.zeros(d), proxy.series) * (problem.position >= d), problem.position)
    if problem.nobs == problem.n and not problem.fixed and (pair := dependence.process.start_and_simpler(proxy)):
        # A rival mode spends a pair of roots on nearly cancelling, so it is little higher than a smaller model.
        start, simpler = (np.concatenate([marginal, own, [1.0]]) for own in pair)
        if profile(start, True)[0] - profile(simpler, True)[0] >= CLEAR_LEAD:
            return [start]
    return [
        np.append(marginal, values) for values in dependence.starts(proxy, proxy.series @ proxy.series / problem.nobs)
    ]


def gaussian_maximum(space: ParameterSpace, determinant: bool = True, start: Floats | None = None) -> Maximum:
    """Search only over the parameters that have no closed form, which for a VAR is all of them."""
    problem, rough = space.problem, rough_marginal(space.problem)
    if problem.components > 1:
        objective, first = space.objective(GaussianLikelihood(problem)), posterior_starts(problem)[0]
        return find_maximum(space, lambda _: objective, [space.point(first if start is None else start)])
    profile = Concentrated(problem, rough, determinant)
    held = {name: rough[k] for k, name in enumerate(problem.names) if name not in problem.names[profile.searched]}
    inner = ParameterSpace(problem.changed(fixed=held | dict(problem.fixed)))
    starts = _gaussian_starts(problem, rough, profile) if start is None else [start]
    inner.rescale_variances(starts[0])
    maximum = find_maximum(
        inner, lambda rough: inner.objective(partial(profile, rough=rough)), [inner.point(each) for each in starts]
    )
    params = profile.complete(inner.params(maximum.point))
    space.rescale_variances(starts[0] if profile.is_sum else params)
    point, pinned = space.point(params), np.zeros(space.size, dtype=bool)
    pinned[np.isin(space.free, inner.free)] = maximum.pinned
    rivals = tuple(
        (value, space.point(profile.complete(inner.params(at))))
        for value, at in maximum.rivals
        if value > maximum.value - NEARLY_AS_HIGH
    )
    information = curvature(space.objective(GaussianLikelihood(problem)), point, pinned, 1e-4)
    return Maximum(point, maximum.value, maximum.converged, pinned, information, rivals)


def posterior_starts(problem: Problem) -> list[Floats]:
    """Every start, for any family. A posterior needs its lesser modes too."""
    space = ParameterSpace(problem)
    if problem.family.is_exact:
        rough = rough_marginal(problem)
        series = np.nan_to_num(errors(problem, rough))
        found = problem.dependence.starts(Proxy(series, problem.position), series @ series / problem.nobs)
        starts = [np.append(rough[: problem.marginal_count], values) for values in found]
    else:
        starts = starting_values(problem)
    return [space.params(space.point(start)) for start in starts]
