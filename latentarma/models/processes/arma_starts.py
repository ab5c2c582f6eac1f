"""Starting values for ARMA terms, spread over the likely modes."""

from typing import Any

import numpy as np

from latentarma.models.polynomials import durbin_levinson
from latentarma.numerics.arrays import Floats

LONG_SERIES = 5000  # beyond this the first start is reliable, and only the likeliest rival is tried


def _lagged(series: Floats, lags: int) -> Floats:
    padded = np.append(np.zeros(lags), series)
    return np.array([padded[lags - k : len(padded) - k] for k in range(1, lags + 1)]).reshape(lags, len(series)).T


def _within(polynomial: Floats, radius: float = 0.97) -> Floats:
    """Coefficients c of 1 + c1 B + ..., with every inverse root reflected or shrunk into the radius."""
    roots = np.roots(np.append(1.0, polynomial)).astype(complex)
    sizes = np.maximum(np.abs(roots), 1e-12)
    return _polynomial(roots / sizes * np.minimum(np.minimum(sizes, 1 / sizes), radius))


def _polynomial(roots: Floats) -> Floats:
    return np.atleast_1d(np.poly(roots)).real[1:]


def _long_autoregression(series: Floats, order: int) -> Floats:
    covariance = np.array([series[k:] @ series[: max(len(series) - k, 0)] for k in range(order + 1)])
    covariance[0] = covariance[0] * (1 + 1e-9) + 1e-300
    return durbin_levinson(covariance)[0]


def hannan_rissanen(series: Floats, p: int, q: int) -> tuple[Floats, Floats]:
    """Regress on past values and on the residuals of a long autoregression."""
    if not q:
        return -_within(-_long_autoregression(series, p), 0.99), np.empty(0)
    long = _long_autoregression(series, min(max(10, 2 * (p + q)) + int(np.log(len(series))), len(series) // 3))
    noise = np.convolve(series, np.append(1.0, -long))[: len(series)]
    solution = np.linalg.lstsq(np.column_stack([_lagged(series, p), _lagged(noise, q)]), series, rcond=None)[0]
    return -_within(-solution[:p]), _within(solution[p:], 0.9)


def arma_starts(series: Floats, p: int, q: int) -> list[Floats]:
    """Further modes come from a peak or trough of the spectrum that a near-cancelling pair of roots can fit."""
    starts = [hannan_rissanen(series, p, q)]
    if p + q and series[1:] @ series[:-1] == 0:
        # No two neighbours are observed, so no dependence is a stationary point, whatever the truth.
        starts.insert(0, (0.5 * (np.arange(p) == 0), 0.5 * (np.arange(q) == 0) * (p == 0)))
    if p > 1 and not q:
        # Where every other value is hidden, as in a censored oscillation, a root's sign is easily mistaken.
        rest = np.append(1.0, -hannan_rissanen(series, p - 1, 0)[0])
        starts += [(-np.convolve(rest, [1.0, 0.95 * sign])[1:], np.empty(0)) for sign in (1, -1)]
    if q:
        starts.append((hannan_rissanen(series, p, 0)[0], np.zeros(q)))
        factors = [([1.0, -0.95 * sign], [1.0, -0.8 * sign]) for sign in (1, -1) if p]
        if p and p + q > 2:
            factors += [([1.0, -0.6 * sign], [1.0, -0.9 * sign]) for sign in (1, -1)]
        if min(p, q) >= 2:
            for angle, peak in _sharp_features(series, *hannan_rissanen(series, p - 2, q - 2)):
                near, far = ([1.0, -2 * size * np.cos(angle), size**2] for size in (0.95, 0.8))
                factors.append((near, far) if peak else (far, near))
        for over, under in factors:
            ar, ma = hannan_rissanen(series, p + 1 - len(over), q + 1 - len(under))
            starts.append((-np.convolve(np.append(1.0, -ar), over)[1:], np.convolve(np.append(1.0, ma), under)[1:]))
    return [np.concatenate(start) for start in (starts if len(series) <= LONG_SERIES else starts[:3])]


def starts_under_noise(series: Floats, p: int, q: int) -> list[Floats]:
    """Noise adds MA terms, up to the AR order, and leaves the AR ones alone. It can hide persistence, or a cycle."""

    def padded(ar: Any, ma: Any = ()) -> Floats:
        return np.concatenate([ar, np.zeros(p - len(ar)), ma, np.zeros(q - len(ma))])

    if not p:
        return []
    starts = [padded([0.9]), padded(hannan_rissanen(series, p, max(p, q))[0])]
    if p > 1 and q:
        lower = np.append(1.0, -hannan_rissanen(series, p - 1, max(p - 1, q))[0])
        starts.append(padded(-np.convolve(lower, [1.0, -0.97])[1:], [-0.9]))
    if p > 1:
        peaks = [angle for angle, peak in _sharp_features(series, np.empty(0), np.empty(0)) if peak]
        starts += [padded([2 * 0.95 * np.cos(angle), -(0.95**2)]) for angle in peaks]
    return starts


def _sharp_features(series: Floats, ar: Floats, ma: Floats) -> list[tuple[float, bool]]:
    """The frequencies at which the smoothed periodogram is most above and most below a smaller model."""
    n, width = len(series), max(len(series) // 60, 1)
    gain = np.abs(np.fft.rfft(np.append(1.0, -ar), n) / np.fft.rfft(np.append(1.0, ma), n))
    ratio = np.convolve(np.abs(np.fft.rfft(series) * gain) ** 2, np.ones(2 * width + 1), mode="valid")
    if not len(ratio):
        return []
    return [(2 * np.pi * (int(pick(ratio)) + width) / n, pick is np.argmax) for pick in (np.argmax, np.argmin)]
