"""A quadratic surface through function values at a few points about a centre."""

from collections.abc import Callable, Sequence
from itertools import combinations

import numpy as np

from latentarma.numerics.arrays import Floats
from latentarma.numerics.threads import parallel_map


def star(function: Callable[[Floats], Floats], size: int, work: float) -> tuple[Floats, Floats, Floats]:
    """Values at the origin, and one unit up and one unit down each axis. The axis comes first."""
    values = np.array(parallel_map(function, [np.zeros(size), *np.eye(size), *-np.eye(size)], work))
    return values[0], values[1 : size + 1], values[size + 1 :]


def second_differences(
    function: Callable[[Floats], Floats], around: tuple[Floats, Floats, Floats], crossed: Sequence[int], work: float
) -> Floats:
    """The Hessian (size x size x ...). Mixed terms are found only among the `crossed` axes."""
    centre, up, down = around
    size, pairs = len(up), list(combinations(crossed, 2))
    bends, axes = up + down - 2 * centre, np.eye(len(up))
    hessian = np.zeros((size, size, *centre.shape))
    hessian[np.arange(size), np.arange(size)] = bends
    corners = parallel_map(function, [sign * (axes[i] + axes[j]) for i, j in pairs for sign in (1, -1)], work)
    for (i, j), plus, minus in zip(pairs, corners[::2], corners[1::2]):
        hessian[i, j] = hessian[j, i] = (plus + minus - 2 * centre - bends[i] - bends[j]) / 2
    return hessian
