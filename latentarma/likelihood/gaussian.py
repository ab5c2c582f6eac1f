"""The exact likelihood of a regression whose errors are the latent process, perhaps summed."""

import math

import numpy as np

from latentarma.models.problem import Problem
from latentarma.numerics.arrays import Floats, Ints
from latentarma.statespace.kalman_filter import Axis, concentrate, cross_products, predict_columns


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


class GaussianLikelihood:
    """The log-likelihood and its gradient."""

    def __init__(self, problem: Problem) -> None:
        self.problem, self.axis = problem, axis_for(problem)

    def __call__(self, params: Floats) -> tuple[float, Floats]:
        problem = self.problem
        process, residual = problem.process(params), errors(problem, params).reshape(-1, 1)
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
