"""Sums of lagged products, and Toeplitz products, for several series end to end."""

import numpy as np

from latentarma.numerics.arrays import Floats, Ints
from latentarma.numerics.jit import kernel

DIRECT_LAGS = 100


@kernel
def _direct(columns: Floats, position: Ints, lags: int) -> Floats:
    out = np.zeros((lags + 1, columns.shape[1]))
    for t in range(len(columns)):
        for lag in range(min(lags, position[t]) + 1):
            total, now, before = out[lag], columns[t], columns[t - lag]
            for j in range(len(now)):
                total[j] += now[j] * before[j]
    return out


def lag_sums(columns: Floats, position: Ints, lags: int, circular: bool = False) -> Floats:
    """Sums of products at lags 0 to `lags` (lag x column), within each series."""
    if lags <= DIRECT_LAGS and not circular:
        return _direct(np.ascontiguousarray(columns, dtype=float), position, lags)
    out = np.zeros((lags + 1, columns.shape[1]))
    for part in np.split(columns, np.flatnonzero(position == 0)[1:]):
        size, kept = len(part) if circular else 1 << (len(part) + lags).bit_length(), min(lags + 1, len(part))
        spectrum = np.fft.rfft(part.T, size)
        out[:kept] += np.fft.irfft(spectrum.real**2 + spectrum.imag**2, size)[:, :kept].T
    return out


def times_covariance(covariance: Floats, position: Ints, columns: Floats) -> Floats:
    """Gamma @ columns for the Toeplitz matrix of `covariance` within each series, without forming it."""
    parts = []
    for part in np.split(columns, np.flatnonzero(position == 0)[1:]):
        n, size = len(part), 1 << (2 * len(part)).bit_length()
        gain = 2 * np.fft.rfft(covariance[:n], size).real - covariance[0]
        parts.append(np.fft.irfft(np.fft.rfft(part.T, size) * gain, size)[:, :n].T)
    return np.concatenate(parts)
