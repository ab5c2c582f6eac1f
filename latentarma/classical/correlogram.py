"""Sample autocorrelations and partial autocorrelations, with their bounds."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from latentarma.data.columns import numeric_column
from latentarma.errors import InputError, require_count, require_level
from latentarma.models.polynomials import durbin_levinson
from latentarma.models.tables import as_frame
from latentarma.numerics.arrays import Flags, Floats, Ints
from latentarma.numerics.lag_sums import lag_sums


def sample_autocovariance(centred: Floats, seen: Flags, position: Ints, lags: int) -> Floats:
    """With divisor n, as usual. Gaps are made up for, unless the result would not be positive definite."""
    columns = np.column_stack([np.where(seen, centred, 0.0), seen, np.ones(len(seen))])
    products, pairs, places = lag_sums(columns, position, lags).T
    adjusted = products * places / np.maximum(np.round(pairs), 1) / len(seen)
    return adjusted if seen.all() or (np.abs(durbin_levinson(adjusted)[1]) < 1).all() else products / seen.sum()


def _covariances(series: Any, lags: int | None) -> tuple[Floats, int]:
    table = as_frame(series, "series")
    if table.shape[1] > 1 and not isinstance(series, pd.Series):
        raise InputError("Give one series, not a table.")
    values = numeric_column(table.iloc[:, -1])
    seen = ~np.isnan(values)
    if seen.sum() < 3 or np.ptp(values[seen]) == 0:
        raise InputError("Autocorrelations need a series of at least three values that is not constant.")
    lags = min(int(10 * np.log10(len(values))), len(values) // 2) if lags is None else lags
    require_count("lags", lags)
    if lags >= len(values):
        raise InputError(f"lags must be less than the length of the series, {len(values)}.")
    return sample_autocovariance(values - values[seen].mean(), seen, np.arange(len(values)), lags), int(seen.sum())


def _table(name: str, values: Floats, n: int, level: float) -> pd.DataFrame:
    require_level(level)
    bound = special.ndtri((1 + level) / 2) / np.sqrt(n)
    return pd.DataFrame({name: values, "bound": bound}, index=pd.RangeIndex(1, len(values) + 1, name="lag"))


def acf(series: Any, lags: int | None = None, level: float = 0.95) -> pd.DataFrame:
    """Sample autocorrelations.

    Parameters
    ----------
    series : array-like
    lags : int, optional
        The longest lag. By default it follows the length.
    level : float
        The coverage of the bound.

    Returns
    -------
    pandas.DataFrame
        From lag 1, with the `bound` within which those of white noise would lie.

    Examples
    --------
    >>> la.acf(la.datasets.polio()["cases"], 2).round(2).to_numpy().tolist()
    [[0.29, 0.15], [0.14, 0.15]]
    """
    covariance, n = _covariances(series, lags)
    return _table("acf", covariance[1:] / covariance[0], n, level)


def pacf(series: Any, lags: int | None = None, level: float = 0.95) -> pd.DataFrame:
    """Sample partial autocorrelations.

    Parameters
    ----------
    series, lags, level
        As for `acf`.

    Returns
    -------
    pandas.DataFrame
        From lag 1, with the `bound` within which those beyond an AR order would lie.

    Examples
    --------
    >>> la.pacf(la.datasets.polio()["cases"], 2).round(2).to_numpy().tolist()
    [[0.29, 0.15], [0.06, 0.15]]
    """
    covariance, n = _covariances(series, lags)
    return _table("pacf", durbin_levinson(covariance)[1], n, level)


def choose_ar_order(series: Any, most: int = 10, level: float = 0.95) -> int:
    """Lower p from `most` until the partial autocorrelation at lag p is outside its bound.

    Parameters
    ----------
    series : array-like
    most : int
        The highest order to consider.
    level : float
        The coverage of the bound.

    Returns
    -------
    int

    Examples
    --------
    >>> la.choose_ar_order(la.datasets.polio()["cases"], most=4)
    1
    """
    table = pacf(series, most, level)
    return int(max(table.index[table["pacf"].abs() >= table["bound"]], default=0))
