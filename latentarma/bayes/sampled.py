"""The log density that NUTS sees when it samples the latent series too, with its gradient, in time linear in n.

For a digitised family the sampler moves z, a priori standard normal. x[t] is the Phi(z[t])-quantile of its
law given the past, cut to the observed interval, and the likelihood is the product of those intervals'
probabilities: the GHK weight. This is smooth in everything and has no constraints.
"""

import math

import numpy as np

from latentarma.bayes.integrated import add_by_predictors, ends_by_period
from latentarma.numerics.arrays import Floats, Ints
from latentarma.numerics.jit import kernel
from latentarma.numerics.normal import FAR, LOG_ROOT_2PI, cdf, clamp, exp, truncated_draw
from latentarma.statespace.evidence import log_density
from latentarma.statespace.form import advance_mean, phase_of
from latentarma.statespace.innovations import (
    Innovations,
    add_matrix_gradient,
    age_of,
    innovations_of,
    step_at,
    zeros_like,
)
from latentarma.statespace.linearised import Linearised, in_parameters, unflatten

CONFINED, FREE, GIVEN = range(3)  # z is a quantile within the interval; an innovation; x itself


X, MEAN, INNOVATION, U, LOG_MASS = range(5)  # rows of a tape


@kernel
def forward(mode: int, form: Innovations, position: Ints, ends: Floats, z: Floats) -> tuple[float, Floats]:
    """The log weight (or, if GIVEN, log density), and the tape."""
    r = form.phi.shape[1]
    tape, state, value = np.zeros((5, len(z))), np.zeros(r + 1), 0.0
    if mode == CONFINED:
        for t in range(len(z)):
            tape[U, t] = clamp(cdf(z[t]), 1e-300, 1 - 1e-16)
    for t in range(len(z)):
        if position[t] == 0:
            for i in range(r):
                state[i] = 0.0
        (phi, sd, gain), mean = step_at(form, position[t]), state[0]
        inverse, innovation = 1.0 / sd, z[t]
        if mode == CONFINED:
            low, high = (ends[0, t] - mean) * inverse, (ends[1, t] - mean) * inverse
            innovation, tape[LOG_MASS, t] = truncated_draw(low, high, tape[U, t])
        elif mode == GIVEN:
            innovation = (z[t] - mean) * inverse
            tape[LOG_MASS, t] = math.log(inverse) - 0.5 * innovation * innovation - LOG_ROOT_2PI
        tape[X, t], tape[MEAN, t], tape[INNOVATION, t] = mean + sd * innovation, mean, innovation
        value += tape[LOG_MASS, t]
        advance_mean(r, state, phi, mean, gain, innovation)
    return value, tape


@kernel
def backward(
    mode: int, form: Innovations, position: Ints, ends: Floats, z: Floats, tape: Floats, by_x: Floats, by_z: Floats
) -> tuple[Floats, Innovations]:
    """The gradient of value + by_x . x in the ends and the form. `by_z` gets that in z."""
    n, r = len(z), form.phi.shape[1]
    by_ends, by, by_state = np.zeros((2, n)), zeros_like(form), np.zeros(r)
    for t in range(n - 1, -1, -1):
        age, phase = age_of(form, position[t]), phase_of(form.phi, position[t])
        mean, innovation, inverse = tape[MEAN, t], tape[INNOVATION, t], 1.0 / form.sd[age]
        by_innovation, by_mean, by_sd = form.sd[age] * by_x[t], by_x[t], innovation * by_x[t]
        for i in range(r):
            by_innovation += form.gain[age, i] * by_state[i]
            by_mean += form.phi[phase, i] * by_state[i]
            by.gain[age, i] += innovation * by_state[i]
            by.phi[phase, i] += mean * by_state[i]
        by_z[t] = by_innovation
        if mode == GIVEN:
            by_z[t] = (by_innovation - innovation) * inverse
            by_mean -= by_z[t]
            by_sd -= by_z[t] * innovation + inverse
        elif mode == CONFINED:
            log_height, u = -0.5 * innovation * innovation - tape[LOG_MASS, t], tape[U, t]
            by_z[t] = by_innovation * exp(-0.5 * z[t] * z[t] - log_height)
            direct = exp(log_height - LOG_ROOT_2PI)
            for side in range(2):
                if abs(ends[side, t]) < FAR:
                    end = (ends[side, t] - mean) * inverse
                    share = by_innovation * u + direct if side else by_innovation * (1 - u) - direct
                    by_ends[side, t] = share * exp(0.5 * (innovation - end) * (innovation + end)) * inverse
                    by_mean -= by_ends[side, t]
                    by_sd -= by_ends[side, t] * end
        by.sd[age] += by_sd
        for i in range(r - 1, -1, -1):
            by_state[i] = 0.0 if position[t] == 0 else by_state[i - 1] if i else by_mean
    return by_ends, by


@kernel
def _by_process(process: Linearised, innovations: Innovations, by: Innovations) -> Floats:
    flat = np.zeros(process.table.shape[1])
    add_matrix_gradient(innovations, by, unflatten(flat, process.states, process.phases))
    return in_parameters(process.table, flat)


@kernel
def digitised_density(
    process: Linearised,
    position: Ints,
    longest: int,
    ends: Floats,
    slopes: Floats,
    index: Ints,
    z: Floats,
    by_predictors: Floats,
    by_z: Floats,
) -> tuple[float, Floats]:
    """The value and its gradient in the process. Period t has the row index[t] of the `ends` and their `slopes`."""
    innovations = innovations_of(unflatten(process.table[0], process.states, process.phases), longest)
    all_ends, finite = ends_by_period(ends, index)
    value, tape = forward(CONFINED, innovations, position, all_ends, z)
    by_ends, by_innovations = backward(CONFINED, innovations, position, all_ends, z, tape, np.zeros(len(z)), by_z)
    add_by_predictors(by_ends, slopes, index, by_predictors)
    return (value if finite else -math.inf), _by_process(process, innovations, by_innovations)


@kernel
def driven_density(
    process: Linearised,
    position: Ints,
    longest: int,
    predictors: Floats,
    terms: Floats,
    rate: float,
    centred: bool,
    z: Floats,
    by_predictors: Floats,
    by_z: Floats,
) -> tuple[float, Floats]:
    """z holds the innovations or, if `centred`, the signal: regression + x. `terms` is (linear, scale)."""
    innovations = innovations_of(unflatten(process.table[0], process.states, process.phases), longest)
    mode = GIVEN if centred else FREE
    given, by_signal = np.zeros(len(z)), np.zeros(len(z))
    for t in range(len(z)):
        given[t] = z[t] - predictors[t, 0] if centred else z[t]
    value, tape = forward(mode, innovations, position, terms, given)
    for t in range(len(z)):
        height, by_signal[t], _ = log_density(terms[0, t], terms[1, t], rate, predictors[t, 0] + tape[X, t])
        value += height
    by_innovations = backward(mode, innovations, position, terms, given, tape, by_signal, by_z)[1]
    for t in range(len(z)):
        by_predictors[t, 0] = by_signal[t] - by_z[t] if centred else by_signal[t]
    return value, _by_process(process, innovations, by_innovations)
