"""The normal distribution without library calls or branches, so that loops over it vectorise.

The upper tail is Q(z) = exp(-z^2/2) R(z) with R smooth (Mills' ratio). An interval's probability is
kept as exp(shift) * mass, where shift takes out the exponent of the end nearer to zero, so nothing
underflows however far out the interval lies and no probability is clipped.
"""

import math
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from latentarma.numerics.jit import inline
from latentarma.numerics.polynomials import exp_series, log_series, mills_series, quantile_series

LOG_ROOT_2PI = 0.5 * math.log(2 * math.pi)
INVERSE_ROOT_2PI = 1 / math.sqrt(2 * math.pi)
FAR = 1e10  # stands for an infinite end, so that end * density is 0 and not NaN
TINY = 1e-300


@intrinsic
def _bits(context: Any, value: Any) -> Any:
    return types.int64(types.float64), lambda _c, builder, _s, args: builder.bitcast(args[0], ir.IntType(64))


@intrinsic
def _from_bits(context: Any, value: Any) -> Any:
    return types.float64(types.int64), lambda _c, builder, _s, args: builder.bitcast(args[0], ir.DoubleType())


@inline
def clamp(x: float, low: float, high: float) -> float:
    x = low if x < low else x
    return high if x > high else x


@inline
def exp(x: float) -> float:
    inside = clamp(x, -708.0, 709.0)
    # Adding 1.5 * 2^52 rounds to an integer and leaves it in the low bits.
    rounded = inside * 1.4426950408889634 + 6755399441055744.0
    power = rounded - 6755399441055744.0
    rest = (inside - power * 0.6931471803691238) - power * 1.9082149292705877e-10
    value = exp_series(rest) * _from_bits((_bits(rounded) + 1023) << 52)
    return 0.0 if x < -708.0 else value


@inline
def log(x: float) -> float:
    """For positive, normal x."""
    power = (_bits(x) - 0x3FE6A09E667F3BCD) >> 52
    mantissa = _from_bits(_bits(x) - (power << 52))
    s = (mantissa - 1.0) / (mantissa + 1.0)
    return s * log_series(s * s) + np.int32(power) * 0.6931471805599453


@inline
def mills(z: float) -> float:
    """Q(z) exp(z^2 / 2) for z >= 0."""
    inverse = 1.0 / (z + 4.0)
    return mills_series(1.0 - 8.0 * inverse) * inverse


@inline
def cdf(z: float) -> float:
    tail = exp(-0.5 * z * z) * mills(abs(z))
    return tail if z < 0 else 1.0 - tail


@inline
def log_cdf(z: float) -> float:
    if z < 0:
        return log(mills(min(-z, 1e150))) - 0.5 * z * z
    return math.log1p(-exp(-0.5 * z * z) * mills(z))


@inline
def quantile_of_log(log_p: float) -> float:
    """The z <= 0 with log Phi(z) = log_p, for log_p <= log(1/2)."""
    t2 = -2.0 * log_p
    log_t2 = log(t2)
    v = (log_t2 - 3.82) * (1 / 3.5)
    near = quantile_series(v)
    # Beyond the polynomial's range, the asymptotic series for z^2 is exact to 1e-12.
    c, r = log_t2 + 2.0 * LOG_ROOT_2PI, 1.0 / t2
    third = (((2.0 * c - 21.0) * c + 102.0) * c - 214.0) * (1 / 6)
    far = t2 - c + r * (c - 2.0 + r * (0.5 * ((c - 6.0) * c + 14.0) + r * third))
    return -math.sqrt(far if v > 1.0 else t2) * (1.0 if v > 1.0 else near)


@inline
def quantile(p: float) -> float:
    z = quantile_of_log(log(max(1.0 - p if p > 0.5 else p, TINY)))
    return -z if p > 0.5 else z


@inline
def orient(a: float, b: float) -> tuple[bool, float, float]:
    """Reflect (a, b) if it lies mostly above zero, where differences of the cdf would cancel."""
    flip = a + b > 0
    return flip, (-b if flip else a), (-a if flip else b)


@inline
def interval(a: float, b: float) -> tuple[float, float, float, float, float]:
    """For an oriented interval: shift, then Phi(a), the mass, phi(a) and phi(b), over exp(shift)."""
    in_tail = b < 0
    shift = -0.5 * b * b if in_tail else 0.0
    at_a = exp(-0.5 * ((a - b) * (a + b) if in_tail else a * a))
    at_b = exp(0.0 if in_tail else -0.5 * b * b)
    below = at_a * mills(-a)
    beyond_b = at_b * mills(abs(b))
    mass = (beyond_b if in_tail else 1.0 - beyond_b) - below
    return shift, below, (mass if mass > TINY else TINY), at_a * INVERSE_ROOT_2PI, at_b * INVERSE_ROOT_2PI


@inline
def log_mass(a: float, b: float) -> float:
    """log(Phi(b) - Phi(a))."""
    _, a, b = orient(a, b)
    shift, _, mass, _, _ = interval(a, b)
    return shift + log(mass)


@inline
def invert(a: float, b: float, below: float, mass: float, u: float) -> float:
    """The point a fraction u through (a, b), given `below` and `mass` of the oriented interval."""
    flip, a, b = orient(a, b)
    p = below + (1.0 - u if flip else u) * mass
    upper_half = (b >= 0) & (p > 0.5)
    p = 1.0 - p if upper_half else p
    z = quantile_of_log(log(p if p > TINY else TINY) - (0.5 * b * b if b < 0 else 0.0))
    z = clamp(-z if upper_half else z, a, b)
    return -z if flip else z


@inline
def truncated_draw(a: float, b: float, u: float) -> tuple[float, float]:
    """The u-quantile of a standard normal confined to (a, b), and the interval's log-probability."""
    _, low, high = orient(a, b)
    shift, below, mass, _, _ = interval(low, high)
    return invert(a, b, below, mass, u), shift + log(mass)


@inline
def truncated_position(a: float, b: float, z: float) -> tuple[float, float, float, float, float, float]:
    """The u of z in (a, b); log mass; phi(a) / mass, phi(b) / mass; and mass / phi(z), with 1 - u."""
    flip, low, high = orient(a, b)
    shift, below, mass, at_low, at_high = interval(low, high)
    z = -z if flip else z
    at_z = exp(-0.5 * z * z - shift)
    tail = at_z * mills(abs(z))
    inverse = 1.0 / mass
    u = clamp(((tail if z < 0 else 1.0 - tail) - below) * inverse, 0.0, 1.0)
    stretch = mass / (at_z * INVERSE_ROOT_2PI + TINY)
    at_a, at_b = (at_high if flip else at_low), (at_low if flip else at_high)
    u, rest = (1.0 - u if flip else u), (u if flip else 1.0 - u)
    return u, shift + log(mass), at_a * inverse, at_b * inverse, stretch, rest


@inline
def truncated_moments(a: float, b: float) -> tuple[float, float, float, float, float]:
    """Log mass, mean and variance of a normal confined to (a, b); phi(a) / mass and phi(b) / mass."""
    flip, a, b = orient(a, b)
    shift, _, mass, at_a, at_b = interval(a, b)
    at_a, at_b = at_a / mass, at_b / mass
    mean = at_a - at_b
    variance = 1.0 + (a - mean) * at_a - (b - mean) * at_b
    # The closed forms cancel in a narrow interval, so expand about its middle there.
    middle, h2 = 0.5 * (a + b), 0.25 * (b - a) * (b - a)
    m2 = middle * middle
    narrow = h2 * (1.0 + m2) < 4e-4
    mean = middle * (1.0 - h2 * (1 / 3) * (1.0 - h2 * (m2 + 2.0) * (1 / 15))) if narrow else mean
    variance = h2 * (1 / 3) * (1.0 - h2 * (3.0 * m2 + 2.0) * (1 / 15)) if narrow else variance
    return (
        shift + log(mass),
        -mean if flip else mean,
        clamp(variance, 1e-24, 1.0),
        at_b if flip else at_a,
        at_a if flip else at_b,
    )
