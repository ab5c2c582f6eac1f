"""A filter that keeps the state normal, by matching its mean and variance after each observation.

It is deterministic and takes tens of nanoseconds a step, so it can be run on hundreds of simulated series. It is
exact for the gaussian family. For the others it is one forward sweep of expectation propagation.
"""

import math

import numpy as np

from latentarma.numerics.arrays import Floats, Ints
from latentarma.numerics.jit import kernel, loop
from latentarma.numerics.normal import truncated_moments
from latentarma.statespace.kalman_smoother import Matrices

INTERVAL, DENSITY, EXACT = range(3)


@loop
def _see_density(linear: float, scale: float, rate: float, mean: float, variance: float) -> tuple[float, float, float]:
    """By Laplace's method, for a density proportional to exp(linear x - scale exp(rate x))."""
    mode, precision = mean, 1.0 / variance
    for _ in range(50):
        curve = scale * math.exp(rate * mode)
        precision = rate * rate * curve + 1.0 / variance
        move = (linear - rate * curve - (mode - mean) / variance) / precision
        mode += move if move * rate < 1.0 else (1 + math.log(move * rate)) / rate
        if abs(move) < 1e-7:
            break
    shift, ratio = (mode - mean) / math.sqrt(variance), 1.0 / (precision * variance)
    return linear * mode - scale * math.exp(rate * mode) - 0.5 * shift * shift + 0.5 * math.log(ratio), shift, ratio


@kernel
def assumed_density_filter(
    matrices: Matrices, position: Ints, observed: Floats, seen: Floats, form: int, rate: float
) -> tuple[Floats, Floats]:
    """Each series' log-likelihood, less a constant, and its expected innovations (series x time).

    `seen` is 2 x series x time. By `form`, it holds the ends of intervals, the terms of a density, or x itself.
    """
    phi, loading, stationary = matrices
    r, count = len(phi), seen.shape[1]
    totals, innovations = np.zeros(count), np.zeros((count, len(position)))
    state, cov, gain = np.zeros(r + 1), np.zeros((r + 1, r + 1)), np.zeros(r + 1)
    for j in range(count):
        for t in range(len(position)):
            if position[t] == 0:
                for i in range(r):
                    state[i] = 0.0
                    for k in range(r):
                        cov[i, k] = stationary[i, k]
            if observed[t]:
                mean, sd, first, second = state[0], math.sqrt(cov[0, 0]), seen[0, j, t], seen[1, j, t]
                if form == INTERVAL:
                    log_mass, shift, ratio, _, _ = truncated_moments((first - mean) / sd, (second - mean) / sd)
                elif form == DENSITY:
                    log_mass, shift, ratio = _see_density(first, second, rate, mean, sd * sd)
                else:
                    shift = (first - mean) / sd
                    log_mass, ratio = -0.5 * shift * shift - math.log(sd), 0.0
                totals[j] += log_mass
                innovations[j, t] = shift
                for i in range(r):
                    gain[i] = cov[i, 0] / sd
                for i in range(r):
                    state[i] += gain[i] * shift
                    for k in range(r):
                        cov[i, k] -= (1.0 - ratio) * gain[i] * gain[k]
            now, variance = state[0], cov[0, 0]
            for i in range(r):
                gain[i] = cov[i + 1, 0]
            for i in range(r):
                state[i] = phi[i] * now + state[i + 1]
                for k in range(r):
                    carried = phi[i] * (phi[k] * variance + gain[k]) + gain[i] * phi[k] + cov[i + 1, k + 1]
                    cov[i, k] = carried + loading[i] * loading[k]
    return totals, innovations
