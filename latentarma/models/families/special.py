"""Special functions for the count distributions, in logs and with derivatives."""

import math

from latentarma.numerics.jit import loop


@loop
def log_add(a: float, b: float) -> float:
    top = max(a, b)
    return top if top == -math.inf else top + math.log1p(math.exp(-abs(a - b)))


@loop
def log_complement(log_p: float) -> float:
    """log(1 - p)."""
    if log_p >= 0:
        return -math.inf
    return math.log(-math.expm1(log_p)) if log_p > -0.7 else math.log1p(-math.exp(log_p))


@loop
def _stirling(x: float) -> tuple[float, float]:
    """What Stirling's formula leaves out of log gamma, and its derivative, for x >= 16."""
    r = 1 / (x * x)
    value = (1 / 12 - r * (1 / 360 - r * (1 / 1260 - r * (1 / 1680 - r / 1188)))) / x
    return value, -r * (1 / 12 - r * (1 / 120 - r * (1 / 252 - r * (1 / 240 - r / 132))))


@loop
def log_rising(x: float, count: float) -> tuple[float, float]:
    """log(x (x + 1) ... (x + count - 1)) and its derivative in x, accurate however large x is."""
    product, slope = 1.0, 0.0
    while count > 0 and x < 16:
        product *= x
        slope += 1 / x
        x, count = x + 1, count - 1
    value = math.log(product)
    if count > 0:
        end, growth = x + count, math.log1p(count / x)
        (rest_end, slope_end), (rest, slope_start) = _stirling(end), _stirling(x)
        value += (x - 0.5) * growth + count * (math.log(end) - 1) + rest_end - rest
        slope += growth + 0.5 * count / (x * end) + slope_end - slope_start
    return value, slope


@loop
def log_choose(n: float, k: float) -> float:
    return math.lgamma(n + 1) - math.lgamma(k + 1) - math.lgamma(n - k + 1)


@loop
def beta_fraction(a: float, b: float, x: float, da: float, db: float, dx: float) -> tuple[float, float]:
    """log K and its derivative along (da, db, dx), where I_x(a, b) = x^a (1 - x)^b K / (a B(a, b)).

    The continued fraction is DLMF 8.17.22. It converges quickly for x < (a + 1) / (a + b + 2).
    """
    c, dc, d, dd = 1.0, 0.0, 0.0, 0.0
    value, slope = 1.0, 0.0
    for step in range(1, 200_000):
        m = step // 2
        scale = 1 / ((a + step - 1) * (a + step))
        if step % 2:
            top, dtop = -(a + m) * (a + b + m), -da * (a + b + m) - (a + m) * (da + db)
        else:
            top, dtop = m * (b - m), m * db
        term = top * x * scale
        dterm = (dtop * x + top * dx - term * da * (2 * (a + step) - 1)) * scale
        new_d = 1 / (1 + term * d)
        d, dd = new_d, -(dterm * d + term * dd) * new_d * new_d
        c, dc = 1 + term / c, (dterm - term * dc / c) / c
        change = dc / c + dd / d
        value *= c * d
        slope += change
        if step % 2 and abs(c * d - 1) < 2e-15 and abs(change) < 1e-13:
            break
    return -math.log(value), -slope
