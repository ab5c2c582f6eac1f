"""Put rows in time order on a regular grid, so that an absent period keeps its place."""

import re
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import pandas as pd

from latentarma.data import calendars, limits
from latentarma.data.calendars import Calendar
from latentarma.data.clock import DAY, HOUR, WEEKEND, Clock, find_clock
from latentarma.data.columns import plain_name, refuse_rows
from latentarma.data.dates import CLOCK_CHANGE, TimeFormat, Times
from latentarma.data.gaps import recurring_gaps
from latentarma.data.notes import note
from latentarma.data.spans import read_later, spans_of
from latentarma.data.spellings import mixed_frequencies
from latentarma.data.times import read_times, shape_of
from latentarma.errors import InputError
from latentarma.numerics.arrays import Dates, Flags, Floats, Ints

TIME_NAMES = re.compile(
    r"(\w+_)?(date|datum|fecha|time|timestamp|datetime|period|year|quarter|month|week|day|minute|t)"
)


@dataclass(frozen=True)
class Timeline:
    """For each period: the row that holds it (-1 if none), its series, and its tick on the clock.

    The series lie end to end; or, once `interleaved`, each time has every series in turn.
    """

    rows: Ints
    series: Ints
    ticks: Floats
    clock: Clock
    notes: tuple[str, ...] = ()
    format: TimeFormat = field(default_factory=TimeFormat)

    @cached_property
    def stride(self) -> int:
        """The places from one period of a series to its next."""
        return int(self.series[-1]) + 1 if (np.diff(self.series) < 0).any() else 1

    @cached_property
    def position(self) -> Ints:
        """Periods since each series began."""
        index = np.arange(len(self.series))
        if self.stride > 1:
            return index // self.stride
        return index - np.maximum.accumulate(np.where(np.diff(self.series, prepend=-1) != 0, index, 0))

    @property
    def ends(self) -> Ints:
        """The place after each series' last period."""
        if self.stride > 1:
            return len(self.series) + 1 - np.arange(self.stride, 0, -1)
        return np.append(np.flatnonzero(np.diff(self.series)) + 1, len(self.series))

    @property
    def end_to_end(self) -> Ints:
        """The places of the periods, one series after another."""
        return np.arange(len(self.series)).reshape(-1, self.stride).T.ravel()

    @property
    def common_places(self) -> Ints:
        """Each period's place if the series were interleaved over the whole span of their times."""
        times, count = self.ticks - self.ticks.min(), int(self.series[-1]) + 1
        if np.abs(times - np.round(times)).max() > 1e-6:
            raise InputError(f"The groups are each spaced by {self.clock.spacing}, but do not share their times.")
        span = (times.max() + 1) * count
        if span > min(limits.MOST_ROWS, max(limits.FREE_SPAN, limits.MOST_PERIODS_PER_ROW * len(times))):
            raise InputError(f"On a common time axis the groups would have {span:,.0f} periods, beyond the limit.")
        return np.round(times).astype(int) * count + self.series

    def interleaved(self) -> "Timeline":
        """On a common axis, where a series is absent before its first row and after its last."""
        places, count = self.common_places, int(self.series[-1]) + 1
        rows = np.full((places.max() // count + 1) * count, -1)
        rows[places] = self.rows
        times, series = np.divmod(np.arange(len(rows)), count)
        return replace(self, rows=rows, series=series, ticks=self.ticks.min() + times)

    def read(self, columns: list[pd.Series], series: Ints) -> Times:
        """Further times, as this timeline's clock can count them."""
        clock = self.clock
        times = read_later(columns, self.format, clock, series)
        unzoned_hours = clock.unit == "millisecond" and clock.step < DAY and not (clock.zone or clock.elapsed)
        if times.offsets is not None and unzoned_hours:
            if self.format.spelling:
                raise InputError(f"Column '{times.column.name}' has a time zone, but the fitted times had none.")
            # Saved fits of version 1 hold zoned hours in UTC, without the zone.
            times = replace(times, values=times.values - times.offsets.astype("timedelta64[ms]"))
        return times

    def locate(self, columns: list[pd.Series], series: Ints) -> tuple[Floats, Clock]:
        """The ticks of further times; and the clock, with what they say of their zone. A span is its first period."""
        clock = self.clock
        times = self.read(columns, series)
        for doubt in times.doubts:
            note(doubt)
        spans = spans_of(times, clock)
        refuse_rows(times.column, (spans.ends == spans.starts) & (times.unit is not None), WEEKEND)
        ticks = np.where(spans.whole, np.ceil(spans.starts), spans.starts)
        if not times.dated and 1800_00 < clock.origin < 2200_00 and (self.ticks.max() + 1) * clock.step < 54:
            rule = "may hold a year and a week or month, but was fitted as plain numbers; fit it with calendar="
            refuse_rows(times.column, (times.values // 100 > clock.origin // 100) & (ticks > 53), rule)
        return ticks, clock.knowing(times) if clock.offsets else clock


def in_row_order(series: Ints) -> Timeline:
    rows = np.argsort(series, kind="stable")
    ordered = series[rows]
    return Timeline(rows, ordered, (np.arange(len(rows)) - np.searchsorted(ordered, ordered)) * 1.0, Clock())


def arrange(
    columns: list[pd.Series],
    series: Ints,
    given: TimeFormat,
    spacing: str | None = None,
    sparse: bool = False,
    grouped: bool = False,
) -> Timeline:
    """A `sparse` record is known to lack rows, so its gaps raise no doubt. `grouped` is whether group= was given."""
    times = read_times(columns, given, series)
    instants = times.values if times.offsets is None else times.values.astype(np.int64) - times.offsets
    order = np.lexsort((instants, series))
    times, series = times.take(order), series[order]
    same = np.diff(series) == 0
    clock = find_clock(times, same, spacing, sparse)
    counts = clock.counts(times)
    _refuse_repeats(times, clock, same & (np.diff(counts) == 0), grouped or bool(series.any()))
    steps = np.where(same, np.diff(counts) / clock.step, 1.0)
    rough = 0.05 if clock.unit == "number" and clock.step % 1 else 1e-9  # decimal years are rounded in files
    _refuse_irregular(times, clock, same, np.abs(steps - np.round(steps)) > rough)
    steps = np.round(steps)
    notes = _check_span(times.column, steps, clock)
    place = np.append(0, np.cumsum(steps)).astype(int)
    rows = np.full(place[-1] + 1, -1)
    rows[place] = order
    latest = np.cumsum(rows >= 0) - 1
    known = (counts - clock.origin) / clock.step
    ticks = (np.round(known) if rough > 1e-9 else known)[latest] + np.arange(len(rows)) - place[latest]
    if len(rows) > len(order) and not (given.calendar or spacing or sparse):
        notes = recurring_gaps(times, clock, ticks, rows >= 0) or notes
    settled = replace(times.format, shape=shape_of(columns))
    return Timeline(rows, series[latest], ticks, clock, (*times.doubts, *notes), settled)


def _refuse_repeats(times: Times, clock: Clock, repeated: Flags, grouped: bool) -> None:
    both = np.append(repeated, False) | np.append(False, repeated)
    if grouped:
        remedy = "The rows are of one group. Remove or combine them, or add whatever column tells them apart."
    else:
        remedy = "For several series, name the column or columns that tell them apart with group= (--group)."
    if both.any() and clock.unit == "millisecond" and clock.step <= HOUR and both.mean() < 0.5 and not clock.elapsed:
        stamps = pd.DatetimeIndex(times.values[both])
        if (stamps.hour.isin((23, 0, 1, 2, 3)) & stamps.month.isin((2, 3, 4, 9, 10, 11))).all():
            remedy = CLOCK_CHANGE
    elif clock.per_year == 52 and (calendars.days_into_year(times.values[1:][repeated]) >= 364).all():
        remedy = f"For a 53rd week at the end of each year, give {calendars.as_option(53)}."
    refuse_rows(times.column, both, "repeats a time", remedy)


def _restarting_calendar(dates: Dates, same: Flags) -> Calendar | None:
    """The calendar, if there is one, in which these dates are mostly consecutive and keep their place in the period."""
    for per_year in (52, 53, 26, 27, 13, 24, 36, 46, 23, 73):
        periods = calendars.periods_since_1970(dates, per_year)
        within, gaps = (dates - Clock("period", 0, 1, per_year).dates(periods)).astype(float), np.diff(periods)[same]
        if gaps.min() > 0 and np.mean(gaps == 1) > 0.5 and np.mean(within == np.median(within)) > 0.95:
            return {52: "week52", 26: "biweek"}.get(per_year, per_year)
    return None


def _refuse_irregular(times: Times, clock: Clock, same: Flags, off: Flags) -> None:
    if not off.any():
        return
    remedy = "Correct it, or give spacing= (--spacing)."
    if clock.unit == "millisecond" and (calendar := _restarting_calendar(times.values, same)):
        remedy = f"Its periods seem to restart on 1 January: give {calendars.as_option(calendar)}."
    elif not times.dated and times.values.min() > 20_000 and times.values.max() < 80_000:
        remedy += f" If these are Excel dates, give {calendars.as_option('excel')}."
    elif off.mean() > 0.5:
        remedy = (
            "The times are irregular, and the models need a regular grid. Add up or round them to periods, or leave "
            "out time= to take the rows as consecutive."
        )
    refuse_rows(times.column, np.append(False, off), f"is mostly spaced by {clock.spacing}, but not here", remedy)


def _check_span(column: pd.Series, steps: Floats, clock: Clock) -> tuple[str, ...]:
    if not len(steps):
        return ()
    span, widest = steps.sum() + 1, int(np.argmax(steps))
    pair = column.iloc[widest : widest + 2]
    where = " and ".join(f"row {row} ({value})" for row, value in pair.items())
    limit = min(limits.MOST_ROWS, max(limits.FREE_SPAN, limits.MOST_PERIODS_PER_ROW * len(column)))
    if span > limit:
        packed = " If the numbers pack dates, write them as 2021-06-25." if clock.unit == "number" else ""
        raise InputError(
            f"Column '{column.name}' spans {span:,.0f} periods of {clock.spacing}, and the limit for "
            f"{len(column):,} rows is {limit:,}. The widest gap is between {where}: is one mistyped?{packed}"
        )
    if steps[widest] > max(span / 2, 10):
        return (f"The gap in '{column.name}' between {where} is longer than the rest of the series.",)
    return ()


def unnamed_time_note(frame: pd.DataFrame, series: Ints) -> tuple[str, ...]:
    """A warning if a column that evidently holds times disagrees with the order of the rows."""
    for name, column in frame.items():
        if mixture := mixed_frequencies(column):
            return (mixture,)
        text = column.dtype.kind == "O" and re.match(r"\d{1,4}[-/.W]+\d", str(column.iloc[0]))
        if not (column.dtype.kind == "M" or text or TIME_NAMES.fullmatch(plain_name(name))):
            continue
        faults = []
        for order in (None, "dmy", "mdy"):
            try:
                faults.append(_fault(column, series, order))
            except InputError:
                continue
            if order is None:
                break
        if faults and all(faults):
            return (
                f"Column '{name}' looks like the time, and it {faults[0]}. Rows were taken as consecutive, in "
                f"the order given; name it with time= (--time) to use it.",
            )
    return ()


def _fault(column: pd.Series, series: Ints, date_order: str | None) -> str:
    order = np.argsort(series, kind="stable")
    times, same = read_times([column], TimeFormat(date_order=date_order)).take(order), np.diff(series[order]) == 0
    if len(pd.unique(times.values)) * (series.max() + 1) < 0.9 * len(order):
        # A month or a weekday recurs by nature; dates that recur suggest several series.
        if not times.dated:
            return ""
        return "repeats" if series.any() else "repeats (are there several series, for group=?)"
    gaps = np.diff(find_clock(times, same).counts(times))[same]
    if (gaps <= 0).any():
        return "is out of order" if (gaps < 0).any() else "repeats"
    return "has gaps" if len(gaps) and gaps.max() > 1.5 * gaps.min() else ""
