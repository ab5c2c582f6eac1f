"""Standard errors, and Wald or posterior intervals."""

import numpy as np
import pandas as pd
from scipy import special

from latentarma.errors import InputError, require_level
from latentarma.models.diagnostics import BIAS, GIVEN_MARGINAL
from latentarma.models.estimate import Estimate
from latentarma.models.problem import Problem
from latentarma.numerics.arrays import Floats

INTERVALS = ("wald", "sandwich", "profile", "calibrated")


def standard_errors(cov: Floats | None) -> Floats:
    assert cov is not None
    variances = np.diag(cov)
    return np.sqrt(np.where(variances >= 0, variances, np.nan))


def intervals(problem: Problem, estimate: Estimate, se: Floats, level: float, df: float = np.inf) -> Floats:
    """Lower and upper limits (2 x parameters): posterior quantiles, or Wald limits on each one's link scale."""
    if (own := estimate.diagnostics.get("limits")) is not None and estimate.diagnostics["level"] == level:
        return own
    # Draws made with the marginal held know nothing of its error.
    if estimate.draws is not None and GIVEN_MARGINAL not in estimate.diagnostics:
        limits = np.quantile(estimate.draws, [(1 - level) / 2, (1 + level) / 2], axis=(0, 1))
        return np.where(np.isnan(se), np.nan, limits)
    quantile = special.ndtri((1 + level) / 2) if df == np.inf else special.stdtrit(df, (1 + level) / 2)
    params, reach = estimate.params, quantile * np.array([[-1.0], [1.0]]) * se
    reach = reach - estimate.diagnostics.get(BIAS, 0.0)
    limits = params + reach
    with np.errstate(all="ignore"):
        for k, (block, place) in problem.blocks.items():
            limits[:, k] = block.wald_limits(place, params[k], reach[:, k])
    return limits


def interval_table(problem: Problem, limits: Floats) -> pd.DataFrame:
    return pd.DataFrame(limits.T, problem.names, ["lower", "upper"])


def require_coverage(level: float) -> None:
    require_level(level)
    if level < 0.5:
        raise InputError(f"level is the coverage, such as 0.95, and must be at least 0.5, not {level}.")
