"""Gauss rules for sums: a few nodes stand for a block of consecutive integers, if the terms are smooth.

They are the rules of the discrete uniform law, whose orthogonal polynomials are Gram's (Golub & Welsch 1969).
"""

import numpy as np

from latentarma.numerics.arrays import Floats

NODES = 8
LEVELS = 40


def _rules() -> Floats:
    """For blocks of 2^level integers: level x (distance from the first integer, weight) x node."""
    rules = np.zeros((LEVELS, 2, NODES))
    for level in range(LEVELS):
        size = 2.0**level
        k = np.arange(1.0, min(size, NODES))
        nodes, vectors = np.linalg.eigh(np.diag(k * np.sqrt((size**2 - k**2) / (16 * k**2 - 4)), -1))
        exact = size <= NODES
        rules[level, 0, : len(nodes)] = np.arange(size) if exact else nodes + (size - 1) / 2
        rules[level, 1, : len(nodes)] = 1.0 if exact else size * vectors[0] ** 2
    return rules


RULES = _rules()
