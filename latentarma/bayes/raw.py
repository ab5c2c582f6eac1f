"""The *raw* dependence values that samplers move: partial autocorrelations in place of each polynomial's terms."""

import numpy as np

from latentarma.models.dependence import Dependence
from latentarma.models.parameters import Polynomial
from latentarma.models.polynomials import from_partial, to_partial
from latentarma.numerics.arrays import Floats
from latentarma.numerics.jit import kernel


def from_raw(dependence: Dependence, raw: Floats) -> tuple[Floats, Floats]:
    """The dependence parameters, and their Jacobian."""
    values, slopes = raw.copy(), np.eye(len(raw))
    for block, span in dependence.blocks:
        if isinstance(block, Polynomial) and block.order > 1:
            terms, slopes[span, span] = from_partial(block.sign * raw[span])
            values[span] = block.sign * terms
    return values, slopes


def to_raw(block: Polynomial, values: Floats) -> Floats:
    return block.sign * to_partial(block.sign * values)


@kernel
def arma_from_raw(raw: Floats, p: int, q: int) -> tuple[Floats, Floats]:
    """`from_raw` for a plain ARMA, where compiled code needs it: (ar, ma), and their derivatives (raw x term)."""
    values, slopes = np.zeros(p + q), np.zeros((p + q, p + q))
    for first, size, sign in ((0, p, 1.0), (p, q, -1.0)):
        partial = np.zeros(size)
        for i in range(size):
            partial[i] = sign * raw[first + i]
        terms, by_partial = from_partial(partial)
        for i in range(size):
            values[first + i] = sign * terms[i]
            for j in range(size):
                slopes[first + j, first + i] = by_partial[i, j]
    return values, slopes
