"""The sets of rows that a regression can move alone: a pulse, the periods after a step, a level of a factor.

They are found from the hat matrix, and not from the columns, so every coding of one model has the same sets.
"""

import numpy as np

from latentarma.numerics.arrays import Floats, Ints

EXACT = 1e-7  # the share of an indicator that rounding may leave outside the span
SPARE_TRIES = 30  # rows to start from, beyond two for each column


def _set_around(basis: Floats, row: int) -> Ints | None:
    """The fewest of the rows that move most with this one, whose indicator lies in the span."""
    nearest = np.argsort(-(basis @ basis[row]), kind="stable")[: len(basis) // 2]
    # An indicator lies in the span if its projection is as long as itself.
    projected = np.sum(np.cumsum(basis[nearest], axis=0) ** 2, axis=1)
    inside = np.flatnonzero(projected > (1 - EXACT) * np.arange(1, len(nearest) + 1))
    return np.sort(nearest[: inside[0] + 1]) if len(inside) else None


def indicator_sets(basis: Floats) -> list[Ints]:
    """Those of at most half the rows, for a basis with orthonormal columns.

    A row in a set of k has a leverage of at least 1 / k, so the search begins with the highest, and meets the rarest
    sets first.
    """
    leverage = np.sum(basis**2, axis=1)
    order = np.argsort(-np.round(leverage, 8), kind="stable")  # rounding must not decide a tie
    waiting = leverage > 1.5 / len(basis)
    sets: dict[bytes, Ints] = {}
    for _ in range(SPARE_TRIES + 2 * basis.shape[1]):
        if not waiting.any():
            break
        row = int(order[np.argmax(waiting[order])])
        distances = leverage + leverage[row] - 2 * basis @ basis[row]
        waiting[distances < EXACT * leverage[row]] = False
        if (members := _set_around(basis, row)) is not None:
            sets[members.tobytes()] = members
            waiting[members] = False
    return list(sets.values())
