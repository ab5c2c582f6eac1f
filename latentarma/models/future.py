"""The periods to forecast: matched to their series and times, and encoded as the fitted ones were."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from latentarma.data import limits
from latentarma.data.clock import Clock
from latentarma.data.columns import refuse_rows
from latentarma.data.notes import note
from latentarma.data.timeline import Timeline
from latentarma.errors import InputError, listing
from latentarma.models.formulas.evaluation import Axis
from latentarma.models.new_rows import (
    counted_ticks,
    covariates_on,
    has_own_count,
    matched_groups,
    note_untimed,
    relearnt,
    time_columns,
)
from latentarma.models.predictors import Predictors, axis_of, covariate_names, incomplete, require_covariates
from latentarma.models.problem import Problem, period_index
from latentarma.models.rows import Rows
from latentarma.models.tables import as_frame, has_column, plain_column
from latentarma.numerics.arrays import Flags, Floats, Ints


class Continuation(NamedTuple):
    """Every period up to the last that is forecast, whether the table has a row for it or not."""

    table: pd.DataFrame
    grid: Timeline
    rows: Rows
    labels: pd.DataFrame  # of each series
    last: Floats  # the tick that each series' first period follows
    shared: bool  # whether one table without groups serves several series
    fitted_places: Ints  # for each row of the table, or -1


@dataclass(frozen=True, eq=False)
class Future:
    """For each period: its series, numbered beyond the fitted ones if it is new, and how far ahead it lies.

    Its `steps` are counted from its stop, which is the place in the history after the last period that it is given, or
    0 if it is given none.
    """

    rows: Rows
    index: pd.Index
    series: Ints
    steps: Ints
    stops: Ints
    continuation: Continuation | None = None
    fitted: Flags | None = None  # the periods of the history that were fitted, if it has grown


def _later_ticks(problem: Problem, table: pd.DataFrame, series: Ints, last: Floats) -> Floats | None:
    """With no time=, the ticks that a column called 'time' gives. Where it cannot be such a count, say so."""
    ticks = counted_ticks(problem, table, series)
    if ticks is None:
        return None
    steps = ticks - _with_new_series(problem, last, ticks, series)[series]
    repeats = pd.DataFrame({"series": series, "steps": steps}).duplicated().any()
    if repeats or (steps % 1).any() or not 1 <= steps.max() <= limits.MOST_STEPS_AHEAD:
        if "time" not in covariate_names(problem.model, problem.frame.columns):
            note("Column 'time' does not count on from the fitted periods, so the rows were taken in order.")
        return None
    if steps.min() > 1 and not has_own_count(problem):
        note(
            f"Column 'time' was read as 1 in the first fitted period, which puts the first row {steps.min():,.0f} "
            "steps ahead. To take the rows in order, leave it out."
        )
    return ticks


def _with_new_series(problem: Problem, last: Floats, ticks: Floats, series: Ints) -> Floats:
    """A new series begins at its first row."""
    known = len(problem.timeline.ends)
    firsts = np.full(len(last), np.inf)
    np.minimum.at(firsts, series, ticks)
    return np.append(last[:known], firsts[known:] - 1)


def _repeated_periods(problem: Problem, table: pd.DataFrame, series: Ints, counts: Ints) -> Ints | int:
    """For each row, the fitted length of its series, if the table is the fitted one with more rows added; or else 0."""
    response = problem.model.response
    if problem.model.time or not has_column(response, table.columns) or len(table) <= problem.n:
        return 0
    timeline = problem.timeline
    lengths = np.bincount(timeline.series, minlength=series.max() + 1)[series]
    earlier = np.flatnonzero(counts <= lengths)
    given = plain_column(table, response).iloc[earlier[np.argsort(series[earlier], kind="stable")]]
    fitted = problem.frame[response].iloc[timeline.end_to_end]
    if len(given) != len(fitted):
        return 0
    same = (given.to_numpy(object) == fitted.to_numpy(object)) | (given.isna().to_numpy() & fitted.isna().to_numpy())
    return lengths if same.all() else 0


def _steps_ahead(
    problem: Problem, table: pd.DataFrame, data: Any, series: Ints, count: int
) -> tuple[Ints, Floats, Clock, bool]:
    """How far each row lies beyond the end of its series; the tick of each end; the clock; whether rows gave times."""
    timeline = problem.timeline
    last = np.full(count, timeline.ticks.max() if problem.model.time else -1.0)
    last[: len(timeline.ends)] = timeline.ticks[timeline.ends - 1]
    times = time_columns(problem, table, data)
    if not times:
        if (counted := _later_ticks(problem, table, series, last)) is not None:
            last = _with_new_series(problem, last, counted, series)
            return (counted - last[series]).astype(int), last, timeline.clock, True
        counts = pd.Series(series).groupby(series).cumcount().to_numpy() + 1
        return counts - _repeated_periods(problem, table, series, counts), last, timeline.clock, False
    ticks, clock = timeline.locate(times, series)
    last = _with_new_series(problem, last, ticks, series)
    steps = ticks - last[series]
    rough = 0.3 if clock.unit == "number" and clock.step % 1 else 1e-6
    rule = f"must fall on the fitted times, which are spaced by {clock.spacing}"
    refuse_rows(times[-1], np.abs(steps - np.round(steps)) > rough, rule)
    refuse_rows(times[-1], steps > limits.MOST_STEPS_AHEAD, f"is beyond the limit of {limits.MOST_STEPS_AHEAD:,} steps")
    steps = np.round(steps).astype(int)
    repeated = pd.DataFrame({"series": series, "steps": steps}).duplicated(keep=False).to_numpy()
    refuse_rows(times[-1], repeated, "repeats a time")
    return steps, last, clock, True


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


def after_history(problem: Problem, frame: pd.DataFrame, grid: Timeline) -> tuple[pd.DataFrame, Axis, Flags]:
    """Each series' fitted rows and then its new ones, so that a lag can reach back; and which are the new."""
    past = problem.timeline
    series = np.append(past.series, grid.series)
    ticks = np.append(past.ticks, grid.ticks)
    order = np.argsort(series, kind="stable")
    both = pd.concat([problem.frame[frame.columns], frame]).iloc[order]
    return both, axis_of(replace(grid, series=series[order], ticks=ticks[order])), order >= problem.n


def _encode(problem: Problem, predictors: Predictors, frame: pd.DataFrame, grid: Timeline) -> tuple[Rows, Flags]:
    if not predictors.lagged:
        return predictors.encode(frame, axis_of(grid))
    both, axis, new = after_history(problem, frame, grid)
    rows, unlagged = predictors.encode(both, axis)
    return rows.take(new), unlagged[new]


def _fitted_places(problem: Problem, series: Ints, ahead: Ints) -> Ints:
    """Of each row that is not ahead, or -1."""
    timeline = problem.timeline
    last = (timeline.ends - 1)[np.minimum(series, len(timeline.ends) - 1)]
    inside = (ahead < 1) & (timeline.position[last] + ahead >= 0)
    return np.where(inside, last + ahead * timeline.stride, -1)


def future_periods(problem: Problem, data: Any, steps: int | None, aligned: bool = False) -> Future:
    """The first `steps` periods of each series in `data`, or without `steps`, every row that lies ahead.

    If `aligned`, every series goes on until `steps` periods after the end of the latest.
    """
    model = problem.model
    predictors = relearnt(problem)
    needed = [name for name in covariate_names(model, problem.frame.columns) if name not in model.group_columns]
    ask = InputError(f"Forecasting needs future values of {listing(needed, 20)}: give them with data= (--future).")
    if data is None and steps is None:
        raise InputError("Say how many steps to forecast.")
    if data is None and needed and not predictors.lagged:
        raise ask
    # With no data, one row for each series is enough to name it.
    table = pd.DataFrame(index=[1]) if data is None else as_frame(data, next(iter(needed), model.response))
    size = len(table)
    table, series, labels = matched_groups(problem, table)
    if len(labels) > problem.components > 1:
        new = " ".join(map(str, labels.iloc[problem.components]))
        raise InputError(f"Series '{new}' is not one of the fitted {model.process.text}, so it cannot be forecast.")
    ahead, last, clock, timed = _steps_ahead(problem, table, data, series, len(labels))
    if not timed:
        note_untimed(problem, table, series)
    reach = np.zeros(len(labels), dtype=int)
    np.maximum.at(reach, series, steps or ahead)
    if not reach.any():
        raise InputError("The future data cover 0 periods after the last fitted one.")
    if aligned:
        reach += (reach > 0) * np.round(last[reach > 0].max() - last).astype(int)
    if not steps and (ahead < 1).any():
        earlier = listing(list(table.index[ahead < 1].unique()))
        note(f"Row {earlier} of the future data: not after the fitted periods, so left out.")
    places = _fitted_places(problem, series, ahead)
    grid, ahead = _grid(series, ahead, reach, last, clock)
    grid = replace(grid, format=problem.timeline.format)
    groups = labels.iloc[grid.series]
    given = (grid.rows >= 0) | (data is None)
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
    stops = np.append(problem.ends, 0)[np.minimum(grid.series // problem.components, len(problem.ends))]
    later = Continuation(table, grid, rows, labels, last, len(table) > size, places)
    return Future(rows.take(given), index[given], grid.series[given], ahead[given], stops[given], later)
