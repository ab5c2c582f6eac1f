"""Plain GHK for a batch of paths, and its gradient with the uniforms held.

A path takes z[t] from the standard normal cut to (alpha, beta), its interval in standard units, and has
weight prod (Phi(beta) - Phi(alpha)). One backward pass gives the gradient of the weights.
"""

import numpy as np

from latentarma.numerics.arrays import Floats, Ints
from latentarma.numerics.jit import kernel, loop
from latentarma.numerics.normal import FAR, LOG_ROOT_2PI, exp
from latentarma.numerics.reductions import add_up
from latentarma.numerics.truncated import add_log_mass, draw, measure
from latentarma.numerics.uniforms import uniform
from latentarma.statespace.form import clear
from latentarma.statespace.innovations import Innovations, advance, age_of, retreat, step_at, zeros_like

BATCH = 128  # paths at a time, so that the backward pass finds them in cache
U, MEAN, Z, LOG_MASS = range(4)


@kernel
def ghk_forward(form: Innovations, position: Ints, ends: Floats, key: int, tape: Floats) -> Floats:
    """The log weights. `tape` is time x 4 x paths, or has one row if no gradient is wanted."""
    paths = tape.shape[2]
    state, log_weights = np.zeros((form.phi.shape[1] + 2, paths)), np.zeros(paths)
    shift, below, mass = np.zeros(paths), np.zeros(paths), np.zeros(paths)
    for t in range(len(position)):
        if position[t] == 0:
            clear(state)
        (phi, sd, gain), row = step_at(form, position[t]), tape[min(t, len(tape) - 1)]
        u, mean, z, log_mass = row[U], row[MEAN], row[Z], row[LOG_MASS]
        for j in range(paths):
            u[j], mean[j], log_mass[j] = uniform(key, t * BATCH + j), state[0, j], 0.0
        measure(ends[0, t], ends[1, t], sd, mean, shift, below, mass)
        add_log_mass(shift, mass, log_mass)
        draw(ends[0, t], ends[1, t], sd, mean, below, mass, u, z)
        inverse = 1.0 / sd
        for j in range(paths):
            z[j] = (z[j] - mean[j]) * inverse
            log_weights[j] += log_mass[j]
        advance(state, phi, gain, z)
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
) -> tuple[Floats, Innovations]:
    """The gradient of sum(weights * log weights) in the ends and in the innovations form."""
    r, paths = form.phi.shape[1], len(weights)
    by_ends, by, by_state = np.zeros(ends.shape), zeros_like(form), np.zeros((r + 2, paths))
    direct, out = np.zeros(paths), np.zeros((2, paths))
    for t in range(len(position) - 1, -1, -1):
        age, row = age_of(form, position[t]), tape[t]
        retreat(form, position[t], row[MEAN], row[Z], by_state, by)
        for j in range(paths):
            direct[j] = weights[j] * exp(-0.5 * row[Z, j] ** 2 - row[LOG_MASS, j] - LOG_ROOT_2PI)
        for side in range(2):
            if abs(ends[side, t]) < FAR:
                _through_end(ends[side, t], side == 1, 1.0 / form.sd[age], row, by_state[r], direct, out)
                by_ends[side, t] = add_up(out[0])
                by.sd[age] -= add_up(out[1])
                for j in range(paths):
                    by_state[0, j] -= out[0, j]
        if position[t] == 0:
            clear(by_state)
    return by_ends, by
