"""The one state-space form that every kernel takes, and the two steps that they all share.

The state a[t] has r entries, the first being the latent value x[t], and moves by a companion matrix:

    a[t+1][i] = phi[i] a[t][0] + a[t][i+1] + e[t][i],    e[t] ~ N(0, noise),    a[0] ~ N(0, start).

A step therefore costs r for a mean and r^2 for a covariance. Nothing is lost by it: `noise` is any covariance, so
every linear process with one output has this form (`StateSpace.from_matrices`), and so has any sum of them.

phi and noise may cycle through a few *phases*. The step from position t uses phase t % phases, where `position` is
the time since the series began. Several independent series can lie end to end.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy import linalg

from latentarma.errors import InputError
from latentarma.numerics.arrays import Floats
from latentarma.numerics.jit import inline


class StateSpace(NamedTuple):
    """A Gaussian process in companion form. Make one with `from_matrices`.

    Inside the package, a gradient in these matrices has the same type.

    Attributes
    ----------
    phi : numpy.ndarray
        The first column of the transition matrix, as phase x r.
    noise : numpy.ndarray
        The covariance of each step, as phase x r x r.
    start : numpy.ndarray
        The covariance of the first state.

    Examples
    --------
    >>> round(float(la.StateSpace.from_matrices(0.5, noise=0.75).start[0, 0]), 6)
    1.0
    """

    phi: Floats  # phase x r
    noise: Floats  # phase x r x r
    start: Floats  # r x r

    @classmethod
    def from_matrices(cls, transition: Any, noise: Any, observation: Any = None, start: Any = None) -> "StateSpace":
        """The process x = observation @ s, where s[t+1] = transition @ s[t] + e[t] and e has covariance `noise`.

        By default x is the first entry of s, and s starts from its stationary law, which is NaN if there is none.
        """
        transition, noise = (np.atleast_2d(np.asarray(each, dtype=float)) for each in (transition, noise))
        r = len(transition)
        observation = np.eye(r)[0] if observation is None else np.ravel(observation)
        if not (transition.shape == noise.shape == (r, r) and observation.shape == (r,)):
            raise InputError("transition and noise must be square and of one size, and observation as long.")
        roots = np.linalg.eigvals(transition)
        if start is None:
            start = linalg.solve_discrete_lyapunov(transition, noise) if np.abs(roots).max() < 1 else np.nan * noise
        phi = -np.poly(roots).real[1:]
        # Row i of the change of basis gives a[i], by a[t][i+1] = a[t+1][i] - phi[i] a[t][0] without the noise.
        basis = np.tile(observation, (r, 1)).astype(float)
        for i in range(r - 1):
            basis[i + 1] = basis[i] @ transition - phi[i] * observation
        return cls(phi[None], (basis @ noise @ basis.T)[None], basis @ np.atleast_2d(start) @ basis.T)


@inline
def phase_of(phi: Floats, position: int) -> int:
    return 0 if len(phi) == 1 else position % len(phi)


@inline
def clear(rows: Floats) -> None:
    for i in range(rows.shape[0]):
        for j in range(rows.shape[1]):
            rows[i, j] = 0.0


@inline
def copy_into(target: Floats, source: Floats) -> None:
    for i in range(source.shape[0]):
        for j in range(source.shape[1]):
            target[i, j] = source[i, j]


@inline
def advance_mean(r: int, state: Floats, phi: Floats, value: float, gain: Floats, shock: float) -> None:
    """One step of a state whose first entry is taken to be `value`. state[r] must be zero."""
    for i in range(r):
        state[i] = phi[i] * value + state[i + 1] + gain[i] * shock


@inline
def advance_covariance(
    r: int, cov: Floats, phi: Floats, noise: Floats, keep: float, gain: float, cross: Floats
) -> None:
    """Learn about x, so that its variance v becomes keep * v, and take one step. `gain` is (1 - keep) / v.

    Only the lower triangle of `cov` is used. `cross` gets the covariances of x with the later entries of the state,
    before the step.
    """
    variance = cov[0, 0]
    for i in range(r):
        cross[i] = cov[i + 1, 0] if i + 1 < r else 0.0
    for i in range(r):
        along = (phi[i] * variance + cross[i]) * keep
        across = phi[i] * keep - gain * cross[i]
        for j in range(i + 1):
            carried = cov[i + 1, j + 1] if i + 1 < r else 0.0
            cov[i, j] = carried + noise[i, j] + along * phi[j] + across * cross[j]


@inline
def trace(r: int, cov: Floats) -> float:
    total = 0.0
    for i in range(r):
        total += cov[i, i]
    return total
