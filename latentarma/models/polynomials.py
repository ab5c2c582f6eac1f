"""ARMA algebra for x[t] = ar1 x[t-1] + ... + e[t] + ma1 e[t-1] + ... (Brockwell & Davis 1991, ch. 3, 5).

The kernels work in complex numbers: a tiny imaginary step then gives derivatives exact to rounding,
with no risk of stepping out of the stationary region.
"""

import numpy as np

from latentarma.numerics.arrays import Floats
from latentarma.numerics.jit import inline, kernel, loop
from latentarma.statespace.linearised import Linearised

COMPLEX_STEP = 1e-30


@kernel
def from_partial(partial: Floats) -> tuple[Floats, Floats]:
    """AR coefficients with these partial autocorrelations, and the Jacobian."""
    p = len(partial)
    ar, slopes = np.zeros(p), np.zeros((p, p))
    for k in range(p):
        for j in range((k + 1) // 2):
            mirror, near, far = k - 1 - j, ar[j], ar[k - 1 - j]
            ar[j], ar[mirror] = near - partial[k] * far, far - partial[k] * near
            slopes[j, k], slopes[mirror, k] = -far, -near
            for i in range(k):
                near, far = slopes[j, i], slopes[mirror, i]
                slopes[j, i], slopes[mirror, i] = near - partial[k] * far, far - partial[k] * near
        ar[k], slopes[k, k] = partial[k], 1.0
    return ar, slopes


@inline
def _reciprocal(value: complex) -> complex:
    """To first order in the imaginary part, which is exact for a complex step."""
    inverse = 1.0 / value.real
    return complex(inverse, -value.imag * inverse * inverse)


@loop
def _step_down(rows: Floats) -> None:
    """From the AR coefficients in the last row, make row k the best linear predictor from k + 1 past values."""
    for k in range(len(rows) - 1, 0, -1):
        last = rows[k, k]
        if abs(last.real) >= 1:
            break
        inverse = _reciprocal(1.0 - last * last)
        for j in range(k):
            rows[k - 1, j] = (rows[k, j] + last * rows[k, k - 1 - j]) * inverse


def to_partial(ar: Floats) -> Floats:
    """Partial autocorrelations. All lie inside (-1, 1) exactly when the process is stationary."""
    partial = np.array(ar, dtype=float)
    for k in range(len(partial) - 1, 0, -1):
        if abs(last := partial[k]) >= 1:
            partial[:k] = 0.0
            break
        partial[:k] = (partial[:k] + last * partial[k - 1 :: -1]) / (1 - last * last)
    return partial


def is_stationary(ar: Floats) -> bool:
    return bool(np.all(np.abs(to_partial(ar)) < 1))


@kernel
def complex_autocovariance(coefficients: Floats, p: int, lags: int) -> Floats:
    """For unit innovation variance: the pure AR autocovariance, filtered twice by the MA part."""
    q = len(coefficients) - p
    rows, pure, out = (
        np.zeros((p, p), np.complex128),
        np.zeros(lags + q + 1, np.complex128),
        np.zeros(lags + 1, np.complex128),
    )
    for j in range(p):
        rows[p - 1, j] = coefficients[j]
    _step_down(rows)
    pure[0] = 1.0
    for k in range(p):
        shrink = 1.0 - rows[k, k] * rows[k, k]
        pure[0] *= _reciprocal(shrink) if shrink.real > 0 else np.nan
    for lag in range(1, len(pure)):
        order = lag if lag < p else p
        for j in range(order):
            pure[lag] += rows[order - 1, j] * pure[lag - 1 - j]
        if abs(pure[lag].real) + abs(pure[lag].imag) < 1e-200:
            pure[lag] = 0.0  # denormal numbers are slow
    for i in range(q + 1):
        for j in range(q + 1):
            weight = (coefficients[p + i - 1] if i else 1.0) * (coefficients[p + j - 1] if j else 1.0)
            for lag in range(lags + 1 if weight.real or weight.imag else 0):
                out[lag] += weight * pure[abs(lag + i - j)]
    return out


def autocovariance(ar: Floats, ma: Floats, lags: int, sigma2: float = 1.0) -> Floats:
    """At lags 0 to `lags`, for innovation variance `sigma2`."""
    form = linearise_arma(np.concatenate([ar, ma], dtype=float), len(ar), np.zeros((0, 0)))
    return sigma2 * form.autocovariances(lags)[0]


def autocorrelation(ar: Floats, ma: Floats, lags: int) -> Floats:
    covariance = autocovariance(ar, ma, lags)
    return covariance / covariance[0]


def inverse_autocorrelation(ar: Floats, ma: Floats, lags: int) -> Floats:
    """The autocorrelation of the process whose spectrum is the reciprocal (Cleveland 1972)."""
    return autocorrelation(-np.asarray(ma), -np.asarray(ar), lags)


@kernel
def state_size(p: int, q: int) -> int:
    return p if p > q else q + 1


def linearise_arma(coefficients: Floats, p: int, slopes: Floats) -> Linearised:
    """For unit innovation variance. Row k of `slopes` is the derivative of (ar, ma) in parameter k."""
    return Linearised(arma_table(coefficients, p, slopes), state_size.py_func(p, len(coefficients) - p))  # type: ignore[attr-defined]


@kernel
def arma_table(coefficients: Floats, p: int, slopes: Floats) -> Floats:
    """The state's noise is (1, ma1, ...)' e."""
    q = len(coefficients) - p
    r = state_size(p, q)
    table, stepped = np.zeros((1 + len(slopes), r + 2 * r * r)), np.zeros(p + q, np.complex128)
    vectors, start = np.zeros((4, r + 1), np.complex128), np.zeros((r + 1, r + 1), np.complex128)
    phi, theta, psi, first = vectors[0], vectors[1], vectors[2], vectors[3]
    for k in range(len(slopes) or 1):
        for i in range(p + q):
            stepped[i] = complex(coefficients[i], COMPLEX_STEP * slopes[k, i] if len(slopes) else 0.0)
        gamma = complex_autocovariance(stepped, p, r)
        for i in range(r):
            phi[i] = stepped[i] if i < p else 0.0
            psi[i] = theta[i] = 1.0 if i == 0 else stepped[p + i - 1] if i <= q else 0.0
            for j in range(i):
                psi[i] += phi[j] * psi[i - 1 - j]
        for i in range(r):
            first[i] = 0.0  # the covariance of x with entry i of the state
            for j in range(i, r):
                first[i] += phi[j] * gamma[1 + j - i] + theta[j] * psi[j - i]
        for i in range(r - 1, -1, -1):
            _store(table, k, i, phi[i])
            for j in range(r):
                carried = phi[i] * (phi[j] * first[0] + first[j + 1]) + phi[j] * first[i + 1] + start[i + 1, j + 1]
                start[i, j] = carried + theta[i] * theta[j]
                _store(table, k, r + i * r + j, theta[i] * theta[j])
                _store(table, k, r + (r + i) * r + j, start[i, j])
    return table


@inline
def _store(table: Floats, parameter: int, place: int, stepped: complex) -> None:
    table[0, place] = stepped.real
    if len(table) > 1:
        table[1 + parameter, place] = stepped.imag / COMPLEX_STEP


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
