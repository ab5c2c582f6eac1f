"""Run an estimator on a problem, and hold what it returns to the contract."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from latentarma.errors import InputError, listing
from latentarma.fitting.registry import is_built_in, name_of, require_support
from latentarma.inference.assumptions import marginal_warnings, shortfall_warnings
from latentarma.inference.calibrated import short_length, short_warning
from latentarma.models.estimability import require_estimable
from latentarma.models.estimate import Estimate, Estimator
from latentarma.models.problem import Problem
from latentarma.numerics.arrays import Floats


def _with_checked_draws(estimate: Estimate, method: str, size: int) -> Estimate:
    """A table of draws is one chain. They supply the covariance, if none was given."""
    draws = np.asarray(estimate.draws, dtype=float)
    if draws.ndim == 2:
        draws = draws[None]
    if draws.ndim != 3 or draws.shape[2] != size or draws[..., 0].size < 2:
        raise InputError(f"Method '{method}' must return draws as chain x draw x {size}, not {draws.shape}.")
    cov = estimate.cov
    if cov is None:
        cov = np.atleast_2d(np.cov(draws.reshape(-1, size), rowvar=False))
    return replace(estimate, draws=draws, cov=cov)


def _as_given_to(estimator: Estimator, problem: Problem) -> Problem:
    """A user's estimator gets arrays of its own, as it may write to them, and other fits share the problem."""
    if is_built_in(type(estimator)):
        return problem
    return problem.changed(rows=problem.rows.take(np.arange(problem.n)), frame=problem.frame.copy())


def _hold(problem: Problem, params: Floats, method: str) -> list[str]:
    """Put the held parameters at their values, and warn if the method had moved any."""
    moved = []
    for name, value in problem.fixed.items():
        place = problem.names.index(name)
        if np.isfinite(params[place]) and not np.isclose(params[place], value, atol=0):
            moved.append(name)
        params[place] = value
    if not moved:
        return []
    return [
        f"Method '{method}' did not hold {listing(moved)} fixed, so its other estimates take no account of the values "
        "given. It should read problem.fixed."
    ]


def run(estimator: Estimator, problem: Problem, rng: np.random.Generator) -> Estimate:
    require_support(estimator, problem.model)
    require_estimable(problem)
    with np.errstate(all="ignore"):
        found = (
            estimator.estimate(_as_given_to(estimator, problem), rng)
            if problem.free.any()
            else Estimate(problem.vector({}))
        )
    if not isinstance(found, Estimate):
        raise InputError(f"Method '{name_of(estimator)}' must return an Estimate, not {type(found).__name__}.")
    size, given = len(problem.names), found.params
    named = isinstance(given, Mapping | pd.Series)
    params = np.array([given.get(name, np.nan) for name in problem.names] if named else given, dtype=float)  # type: ignore[attr-defined]
    if found.draws is not None:
        found = _with_checked_draws(found, name_of(estimator), size)
    cov = np.full((size, size), np.nan) if found.cov is None else np.array(found.cov, dtype=float)
    if params.shape != (size,):
        raise InputError(f"Method '{name_of(estimator)}' must return {size} parameters: {listing(problem.names, 30)}.")
    if cov.shape != (size, size):
        raise InputError(
            f"Method '{name_of(estimator)}' must return cov as a {size} x {size} matrix, not of shape {cov.shape}. "
            "From standard errors, that is np.diag(se**2)."
        )
    cov[~problem.free, :] = cov[:, ~problem.free] = np.nan
    warnings, meant = [*problem.notes, *found.warnings], found.diagnostics.get("estimates", problem.names)
    warnings += _hold(problem, params, name_of(estimator))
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
            regression = problem.rows.predictors(params)[problem.observed, 0]
            warnings += problem.family.edge_note(regression, "fitted periods")
            warnings += marginal_warnings(problem, params)
            warnings += shortfall_warnings(problem, params, cov) if estimator.is_quick else []
        if found.draws is None and found.cov is not None and (length := short_length(problem, params)):
            warnings.append(short_warning(length))
            found = replace(found, diagnostics={**found.diagnostics, "effective_length": length})
    return replace(
        found, params=params, cov=cov, warnings=tuple(warnings), converged=bool(found.converged and not lost)
    )
