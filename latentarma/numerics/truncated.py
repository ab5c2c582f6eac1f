"""Truncated normal laws for a whole row of paths: N(means[j], spread^2) cut to (low, high).

The work is cut into short loops. One long loop vectorises too, but waits on its own results and runs
at two thirds of the speed.
"""

import math

from latentarma.numerics.arrays import Floats
from latentarma.numerics.jit import inline, loop
from latentarma.numerics.normal import FAR, TINY, clamp, exp, interval, log, mills, orient, quantile_of_log
from latentarma.numerics.polynomials import quantile_series


@loop
def measure(low: float, high: float, spread: float, means: Floats, shift: Floats, below: Floats, mass: Floats) -> None:
    """`interval` for each path: the probability is exp(shift) * mass."""
    inverse = 1.0 / spread
    if low > -FAR and high < FAR:
        for j in range(len(means)):
            _, a, b = orient((low - means[j]) * inverse, (high - means[j]) * inverse)
            shift[j], below[j], mass[j], _, _ = interval(a, b)
        return
    end, scale = (high, inverse) if low <= -FAR else (low, -inverse)
    for j in range(len(means)):
        b = (end - means[j]) * scale
        ratio = mills(abs(b))
        shift[j], below[j] = (-0.5 * b * b if b < 0 else 0.0), 0.0
        mass[j] = ratio if b < 0 else 1.0 - ratio * exp(-0.5 * b * b)


@inline
def _standard(low: float, high: float, inverse: float, mean: float) -> tuple[bool, float, float]:
    """`orient`, but an interval with no ends is never reflected."""
    a, b = (low - mean) * inverse, (high - mean) * inverse
    flip = (a + b > 0) & (low > -FAR)
    return flip, (-b if flip else a), (-a if flip else b)


@loop
def draw(
    low: float, high: float, spread: float, means: Floats, below: Floats, mass: Floats, u: Floats, x: Floats
) -> None:
    """The u-quantiles, after `measure`. `below` is overwritten."""
    inverse, remote = 1.0 / spread, False
    for j in range(len(x)):
        flip, _, b = _standard(low, high, inverse, means[j])
        p = below[j] + (1.0 - u[j] if flip else u[j]) * mass[j]
        upper_half = (b >= 0) & (p > 0.5)
        p = 1.0 - p if upper_half else p
        square = (b * b if b < 0 else 0.0) - 2.0 * log(p if p > TINY else TINY)
        remote |= square > 1500.0
        below[j] = square if upper_half != flip else -square
    if remote:
        for j in range(len(x)):
            x[j] = math.copysign(quantile_of_log(-0.5 * abs(below[j])), below[j])
    else:
        for j in range(len(x)):
            x[j] = (log(abs(below[j])) - 3.82) * (1 / 3.5)
        for j in range(len(x)):
            x[j] = math.copysign(math.sqrt(abs(below[j])) * quantile_series(x[j]), below[j])
    for j in range(len(x)):
        x[j] = clamp(means[j] + spread * x[j], low, high)


@loop
def add_log_mass(shift: Floats, mass: Floats, log_weights: Floats) -> None:
    for j in range(len(mass)):
        log_weights[j] += shift[j] + log(mass[j])
