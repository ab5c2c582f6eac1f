"""The values that a function takes over an interval, for carrying one parameter's limits through it."""

from collections.abc import Callable

import numpy as np

from latentarma.numerics.arrays import Floats

POINTS = 33
ZOOMS = 10
POLE = 1e6  # how far an extreme must outgrow the first grid's values to count as infinite


def _least(function: Callable[[Floats], Floats], points: Floats, values: Floats) -> float:
    size = np.abs(values[np.isfinite(values)]).max(initial=0.0)
    least = values.min()
    for _ in range(ZOOMS):
        place = int(np.argmin(values))
        if not 0 < place < POINTS - 1:
            break
        points = np.linspace(points[place - 1], points[place + 1], POINTS)
        values = function(points)
        least = np.fmin(least, values.min())
    else:
        # A minimum of zero is met only to rounding, and an interval must not miss it by that.
        return -np.inf if least < -POLE * size else float(least * (abs(least) > 1e-12 * size))
    return float(least)


def range_along(of_rows: Callable[[Floats], Floats], centre: Floats, k: int, limits: Floats) -> tuple[float, float]:
    """The least and the greatest, as entry k of `centre` moves between its `limits` (2 x entries).

    One that lies inside the interval is sought out, and is infinite at a pole.
    """

    def function(entries: Floats) -> Floats:
        rows = np.tile(centre, (len(entries), 1))
        rows[:, k] = entries
        return of_rows(rows)

    low, high = limits[:, k].clip(-1e300, 1e300)
    points = np.linspace(low, high, POINTS)
    with np.errstate(all="ignore"):
        values = function(points)
        if np.isnan(values).any():
            return np.nan, np.nan
        return _least(function, points, values), -_least(lambda at: -function(at), points, -values)
