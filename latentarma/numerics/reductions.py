"""Sums and extremes that the compiler may reorder, and so vectorise."""

from typing import Any

import numpy as np

from latentarma.numerics.arrays import Floats
from latentarma.numerics.jit import inline, reduction


@reduction
def add_up(values: Floats) -> float:
    total = 0.0
    for j in range(len(values)):
        total += values[j]
    return total


@reduction
def dot(first: Floats, second: Floats) -> float:
    total = 0.0
    for j in range(len(first)):
        total += first[j] * second[j]
    return total


@inline
def _in_order(bits: Any) -> Any:
    """Maps a double's bits to an integer that sorts as the double does, and back."""
    return bits ^ ((bits >> 63) & 0x7FFF_FFFF_FFFF_FFFF)


@inline
def extremes(values: Floats) -> tuple[float, float]:
    """A NaN comes out as one of the two. Integers are compared, as doubles vectorise only if NaN is ruled out."""
    least = most = _in_order(np.float64(values[0]).view(np.int64))
    for j in range(len(values)):
        key = _in_order(np.float64(values[j]).view(np.int64))
        least, most = min(least, key), max(most, key)
    return np.int64(_in_order(least)).view(np.float64), np.int64(_in_order(most)).view(np.float64)
