"""A filter that keeps the state normal, by matching its mean and variance after each observation.

It is deterministic and takes tens of nanoseconds a step, so it can be run on hundreds of simulated series. It is
exact for the gaussian family. For the others it is one forward sweep of expectation propagation.
"""

import math

import numpy as np

from latentarma.numerics.arrays import Floats, Ints
from latentarma.numerics.jit import kernel, stack_vector
from latentarma.numerics.normal import truncated_moments
from latentarma.statespace.evidence import DENSITY, INTERVAL, conditional_mode, log_density
from latentarma.statespace.form import StateSpace, advance_covariance, advance_mean, copy_into, phase_of


@kernel
def assumed_density_filter(
    form: StateSpace, position: Ints, observed: Floats, terms: Floats, way: int, rate: float
) -> tuple[Floats, Floats]:
    """Each series' log-likelihood, less a constant, and its expected innovations (series x time).

    `terms` is 2 x series x time: those of the `Evidence`, which bears on x in this `way`.
    """
    r, count = len(form.start), terms.shape[1]
    totals, innovations = np.zeros(count), np.zeros((count, len(position)))
    state, cov, cross = np.zeros(r + 1), np.zeros((r, r)), stack_vector(r)
    for j in range(count):
        for t in range(len(position)):
            if position[t] == 0:
                state[:] = 0.0
                copy_into(cov, form.start)
            mean, variance, first, second = state[0], cov[0, 0], terms[0, j, t], terms[1, j, t]
            sd, phase = math.sqrt(variance), phase_of(form.phi, position[t])
            if not observed[t]:
                log_mass, shift, keep = 0.0, 0.0, 1.0
            elif way == INTERVAL:
                log_mass, shift, keep, _, _ = truncated_moments((first - mean) / sd, (second - mean) / sd)
            elif way == DENSITY:
                mode, precision = conditional_mode(first, second, rate, mean, variance)
                shift, keep = (mode - mean) / sd, 1.0 / (precision * variance)
                log_mass = log_density(first, second, rate, mode)[0] - 0.5 * shift * shift + 0.5 * math.log(keep)
            else:
                shift, keep = (first - mean) / sd, 0.0
                log_mass = -0.5 * shift * shift - math.log(sd)
            totals[j] += log_mass
            innovations[j, t] = shift
            advance_covariance(r, cov, form.phi[phase], form.noise[phase], keep, (1.0 - keep) / variance, cross)
            advance_mean(r, state, form.phi[phase], mean + sd * shift, cross, shift / sd)
    return totals, innovations
