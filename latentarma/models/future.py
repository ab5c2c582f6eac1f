"""The periods to forecast: matched to their series and times, and encoded as the fitted ones were."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from latentarma.data import limits
from latentarma.data.clock import Clock
from latentarma.data.columns import refuse_rows
from latentarma.data.notes import note
from latentarma.data.timeline import Timeline
from latentarma.errors import InputError, listing
from latentarma.models.new_rows import covariates_on, matched_groups, relearnt, time_columns
from latentarma.models.predictors import Predictors, axis_of, covariate_names, incomplete, require_covariates
from latentarma.models.problem import Problem, period_index
from latentarma.models.rows import Rows
from latentarma.models.tables import as_frame
from latentarma.numerics.arrays import Flags, Floats, Ints


@dataclass(frozen=True, eq=False)
class Future:
    """For each period: its series, numbered beyond the fitted ones if it is new, and how far ahead it lies."""

    rows: Rows
    index: pd.Index
    series: Ints
    steps: Ints
    source: Ints  # its row in the user's table, from 0


def _steps_ahead(problem: Problem, times: list[pd.Series], series: Ints, count: int) -> tuple[Ints, Floats, Clock]:
    """How far each row lies beyond the end of its series, and the tick of each series' end."""
    timeline = problem.timeline
    last = np.full(count, timeline.ticks.max() if problem.model.time else -1.0)
    last[: len(timeline.ends)] = timeline.ticks[timeline.ends - 1]
    if not times:
        return pd.Series(series).groupby(series).cumcount().to_numpy() + 1, last, timeline.clock
    ticks, clock = timeline.locate(times, series)
    for new in range(len(timeline.ends), count):
        last[new] = ticks[series == new].min() - 1
    steps, rough = ticks - last[series], 0.3 if clock.unit == "number" and clock.step % 1 else 1e-6
    rule = f"must fall on the fitted times, which are spaced by {clock.spacing}"
    refuse_rows(times[-1], np.abs(steps - np.round(steps)) > rough, rule)
    refuse_rows(times[-1], steps > limits.MOST_STEPS_AHEAD, f"is beyond the limit of {limits.MOST_STEPS_AHEAD:,} steps")
    steps = np.round(steps).astype(int)
    repeated = pd.DataFrame({"series": series, "steps": steps}).duplicated(keep=False).to_numpy()
    refuse_rows(times[-1], repeated, "repeats a time")
    return steps, last, clock


def _named(index: pd.Index, place: int) -> str:
    parts = index[place] if index.nlevels > 1 else [index[place]]
    return ", ".join(f"{name} {str(part).removesuffix(' 00:00:00')}" for name, part in zip(index.names, parts))


def _grid(series: Ints, steps: Ints, reach: Ints, last: Floats, clock: Clock) -> tuple[Timeline, Ints]:
    """Every period up to each series' `reach`, with the rows that hold them, and how far ahead each lies."""
    if reach.sum() > limits.MOST_ROWS:
        raise InputError(f"That makes more than the limit of {limits.MOST_ROWS:,} forecasts.")
    owner, starts = np.arange(len(reach)).repeat(reach), np.cumsum(reach) - reach
    ahead, rows = np.arange(len(owner)) - starts[owner] + 1, np.full(len(owner), -1)
    wanted = np.flatnonzero((steps > 0) & (steps <= reach[series]))
    rows[starts[series[wanted]] + steps[wanted] - 1] = wanted
    return Timeline(rows, owner, last[owner] + ahead, clock), ahead


def _encode(problem: Problem, predictors: Predictors, frame: pd.DataFrame, grid: Timeline) -> tuple[Rows, Flags]:
    if not predictors.lagged:
        return predictors.encode(frame, axis_of(grid))
    # A lag reaches back into the fitted rows of the same series.
    past = problem.timeline
    series, ticks = np.append(past.series, grid.series), np.append(past.ticks, grid.ticks)
    order = np.argsort(series, kind="stable")
    both = pd.concat([problem.frame[frame.columns], frame]).iloc[order]
    rows, unlagged = predictors.encode(both, axis_of(replace(grid, series=series[order], ticks=ticks[order])))
    return rows.take(order >= problem.n), unlagged[order >= problem.n]


def future_periods(problem: Problem, data: Any, steps: int | None) -> Future:
    """The first `steps` periods of each series in `data`, or without `steps`, every row that lies ahead."""
    model, predictors = problem.model, relearnt(problem)
    needed = [name for name in covariate_names(model, problem.frame.columns) if name not in model.group_columns]
    ask = InputError(f"Forecasting needs future values of {listing(needed, 20)}: give them with data= (--future).")
    if data is None and steps is None:
        raise InputError("Say how many steps to forecast.")
    if data is None and needed and not predictors.lagged:
        raise ask
    table = (
        pd.DataFrame(index=range(1, (steps or 0) + 1))
        if data is None
        else as_frame(data, next(iter(needed), model.response))
    )
    table, series, labels = matched_groups(problem, table)
    if len(labels) > problem.components > 1:
        new = " ".join(map(str, labels.iloc[problem.components]))
        raise InputError(f"Series '{new}' is not one of the fitted {model.process.text}, so it cannot be forecast.")
    times = time_columns(problem, table, data)
    ahead, last, clock = _steps_ahead(problem, times, series, len(labels))
    reach = np.zeros(len(labels), dtype=int)
    np.maximum.at(reach, series, steps or ahead)
    if not reach.any():
        raise InputError("The future data cover 0 periods after the last fitted one.")
    if not steps and (ahead < 1).any():
        earlier = listing(list(table.index[ahead < 1].unique()))
        note(f"Row {earlier} of the future data: not after the fitted periods, so left out.")
    grid, ahead = _grid(series, ahead, reach, last, clock)
    grid = replace(grid, format=problem.timeline.format)
    groups, given = labels.iloc[grid.series], grid.rows >= 0
    index = period_index(model, groups, clock.labels(grid.ticks))
    if steps and not given.all():
        lacking = int(np.argmin(given))
        raise InputError(
            f"The future data cover {ahead[lacking] - 1} periods after the last fitted one, but {steps} are needed: "
            f"there is no row for {_named(index, lacking)}."
        )
    frame = covariates_on(problem, table, grid, groups, predictors.lagged)
    rows, unlagged = _encode(problem, predictors, frame, grid)
    if data is None and incomplete(rows).any():
        raise ask
    if (unlagged & given).any():
        raise InputError(
            f"The forecast for {_named(index, int(np.argmax(unlagged & given)))} needs a lagged value from a period "
            f"that lacks it. Give {listing(needed, 20)} for the periods before it too."
        )
    require_covariates(model, rows, frame, given, "in the future data")
    return Future(
        rows.take(given), index[given], grid.series[given], ahead[given], table.index[grid.rows[given]].to_numpy() - 1
    )
