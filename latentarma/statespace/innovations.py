"""The innovations form, which makes every pass over a series of exact values linear in its length.

With a[t] the state predicted from x[0..t-1], and z[t] independent standard normal,

    x[t] = a[t][0] + sd[t] z[t],    a[t+1] = T a[t] + gain[t] z[t],    a[0] = 0.

sd and gain come from the Kalman recursion. They are stored by *age*, and only until they settle.
"""

import math
from typing import NamedTuple

import numpy as np

from latentarma.numerics.arrays import Floats, Ints
from latentarma.numerics.jit import inline, kernel, loop, stack_vector, view
from latentarma.numerics.reductions import add_up, dot
from latentarma.statespace.form import StateSpace, advance_covariance, clear, copy_into, phase_of, trace


class Innovations(NamedTuple):
    """A gradient in these arrays has the same type."""

    phi: Floats  # phase x r
    sd: Floats  # age
    gain: Floats  # age x r


@inline
def age_of(form: Innovations, position: int) -> int:
    stored, phases = len(form.sd), len(form.phi)
    if phases == 1 or position < stored:
        return min(position, stored - 1)
    return stored - phases + (position - stored) % phases


@view
def step_at(form: Innovations, position: int) -> tuple[Floats, float, Floats]:
    """phi, sd and gain."""
    age = age_of(form, position)
    return form.phi[phase_of(form.phi, position)], form.sd[age], form.gain[age]


@kernel
def innovations_of(form: StateSpace, longest: int) -> Innovations:
    """For series of up to `longest` periods."""
    phases, r = form.phi.shape
    sd, gain, cov, traces = np.zeros(longest), np.zeros((longest, r)), np.zeros((r, r)), np.zeros(phases)
    copy_into(cov, form.start)
    cross, steady, age = stack_vector(r), 0, 0
    while age < longest and steady < r + phases:
        phase = age % phases
        phi, variance = form.phi[phase], cov[0, 0]
        if age:
            # Rounding must not take the variance below that of the fresh noise.
            variance = max(variance, form.noise[(age - 1) % phases, 0, 0])
        advance_covariance(r, cov, phi, form.noise[phase], 0.0, 1.0 / variance, cross)
        sd[age] = math.sqrt(variance)
        for i in range(r):
            gain[age, i] = (phi[i] * variance + cross[i]) / sd[age]
        total = trace(r, cov)
        steady = steady + 1 if abs(total - traces[phase]) < 1e-15 * total else 0
        traces[phase] = total
        age += 1
    return Innovations(form.phi, sd[:age], gain[:age])


@kernel
def zeros_like(form: Innovations) -> Innovations:
    return Innovations(np.zeros(form.phi.shape), np.zeros(len(form.sd)), np.zeros(form.gain.shape))


@kernel
def add_matrix_gradient(form: Innovations, by: Innovations, gradient: StateSpace) -> None:
    """Carry a gradient in the innovations form back through the recursion, and add it to `gradient`."""
    phases, r = form.phi.shape
    by_cov, lever, by_lever = np.zeros((r + 1, r + 1)), stack_vector(r), stack_vector(r)
    for age in range(len(form.sd) - 1, -1, -1):
        phase, sd, by_sd = age % phases, form.sd[age], by.sd[age]
        for i in range(r):
            lever[i] = form.gain[age, i] - form.phi[phase, i] * sd
        for i in range(r - 1, -1, -1):
            total = 0.0
            for j in range(r):
                total += by_cov[i, j] * lever[j]
            for j in range(r):
                gradient.noise[phase, i, j] += by_cov[i, j]
                by_cov[i + 1, j + 1] = by_cov[i, j]
            by_lever[i] = by.gain[age, i] - 2 * total
            gradient.phi[phase, i] += by.gain[age, i] * sd
            by_sd += by.gain[age, i] * form.phi[phase, i] - by_lever[i] * lever[i] / sd
        by_cov[0, 0] = 0.5 * by_sd / sd
        for i in range(r):
            by_cov[i + 1, 0] = by_cov[0, i + 1] = 0.5 * by_lever[i] / sd
    for i in range(r):
        for j in range(r):
            gradient.start[i, j] += by_cov[i, j]
        for phase in range(phases):
            gradient.phi[phase, i] += by.phi[phase, i]


def new_states(form: Innovations, paths: int) -> Floats:
    return np.zeros((form.phi.shape[1] + 2, paths))


@inline
def advance(state: Floats, phi: Floats, gain: Floats, z: Floats) -> None:
    """`advance_mean` for many paths. `state` is (r + 2) x paths: row r stays zero and row r + 1 is scratch."""
    r = len(phi)
    mean = state[r + 1]
    for j in range(len(z)):
        mean[j] = state[0, j]
    for i in range(r):
        row, shifted, weight, loading = state[i], state[i + 1], phi[i], gain[i]
        for j in range(len(z)):
            row[j] = weight * mean[j] + shifted[j] + loading * z[j]


@loop
def retreat(form: Innovations, position: int, mean: Floats, z: Floats, by_state: Floats, by: Innovations) -> None:
    """The reverse of `advance`, on (r + 2) x paths: row r gets the gradient in z, and row r + 1 is scratch."""
    (phi, _, gain), (by_phi, _, by_gain), r = step_at(form, position), step_at(by, position), form.phi.shape[1]
    by_z, by_mean = by_state[r], by_state[r + 1]
    for j in range(len(z)):
        by_z[j] = by_mean[j] = 0.0
    for i in range(r):
        later, weight, loading = by_state[i], phi[i], gain[i]
        by_gain[i] += dot(later, z)
        by_phi[i] += dot(later, mean)
        for j in range(len(z)):
            by_z[j] += loading * later[j]
            by_mean[j] += weight * later[j]
    for i in range(r - 1, 0, -1):
        for j in range(len(z)):
            by_state[i, j] = by_state[i - 1, j]
    for j in range(len(z)):
        by_state[0, j] = by_mean[j]


@loop
def transform(form: Innovations, position: Ints, given: Floats, out: Floats, state: Floats, to_z: bool) -> None:
    """Turn innovations z into paths x, or paths into innovations. Arrays are time x paths."""
    for t in range(len(position)):
        if position[t] == 0:
            clear(state)
        (phi, sd, gain), mean, source, target = step_at(form, position[t]), state[0], given[t], out[t]
        if to_z:
            inverse = 1 / sd
            for j in range(len(target)):
                target[j] = (source[j] - mean[j]) * inverse
        else:
            for j in range(len(target)):
                target[j] = mean[j] + sd * source[j]
        advance(state, phi, gain, target if to_z else source)


@kernel
def density_gradient(form: Innovations, position: Ints, x: Floats, z: Floats, weights: Floats) -> Innovations:
    """Of the weighted sum of the log densities of paths x, whose innovations are z."""
    r, paths, by = form.phi.shape[1], len(weights), zeros_like(form)
    by_state, mean, total = np.zeros((r + 2, paths)), np.zeros(paths), add_up(weights)
    for t in range(len(position) - 1, -1, -1):
        age, by_z = age_of(form, position[t]), by_state[r]
        sd, inverse = form.sd[age], 1.0 / form.sd[age]
        for j in range(paths):
            mean[j] = x[t, j] - sd * z[t, j]
        retreat(form, position[t], mean, z[t], by_state, by)
        for j in range(paths):
            by_z[j] -= weights[j] * z[t, j]
            by_state[0, j] -= by_z[j] * inverse
        by.sd[age] -= (dot(by_z, z[t]) + total) * inverse
        if position[t] == 0:
            clear(by_state)
    return by


def ages(form: Innovations, position: Ints) -> Ints:
    """`age_of` each position."""
    stored, phases = len(form.sd), len(form.phi)
    return np.where(position < stored, position, stored - phases + (position - stored) % phases)
