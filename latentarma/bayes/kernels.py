"""The log density that NUTS sees, with its gradient, in time linear in n.

For a digitised family the sampler moves z, a priori standard normal. x[t] is the Phi(z[t])-quantile of its
law given the past, cut to the observed interval, and the likelihood is the product of those intervals'
probabilities: the GHK weight. This is smooth in everything and has no constraints.

Dependence comes as `partial`: the partial autocorrelations of the AR and then the MA polynomial, followed by
sigma2 if the family has it.
"""

import math

import numpy as np

from latentarma.numerics.arrays import Floats, Ints
from latentarma.numerics.jit import kernel
from latentarma.numerics.normal import FAR, LOG_ROOT_2PI, cdf, clamp, exp, truncated_draw
from latentarma.statespace.arma import from_partial, real_state_space
from latentarma.statespace.innovations import innovation_slopes, innovations_of
from latentarma.statespace.kalman_smoother import dependence_gradient, log_integral, smooth

CONFINED, FREE, GIVEN = range(3)  # z is a quantile within the interval; an innovation; x itself
SHARP = 1e18


@kernel
def coefficients(partial: Floats, p: int, q: int) -> tuple[Floats, Floats]:
    """(ar, ma[, sigma2]) and its Jacobian."""
    dependence, slopes = partial.copy(), np.zeros((len(partial), len(partial)))
    for i in range(p + q, len(partial)):
        slopes[i, i] = 1.0
    for first, size, sign in ((0, p, 1.0), (p, q, -1.0)):
        values, by_partial = from_partial(sign * partial[first : first + size])
        for i in range(size):
            dependence[first + i] = sign * values[i]
            for j in range(size):
                slopes[first + i, first + j] = by_partial[i, j]
    return dependence, slopes


@kernel
def _times(vector: Floats, matrix: Floats) -> Floats:
    out = np.zeros(matrix.shape[1])
    for i in range(len(vector)):
        for j in range(len(out)):
            out[j] += vector[i] * matrix[i, j]
    return out


@kernel
def linear_predictors(theta: Floats, design: Floats, owner: Ints, offset: Floats) -> Floats:
    """Column k of the design belongs to predictor owner[k]."""
    out = np.zeros((len(design), owner[-1] + 1 if len(owner) else 1))
    for t in range(len(design)):
        out[t, 0] = offset[t]
        for k in range(len(theta)):
            out[t, owner[k]] += design[t, k] * theta[k]
    return out


@kernel
def _through_predictors(by_predictors: Floats, design: Floats, owner: Ints) -> Floats:
    out = np.zeros(len(owner))
    for t in range(len(design)):
        for k in range(len(owner)):
            out[k] += design[t, k] * by_predictors[t, owner[k]]
    return out


@kernel
def forward(
    mode: int, form: tuple[Floats, Floats, Floats], position: Ints, ends: Floats, z: Floats
) -> tuple[float, Floats]:
    """The log weight (or, if GIVEN, log density) and a tape whose rows are x, mean, innovation, u, log mass."""
    phi, sds, gains = form
    tape, state, value = np.zeros((5, len(z))), np.zeros(len(phi) + 1), 0.0
    if mode == CONFINED:
        for t in range(len(z)):
            tape[3, t] = clamp(cdf(z[t]), 1e-300, 1 - 1e-16)
    for t in range(len(z)):
        if position[t] == 0:
            state[:] = 0.0
        age, mean = min(position[t], len(sds) - 1), state[0]
        inverse, innovation = 1.0 / sds[age], z[t]
        if mode == CONFINED:
            innovation, tape[4, t] = truncated_draw(
                (ends[0, t] - mean) * inverse, (ends[1, t] - mean) * inverse, tape[3, t]
            )
        elif mode == GIVEN:
            innovation = (z[t] - mean) * inverse
            tape[4, t] = math.log(inverse) - 0.5 * innovation * innovation - LOG_ROOT_2PI
        tape[0, t], tape[1, t], tape[2, t] = mean + sds[age] * innovation, mean, innovation
        value += tape[4, t]
        for i in range(len(phi)):
            state[i] = phi[i] * mean + state[i + 1] + gains[age, i] * innovation
    return value, tape


@kernel
def backward(
    mode: int,
    dependence: Floats,
    p: int,
    q: int,
    form: tuple[Floats, Floats, Floats],
    position: Ints,
    ends: Floats,
    z: Floats,
    tape: Floats,
    weight: float,
    by_x: Floats,
) -> tuple[Floats, Floats, Floats]:
    """The gradient of weight * value + by_x . x in the ends, the dependence and z."""
    phi, sds, gains = form
    n, r = len(z), len(phi)
    by_ends, by_z, by_state = np.zeros((2, n)), np.empty(n), np.zeros(r)
    by_form, gradient = np.zeros((len(sds), r + 1)), np.zeros(len(dependence))
    for t in range(n - 1, -1, -1):
        age, mean, innovation = min(position[t], len(sds) - 1), tape[1, t], tape[2, t]
        inverse, by_innovation, by_mean, by_sd = (1.0 / sds[age], sds[age] * by_x[t], by_x[t], innovation * by_x[t])
        for i in range(r):
            by_innovation += gains[age, i] * by_state[i]
            by_mean += phi[i] * by_state[i]
            by_form[age, 1 + i] += innovation * by_state[i]
            if i < p:
                gradient[i] += mean * by_state[i]
        by_z[t] = by_innovation
        if mode == GIVEN:
            by_z[t] = (by_innovation - weight * innovation) * inverse
            by_mean, by_sd = by_mean - by_z[t], by_sd - by_z[t] * innovation - weight * inverse
        elif mode == CONFINED:
            log_height = -0.5 * innovation * innovation - tape[4, t]
            by_z[t] = by_innovation * exp(-0.5 * z[t] * z[t] - log_height)
            direct = weight * exp(log_height - LOG_ROOT_2PI)
            for side in range(2):
                if abs(ends[side, t]) < FAR:
                    end = (ends[side, t] - mean) * inverse
                    share = by_innovation * tape[3, t] + direct if side else by_innovation * (1 - tape[3, t]) - direct
                    by_ends[side, t] = share * exp(0.5 * (innovation - end) * (innovation + end)) * inverse
                    by_mean, by_sd = by_mean - by_ends[side, t], by_sd - by_ends[side, t] * end
        by_form[age, 0] += by_sd
        for i in range(r - 1, -1, -1):
            by_state[i] = 0.0 if position[t] == 0 else by_state[i - 1] if i else by_mean
    slopes = innovation_slopes(dependence, p, q, len(sds))
    for age in range(len(sds)):
        for k in range(len(gradient)):
            for i in range(r + 1):
                gradient[k] += slopes[age, k, i] * by_form[age, i]
    return by_ends, gradient, by_z


@kernel
def digitised_density(
    ends: Floats,
    slopes: Floats,
    index: Ints,
    design: Floats,
    owner: Ints,
    partial: Floats,
    p: int,
    q: int,
    position: Ints,
    z: Floats,
) -> tuple[float, Floats, Floats, Floats, Floats]:
    """The value, and its gradient in theta, partial, z and the offset. Period t has the row index[t]."""
    dependence, by_partial = coefficients(partial, p, q)
    form, all_ends = innovations_of(dependence, p, q, len(z)), np.empty((2, len(z)))
    for t in range(len(z)):
        all_ends[0, t], all_ends[1, t] = ends[0, index[t]], ends[1, index[t]]
    value, tape = forward(CONFINED, form, position, all_ends, z)
    by_ends, gradient, by_z = backward(
        CONFINED, dependence, p, q, form, position, all_ends, z, tape, 1.0, np.zeros(len(z))
    )
    by_predictors = np.zeros(slopes.shape[1:])
    for t in range(len(z)):
        for k in range(slopes.shape[2]):
            by_predictors[index[t], k] += (
                by_ends[0, t] * slopes[0, index[t], k] + by_ends[1, t] * slopes[1, index[t], k]
            )
    value = value if math.isfinite(value + ends.sum()) else -math.inf
    return (
        value,
        _through_predictors(by_predictors, design, owner),
        _times(gradient, by_partial),
        by_z,
        by_predictors[:, 0].copy(),
    )


@kernel
def driven_density(
    regression: Floats,
    terms: Floats,
    rate: float,
    centred: bool,
    design: Floats,
    owner: Ints,
    partial: Floats,
    p: int,
    q: int,
    position: Ints,
    z: Floats,
) -> tuple[float, Floats, Floats, Floats, Floats]:
    """z holds the innovations or, if `centred`, the signal: regression + x. `terms` is (linear, scale)."""
    dependence, by_partial = coefficients(partial, p, q)
    form, mode, by_signal = (innovations_of(dependence, p, q, len(z)), GIVEN if centred else FREE, np.empty(len(z)))
    given = z - regression[:, 0] if centred else z
    value, tape = forward(mode, form, position, terms, given)
    for t in range(len(z)):
        signal = regression[t, 0] + tape[0, t]
        curve = terms[1, t] * exp(rate * signal)
        value, by_signal[t] = value + terms[0, t] * signal - curve, terms[0, t] - rate * curve
    _, gradient, by_z = backward(mode, dependence, p, q, form, position, terms, given, tape, 1.0, by_signal)
    by_regression = by_signal - by_z if centred else by_signal
    by_theta = _through_predictors(by_regression.reshape(-1, 1), design, owner)
    return value, by_theta, _times(gradient, by_partial), by_z, by_regression


@kernel
def gaussian_density(
    regression: Floats, y: Floats, design: Floats, owner: Ints, partial: Floats, p: int, q: int, position: Ints
) -> tuple[float, Floats, Floats, Floats, Floats]:
    """The exact likelihood, with each observation as a very sharp site."""
    dependence, by_partial = coefficients(partial, p, q)
    n, r, tau, value = len(y), max(p, q + 1), SHARP / partial[-1], 0.0
    sites, trail, cavity, work = (np.zeros((2, n)), np.empty((n, r + 2)), np.empty((2, n)), np.zeros((6, r + 1, r + 1)))
    for t in range(n):
        if not math.isnan(y[t]):
            sites[0, t], sites[1, t] = tau, tau * (y[t] - regression[t, 0])
            value += 0.5 * math.log(tau) - LOG_ROOT_2PI
    smooth(real_state_space(dependence, p, q), position, sites, trail, cavity, work, True)
    by_regression = np.zeros(n)
    for t in range(n):
        if not math.isnan(y[t]):
            by_regression[t] = (y[t] - regression[t, 0] - cavity[0, t]) / cavity[1, t]
    by_theta = _through_predictors(by_regression.reshape(-1, 1), design, owner)
    gradient = _times(dependence_gradient(dependence, p, q, work), by_partial)
    return value + log_integral(sites, trail), by_theta, gradient, np.zeros(0), by_regression
