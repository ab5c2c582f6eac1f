"""The Conway-Maxwell-Poisson family, by its mean (Huang 2017): P(y) is proportional to rate^y / (y!)^nu.

The rate that gives the mean is found by Newton's method. Sums run outwards in growing blocks, each taken by a Gauss
rule, so their cost does not grow with the mean.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy import special

from latentarma.models.families.base import Family
from latentarma.models.families.links import MeanFamily
from latentarma.models.families.tails import ABOVE, AT, BELOW, NEGLIGIBLE, complete, latent_end, put, put_tail
from latentarma.models.parameters import Parameter
from latentarma.numerics.arrays import Floats, for_kernel
from latentarma.numerics.block_quadrature import LEVELS, NODES, RULES
from latentarma.numerics.jit import kernel, loop
from latentarma.numerics.normal import FAR

# Sums of the terms, and of their products with d, d^2, g and d g. Here d = k - centre and g = log(k! / centre!).
TOTAL, FIRST, SECOND, FACTORIAL, CROSS = range(5)
LOG_FACTORIALS = special.gammaln(np.arange(1.0, 129))  # below this, terms are quicker one by one than in blocks


@loop
def _add_outwards(sums: Floats, centre: float, sign: float, log_rate: float, nu: float, rules: Floats) -> None:
    """Add the terms to one side of the centre, relative to its own. They must fall in that direction."""
    k, base, fall, own = centre + sign, math.lgamma(centre + 1), 0.0, 0.0
    while k >= 0:
        level = 0
        tabulated = k < len(LOG_FACTORIALS)
        if not tabulated:
            # A block is short beside the distance from zero, the local deviation, and the length over which terms fall.
            slope = abs(log_rate - nu * math.log(k + 0.5))
            room = min((k + 1) * (1.0 if sign > 0 else 0.5), 2.5 * math.sqrt((k + 1) / nu), (4 + fall / 2) / slope)
            level = min(int(math.log2(max(room, 1.0))), LEVELS - 1)
        term = 0.0
        for node in range(min(1 << level, NODES)):
            at = k + sign * rules[level, 0, node]
            d = at - centre
            g = (LOG_FACTORIALS[int(at)] if tabulated else math.lgamma(at + 1)) - base
            fall = nu * g - d * log_rate
            term = rules[level, 1, node] * math.exp(-fall)
            own += term
            sums[FIRST] += term * d
            sums[SECOND] += term * d * d
            sums[FACTORIAL] += term * g
            sums[CROSS] += term * d * g
        if not term > NEGLIGIBLE * own:
            break
        k += sign * (1 << level)
    sums[TOTAL] += own


@loop
def _solve(sums: Floats, mean: float, nu: float, rules: Floats) -> tuple[float, float]:
    """The log of the rate, and the mode. `sums` become moments about the mode, and their TOTAL its log."""
    low, high = math.log(mean) - math.log1p(mean), nu * math.log1p(mean)
    log_rate, mode, step = low + high, 0.0, 0.0  # exact for the geometric and the Poisson
    for _ in range(200):
        mode = np.floor(math.exp(log_rate / nu))
        for k in range(5):
            sums[k] = 1.0 if k == TOTAL else 0.0
        _add_outwards(sums, mode, -1.0, log_rate, nu, rules)
        _add_outwards(sums, mode, 1.0, log_rate, nu, rules)
        for k in range(1, 5):
            sums[k] /= sums[TOTAL]
        variance, short = sums[SECOND] - sums[FIRST] ** 2, mean - mode - sums[FIRST]
        step = -mean * math.log1p(-short / mean) / variance if short < mean else math.inf
        if abs(step) * max(math.sqrt(variance), 1.0) < 1e-7:
            break
        low, high = (log_rate, high) if short > 0 else (low, log_rate)
        log_rate, step = (log_rate + step if low < log_rate + step < high else (low + high) / 2), 0.0
    sums[TOTAL] = math.log(sums[TOTAL]) + step * sums[FIRST]
    return log_rate + step, mode


@kernel
def cmp_intervals(y: Floats, predictors: Floats, rules: Floats) -> tuple[Floats, Floats]:
    """Ends (2 x n) and their derivatives in the logs of the mean and the dispersion (2 x n x 2)."""
    ends, slopes, table = np.empty((2, len(y))), np.zeros((2, len(y), 2)), np.zeros((3, 4))
    moments, tail, columns = np.zeros(5), np.zeros(5), np.arange(1, 3)
    solved, log_rate, mode = (math.nan, math.nan), 0.0, 0.0
    for t in range(len(y)):
        if math.isnan(y[t]) or not (-300 < predictors[t, 0] < 22 and -17 < predictors[t, 1] < 30):
            ends[0, t], ends[1, t] = (-FAR, FAR) if math.isnan(y[t]) else (math.nan, math.nan)
            continue
        mean, nu = math.exp(predictors[t, 0]), math.exp(-predictors[t, 1])
        if (mean, nu) != solved:
            (log_rate, mode), solved = _solve(moments, mean, nu, rules), (mean, nu)
        variance = moments[SECOND] - moments[FIRST] ** 2
        # How the log of the rate follows the log of the mean, and how it follows nu if the mean is to stay.
        by_mean, by_nu = mean / variance, (moments[CROSS] - moments[FIRST] * moments[FACTORIAL]) / variance
        g = math.lgamma(y[t] + 1) - math.lgamma(mode + 1)
        value = (y[t] - mode) * log_rate - nu * g - moments[TOTAL]
        put(table, AT, value, (y[t] - mean) * by_mean, nu * (g - moments[FACTORIAL] - (y[t] - mean) * by_nu))
        side = BELOW if y[t] <= mode else ABOVE
        for k in range(5):
            tail[k] = 0.0
        _add_outwards(tail, y[t], -1.0 if side == BELOW else 1.0, log_rate, nu, rules)
        put_tail(table, side, tail[TOTAL], tail[FIRST] * by_mean, nu * (tail[FACTORIAL] - tail[FIRST] * by_nu))
        complete(table, side)
        if y[t] == mode and table[ABOVE, 0] < -7:
            # Subtraction would lose a tail this small.
            for k in range(5):
                tail[k] = 0.0
            _add_outwards(tail, y[t], 1.0, log_rate, nu, rules)
            put_tail(table, ABOVE, tail[TOTAL], tail[FIRST] * by_mean, nu * (tail[FACTORIAL] - tail[FIRST] * by_nu))
        ends[0, t] = latent_end(table, BELOW, slopes[0, t], columns)
        ends[1, t] = latent_end(table, ABOVE, slopes[1, t], columns)
    return ends, slopes


@dataclass(frozen=True)
class ConwayMaxwellPoisson(MeanFamily):
    """`dispersion` is 1 / nu, and the variance is about that times the mean. At 1 it is the Poisson."""

    name, links = "cmp", ("log", "identity")

    @property
    def parameters(self) -> tuple[Parameter, ...]:
        steady = "the counts vary as little as whole numbers can"
        geometric = "the counts vary more than this family can, so use family='negbin'"
        return (Parameter("dispersion", "positive", at_zero=steady, at_top=geometric, has_unit=False),)

    @property
    def is_smooth(self) -> bool:
        return True

    def includes(self, other: Family) -> bool:
        return other.name in (self.name, "poisson")

    def natural_intervals(self, y: Floats, trials: Floats, predictors: Floats) -> tuple[Floats, Floats]:
        # The kernel finds the rate again only when the law changes, so equal laws are put side by side.
        order = np.argsort(predictors[:, 0], kind="stable")
        ends, slopes = cmp_intervals(for_kernel(y[order]), for_kernel(predictors[order]), RULES)
        places = np.argsort(order)
        return ends.take(places, axis=1), slopes.take(places, axis=1)

    def start(self, y: Floats, trials: Floats) -> tuple[Floats, list[float]]:
        spread = np.mean(np.diff(y) ** 2) / 2 if len(y) > 1 else y.mean()  # neighbours share most of the regression
        return self.to_link((y + y.mean()) / 2), [float(np.clip(spread / y.mean(), 0.1, 1000))]
