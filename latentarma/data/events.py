"""From a log of start and end times to a binary series."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from latentarma.data import limits
from latentarma.data.clock import DAY, Clock, given_spacing
from latentarma.data.columns import find_column, refuse_rows
from latentarma.data.dates import TimeFormat, Times
from latentarma.data.spans import read_later, spans_of
from latentarma.data.times import read_times, shape_of
from latentarma.errors import InputError, require_choice


def _watched(time: Any, name: str, log: Times, clock: Clock) -> tuple[float, float]:
    """In the clock's unit, where a time begins and ends. A named day or month is watched throughout."""
    given = read_later([pd.Series([time], [1], name=name)], log.format, clock, np.zeros(1, dtype=int))
    spans = spans_of(given, replace(clock, origin=0, step=1))
    start = float(spans.starts[0])
    return start, max(float(spans.ends[0]), start + 1e-6 * clock.step)


def events_to_series(
    log: pd.DataFrame,
    start: str = "start",
    end: str = "end",
    spacing: str = "1 minute",
    *,
    group: str | None = None,
    rule: str = "any",
    first: Any = None,
    last: Any = None,
    date_order: str | None = None,
) -> pd.DataFrame:
    """Turn a log of events into a binary series.

    Parameters
    ----------
    log : pandas.DataFrame
        A row for each event.
    start, end : str
        The columns that say when each begins and ends.
    spacing : str
        The length of a period.
    group : str, optional
        Make one series for each value of this column.
    rule : {"any", "middle"}
        A period counts if any part of it, or its middle, is in an event.
    first, last : optional
        The first and last period watched. By default, those of the first and last event.
    date_order : str, optional
        "dmy" or "mdy", if dates are ambiguous.

    Returns
    -------
    pandas.DataFrame
        `time` and `y`.

    Examples
    --------
    >>> import pandas as pd
    >>> starts = pd.to_datetime(["2024-05-01 08:00:10", "2024-05-01 08:04:10"])
    >>> log = pd.DataFrame({"start": starts, "end": starts + pd.Timedelta("70s")})
    >>> la.events_to_series(log)["y"].tolist()
    [1, 1, 0, 0, 1, 1]
    """
    require_choice("rule", rule, ("any", "middle"))
    if not len(log):
        raise InputError("The log has no events.")
    log = log.set_axis(pd.RangeIndex(1, len(log) + 1))
    starts, ends = (log[find_column(name, log.columns)] for name in (start, end))
    # Read together, the two columns settle each other's order of day and month.
    times = read_times([pd.concat([starts, ends]).rename(f"{start}, {end}")], TimeFormat(date_order=date_order))
    times = replace(times, format=replace(times.format, shape=shape_of([starts])))
    unit, step = given_spacing(spacing, times)
    zoned = times.offsets is not None and unit == "millisecond" and step < DAY
    clock = Clock(unit, step=step, elapsed=zoned).knowing(times)
    opens, closes = clock.counts(times).reshape(2, -1)
    refuse_rows(ends, closes < opens, f"must not be before '{start}'")
    origin = np.floor(opens.min() / step) * step if first is None else _watched(first, "first", times, clock)[0]
    clock = replace(clock, origin=origin)
    opens, closes = (np.round((each - clock.origin) / step, 9) for each in (opens, closes))
    reach = np.maximum(np.ceil(closes), np.floor(opens) + 1)
    periods = int(reach.max() if last is None else np.ceil((_watched(last, "last", times, clock)[1] - origin) / step))
    groups = log[find_column(group, log.columns)] if group else pd.Series(0, log.index)
    refuse_rows(groups, groups.isna().to_numpy(), "must name a group in every row")
    codes, names = pd.factorize(groups, sort=True)
    if not 0 < periods * len(names) <= limits.MOST_ROWS:
        raise InputError(
            f"From row {np.argmin(opens) + 1} to row {np.argmax(closes) + 1} the log spans {periods:,} periods of "
            f"{clock.spacing}; the limit is {limits.MOST_ROWS:,} rows. Is a time mistyped?"
        )
    edges = (np.floor(opens), reach) if rule == "any" else (np.ceil(opens - 0.5), np.ceil(closes - 0.5))
    changes = np.zeros((len(names), periods + 1), dtype=np.int64)
    for edge, sign in zip(edges, (1, -1)):
        np.add.at(changes, (codes, np.clip(edge, 0, periods).astype(int)), sign)
    series = {
        "time": clock.labels(np.tile(np.arange(periods), len(names))),
        "y": (changes.cumsum(axis=1)[:, :-1] > 0).ravel() * 1,
    }
    return pd.DataFrame(({group: names.repeat(periods)} if group else {}) | series)
