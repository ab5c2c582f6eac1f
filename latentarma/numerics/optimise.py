"""BFGS ascent in a box.

SciPy's bounded optimisers cannot start from a known curvature, and stop at the first infinite value,
which here only means that a step went too far. Both matter for fits that take milliseconds.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from latentarma.numerics.arrays import Floats
from latentarma.numerics.progress import still_working

Objective = Callable[[Floats], tuple[float, Floats]]
LONGEST_STEP = 1.0
ROUNDING = 1e-12  # a step may fall this far short of the edge that it aims at


@dataclass(frozen=True)
class Optimum:
    point: Floats
    value: float
    converged: bool
    inverse_curvature: Floats


def maximise(
    objective: Objective,
    start: Floats,
    box: tuple[Floats, Floats],
    inverse_curvature: Floats,
    tolerance: float = 1e-7,
    iterations: int = 400,
    abandon: Callable[[Floats, float], bool] | None = None,
) -> Optimum:
    """Ascend until the predicted and the last gain are both below `tolerance`."""
    low, high = box
    point = np.minimum(np.maximum(start, low), high)
    value, gradient = objective(point)
    inverse = inverse_curvature.copy()
    if not (np.isfinite(value) and np.isfinite(gradient).all()):
        return Optimum(point, -np.inf, False, inverse)
    last_gain, fresh = 0.0, True
    for _ in range(iterations):
        pinned = ((point <= low + ROUNDING) & (gradient < 0)) | ((point >= high - ROUNDING) & (gradient > 0))
        direction = _direction(inverse, gradient, pinned)
        slope = float(direction @ gradient)
        if slope < tolerance * (0.01 if fresh else 1) and last_gain < 100 * tolerance:
            return Optimum(point, value, True, inverse)
        found = _line_search(objective, point, value, gradient, direction, box)
        if found is None:
            if fresh or slope < 1e3 * tolerance:
                return Optimum(point, value, slope < max(1e-3, 1e3 * tolerance), inverse)
            inverse, fresh = inverse_curvature.copy(), True
            continue
        step, change = found[0] - point, np.where(pinned, 0.0, gradient - found[2])
        last_gain = found[1] - value
        point, value, gradient = found
        if abandon and abandon(point, value):
            break
        bend = float(step @ change)
        if bend > 1e-10 * abs(slope):
            moved = inverse @ change
            cross = np.multiply.outer(step, (0.5 + 0.5 * (change @ moved) / bend) * step - moved) / bend
            inverse += cross + cross.T
            fresh = False
    return Optimum(point, value, False, inverse)


def _direction(inverse: Floats, gradient: Floats, pinned: Floats) -> Floats:
    direction = inverse @ gradient
    if pinned.any():
        held = inverse[np.ix_(pinned, pinned)]
        direction -= inverse[:, pinned] @ np.linalg.lstsq(held, direction[pinned], rcond=None)[0]
        direction[pinned] = 0.0
    return direction


def _line_search(
    objective: Objective, point: Floats, value: float, gradient: Floats, direction: Floats, box: tuple[Floats, Floats]
) -> tuple[Floats, float, Floats] | None:
    """Shorten the step until it gains; lengthen it while the slope stays as steep."""
    reach = float(np.abs(direction).max(initial=0.0))
    if not 0 < reach < np.inf:
        return None
    longest = LONGEST_STEP / reach
    length, best, shortened = min(1.0, longest), None, False
    for _ in range(20):
        trial = np.minimum(np.maximum(point + length * direction, box[0]), box[1])
        step = trial - point
        expected = float(gradient @ step)
        still_working()
        new_value, new_gradient = objective(trial)
        gain = new_value - value
        finite = np.isfinite(gain) and np.isfinite(new_gradient).all()
        if finite and gain > max(1e-4 * expected, 0.0) and (best is None or new_value > best[1]):
            best = (trial, new_value, new_gradient)
            if shortened or length >= longest or new_gradient @ step < 0.9 * expected:
                return best
            length = min(4 * length, longest)
        elif best is not None or 0 <= expected < 1e-11:
            return best
        else:
            parabola = 0.5 * expected / (expected - gain) if finite and expected > max(gain, 0.0) else 0.25
            length, shortened = length * min(max(parabola, 0.1), 0.5), True
    return best


def jacobian(function: Callable[[Floats], Floats], point: Floats, step: float = 1e-5) -> Floats:
    """Central differences; the last axis is the coordinate."""
    if not len(point):
        return np.empty((*np.shape(function(point)), 0))
    columns = []
    for move in step * np.eye(len(point)):
        still_working()
        columns.append(function(point + move) - function(point - move))
    return np.stack(columns, axis=-1) / (2 * step)
