"""The latent process in innovations form, which makes every pass over a series linear in its length.

With a[t] the state predicted from x[0..t-1], and z[t] independent standard normal,

    x[t] = a[t][0] + sd[t] z[t],    a[t+1] = T a[t] + gain[t] z[t],    a[0] = 0.

sd and gain come from the Kalman recursion and are stored only until they settle. They are indexed by
`position`, the time since the series began, so several independent series can lie end to end.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from latentarma.numerics.arrays import Floats, Ints
from latentarma.numerics.jit import inline, kernel, loop
from latentarma.statespace.arma import COMPLEX_STEP, real_state_space, state_space


class Innovations(NamedTuple):
    phi: Floats
    sd: Floats
    gain: Floats


@kernel
def _recursion(dependence: Floats, p: int, q: int, step_in: int, longest: int, settle: bool) -> Floats:
    """Rows of (sd, gain), in complex numbers."""
    phi, loading, covariance = state_space(dependence, p, q, step_in)
    r = len(phi)
    rows, following = np.empty((longest, r + 1), dtype=np.complex128), covariance.copy()
    for t in range(longest):
        variance = covariance[0, 0]
        root = np.sqrt(max(variance.real, loading[0].real ** 2))
        rows[t, 0] = complex(root, 0.5 * variance.imag / root)
        inverse = complex(1 / root, -rows[t, 0].imag / root**2)
        for i in range(r):
            rows[t, 1 + i] = (phi[i] * variance + (covariance[i + 1, 0] if i + 1 < r else 0.0)) * inverse
        unsettled = 0.0
        for i in range(r):
            unsettled += abs((covariance[i, i] - loading[i] * loading[i]).real)
            for j in range(r):
                following[i, j] = loading[i] * loading[j]
                if i + 1 < r and j + 1 < r:
                    known = covariance[i + 1, 0] * covariance[j + 1, 0] * inverse * inverse
                    following[i, j] += covariance[i + 1, j + 1] - known
        # Derivatives settle later than values: wait r steps, in case a coefficient is exactly zero.
        if settle and t > r and unsettled < 1e-14 * variance.real:
            return rows[: t + 1]
        covariance, following = following, covariance
    return rows


@kernel
def innovations_of(dependence: Floats, p: int, q: int, longest: int) -> tuple[Floats, Floats, Floats]:
    rows = _recursion(dependence, p, q, -1, longest, True)
    phi = np.zeros(rows.shape[1] - 1)
    for i in range(p):
        phi[i] = dependence[i]
    return phi, rows[:, 0].real.copy(), rows[:, 1:].real.copy()


@kernel
def innovation_slopes(dependence: Floats, p: int, q: int, length: int) -> Floats:
    """Derivatives of (sd, gain): an array of time x parameter x (r + 1)."""
    slopes = np.empty((length, len(dependence), max(p, q + 1) + 1))
    for k in range(len(dependence)):
        rows = _recursion(dependence, p, q, k, length, False)
        for t in range(length):
            for i in range(rows.shape[1]):
                slopes[t, k, i] = rows[t, i].imag / COMPLEX_STEP
    return slopes


@inline
def advance(state: Floats, phi: Floats, gain: Floats, z: Floats) -> None:
    """One step for every path. `state` is (r + 2) x paths: row r stays zero and row r + 1 is scratch."""
    r = len(phi)
    mean = state[r + 1]
    for j in range(len(z)):
        mean[j] = state[0, j]
    for i in range(r):
        row, shifted, weight, loading = state[i], state[i + 1], phi[i], gain[i]
        for j in range(len(z)):
            row[j] = weight * mean[j] + shifted[j] + loading * z[j]


@inline
def clear(rows: Floats) -> None:
    for i in range(rows.shape[0]):
        for j in range(rows.shape[1]):
            rows[i, j] = 0.0


@loop
def transform(form: Innovations, position: Ints, given: Floats, out: Floats, state: Floats, to_z: bool) -> None:
    """Turn innovations z into paths x, or paths into innovations. Arrays are time x paths."""
    for t in range(len(position)):
        if position[t] == 0:
            clear(state)
        age = min(position[t], len(form.sd) - 1)
        sd, mean, source, target = form.sd[age], state[0], given[t], out[t]
        if to_z:
            inverse = 1 / sd
            for j in range(len(target)):
                target[j] = (source[j] - mean[j]) * inverse
        else:
            for j in range(len(target)):
                target[j] = mean[j] + sd * source[j]
        advance(state, form.phi, form.gain[age], target if to_z else source)


@dataclass(frozen=True, eq=False)
class Process:
    """An ARMA(p, q) process on a time axis. `dependence` is (ar, ma) for unit variance, or (ar, ma, sigma2)."""

    dependence: Floats
    p: int
    q: int
    position: Ints

    @property
    def ar(self) -> Floats:
        return self.dependence[: self.p]

    @property
    def ma(self) -> Floats:
        return self.dependence[self.p : self.p + self.q]

    @cached_property
    def matrices(self) -> tuple[Floats, Floats, Floats]:
        """phi, the noise loading and the stationary covariance of the state."""
        return real_state_space(self.dependence, self.p, self.q)

    @property
    def variance(self) -> float:
        return float(self.matrices[2][0, 0])

    @cached_property
    def innovations(self) -> Innovations:
        return Innovations(*innovations_of(self.dependence, self.p, self.q, len(self.position)))

    @cached_property
    def slopes(self) -> Floats:
        return innovation_slopes(self.dependence, self.p, self.q, len(self.innovations.sd))

    def pull(self, by_form: Floats, by_phi: Floats) -> Floats:
        """The gradient in `dependence`, from those in each age's (sd, gain) and in phi."""
        gradient = np.einsum("tki,ti->k", self.slopes, by_form)
        gradient[: self.p] += by_phi[: self.p]
        return gradient

    def new_state(self, paths: int) -> Floats:
        return np.zeros((max(self.p, self.q + 1) + 2, paths))

    def colour(self, z: Floats) -> Floats:
        """Stationary paths from standard normal numbers (time x paths)."""
        return self._transform(z, to_z=False)

    def whiten(self, x: Floats) -> Floats:
        return self._transform(x, to_z=True)

    def log_density(self, x: Floats) -> Floats:
        z, sd = self.whiten(x), self.innovations.sd
        scale = np.log(sd * np.sqrt(2 * np.pi))[np.minimum(self.position, len(sd) - 1)].sum()
        return -0.5 * np.einsum("tj,tj->j", z, z) - scale

    def _transform(self, given: Floats, to_z: bool) -> Floats:
        given = np.ascontiguousarray(given)
        out = np.empty_like(given)
        transform(self.innovations, self.position, given, out, self.new_state(given.shape[1]), to_z)
        return out
