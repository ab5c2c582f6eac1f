"""The three ways in which an observation can bear on the latent value x. Every family reduces to one of them.

INTERVAL  x lies between terms[0] and terms[1]
DENSITY   log p(y | x) = terms[0] x - terms[1] exp(rate x) + constant
EXACT     x is terms[0]; NaN if it was not seen
"""

import math
from typing import NamedTuple

import numpy as np

from latentarma.numerics.arrays import Floats
from latentarma.numerics.jit import inline, kernel
from latentarma.numerics.normal import exp

INTERVAL, DENSITY, EXACT = range(3)
SHARP = 1e18  # a site of this precision, relative to the process's own, fixes a value


class Evidence(NamedTuple):
    terms: Floats  # 2 x n
    constants: Floats  # what each observation adds to the log-likelihood, whatever x is
    rate: float = 0.0  # zero unless it is a density


@inline
def log_density(linear: float, scale: float, rate: float, x: float) -> tuple[float, float, float]:
    """For DENSITY: the value less its constant, the slope, and minus the curvature."""
    curve = scale * exp(rate * x)
    return linear * x - curve, linear - rate * curve, rate * rate * curve


@inline
def cautious_step(move: float, rate: float) -> float:
    """Newton's method overshoots up an exponential, so a long step is cut to its logarithm."""
    return move if move * rate < 1.0 else (1 + math.log(move * rate)) / rate


@inline
def conditional_mode(linear: float, scale: float, rate: float, mean: float, variance: float) -> tuple[float, float]:
    """For DENSITY and a normal x: the most probable x, and the precision there."""
    mode, precision = mean, 1.0 / variance
    for _ in range(200):
        _, slope, bend = log_density(linear, scale, rate, mode)
        precision = bend + 1.0 / variance
        move = (slope - (mode - mean) / variance) / precision
        mode += cautious_step(move, rate)
        if not abs(move) > 1e-7:
            break
    return mode, precision


@kernel
def log_marginal_density(
    terms: Floats, rate: float, means: Floats, sds: Floats, nodes: Floats, weights: Floats
) -> Floats:
    """For DENSITY: log E p(y | x) less its constant, for normal x (n x components), by Gauss-Hermite quadrature."""
    out = np.zeros(means.shape)
    for t in range(len(means)):
        for k in range(means.shape[1]):
            mean, sd, total = means[t, k], sds[t, k], 0.0
            mode, precision = conditional_mode(terms[0, t], terms[1, t], rate, mean, sd * sd)
            top = log_density(terms[0, t], terms[1, t], rate, mode)[0] - 0.5 * ((mode - mean) / sd) ** 2
            for i in range(len(nodes)):
                x = mode + nodes[i] / math.sqrt(precision)
                height = log_density(terms[0, t], terms[1, t], rate, x)[0] - 0.5 * ((x - mean) / sd) ** 2
                total += weights[i] * math.exp(height - top + 0.5 * nodes[i] ** 2)
            out[t, k] = top + math.log(total / (sd * math.sqrt(precision)))
    return out
