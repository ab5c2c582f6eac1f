"""Run an estimator on a problem, and hold what it returns to the contract."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy import special

from latentarma.errors import InputError, listing
from latentarma.fitting.assumptions import marginal_warnings, shortfall_warnings
from latentarma.fitting.registry import name_of, require_support
from latentarma.likelihood.first_stage_error import GIVEN_MARGINAL
from latentarma.models.estimability import require_estimable
from latentarma.models.estimate import BIAS, Estimate, Estimator
from latentarma.models.problem import Problem
from latentarma.numerics.arrays import Floats


def run(estimator: Estimator, problem: Problem, rng: np.random.Generator) -> Estimate:
    require_support(estimator, problem.model)
    require_estimable(problem)
    with np.errstate(all="ignore"):
        found = estimator.estimate(problem, rng) if problem.free.any() else Estimate(problem.vector({}))
    if not isinstance(found, Estimate):
        raise InputError(f"Method '{name_of(estimator)}' must return an Estimate, not {type(found).__name__}.")
    size, given = len(problem.names), found.params
    named = isinstance(given, Mapping | pd.Series)
    params = np.array([given.get(name, np.nan) for name in problem.names] if named else given, dtype=float)  # type: ignore[attr-defined]
    cov = np.full((size, size), np.nan) if found.cov is None else np.array(found.cov, dtype=float)
    if params.shape != (size,) or cov.shape != (size, size):
        raise InputError(f"Method '{name_of(estimator)}' must return {size} parameters: {listing(problem.names, 30)}.")
    cov[~problem.free, :] = cov[:, ~problem.free] = np.nan
    warnings, meant = [*problem.notes, *found.warnings], found.diagnostics.get("estimates", problem.names)
    lost = [name for name, value in zip(problem.names, params) if name in meant and not np.isfinite(value)]
    variances = np.diag(cov)
    unsure = [
        name
        for name, v, free in zip(problem.names, variances, problem.free)
        if free and name in meant and not 0 <= v < np.inf
    ]
    if lost:
        warnings.append(f"No estimate was found for {listing(lost)}.")
    elif unsure and not found.warnings and found.cov is not None:
        warnings.append(f"No standard error is available for {listing(unsure)}.")
    if not found.converged and not found.warnings:
        warnings.append("The fit did not converge.")
    if problem.free.any() and problem.allows(params):
        with np.errstate(all="ignore"):
            warnings += marginal_warnings(problem, params)
            warnings += shortfall_warnings(problem, params, cov) if estimator.is_quick else []
    return replace(
        found, params=params, cov=cov, warnings=tuple(warnings), converged=bool(found.converged and not lost)
    )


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
