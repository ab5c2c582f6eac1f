"""A regular grid of times, and how to find the one that some times lie on."""

import datetime
import re
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from latentarma.data import calendars, zones
from latentarma.data.columns import refuse_rows
from latentarma.data.dates import Times
from latentarma.errors import InputError
from latentarma.numerics.arrays import Dates, Flags, Floats, Ints

HOUR = 3_600_000
DAY = 24 * HOUR
MILLISECONDS = {"week": 7 * DAY, "day": DAY, "hour": HOUR, "minute": 60_000, "second": 1000}
WEEKEND = "has a weekend, which calendar='business' lacks"
MONTHS_IN = {"year": 12, "quarter": 3, "month": 1}
UNITS = {
    "number": {},
    "month": MONTHS_IN,
    "millisecond": MILLISECONDS,
    "business": {"business day": 1},
    "period": {"period": 1},
}


@dataclass(frozen=True)
class Clock:
    """Tick k is the time origin + k * step, counted in one of UNITS."""

    unit: str = "number"
    origin: float = 1.0
    step: float = 1.0
    per_year: int = 0  # for the unit "period"
    zone: str = ""
    offsets: tuple[tuple[int, int], ...] = ()  # without a named zone: each instant from which an offset holds
    elapsed: bool = False  # whether it counts in UTC, and so runs evenly through a clock change

    def dates(self, ticks: Floats) -> Dates:
        """Without their zone: on the wall clock, or in UTC if `elapsed`."""
        counts = np.round(self.origin + self.step * np.asarray(ticks)).astype(np.int64)
        if self.unit == "period":
            return calendars.first_days(1970 + counts // self.per_year, counts % self.per_year + 1, self.per_year)
        if self.unit == "business":
            return np.busday_offset(calendars.FIRST_BUSINESS_DAY, counts).astype("datetime64[ms]")
        return counts.astype("datetime64[M]" if self.unit == "month" else "datetime64[ms]").astype("datetime64[ms]")

    def labels(self, ticks: Floats) -> pd.Index:
        if self.unit == "number":
            values = self.origin + self.step * np.asarray(ticks)
            return pd.Index(values.astype(int) if (values % 1 == 0).all() else values)
        dates = self.dates(ticks)
        if self.elapsed:
            last = datetime.timezone(datetime.timedelta(milliseconds=self.offsets[-1][1])) if self.offsets else None
            return zones.in_zone(dates, last or zones.zone_named(self.zone))
        if not self.zone:
            return pd.DatetimeIndex(dates)
        summer = np.ones(len(dates), dtype=bool)
        return pd.DatetimeIndex(dates).tz_localize(zones.zone_named(self.zone), summer, "shift_forward")

    def _offsets_at(self, instants: Ints) -> Ints:
        if self.zone:
            return zones.wall_and_offsets(zones.in_zone(instants, zones.zone_named(self.zone)))[1]
        starts, offsets = np.array(self.offsets).T
        return offsets[np.maximum(np.searchsorted(starts, instants, "right") - 1, 0)]

    def on_the_wall(self, ticks: Floats) -> Floats:
        """Ticks as the local clock shows them, so that a daily cycle follows it through a clock change."""
        if not self.elapsed or self.unit != "millisecond":
            return ticks
        offsets = self._offsets_at(self.dates(np.append(0, ticks)).astype(np.int64))
        return ticks + (offsets[1:] - offsets[0]) / self.step

    def counts(self, times: Times) -> Floats:
        """The times in this clock's unit."""
        if times.dated == (self.unit == "number"):
            raise InputError("The times must be of the same kind (dates or numbers) as in the fitted data.")
        if not times.dated:
            return times.values
        dates = times.values
        if self.elapsed:
            offsets = times.offsets
            if offsets is None:
                # The offset depends on the instant, which depends on the offset: twice round settles it.
                wall = dates.astype(np.int64)
                offsets = self._offsets_at(wall - self._offsets_at(wall))
            dates = dates - offsets.astype("timedelta64[ms]")
        if self.unit == "period":
            return calendars.periods_since_1970(dates, self.per_year)
        if self.unit == "business":
            refuse_rows(times.column, calendars.weekdays(dates) > 4, WEEKEND)
            return calendars.business_days_before(dates)
        return (
            dates.astype("datetime64[M]" if self.unit == "month" else "datetime64[ms]").astype(np.int64).astype(float)
        )

    def knowing(self, times: Times) -> "Clock":
        """With the zone of these times, or with the changes in their offsets if it has no name."""
        if times.format.zone or times.offsets is None or not self.elapsed:
            return replace(self, zone=times.format.zone)
        instants = times.values.astype(np.int64) - times.offsets
        order = np.argsort(instants)
        changes = order[np.flatnonzero(np.diff(times.offsets[order], prepend=DAY))]
        found = zip(instants[changes].tolist(), times.offsets[changes].tolist())
        return replace(self, offsets=tuple(sorted({*self.offsets, *found})))

    @property
    def spacing(self) -> str:
        if days := calendars.LENGTHS.get(self.per_year):
            return Clock("millisecond", step=self.step * days * DAY).spacing
        for name, size in UNITS[self.unit].items():
            if self.step % size == 0:
                return f"{self.step / size:g} {name}{'s' * (self.step != size)}"
        return f"{self.step:g}"


def usual_gap(gaps: Floats, sparse: bool = False) -> float:
    """A `sparse` record has rows only where something happened, so no gap need be usual."""
    gaps = gaps[gaps > 0]
    if not len(gaps):
        return 1.0
    if (gaps % 1 > 0).any():
        return float(gaps[np.abs(gaps / np.quantile(gaps, 0.5, method="lower") - 1) < 0.2].mean())
    sizes, counts = np.unique(gaps, return_counts=True)
    if sparse and counts.max() < 0.8 * len(gaps):
        return float(np.gcd.reduce(sizes.astype(np.int64)))
    # Records with many gaps may seldom have neighbours, but a smaller gap that is common is the spacing.
    return float(sizes[np.argmax(counts >= 0.5 * counts.max())])


def _are_months(dates: Dates, same: Flags) -> bool:
    days = np.diff(dates)[same] / np.timedelta64(1, "D")
    days = days[days > 0]
    if not len(days) or np.median(days) < 28:
        return False
    if np.ptp((dates - dates.astype("datetime64[M]")).astype(float)) == 0 and (len(days) > 2 or days.max() > 28):
        return True
    return bool(np.mean(days == usual_gap(days)) < 0.9 and np.mean(days % 7 == 0) < 0.9)


def _runs_in_utc(times: Times, same: Flags) -> bool:
    """Hours run evenly through a clock change; days, and shifts of several hours, follow the wall clock."""
    if times.offsets is None:
        return False
    gaps = np.diff(times.values.astype(np.int64))[same].astype(float)
    step = usual_gap(gaps)
    return not (step > HOUR and (gaps % min(step, DAY) == 0).all() and (times.format.zone or step >= DAY))


def given_spacing(spacing: str, times: Times) -> tuple[str, float]:
    found = re.fullmatch(r"(\d*\.?\d+)? *([a-z]+?)?s?", str(spacing).strip().lower())
    count, name = (float(found[1] or 1), found[2]) if found else (0.0, None)
    if count > 0 and not times.dated and not name:
        return "number", count
    if count > 0 and times.dated and name in MONTHS_IN | MILLISECONDS:
        return ("month", count * MONTHS_IN[name]) if name in MONTHS_IN else ("millisecond", count * MILLISECONDS[name])
    if times.dated:
        raise InputError(f"spacing must be such as '1 day', '2 weeks' or '1 month', not '{spacing}'.")
    raise InputError(
        f"The times in '{times.column.name}' are plain numbers, whose unit is not known. So spacing (--spacing) must "
        f"be a positive number of that unit, such as 60 for minutes among seconds, not '{spacing}'."
    )


def find_clock(times: Times, same: Flags, spacing: str | None = None, sparse: bool = False) -> Clock:
    """For times in order. `same` marks the neighbours that belong to one series."""
    calendar = times.format.calendar
    per_year = calendars.periods_per_year(calendar) if times.dated else 0
    unit, step = given_spacing(spacing, times) if spacing else ("", 0.0)
    if calendar == "business" or (per_year and 12 % per_year):
        # These calendars count their own periods, whose length in days varies.
        length = DAY * (1 if calendar == "business" else calendars.LENGTHS.get(per_year, 0))
        if spacing and not (unit == "millisecond" and length and step % length == 0):
            raise InputError(f"spacing='{spacing}' is not a whole number of the periods of calendar={calendar!r}.")
        unit, step = "business" if calendar == "business" else "period", step / max(length, 1)
    elif not unit and times.dated:
        daily = sparse and np.ptp(times.values - times.values.astype("datetime64[M]")) > np.timedelta64(3, "D")
        unit = "month" if per_year or (not daily and _are_months(times.values, same)) else "millisecond"
    per_year = per_year if unit in ("month", "period") else 0
    clock = Clock(unit or "number", per_year=per_year * (unit == "period"))
    clock = replace(clock, elapsed=unit == "millisecond" and _runs_in_utc(times, same)).knowing(times)
    counts = clock.counts(times)
    if unit == "month" and per_year and not step and not times.numbered:
        step = 12 / per_year
    return replace(clock, origin=float(counts.min()), step=step or usual_gap(np.diff(counts)[same], sparse))
