"""Sums of lagged products between series that share a time axis."""

import numpy as np
from scipy import fft

from latentarma.numerics.arrays import Floats


def cross_sums(columns: Floats, m: int, lags: int, circular: bool = False, lagged: Floats | None = None) -> Floats:
    """Row (h m + a) m + b has the sum of series a times series b, h periods earlier, for each column.

    The rows of `columns` are the periods in turn, each with its m series. `lagged` gives other values for series b.
    """
    periods = len(columns) // m
    size = periods if circular else fft.next_fast_len(periods + lags, real=True)
    now = fft.rfft(columns.reshape(periods, m, -1).T, size)
    before = now if lagged is None else fft.rfft(lagged.reshape(periods, m, -1).T, size)
    sums = np.array([fft.irfft(now[:, a, None] * before.conj(), size)[..., : lags + 1] for a in range(m)])
    return sums.transpose(3, 0, 2, 1).reshape((lags + 1) * m * m, -1)
