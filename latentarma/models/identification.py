"""Refuse a process whose parameters the data could not tell apart, however many there were."""

import numpy as np

from latentarma.errors import InputError, listing
from latentarma.models.parameter_space import ParameterSpace
from latentarma.models.problem import Problem
from latentarma.models.processes import ARMA, VAR, Noise

TRIES = 4
NEGLIGIBLE = 1e-8  # a singular value of the Jacobian with unit columns


def require_identified(problem: Problem) -> None:
    """Plain ARMA is always let through: its own warnings cover it."""
    model, process = problem.model, problem.dependence.process
    if problem.components > 1:
        return _require_varying_components(problem) if problem.free[problem.marginal_count :].any() else None
    if type(process) is ARMA or not problem.family.has_latent:
        return None
    if any(part.is_constant for part in process.parts):
        _require_free_levels(problem)
    enough = 3 * sum(max(part.reach, 1) for part in process.parts) + 10
    if names := _confounded(problem, enough):
        remedy = "Drop a part, lower an order, or hold a parameter with fixed="
        if {type(part) for part in process.parts} >= {ARMA, Noise}:
            remedy += ". Noise() adds nothing to an ARMA(p, q) unless q < p"
        raise InputError(
            f"The process {process.text} is not identified: {listing(names, 8)} cannot be told apart. {remedy}."
        )
    longest = int(problem.position[problem.observed].max()) - model.d
    if longest < enough and (names := _confounded(problem, max(longest, 0))):
        raise InputError(
            f"The process {process.text} is not identified by series of at most {longest + 1} periods: "
            f"{listing(names, 8)} cannot be determined. Use a simpler process."
        )
    return None


def _require_varying_components(problem: Problem) -> None:
    process, needed = problem.dependence.process, problem.components * (problem.model.p + 1) + 2
    assert isinstance(process, VAR)
    for label, y in zip(process.labels, problem.y.reshape(-1, problem.components).T):
        if (count := int(np.sum(~np.isnan(y)))) < needed:
            raise InputError(
                f"Series '{label}' has {count} observed values, and {process.text} needs at least {needed}."
            )
        if np.nanmin(y) == np.nanmax(y):
            raise InputError(f"Series '{label}' is constant, so nothing can be learnt of its dependence. Leave it out.")


def _confounded(problem: Problem, lags: int) -> list[str]:
    """The free parameters that can move together without changing the autocovariances up to this lag."""
    dependence, free = problem.dependence, problem.free[problem.marginal_count :]
    rng, space, names = np.random.default_rng(0), ParameterSpace(problem), []
    for _ in range(TRIES if free.any() else 0):
        # Identification fails at special values, such as cancelling roots, so it is judged at random ones.
        point = rng.uniform(0.3, 1.1, space.size) * rng.choice([-1, 1], space.size)
        params = space.params(np.where(np.isin(space.kinds, ("linear", "ordered")), 0.05 * point, point))
        slopes = dependence.linearised(params[problem.marginal_count :]).autocovariances(lags)[1]
        slopes = np.nan_to_num(slopes[int(dependence.unit_variance) :, free])
        slopes = np.vstack([slopes / np.maximum(np.linalg.norm(slopes, axis=0), 1e-300), np.zeros((free.sum(),) * 2)])
        _, sizes, directions = np.linalg.svd(slopes, full_matrices=False)
        moving = np.abs(directions[sizes < NEGLIGIBLE]).max(axis=0, initial=0.0) > 1e-4
        if not (names := np.array(dependence.names)[free][moving].tolist()):
            break
    return names


def _require_free_levels(problem: Problem) -> None:
    part = next(part for part in problem.dependence.parts if part.process.is_constant)
    if part.scale is not None and not problem.free[problem.marginal_count + part.scale]:
        return
    series = problem.timeline.series[problem.observed]
    if len(np.unique(series)) < 2:
        raise InputError(
            f"{part.process.text} is not identified by one group: its level cannot be told from the intercept."
        )
    columns = problem.filled.regressors[problem.observed][:, problem.free[problem.rows.spans[0]]]
    columns = np.column_stack([columns, np.ones(len(series))])
    if columns.shape[1] >= len(np.unique(series)):
        levels = np.random.default_rng(0).standard_normal(series.max() + 1)[series]
        if np.abs(levels - columns @ np.linalg.lstsq(columns, levels, rcond=None)[0]).max() < 1e-6:
            raise InputError(
                f"{part.process.text} is not identified, as the formula already gives each group a level of its own. "
                "Drop one of the two."
            )
