"""Find the highest maximum of a smooth objective, and tell an edge from a true maximum."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from latentarma.errors import InputError
from latentarma.models.parameter_space import ParameterSpace
from latentarma.numerics.arrays import Flags, Floats
from latentarma.numerics.optimise import Objective, Optimum, maximise
from latentarma.numerics.threads import parallel_map

FLAT = 2.0  # curvature below which a coordinate may be drifting to an edge
NEARLY_AS_HIGH = 3.0  # log-likelihood units
ROUGH = 3e-4
EDGE_TOLERANCE = 2e-5


@dataclass(frozen=True, eq=False)
class Maximum:
    """In the coordinates of a `ParameterSpace`. `information` is minus the Hessian; `pinned` marks an edge."""

    point: Floats
    value: float
    converged: bool
    pinned: Flags
    information: Floats
    rivals: tuple[tuple[float, Floats], ...] = ()  # the values and places of other maxima


def first_guess(space: ParameterSpace) -> Floats:
    """An inverse curvature of about the right size."""
    return np.eye(space.size) * 2.0 / space.problem.nobs


def curvature(
    objective: Objective, point: Floats, pinned: Flags, step: float = 1e-3, slope: Floats | None = None
) -> Floats:
    """Minus the Hessian, by central differences of the gradient, or short forward ones from its value `slope`."""
    out = np.zeros((len(point), len(point)))
    for k in np.flatnonzero(~pinned):
        for size in (step, step / 100) if slope is None else (step / 100, -step / 100):
            move = size * (np.arange(len(point)) == k)
            (below, down), (above, up) = (
                objective(point - move) if slope is None else (0.0, slope),
                objective(point + move),
            )
            if np.isfinite(below + above):
                out[k] = (down - up) / (2 * size if slope is None else size)
                break
    out[:, pinned] = 0.0
    return (out + out.T) / 2


def held_box(space: ParameterSpace, point: Floats, pinned: Flags) -> tuple[Floats, Floats]:
    return np.where(pinned, point, space.box[0]), np.where(pinned, point, space.box[1])


def positive_inverse(information: Floats, floor: float = 0.5) -> Floats:
    values, vectors = np.linalg.eigh(information)
    return (vectors / np.maximum(np.abs(values), floor)) @ vectors.T


def find_maximum(
    space: ParameterSpace,
    new_objective: Callable[[bool], Objective],
    starts: Sequence[Floats],
    known: Floats | None = None,
) -> Maximum:
    """Search from each start. `new_objective(rough)` gives a function of the coordinates for one thread.

    `known` is an information matrix to start from, for an objective that is costly but exactly smooth.
    """
    guess = first_guess(space) if known is None else positive_inverse(known)
    found = [Optimum(starts[0], 0.0, False, guess)]
    if len(starts) > 1:
        found = sorted(_explore(space, new_objective, starts, guess), key=lambda optimum: -optimum.value)
    objective = new_objective(False)
    best = maximise(
        objective,
        found[0].point,
        space.box,
        positive_inverse(np.linalg.pinv(found[0].inverse_curvature)),
        1e-7 if known is None else 5e-6,
    )
    if not np.isfinite(best.value):
        raise InputError("The likelihood is zero at the starting values. Check the offset and any fixed parameters.")
    maximum = _settle(space, objective, best, one_sided=known is not None)
    rivals = [each for each in found[1:] if each.converged]
    for _ in range(space.size):
        if not (higher := _off_the_saddle(space, objective, maximum)):
            break
        maximum = _settle(space, objective, higher[0], one_sided=known is not None)
        rivals += higher[1:]
    return replace(maximum, rivals=tuple((each.value, each.point) for each in rivals))


def _off_the_saddle(space: ParameterSpace, objective: Objective, maximum: Maximum) -> list[Optimum]:
    """Higher optima to either side, best first, if the maximum is flat or curves upwards in some direction.

    With every other value missing, say, the likelihood is symmetric in ar1, and its slope at zero is zero.
    """
    free = np.flatnonzero(~maximum.pinned)
    values, vectors = np.linalg.eigh(maximum.information[np.ix_(free, free)])
    for vector in vectors.T[values < FLAT / 4]:
        direction, found = np.zeros(space.size), []
        direction[free] = vector * np.sign(vector[np.argmax(np.abs(vector))])
        for sign in (1, -1):
            trials = [np.clip(maximum.point + sign * length * direction, *space.box) for length in (0.1, 0.4, 1.0)]
            heights = np.nan_to_num([objective(trial)[0] for trial in trials], nan=-np.inf)
            if heights.max() > maximum.value + 1e-3:
                found.append(maximise(objective, trials[np.argmax(heights)], space.box, first_guess(space)))
        if found:
            # Of two mirror images, the positive one comes first.
            return found[::-1] if found[-1].value > found[0].value + 1e-2 else found
    return []


def _explore(
    space: ParameterSpace, new_objective: Callable[[bool], Objective], starts: Sequence[Floats], guess: Floats
) -> list[Optimum]:
    """Rough searches. Later ones take the first one's marginal fit, and stop if they come close to it."""
    first = maximise(new_objective(True), starts[0], space.box, guess, tolerance=ROUGH, iterations=150)
    marginal, metric = space.free < space.problem.marginal_count, np.linalg.pinv(first.inverse_curvature)
    guess = np.where(marginal[:, None] & marginal, first.inverse_curvature, guess * np.eye(space.size))
    # A marginal parameter that drifted towards an edge could not come back.
    borrowed = marginal & (np.isinf(space.box[0]) | (np.abs(first.point) < 5))

    def joins_first(point: Floats, value: float) -> bool:
        away = point - first.point
        return value < first.value and np.abs(away).max() < 0.3 and away @ metric @ away < 4

    def explore(start: Floats) -> Optimum:
        start = np.where(borrowed, first.point, start)
        return maximise(new_objective(True), start, space.box, guess, ROUGH, iterations=150, abandon=joins_first)

    return [first, *parallel_map(explore, starts[1:], 50 * space.problem.n)]


def _settle(space: ParameterSpace, objective: Objective, optimum: Optimum, one_sided: bool) -> Maximum:
    """Pin coordinates whose edge is as high as the optimum, and finish with the true curvature."""
    pinned = np.zeros(space.size, dtype=bool)
    for _ in range(space.size + 3):
        slope = objective(optimum.point)[1]
        information = curvature(objective, optimum.point, pinned, slope=slope if one_sided else None)
        start = _on_edge(space, objective, optimum, information, pinned)
        if start is None:
            gradient, inverse = slope * ~pinned, positive_inverse(information, 0.01)
            if gradient @ inverse @ gradient < 1e-5:
                return Maximum(optimum.point, optimum.value, True, pinned, information)
            start = optimum.point
        before = optimum.value
        optimum = maximise(objective, start, held_box(space, start, pinned), positive_inverse(information, 0.05))
        if optimum.value - before < 1e-7 and np.allclose(optimum.point, start) and not pinned.any():
            break
    information = curvature(objective, optimum.point, pinned)
    gradient = objective(optimum.point)[1] * ~pinned
    return Maximum(
        optimum.point, optimum.value, gradient @ positive_inverse(information) @ gradient < 1e-2, pinned, information
    )


def _on_edge(
    space: ParameterSpace, objective: Objective, optimum: Optimum, information: Floats, pinned: Flags
) -> Floats | None:
    """The point with one more coordinate on its edge, marked in `pinned`, or None."""
    point, (low, high) = optimum.point, space.box
    # Variances and shares come first: once one is zero, its part's other terms mean nothing.
    for k, kind in sorted(enumerate(space.kinds), key=lambda pair: pair[1] not in ("positive", "unit")):
        edge = high[k] if point[k] > (5 if kind == "positive" else 0) else low[k]
        suspect = information[k, k] < FLAT or abs(edge - point[k]) < 1e-3 or (kind == "ma" and abs(point[k]) > 0.8)
        if np.isfinite(edge) and suspect and not pinned[k] and (kind not in ("ar", "ma") or abs(point[k]) > 0.8):
            trial = np.where(np.arange(space.size) == k, edge, point)
            if objective(trial)[0] > optimum.value - EDGE_TOLERANCE:
                pinned[k] = True
                return trial
    return None
