"""Kernels of the Gibbs sampler.

Changing x[t] shifts every later innovation, but only through the state, so one backward pass gives the law
of each x[t] given all the others.
"""

import math

import numpy as np

from latentarma.bayes.raw import arma_from_raw
from latentarma.models.polynomials import arma_table, state_size
from latentarma.numerics.arrays import Floats, Ints
from latentarma.numerics.jit import inline, kernel, loop, stack_vector
from latentarma.numerics.normal import quantile, truncated_draw, truncated_position
from latentarma.numerics.uniforms import uniform
from latentarma.statespace.form import advance_mean
from latentarma.statespace.innovations import Innovations, innovations_of
from latentarma.statespace.linearised import rescale, unflatten
from latentarma.statespace.proposal import SPREAD, absorb, look_back

TRIES = 4


@kernel
def arma_innovations(terms: Floats, p: int, longest: int) -> Innovations:
    """For unit variance. These kernels take only this form, which has one phase."""
    r, table = max(p, len(terms) - p + 1), arma_table(terms, p, np.zeros((0, 0)))
    return innovations_of(unflatten(rescale(table, r, 1, 1.0, True)[0], r, 1), longest)


@inline
def _whiten(r: int, form: Innovations, position: Ints, x: Floats, z: Floats) -> float:
    """Fill the innovations, and return the log density less its constant."""
    state = stack_vector(r + 1)
    total, last = 0.0, len(form.sd) - 1
    inverse = log_sd = 0.0
    for t in range(len(x)):
        if position[t] == 0:
            for i in range(r + 1):
                state[i] = 0.0
        age, mean = min(position[t], last), state[0]
        if position[t] <= last:
            inverse, log_sd = 1.0 / form.sd[age], math.log(form.sd[age])
        z[t] = value = (x[t] - mean) * inverse
        total -= 0.5 * value * value + log_sd
        advance_mean(r, state, form.phi[0], mean, form.gain[age], value)
    return total


@loop
def path_density(form: Innovations, position: Ints, x: Floats, z: Floats) -> float:
    r = form.phi.shape[1]
    if r == 1:
        return _whiten(1, form, position, x, z)
    return _whiten(2, form, position, x, z) if r == 2 else _whiten(r, form, position, x, z)


@kernel
def _levers(form: Innovations, position: Ints, levers: Floats) -> None:
    """For each time: x[t]'s conditional deviation, and the weights by which the state shifts its mean."""
    r, last = form.phi.shape[1], len(form.sd) - 1
    curvature, pulled, step, steady = np.zeros((r, r)), np.zeros(r + 1), np.zeros(r + 2), 0
    for t in range(len(position) - 1, -1, -1):
        if steady <= r or position[t] < last:
            before = step[SPREAD]
            look_back(form, position[t], curvature, pulled, step)
            absorb(curvature, step, 1e100)
            steady = steady + 1 if abs(step[SPREAD] - before) < 1e-14 * before else 0
        for i in range(r + 1):
            levers[t, i] = step[SPREAD + i]
        if position[t] == 0:
            curvature[:], steady = 0.0, 0


@loop
def _refill(noise: Floats, used: int, key: int) -> None:
    for t in range(used):
        noise[t] = uniform(key, t)
    for t in range(used):
        noise[t] = quantile(noise[t])


@loop
def _by_inversion(low: float, high: float, mean: float, spread: float, u: float) -> float:
    return mean + spread * truncated_draw((low - mean) / spread, (high - mean) / spread, u)[0]


@inline
def _sweep(
    r: int,
    form: Innovations,
    position: Ints,
    ends: Floats,
    x: Floats,
    z: Floats,
    slope: Floats,
    levers: Floats,
    noise: Floats,
    key: int,
) -> tuple[float, int]:
    """Redraw each x[t], keeping z in step. Returns the change in log density, and the noise used."""
    later, moved, last, gain, used = stack_vector(r + 1), stack_vector(r + 1), len(form.sd) - 1, 0.0, 0
    for i in range(r + 1):
        later[i] = moved[i] = 0.0
    for t in range(len(x) - 1, -1, -1):
        age, by_z, first = min(position[t], last), -z[t], 0.0
        for i in range(r):
            by_z, first = by_z + form.gain[age, i] * later[i], first + form.phi[0, i] * later[i]
        slope[t] = by_x = by_z * (1.0 / form.sd[age])
        for i in range(r - 1, -1, -1):
            later[i] = 0.0 if position[t] == 0 else later[i - 1] if i else first - by_x
    for t in range(len(x)):
        age, spread, low, high = min(position[t], last), levers[t, 0], ends[0, t], ends[1, t]
        mean = x[t] + spread * spread * slope[t]
        for i in range(r):
            moved[i] = moved[i] if position[t] else 0.0
            mean += levers[t, 1 + i] * moved[i]
        # Most untruncated draws land inside; inversion is kept for when they do not.
        for _ in range(TRIES):
            value, used = mean + spread * noise[used], used + 1
            if (value - low) * (high - value) > 0:
                break
        else:
            value = _by_inversion(low, high, mean, spread, uniform(key, t))
        shift = moved[0]
        change, x[t] = (value - x[t] - shift) * (1.0 / form.sd[age]), value
        gain, z[t] = gain - change * (z[t] + 0.5 * change), z[t] + change
        advance_mean(r, moved, form.phi[0], shift, form.gain[age], change)
    return gain, used


@kernel
def run_sweeps(
    partial: Floats,
    p: int,
    q: int,
    position: Ints,
    ends: Floats,
    x: Floats,
    jump: Floats,
    scale: Floats,
    adapt: bool,
    key: int,
    out: Floats,
) -> None:
    """Fill `out` with one draw of (ar, ma) for each sweep. `partial`, `x` and the step `scale` change in place."""
    n, r, size = len(x), state_size(p, q), p + q
    z, spare, noise, levers = np.empty(n), np.empty(n), np.empty(TRIES * n + size), np.empty((n, r + 1))
    dependence = arma_from_raw(partial, p, q)[0]
    form, fresh, used = arma_innovations(dependence, p, n), True, TRIES * n
    density = path_density(form, position, x, z)
    for sweep in range(len(out)):
        _refill(noise, used + size, key + 3 * sweep)
        if fresh:
            _levers(form, position, levers)
        if r == 1:
            gain, used = _sweep(1, form, position, ends, x, z, spare, levers, noise, key + 3 * sweep + 1)
        elif r == 2:
            gain, used = _sweep(2, form, position, ends, x, z, spare, levers, noise, key + 3 * sweep + 1)
        else:
            gain, used = _sweep(r, form, position, ends, x, z, spare, levers, noise, key + 3 * sweep + 1)
        density, trial, inside, fresh = density + gain, partial.copy(), size > 0, False
        for i in range(size):
            for j in range(size):
                trial[i] += scale[0] * jump[i, j] * noise[used + j]
            inside &= abs(trial[i]) < 1
        if inside:
            proposed = arma_from_raw(trial, p, q)[0]
            other = arma_innovations(proposed, p, n)
            rival = path_density(other, position, x, spare)
            fresh = rival - density > math.log(uniform(key + 3 * sweep + 2, 0))
            if fresh:
                dependence, form, density, z, spare = proposed, other, rival, spare, z
        if adapt:
            scale[0] *= math.exp(0.1 * (fresh - 0.35))
        for i in range(size):
            out[sweep, i], partial[i] = dependence[i], trial[i] if fresh else partial[i]


@kernel
def carry(x: Floats, old: Floats, new: Floats) -> tuple[Floats, float]:
    """x at the same quantiles of new intervals, and the log Jacobian."""
    moved, total = np.empty(len(x)), np.empty(len(x))
    for t in range(len(x)):
        u, before = truncated_position(old[0, t], old[1, t], x[t])[:2]
        moved[t], after = truncated_draw(new[0, t], new[1, t], min(max(u, 1e-16), 1 - 1e-16))
        total[t] = after - before + 0.5 * (moved[t] ** 2 - x[t] ** 2)
    return moved, total.sum()
