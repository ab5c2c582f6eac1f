"""The algebra of a stationary vector autoregression, x[t] = A[0] x[t-1] + ... + e[t], with m components.

Gamma[h] is E[x[t] x[t-h]']. Every function takes a batch of processes along its first axis, so that one call gives all
the differences for a Jacobian. What is not a valid process comes out as NaN.

Taken one component at a time, the process is a scalar autoregression whose coefficients cycle through m phases
(Pagano 1978). That is a `StateSpace`, so every kernel serves it, in time that is linear in the length.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from latentarma.numerics.arrays import Floats

MOST_DOUBLINGS = 40


class Autoregression(NamedTuple):
    coefficients: Floats  # batch x p x m x m
    noise: Floats  # batch x m x m
    covariances: Floats  # batch x (p + 1) x m x m, from lag 0


def transposed(matrices: Floats) -> Floats:
    return matrices.swapaxes(-1, -2)


def companion(coefficients: Floats) -> Floats:
    batch, p, m, _ = coefficients.shape
    found = np.tile(np.eye(p * m, k=-m), (batch, 1, 1))
    found[:, :m] = coefficients.swapaxes(1, 2).reshape(batch, m, p * m)
    return found


def continued(coefficients: Floats, covariances: Floats, lags: int) -> Floats:
    """Gamma up to `lags`, from its first p or more lags, by the Yule-Walker equations."""
    (batch, p, m, _), known = coefficients.shape, covariances.shape[1]
    found = np.zeros((batch, max(lags + 1, known), m, m))
    found[:, :known] = covariances
    weights = coefficients[:, ::-1].swapaxes(1, 2).reshape(batch, m, p * m)
    for lag in range(known, lags + 1 if p else 0):
        found[:, lag] = weights @ found[:, lag - p : lag].reshape(batch, p * m, m)
        if lag % 64 == 0 and not np.abs(found[:, lag - p : lag]).max() > 1e-30 * np.abs(found[:, 0]).min():
            break
    return found[:, : lags + 1]


def given_noise(coefficients: Floats, noise: Floats) -> Autoregression:
    """The stationary covariance is a geometric series of matrices, which is summed by doubling."""
    batch, p, m, _ = coefficients.shape
    if not p:
        return Autoregression(coefficients, noise, noise[:, None])
    power, total = companion(coefficients), np.zeros((batch, p * m, p * m))
    total[:, :m, :m] = noise
    for _ in range(MOST_DOUBLINGS):
        total, power = total + power @ total @ transposed(power), power @ power
        if not np.abs(power).max() > 1e-17:
            break
    total[~(np.abs(power).max(axis=(1, 2)) <= 1e-17)] = np.nan
    early = total[:, :m].reshape(batch, m, p, m).swapaxes(1, 2)
    return Autoregression(coefficients, noise, continued(coefficients, early, p))


def given_variance(coefficients: Floats, variance: Floats) -> Autoregression:
    """With Gamma[0] known, the Yule-Walker equations are linear in Gamma[1] to Gamma[p-1]."""
    batch, p, m, _ = coefficients.shape
    early = variance[:, None]
    if p > 1:
        system, identity = np.zeros((batch, p - 1, m, m, p - 1, m, m)), np.eye(m)
        for lag in range(1, p):
            for k in (k for k in range(1, p + 1) if k != lag):
                order = "bac,dj->badcj" if k < lag else "bac,dj->badjc"  # Gamma[-h] is Gamma[h] transposed
                system[:, lag - 1, :, :, abs(lag - k) - 1] += np.einsum(order, coefficients[:, k - 1], identity)
        size = (p - 1) * m * m
        known = (coefficients[:, : p - 1] @ variance[:, None]).reshape(batch, size, 1)
        try:
            solved = np.linalg.solve(np.eye(size) - system.reshape(batch, size, size), known)
        except np.linalg.LinAlgError:
            solved = np.nan * known
        early = np.concatenate([early, solved.reshape(batch, p - 1, m, m)], axis=1)
    covariances = continued(coefficients, early, p)
    noise = variance - (coefficients @ transposed(covariances[:, 1:])).sum(axis=1)
    return Autoregression(coefficients, (noise + transposed(noise)) / 2, covariances)


def whittle_recursion(
    root: Floats, p: int, partial: Callable[[Floats, Floats, Floats], Floats]
) -> tuple[Floats, Floats]:
    """The coefficients and the noise, from a root of Gamma[0] and one unconstrained matrix for each lag.

    The tanh of that matrix's singular values makes it a partial autocorrelation, so the process is stationary whatever
    it is (Ansley & Kohn 1986). `partial` gives it from the coefficients so far, and the roots of the covariances of
    the forward and the backward errors.
    """
    forward = backward = np.zeros((len(root), 0, *root.shape[1:]))
    back_root = root
    for _ in range(p):
        left, angles, right = np.linalg.svd(partial(forward, root, back_root))
        correlation, rest = left * np.tanh(angles)[:, None] @ right, 1 / np.cosh(angles.clip(max=15))[:, None]
        last = (root @ correlation @ np.linalg.inv(back_root))[:, None]
        back_last = (back_root @ transposed(correlation) @ np.linalg.inv(root))[:, None]
        forward, backward = (
            np.concatenate([forward - last @ backward[:, ::-1], last], axis=1),
            np.concatenate([backward - back_last @ forward[:, ::-1], back_last], axis=1),
        )
        root, back_root = root @ (left * rest @ transposed(left)), back_root @ (transposed(right) * rest @ right)
    return forward, root @ transposed(root)


def unconstrained_partials(covariances: Floats, largest: float = 1 - 1e-9) -> Floats:
    """The matrices from which `whittle_recursion` gives these Gamma, starting from the Cholesky root."""
    found = [covariances[:, :0]]

    def partial(forward: Floats, root: Floats, back_root: Floats) -> Floats:
        lag = forward.shape[1] + 1
        left_over = covariances[:, lag] - (forward @ covariances[:, lag - 1 : 0 : -1]).sum(axis=1)
        left, sizes, right = np.linalg.svd(np.linalg.solve(root, left_over) @ transposed(np.linalg.inv(back_root)))
        found.append((left * np.arctanh(sizes.clip(max=largest))[:, None] @ right)[:, None])
        return found[-1][:, 0]

    whittle_recursion(np.linalg.cholesky(covariances[:, 0]), covariances.shape[1] - 1, partial)
    return np.concatenate(found, axis=1)


def _one_at_a_time(noise: Floats) -> tuple[Floats, Floats]:
    """The unit lower triangle that makes the innovations independent, and their variances then."""
    m = noise.shape[-1]
    left, triangle = noise.copy(), np.tile(np.eye(m), (len(noise), 1, 1))
    for k in range(m - 1):
        weights = left[:, k + 1 :, k, None] / left[:, k, k, None, None]
        left[:, k + 1 :] -= weights * left[:, None, k]
        triangle[:, k + 1 :] -= weights * triangle[:, None, k]
    variances = np.diagonal(left, axis1=1, axis2=2)
    return triangle, np.where(variances > 0, variances, np.nan)


def state_size(p: int, m: int) -> int:
    return (p + 1) * m - 1


def flattened_forms(process: Autoregression) -> Floats:
    """The `StateSpace` of each process, as a row of a `Linearised` table."""
    (batch, p, m, _), (triangle, variances) = process.coefficients.shape, _one_at_a_time(process.noise)
    r, phases = state_size(p, m), np.arange(m)
    # weights[:, i, lag] is that of the value `lag` places earlier, in component i.
    matrices = np.concatenate([-triangle[:, None], triangle[:, None] @ process.coefficients], axis=1)
    periods, own, other = np.indices((p + 1, m, m)).reshape(3, -1)
    weights, lags = np.zeros((batch, m, 2 * r + 2)), periods * m + own - other
    weights[:, own[lags > 0], lags[lags > 0]] = matrices.reshape(batch, -1)[:, lags > 0]
    later = np.arange(1, r + 1)
    phi = weights[:, (phases[:, None] + later) % m, later]
    noise = np.zeros((batch, m, r, r))
    noise[:, :, 0, 0] = variances[:, (phases + 1) % m]
    # The first state is linear in the first value and the p m values before it.
    back, entries = np.arange(p * m + 1), np.arange(r)[:, None]
    loading = weights[:, entries % m, entries + back] * ((entries > 0) & (back > 0))
    loading[:, 0, 0] = 1.0
    ago, component = -(-back // m), -back % m
    both_ways = np.concatenate([process.covariances, transposed(process.covariances[:, :0:-1])], axis=1)
    start = loading @ both_ways[:, ago - ago[:, None], component[:, None], component] @ transposed(loading)
    return np.concatenate([each.reshape(batch, -1) for each in (phi, noise, start)], axis=1)
