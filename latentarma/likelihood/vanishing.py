"""What the data say of a variance, a share or a dispersion whose estimate is at or near zero.

Such an estimate is no evidence that the truth is near zero: few data often give it when the truth is far away. The
profile likelihood tells the two cases apart, by the largest value that it still allows.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import special

from latentarma.likelihood.maximum import Maximum, held_box, positive_inverse
from latentarma.likelihood.modes import WITHIN_INTERVAL
from latentarma.likelihood.proposals import smooth_loglik
from latentarma.likelihood.recursive import recursive_objective
from latentarma.models.families.discrete import DISPERSION, ZERO
from latentarma.models.parameter_space import ParameterSpace
from latentarma.models.parameters import Shares
from latentarma.models.problem import Problem
from latentarma.numerics.arrays import Floats
from latentarma.numerics.optimise import Objective, maximise

MATERIAL = 0.1  # of the variance, or of the responses for extra zeros
MOST = 0.99  # of the variance: a limit beyond this is as good as none
MOST_PROFILES = 6
LONGEST_MOVE = 1.5  # of a log or a logit
CLOSE = 0.15  # a last move this short is made without a further profile
ROUGH = 5e-3


class Allowed(NamedTuple):
    """The furthest `value` from the edge in the 95% profile interval, or None if all are in it."""

    value: float | None
    is_material: bool


def can_vanish(space: ParameterSpace, k: int) -> bool:
    """Whether coordinate k is of a parameter that a simpler model lacks."""
    problem = space.problem
    index = int(space.free[k])
    if index not in problem.blocks:
        return False
    block = problem.blocks[index][0]
    if index - problem.marginal_count in problem.dependence.variances and problem.components == 1:
        return len(problem.dependence.parts) > 1 or not problem.family.is_exact
    return isinstance(block, Shares) or block is ZERO or block is DISPERSION


def _half_the_variance(space: ParameterSpace, point: Floats, k: int) -> float:
    """The coordinate at which this parameter would give about as much variance as all else does."""
    if space.kinds[k] == "unit":
        return 0.0
    problem = space.problem
    params = space.params(point)
    index = int(space.free[k])
    rows = problem.rows.take(problem.observed)
    if index < problem.marginal_count:
        value = 1 / max(rows.trials.mean() - 1 if problem.family.needs_trials else rows.y.mean(), 1e-3)
    else:
        values = params[problem.marginal_count :]
        parts = problem.dependence.parts
        others = [part for part in parts if part.scale != index - problem.marginal_count]
        value = sum(part.process.state_space(values[part.span]).start[0, 0] * values[part.scale] for part in others)
        if not problem.family.is_exact:
            # The variance of what one response says of x.
            value += 1 / rows.y.mean() if problem.family.discrete else 0.5
    return point[k] + math.log(value / params[index])


def _loglik(problem: Problem) -> Objective:
    return smooth_loglik(problem, rough=True) if problem.family.has_latent else recursive_objective(problem)


def allowed(space: ParameterSpace, maximum: Maximum, k: int, upper: bool = False) -> Allowed | None:
    """Follow the profile of coordinate k away from its lower edge, or its `upper` one. None if that fails."""
    objective = space.objective(_loglik(space.problem))
    top = objective(maximum.point)[0]
    sign = -1.0 if upper else 1.0
    middle = _half_the_variance(space, maximum.point, k)
    held = np.arange(space.size) == k
    # The terms of a part with no variance may have drifted anywhere.
    point = np.where(maximum.pinned & np.isin(space.kinds, ("ar", "ma")), 0.0, maximum.point)
    inverse = positive_inverse(maximum.information, floor=2.0)
    material = float(special.logit(MATERIAL))
    distance = max(material, sign * (point[k] - middle) + LONGEST_MOVE)  # the logit of the share of the variance
    inside = -np.inf
    outside = np.inf
    for _ in range(MOST_PROFILES):
        point = np.where(held, middle + sign * distance, point)
        optimum = maximise(objective, point, held_box(space, point, held), inverse, ROUGH, iterations=25)
        point = optimum.point
        if not np.isfinite(fall := top - optimum.value):
            return None
        if fall > WITHIN_INTERVAL:
            outside = distance
        elif distance >= special.logit(MOST):
            return Allowed(None, True)
        else:
            inside = distance
        # The fall is nearly a power of the parameter, so Newton's method works on the logs of both.
        slope = -sign * objective(point)[1][k]
        move = math.log(WITHIN_INTERVAL / fall) * fall / slope if fall > 0 and slope > 0 else LONGEST_MOVE
        move = float(np.clip(move, -2 * LONGEST_MOVE, LONGEST_MOVE))
        if not inside <= distance + move <= outside:
            move = float(np.clip((inside + outside) / 2 - distance, -LONGEST_MOVE, LONGEST_MOVE))
        distance += move
        if abs(move) < CLOSE:
            break
    limit = space.params(np.where(held, middle + sign * distance, point))[space.free[k]]
    return Allowed(float(limit), distance > material)


def verdict(space: ParameterSpace, maximum: Maximum | None, k: int, upper: bool, advice: str) -> str:
    """The `advice` to simplify the model, if the data bear it out. That takes the `maximum` of the likelihood."""
    limit = None if maximum is None else allowed(space, maximum, k, upper)
    if limit is None:
        return (
            "few data often give that when the truth is well away from it, so this alone is no reason to simplify the "
            "model. A profile interval from method 'ml' shows what the data allow"
        )
    if limit.value is None:
        return "the data cannot tell, as they allow almost any value, so this is no reason to simplify the model"
    if limit.is_material:
        return (
            f"the data cannot tell it from values {'down' if upper else 'up'} to about {limit.value:.2g} (95% profile "
            "limit), so this is no reason to simplify the model"
        )
    return f"the data rule out values {'below' if upper else 'above'} about {limit.value:.2g}, and {advice}"
