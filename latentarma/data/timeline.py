"""Put rows in time order on a regular grid, so that an absent period becomes a missing observation."""

import re
from dataclasses import dataclass

import numpy as np
import pandas as pd

from latentarma.data import limits
from latentarma.data.columns import plain_name, refuse_rows
from latentarma.data.dates import read_times
from latentarma.errors import InputError
from latentarma.numerics.arrays import Floats, Ints

DAY = 86_400_000
MILLISECONDS = {"week": 7 * DAY, "day": DAY, "hour": 3_600_000, "minute": 60_000, "second": 1000}
MONTHS_IN = {"year": 12, "quarter": 3, "month": 1}
TIME_NAMES = re.compile(
    r"(\w+_)?(date|datum|fecha|time|timestamp|datetime|period|year|quarter|month|week|day|minute|t)"
)


@dataclass(frozen=True)
class Clock:
    """Tick k is the time origin + k * step, counted in `unit`: "number", "month" or "millisecond"."""

    unit: str = "number"
    origin: float = 1.0
    step: float = 1.0

    def labels(self, ticks: Floats) -> pd.Index:
        values = self.origin + self.step * np.asarray(ticks)
        if self.unit == "number":
            return pd.Index(values.astype(int) if (values % 1 == 0).all() else values)
        kind = "datetime64[M]" if self.unit == "month" else "datetime64[ms]"
        return pd.DatetimeIndex(np.round(values).astype(np.int64).astype(kind).astype("datetime64[ms]"))

    def ticks(self, times: Floats) -> Floats:
        if (times.dtype.kind == "M") == (self.unit == "number"):
            raise InputError("The times must be of the same kind (dates or numbers) as in the fitted data.")
        return (counted(times, self.unit) - self.origin) / self.step

    @property
    def spacing(self) -> str:
        sizes = {"month": MONTHS_IN, "millisecond": MILLISECONDS}.get(self.unit, {})
        for name, size in sizes.items():
            if self.step % size == 0:
                return f"{self.step / size:g} {name}{'s' * (self.step != size)}"
        return f"{self.step:g}"


@dataclass(frozen=True)
class Timeline:
    """For each period: the row that holds it (-1 if none), its series, and its tick on the clock."""

    rows: Ints
    series: Ints
    ticks: Floats
    clock: Clock
    notes: tuple[str, ...] = ()

    @property
    def position(self) -> Ints:
        """Periods since each series began."""
        index = np.arange(len(self.series))
        return index - np.maximum.accumulate(np.where(np.diff(self.series, prepend=-1) != 0, index, 0))


def in_row_order(series: Ints) -> Timeline:
    rows = np.argsort(series, kind="stable")
    ordered = series[rows]
    return Timeline(rows, ordered, (np.arange(len(rows)) - np.searchsorted(ordered, ordered)) * 1.0, Clock())


def arrange(column: pd.Series, series: Ints, date_order: str | None = None, spacing: str | None = None) -> Timeline:
    times = read_times(column, date_order)
    order = np.lexsort((times, series))
    column, times, series = column.iloc[order], times[order], series[order]
    same = np.diff(series) == 0
    unit, step = given_spacing(spacing, times) if spacing else (_unit(times, same), 0.0)
    values = counted(times, unit)
    gaps = np.diff(values)
    repeated = same & (gaps == 0)
    rule = "repeats a time (for several series, name the column that tells them apart with group=)"
    refuse_rows(column, np.append(repeated, False) | np.append(False, repeated), rule)
    clock = Clock(unit, float(values.min()), step or _usual_gap(gaps[same]))
    steps = np.where(same, gaps / clock.step, 1.0)
    rough = 0.05 if unit == "number" and clock.step % 1 else 1e-9  # decimal years are rounded in files
    rule = f"is mostly spaced by {clock.spacing}, but not here; correct it, or give spacing= (--spacing)"
    refuse_rows(column, np.append(False, np.abs(steps - np.round(steps)) > rough), rule)
    steps = np.round(steps)
    notes = _check_span(column, steps, clock)
    place = np.append(0, np.cumsum(steps)).astype(int)
    rows = np.full(place[-1] + 1, -1)
    rows[place] = order
    latest = np.cumsum(rows >= 0) - 1
    known = (values - clock.origin) / clock.step
    ticks = (np.round(known) if rough > 1e-9 else known)[latest] + np.arange(len(rows)) - place[latest]
    return Timeline(rows, series[latest], ticks, clock, notes)


def counted(times: Floats, unit: str) -> Floats:
    if unit == "number":
        return times
    return times.astype("datetime64[M]" if unit == "month" else "datetime64[ms]").astype(np.int64).astype(float)


def _unit(times: Floats, same: Floats) -> str:
    if times.dtype.kind != "M":
        return "number"
    days = np.diff(counted(times, "millisecond"))[same] / DAY
    days = days[days > 0]
    return "month" if len(days) and np.median(days) >= 28 and np.mean(days == _usual_gap(days)) < 0.9 and (
        np.mean(days % 7 == 0) < 0.9 or np.ptp((times - times.astype("datetime64[M]")).astype(float)) == 0
    ) else "millisecond"  # fmt: skip


def _usual_gap(gaps: Floats) -> float:
    if not len(gaps):
        return 1.0
    if (gaps % 1 > 0).any():
        return float(gaps[np.abs(gaps / np.quantile(gaps, 0.5, method="lower") - 1) < 0.2].mean())
    sizes, counts = np.unique(gaps, return_counts=True)
    # Sparse records may seldom have neighbours, but a smaller gap that is common is the spacing.
    return float(sizes[np.argmax(counts >= 0.5 * counts.max())])


def given_spacing(spacing: str, times: Floats) -> tuple[str, float]:
    found = re.fullmatch(r"(\d*\.?\d+)? *([a-z]+?)?s?", str(spacing).strip().lower())
    count, name = (float(found[1] or 1), found[2]) if found else (0.0, None)
    if count > 0 and times.dtype.kind != "M" and not name:
        return "number", count
    if count > 0 and times.dtype.kind == "M" and name in MONTHS_IN | MILLISECONDS:
        return ("month", count * MONTHS_IN[name]) if name in MONTHS_IN else ("millisecond", count * MILLISECONDS[name])
    example = "such as '1 day', '2 weeks' or '1 month'" if times.dtype.kind == "M" else "a positive number"
    raise InputError(f"spacing must be {example}, not '{spacing}'.")


def _check_span(column: pd.Series, steps: Floats, clock: Clock) -> tuple[str, ...]:
    if not len(steps):
        return ()
    span, widest = steps.sum() + 1, int(np.argmax(steps))
    pair = column.iloc[widest : widest + 2]
    where = " and ".join(f"row {row} ({value})" for row, value in pair.items())
    limit = min(limits.MOST_ROWS, max(limits.FREE_SPAN, limits.MOST_PERIODS_PER_ROW * len(column)))
    if span > limit:
        raise InputError(
            f"Column '{column.name}' spans {span:,.0f} periods of {clock.spacing}, and the limit for "
            f"{len(column):,} rows is {limit:,}. The widest gap is between {where}: is one mistyped?"
        )
    if steps[widest] > max(span / 2, 10):
        return (f"The gap in '{column.name}' between {where} is longer than the rest of the series.",)
    return ()


def unnamed_time_note(frame: pd.DataFrame, series: Ints) -> tuple[str, ...]:
    """A warning if a column that evidently holds times disagrees with the order of the rows."""
    for name, column in frame.items():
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
    times, same = read_times(column, date_order)[order], np.diff(series[order]) == 0
    if len(pd.unique(times)) * (series.max() + 1) < 0.9 * len(times):
        # A month or a weekday recurs by nature; dates that recur suggest several series.
        return "repeats (are there several series, for group=?)" if times.dtype.kind == "M" else ""
    gaps = np.diff(counted(times, _unit(times, same)))[same]
    if (gaps <= 0).any():
        return "is out of order" if (gaps < 0).any() else "repeats"
    return "has gaps" if len(gaps) and gaps.max() > 1.5 * gaps.min() else ""
