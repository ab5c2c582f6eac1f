"""Times that are named once a series has its clock, in a formula or in new rows, and the periods that they cover.

Text means what it says, whatever the spacing: 2020-07 is July, unless the series' own column numbered something else
in just that way. It also names a span, from its first instant up to the next month's.
"""

import re
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from latentarma.data import calendars, zones
from latentarma.data.calendars import Calendar
from latentarma.data.clock import DAY, MILLISECONDS, Clock
from latentarma.data.columns import as_numbers, refuse_rows
from latentarma.data.dates import TimeFormat, Times, dated, read_column
from latentarma.data.times import in_given_zone, read_times, shape_of
from latentarma.errors import InputError
from latentarma.numerics.arrays import Dates, Flags, Floats, Ints

# Shapes that give a year and a number, and no word for its unit.
YEAR_AND_NUMBER = re.compile(r"Y[-/._ ]nn?|nn?[-/. ]Y|9{6}")
YEAR_AND_DAY = re.compile(r"Y[-/._ ]999|9{7}")
WEEK_AND_DAY = re.compile("Y-?[Ww]nn?-n")
YEAR_AND_QUARTER = "99999"
INSTANT = np.timedelta64(1, "ms")


class Spans(NamedTuple):
    """In ticks: where each begins, and where the next would. `whole` marks those made of whole periods."""

    starts: Floats
    ends: Floats
    whole: Flags


def likely_calendar(clock: Clock) -> str | None:
    """What a bare number would count, if only the spacing were known."""
    if clock.unit == "month":
        return "quarter" if clock.step == 3 else "month"
    return "iso" if clock.unit == "millisecond" else None


def _is_weekly(clock: Clock) -> bool:
    return clock.unit == "millisecond" and clock.step % (7 * DAY) == 0


def _written_alike(shape: str, fitted: TimeFormat) -> bool:
    """Weeks may have one digit or two; but beside the quarter 2020-4, 2020-04 is April."""
    if fitted.calendar in ("quarter", "half-year", 2, 4):
        return shape == fitted.shape
    return shape.replace("nn", "n") == fitted.shape.replace("nn", "n")


def read_later(columns: list[pd.Series], fitted: TimeFormat, clock: Clock, series: Ints) -> Times:
    own = replace(fitted, likely=likely_calendar(clock))
    shape = shape_of(columns)
    if clock.unit == "number" or _written_alike(shape, fitted):
        return read_times(columns, own, series)
    if shape == "Y":
        return in_given_zone(_years(columns[0], fitted), series)
    if YEAR_AND_DAY.fullmatch(shape):
        return read_times(columns, replace(fitted, calendar="day"), series)
    if shape == YEAR_AND_QUARTER and fitted.calendar not in ("excel", "day", "half-year"):
        return read_times(columns, replace(fitted, calendar="quarter"), series)
    if YEAR_AND_NUMBER.fullmatch(shape):
        return _months_if_possible(columns, own, clock, series)
    if WEEK_AND_DAY.fullmatch(shape):
        return in_given_zone(_days_of_weeks(columns[0], own), series)
    return read_times(columns, own, series)


def _years(column: pd.Series, fitted: TimeFormat) -> Times:
    """Where weeks are numbered, a year runs from its week 1."""
    years = as_numbers(column)
    refuse_rows(column, ~((years % 1 == 0) & (years >= 1000) & (years <= 9999)), "must hold times written in one way")
    calendar = fitted.calendar if fitted.calendar in calendars.WEEK_STARTS else "year"
    starts = calendars.first_days(years.astype(np.int64), np.ones(len(years), dtype=np.int64), calendar)
    return dated(column, starts, fitted, "years", unit="year")


def _days_of_weeks(column: pd.Series, own: TimeFormat) -> Times:
    weeks = read_column(column, own)
    days = pd.to_numeric(column.str.extract(r"\d-([1-7])$")[0]).fillna(1).to_numpy(dtype=np.int64) - 1
    return replace(weeks, values=weeks.values + days * DAY * INSTANT, unit="day")


def _months_if_possible(columns: list[pd.Series], own: TimeFormat, clock: Clock, series: Ints) -> Times:
    """A year and a number, written otherwise than the series' own times."""
    months = _attempt(columns, replace(own, calendar="month"), series)
    numbered = own.calendar not in (None, "business", "excel")
    shape = shape_of(columns)
    packed = shape == "9" * 6
    if months is None:
        if not (numbered or _is_weekly(clock)):
            return read_times(columns, replace(own, calendar="month"), series)
        parts = read_times(columns, own, series)
        return parts if packed or own.calendar == "year" or not own.shape else _with_doubt(parts)
    others = _attempt(columns, own, series)
    if others is None or others.unit == "month":
        return months
    if own.calendar == "year" or (packed and numbered and own.calendar not in ("day", "quarter")):
        return others
    # Earlier releases did not save how the times were written, nor the first of them their calendar.
    may_be_own = (numbered or not own.spelling) and (_is_weekly(clock) or clock.unit == "period" or "nn" not in shape)
    if not own.shape and may_be_own:
        return _with_doubt(others)
    return _with_doubt(months) if packed and _is_weekly(clock) else months


def _attempt(columns: list[pd.Series], given: TimeFormat, series: Ints) -> Times | None:
    try:
        return read_times(columns, given, series)
    except InputError:
        return None


def _with_doubt(times: Times) -> Times:
    doubt = (
        f"Times such as {times.column.iloc[0]} were read as {times.format.spelling}. To leave no doubt, write them as "
        "2020-W07, 2020Q3, July 2020 or 2020-07-01."
    )
    return replace(times, doubts=(*times.doubts, doubt))


def _following(starts: Dates, unit: Calendar, calendar: Calendar | None) -> Dates:
    """Where the span after each would begin, on the wall clock."""
    if unit in calendars.WEEK_STARTS:
        unit = "week"
    if unit in MILLISECONDS:
        return starts + MILLISECONDS[str(unit)] * INSTANT
    if unit == "year" and calendar in calendars.WEEK_STARTS:
        years = calendars.years_of(starts + 7 * DAY * INSTANT)
        return calendars.first_days(years + 1, np.ones_like(years), calendar)
    per_year = calendars.periods_per_year(unit)
    if 12 % per_year == 0:
        return (starts.astype("datetime64[M]") + np.timedelta64(12 // per_year, "M")).astype("datetime64[ms]")
    return Clock("period", 0, 1, per_year).dates(calendars.periods_since_1970(starts, per_year) + 1)


def _ends(times: Times) -> Times:
    assert times.unit is not None
    ends = _following(times.values, times.unit, times.format.calendar)
    if times.format.zone and times.unit not in ("hour", "minute", "second"):
        # A day in which the clocks change is not 24 hours long.
        return replace(times, values=ends, offsets=zones.offsets_at_midnight(ends, times.format.zone))
    return replace(times, values=ends)


def _counts(times: Times, ends: Times, clock: Clock) -> tuple[Floats, Floats]:
    """Both edges of each span, in the clock's unit."""
    if clock.unit == "millisecond":
        return clock.counts(times), clock.counts(ends)
    last = replace(ends, values=ends.values - INSTANT)
    if clock.unit == "business":
        after = last.values.astype("datetime64[D]") + np.timedelta64(1, "D")
        return calendars.business_days_before(times.values), calendars.business_days_before(after)
    first = clock.counts(times)
    beyond = clock.counts(last) + 1
    if clock.unit == "month":
        return first, beyond
    # A period that began before a longer span is cut by it. A half says so.
    periods = replace(clock, origin=0, step=1)
    longer = ends.values - times.values >= periods.dates(first + 1) - periods.dates(first)
    return (
        first + 0.5 * (longer & (periods.dates(first) < times.values)),
        beyond - 0.5 * (longer & (periods.dates(beyond) > ends.values)),
    )


def spans_of(times: Times, clock: Clock) -> Spans:
    """A plain number or a time stamp is an instant, which ends where it begins."""
    if not times.dated or times.unit is None or clock.unit == "number":
        ticks = (clock.counts(times) - clock.origin) / clock.step
        return Spans(ticks, ticks, np.zeros(len(ticks), dtype=bool))
    first, beyond = _counts(times, _ends(times), clock)
    # Days divide a month, and months a year, wherever in them their times are stamped. Weeks divide nothing.
    divides = clock.unit in ("month", "business") or (clock.unit == "millisecond" and clock.step <= DAY)
    whole = divides & (beyond > first) & ((beyond - first) % clock.step == 0)
    return Spans((first - clock.origin) / clock.step, (beyond - clock.origin) / clock.step, whole)
