"""Starting values: the fit that ignores dependence, and the process's own starts from what that leaves."""

from typing import Any

import numpy as np

from latentarma.likelihood.laplace import Laplace
from latentarma.likelihood.maximum import Maximum, find_maximum, first_guess
from latentarma.models.parameter_space import ParameterSpace
from latentarma.models.problem import Problem
from latentarma.models.processes import Proxy
from latentarma.models.rows import Rows
from latentarma.numerics.arrays import Floats
from latentarma.numerics.jit import kernel
from latentarma.numerics.normal import truncated_moments
from latentarma.numerics.optimise import Objective, maximise
from latentarma.statespace.evidence import DENSITY


@kernel
def interval_moments(ends: Floats) -> Floats:
    """Rows: log probability, mean, and the log probability's derivatives in the two ends."""
    out = np.empty((4, ends.shape[1]))
    for t in range(ends.shape[1]):
        out[0, t], out[1, t], _, at_low, out[3, t] = truncated_moments(ends[0, t], ends[1, t])
        out[2, t] = -at_low
    return out


def independence_loglik(problem: Problem) -> Objective:
    """For a digitised problem of order (0, 0)."""

    def function(params: Floats) -> tuple[float, Floats]:
        intervals = problem.intervals(params)
        moments = interval_moments(intervals.ends)
        if np.isnan(intervals.ends).any():
            return -np.inf, np.zeros(len(params))
        return float(moments[0].sum()) + problem.log_constant, intervals.pull(moments[2:])

    return function


def _draw_inside(problem: Problem, rows: Rows, params: Floats, level: Floats) -> None:
    """Move the regression towards a constant until an identity link is inside the support."""
    free = np.flatnonzero(problem.free[rows.spans[0]])
    for _ in range(20):
        regression = rows.predictors(params)[:, 0]
        if not problem.family.at_edge(regression).any():
            break
        params[free] += np.linalg.lstsq(rows.regressors[:, free], level.mean() - regression, rcond=None)[0] / 2


def rough_marginal(problem: Problem) -> Floats:
    """All the parameters, with the marginal ones from least squares on a transform of the response."""
    rows, params = problem.rows.take(problem.observed), np.zeros(len(problem.names))
    level, own = problem.family.start(rows.y, rows.trials)
    params[~problem.free] = [problem.fixed[name] for name in problem.names if name in problem.fixed]
    targets: list[Any] = [level - rows.offset, *(p.to_link(value) for p, value in zip(problem.family.parameters, own))]
    for design, span, target in zip(rows.designs, rows.spans, targets):
        free = np.flatnonzero(problem.free[span])
        if design.matrix is not None:
            rest = target - design.matrix @ params[span]
            params[span.start + free] = np.linalg.lstsq(design.matrix[:, free], rest, rcond=None)[0]
        elif len(free) and design.parameter:
            params[span] = design.parameter.from_link(target)
    _draw_inside(problem, rows, params, level)
    order = problem.thresholds
    for _ in order:
        # Free thresholds make way for fixed ones.
        for lower, upper in zip(order, order[1:]):  # noqa: RUF007
            if params[upper] <= params[lower] and problem.free[[lower, upper]].any():
                moved = upper if problem.free[upper] and problem.free[upper : order[-1] + 1].all() else lower
                moved = moved if problem.free[moved] else upper
                params[moved] = params[lower] + 0.01 if moved == upper else params[upper] - 0.01
    for k in problem.dependence.variances:
        params[problem.marginal_count + k] = problem.fixed.get(problem.dependence.names[k], 0.2)
    return params


def independence_fit(problem: Problem) -> tuple[ParameterSpace, Maximum]:
    """Maximise the product of the marginal probabilities."""
    plain = problem.independent()
    space = ParameterSpace(plain)
    objective = space.objective(independence_loglik(plain))
    return space, find_maximum(space, lambda _: objective, [space.point(rough_marginal(plain))])


def _marginal_and_proxy(problem: Problem) -> tuple[Floats, Floats, float]:
    """Marginal parameters, a stand-in for the latent series, and a guess at its variance."""
    plain = problem.independent()
    space = ParameterSpace(plain)
    function = independence_loglik(plain) if plain.family.unit_variance else Laplace(plain)
    start = space.point(rough_marginal(plain))
    point = maximise(space.objective(function), start, space.box, first_guess(space), tolerance=1e-3).point
    # A start on an edge could never leave it.
    inside = [np.clip(x, -5, 5) if kind in ("positive", "unit") else x for x, kind in zip(point, space.kinds)]
    params = space.params(np.array(inside))
    if isinstance(function, Laplace):
        params[-1] = max(params[-1], 0.03)
        function(params)
        return params[:-1], function.mode, params[-1]
    return params, interval_moments(plain.intervals(params).ends)[1], 1.0


def starting_values(problem: Problem) -> list[Floats]:
    """Parameter vectors, the most promising first."""
    marginal, series, variance = _marginal_and_proxy(problem)
    starts = problem.dependence.starts(
        Proxy(series, problem.position), variance, noisy=problem.family.seen_as == DENSITY
    )
    return [np.append(marginal, values) for values in starts]
