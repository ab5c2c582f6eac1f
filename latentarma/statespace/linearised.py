"""A state-space form with its derivatives, and the algebra that keeps both: scaling, adding, autocovariances.

They are held as one *table*. Row 0 is phi, noise and start, flattened; row 1 + k is its derivative in parameter k.
So the gradient of any function of the matrices is table[1:] @ its flattened gradient.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from latentarma.errors import InputError, UnsupportedError
from latentarma.numerics.arrays import Floats
from latentarma.numerics.jit import kernel, loop
from latentarma.numerics.optimise import jacobian
from latentarma.numerics.reductions import dot
from latentarma.statespace.form import StateSpace, advance_mean


class Linearised(NamedTuple):
    table: Floats
    states: int
    phases: int = 1

    @classmethod
    def by_differences(cls, form_at: Callable[[Floats], StateSpace], values: Floats) -> "Linearised":
        def flat(at: Floats) -> Floats:
            return np.concatenate([np.ravel(matrix) for matrix in form_at(at)], dtype=float)

        phases, states = form_at(values).phi.shape
        table = np.vstack([flat(values), jacobian(flat, values, 1e-7).T])
        if table.shape[1] != (phases * (states + 1) + states) * states:
            raise InputError("The matrices of a StateSpace must be phases x r, phases x r x r, and r x r.")
        return cls(np.ascontiguousarray(table), states, phases)

    @property
    def form(self) -> StateSpace:
        return self.matrices(self.table[0])

    def matrices(self, row: Floats) -> StateSpace:
        """Views of a flattened row."""
        return unflatten.py_func(row, self.states, self.phases)  # type: ignore[attr-defined]

    def new_gradient(self) -> tuple[Floats, StateSpace]:
        """Zeros for a kernel to add a gradient to: flat, and the same memory as matrices."""
        flat = np.zeros(self.table.shape[1])
        return flat, self.matrices(flat)

    def scaled(self, multiplier: float) -> "Linearised":
        """With its covariances multiplied. The multiplier becomes a further parameter."""
        return Linearised(rescale(self.table, self.states, self.phases, multiplier, False), self.states, self.phases)

    def standardised(self) -> "Linearised":
        """With x of unit variance."""
        return Linearised(rescale(self.table, self.states, self.phases, 1.0, True), self.states, self.phases)

    def plus(self, other: "Linearised") -> "Linearised":
        """The sum of two independent processes of one phase. The other's parameters follow this one's."""
        _require_one_phase(self, other)
        r = self.states + other.states
        table = np.zeros((len(self.table) + len(other.table) - 1, r + 2 * r * r))
        _add_term(table, self.table, self.states, 0, other.table, other.states, len(self.table) - 1)
        _add_term(table, other.table, other.states, len(self.table) - 1, self.table, self.states, 0)
        return Linearised(table, r)

    def autocovariances(self, lags: int) -> tuple[Floats, Floats]:
        """Of x at lags 0 to `lags`, and their derivatives (lag x parameter), for a form of one phase."""
        _require_one_phase(self)
        table = np.empty((lags + 1, len(self.table)))
        _autocovariances(self.table, self.states, np.zeros((len(self.table), self.states + 1)), table)
        return table[:, 0].copy(), table[:, 1:]


def _require_one_phase(*forms: Linearised) -> None:
    if any(form.phases > 1 for form in forms):
        raise UnsupportedError("Sums and autocovariances need a process whose matrices do not change with time.")


@kernel
def unflatten(row: Floats, r: int, phases: int) -> StateSpace:
    first, second = phases * r, phases * r * (r + 1)
    return StateSpace(
        row[:first].reshape(phases, r), row[first:second].reshape(phases, r, r), row[second:].reshape(r, r)
    )


@kernel
def in_parameters(table: Floats, flat: Floats) -> Floats:
    """A gradient in the parameters, from the flattened one in the matrices."""
    gradient = np.zeros(len(table) - 1)
    for k in range(len(gradient)):
        gradient[k] = dot(table[1 + k], flat)
    return gradient


@kernel
def rescale(table: Floats, r: int, phases: int, multiplier: float, to_unit_variance: bool) -> Floats:
    rows, first, variance = len(table), phases * r, phases * r * (r + 1)
    out = np.zeros((rows if to_unit_variance else rows + 1, table.shape[1]))
    if to_unit_variance:
        multiplier = 1.0 / table[0, variance]
    for k in range(rows):
        growth = table[k, variance] * multiplier if k and to_unit_variance else 0.0
        for j in range(table.shape[1]):
            out[k, j] = table[k, j] if j < first else (table[k, j] - growth * table[0, j]) * multiplier
    if not to_unit_variance:
        for j in range(first, table.shape[1]):
            out[rows, j] = table[0, j]
    return out


@loop
def _coefficient(table: Floats, row: int, power: int) -> float:
    """Of B^power in 1 - phi[0] B - phi[1] B^2 ..., or its derivative."""
    return -table[row, power - 1] if power else (0.0 if row else 1.0)


@loop
def _add_term(out: Floats, own: Floats, size: int, skip: int, other: Floats, degree: int, other_skip: int) -> None:
    """One process's share of a sum, whose AR polynomial is the product of the two.

    Over that common denominator, the state is convolved with the other's polynomial. `skip` and `other_skip` count
    the parameters in `out` that come before each one's.
    """
    r = size + degree
    for k in range(len(own) + len(other) - 1):
        # By the product rule, one factor at a time is differentiated.
        mine, theirs = (k, 0) if k < len(own) else (0, k - len(own) + 1)
        row = theirs + other_skip if theirs else mine + skip if mine else 0
        for a in range(degree + 1):
            left = _coefficient(other, theirs, a)
            if left == 0:
                continue
            for i in range(size + 1):
                if i + a:
                    out[row, i + a - 1] -= 0.5 * left * _coefficient(own, mine, i)  # the other term adds the rest
            for b in range(degree + 1):
                weight = left * _coefficient(other, 0, b) * (1.0 if theirs else 0.5)
                if weight == 0:
                    continue
                for matrix in range(2):
                    source, target = size + matrix * size * size, r + matrix * r * r
                    for i in range(size):
                        for j in range(size):
                            term = weight * own[mine, source + i * size + j]
                            out[row, target + (i + a) * r + j + b] += term
                            out[row, target + (j + b) * r + i + a] += term


@loop
def _autocovariances(table: Floats, r: int, states: Floats, out: Floats) -> None:
    """The covariance of the state with x[0] moves as a mean does."""
    for k in range(len(table)):
        for i in range(r):
            states[k, i] = table[k, r + r * r + i * r]
    for lag in range(len(out)):
        for k in range(len(table)):
            out[lag, k] = states[k, 0] if abs(states[k, 0]) > 1e-200 else 0.0  # denormal numbers are slow
            advance_mean(r, states[k], table[0], out[lag, k], table[k], out[lag, 0] if k else 0.0)
