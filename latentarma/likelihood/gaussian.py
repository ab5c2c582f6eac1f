"""The exact likelihood of a regression with ARIMA errors, by the innovations form of the Kalman filter.

Filtering the response and each covariate alike turns generalised least squares into ordinary least squares
(Brockwell & Davis 2002, section 6.6). With differencing, the first d observations of a series only fix its
unknown level and slope (Durbin & Koopman 2012, section 5.2), so gaps cost no further data.
"""

import math

import numpy as np

from latentarma.models.problem import Problem
from latentarma.numerics.arrays import Flags, Floats, Ints
from latentarma.numerics.jit import inline, kernel, loop, small_vector
from latentarma.statespace.arma import real_state_space
from latentarma.statespace.innovations import clear

STEP = 1e-6


@kernel
def _integrated(dependence: Floats, p: int, d: int, q: int) -> tuple[Floats, Floats, Floats]:
    """phi and the loading of the ARIMA process, and its starting covariances: the known and the vague part."""
    _, short_loading, short_start = real_state_space(dependence, p, q)
    r = max(p + d, q + 1)
    polynomial, loading, start = np.zeros(r + 1), np.zeros(r), np.zeros((2, r + 1, r + 1))
    for i in range(len(short_loading)):
        loading[i] = short_loading[i]
        for j in range(len(short_loading)):
            start[0, i, j] = short_start[i, j]
    for i in range(p + 1):
        polynomial[i] = -dependence[i - 1] if i else 1.0
    for shift in range(d):
        # These states evolve as polynomials in time, which differencing removes.
        for i in range(p + 1):
            for j in range(p + 1):
                start[1, shift + i, shift + j] += polynomial[i] * polynomial[j]
    for _ in range(d):
        for i in range(r, 0, -1):
            polynomial[i] -= polynomial[i - 1]
    return -polynomial[1:], loading, start


@loop
def _update(both: Floats, phi: Floats, loading: Floats, gain: Floats, column: Floats, vague: bool) -> float:
    """Advance the covariances past one time. Returns how much the known part's trace changed."""
    r, before = len(phi), 0.0
    for k in range(2 if vague else 1):
        cov = both[k]
        for i in range(r):
            column[i] = cov[i, 0]
            before += 0.0 if k else cov[i, i]
        for i in range(r):
            for j in range(r):
                cov[i, j] += gain[i] * (gain[j] * column[0] - column[j]) - column[i] * gain[j]
        for i in range(r):
            column[i] = cov[i, 0]
        for i in range(r):
            for j in range(r):
                moved = phi[i] * (phi[j] * column[0] + column[j + 1]) + phi[j] * column[i + 1]
                cov[i, j] = cov[i + 1, j + 1] + moved + (0.0 if k else loading[i] * loading[j])
    for i in range(r):
        before -= both[0, i, i]
    return abs(before)


@inline
def _coast(r: int, phi: Floats, gain: Floats, start: Floats, column: Floats, means: Floats) -> None:
    """Predictions over a stretch with no gaps, once the gain has settled."""
    state = small_vector()
    for i in range(r + 1):
        state[i] = start[i]
    for t in range(len(column)):
        means[t], miss = state[0], column[t] - state[0]
        for i in range(r):
            state[i] = phi[i] * column[t] + state[i + 1] + gain[i + 1] * miss
    for i in range(r):
        start[i] = state[i]


@kernel
def _predict(
    dependence: Floats, order: tuple[int, int, int], position: Ints, seen: Flags, columns: Floats
) -> tuple[Floats, Floats]:
    phi, loading, start = _integrated(dependence, order[0], order[1], order[2])
    (n, width), r = columns.shape, len(phi)
    means, variances, state = np.empty((n, width)), np.empty(n), np.zeros((width, r + 1))
    both, gain, column, left, steady = start.copy(), np.zeros(r + 1), np.zeros(r + 1), 0, 0
    resume = 0
    for t in range(n):
        if t < resume:
            continue
        if steady > r and seen[t] and position[t]:
            resume = t
            while resume < n and seen[resume] and position[resume]:
                variances[resume], resume = both[0, 0, 0], resume + 1
            for k in range(width):
                # A constant size lets the compiler keep the state in registers.
                stretch = phi, gain, state[k], columns[t:resume, k], means[t:resume, k]
                _coast(2, *stretch) if r == 2 else _coast(3, *stretch) if r == 3 else _coast(r, *stretch)
            continue
        if position[t] == 0:
            clear(state)
            left, steady = order[1], 0
            for i in range(r):
                for j in range(r):
                    both[0, i, j], both[1, i, j] = start[0, i, j], start[1, i, j]
        variances[t] = math.inf if left else both[0, 0, 0]
        if steady <= r or not seen[t]:
            for i in range(r):
                gain[i] = both[min(left, 1), i, 0] / both[min(left, 1), 0, 0] if seen[t] else 0.0
            change = _update(both, phi, loading, gain, column, left > 0)
            steady = steady + 1 if seen[t] and not left and change < 1e-15 * variances[t] else 0
            left = max(left - seen[t], 0)
        for k in range(width):
            means[t, k], miss = state[k, 0], (columns[t, k] - state[k, 0] if seen[t] else 0.0)
            level = columns[t, k] if seen[t] else state[k, 0]
            for i in range(r):
                state[k, i] = phi[i] * level + state[k, i + 1] + gain[i + 1] * miss
    return means, variances


@kernel
def _products(
    dependence: Floats, order: tuple[int, int, int], position: Ints, seen: Flags, columns: Floats
) -> tuple[Floats, float, int]:
    """Cross products of the standardised innovations, the sum of log variances, and the number of terms."""
    means, variances = _predict(dependence, order, position, seen, columns)
    width, log_determinant, count, last, inverse, log_last = columns.shape[1], 0.0, 0, 0.0, 0.0, 0.0
    products = np.zeros((width, width))
    for t in range(len(seen)):
        if seen[t] and variances[t] != math.inf:
            if variances[t] != last:
                last, inverse, log_last = variances[t], 1 / variances[t], math.log(variances[t])
            log_determinant, count = log_determinant + log_last, count + 1
            for i in range(width):
                weighted = (columns[t, i] - means[t, i]) * inverse
                for j in range(i + 1):
                    products[i, j] += weighted * (columns[t, j] - means[t, j])
    return products, log_determinant, count


@kernel
def _concentrate(
    arma: Floats,
    order: tuple[int, int, int],
    position: Ints,
    seen: Flags,
    columns: Floats,
    sigma2: float,
    weight: float,
    rough: bool,
) -> tuple[float, Floats, float, Floats]:
    """The response is the last column. A `sigma2` of zero is free; `weight` multiplies the log determinant."""
    dependence, best = np.ones(len(arma) + 1), np.zeros(columns.shape[1] - 1)
    for i in range(len(arma)):
        dependence[i] = arma[i]
    products, log_determinant, count = _products(dependence, order, position, seen, columns)
    last = len(best)
    for k in range(last):
        for i in range(k + 1, last + 1):
            for j in range(k + 1, i + 1):
                products[i, j] -= products[i, k] * products[j, k] / products[k, k]
    for k in range(last - 1, -1, -1):
        best[k] = products[last, k] / products[k, k]
        for i in range(k + 1, last):
            best[k] -= products[i, k] * best[i] / products[k, k]
    sigma2 = sigma2 or max(products[last, last] / count, 1e-300)
    value = -0.5 * (products[last, last] / sigma2 + count * math.log(2 * math.pi * sigma2) + weight * log_determinant)
    residual, gradient = np.empty((len(seen), 1)), np.empty(len(arma))
    for t in range(len(seen)):
        residual[t, 0] = columns[t, last]
        for k in range(last):
            residual[t, 0] -= columns[t, k] * best[k]
    for k in range(len(arma)):
        heights = [value + 0.5 * count * math.log(2 * math.pi * sigma2)] * 2
        for side in range(1 if rough else 2):
            dependence[k] = arma[k] + (STEP, -STEP)[side]
            squares, log_determinant, _ = _products(dependence, order, position, seen, residual)
            heights[side] = -0.5 * (squares[0, 0] / sigma2 + weight * log_determinant)
        gradient[k] = (heights[0] - heights[1]) / (STEP if rough else 2 * STEP)
        dependence[k] = arma[k]
    return value, best, sigma2, gradient


def _order(problem: Problem) -> tuple[int, int, int]:
    return problem.model.p, problem.model.d, problem.model.q


def predict(problem: Problem, params: Floats, series: Floats, position: Ints) -> tuple[Floats, Floats]:
    """The mean and variance of each value of `series` given its earlier values that are not NaN."""
    dependence = np.array(params[problem.marginal_count :])
    means, variances = _predict(dependence, _order(problem), position, ~np.isnan(series), series.reshape(-1, 1))
    return means[:, 0], variances


def errors(problem: Problem, params: Floats) -> Floats:
    """The response less the regression."""
    return problem.y - problem.filled.predictors(params)[:, 0]


def gaussian_loglik(problem: Problem, params: Floats) -> float:
    dependence, residual = np.array(params[problem.marginal_count :]), errors(problem, params)[:, None]
    squares, log_determinant, count = _products(
        dependence, _order(problem), problem.position, problem.observed, residual
    )
    value = -0.5 * (squares[0, 0] + log_determinant + count * math.log(2 * math.pi))
    return value if math.isfinite(value) else -math.inf


class GaussianLikelihood:
    """The log-likelihood and its gradient."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem

    def __call__(self, params: Floats) -> tuple[float, Floats]:
        problem, split = self.problem, self.problem.marginal_count
        axis, residual = ((_order(problem), problem.position, problem.observed), errors(problem, params)[:, None])
        value, _, _, by_arma = _concentrate(np.array(params[split:-1]), *axis, residual, params[-1], 1.0, False)
        products, _, count = _products(
            np.array(params[split:]), *axis, np.hstack([problem.filled.regressors, residual])
        )
        gradient = np.concatenate([products[-1, :-1], by_arma, [0.5 * (products[-1, -1] - count) / params[-1]]])
        return (value if math.isfinite(value) else -math.inf), gradient


class Concentrated:
    """The log-likelihood as a function of the ARMA terms, with the free regression and variance at their best.

    Without the `determinant`, its maximum is the minimum of the weighted sum of squares.
    """

    def __init__(self, problem: Problem, near: Floats, determinant: bool = True) -> None:
        self.problem, self.near, self.weight = problem, near, float(determinant)
        self.free = np.flatnonzero(problem.free[: problem.marginal_count])
        # Orthonormal columns and a residual response keep the cross products well conditioned.
        basis, self.triangle = np.linalg.qr(problem.filled.regressors[:, self.free])
        self.columns = np.ascontiguousarray(np.column_stack([basis, errors(problem, near)]))

    def _solve(self, params: Floats, rough: bool = True) -> tuple[float, Floats, float, Floats]:
        problem = self.problem
        arma, sigma2 = np.array(params[problem.marginal_count : -1]), problem.fixed.get("sigma2", 0.0)
        return _concentrate(
            arma, _order(problem), problem.position, problem.observed, self.columns, sigma2, self.weight, rough
        )

    def __call__(self, params: Floats, rough: bool = False) -> tuple[float, Floats]:
        """A `rough` gradient is by forward differences, at half the cost."""
        value, _, _, by_arma = self._solve(params, rough)
        gradient = np.zeros(len(params))
        gradient[self.problem.marginal_count : -1] = by_arma
        return (value if math.isfinite(value) else -math.inf), gradient

    def complete(self, params: Floats) -> Floats:
        """These ARMA terms with the best of the rest."""
        best, split = params.copy(), self.problem.marginal_count
        _, step, best[-1], _ = self._solve(params)
        best[:split] = self.near[:split]
        best[self.free] += np.linalg.solve(self.triangle, step)
        return best
