"""The record of the iterations, and Chan & Ledolter's rule for stopping them."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from scipy.special import logsumexp

from latentarma.numerics.arrays import Floats


def loglik_change(old: Floats, new: Floats, log_weights: Floats | None = None) -> float:
    """Lennon & Yuan's equation 16, from complete-data log-likelihoods of draws made at the new parameters."""
    log_weights = np.zeros(len(old)) if log_weights is None else log_weights
    return float(logsumexp(log_weights) - logsumexp(log_weights + old - new))


def scheduled(schedule: Sequence[tuple[int, int]], iteration: int) -> int:
    """The sample size for an iteration, from (iterations, draws) pairs. The last size continues."""
    for length, draws in schedule:
        if iteration < length:
            return draws
        iteration -= length
    return schedule[-1][1]


@dataclass
class Trace:
    """Row i holds the parameters at which iteration i drew its sample, and the gain since row i - 1."""

    names: Sequence[str]
    rows: list[list[float]] = field(default_factory=list)

    def add(self, params: Floats, draws: int, change: float, effective: float) -> None:
        self.rows.append([*params, draws, change, effective])

    def settled(self, tolerance: float, patience: int) -> bool:
        return len(self.rows) > patience and all(abs(row[-2]) < tolerance for row in self.rows[-patience:])

    def frame(self) -> pd.DataFrame:
        columns = [*self.names, "draws", "loglik_change", "effective_size"]
        return pd.DataFrame(self.rows, columns=columns).rename_axis("iteration")
