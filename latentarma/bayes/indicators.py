"""The sets of rows that a regression can move alone: a pulse, the periods after a step, a level of a factor.

They are found from the hat matrix, and not from the columns, so every coding of one model has the same sets.
"""

from collections.abc import Iterable

import numpy as np

from latentarma.numerics.arrays import Floats, Ints

EXACT = 1e-7  # the share of an indicator that rounding may leave outside the span
RARE = 10  # a term that is no indicator makes a set if it is confined to one row in this many
SPARE_TRIES = 30  # rows to start from, beyond two for each column


def _indicated(basis: Floats, nearest: Ints) -> Ints | None:
    """The fewest of these rows, in their order, whose indicator lies in the span."""
    # It does if its projection is as long as itself.
    projected = np.sum(np.cumsum(basis[nearest], axis=0) ** 2, axis=1)
    inside = np.flatnonzero(projected > (1 - EXACT) * np.arange(1, len(nearest) + 1))
    return np.sort(nearest[: inside[0] + 1]) if len(inside) else None


def _confined(basis: Floats, nearest: Ints) -> Ints | None:
    """Those of these rows that hold a term which is zero in all the others, such as a short ramp."""
    terms, lengths, _ = np.linalg.svd(basis[nearest], full_matrices=False)
    is_held = np.sum(terms[:, lengths > 1 - EXACT] ** 2, axis=1) > EXACT
    return np.sort(nearest[is_held]) if is_held.any() else None


def _is_within(members: Ints, sets: Iterable[Ints]) -> bool:
    return any(np.isin(members, each).all() and len(each) <= 2 * len(members) for each in sets)


def indicator_sets(basis: Floats) -> list[Ints]:
    """Those of at most half the rows, for a basis with orthonormal columns.

    A row in a set of k has a leverage of at least 1 / k, so the search begins with the highest, and meets the rarest
    sets first.
    """
    leverage = np.sum(basis**2, axis=1)
    order = np.argsort(-np.round(leverage, 8), kind="stable")  # rounding must not decide a tie
    waiting = leverage > 1.5 / len(basis)
    sets: dict[bytes, Ints] = {}
    confined: dict[bytes, Ints] = {}
    for _ in range(SPARE_TRIES + 2 * basis.shape[1]):
        if not waiting.any():
            break
        row = int(order[np.argmax(waiting[order])])
        distances = leverage + leverage[row] - 2 * basis @ basis[row]
        waiting[distances < EXACT * leverage[row]] = False
        nearest = np.argsort(-np.round(basis @ basis[row], 10), kind="stable")  # the rows that move most with it
        members = _indicated(basis, nearest[: len(basis) // 2])
        if members is not None:
            sets[members.tobytes()] = members
            waiting[members] = False
        elif len(basis) >= RARE and (members := _confined(basis, nearest[: len(basis) // RARE])) is not None:
            confined[members.tobytes()] = members
    # The slopes that fill most of an indicator's rows are seen to with it.
    return [*sets.values(), *(each for each in confined.values() if not _is_within(each, sets.values()))]
