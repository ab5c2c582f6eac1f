"""step(), ramp() and pulse(): the terms of an interrupted series, placed by a date on the model's own time axis."""

import re
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from latentarma.data.clock import WEEKEND
from latentarma.data.packed import FIRST_YEAR, LAST_YEAR
from latentarma.data.spans import likely_calendar, spans_of
from latentarma.data.timeline import Timeline
from latentarma.data.times import read_times
from latentarma.errors import InputError
from latentarma.numerics.arrays import Floats

INTERRUPTIONS = ("step", "ramp", "pulse")
MISPLACED = "This fit was saved by an earlier release"
UNQUOTED_MONTH = re.compile(r"(?:step|ramp|pulse)\([^()=]*?(?:\b\d{4} ?[-/] ?\d|\d ?/ ?\d{4}\b)")
UNQUOTED_DAY = re.compile(r"\b\d{4} ?- ?\d\d? ?- ?\d")


class _Span(NamedTuple):
    """In ticks. It holds the periods whose times lie within it; if shorter than a period, the one that it lies in."""

    start: float
    end: float
    whole: bool = False

    @property
    def long(self) -> bool:
        return self.end - self.start > 1 - 1e-9

    @property
    def onset(self) -> float:
        return float(np.ceil(self.start))

    @property
    def holds_a_time(self) -> bool:
        return self.onset < self.end

    @property
    def first(self) -> float:
        return self.onset if self.holds_a_time else float(np.floor(self.start))

    @property
    def last(self) -> float:
        return float(np.ceil(self.end) - 1 if self.end > self.start else np.floor(self.start))


class Interruptions:
    """The three functions at these `ticks`. If not `active`, they are as if nothing had happened."""

    def __init__(self, text: str, timeline: Timeline, ticks: Floats, active: bool) -> None:
        self.text = text
        self.timeline = timeline
        self.ticks = ticks
        self.active = active
        self.notes: list[str] = []

    def step(self, date: Any) -> Floats:
        return self.active * 1.0 * (self.ticks >= self._period(date, "onset"))

    def ramp(self, date: Any, per: float = 1.0) -> Floats:
        return self.active * np.maximum(self.ticks - self._period(date, "onset"), 0.0) / per

    def pulse(self, date: Any, until: Any = None) -> Floats:
        first = self._period(date, "first")
        last = self._period(date if until is None else until, "last")
        if last < first:
            cause = WEEKEND if until is None else "ends before it begins"
            raise InputError(f"{self.text} {cause}.")
        return self.active * 1.0 * ((self.ticks >= first) & (self.ticks <= last))

    def _label(self, tick: float) -> str:
        return str(self.timeline.clock.labels(np.array([tick]))[0]).removesuffix(" 00:00:00")

    def _period(self, date: Any, which: str) -> float:
        """The onset, first or last period of a date, with a note unless that is beyond doubt."""
        given = self._as_column(date)
        if self.timeline.clock.unit != "number" and not self.timeline.format.shape:
            return self._as_saved(given, which)
        span, weekend = self._span(given)
        period = span.start - 1 if weekend and which == "last" else getattr(span, which)
        edge = span.end if span.long and which == "last" else span.start
        if span.whole or (edge % 1 == 0 and not weekend) or (span.holds_a_time and not span.long):
            return period
        remedy = "To confirm or change that, give one of the series' own times."
        if span.long:
            side = "ends" if which == "last" else "begins"
            cut = f"{date} {side} between two of the series' times, and was taken to {side[:-1]} with"
        else:
            cut = f"{date} falls between two of the series' times, and was taken as"
        self.notes.append(f"In {self.text}, {cut} {self._label(period)}. {remedy}")
        return period

    def _as_column(self, date: Any) -> pd.Series:
        if isinstance(date, bool) or not isinstance(date, str | int | float | np.number):
            raise InputError(f"Cannot place {self.text}: it takes one time, such as '2020-03-23'.")
        return pd.Series([date], index=[1], name="date")

    def _span(self, given: pd.Series) -> tuple[_Span, bool]:
        """And whether it lies within a weekend that the series lacks."""
        clock = self.timeline.clock
        date = given.iloc[0]
        self._check_quotes(date)
        try:
            times = self.timeline.read([given], np.zeros(1, dtype=int))
            spans = spans_of(times, clock)
        except InputError as error:
            raise InputError(f"Cannot place {self.text}: {self._why_not(date, str(error))}") from None
        self.notes += [f"In {self.text}: {doubt}" for doubt in times.doubts]
        span = _Span(self._snapped(spans.starts[0]), self._snapped(spans.ends[0]), bool(spans.whole[0]))
        if self._names_a_decimal_year(date):
            span = _Span(span.start, self._snapped(span.start + 1 / clock.step), whole=True)
        return span, times.unit is not None and span.start == span.end

    def _names_a_decimal_year(self, date: Any) -> bool:
        """Among times such as 2020.083, the number 2020 is the first of them, and the text '2020' is the year."""
        clock = self.timeline.clock
        decimal_years = clock.unit == "number" and clock.step < 1 and FIRST_YEAR <= clock.origin < LAST_YEAR
        return decimal_years and isinstance(date, str) and date.isdecimal() and bool(self.timeline.format.shape)

    def _snapped(self, tick: float) -> float:
        clock = self.timeline.clock
        rough = 0.05 if clock.unit == "number" and clock.step % 1 else 1e-9  # decimal years are rounded in files
        return float(round(tick) if abs(tick - round(tick)) < rough else tick)

    def _why_not(self, date: Any, error: str) -> str:
        first = self._label(0)
        if self.timeline.clock.unit == "number":
            excel = " If they are Excel dates, give calendar='excel'." if 20_000 < float(first) < 80_000 else ""
            return f"the times are numbers, from {first}. Give one, or name a column of dates with time=.{excel}"
        causes = {
            "ambiguous": " Its day and month could be either way round.",
            "time zone": " It has a time zone, and the series has none.",
            "lack a year": " It lacks a year.",
            "skipped": " The clocks skipped it.",
        }
        cause = next((text for sign, text in causes.items() if sign in error), "")
        return f"'{date}' is not a time of this series.{cause} Write it in quotes, as '{first}'."

    def _check_quotes(self, date: Any) -> None:
        """Without quotes 2020-10 is a subtraction, and would pass for the year 2010."""
        code = re.sub("'[^']*'|\"[^\"]*\"", "''", self.text)
        if isinstance(date, str):
            return
        if self.timeline.clock.unit != "number" and UNQUOTED_MONTH.search(code):
            raise InputError(f"Cannot place {self.text}: write the date in quotes, as '{self._label(0)}'.")
        if UNQUOTED_DAY.search(code):
            self.notes.append(
                f"In {self.text}, the time is a subtraction, which gives {date}. For a date, write it in quotes, and "
                "name a column of dates with time=."
            )

    def _as_saved(self, given: pd.Series, which: str) -> float:
        """Release 0.2 took any time for an instant, and read it by the spacing. Its fits keep the design they had."""
        clock = self.timeline.clock
        times = read_times([given], replace(self.timeline.format, likely=likely_calendar(clock)))
        tick = self._snapped((clock.counts(times)[0] - clock.origin) / clock.step)
        saved = getattr(_Span(tick, tick), which)
        try:
            meant = getattr(self._span(given)[0], which)
        except InputError:
            return saved
        if saved != meant:
            side = "end" if which == "last" else "start"
            self.notes.append(
                f"{MISPLACED}, which put the {side} of {self.text} at {self._label(saved)}, and not at "
                f"{self._label(meant)}. Its answers keep to what was fitted. Fit again to correct it."
            )
        return saved
