"""Read a time column, however it is spelt, as numbers or dates. Ambiguity is an error, never a guess."""

import re
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from latentarma.data import calendars, zones
from latentarma.data.calendars import Calendar, assemble
from latentarma.data.columns import as_numbers, refuse_rows
from latentarma.data.packed import DAYS_APART, packed_dates, packed_parts
from latentarma.data.spellings import (
    MARKED,
    NAMED_MONTHS,
    OFFSET,
    PARTS_OF_YEAR,
    SEASON,
    THREE_NUMBERS,
    TIME_OF_DAY,
    lacks_year,
    last_unit,
    mixed_frequencies,
    unnamed,
)
from latentarma.data.words import month_number, unit_named
from latentarma.errors import InputError
from latentarma.numerics.arrays import Dates, Flags, Floats, Ints
from latentarma.numerics.warning_scopes import silenced

DATE_ORDERS = {"dmy": "day/month/year", "mdy": "month/day/year", "ymd": "year/month/day"}
CLOCK_CHANGE = (
    "An hour is repeated at the clock change that ends summer (daylight saving) time: for that, give the zone, as in "
    "timezone='America/New_York' (--timezone)."
)
EXCEL_EPOCH = np.datetime64("1899-12-30", "ms")


@dataclass(frozen=True)
class TimeFormat:
    """How to read times. The user's options go in; what the data settled comes out, and later data are read by it."""

    calendar: Calendar | None = None
    date_order: str | None = None
    zone: str = ""
    latest_year: int | None = None  # a two-digit year is the one nearest to this
    spelling: str = ""  # in words, for summaries; empty until something has been read
    likely: str | None = None  # for parts of a year that nothing else explains
    shape: str = ""  # of the fitted times, by `shape_of`; empty in fits that were saved before it was kept


@dataclass(frozen=True, eq=False)
class Times:
    """Floats, or wall-clock dates with their offsets from UTC if they are zoned. A period is its first day."""

    column: pd.Series  # as given, for messages
    values: Floats
    format: TimeFormat
    offsets: Ints | None = None
    numbered: bool = False  # whether they were written as numbered parts of a year
    doubts: tuple[str, ...] = ()
    unit: Calendar | None = None  # the span that each names, from a second to a year; None for an instant

    @property
    def dated(self) -> bool:
        return self.values.dtype.kind == "M"

    def take(self, index: Any) -> "Times":
        offsets = None if self.offsets is None else self.offsets[index]
        return replace(self, column=self.column.iloc[index], values=self.values[index], offsets=offsets)


def read_column(column: pd.Series, given: TimeFormat) -> Times:
    refuse_rows(column, column.isna().to_numpy(), "must give a time in every row")
    if isinstance(column.dtype, pd.PeriodDtype):
        return dated(column, column.dt.start_time.to_numpy(), given, "periods")
    if column.dtype.kind == "M":
        return _from_stamps(column, given)
    if column.dtype.kind not in "iuf":
        column = column.astype(str).str.strip()
        numbers = re.fullmatch(r"-?\d+(\.\d+)?", column.iloc[0]) and not re.fullmatch(r"\d\d?\.\d{4}", column.iloc[0])
        if not numbers:
            return _from_text(column, given)
    values = as_numbers(column)
    _refuse_other_spellings(column, ~np.isfinite(values))
    return _from_numbers(column, values, given)


def dated(
    column: pd.Series, dates: Dates, given: TimeFormat, spelling: str, unit: Calendar | None = None, **settled: Any
) -> Times:
    dates = dates.astype("datetime64[ms]")
    refuse_rows(column, np.isnat(dates), "holds something that is not a valid date")
    latest = int(calendars.years_of(dates.max(keepdims=True))[0])
    return Times(column, dates, replace(given, spelling=spelling, latest_year=latest, **settled), unit=unit)


def _from_stamps(column: pd.Series, given: TimeFormat) -> Times:
    stamps = pd.DatetimeIndex(column)
    if stamps.tz is None:
        return dated(column, stamps.to_numpy(), given, "dates")
    wall, offsets = zones.wall_and_offsets(stamps.tz_convert(zones.zone_named(given.zone)) if given.zone else stamps)
    return replace(
        dated(column, wall, given, "dates", zone=given.zone or zones.name_of_zone(stamps.tz)), offsets=offsets
    )


def parts_of_year(
    column: pd.Series, header: object, year: Ints, part: Ints, given: TimeFormat, padded: bool, unit: str | None = None
) -> Times:
    """`unit` is what the text itself says, as the Q in 2021Q1 does."""
    calendar, doubts = given.calendar, tuple[str, ...]()
    weekly = calendar in (*calendars.WEEK_STARTS, "week52", 52, 53)
    if calendar in ("business", "excel", "number"):
        calendar = None
    if unit and not (unit == "week" and weekly):
        calendar = unit
    if calendar is None:
        silent = given.likely and unit_named(header) not in ("week", "month", "quarter")
        calendar = str(given.likely) if silent else calendars.choose_calendar(column, header, year, part, padded)
    if calendar == "week":
        calendar, doubts = calendars.choose_weeks(column, year, part, standard=unit == "week")
    dates = calendars.first_days(year, part, calendar)
    if calendar in calendars.WEEK_STARTS:
        refuse_rows(column, np.isnat(dates), f"names a week that the {str(calendar).upper()} calendar does not have")
    refuse_rows(
        column, np.isnat(dates), f"holds something that is not a valid date among {calendars.described(calendar)}"
    )
    kept = given.calendar if calendar == "day" and given.calendar in ("business", *DAYS_APART) else calendar
    times = dated(column, dates, given, calendars.described(calendar), unit=calendar, calendar=kept)
    return replace(times, numbered=calendar != "day", doubts=doubts)


def _from_excel(column: pd.Series, values: Floats, given: TimeFormat) -> Times:
    refuse_rows(column, (values < 61) | (values > 2_958_465), "must hold Excel's numbers for dates")
    dates = EXCEL_EPOCH + np.round(values * 86_400).astype("timedelta64[s]")
    return dated(column, dates, given, "Excel dates", unit=None if (values % 1).any() else "day", calendar="excel")


def _are_excel_months(values: Floats) -> bool:
    """Excel counts days from 1900. Numbers that all fall on one day of the month can hardly be anything else."""
    distinct = np.unique(values)
    if not (len(distinct) > 3 and distinct[0] > 1000 and distinct[-1] < 80_000) or (distinct % 1 > 0).any():
        return False
    days = EXCEL_EPOCH.astype("datetime64[D]") + distinct.astype("timedelta64[D]")
    return any(np.ptp(each - each.astype("datetime64[M]")) == 0 for each in (days, days + 1))


def _from_numbers(column: pd.Series, values: Floats, given: TimeFormat) -> Times:
    """Numbers stand for themselves, unless they are packed dates such as 20210625, 202106 or 2021.06."""
    plain = Times(column, values, replace(given, calendar="number", spelling="numbers"))
    if given.calendar == "number" or values.min() < 0 or values.max() > 1e14:
        return plain
    if packed := packed_dates(values):
        return dated(column, packed[0], given, "dates", unit=packed[1])
    if given.calendar == "excel" or _are_excel_months(values):
        return _from_excel(column, values, given)
    parts = packed_parts(values, given.calendar or unit_named(column.name) or given.likely)
    if parts is None:
        return plain
    return parts_of_year(
        column, column.name, _full_years(parts.year, given), parts.part, given, parts.padded, parts.unit
    )


def _refuse_other_spellings(column: pd.Series, other: Flags) -> None:
    if other.sum() > 1 and (mixture := mixed_frequencies(column)):
        raise InputError(mixture)
    refuse_rows(column, other, "must hold times written in one way")


def _from_text(column: pd.Series, given: TimeFormat) -> Times:
    if re.match(r"\d{4}-\d\d-\d\d", column.iloc[0]):
        return _from_iso(column, given)
    text = column.str.lower().str.replace(r" del? ", " ", regex=True).astype(object)

    def fields(*patterns: str) -> pd.DataFrame | None:
        for pattern in patterns:
            if re.fullmatch(pattern, text.iloc[0]):
                found = text.str.extract(f"^{pattern}$")
                _refuse_other_spellings(column, found.isna().all(axis=1).to_numpy())
                return found
        return None

    for unit, patterns in MARKED.items():
        if (found := fields(*patterns)) is not None:
            return parts_of_year(column, None, _whole(found["year"]), _whole(found["part"]), given, True, unit)
    if _are_seasons(text, given):
        years = _whole(text.str[:4])
        return dated(column, assemble(years, 1, 1), given, "seasons, by their first years", "year", calendar="year")
    if (found := fields(*PARTS_OF_YEAR)) is not None:
        padded = bool((found["part"].str.len() == 2).all()) or not text.iloc[0][:4].isdigit()
        return parts_of_year(column, column.name, _whole(found["year"]), _whole(found["part"]), given, padded)
    if lacks_year(text.iloc[0]) and text.iloc[:400].str.fullmatch(r"\D+\d").any():
        raise InputError(_year_wanted(column))
    if (found := fields(*NAMED_MONTHS)) is not None:
        months = month_numbers(column, found["name"])
        has_day = "day" in found and found["day"].notna().any()
        day = _whole(found["day"].fillna("1")) if has_day else 1
        year = _whole(found["year"])
        doubts = () if has_day else _doubts_about_days(column, months, year, given)
        dates = assemble(_full_years(year, given), months, day) + _clock(found)
        span = last_unit(text.iloc[0]) if has_day else "month"
        return replace(dated(column, dates, given, "months" if np.all(day == 1) else "dates", span), doubts=doubts)
    if (found := fields(THREE_NUMBERS)) is not None:
        dates, order = _three_numbers(column, found, given)
        spelling = f"{DATE_ORDERS.get(order or '', '')} dates".strip()
        return dated(column, dates + _clock(found), given, spelling, last_unit(text.iloc[0]), date_order=order)
    if (found := fields(TIME_OF_DAY)) is not None:
        return dated(column, np.datetime64(0, "ms") + _clock(found), given, "times of day", last_unit(text.iloc[0]))
    if lacks_year(text.iloc[0]):
        raise InputError(_year_wanted(column))
    raise InputError(
        f"Column '{column.name}' must hold dates, months, weeks, years or whole numbers: "
        f"row {column.index[0]} has {column.iloc[0][:40]!r}."
    )


def _year_wanted(column: pd.Series) -> str:
    return (
        f"Column '{column.name}' has dates that lack a year: row {column.index[0]} has {column.iloc[0][:40]!r}. Which "
        f"year is it? Write it in each date, or give it a column, as in time=('year', '{column.name}')."
    )


def _doubts_about_days(column: pd.Series, months: Ints, numbers: Ints, given: TimeFormat) -> tuple[str, ...]:
    """Apr-10 is April 2010; but beside Apr-11 and Apr-12, and then May-01, it is a day without its year."""
    distinct = pd.unique(100 * months + numbers)
    if given.calendar or given.spelling or given.likely or numbers.min() < 1 or numbers.max() > 31 or len(distinct) < 3:
        return ()
    if np.mean(np.diff(distinct // 100) == 0) <= 0.5:
        return ()
    if np.ptp(months):
        raise InputError(f"{_year_wanted(column)} If the numbers are years, give {calendars.as_option('month')}.")
    return (
        f"In column '{column.name}', {column.iloc[0]!r} was read as a month and a year. If it is a day, write its year "
        f"too; if not, confirm it with {calendars.as_option('year')}.",
    )


def month_numbers(column: pd.Series, names: pd.Series) -> Ints:
    codes, distinct = pd.factorize(names)
    months = np.array([month_number(name) for name in distinct])[codes]
    refuse_rows(column, months == 0, "has a word that is not the name of one month")
    return months


def _are_seasons(text: pd.Series, given: TimeFormat) -> bool:
    """As in 2000-01, 2001-02, where each ends with the following year."""
    if not re.fullmatch(SEASON, text.iloc[0]) or given.calendar not in (None, "year"):
        return False
    found = text.str.extract(f"^{SEASON}$")
    if found.isna().any(axis=None) or ((_whole(found["year"]) + 1 - _whole(found["next"])) % 100).any():
        return False
    return given.calendar == "year" or (found["year"].nunique() > 1 and not given.likely)


def _from_iso(column: pd.Series, given: TimeFormat) -> Times:
    text, offsets = column, None
    timed = column.str.len() > 15
    zoned = timed & column.str[11:].str.contains(unnamed(OFFSET).replace(r"(?<=\d)", r"\d"))
    if zoned.any():
        refuse_rows(column, ~zoned.to_numpy(), "mixes times with and without a time zone")
        found = column.astype(object).str.extract(OFFSET).fillna("0")
        minutes = (60 * _whole(found["hours"]) + _whole(found["minutes"])) * np.where(found["sign"] == "-", -1, 1)
        text, offsets = column.astype(object).str.replace(re.compile(OFFSET), "", regex=True), 60_000 * minutes
    _refuse_other_spellings(column, ~column.str.match(r"\d{4}-\d\d?-\d").to_numpy(dtype=bool))
    wall = pd.to_datetime(text, format="ISO8601", errors="coerce").to_numpy()
    times = replace(dated(column, wall, given, "dates", last_unit(text.iloc[0])), offsets=offsets)
    if offsets is None or not given.zone:
        return times
    stamps = zones.in_zone(times.values.astype(np.int64) - offsets, zones.zone_named(given.zone))
    wall, offsets = zones.wall_and_offsets(stamps)
    return replace(times, values=wall, offsets=offsets)


def _whole(field: pd.Series) -> Ints:
    return field.astype(np.int64).to_numpy()


def time_of_day(clock: pd.Series) -> Floats:
    """NaT for text that is no time. 24:00 is the end of the day."""
    late = clock.str.startswith("24:").to_numpy(dtype=bool)
    text = "1970-01-01 " + clock.str.replace("^24:", "00:", regex=True)
    with silenced():
        stamps = pd.to_datetime(text, format="mixed", errors="coerce").to_numpy().astype("datetime64[ms]")
    return stamps - np.datetime64(0, "ms") + late * np.timedelta64(1, "D")


def _clock(found: pd.DataFrame) -> Floats:
    if "clock" not in found or found["clock"].isna().all():
        return np.zeros(len(found), dtype="timedelta64[ms]")
    return time_of_day(found["clock"].fillna("0:00"))


def _full_years(year: Ints, given: TimeFormat) -> Ints:
    """Two-digit years take the centuries that keep them closest together, or closest to the fitted ones."""
    if year.max() >= 100:
        return year
    if given.latest_year:
        return given.latest_year + (year - given.latest_year + 70) % 100 - 70
    seen = np.unique(year)
    first = seen[np.argmax(np.diff(seen, prepend=seen[-1] - 100))]
    running = np.where(year < first, year + 100, year)
    return running + (2000 if running.max() < 50 else 1900)


def _three_numbers(column: pd.Series, found: pd.DataFrame, given: TimeFormat) -> tuple[Dates, str | None]:
    """The dates, and the order if they settle it."""
    first, second, third = (_whole(found[name]) for name in ("first", "second", "third"))
    readings = {
        "dmy": assemble(_full_years(third, given), second, first),
        "mdy": assemble(_full_years(third, given), first, second),
        "ymd": assemble(_full_years(first, given), second, third),
    }
    if first.min() > 99:
        return readings["ymd"], given.date_order
    if given.date_order:
        return readings[given.date_order], given.date_order
    valid = {order: dates for order, dates in readings.items() if not np.isnat(dates).any()}
    if not valid:
        return min(readings.values(), key=lambda dates: np.isnat(dates).sum()), None
    # A two-digit year seldom comes first: that reading counts only if it is the more compact.
    if "ymd" in valid and any(np.ptp(valid[o]) <= np.ptp(valid["ymd"]) for o in valid if o != "ymd"):
        del valid["ymd"]
    dates, *others = valid.values()
    for other in others:
        options = " or ".join(f"'{order}'" for order in valid)
        rule = f"is ambiguous about day and month; settle it with date_order= (--date-order) {options}"
        repeats = found["clock"].notna().all() and not given.zone and 0 < column.duplicated().mean() < 0.1
        refuse_rows(column, dates != other, rule, CLOCK_CHANGE if repeats else "")
    return dates, None if others else next(iter(valid))
