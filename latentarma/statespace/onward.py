"""From the state at a forecast's origin to the periods after it.

At an origin the state is normal about one mean, if the past was seen exactly, or about each of a filter's particles.
Nothing else of the past matters, so the cost of going on does not depend on its length.
"""

import math

import numpy as np

from latentarma.numerics.arrays import Floats, Ints
from latentarma.numerics.jit import kernel, stack_vector
from latentarma.statespace.form import StateSpace, advance_covariance, advance_mean, copy_into, phase_of
from latentarma.statespace.kalman_filter import Axis, _integrated


@kernel
def states_at(stationary: StateSpace, axis: Axis, x: Floats, stops: Ints) -> tuple[StateSpace, Floats, Floats, Ints]:
    """The Kalman filter's state at each stop, given the earlier values of the series that it follows.

    The stops rise, and 0 stands for the start of a series. Returns the form with its differences summed, the means,
    the covariances, and how many more values a differenced series needs before it has a level.
    """
    form, vague_start = _integrated(stationary, axis.differences)
    r = len(form.start)
    means = np.zeros((len(stops), r))
    covs = np.zeros((len(stops), r, r))
    lacking = np.zeros(len(stops), dtype=np.int64)
    state = np.zeros(r + 1)
    cov = np.zeros((r, r))
    vague = np.zeros((r, r))
    no_noise = np.zeros((r, r))
    gain = np.zeros(r)
    cross = stack_vector(r)
    vague_cross = stack_vector(r)
    copy_into(cov, form.start)
    left = axis.differences
    done = 0
    for k in range(len(stops)):
        for t in range(done, stops[k]):
            if axis.position[t] == 0:
                for i in range(r):
                    state[i] = 0.0
                copy_into(cov, form.start)
                copy_into(vague, vague_start)
                left = axis.differences
            phase = phase_of(form.phi, axis.position[t])
            phi = form.phi[phase]
            variance = cov[0, 0]
            keep = 0.0 if axis.seen[t] else 1.0
            advance_covariance(r, cov, phi, form.noise[phase], keep, (1 - keep) / variance, cross)
            for i in range(r):
                gain[i] = cross[i] / variance
            if left:
                spread = vague[0, 0]
                advance_covariance(r, vague, phi, no_noise, keep, (1 - keep) / spread, vague_cross)
                if axis.seen[t]:
                    # The vague part sets the gain, which is not the best one for the rest.
                    for i in range(r):
                        cross[i] = vague_cross[i] / spread - gain[i]
                        gain[i] = vague_cross[i] / spread
                        for j in range(i + 1):
                            cov[i, j] += variance * cross[i] * cross[j]
                    left -= 1
            value = x[t] if axis.seen[t] else state[0]
            advance_mean(r, state, phi, value, gain, value - state[0])
        done = stops[k]
        for i in range(r):
            means[k, i] = state[i]
        copy_into(covs[k], cov)
        lacking[k] = left
    return form, means, covs, lacking


@kernel
def carry(
    form: StateSpace, positions: Ints, lengths: Ints, states: Floats, covs: Floats, chosen: Ints, z: Floats
) -> tuple[Floats, Floats]:
    """Go `lengths` places on from each origin, setting out from its `chosen` columns of `states` (origin x r x column).

    With standard normal `z`, the values are joint paths. If `z` is empty they are means, and the deviations are those
    about them. The rows of `z` and of the results are the places after each origin in turn.
    """
    r = len(form.start)
    width = chosen.shape[1]
    total = 0
    for length in lengths:
        total += length
    values = np.empty((total, width))
    sds = np.empty(total)
    state = np.zeros((r + 1, width))
    cov = np.zeros((r, r))
    shocks = np.zeros(width)
    cross = stack_vector(r)
    keep = 0.0 if len(z) else 1.0
    row = 0
    for k in range(len(lengths)):
        copy_into(cov, covs[k])
        for i in range(r):
            for j in range(width):
                state[i, j] = states[k, i, chosen[k, j]]
        for position in range(positions[k], positions[k] + lengths[k]):
            phase = phase_of(form.phi, position)
            variance = cov[0, 0]
            if position:
                # Rounding must not take the variance below that of the fresh noise.
                variance = max(variance, form.noise[phase_of(form.phi, position - 1), 0, 0])
            sds[row] = math.sqrt(variance)
            advance_covariance(r, cov, form.phi[phase], form.noise[phase], keep, (1 - keep) / variance, cross)
            for j in range(width):
                shocks[j] = sds[row] * z[row, j] if len(z) else 0.0
                values[row, j] = state[0, j] + shocks[j]
            for i in range(r):
                weight = form.phi[phase, i]
                gain = cross[i] / variance
                for j in range(width):
                    state[i, j] = weight * values[row, j] + state[i + 1, j] + gain * shocks[j]
            row += 1
    return values, sds
