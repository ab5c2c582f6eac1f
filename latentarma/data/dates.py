"""Read a time column, however it is spelt, as numbers or timestamps. Ambiguity is an error, never a guess."""

import datetime
import re
import warnings

import numpy as np
import pandas as pd

from latentarma.data.columns import as_numbers, refuse_rows
from latentarma.errors import InputError
from latentarma.numerics.arrays import Floats, Ints

DATE_ORDERS = ("dmy", "mdy", "ymd")
MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
MONTH = rf"(?P<name>{'|'.join(MONTHS)})[a-z]*\.?"
YEAR = r"(?P<year>\d{4})"
CLOCK = r"(?:[ t,]+(?P<clock>\d{1,2}:\d\d(?::\d\d(?:\.\d+)?)?(?: ?[ap]m)?))?"
WEEKS = (rf"{YEAR}[-/ ]?k?w ?(?P<week>\d\d?)(?:-[1-7])?", rf"(?:k?w|week) ?(?P<week>\d\d?)[-/, ]+{YEAR}")
QUARTERS = (rf"{YEAR}[-/ ]?q(?P<quarter>[1-4])", rf"q(?P<quarter>[1-4])[-/ ]{YEAR}")
PARTS_OF_YEAR = (rf"{YEAR}[-/.m ](?P<part>\d\d?)", rf"(?P<part>\d\d?)[-/. ]{YEAR}")
NAMED_MONTHS = (
    rf"{MONTH}[-/ ]*(?P<year>\d{{4}}|\d\d)",
    rf"{YEAR}[-/ ]*{MONTH}(?:[-/ ]+(?P<day>\d\d?))?",
    rf"(?:[a-z]+,? )?(?P<day>\d\d?)(?:st|nd|rd|th|\.)?[-/ ]*{MONTH}[-/, ]*(?P<year>\d{{4}}|\d\d){CLOCK}",
    rf"(?:[a-z]+,? )?{MONTH}[-/ ]+(?P<day>\d\d?)(?:st|nd|rd|th)?[-/, ]+(?P<year>\d{{4}}|\d\d){CLOCK}",
)
THREE_NUMBERS = rf"(?P<first>\d{{1,4}})[-/.] ?(?P<second>\d\d?)[-/.] ?(?P<third>\d{{4}}|\d\d?){CLOCK}"


def read_times(column: pd.Series, date_order: str | None = None) -> Floats:
    """An array of floats, or of datetime64. Weeks are their Mondays; months and quarters their first days."""
    refuse_rows(column, column.isna().to_numpy(), "must give a time in every row")
    if isinstance(column.dtype, pd.PeriodDtype):
        column = column.dt.start_time
    if column.dtype.kind == "M":
        return _without_zone(column)
    if column.dtype.kind not in "iuf":
        column = column.astype(str).str.strip()
        if not re.fullmatch(r"-?\d+(\.\d+)?", column.iloc[0]) or re.fullmatch(r"\d\d?\.\d{4}", column.iloc[0]):
            return _from_text(column, date_order)
    values = as_numbers(column)
    refuse_rows(column, ~np.isfinite(values), "must hold times written in one way")
    return _from_numbers(column, values)


def _without_zone(stamps: pd.Series) -> Floats:
    """Daily times follow the wall clock; finer ones follow UTC, which has no summer time."""
    if stamps.dt.tz is not None:
        wall = stamps.dt.tz_localize(None)
        stamps = wall if (wall - wall.dt.normalize()).nunique() == 1 else stamps.dt.tz_convert(None)
    return stamps.to_numpy().astype("datetime64[ms]")


def _from_numbers(column: pd.Series, values: Floats) -> Floats:
    """Numbers stand for themselves, unless they are packed dates such as 20210625, 202106 or 2021.06."""
    hundredths = np.round(values * 100)
    in_months = (np.abs(values * 100 - hundredths) < 1e-6) & (np.abs(hundredths % 100 - 6.5) < 6)
    if in_months.all() and values.min() > 1800 and values.max() < 2200:
        return _part_of_year(column, hundredths.astype(int) // 100, hundredths.astype(int) % 100)
    if (values % 1 > 0).any() or values.min() < 0 or values.max() > 1e8:
        return values
    whole = values.astype(int)
    last = whole % 100
    if whole.min() > 1800_00_00 and whole.max() < 2200_00_00:
        dates = _assemble(whole // 10_000, whole // 100 % 100, last)
        if np.isnat(dates).mean() < 0.1:
            return _checked(column, dates)
    if whole.min() > 1800_00 and whole.max() < 2200_00 and last.min() > 0 and last.max() <= 53:
        return _part_of_year(column, whole // 100, last) if np.ptp(whole // 100) else values
    return values


def _from_text(column: pd.Series, date_order: str | None) -> Floats:
    text = column.str.lower()

    def fields(*patterns: str) -> pd.DataFrame | None:
        for pattern in patterns:
            if re.fullmatch(pattern, text.iloc[0]):
                found = text.str.extract(f"^{pattern}$")
                refuse_rows(column, found.isna().all(axis=1).to_numpy(), "must hold times written in one way")
                return found
        return None

    if re.match(r"\d{4}-\d\d-\d\d", text.iloc[0]):
        return _from_iso(column)
    if (found := fields(*WEEKS)) is not None:
        return _mondays(column, _whole(found["year"]), _whole(found["week"]))
    if (found := fields(*QUARTERS)) is not None:
        return _assemble(_whole(found["year"]), 3 * _whole(found["quarter"]) - 2, 1)
    if (found := fields(*PARTS_OF_YEAR)) is not None:
        return _part_of_year(column, _whole(found["year"]), _whole(found["part"]))
    if (found := fields(*NAMED_MONTHS)) is not None:
        day = _whole(found["day"].fillna("1")) if "day" in found else 1
        dates = _assemble(_full_years(_whole(found["year"])), _whole(found["name"].map(MONTHS.index)) + 1, day)
        return _checked(column, dates + _clock(found))
    if (found := fields(THREE_NUMBERS)) is not None:
        return _checked(column, _three_numbers(column, found, date_order) + _clock(found))
    if (found := fields(r"(?P<clock>\d{1,2}:\d\d(?::\d\d)?)")) is not None:
        return _checked(column, np.datetime64(0, "ms") + _clock(found))
    raise InputError(
        f"Column '{column.name}' must hold dates, months, ISO weeks, years or whole numbers: "
        f"row {column.index[0]} has {column.iloc[0][:40]!r}."
    )


def _from_iso(column: pd.Series) -> Floats:
    zoned = re.search(r":\d\d(\.\d+)? ?(Z|[-+]\d\d:?\d\d)$", column.iloc[0]) is not None
    if zoned and column.str[10:19].nunique() == 1:
        column, zoned = column.str[:10], False
    try:
        stamps = pd.to_datetime(column, format="ISO8601", errors="coerce", utc=zoned)
    except ValueError:
        raise InputError(f"Column '{column.name}' mixes times with and without a time zone.") from None
    return _checked(column, _without_zone(stamps))


def _whole(field: pd.Series) -> Ints:
    return field.astype(int).to_numpy()


def _clock(found: pd.DataFrame) -> Floats:
    if "clock" not in found or found["clock"].isna().all():
        return np.zeros(len(found), dtype="timedelta64[ms]")
    with warnings.catch_warnings(action="ignore"):
        stamps = pd.to_datetime("1970-01-01 " + found["clock"].fillna("0:00"), format="mixed", errors="coerce")
    return stamps.to_numpy().astype("datetime64[ms]") - np.datetime64(0, "ms")


def _checked(column: pd.Series, dates: Floats) -> Floats:
    refuse_rows(column, np.isnat(dates), "holds something that is not a valid date")
    return dates


def _assemble(year: Ints, month: Ints, day: Ints | int) -> Floats:
    months = ((year - 1970) * 12 + month - 1).astype("datetime64[M]")
    dates = months.astype("datetime64[D]") + (np.asarray(day) - 1).astype("timedelta64[D]")
    valid = (month >= 1) & (month <= 12) & (dates.astype("datetime64[M]") == months)
    return np.where(valid, dates.astype("datetime64[ms]"), np.datetime64("NaT", "ms"))


def _full_years(year: Ints) -> Ints:
    """Two-digit years take the centuries that keep them closest together."""
    if year.max() >= 100:
        return year
    seen = np.unique(year)
    first = seen[np.argmax(np.diff(seen, prepend=seen[-1] - 100))]
    running = np.where(year < first, year + 100, year)
    return running + (2000 if running.max() < 50 else 1900)


def _mondays(column: pd.Series, year: Ints, week: Ints) -> Floats:
    def monday(year: int, week: int) -> datetime.date | None:
        try:
            return datetime.date.fromisocalendar(year, week, 1)
        except ValueError:
            return None

    dates = np.array([monday(*pair) for pair in zip(year.tolist(), week.tolist())], dtype="datetime64[ms]")
    refuse_rows(column, np.isnat(dates), "names a week that the ISO calendar does not have")
    return dates


def _part_of_year(column: pd.Series, year: Ints, part: Ints) -> Floats:
    """2021-05 is a month, unless the column goes well beyond 12."""
    if np.mean(part > 12) > 0.2:
        return _mondays(column, year, part)
    return _checked(column, _assemble(year, part, 1))


def _three_numbers(column: pd.Series, found: pd.DataFrame, date_order: str | None) -> Floats:
    first, second, third = (_whole(found[name]) for name in ("first", "second", "third"))
    readings = {
        "dmy": _assemble(_full_years(third), second, first),
        "mdy": _assemble(_full_years(third), first, second),
        "ymd": _assemble(_full_years(first), second, third),
    }
    if first.min() > 99 or date_order:
        return readings["ymd" if first.min() > 99 else str(date_order)]
    valid = {order: dates for order, dates in readings.items() if not np.isnat(dates).any()}
    if not valid:
        return min(readings.values(), key=lambda dates: np.isnat(dates).sum())
    # A two-digit year seldom comes first: that reading counts only if it is the more compact.
    if "ymd" in valid and any(np.ptp(valid[o]) <= np.ptp(valid["ymd"]) for o in valid if o != "ymd"):
        del valid["ymd"]
    dates, *others = valid.values()
    for other in others:
        options = " or ".join(f"'{order}'" for order in valid)
        rule = f"is ambiguous about day and month; settle it with date_order= (--date-order) {options}"
        refuse_rows(column, dates != other, rule)
    return dates
