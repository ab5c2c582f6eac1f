"""The Kalman filter for exact values with gaps, and the likelihood of a regression with such errors.

Filtering the response and each covariate alike turns generalised least squares into ordinary least squares
(Brockwell & Davis 2002, section 6.6). With differencing, the first d observations of a series only fix its
unknown level and slope (Durbin & Koopman 2012, section 5.2), so gaps cost no further data.
"""

import math
from typing import NamedTuple

import numpy as np

from latentarma.numerics.arrays import Flags, Floats, Ints
from latentarma.numerics.jit import inline, kernel, stack_vector
from latentarma.statespace.form import StateSpace, advance_covariance, advance_mean, clear, copy_into, phase_of, trace
from latentarma.statespace.linearised import Linearised, unflatten

STEP = 1e-6


class Axis(NamedTuple):
    position: Ints
    seen: Flags
    differences: int


@kernel
def _integrated(form: StateSpace, d: int) -> tuple[StateSpace, Floats]:
    """The process summed d times, and the vague part of its starting covariance. With d > 0 it has one phase."""
    short = len(form.start)
    r = short + d
    vague = np.zeros((r, r))
    if not d:
        return form, vague
    polynomial, phi, noise, start = np.zeros(r + 1), np.zeros((1, r)), np.zeros((1, r, r)), np.zeros((r, r))
    copy_into(noise[0], form.noise[0])
    copy_into(start, form.start)
    for i in range(short + 1):
        polynomial[i] = -form.phi[0, i - 1] if i else 1.0
    for shift in range(d):
        # These states evolve as polynomials in time, which differencing removes.
        for i in range(short + 1):
            for j in range(short + 1):
                vague[shift + i, shift + j] += polynomial[i] * polynomial[j]
    for _ in range(d):
        for i in range(r, 0, -1):
            polynomial[i] -= polynomial[i - 1]
    for i in range(r):
        phi[0, i] = -polynomial[i + 1]
    return StateSpace(phi, noise, start), vague


@inline
def _coast(r: int, phi: Floats, gain: Floats, start: Floats, column: Floats, means: Floats) -> None:
    """Predictions over a stretch with no gaps, once the gain has settled."""
    state = stack_vector(r + 1)
    for i in range(r + 1):
        state[i] = start[i]
    for t in range(len(column)):
        means[t] = state[0]
        advance_mean(r, state, phi, column[t], gain, column[t] - state[0])
    for i in range(r):
        start[i] = state[i]


@kernel
def predict_columns(stationary: StateSpace, axis: Axis, columns: Floats) -> tuple[Floats, Floats]:
    """The mean of each value given the earlier ones of its column, and the variance, which is infinite while vague."""
    (form, vague_start), position, seen = _integrated(stationary, axis.differences), axis.position, axis.seen
    (n, width), r = columns.shape, len(form.start)
    means, variances, state = np.empty((n, width)), np.empty(n), np.zeros((width, r + 1))
    cov, vague, no_noise, gain = np.zeros((r, r)), np.zeros((r, r)), np.zeros((r, r)), np.zeros(r)
    cross, vague_cross = stack_vector(r), stack_vector(r)
    left = steady = resume = 0
    for t in range(n):
        if t < resume:
            continue
        # A change may take r steps to show in the trace, as it can move down the state.
        if steady > r and seen[t] and position[t]:
            resume = t
            while resume < n and seen[resume] and position[resume]:
                variances[resume] = cov[0, 0]
                resume += 1
            for k in range(width):
                # A constant size lets the compiler keep the state in registers.
                stretch = form.phi[0], gain, state[k], columns[t:resume, k], means[t:resume, k]
                if r == 1:
                    _coast(1, *stretch)
                elif r == 2:
                    _coast(2, *stretch)
                elif r == 3:
                    _coast(3, *stretch)
                else:
                    _coast(r, *stretch)
            continue
        if position[t] == 0:
            clear(state)
            copy_into(cov, form.start)
            copy_into(vague, vague_start)
            left = axis.differences
        phase, variance, before = phase_of(form.phi, position[t]), cov[0, 0], trace(r, cov)
        phi, keep = form.phi[phase], 0.0 if seen[t] else 1.0
        variances[t] = math.inf if left else variance
        advance_covariance(r, cov, phi, form.noise[phase], keep, (1 - keep) / variance, cross)
        for i in range(r):
            gain[i] = cross[i] / variance
        settled = len(form.phi) == 1 and seen[t] and not left and abs(trace(r, cov) - before) < 1e-15 * before
        steady = steady + 1 if settled and position[t] else 0
        if left:
            spread = vague[0, 0]
            advance_covariance(r, vague, phi, no_noise, keep, (1 - keep) / spread, vague_cross)
            if seen[t]:
                # The vague part sets the gain, which is not the best one for the rest.
                for i in range(r):
                    cross[i], gain[i] = vague_cross[i] / spread - gain[i], vague_cross[i] / spread
                    for j in range(i + 1):
                        cov[i, j] += variance * cross[i] * cross[j]
                left -= 1
        for k in range(width):
            means[t, k] = state[k, 0]
            value = columns[t, k] if seen[t] else state[k, 0]
            advance_mean(r, state[k], phi, value, gain, value - means[t, k])
    return means, variances


@kernel
def cross_products(form: StateSpace, axis: Axis, columns: Floats) -> tuple[Floats, float, int]:
    """Cross products of the standardised innovations, the sum of log variances, and the number of terms."""
    means, variances = predict_columns(form, axis, columns)
    width, count = columns.shape[1], 0
    log_determinant = last = inverse = log_last = 0.0
    products = np.zeros((width, width))
    for t in range(len(variances)):
        if axis.seen[t] and variances[t] != math.inf:
            if variances[t] != last:
                last, inverse, log_last = variances[t], 1 / variances[t], math.log(variances[t])
            log_determinant += log_last
            count += 1
            for i in range(width):
                weighted = (columns[t, i] - means[t, i]) * inverse
                for j in range(i + 1):
                    products[i, j] += weighted * (columns[t, j] - means[t, j])
    return products, log_determinant, count


@kernel
def concentrate(
    linearised: Linearised, axis: Axis, columns: Floats, multiplier: float, weight: float, rough: bool
) -> tuple[float, Floats, float, Floats]:
    """Regress the last column on the others. Returns log L, the coefficients, the multiplier and the gradient.

    `multiplier` scales the covariances, and is estimated if it is zero. `weight` multiplies the log determinant.
    The gradient is by differences of the matrices along their derivatives: forward ones if `rough`.
    """
    table, r, phases = linearised
    products, log_determinant, count = cross_products(unflatten(table[0], r, phases), axis, columns)
    last = columns.shape[1] - 1
    best = np.zeros(last)
    for k in range(last):
        for i in range(k + 1, last + 1):
            for j in range(k + 1, i + 1):
                products[i, j] -= products[i, k] * products[j, k] / products[k, k]
    for k in range(last - 1, -1, -1):
        best[k] = products[last, k] / products[k, k]
        for i in range(k + 1, last):
            best[k] -= products[i, k] * best[i] / products[k, k]
    multiplier = multiplier or max(products[last, last] / count, 1e-300)
    height = -0.5 * (products[last, last] / multiplier + weight * log_determinant)
    residual, gradient, moved = np.empty((len(columns), 1)), np.zeros(len(table) - 1), np.zeros(table.shape[1])
    for t in range(len(columns)):
        residual[t, 0] = columns[t, last]
        for k in range(last):
            residual[t, 0] -= columns[t, k] * best[k]
    noise_at, start_at = phases * r, phases * r * (r + 1)
    for k in range(len(gradient)):
        # The step changes no coefficient by more than STEP, and no covariance by more than that share.
        size = 0.0
        for j in range(len(moved)):
            unit = 1.0 if j < noise_at else table[0, noise_at if j < start_at else start_at]
            size = max(size, abs(table[1 + k, j]) / unit)
        step = STEP / size if size else 1.0
        for side in range(1 if rough else 2):
            signed = -step if side else step
            for j in range(len(moved)):
                moved[j] = table[0, j] + signed * table[1 + k, j]
            squares, log_determinant, _ = cross_products(unflatten(moved, r, phases), axis, residual)
            change = -0.5 * (squares[0, 0] / multiplier + weight * log_determinant) - height
            gradient[k] += change / (signed if rough else 2 * signed)
    return height - 0.5 * count * math.log(2 * math.pi * multiplier), best, multiplier, gradient
