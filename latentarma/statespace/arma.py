"""ARMA algebra for x[t] = ar1 x[t-1] + ... + e[t] + ma1 e[t-1] + ... (Brockwell & Davis 1991, ch. 3, 5).

The state a[t] has r = max(p, q + 1) entries, the first being x[t]:

    a[t+1] = T a[t] + (1, ma1, ...)' e[t+1],    (T a)[i] = phi[i] a[0] + a[i+1].

The kernels work in complex numbers: a tiny imaginary step then gives derivatives exact to rounding,
with no risk of stepping out of the stationary region.
"""

import numpy as np

from latentarma.numerics.arrays import Floats
from latentarma.numerics.jit import kernel

COMPLEX_STEP = 1e-30


@kernel
def from_partial(partial: Floats) -> tuple[Floats, Floats]:
    """AR coefficients with these partial autocorrelations, and the Jacobian."""
    p = len(partial)
    ar, slopes = np.zeros(p), np.zeros((p, p))
    for k in range(p):
        old, old_slopes = ar.copy(), slopes.copy()
        for j in range(k):
            ar[j] -= partial[k] * old[k - 1 - j]
            for i in range(k):
                slopes[j, i] -= partial[k] * old_slopes[k - 1 - j, i]
            slopes[j, k] = -old[k - 1 - j]
        ar[k], slopes[k, k] = partial[k], 1.0
    return ar, slopes


@kernel
def _step_down(ar: Floats) -> Floats:
    """Row k holds the best linear predictor from k + 1 past values."""
    p = len(ar)
    rows = np.zeros((p, p), dtype=np.complex128)
    for j in range(p):
        rows[p - 1, j] = ar[j]
    for k in range(p - 1, 0, -1):
        last = rows[k, k]
        if abs(last.real) >= 1:
            break
        for j in range(k):
            rows[k - 1, j] = (rows[k, j] + last * rows[k, k - 1 - j]) / (1 - last * last)
    return rows


def to_partial(ar: Floats) -> Floats:
    """Partial autocorrelations. All lie inside (-1, 1) exactly when the process is stationary."""
    return np.diagonal(_step_down(np.asarray(ar, dtype=complex))).real.copy()


def is_stationary(ar: Floats) -> bool:
    return bool(np.all(np.abs(to_partial(ar)) < 1))


@kernel
def _stepped(coefficients: Floats, index: int) -> Floats:
    out = np.empty(len(coefficients), dtype=np.complex128)
    for i in range(len(out)):
        out[i] = complex(coefficients[i], COMPLEX_STEP if i == index else 0.0)
    return out


@kernel
def complex_autocovariance(coefficients: Floats, p: int, lags: int) -> Floats:
    """For unit innovation variance: the pure AR autocovariance, filtered twice by the MA part."""
    q = len(coefficients) - p
    rows = _step_down(coefficients[:p])
    pure = np.zeros(lags + q + 1, dtype=np.complex128)
    pure[0] = 1.0
    for k in range(p):
        shrink = 1 - rows[k, k] * rows[k, k]
        pure[0] = pure[0] / shrink if shrink.real > 0 else np.nan
    for lag in range(1, len(pure)):
        order = min(lag, p)
        for j in range(order):
            pure[lag] += rows[order - 1, j] * pure[lag - 1 - j]
        if abs(pure[lag].real) + abs(pure[lag].imag) < 1e-200:
            pure[lag] = 0.0  # denormal numbers are slow
    out = np.zeros(lags + 1, dtype=np.complex128)
    for i in range(q + 1):
        for j in range(q + 1):
            weight = (coefficients[p + i - 1] if i else 1.0) * (coefficients[p + j - 1] if j else 1.0)
            for lag in range(lags + 1):
                out[lag] += weight * pure[abs(lag + i - j)]
    return out


def autocovariance(ar: Floats, ma: Floats, lags: int, sigma2: float = 1.0) -> Floats:
    """At lags 0 to `lags`, for innovation variance `sigma2`."""
    return sigma2 * complex_autocovariance(np.concatenate([ar, ma]).astype(complex), len(ar), lags).real


def autocorrelation(ar: Floats, ma: Floats, lags: int) -> Floats:
    covariance = autocovariance(ar, ma, lags)
    return covariance / covariance[0]


def inverse_autocorrelation(ar: Floats, ma: Floats, lags: int) -> Floats:
    """The autocorrelation of the process whose spectrum is the reciprocal (Cleveland 1972)."""
    return autocorrelation(-np.asarray(ma), -np.asarray(ar), lags)


@kernel
def autocorrelation_slopes(arma: Floats, p: int, lags: int) -> tuple[Floats, Floats]:
    """Autocorrelations at lags 0 to `lags`, and their derivatives in (ar, ma)."""
    values, slopes = np.zeros(lags + 1), np.zeros((lags + 1, len(arma)))
    values[0] = 1.0
    for k in range(len(arma)):
        covariance = complex_autocovariance(_stepped(arma, k), p, lags)
        inverse = 1 / covariance[0]
        for lag in range(1, lags + 1):
            ratio = covariance[lag] * inverse
            values[lag], slopes[lag, k] = ratio.real, ratio.imag / COMPLEX_STEP
    return values, slopes


@kernel
def autocovariance_slopes(dependence: Floats, p: int, lags: int) -> tuple[Floats, Floats]:
    """Autocovariances at lags 0 to `lags`, and their derivatives in (ar, ma, sigma2)."""
    values, slopes = np.zeros(lags + 1), np.zeros((lags + 1, len(dependence)))
    for k in range(len(dependence)):
        stepped = _stepped(dependence, k)
        covariance = complex_autocovariance(stepped[:-1], p, lags)
        for lag in range(lags + 1):
            scaled = covariance[lag] * stepped[-1]
            values[lag], slopes[lag, k] = scaled.real, scaled.imag / COMPLEX_STEP
    return values, slopes


@kernel
def state_space(dependence: Floats, p: int, q: int, step_in: int) -> tuple[Floats, Floats, Floats]:
    """phi, the noise loading and the stationary state covariance, with a complex step in one parameter.

    `dependence` is (ar, ma), for a process of unit variance, or (ar, ma, sigma2).
    """
    values, r = _stepped(dependence, step_in), max(p, q + 1)
    phi, theta = np.zeros(r, dtype=np.complex128), np.zeros(r, dtype=np.complex128)
    for i in range(r):
        phi[i] = values[i] if i < p else 0.0
        theta[i] = 1.0 if i == 0 else values[p + i - 1] if i <= q else 0.0
    gamma, psi = complex_autocovariance(values[: p + q], p, r), theta.copy()
    for j in range(1, r):
        for i in range(j):
            psi[j] += phi[i] * psi[j - 1 - i]
    first = np.zeros(r + 1, dtype=np.complex128)
    for i in range(r):
        for j in range(i, r):
            first[i] += phi[j] * gamma[1 + j - i] + theta[j] * psi[j - i]
    start = np.zeros((r, r), dtype=np.complex128)
    for i in range(r - 1, -1, -1):
        for j in range(r):
            start[i, j] = phi[i] * (phi[j] * first[0] + first[j + 1]) + phi[j] * first[i + 1] + theta[i] * theta[j]
            if i + 1 < r and j + 1 < r:
                start[i, j] += start[i + 1, j + 1]
    sigma2 = values[p + q] if len(values) > p + q else 1 / gamma[0]
    # The first-order square root is exact for a complex step.
    root = np.sqrt(sigma2.real)
    sigma = complex(root, 0.5 * sigma2.imag / root)
    for i in range(r):
        theta[i] *= sigma
        for j in range(r):
            start[i, j] *= sigma2
    return phi, theta, start


@kernel
def real_state_space(dependence: Floats, p: int, q: int) -> tuple[Floats, Floats, Floats]:
    phi, loading, start = state_space(dependence, p, q, -1)
    return phi.real.copy(), loading.real.copy(), start.real.copy()


def durbin_levinson(covariance: Floats) -> tuple[Floats, Floats, Floats]:
    """From autocovariances at lags 0..p: the AR(p) predictor, partial autocorrelations, error variances."""
    ar, partial, variances = np.empty(0), [], [float(covariance[0])]
    for k in range(1, len(covariance)):
        last = (covariance[k] - ar @ covariance[k - 1 : 0 : -1]) / variances[-1]
        ar = np.append(ar - last * ar[::-1], last)
        partial.append(last)
        variances.append(variances[-1] * (1 - last**2))
    return ar, np.array(partial), np.array(variances)


def innovations_algorithm(covariance: Floats) -> tuple[Floats, Floats]:
    """From autocovariances at lags 0..m: the weights of the last m innovations, and the error variances."""
    m = len(covariance) - 1
    weights, variances = np.zeros((m + 1, m + 1)), np.zeros(m + 1)  # weights[t, k] multiplies innovation k
    for t in range(m + 1):
        for k in range(t):
            weights[t, k] = (covariance[t - k] - (weights[k, :k] * weights[t, :k]) @ variances[:k]) / variances[k]
        variances[t] = covariance[0] - weights[t, :t] ** 2 @ variances[:t]
    return weights[m, :m][::-1].copy(), variances
