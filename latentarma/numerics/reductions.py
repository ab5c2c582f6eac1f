"""Sums and extremes that the compiler may reorder, and so vectorise."""

from latentarma.numerics.arrays import Floats
from latentarma.numerics.jit import reduction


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


@reduction
def extremes(values: Floats) -> tuple[float, float]:
    least = most = values[0]
    for j in range(len(values)):
        least, most = min(least, values[j]), max(most, values[j])
    return least, most
