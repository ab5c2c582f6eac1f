"""The likelihood of an observation-driven family, which is exact, and its maximum."""

import numpy as np

from latentarma.likelihood.maximum import Maximum, find_maximum
from latentarma.likelihood.starts import rough_marginal
from latentarma.models.families import ObservationDriven
from latentarma.models.parameter_space import ParameterSpace
from latentarma.models.problem import Problem
from latentarma.models.recursion import Recursion
from latentarma.numerics.arrays import Floats
from latentarma.numerics.optimise import Objective

WORTH_TRYING = 8.0  # how far below the best start another may lie, in log-likelihood


def recursive_loglik(problem: Problem, params: Floats) -> float:
    return float(Recursion(problem, params).log_probabilities[problem.observed].sum())


def _starts(space: ParameterSpace, family: ObservationDriven) -> list[Floats]:
    problem = space.problem
    rough, points = rough_marginal(problem), []
    for multiplier, values in family.starts(problem.y - problem.filled.predictors(rough)[:, 0]):
        params = np.append(rough[: problem.marginal_count], values)
        params[problem.rows.spans[0]] *= multiplier
        points.append(space.point(params))
    # Fixed weights may leave room for no other start.
    points += [] if problem.free.all() else [space.point(rough)]
    valid = [point for point in points if not family.fault(space.params(point)[problem.marginal_count :])] or points
    heights = np.nan_to_num([recursive_loglik(problem, space.params(point)) for point in valid], nan=-np.inf)
    return [valid[k] for k in np.argsort(-heights) if heights[k] >= heights.max() - WORTH_TRYING]


def recursive_objective(problem: Problem) -> Objective:
    family = problem.family
    assert isinstance(family, ObservationDriven)

    def function(params: Floats) -> tuple[float, Floats]:
        if family.fault(params[problem.marginal_count :]):
            return -np.inf, np.zeros(len(params))
        recursion = Recursion(problem, params)
        return float(recursion.log_probabilities[problem.observed].sum()), recursion.gradient()

    return function


def recursive_maximum(space: ParameterSpace, start: Floats | None = None) -> Maximum:
    family = space.problem.family
    assert isinstance(family, ObservationDriven)
    objective = space.objective(recursive_objective(space.problem))
    return find_maximum(space, lambda _: objective, _starts(space, family) if start is None else [space.point(start)])
