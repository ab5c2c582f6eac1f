"""Plain GHK for a batch of paths, and its gradient with the uniforms held.

A path takes z[t] from the standard normal cut to (alpha, beta), its interval in standard units, and has
weight prod (Phi(beta) - Phi(alpha)). One backward pass gives the gradient of the weights.
"""

import numpy as np

from latentarma.numerics.arrays import Floats, Ints
from latentarma.numerics.jit import kernel, loop
from latentarma.numerics.normal import FAR, LOG_ROOT_2PI, exp
from latentarma.numerics.reductions import add_up, dot
from latentarma.numerics.truncated import add_log_mass, draw, measure
from latentarma.numerics.uniforms import uniform
from latentarma.statespace.innovations import Innovations, advance, clear

BATCH = 128  # paths at a time, so that the backward pass finds them in cache
U, MEAN, Z, LOG_MASS = range(4)


@kernel
def ghk_forward(form: Innovations, position: Ints, ends: Floats, key: int, tape: Floats) -> Floats:
    """`tape` is time x 4 x paths, or has one row if no gradient is wanted."""
    paths = tape.shape[2]
    state, rows, log_weights = np.zeros((len(form.phi) + 2, paths)), np.empty((3, paths)), np.zeros(paths)
    for t in range(len(position)):
        if position[t] == 0:
            clear(state)
        age, row = min(position[t], len(form.sd) - 1), tape[min(t, len(tape) - 1)]
        u, mean, z, log_mass, sd = row[U], row[MEAN], row[Z], row[LOG_MASS], form.sd[age]
        for j in range(paths):
            u[j], mean[j], log_mass[j] = uniform(key, t * BATCH + j), state[0, j], 0.0
        measure(ends[0, t], ends[1, t], sd, mean, rows[0], rows[1], rows[2])
        add_log_mass(rows[0], rows[2], log_mass)
        draw(ends[0, t], ends[1, t], sd, mean, rows[1], rows[2], u, z)
        inverse = 1.0 / sd
        for j in range(paths):
            z[j] = (z[j] - mean[j]) * inverse
            log_weights[j] += log_mass[j]
        advance(state, form.phi, form.gain[age], z)
    return log_weights


@loop
def _through_end(
    end: float, upper: bool, inverse: float, row: Floats, by_z: Floats, direct: Floats, out: Floats
) -> None:
    """out gets the derivative in one end, and that times the end in standard units."""
    sign, u, mean, z, by_end, moment = (1.0 if upper else -1.0), row[U], row[MEAN], row[Z], out[0], out[1]
    for j in range(len(z)):
        standard = (end - mean[j]) * inverse
        ratio = exp(0.5 * (z[j] - standard) * (z[j] + standard)) * inverse
        by_end[j] = ratio * (by_z[j] * (u[j] if upper else 1.0 - u[j]) + sign * direct[j])
        moment[j] = by_end[j] * standard


@kernel
def ghk_backward(
    form: Innovations, position: Ints, ends: Floats, tape: Floats, weights: Floats
) -> tuple[Floats, Floats, Floats]:
    """The gradient of sum(weights * log weights) in the ends, in (sd, gain) and in phi."""
    r, paths = len(form.phi), len(weights)
    by_ends, by_form, by_phi = np.zeros(ends.shape), np.zeros((len(form.sd), r + 1)), np.zeros(r)
    by_state, rows = np.zeros((r, paths)), np.empty((5, paths))
    by_z, by_mean, direct, out = rows[0], rows[1], rows[2], rows[3:]
    for t in range(len(position) - 1, -1, -1):
        age, row = min(position[t], len(form.sd) - 1), tape[t]
        for j in range(paths):
            by_z[j] = by_mean[j] = 0.0
            direct[j] = weights[j] * exp(-0.5 * row[Z, j] ** 2 - row[LOG_MASS, j] - LOG_ROOT_2PI)
        for i in range(r):
            later, gain, phi = by_state[i], form.gain[age, i], form.phi[i]
            by_form[age, 1 + i] += dot(later, row[Z])
            by_phi[i] += dot(later, row[MEAN])
            for j in range(paths):
                by_z[j] += gain * later[j]
                by_mean[j] += phi * later[j]
        for side in range(2):
            if abs(ends[side, t]) < FAR:
                _through_end(ends[side, t], side == 1, 1.0 / form.sd[age], row, by_z, direct, out)
                by_ends[side, t] = add_up(out[0])
                by_form[age, 0] -= add_up(out[1])
                for j in range(paths):
                    by_mean[j] -= out[0, j]
        for i in range(r - 1, -1, -1):
            source = by_state[i - 1] if i else by_mean
            for j in range(paths):
                by_state[i, j] = source[j] if position[t] else 0.0
    return by_ends, by_form, by_phi
