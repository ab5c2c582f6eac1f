"""Covariates at which to evaluate a fit: any rows at all, or the fitted periods as they might have been."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from latentarma.data import limits
from latentarma.data.columns import find_column, numeric_column, refuse_rows
from latentarma.data.notes import note
from latentarma.data.timeline import Timeline, in_row_order
from latentarma.errors import InputError, listing
from latentarma.models.formulas.interruptions import INTERRUPTIONS
from latentarma.models.new_rows import (
    ROUGH_TICK,
    counted_ticks,
    covariates_on,
    has_own_count,
    matched_groups,
    note_untimed,
    note_unused_names,
    relearnt,
    time_columns,
    time_wanted,
)
from latentarma.models.predictors import Predictors, axis_of, covariate_names, require_covariates
from latentarma.models.problem import Problem
from latentarma.models.rows import Rows
from latentarma.models.tables import as_frame, conformed, has_column, plain_column
from latentarma.numerics.arrays import Floats, Ints

CLOCKWORK = ("trend", "harmonic", "season", *INTERRUPTIONS)  # the helpers that are functions of time


def as_table(problem: Problem, data: Any) -> pd.DataFrame:
    """A mapping of single values is one row, and so is a Series that is labelled by the columns."""
    names = covariate_names(problem.model, problem.frame.columns)
    if isinstance(data, pd.Series) and {*names, *problem.model.time_columns} & set(data.index):
        data = data.to_dict()
    if isinstance(data, Mapping) and not any(map(np.ndim, data.values())):
        data = pd.DataFrame(data, index=[0])
    return as_frame(data, next(iter(names), problem.model.response))


def _series_of(problem: Problem, table: pd.DataFrame) -> Ints | None:
    """None if the model has groups and the table does not say which."""
    if not all(has_column(name, table.columns) for name in problem.model.group_columns):
        return None
    return matched_groups(problem, table)[1] if problem.model.group else np.zeros(len(table), dtype=int)


def _is_the_fitted_table(problem: Problem, table: pd.DataFrame, series: Ints) -> bool:
    """Whether its column 'time' is the fitted one, row for row."""
    if "time" not in problem.frame or not np.array_equal(np.sort(series), np.sort(problem.timeline.series)):
        return False
    fitted = problem.frame["time"].iloc[problem.timeline.end_to_end]
    given = plain_column(table, "time").iloc[np.argsort(series, kind="stable")]
    return np.array_equal(numeric_column(given), numeric_column(fitted), equal_nan=True)


def ticks_of(problem: Problem, table: pd.DataFrame, data: Any) -> Floats | None:
    """Each row's place on the fitted time axis, or None if the table does not say. A time beats a row's position."""
    series = _series_of(problem, table)
    if times := time_columns(problem, table, data):
        ticks = problem.timeline.locate(times, np.zeros(len(table), dtype=int) if series is None else series)[0]
        return np.where(np.abs(ticks - np.round(ticks)) < ROUGH_TICK, np.round(ticks), ticks)
    if problem.model.time:
        return None
    counted = counted_ticks(problem, table, series)
    if len(table) != problem.n or series is None:
        return counted
    ordered = in_row_order(series)
    by_position = ordered.ticks[np.argsort(ordered.rows)]
    if counted is None:
        note_untimed(problem, table, series)
        return by_position
    if has_own_count(problem):
        return counted
    # The column may count from some other origin, such as 0 or a year.
    if _is_the_fitted_table(problem, table, series):
        return by_position
    if counted.min() < 0 or (counted % 1).any():
        note("Column 'time' is not a count from 1, so the rows were taken as the fitted periods, in order.")
        return by_position
    if counted.min() > problem.timeline.ticks.max() + 1:
        note(
            f"Column 'time' was read as 1 in the first fitted period, so the rows begin at period "
            f"{counted.min() + 1:,.0f}. To take them as the fitted periods, leave it out."
        )
    return counted


def fitted_places(problem: Problem, table: pd.DataFrame, ticks: Floats) -> Ints:
    """Each row's fitted period, or -1."""
    if (series := _series_of(problem, table)) is None:
        raise InputError(f"The data must say which series each row is in: add {listing(problem.model.group_columns)}.")
    given = pd.MultiIndex.from_arrays([series, ticks])
    refuse_rows(pd.Series(ticks + 1, table.index, name="time"), given.duplicated(keep=False), "repeats a period")
    return pd.MultiIndex.from_arrays([problem.timeline.series, problem.timeline.ticks]).get_indexer(given)


def covariates_of(problem: Problem, table: pd.DataFrame) -> pd.DataFrame:
    in_order = in_row_order(np.zeros(len(table), dtype=int))
    return covariates_on(problem, table, in_order, pd.DataFrame(), lagged=False)


def _with_history(problem: Problem, predictors: Predictors, table: pd.DataFrame, ticks: Floats) -> tuple[Rows, Any]:
    """A lag reaches the other rows of the table, and then the fitted ones."""
    fitted_places(problem, table, ticks)
    past, frame, series = problem.timeline, covariates_of(problem, table), _series_of(problem, table)
    refuse_rows(
        pd.Series(ticks + 1, table.index, name="time"), ticks % 1 != 0, "must fall on the fitted times for lag()"
    )
    keys = pd.MultiIndex.from_arrays([np.append(past.series, series), np.append(past.ticks, ticks)])  # type: ignore[arg-type]
    known = pd.concat([problem.frame[frame.columns], frame]).set_axis(keys)[~keys.duplicated(keep="last")]
    spans = keys.to_frame(index=False).groupby(0)[1].agg(["min", "max"])
    if (spans["max"] - spans["min"]).sum() > limits.MOST_ROWS:
        raise InputError(f"The times span more than the limit of {limits.MOST_ROWS:,} periods.")
    grid = pd.MultiIndex.from_tuples(
        [(number, tick) for number, low, high in spans.itertuples() for tick in np.arange(low, high + 1)]
    )
    owners, times = (grid.get_level_values(k).to_numpy() for k in (0, 1))
    whole = known.reindex(grid).set_axis(pd.RangeIndex(1, len(grid) + 1))
    rows, unlagged = predictors.encode(whole, axis_of(replace(past, series=owners, ticks=times)))
    places = grid.get_indexer(keys[problem.n :])
    return rows.take(places), unlagged[places]


def rows_at(problem: Problem, data: Any) -> Rows:
    """One for each row of `data`, with NaN where a covariate or a lag has no value."""
    predictors, table = relearnt(problem), as_table(problem, data)
    frame, ticks = covariates_of(problem, table), np.zeros(len(table))
    if timed := predictors.calling(*CLOCKWORK, "lag"):
        if (given := ticks_of(problem, table, data)) is None:
            raise InputError(f"{timed[0]} follows time, so the data need the column {time_wanted(problem)}.")
        ticks = given
    if predictors.lagged:
        rows, unlagged = _with_history(problem, predictors, table, ticks)
    else:
        alone: Timeline = replace(problem.timeline, series=np.arange(len(table)), ticks=ticks)
        rows, unlagged = predictors.encode(frame, axis_of(alone))
    require_covariates(problem.model, rows, frame, frame.notna().all(axis=1).to_numpy() & ~unlagged, "in the data")
    note_unused_names(problem, data)
    return rows


def with_values(problem: Problem, values: Mapping[str, Any]) -> pd.DataFrame:
    """The fitted covariates, with some set to one value throughout."""
    frame, names = problem.frame.copy(), covariate_names(problem.model, problem.frame.columns)
    for given, value in values.items():
        name = find_column(given, names)
        if np.ndim(value):
            raise InputError(f"Give one value for '{name}', or else a whole table.")
        frame[name], new = conformed(pd.Series(value, frame.index, name=name), problem.frame[name])
        if new.any():
            raise InputError(f"Column '{name}' has no category {value!r} in the fitted data.")
    return frame


def refitted_rows(problem: Problem, predictors: Predictors, frame: pd.DataFrame, undone: Any = ()) -> Rows:
    """The fitted periods with other covariates, and perhaps without some interruptions."""
    rows = predictors.encode(frame, axis_of(problem.timeline)._replace(undone=frozenset(undone)))[0]
    require_covariates(problem.model, rows, frame, problem.observed, "beside an observed response")
    return rows
