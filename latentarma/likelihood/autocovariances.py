"""Sample autocovariances of series with gaps, and of several series end to end."""

import numpy as np

from latentarma.models.problem import Problem
from latentarma.numerics.arrays import Floats
from latentarma.numerics.lag_sums import lag_sums


def pair_counts(problem: Problem, lags: int, circular: bool = False) -> Floats:
    return np.round(lag_sums(problem.observed[:, None] * 1.0, problem.position, lags, circular)[:, 0])


def lag_means(problem: Problem, columns: Floats, lags: int, circular: bool = False) -> Floats:
    """The mean product over the observed pairs at each lag, for columns that are zero where missing."""
    counts = np.maximum(pair_counts(problem, lags, circular), 1)
    return lag_sums(columns, problem.position, lags, circular) / counts[:, None]
