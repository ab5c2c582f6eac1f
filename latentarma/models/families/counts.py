"""Latent intervals of the Poisson and binomial laws and their mixtures, with derivatives, in one kernel."""

import math

import numpy as np

from latentarma.models.families.long_tails import sum_in_blocks
from latentarma.models.families.special import beta_fraction, log_add, log_choose, log_rising
from latentarma.models.families.tails import (
    ABOVE,
    AT,
    BELOW,
    DISPERSION,
    MEAN,
    NEGLIGIBLE,
    VALUE,
    ZERO,
    complete,
    latent_end,
    put,
    put_tail,
)
from latentarma.numerics.arrays import Floats
from latentarma.numerics.jit import kernel, loop
from latentarma.numerics.normal import FAR, LOG_ROOT_2PI, log_cdf

POISSON, NEGBIN, BINOMIAL, BETA_BINOMIAL = range(4)
LARGEST_VARIANCE = 1e5  # beyond this, it is quicker to sum a tail in blocks than term by term
MOST_TRIALS = 2000  # likewise for the beta-binomial
LARGE_COUNT = 1e4
LOG_MOST = math.log(0.9)  # a tail of up to this much can be subtracted from 1 with no loss


@loop
def _sum_outwards(table: Floats, y: float, trials: float, odds: float, slope: float, downwards: bool) -> None:
    """Poisson (infinite trials) or binomial. `slope` is the derivative of the log odds."""
    term, total, by_mean, k = 1.0, 0.0, 0.0, y
    variance = odds if trials == math.inf else trials * odds / (1 + odds) ** 2
    in_blocks = variance > LARGEST_VARIANCE
    if in_blocks:
        total, by_odds, _, _ = sum_in_blocks(y, trials, math.log(odds), 0.0, 0.0, -1.0 if downwards else 1.0)
        by_mean = by_odds * slope
    while not in_blocks and term > NEGLIGIBLE * total and (k > 0 if downwards else k < trials):
        step = k if downwards else k + 1
        ratio = odds * (1.0 if trials == math.inf else trials - step + 1) / step
        term, k = (term / ratio, k - 1) if downwards else (term * ratio, k + 1)
        total += term
        by_mean += term * (k - y) * slope
    put_tail(table, BELOW if downwards else ABOVE, total, by_mean, 0.0)
    complete(table, BELOW if downwards else ABOVE)


@loop
def _poisson(table: Floats, y: float, eta: float) -> None:
    mean = math.exp(eta)
    put(table, AT, y * eta - mean - math.lgamma(y + 1), y - mean, 0.0)
    _sum_outwards(table, y, math.inf, mean, 1.0, y < mean - 0.5)


@loop
def _negbin(table: Floats, y: float, eta: float, log_dispersion: float) -> None:
    size, odds = math.exp(-log_dispersion), math.exp(eta + log_dispersion)
    p, q, log_p = 1 / (1 + odds), odds / (1 + odds), -math.log1p(odds)
    rising, rising_slope = log_rising(size, y)
    value = rising - math.lgamma(y + 1) + size * log_p + y * (eta + log_dispersion + log_p)
    if y > max(LARGE_COUNT, size):
        # The rounding of terms as large as y log(y) would outweigh the step from one count to the next.
        log_ways = log_rising(y + 1, size)[0] - math.log(y + size) - math.lgamma(size)
        value = log_ways + size * log_p - y * math.log1p(1 / odds)
    by_mean = y * p - size * q
    put(table, AT, value, by_mean, by_mean - size * (rising_slope + log_p))
    if y < 40 and value > -12:
        term, total, by_mean, by_dispersion, score = 1.0, 0.0, 0.0, 0.0, 0.0
        for k in range(int(y), 0, -1):
            inverse = 1 / (size + k - 1)
            term *= k * inverse / q
            score += size * inverse - p
            total += term
            by_mean += term * (k - 1 - y) * p
            by_dispersion += term * score
        put_tail(table, BELOW, total, by_mean, by_dispersion)
        complete(table, BELOW)
        if table[ABOVE, VALUE] > -8:
            return
    if p < (size + 1) / (size + y + 3):
        # P(Y < y) = I_p(size, y)
        if y > 0:
            log_k, slope = beta_fraction(size, y, p, -size, 0.0, -p * q)
            ratio = y / size * math.exp(log_k)
            put_tail(table, BELOW, ratio, -y - ratio * table[AT, MEAN], ratio * (1 + slope))
        else:
            put_tail(table, BELOW, 0.0, 0.0, 0.0)
        complete(table, BELOW)
    else:
        # P(Y > y) = I_q(y + 1, size)
        log_k, slope = beta_fraction(y + 1, size, q, 0.0, -size, p * q)
        ratio = q * (size + y) / (y + 1) * math.exp(log_k)
        by_dispersion = ratio * (p - size / (size + y) + slope)
        put_tail(table, ABOVE, ratio, (y + size) * q - ratio * table[AT, MEAN], by_dispersion)
        complete(table, ABOVE)


@loop
def _probability(eta: float, logit: bool) -> tuple[float, float, float, float]:
    """log p, log(1 - p) and their derivatives."""
    if logit:
        log_p, log_q = -log_add(0.0, -eta), -log_add(0.0, eta)
        return log_p, log_q, math.exp(log_q), -math.exp(log_p)
    log_p, log_q, density = log_cdf(eta), log_cdf(-eta), -0.5 * eta * eta - LOG_ROOT_2PI
    return log_p, log_q, math.exp(density - log_p), -math.exp(density - log_q)


@loop
def _binomial(table: Floats, y: float, trials: float, eta: float, logit: bool) -> None:
    log_p, log_q, dlog_p, dlog_q = _probability(eta, logit)
    value = log_choose(trials, y) + y * log_p + (trials - y) * log_q
    put(table, AT, value, y * dlog_p + (trials - y) * dlog_q, 0.0)
    _sum_outwards(table, y, trials, math.exp(log_p - log_q), dlog_p - dlog_q, y < trials * math.exp(log_p))


@loop
def _beta_binomial(table: Floats, y: float, trials: float, eta: float, log_dispersion: float, logit: bool) -> None:
    """Shapes p / dispersion and (1 - p) / dispersion. The law may be U-shaped, so both tails are summed."""
    log_p, log_q, dlog_p, dlog_q = _probability(eta, logit)
    a = max(math.exp(log_p - log_dispersion), 1e-290)
    b = max(math.exp(log_q - log_dispersion), 1e-290)
    (up, dup), (down, ddown) = log_rising(a, y), log_rising(b, trials - y)
    both, dboth = log_rising(a + b, trials)
    by_mean = a * dup * dlog_p + b * ddown * dlog_q
    put(table, AT, log_choose(trials, y) + up + down - both, by_mean, (a + b) * dboth - a * dup - b * ddown)
    if trials > MOST_TRIALS:
        falling = ABOVE if (trials - y) * (a + y) < (y + 1) * (b + trials - y - 1) or y == trials else BELOW
        for row in (falling, 2 - falling):
            total, _, total_a, total_b = sum_in_blocks(y, trials, 0.0, a, b, -1.0 if row == BELOW else 1.0)
            put_tail(table, row, total, total_a * dlog_p + total_b * dlog_q, -total_a - total_b)
            if row == falling and log_add(table[row, VALUE], table[AT, VALUE]) < LOG_MOST:
                complete(table, row)
                break
        return
    for row in (BELOW, ABOVE):
        term, total, total_a, total_b, score_a, score_b, shift = 1.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0
        sign = -1.0 if row == BELOW else 1.0
        for step in range(int(y if row == BELOW else trials - y)):
            k = y - 1 - step if row == BELOW else y + step
            rest = trials - k - 1
            ratio = (rest + 1) * (a + k) / ((k + 1) * (b + rest))
            term = term / ratio if row == BELOW else term * ratio
            score_a, score_b = score_a + sign * a / (a + k), score_b - sign * b / (b + rest)
            total, total_a, total_b = total + term, total_a + term * score_a, total_b + term * score_b
            if total > 1e10:
                shift += math.log(total)
                term, total_a, total_b, total = term / total, total_a / total, total_b / total, 1.0
        put_tail(table, row, total, total_a * dlog_p + total_b * dlog_q, -total_a - total_b)
        table[row, VALUE] += shift


@loop
def _inflate(table: Floats, y: float, logit_zero: float) -> None:
    """Mix in a point mass at zero."""
    log_zero, log_rest = -log_add(0.0, -logit_zero), -log_add(0.0, logit_zero)
    zero = math.exp(log_zero)
    for row in range(3):
        table[row, VALUE] += log_rest
        table[row, ZERO] = -zero
    row = AT if y == 0 else BELOW
    total = log_add(table[row, VALUE], log_zero)
    share = math.exp(table[row, VALUE] - total)
    put(table, row, total, share * table[row, MEAN], share * table[row, DISPERSION])
    table[row, ZERO] = math.exp(log_zero - total) - zero


@kernel
def count_intervals(
    law: int, logit: bool, inflated: bool, y: Floats, trials: Floats, predictors: Floats
) -> tuple[Floats, Floats]:
    """Ends (2 x n) and their derivatives (2 x n x predictors). A missing y is unconstrained."""
    n, width = predictors.shape
    ends, slopes, table = np.empty((2, n)), np.zeros((2, n, width)), np.zeros((3, 4))
    columns = np.arange(1, width + 1)
    if inflated:
        columns[-1] = ZERO
    for t in range(n):
        eta = predictors[t, 0]
        if math.isnan(y[t]) or (law >= BINOMIAL and trials[t] == 0):
            ends[0, t], ends[1, t] = -FAR, FAR
            continue
        if not abs(eta) < 500 or (width > 1 and not abs(predictors[t, 1]) < 200):
            ends[0, t] = ends[1, t] = np.nan
            continue
        if law == POISSON:
            _poisson(table, y[t], eta)
        elif law == NEGBIN:
            _negbin(table, y[t], eta, predictors[t, 1])
        elif law == BINOMIAL:
            _binomial(table, y[t], trials[t], eta, logit)
        else:
            _beta_binomial(table, y[t], trials[t], eta, predictors[t, 1], logit)
        if law >= BINOMIAL and y[t] == trials[t]:
            put(table, ABOVE, -math.inf, 0.0, 0.0)
        if y[t] == 0:
            put(table, BELOW, -math.inf, 0.0, 0.0)
        if inflated:
            _inflate(table, y[t], predictors[t, width - 1])
        ends[0, t] = latent_end(table, BELOW, slopes[0, t], columns)
        ends[1, t] = latent_end(table, ABOVE, slopes[1, t], columns)
    return ends, slopes
