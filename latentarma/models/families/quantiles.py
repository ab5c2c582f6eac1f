"""From latent values to counts: the least y whose cut is at least x, in a number of steps that does not grow with y."""

from collections.abc import Callable

import numpy as np
from scipy import special

from latentarma.numerics.arrays import Floats, Ints
from latentarma.numerics.normal import FAR
from latentarma.numerics.progress import still_working

LARGEST = 2.0**50
NEWTON_STEPS = 12  # after which bisection makes sure
LONGEST_TABLE = 400
KNOTS = 65
DEGREE = 5
RELATIVE = 1e-6  # an error this small beside a count is within that of the cuts themselves
ROUNDING = 1e-3  # of a count, beyond the spline's measured error


def search(ends_at: Callable[[Floats, Ints], Floats], x: Floats, guess: Floats, top: Floats) -> Floats:
    """Newton's method, within a bracket. `ends_at(y, rows)` gives the latent intervals, whose width is the slope."""
    low = np.full(len(x), -1.0)  # too small
    high = np.array(top, dtype=float)  # large enough
    y = np.clip(np.floor(np.nan_to_num(guess, posinf=0.0)), 0, np.minimum(top, LARGEST))
    rows = np.arange(len(x))
    steps = 0
    while len(rows):
        still_working()
        lower, upper = ends_at(y, rows)
        short = (upper < x[rows]) & (y < np.minimum(top[rows], LARGEST))
        over = ~short & ~(lower < x[rows]) & (y > 0)
        low[rows[~over]] = np.where(short, y, y - 1)[~over]
        high[rows[~short]] = np.where(over, y - 1, y)[~short]
        with np.errstate(all="ignore"):
            # The latent value is more nearly linear in the root of a count than in the count.
            root = np.sqrt(y + 1)
            root += (x[rows] - (lower + upper) / 2) / (upper - lower) / (2 * root)
            newton = np.minimum(np.round(np.maximum(root, 0) ** 2 - 1), 16 * (y + 1))
        usable = (lower > -FAR) & (upper < FAR) & (upper > lower) & (steps < NEWTON_STEPS)
        halved = np.where(high[rows] == np.inf, 2 * low[rows] + 2, np.ceil((low[rows] + high[rows]) / 2))
        y = np.clip(np.where(usable, newton, halved), low[rows] + 1, high[rows])
        open_rows = high[rows] - low[rows] > 1
        rows = rows[open_rows]
        y = y[open_rows]
        steps += 1
    return high


def interpolate(counts: Floats, cuts: Floats, top: float, x: Floats) -> tuple[Floats, Ints]:
    """For a smooth law: counts for x, from a spline through a few exact `cuts`; and the places where they are in doubt.

    The spline's error is bounded by that of one through every other knot, which the knots between measure.
    """
    from scipy.interpolate import make_interp_spline
    from scipy.ndimage import maximum_filter1d

    usable = (np.abs(cuts) < FAR) & (cuts > np.append(-FAR, np.maximum.accumulate(cuts)[:-1]))
    counts = counts[usable]
    cuts = cuts[usable]
    if len(cuts) <= 2 * DEGREE + 2:
        return np.zeros(len(x)), np.arange(len(x))
    # On the log or logit scale even a skewed law is nearly straight.
    bounded = np.isfinite(top)
    scaled = special.logit((counts + 1) / (top + 1)) if bounded else np.log1p(counts)

    def through(knots: slice, at: Floats) -> Floats:
        values = make_interp_spline(cuts[knots], scaled[knots], DEGREE)(np.clip(at, cuts[0], cuts[-1]))
        return special.expit(values) * (top + 1) - 1 if bounded else np.expm1(np.minimum(values, np.log(LARGEST)))

    errors = maximum_filter1d(np.abs(through(slice(None, None, 2), cuts) - counts), DEGREE)
    smooth = through(slice(None), x)
    error = errors[np.minimum(np.searchsorted(cuts, x), len(cuts) - 1)] + ROUNDING
    doubtful = (np.abs(smooth - np.round(smooth)) <= error) & (error > RELATIVE * smooth)
    return np.ceil(smooth), np.flatnonzero(doubtful | (x < cuts[0]) | (x > cuts[-1]))


def of_one_law(
    ends_of: Callable[[Floats], Floats], x: Floats, least: float, greatest: float, top: float, smooth: bool
) -> Floats:
    """For many x that share a distribution, from a table of its cuts, or from a spline through some if it is `smooth`.

    `least` and `greatest` are the counts for the extremes of x.
    """

    def searched(targets: Floats, guess: Floats) -> Floats:
        return search(lambda y, _: ends_of(y), targets, guess, np.full(len(targets), top))

    if greatest - least <= (LONGEST_TABLE if smooth else 4 * len(x)):
        return least + np.searchsorted(ends_of(np.arange(least, greatest + 1))[1, :-1], x)
    # Either extreme may hold much of the probability, as in a U-shaped law.
    first, last = ends_of(np.array([least, greatest - 1]))[1]
    grid = np.linspace(first, last, KNOTS)[1:-1]
    counts = searched(grid, np.full(len(grid), (least + greatest) / 2))
    y = np.where(x <= first, least, greatest)
    inner = np.flatnonzero((x > first) & (x <= last))
    if smooth:
        counts = np.unique([least, *counts, greatest - 1])
        y[inner], doubtful = interpolate(counts, ends_of(counts)[1], top, x[inner])
        inner = inner[doubtful]
    else:
        y[inner] = np.interp(x[inner], grid, counts)
    y[inner] = searched(x[inner], y[inner])
    return y
