"""Importance weights: their effective size, Pareto smoothing (Vehtari et al. 2024), and resampling."""

import math

import numpy as np
from scipy import special

from latentarma.numerics.arrays import Floats, Ints

LARGEST_PARETO_K = 0.7  # above it, the error of a weighted mean falls too slowly to be trusted


def effective_size(log_weights: Floats) -> float:
    """Kish's."""
    return float(1 / np.sum(special.softmax(log_weights) ** 2)) if np.isfinite(log_weights).any() else 0.0


def tempered(log_weights: Floats, size: float) -> Floats:
    """Normalised weights, raised to as high a power, up to 1, as leaves this effective size."""
    power = 1.0
    while power > 1e-6 and effective_size(power * log_weights) < size:
        power *= 0.7
    return special.softmax(power * log_weights)


def _generalised_pareto(excesses: Floats) -> tuple[float, float]:
    """The shape and scale for sorted values, by Zhang & Stephens's (2009) quadrature."""
    n, nodes = len(excesses), 30 + math.isqrt(len(excesses))
    quartile = max(excesses[int(n / 4 + 0.5) - 1], 1e-12 * excesses[-1])
    rates = 1 / excesses[-1] + (1 - np.sqrt(nodes / (np.arange(nodes) + 0.5))) / (3 * quartile)
    shapes = np.log1p(-np.outer(rates, excesses)).mean(axis=1)
    rate = special.softmax(n * (np.log(-rates / shapes) - shapes - 1)) @ rates
    shape = float(np.log1p(-rate * excesses).mean())
    return (n * shape + 5) / (n + 10), -shape / rate  # ten imagined values draw a short tail's shape towards 1/2


def pareto_smoothed(log_weights: Floats) -> tuple[Floats, float]:
    """Normalised log weights, the largest replaced by quantiles of a fitted tail; and that tail's shape, k."""
    logs, count = log_weights - log_weights.max(), math.ceil(min(len(log_weights) / 5, 3 * math.sqrt(len(log_weights))))
    cut, *tail = np.argsort(logs)[-count - 1 :]
    floor, shape = math.exp(logs[cut]), math.inf if count < 5 else 0.0
    if count >= 5 and floor < 1 - 1e-12:
        shape, scale = _generalised_pareto(np.exp(logs[tail]) - floor)
        with np.errstate(all="ignore"):
            quantiles = scale * np.expm1(-shape * np.log1p(-(np.arange(count) + 0.5) / count)) / shape
            logs[tail] = np.minimum(np.log(floor + quantiles), 0.0)
    return logs - special.logsumexp(logs), shape


def resample(weights: Floats, count: int, rng: np.random.Generator) -> Ints:
    """Systematically, so that the copies of a draw lie side by side."""
    reach = np.cumsum(weights)
    return np.searchsorted(reach, (np.arange(count) + rng.random()) / count * reach[-1]).clip(max=len(weights) - 1)
