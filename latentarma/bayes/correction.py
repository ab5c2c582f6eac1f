"""The error of the EP or Laplace likelihood over a whole posterior, as a smooth function of the raw values.

The particle filter measures it at a few dozen points, and a Gaussian-process regression joins them (Rasmussen &
Williams 2006, chapters 2 and 5). Unlike a polynomial it stays bounded, so it cannot make a false mode in a tail.
"""

import math
from dataclasses import dataclass
from itertools import product

import numpy as np
from scipy import linalg
from scipy.spatial.distance import cdist

from latentarma.models.parameters import Parameter, Polynomial, Shares
from latentarma.models.problem import Problem
from latentarma.models.vector_parameters import VectorTerms
from latentarma.numerics.arrays import Floats
from latentarma.numerics.jit import kernel

SOFTNESS = 1e-4  # keeps a feature finite on the edge of its range
LENGTHS = (2.0, 5.0, 15.0)  # in posterior deviations
SIGNALS = 10.0 ** np.arange(-3, 6.1, 0.5)  # the variance of the function, over that of the filter's noise


def ranges(problem: Problem) -> Floats:
    """The least and the greatest of each raw value: 2 x value."""
    found = np.array([[-np.inf], [np.inf]]).repeat(len(problem.names), axis=1)
    for k, (block, place) in problem.blocks.items():
        if k >= problem.marginal_count and isinstance(block, Parameter | Shares | Polynomial | VectorTerms):
            found[:, k] = (-1.0, 1.0) if isinstance(block, Polynomial) else block.support(place)
    return found


def features(raw: Floats, limits: Floats) -> Floats:
    """Raw values on scales with no bounds: the log of the distance to the lower limit, less that to the upper."""
    above, below = np.log(np.maximum([raw - limits[0], limits[1] - raw], 0.0) + SOFTNESS)
    return np.where(np.isinf(limits[0]), raw, above - np.where(np.isinf(limits[1]), 0.0, below))


@dataclass(frozen=True, eq=False)
class Correction:
    """level + the sum of weights[j] exp(-|features * inverse_lengths - centres[j]|^2 / 2)."""

    limits: Floats
    level: float
    inverse_lengths: Floats
    centres: Floats
    weights: Floats
    error: float = 0.0  # the deviation, over the posterior, of what is left
    level_error: float = 0.0

    @classmethod
    def constant(cls, limits: Floats, level: float = 0.0, error: float = 0.0, level_error: float = 0.0) -> "Correction":
        size = limits.shape[1]
        return cls(limits, level, np.zeros(size), np.zeros((0, size)), np.zeros(0), error, level_error)

    def __call__(self, raw: Floats) -> Floats:
        return self.level + _similarity(features(raw, self.limits) * self.inverse_lengths, self.centres) @ self.weights

    @property
    def packed(self) -> Floats:
        return np.concatenate([self.level, self.limits, self.inverse_lengths, self.centres, self.weights], axis=None)


@kernel
def add_correction(packed: Floats, size: int, raw: Floats, out: Floats) -> None:
    """Add the value to out[0], and the gradient in the first `size` raw values to the rest."""
    count, first = (len(packed) - 1 - 3 * size) // (size + 1), 1 + 3 * size
    place, slope = np.zeros(size), np.zeros(size)
    for k in range(size):
        low, high, inverse_length = packed[1 + k], packed[1 + size + k], packed[1 + 2 * size + k]
        place[k], slope[k] = raw[k], 1.0
        if low > -math.inf:
            above = max(raw[k] - low, 0.0) + SOFTNESS
            place[k], slope[k] = math.log(above), 1 / above
        if high < math.inf:
            below = max(high - raw[k], 0.0) + SOFTNESS
            place[k], slope[k] = place[k] - math.log(below), slope[k] + 1 / below
        place[k], slope[k] = place[k] * inverse_length, slope[k] * inverse_length
    out[0] += packed[0]
    for j in range(count):
        distance = 0.0
        for k in range(size):
            distance += (place[k] - packed[first + j * size + k]) ** 2
        term = packed[first + count * size + j] * math.exp(-distance / 2)
        out[0] += term
        for k in range(size):
            out[1 + k] -= term * (place[k] - packed[first + j * size + k]) * slope[k]


def _similarity(first: Floats, second: Floats) -> Floats:
    return np.exp(-cdist(first, second, "sqeuclidean") / 2)


def regress(problem: Problem, raw: Floats, measured: Floats, variances: Floats, posterior: Floats) -> Correction:
    """Through the errors `measured` at `raw`. What is left is judged at the raw values of the `posterior`."""
    limits = ranges(problem)
    places, level, noise = features(raw, limits), float(measured.mean()), np.sqrt(variances)
    spread = places.std(axis=0)
    inverse_spread, is_marginal = (
        1 / np.where(spread > 1e-12, spread, np.inf),
        np.arange(len(spread)) < problem.marginal_count,
    )
    # With many marginal terms, each must be nearly linear.
    widening, options = np.where(is_marginal, math.sqrt(max(is_marginal.sum(), 1)), 1.0), []
    for marginal, dependence in product(LENGTHS, LENGTHS):
        inverse_lengths = inverse_spread / np.where(is_marginal, marginal, dependence) / widening
        centres = places * inverse_lengths
        values, vectors = linalg.eigh(_similarity(centres, centres) / np.outer(noise, noise))
        signals, rotated = SIGNALS * variances.mean(), (measured - level) / noise @ vectors
        spectra = 1 + np.outer(signals, np.maximum(values, 0.0))
        # The noise may be larger than was measured, and its multiplier has a closed form.
        excess = np.maximum(np.mean(rotated**2 / spectra, axis=1), 1.0)
        deviances = np.sum(np.log(spectra * excess[:, None]) + rotated**2 / spectra / excess[:, None], axis=1)
        k = int(np.argmin(deviances))
        inverse = (vectors / spectra[k]) @ vectors.T / np.outer(noise, noise)
        options.append((deviances[k], inverse_lengths, signals[k], inverse, excess[k]))
    _, inverse_lengths, signal, inverse, excess = min(options, key=lambda option: option[0])
    centres, tried = places * inverse_lengths, features(posterior, limits) * inverse_lengths
    between = signal * _similarity(tried, centres)
    cov = excess * (signal * _similarity(tried, tried) - between @ inverse @ between.T)
    rough = max(excess - 1 - 2 * math.sqrt(2 / len(raw)), 0.0) * float(np.median(variances))
    error = math.sqrt(max(np.diag(cov).mean() - cov.mean(), 0.0) + rough)
    weights = signal * inverse @ (measured - level)
    return Correction(limits, level, inverse_lengths, centres, weights, error, math.sqrt(max(cov.mean(), 0.0)))
