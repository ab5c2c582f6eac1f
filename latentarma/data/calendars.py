"""Calendars: how a year and a numbered part of it become a date, and which calendar a column follows."""

import re

import numpy as np
import pandas as pd

from latentarma.data.columns import plain_name, refuse_rows
from latentarma.data.words import unit_named
from latentarma.errors import InputError, require_choice
from latentarma.numerics.arrays import Dates, Floats, Ints

Calendar = str | int  # a name, or the number of periods in a year
PER_YEAR = {"year": 1, "half-year": 2, "quarter": 4, "month": 12, "biweek": 26, "week52": 52}
WEEK_STARTS = {"iso": 0, "mmwr": 6}  # days after Monday
CALENDARS = (*WEEK_STARTS, "business", *PER_YEAR, "day", "excel", "number")
# Periods that restart on 1 January have these lengths in days, and the last takes what is left of the year.
LENGTHS = {52: 7, 53: 7, 26: 14, 27: 14, 13: 28, 46: 8, 23: 16, 73: 5}
DAYS_OF_MONTH = {24: (0, 15), 36: (0, 10, 20)}
DESCRIPTIONS = {"iso": "ISO weeks", "mmwr": "MMWR weeks", "week52": "weeks from 1 January", "day": "days of the year"}
FIRST_BUSINESS_DAY = np.datetime64("1970-01-01")
NOT_A_DATE = np.datetime64("NaT", "ms")


def require_calendar(calendar: Calendar) -> None:
    if isinstance(calendar, str):
        require_choice("calendar", calendar, CALENDARS)
    elif not (type(calendar) is int and 1 <= calendar <= 365):
        raise InputError(f"calendar must be a name, or from 1 to 365 periods in a year, not {calendar!r}.")


def as_option(calendar: Calendar) -> str:
    return f"calendar={calendar!r} (--calendar {calendar})"


def described(calendar: Calendar) -> str:
    return DESCRIPTIONS.get(calendar, f"{calendar}s") if isinstance(calendar, str) else f"{calendar} periods a year"


def periods_per_year(calendar: Calendar | None) -> int:
    """0 unless every year has the same number."""
    return calendar if isinstance(calendar, int) else PER_YEAR.get(calendar or "", 0)


def assemble(year: Ints, month: Ints | int, day: Ints | int) -> Dates:
    """NaT where there is no such date."""
    months = ((year - 1970) * 12 + month - 1).astype("datetime64[M]")
    dates = months.astype("datetime64[D]") + (np.asarray(day) - 1).astype("timedelta64[D]")
    valid = (np.asarray(month) >= 1) & (np.asarray(month) <= 12) & (dates.astype("datetime64[M]") == months)
    return np.where(valid, dates.astype("datetime64[ms]"), NOT_A_DATE)


def years_of(dates: Dates) -> Ints:
    return dates.astype("datetime64[Y]").astype(np.int64) + 1970


def weekdays(dates: Dates) -> Ints:
    """Monday is 0."""
    return (dates.astype("datetime64[D]").astype(np.int64) + 3) % 7


def business_days_before(dates: Dates) -> Floats:
    """Since 1970. A weekend has the count of the Monday after it."""
    mondays = np.busday_offset(dates.astype("datetime64[D]"), 0, roll="forward")
    return np.busday_count(FIRST_BUSINESS_DAY, mondays).astype(float)


def days_into_year(dates: Dates) -> Ints:
    return (dates.astype("datetime64[D]") - dates.astype("datetime64[Y]")).astype(np.int64)


def _first_week(year: Ints, calendar: str) -> Dates:
    """In both calendars, week 1 is the one that holds 4 January."""
    fourth = assemble(year, 1, 4)
    return fourth - ((weekdays(fourth) - WEEK_STARTS[calendar]) % 7).astype("timedelta64[D]")


def _starts_in_days(per_year: int) -> Ints:
    return (np.arange(per_year) * LENGTHS.get(per_year, 365 / per_year)).astype(np.int64)


def first_days(year: Ints, part: Ints, calendar: Calendar) -> Dates:
    """The day on which each part of a year begins, or NaT if the year has no such part."""
    per_year, index = periods_per_year(calendar), part - 1
    if calendar in WEEK_STARTS:
        dates = _first_week(year, str(calendar)) + (7 * index).astype("timedelta64[D]")
        return np.where((index >= 0) & (dates < _first_week(year + 1, str(calendar))), dates, NOT_A_DATE)
    if not per_year:
        dates = assemble(year, 1, 1) + index.astype("timedelta64[D]")
        return np.where(years_of(dates) == year, dates, NOT_A_DATE)
    if 12 % per_year == 0:
        return assemble(year, index * (12 // per_year) + 1, 1)
    if per_year in DAYS_OF_MONTH:
        days = np.array(DAYS_OF_MONTH[per_year])
        return assemble(year, index // len(days) + 1, days[index % len(days)] + 1)
    dates = assemble(year, 1, 1) + _starts_in_days(per_year)[index % per_year].astype("timedelta64[D]")
    return np.where((index >= 0) & (index < per_year), dates, NOT_A_DATE)


def periods_since_1970(dates: Dates, per_year: int) -> Floats:
    """The period that holds each date, in a calendar that restarts every year."""
    if per_year in DAYS_OF_MONTH:
        months = dates.astype("datetime64[M]")
        within = np.searchsorted(DAYS_OF_MONTH[per_year], (dates.astype("datetime64[D]") - months).astype(int), "right")
        return months.astype(np.int64) * (per_year // 12) + within - 1.0
    within = np.searchsorted(_starts_in_days(per_year), days_into_year(dates), "right")
    return (years_of(dates) - 1970) * per_year + within - 1.0


def _unit_from_values(column: pd.Series, year: Ints, part: Ints, padded: bool) -> str:
    """The unit, if only one fits. `padded` is for text such as 2021-05, which is the standard way to write a month."""
    top, whole_years = int(part.max()), np.ptp(year) > 0
    if whole_years and top == 4 and not padded:
        return "quarter"
    if top <= 12 and ((padded and (top > 4 or not whole_years)) or (whole_years and top == 12)):
        return "month"
    if 52 <= top <= 53 or (27 < top < 52 and not whole_years):
        return "week"
    if 365 <= top <= 366:
        return "day"
    possible = [name for name, most in (("quarter", 4), ("month", 12), ("biweek", 26), ("iso", 53)) if top <= most]
    options = ", ".join(f"'{name}'" for name in possible or ["day"])
    short_year = " If they are days, after a year of two digits and a month, write the year in full." * (
        padded and top == 31
    )
    raise InputError(
        f"Column '{column.name}' numbers the parts of a year up to {top} (row {column.index[np.argmax(part)]}), and "
        f"neither that nor its name says what they are. Give calendar= (--calendar): {options}, or the number of "
        f"periods in a year.{short_year}"
    )


def choose_calendar(column: pd.Series, header: object, year: Ints, part: Ints, padded: bool) -> str:
    """What the parts of the year are, by the header or else by the values. Weeks come back as "week"."""
    unit = unit_named(header)
    if unit in ("week", "day", "month"):
        return str(unit)
    most = periods_per_year(unit)
    # A column of quarters may name each by its first month, and fortnights may be half months.
    if most > 1 and part.max() <= most and not (unit == "biweek" and part.max() == 24 and np.ptp(year)):
        return str(unit)
    return _unit_from_values(column, year, part, padded and unit != "irregular")


def choose_weeks(column: pd.Series, year: Ints, week: Ints, standard: bool) -> tuple[str, tuple[str, ...]]:
    """ISO or MMWR, and any doubt. They differ in which years have a week 53. `standard` is for text as in 2021-W05."""
    header = plain_name(column.name)
    if "mmwr" in header or "cdc" in header.split("_"):
        return "mmwr", ()
    iso, mmwr = (first_days(year, week, calendar) for calendar in WEEK_STARTS)
    fits_mmwr = not np.isnat(mmwr).any()
    if np.isnat(iso).any():
        remedy = f"If these are US weeks, give {as_option('mmwr')}." if fits_mmwr else ""
        if not fits_mmwr and week.min() >= 1 and week.max() == 53:
            remedy = f"If weeks restart on 1 January, give {as_option(53)}."
        refuse_rows(column, np.isnat(iso), "names a week that the ISO calendar does not have", remedy)
    spanned = np.arange(year.min(), year.max())
    invented = np.setdiff1d(spanned[~np.isnat(first_days(spanned, np.full(len(spanned), 53), "iso"))], year[week == 53])
    if re.search("(^|_)iso(_|week|year|$)", header):
        return "iso", ()
    if not len(invented):
        return "iso", _epidemiological_weeks(column, standard) if fits_mmwr else ()
    gaps = np.diff(np.unique(iso)) // np.timedelta64(7, "D")
    text = (
        f"Column '{column.name}' has no week 53 in {invented[0]}, though the ISO calendar has one. Give "
        f"{as_option('mmwr')} for US weeks, {as_option('week52')} if every year has 52, or {as_option('iso')} if that "
        "week is absent."
    )
    if not standard and (gaps - 1).sum() == len(invented):
        raise InputError(text)
    neighbours = ((year == invented[0]) & (week == 52)).any() and ((year == invented[0] + 1) & (week == 1)).any()
    return "iso", (text,) if neighbours else ()


def _epidemiological_weeks(column: pd.Series, standard: bool) -> tuple[str, ...]:
    """These begin on Sunday in the Americas, and on Monday in Europe. "Epiweek" is mostly the former's word."""
    header = plain_name(column.name)
    epiweek = re.search("(^|_)epi_?(week|wk)", header)
    if not epiweek and "epidemiol" not in header:
        return ()
    text = (
        f"Column '{column.name}' names epidemiological weeks, which follow either of two calendars. Give "
        f"{as_option('mmwr')} if they begin on Sunday, as in the Americas, or {as_option('iso')} if on Monday."
    )
    if epiweek and not standard:
        raise InputError(text)
    return (f"{text} They were read as ISO weeks.",)
