"""`read_times`: one column of times, or several that each hold a part, such as year and week or date and hour."""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from latentarma.data import zones
from latentarma.data.calendars import assemble
from latentarma.data.columns import as_numbers, plain_name, refuse_rows
from latentarma.data.dates import TimeFormat, Times, dated, month_numbers, parts_of_year, read_column, time_of_day
from latentarma.data.spellings import lacks_year
from latentarma.data.words import month_number, unit_named
from latentarma.errors import InputError
from latentarma.numerics.arrays import Floats, Ints

FISCAL = re.compile(r"fiscal|financial|academic|school|water_?y|(^|_)fy($|_)")


def read_times(columns: Sequence[pd.Series], given: TimeFormat, series: Ints | None = None) -> Times:
    """`series` tells the rows of different series apart, for the hour that a clock change repeats."""
    times = read_column(columns[0], given) if len(columns) == 1 else _from_parts(list(columns), given)
    if not times.dated and (given.zone or given.calendar not in (None, "number", "year")):
        option = "timezone=" if given.zone else f"calendar={given.calendar!r}"
        raise InputError(f"Column '{times.column.name}' holds plain numbers, but {option} needs dates.")
    return in_given_zone(times, np.zeros(len(times.values), dtype=int) if series is None else series)


def in_given_zone(times: Times, series: Ints) -> Times:
    if not times.format.zone or times.offsets is not None:
        return times
    wall, offsets = zones.localised(times.column, times.values, times.format.zone, series)
    return replace(times, values=wall, offsets=offsets)


def shape_of(columns: Sequence[pd.Series]) -> str:
    """How the first time is written: 2020-07 is Y-nn, and 202007 is 999999."""
    if len(columns) > 1:
        return "columns"

    def mask(digits: re.Match[str]) -> str:
        return {1: "n", 2: "nn", 4: "Y"}.get(len(digits[0]), "9" * len(digits[0]))

    return re.sub(r"\d+", mask, str(columns[0].iloc[0]).strip().removesuffix(".0"))[:40]


def _as_text(column: pd.Series) -> pd.Series:
    return column.astype(str).str.strip().str.removesuffix(".0")


def _whole(column: pd.Series) -> Ints:
    values = as_numbers(column)
    refuse_rows(column, ~((values % 1 == 0) & (np.abs(values) < 1e6)), "must hold whole numbers")
    return values.astype(np.int64)


def _is_numeric(column: pd.Series) -> bool:
    return column.dtype.kind != "M" and bool(np.isfinite(as_numbers(column.iloc[:1])).all())


def _is_year(column: pd.Series) -> bool:
    return _is_numeric(column) and 1000 <= as_numbers(column.iloc[:1])[0] <= 9999 and unit_named(column.name) != "hour"


def _spans_two_years(column: pd.Series) -> bool:
    """As in 2016/17, or 2016-2017."""
    parts = _as_text(column.drop_duplicates()).str.extract(r"^(\d{4}) ?[-–/] ?(\d\d|\d{4})$").astype(float)
    return bool(((parts[1] - parts[0]) % 100 == 1).all())


def _fiscal_doubts(year: pd.Series, times: Times, given: TimeFormat) -> list[str]:
    """In the order of the rows, a fiscal year steps back at New Year, and leaps ahead where its number changes."""
    days = np.diff(times.values) / np.timedelta64(1, "D") if times.dated else np.zeros(len(year) - 1)
    years = np.diff(as_numbers(year))
    steps_back = (years == 0) & (days < -250)
    leaps = (years == 1) & (days > 366) & (days < 470)
    onward = (days > 0) & (days < 100)
    by_order = steps_back.any() and leaps.any() and onward.mean() > 0.4
    by_name = FISCAL.search(plain_name(year.name)) and not given.calendar
    if not (by_order or by_name):
        return []
    return [
        f"Column '{year.name}' was read as the calendar year, but it seems to be a year that runs across New Year. If "
        "so, the times are wrong: give the calendar year of each row instead, or a date."
    ]


def _from_parts(columns: list[pd.Series], given: TimeFormat) -> Times:
    for column in columns:
        refuse_rows(column, column.isna().to_numpy(), "must give a time in every row")
    shown = _as_text(columns[0]).str.cat([_as_text(each) for each in columns[1:]], sep=" ")
    shown = shown.rename(", ".join(str(column.name) for column in columns))
    years = [
        k for k, column in enumerate(columns) if _is_year(column) and (k == 0 or unit_named(column.name) == "year")
    ]
    if years:
        year = columns.pop(years[0])
        times, rest = _from_year(shown, year, columns, given)
        times = replace(times, doubts=(*times.doubts, *_fiscal_doubts(year, times, given)))
    elif _spans_two_years(columns[0]):
        raise InputError(
            f"Column '{columns[0].name}' has years such as {columns[0].iloc[0]}, which run across New Year. Give the "
            "calendar year of each row instead, or a date."
        )
    else:
        times, rest = replace(read_column(columns[0], given), column=shown), columns[1:]
    if not rest:
        return times
    if not times.dated or times.numbered or len(rest) > 2:
        raise InputError(
            f"Cannot make one time of the columns {shown.name}. Give a year and a week, month or quarter; a year, a "
            "month and a day; or a date. A date may be followed by an hour and a minute, or by a time of day."
        )
    values = times.values + _within_day(*rest)
    return replace(times, values=values, unit=None, format=replace(times.format, spelling="dates and hours"))


def _from_year(
    shown: pd.Series, year: pd.Series, rest: list[pd.Series], given: TimeFormat
) -> tuple[Times, list[pd.Series]]:
    """The dates, and the columns that are left over."""
    if unit_named(year.name) == "season" and not given.calendar:
        raise InputError(
            f"Column '{year.name}' names seasons, which may run across New Year. Give the calendar year, or if that is "
            "what it holds, say what the parts are with calendar= (--calendar)."
        )
    units = [unit_named(column.name) for column in rest]
    if units[:2] == ["day", "month"]:
        rest, units = [rest[1], rest[0], *rest[2:]], ["month", "day", *units[2:]]
    part, named = rest[0], month_number(str(rest[0].iloc[0])) > 0
    if len(rest) > 1 and units[0] in (None, "month") and units[1] in (None, "day"):
        months = month_numbers(part, part) if named else _whole(part)
        return dated(shown, assemble(_whole(year), months, _whole(rest[1])), given, "dates", "day"), rest[2:]
    if not _is_numeric(part):
        if lacks_year(str(part.iloc[0])):
            joined = _as_text(part).str.removesuffix(".") + "/" + _as_text(year)
        else:
            joined = _as_text(year) + "-" + _as_text(part)
        return read_column(joined.rename(shown.name), given), rest[1:]
    return parts_of_year(shown, part.name, _whole(year), _whole(part), given, padded=False), rest[1:]


def _within_day(hour: pd.Series, minute: pd.Series | None = None) -> Floats:
    if not _is_numeric(hour) and minute is None:
        times = time_of_day(hour.astype(str).str.strip().str.removeprefix("0 days "))
        refuse_rows(hour, np.isnat(times), "must hold hours, or times such as 08:30")
        return times
    hours, minutes = _whole(hour), np.zeros(len(hour), dtype=int) if minute is None else _whole(minute)
    if unit_named(hour.name) != "hour" and hours.max() not in (23, 24):
        raise InputError(f"Column '{hour.name}' does not plainly hold hours. If it does, name it 'hour'.")
    refuse_rows(hour, (hours < 0) | (hours > 24), "must hold hours from 0 to 24")
    if minute is not None:
        refuse_rows(minute, (minutes < 0) | (minutes > 59), "must hold minutes from 0 to 59")
    return (60 * hours + minutes).astype("timedelta64[m]")
