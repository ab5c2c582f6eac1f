"""Gaps that recur suggest that the times follow another calendar, and that their absent periods never existed."""

import numpy as np

from latentarma.data import calendars
from latentarma.data.clock import DAY, Clock
from latentarma.data.dates import Times
from latentarma.numerics.arrays import Flags, Floats, Ints

DECIMAL_CYCLES = (10, 100, 1000, 10_000)
FEWEST_INVENTED = 8  # periods; fewer than this can line up by chance


def recurring_gaps(times: Times, clock: Clock, ticks: Floats, present: Flags) -> tuple[str, ...]:
    """A doubt, if the same stretch is absent from every week, every year, or every cycle of plain numbers."""
    if times.dated:
        return _among_dates(times, clock, ticks, present)
    cycle = _cycle_of_gaps(np.unique(np.round(ticks[present]).astype(np.int64)))
    if not cycle:
        return ()
    return (
        f"Column '{times.column.name}' was read as plain numbers, which leaves the same stretch of every "
        f"{cycle * clock.step:g} empty ({np.sum(~present):,} periods were filled in as missing). If a number packs a "
        "date or a time of day, write it out, as 2021-06 or 2021-06-25 08:30, or give its parts as columns of their "
        f"own; if the series pauses there, confirm it with spacing='{clock.spacing}'.",
    )


def _cycle_of_gaps(ticks: Ints) -> int:
    """The length of a cycle in which the series nearly always resumes at one place after a gap; or 0."""
    absent = np.diff(ticks) - 1
    # Where rows seldom have neighbours, any few gaps may line up.
    if not absent.any() or np.mean(absent == 0) < 0.5:
        return 0
    # Rows that are missing by chance leave short gaps, which must not hide the pattern of the long ones.
    usual = np.quantile(absent[absent > 0], 0.9, method="lower")
    long = absent >= max(usual / 2, 1)
    resumes = ticks[1:][long]
    distances, counts = np.unique(np.diff(resumes), return_counts=True)
    for cycle in (*distances[np.argsort(-counts)[:3]].tolist(), *DECIMAL_CYCLES):
        place = np.bincount(resumes % cycle).argmax()
        recurring = resumes % cycle == place
        cycles = len(np.unique((ticks - place) // cycle))
        packed = cycle in DECIMAL_CYCLES and usual >= cycle / 2
        often = recurring.sum() >= max(2 if packed else 3, 0.6 * (cycles - 1))
        always_empty = not (ticks % cycle == (place - 1) % cycle).any()
        invented = recurring.sum() * absent[long][recurring].min()
        explains_most = 2 * absent[long][recurring].sum() > absent[absent <= usual].sum()
        if often and always_empty and explains_most and invented >= FEWEST_INVENTED:
            return cycle
    return 0


def _among_dates(times: Times, clock: Clock, ticks: Floats, present: Flags) -> tuple[str, ...]:
    dates = clock.dates(ticks)
    name = times.column.name
    if clock.unit == "millisecond" and clock.step == DAY:
        weekend = calendars.weekdays(dates) > 4
        if weekend.sum() >= 4 and present.sum() >= 8 and not (weekend & present).any():
            return (
                f"Column '{name}' has no Saturday or Sunday, so weekends were taken as missing, and forecasts will "
                f"include them. To count only Monday to Friday, give {calendars.as_option('business')}; to keep "
                "them, spacing='1 day'.",
            )
    months = dates.astype("datetime64[M]").astype(np.int64)
    empty = np.setdiff1d(months % 12, months[present] % 12)
    # Dates speak for themselves, so one long gap among them is no pattern.
    if not times.numbered:
        empty = np.array([month for month in empty if len(np.unique(months[months % 12 == month])) > 1])
    if len(empty) < (1 if clock.step == 3 and clock.unit == "month" else 3):
        return ()
    return (
        f"Column '{name}' was read as {times.format.spelling}, which leaves the same stretch of every year empty "
        f"({np.sum(~present):,} periods were filled in as missing). If the unit is another, give calendar= "
        f"(--calendar); if the series is recorded for part of each year, confirm it with spacing='{clock.spacing}'.",
    )
