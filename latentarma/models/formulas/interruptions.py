"""step(), ramp() and pulse(): the terms of an interrupted series, placed by a date on the model's own time axis."""

import re
from typing import Any

import numpy as np
import pandas as pd

from latentarma.data.dates import ISO_DATE
from latentarma.data.timeline import Timeline
from latentarma.errors import InputError
from latentarma.numerics.arrays import Floats

INTERRUPTIONS = ("step", "ramp", "pulse")


def _tick_of(timeline: Timeline, date: Any) -> float:
    """A date is written as the data's are, or as 2020-03-23. It may fall between two ticks."""
    clock = timeline.clock
    if isinstance(date, bool) or not isinstance(date, str | int | float):
        raise InputError("it takes one time, such as '2020-03-23'.")
    given = pd.Series([date], index=[1], name="date")
    if isinstance(date, str) and re.fullmatch(ISO_DATE, date.lower()) and clock.unit != "number":
        given = pd.to_datetime(given, errors="coerce")
    try:
        tick = float(timeline.locate([given], np.zeros(1, dtype=int))[0][0])
    except InputError as error:
        first = str(clock.labels(np.zeros(1))[0]).removesuffix(" 00:00:00")
        if clock.unit == "number":
            raise InputError(
                f"the times are numbers, from {first}. To use a date, name its column with time=."
            ) from None
        cause = " It falls on a weekend." if "weekend" in str(error) else ""
        raise InputError(f"{date!r} is not a time of this series.{cause} Write it in quotes, as '{first}'.") from None
    rough = 0.05 if clock.unit == "number" and clock.step % 1 else 1e-9  # decimal years are rounded in files
    return float(round(tick)) if abs(tick - round(tick)) < rough else tick


class Interruptions:
    """The three functions at these `ticks`. If not `active`, they are as if nothing had happened."""

    def __init__(self, text: str, timeline: Timeline, ticks: Floats, active: bool) -> None:
        self.text, self.timeline, self.ticks, self.active = text, timeline, ticks, active
        self.notes: list[str] = []

    def _period(self, date: Any, rounding: Any) -> float:
        try:
            tick = _tick_of(self.timeline, date)
        except InputError as error:
            raise InputError(f"Cannot place {self.text}: {error}") from None
        period = float(rounding(tick))
        if period != tick:
            taken = str(self.timeline.clock.labels(np.array([period]))[0]).removesuffix(" 00:00:00")
            self.notes.append(
                f"In {self.text}, {date} falls between two of the series' times, and was taken as {taken}. To confirm "
                "or change that, give one of the series' own times."
            )
        return period

    def step(self, date: Any) -> Floats:
        return self.active * 1.0 * (self.ticks >= self._period(date, np.ceil))

    def ramp(self, date: Any, per: float = 1.0) -> Floats:
        return self.active * np.maximum(self.ticks - self._period(date, np.ceil), 0.0) / per

    def pulse(self, date: Any, until: Any = None) -> Floats:
        first = self._period(date, np.floor)
        last = first if until is None else self._period(until, np.floor)
        if last < first:
            raise InputError(f"{self.text} ends before it begins.")
        return self.active * 1.0 * ((self.ticks >= first) & (self.ticks <= last))
