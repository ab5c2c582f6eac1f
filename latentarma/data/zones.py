"""Time zones. A zoned time is kept as its wall-clock reading and its offset from UTC, in milliseconds."""

import zoneinfo
from typing import Any

import numpy as np
import pandas as pd

from latentarma.data.columns import refuse_rows
from latentarma.errors import InputError
from latentarma.numerics.arrays import Dates, Ints


def zone_named(name: str) -> zoneinfo.ZoneInfo:
    try:
        return zoneinfo.ZoneInfo(name)
    except (zoneinfo.ZoneInfoNotFoundError, ValueError, TypeError, OSError):
        raise InputError(f"Unknown timezone {name!r}. Give one such as 'Europe/Paris' or 'America/New_York'.") from None


def name_of_zone(zone: Any) -> str:
    """Empty for a zone that is only an offset."""
    file = getattr(zone, "_filename", "").rpartition("zoneinfo/")[2]  # dateutil's zones know only their file
    try:
        return zone_named(getattr(zone, "key", None) or getattr(zone, "zone", None) or file or str(zone)).key
    except InputError:
        return ""


def wall_and_offsets(stamps: pd.DatetimeIndex) -> tuple[Dates, Ints]:
    wall, utc = (
        each.to_numpy().astype("datetime64[ms]") for each in (stamps.tz_localize(None), stamps.tz_convert(None))
    )
    return wall, (wall - utc).astype(np.int64)


def in_zone(instants: Ints, zone: Any) -> pd.DatetimeIndex:
    return pd.DatetimeIndex(instants.astype("datetime64[ms]")).tz_localize("UTC").tz_convert(zone)


def offsets_at_midnight(days: Dates, zone: str) -> Ints:
    """Those that give each day's first instant. Some zones skip midnight, but the day still exists."""
    summer = np.ones(len(days), dtype=bool)
    stamps = pd.DatetimeIndex(days).tz_localize(zone_named(zone), ambiguous=summer, nonexistent="shift_forward")
    return (days - stamps.tz_convert(None).to_numpy().astype("datetime64[ms]")).astype(np.int64)


def localised(column: pd.Series, wall: Dates, zone: str, series: Ints) -> tuple[Dates, Ints]:
    """Of two rows in the hour that is repeated when the clocks go back, the earlier in its series is summer time."""
    newest_first = np.mean(np.diff(wall)[np.diff(series) == 0] < np.timedelta64(0)) > 0.5 if len(wall) > 1 else False
    repeat = pd.DataFrame({"wall": wall, "series": series}).duplicated(keep="last" if newest_first else "first")
    stamps = pd.DatetimeIndex(wall).tz_localize(zone_named(zone), ambiguous=~repeat.to_numpy(), nonexistent="NaT")
    if (wall == wall.astype("datetime64[D]")).all():
        return wall, offsets_at_midnight(wall, zone)
    refuse_rows(column, stamps.isna(), f"has a time that the clocks skipped in {zone}")
    return wall_and_offsets(stamps)
