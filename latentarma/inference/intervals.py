"""Standard errors, and Wald or posterior intervals."""

import numpy as np
import pandas as pd
from scipy import special

from latentarma.errors import InputError, require_level
from latentarma.likelihood.first_stage_error import GIVEN_MARGINAL
from latentarma.models.estimate import BIAS, Estimate
from latentarma.models.problem import Problem
from latentarma.numerics.arrays import Floats


def standard_errors(cov: Floats | None) -> Floats:
    assert cov is not None
    variances = np.diag(cov)
    return np.sqrt(np.where(variances >= 0, variances, np.nan))


def intervals(problem: Problem, estimate: Estimate, se: Floats, level: float, df: float = np.inf) -> Floats:
    """Lower and upper limits (2 x parameters): posterior quantiles, or Wald limits on each one's link scale."""
    # Draws made with the marginal held know nothing of its error.
    if estimate.draws is not None and GIVEN_MARGINAL not in estimate.diagnostics:
        limits = np.quantile(estimate.draws, [(1 - level) / 2, (1 + level) / 2], axis=(0, 1))
        return np.where(np.isnan(se), np.nan, limits)
    quantile = special.ndtri((1 + level) / 2) if df == np.inf else special.stdtrit(df, (1 + level) / 2)
    params, reach = estimate.params, quantile * np.array([[-1.0], [1.0]]) * se
    reach = reach - estimate.diagnostics.get(BIAS, 0.0)
    limits, model = params + reach, problem.model
    scales = {span.start: d.parameter.scale for d, span in zip(problem.rows.designs, problem.rows.spans) if d.parameter}
    with np.errstate(all="ignore"):
        for k, name in enumerate(problem.names):
            value = params[k]
            if scales.get(k) == "positive" or name == "sigma2":
                limits[:, k] = value * np.exp(reach[:, k] / value)
            elif scales.get(k) == "unit":
                limits[:, k] = special.expit(special.logit(value) + reach[:, k] / (value * (1 - value)))
            elif k >= problem.marginal_count and name in (f"ar{model.p}", f"ma{model.q}") and abs(value) < 1:
                # The last coefficient of a polynomial is a partial autocorrelation.
                limits[:, k] = np.tanh(np.arctanh(value) + reach[:, k] / (1 - value * value))
    return limits


def interval_table(problem: Problem, limits: Floats) -> pd.DataFrame:
    return pd.DataFrame(limits.T, problem.names, ["lower", "upper"])


def require_coverage(level: float) -> None:
    require_level(level)
    if level < 0.5:
        raise InputError(f"level is the coverage, such as 0.95, and must be at least 0.5, not {level}.")
