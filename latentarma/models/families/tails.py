"""The table from which a count's latent interval is made.

An observation y confines the latent value to (quantile(P(Y < y)), quantile(P(Y <= y))]. A distribution fills a small
table whose rows are log P(Y < y), log P(Y = y) and log P(Y > y), and whose columns are the value and its derivatives in
the mean, dispersion and zero-inflation predictors. The smaller tail is summed directly and the other found by
subtraction, so neither loses accuracy.
"""

import math

from latentarma.models.families.special import log_add, log_complement
from latentarma.numerics.arrays import Floats
from latentarma.numerics.jit import loop
from latentarma.numerics.normal import FAR, LOG_ROOT_2PI, quantile_of_log

BELOW, AT, ABOVE = range(3)
VALUE, MEAN, DISPERSION, ZERO = range(4)
NEGLIGIBLE = 1e-17
LOG_HALF = math.log(0.5)


@loop
def put(table: Floats, row: int, value: float, by_mean: float, by_dispersion: float) -> None:
    table[row, VALUE], table[row, MEAN], table[row, DISPERSION] = value, by_mean, by_dispersion


@loop
def put_tail(table: Floats, row: int, ratio: float, by_mean: float, by_dispersion: float) -> None:
    """A tail given as a multiple of P(Y = y), with the derivatives of that multiple."""
    if ratio > 0:
        value = table[AT, VALUE] + math.log(ratio)
        put(table, row, value, table[AT, MEAN] + by_mean / ratio, table[AT, DISPERSION] + by_dispersion / ratio)
    else:
        put(table, row, -math.inf, 0.0, 0.0)


@loop
def complete(table: Floats, known: int) -> None:
    """The other tail, as what is left."""
    rest = log_complement(log_add(table[known, VALUE], table[AT, VALUE]))
    put(table, 2 - known, -math.inf, 0.0, 0.0)
    if rest > -700:  # the reciprocal of a smaller tail would overflow
        table[2 - known, VALUE] = rest
        tail, at = math.exp(table[known, VALUE] - rest), math.exp(table[AT, VALUE] - rest)
        for k in (MEAN, DISPERSION):
            table[2 - known, k] = -(tail * table[known, k] + at * table[AT, k])


@loop
def latent_end(table: Floats, tail: int, slopes: Floats, columns: Floats) -> float:
    """The lower (tail = BELOW) or upper end, from whichever side of it is the less probable."""
    sign, near, other = (1.0 if tail == BELOW else -1.0), table[tail, VALUE], 2 - tail
    if near == -math.inf:
        return -sign * FAR
    if near <= LOG_HALF:
        z = quantile_of_log(near)
        stretch = math.exp(near + 0.5 * z * z + LOG_ROOT_2PI)
        for k in range(len(slopes)):
            slopes[k] = sign * stretch * table[tail, columns[k]]
        return sign * z
    z = quantile_of_log(min(log_add(table[AT, VALUE], table[other, VALUE]), LOG_HALF))
    at = math.exp(table[AT, VALUE] + 0.5 * z * z + LOG_ROOT_2PI)
    beyond = math.exp(table[other, VALUE] + 0.5 * z * z + LOG_ROOT_2PI)
    for k in range(len(slopes)):
        slopes[k] = -sign * (at * table[AT, columns[k]] + beyond * table[other, columns[k]])
    return -sign * z
