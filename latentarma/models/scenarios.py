"""Covariates at which to evaluate a fit: any rows at all, or the fitted periods as they might have been."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from latentarma.data import limits
from latentarma.data.columns import find_column, numeric_column, refuse_rows
from latentarma.data.timeline import Timeline, in_row_order
from latentarma.errors import InputError, listing
from latentarma.models.formulas.interruptions import INTERRUPTIONS
from latentarma.models.new_rows import covariates_on, matched_groups, relearnt, time_columns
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


def ticks_of(problem: Problem, table: pd.DataFrame, data: Any) -> Floats | None:
    """Each row's place on the fitted time axis, or None if the table does not say."""
    timeline, series = problem.timeline, _series_of(problem, table)
    if times := time_columns(problem, table, data):
        ticks = timeline.locate(times, np.zeros(len(table), dtype=int) if series is None else series)[0]
        return np.where(np.abs(ticks - np.round(ticks)) < 0.05, np.round(ticks), ticks)
    if problem.model.time:
        return None
    if len(table) == problem.n and series is not None:
        ordered = in_row_order(series)
        return ordered.ticks[np.argsort(ordered.rows)]
    return numeric_column(plain_column(table, "time")) - 1 if has_column("time", table.columns) else None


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
        if (found := ticks_of(problem, table, data)) is None:
            wanted = listing(problem.model.time_columns) or "'time', which is 1 in the first period"
            raise InputError(f"{timed[0]} follows time, so the data need the column {wanted}.")
        ticks = found
    if predictors.lagged:
        rows, unlagged = _with_history(problem, predictors, table, ticks)
    else:
        alone: Timeline = replace(problem.timeline, series=np.arange(len(table)), ticks=ticks)
        rows, unlagged = predictors.encode(frame, axis_of(alone))
    require_covariates(problem.model, rows, frame, frame.notna().all(axis=1).to_numpy() & ~unlagged, "in the data")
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
