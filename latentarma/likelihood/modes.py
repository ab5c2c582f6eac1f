"""What to say when the likelihood has a second mode."""

import numpy as np

from latentarma.likelihood.maximum import NEARLY_AS_HIGH, Maximum
from latentarma.models.parameter_space import ParameterSpace
from latentarma.models.problem import Problem
from latentarma.numerics.arrays import Floats

WITHIN_INTERVAL = 1.92  # a mode this close in height belongs in a 95% likelihood interval
HIGHER = 0.3  # a point this much above a maximum is not the same one
DISTINCT = 2.0  # how much higher a mode must be than the quadratic about the maximum would make it


def mirror_image(problem: Problem, params: Floats) -> Floats | None:
    """If every observed pair is an even number of periods apart, reversing every other sign changes nothing."""
    seen = np.flatnonzero(problem.observed)
    if problem.model.d or (np.diff(seen) % 2)[np.diff(problem.timeline.series[seen]) == 0].any():
        return None
    mirrored = params.copy()
    for process, _, own, _ in problem.dependence.parts:
        if (values := process.mirrored(params[problem.marginal_count :][own])) is None:
            return None
        mirrored[problem.marginal_count :][own] = values
    return None if (mirrored != params)[~problem.free].any() else mirrored


def _bluntness(space: ParameterSpace, point: Floats) -> float:
    """The sum of log(1 - r^2) over partial autocorrelations. Chance maxima lie near a unit root, where it is low."""
    return float(-2 * np.log(np.cosh(point[np.isin(space.kinds, ("ar", "ma"))])).sum())


def _place(space: ParameterSpace, point: Floats) -> str:
    shown = list(zip(space.problem.names, space.params(point)))[space.problem.marginal_count :]
    return ", ".join(f"{name} = {estimate:.2f}" for name, estimate in shown)


def higher_mode_warnings(space: ParameterSpace, maximum: Maximum) -> list[str]:
    value, point = max(maximum.rivals, key=lambda rival: rival[0], default=(-np.inf, maximum.point))
    if not value > maximum.value + HIGHER:
        return []
    return [
        f"This is a local maximum: the log-likelihood is about {value - maximum.value:.1f} higher at "
        f"{_place(space, point)}. Use start='ep', or method 'ml'."
    ]


def other_mode(space: ParameterSpace, maximum: Maximum) -> tuple[str, bool] | None:
    """A sentence on the highest other mode, if it is nearly as high, and whether it casts doubt on the estimate."""
    rivals = list(maximum.rivals)
    if (mirrored := mirror_image(space.problem, space.params(maximum.point))) is not None:
        rivals.append((maximum.value, space.point(mirrored)))
    for value, point in sorted(rivals, key=lambda rival: -rival[0]):
        away, gap = point - maximum.point, max(maximum.value - value, 0.0)
        if value > maximum.value + HIGHER:
            return None
        if gap < NEARLY_AS_HIGH and away @ maximum.information @ away / 2 - gap > DISTINCT:
            penalised = gap + _bluntness(space, maximum.point) - _bluntness(space, point)
            text = f"The likelihood has another mode nearly as high ({gap:.1f} lower), at {_place(space, point)}."
            return text, min(gap, penalised) < WITHIN_INTERVAL
    return None
