"""Times packed into one number: 20210625, 2021062508, 2021176, 21176, 202106, 2021.06, 20212 and 2021.2.

A plain count can look like any of these. So a packing is taken only if it is named, by the header or by calendar=, or
if the numbers run across a New Year without one of them breaking it.
"""

from typing import NamedTuple

import numpy as np

from latentarma.data.calendars import Calendar, assemble
from latentarma.numerics.arrays import Dates, Floats, Ints

FIRST_YEAR = 1800
LAST_YEAR = 2200
# Calendars of 8, 16 and 5 days, whose periods go by the day of the year on which they begin.
DAYS_APART = (46, 23, 73)
# By the digits that follow the day.
PRECISIONS = {0: "day", 2: "hour", 4: "minute", 6: "second"}


class Parts(NamedTuple):
    """`padded` is whether the part has two digits, as a month has. `unit` is what the packing itself says."""

    year: Ints
    part: Ints
    padded: bool
    unit: str | None = None


def _are_years(year: Ints) -> bool:
    return bool(year.min() >= FIRST_YEAR and year.max() < LAST_YEAR)


def _within(part: Ints, most: int) -> bool:
    return bool(part.min() >= 1 and part.max() <= most)


def _cross_years(year: Ints, part: Ints) -> bool:
    return bool(np.ptp(year) > 0 and np.ptp(part) > 0)


def packed_dates(values: Floats) -> tuple[Dates, str] | None:
    """The dates, with NaT for a few mistyped ones, and the last unit that they give."""
    if (values % 1 > 0).any():
        return None
    for digits, precision in PRECISIONS.items():
        days, clock = np.divmod(values.astype(np.int64), 10**digits)
        if not _are_years(days // 10_000):
            continue
        hour, rest = np.divmod(clock * 10 ** (6 - digits), 10_000)
        minute, second = np.divmod(rest, 100)
        seconds = 3600 * hour + 60 * minute + second
        dates = assemble(days // 10_000, days // 100 % 100, days % 100) + seconds.astype("timedelta64[s]")
        dates[(minute > 59) | (second > 59) | (seconds > 86_400)] = np.datetime64("NaT")
        if np.isnat(dates).mean() < 0.1:
            return dates, precision
    return None


def packed_parts(values: Floats, unit: Calendar | None) -> Parts | None:
    """`unit` is what the header or calendar= names. A year of two digits comes back as it is."""
    if (values % 1 > 0).any():
        return _after_the_point(values, unit)
    whole = values.astype(np.int64)
    year, part = np.divmod(whole, 10)
    if _are_years(year) and (unit in ("quarter", "half-year", 2, 4) or _are_quarters(year, part)):
        return Parts(year, part, padded=False)
    named = unit not in (None, "year", "season")
    year, part = np.divmod(whole, 100)
    if _are_years(year) and _within(part, 53) and (named or np.ptp(year)):
        return Parts(year, part, padded=True)
    year, part = np.divmod(whole, 1000)
    if not _within(part, 366):
        return None
    if _are_years(year) and (named or _cross_years(year, part)):
        days = unit in DAYS_APART or (part.max() > 53 and unit in (None, "year", "business"))
        return Parts(year, part, padded=False, unit="day" if days else None)
    passes_new_year = _cross_years(year, part) and part.min() < 5 and part.max() > 360
    if year.max() < 100 and (passes_new_year or (unit == "day" and year.max() >= 10)):
        return Parts(year, part, padded=False, unit="day")
    return None


def _are_quarters(year: Ints, part: Ints) -> bool:
    return _within(part, 4) and _cross_years(year, part) and len(np.unique(10 * year + part)) > 3


def _after_the_point(values: Floats, unit: Calendar | None) -> Parts | None:
    """Unlike 2021.06, a decimal year such as 2021.417 has a part of 0 in January, and parts beyond the calendar's."""
    for base in (10, 100):
        scaled = np.round(values * base).astype(np.int64)
        year, part = np.divmod(scaled, base)
        # Single precision, as in Stata's files, leaves a year this far off.
        if not _are_years(year) or np.abs(values - scaled / base).max() > 2e-4:
            continue
        if base == 10:
            fits = _within(part, 4) if unit in ("quarter", "half-year", 2, 4) else _are_quarters(year, part)
        elif unit in (None, "year", "month"):
            fits = _within(part, 12) or (_within(part, 53) and part.max() >= 52 and _cross_years(year, part))
        else:
            fits = _within(part, 53) and unit not in ("quarter", "half-year", 2, 4)
        if fits:
            return Parts(year, part, padded=base == 100)
    return None
