"""The exact likelihood of a regression whose errors are the latent process, perhaps summed."""

import math

import numpy as np

from latentarma.models.problem import Problem
from latentarma.numerics.arrays import Floats, Ints
from latentarma.numerics.jit import kernel
from latentarma.numerics.normal import LOG_ROOT_2PI
from latentarma.statespace.evidence import SHARP
from latentarma.statespace.kalman_filter import Axis, concentrate, cross_products, predict_columns
from latentarma.statespace.kalman_smoother import NU, TAU, log_integral, smooth, workspace
from latentarma.statespace.linearised import Linearised, in_parameters, unflatten


def axis_for(problem: Problem) -> Axis:
    return Axis(problem.position, problem.observed, problem.model.d)


def predict(problem: Problem, params: Floats, series: Floats, position: Ints) -> tuple[Floats, Floats]:
    """The mean and variance of each value of `series` given its earlier values that are not NaN."""
    axis = Axis(position, ~np.isnan(series), problem.model.d)
    means, variances = predict_columns(problem.process(params).form, axis, series.reshape(-1, 1))
    return means[:, 0], variances


def errors(problem: Problem, params: Floats) -> Floats:
    """The response less the regression."""
    return problem.y - problem.filled.predictors(params)[:, 0]


def gaussian_loglik(problem: Problem, params: Floats) -> float:
    form, residual = problem.process(params).form, errors(problem, params).reshape(-1, 1)
    squares, log_determinant, count = cross_products(form, axis_for(problem), residual)
    value = -0.5 * (squares[0, 0] + log_determinant + count * math.log(2 * math.pi))
    return value if math.isfinite(value) else -math.inf


@kernel
def gaussian_integral(
    linearised: Linearised, position: Ints, predictors: Floats, y: Floats, by_predictors: Floats
) -> tuple[float, Floats]:
    """The exact likelihood, with each observation as a very sharp site."""
    (table, r, phases), n, value = linearised, len(y), 0.0
    flat, sites, work = np.zeros(table.shape[1]), np.zeros((2, n)), workspace(n, r)
    form = unflatten(table[0], r, phases)
    tau = SHARP / form.noise[0, 0, 0]
    for t in range(n):
        if not math.isnan(y[t]):
            sites[TAU, t], sites[NU, t] = tau, tau * (y[t] - predictors[t, 0])
            value += 0.5 * math.log(tau) - LOG_ROOT_2PI
    smooth(form, position, sites, work, unflatten(flat, r, phases), True)
    for t in range(n):
        if not math.isnan(y[t]):
            by_predictors[t, 0] = (y[t] - predictors[t, 0] - work.cavity[0, t]) / work.cavity[1, t]
    return value + log_integral(sites, work), in_parameters(table, flat)


class GaussianLikelihood:
    """The log-likelihood and its gradient."""

    def __init__(self, problem: Problem) -> None:
        self.problem, self.axis = problem, axis_for(problem)

    def __call__(self, params: Floats) -> tuple[float, Floats]:
        problem = self.problem
        process, residual = problem.process(params), errors(problem, params).reshape(-1, 1)
        if problem.components > 1:
            # Differences would take a pass for each of many parameters, and a step for each series' scale.
            predictors, by_predictors = problem.filled.predictors(params), np.zeros((problem.n, 1))
            value, by_process = gaussian_integral(
                process.linearised, problem.position, predictors, problem.y, by_predictors
            )
            gradient = np.append(problem.filled.chain(params, by_predictors, total=True), by_process)
            return (value if math.isfinite(value) else -math.inf), gradient
        value, _, _, by_dependence = concentrate(process.linearised, self.axis, residual, 1.0, 1.0, False)
        columns = np.ascontiguousarray(np.hstack([problem.filled.regressors, residual]))
        by_regression = cross_products(process.form, self.axis, columns)[0][-1, :-1]
        return (value if math.isfinite(value) else -math.inf), np.concatenate([by_regression, by_dependence])


class Concentrated:
    """The log-likelihood with the free regression at its best, and the variance too unless the process is a sum.

    Without the `determinant`, its maximum is the minimum of the weighted sum of squares.
    """

    def __init__(self, problem: Problem, near: Floats, determinant: bool = True) -> None:
        self.problem, self.near, self.weight, self.axis = problem, near, float(determinant), axis_for(problem)
        self.free = np.flatnonzero(problem.free[: problem.marginal_count])
        self.is_sum = len(problem.dependence.parts) > 1
        self.searched = slice(problem.marginal_count, len(near) - (not self.is_sum))  # the parameters that are left
        # Orthonormal columns and a residual response keep the cross products well conditioned.
        basis, self.triangle = np.linalg.qr(problem.filled.regressors[:, self.free])
        self.columns = np.ascontiguousarray(np.column_stack([basis, errors(problem, near)]))

    def _solve(self, params: Floats, rough: bool = True) -> tuple[float, Floats, float, Floats]:
        problem = self.problem
        source = problem.dependence if self.is_sum else problem.dependence.process
        multiplier = 1.0 if self.is_sum else problem.fixed.get(problem.names[-1], 0.0)
        return concentrate(
            source.linearised(params[self.searched]), self.axis, self.columns, multiplier, self.weight, rough
        )

    def __call__(self, params: Floats, rough: bool = False) -> tuple[float, Floats]:
        """A `rough` gradient is by forward differences, at half the cost."""
        gradient = np.zeros(len(params))
        value, _, _, gradient[self.searched] = self._solve(params, rough)
        return (value if math.isfinite(value) else -math.inf), gradient

    def complete(self, params: Floats) -> Floats:
        """These parameters with the best of the rest."""
        best, split = params.copy(), self.problem.marginal_count
        _, step, best[self.searched.stop :], _ = self._solve(params)
        best[:split] = self.near[:split]
        best[self.free] += np.linalg.solve(self.triangle, step)
        return best
