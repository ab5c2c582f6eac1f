"""Sums of a smooth monotone function over long ranges of whole numbers, by Simpson's rule, adaptively."""

from collections.abc import Callable

import numpy as np

from latentarma.numerics.arrays import Floats, Ints

TOLERANCE = 1e-7  # of each block, as a share of the sum
STEEP = 0.25  # a block in which the function moves further than this may hide a step


def _parabola_sums(points: Floats, values: Floats) -> Floats:
    """Of the parabola through three points (3 x block), from the first and below the last. Exact for two or fewer."""
    width = points[2] - points[0]
    inner = points[1] - points[0]
    slope = (values[2] - values[0]) / np.maximum(width, 1)
    bend = (values[1] - values[0] - slope * inner) / np.maximum(inner * (width - inner), 1)
    return width * (values[0] + slope * (width - 1) / 2 + bend * (width**2 - 1) / 6)


def monotone_sums(function: Callable[[Ints, Floats], Floats], first: Floats, stop: Floats) -> Floats:
    """For each k, the sum of function(k, j) over first[k] <= j < stop[k]. Its values lie between 0 and 1."""
    owner = np.arange(len(first))
    points = np.array([first, np.floor((first + stop) / 2), stop], dtype=float)
    values = function(np.tile(owner, 3), points.ravel()).reshape(3, -1)
    sums = _parabola_sums(points, values)
    totals = sums.copy()
    going = stop - first > 2
    while going.any():
        owner = np.tile(owner[going], 2)
        parents = sums[going]
        points = np.hstack([points[[0, 0, 1]][:, going], points[[1, 1, 2]][:, going]])
        values = np.hstack([values[[0, 0, 1]][:, going], values[[1, 1, 2]][:, going]])
        points[1] = np.floor((points[0] + points[2]) / 2)
        new = points[1] > points[0]
        values[1, new] = function(owner[new], points[1, new])
        sums = _parabola_sums(points, values)
        change = sums.reshape(2, -1).sum(axis=0) - parents
        totals += np.bincount(owner[: len(change)], change, len(totals))
        rough = np.tile(np.abs(change), 2) > TOLERANCE * np.abs(totals[owner])
        going = (points[2] - points[0] > 2) & (rough | (np.abs(values[2] - values[0]) > STEEP))
    return totals
