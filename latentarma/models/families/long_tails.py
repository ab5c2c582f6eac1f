"""Tails of the Poisson, binomial and beta-binomial laws that have too many terms to add one by one.

The terms are smooth in k, so a Gauss rule stands for each block of them, and the cost hardly grows with the counts.
With n trials, term k is proportional to odds^k Gamma(a + k) Gamma(b + n - k) / (k! (n - k)!). The binomial has no
shapes a and b, which is marked by a = 0, and the Poisson also has no (n - k)!, which is marked by an infinite n.
"""

import math

from latentarma.models.families.special import log_rising
from latentarma.models.families.tails import NEGLIGIBLE
from latentarma.numerics.block_quadrature import LEVELS, NODES, RULES
from latentarma.numerics.jit import loop


@loop
def _log_gamma_ratio(shift: float, k: float, y: float) -> tuple[float, float]:
    """log Gamma(shift + k) - log Gamma(shift + y), and its derivative in log(shift). k need not be whole."""
    low = shift + min(k, y)
    gap = abs(k - y)
    value = 0.0
    slope = 0.0
    while low < 16:
        value -= math.log(low + gap) - math.log(low)
        slope -= shift / (low + gap) - shift / low
        low += 1
    rest, rest_slope = log_rising(low, gap)
    sign = 1.0 if k > y else -1.0
    return sign * (value + rest), sign * (slope + shift * rest_slope)


@loop
def sum_in_blocks(
    y: float, trials: float, log_odds: float, a: float, b: float, sign: float
) -> tuple[float, float, float, float]:
    """The terms to one side of y, relative to its own; and the derivatives in log_odds, log(a) and log(b)."""
    total = by_odds = by_a = by_b = 0.0
    log_term = 0.0
    k = y + sign
    while 0 <= k <= trials:
        # A block is short beside the distances to the ends, the local deviation, and the length over which terms fall.
        left = k + 1
        right = trials - k + 1
        slope = log_odds - math.log(left)
        bend = 1 / left + 1 / right
        if trials < math.inf:
            slope += math.log(right)
        if a > 0:
            slope += math.log((a + k) / (b + right - 1))
            bend = abs(1 / left - 1 / (a + left)) + abs(1 / right - 1 / (b + right))
        ahead = right if sign > 0 else left
        room = min(
            left, right, ahead / 2, 2.5 / math.sqrt(bend + 1e-300), (4 + abs(log_term) / 2) / (abs(slope) + 1e-300)
        )
        level = min(int(math.log2(max(room, 1.0))), LEVELS - 1)
        for node in range(min(1 << level, NODES)):
            at = k + sign * RULES[level, 0, node]
            log_term = (at - y) * log_odds - _log_gamma_ratio(1.0, at, y)[0]
            score_a = score_b = 0.0
            if trials < math.inf:
                log_term -= _log_gamma_ratio(1.0, trials - at, trials - y)[0]
            if a > 0:
                up, score_a = _log_gamma_ratio(a, at, y)
                down, score_b = _log_gamma_ratio(b, trials - at, trials - y)
                log_term += up + down
            term = RULES[level, 1, node] * math.exp(log_term)
            total += term
            by_odds += term * (at - y)
            by_a += term * score_a
            by_b += term * score_b
        # Only a law that is U-shaped rises again after it has fallen.
        if not (0 < a < 1 and b < 1) and not math.exp(log_term) * (1 << level) > NEGLIGIBLE * total:
            break
        k += sign * (1 << level)
    return total, by_odds, by_a, by_b
