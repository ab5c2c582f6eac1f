"""A table that was not fitted: its groups, times and covariates, read as the fitted ones were."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from latentarma.data import limits
from latentarma.data.columns import holds_numbers, numeric_column, plain_name, refuse_rows
from latentarma.data.notes import note
from latentarma.data.timeline import TIME_NAMES, Timeline, unnamed_time_note
from latentarma.errors import InputError, listing, unknown_name, warn_all
from latentarma.models.binding import require_groups
from latentarma.models.formulas.interruptions import MISPLACED
from latentarma.models.predictors import Predictors, covariate_names
from latentarma.models.problem import Problem
from latentarma.models.tables import conformed, has_column, plain_column
from latentarma.numerics.arrays import Floats, Ints

ROUGH_TICK = 0.05  # decimal years are rounded in files


def matched_groups(problem: Problem, table: pd.DataFrame) -> tuple[pd.DataFrame, Ints, pd.DataFrame]:
    """The table, the series of each row, and the labels of each series. A table without groups serves them all."""
    names = list(problem.model.group_columns)
    labels = problem.frame[names].iloc[problem.timeline.ends - 1].reset_index(drop=True)
    if not any(has_column(name, table.columns) for name in names):
        if len(table) * len(labels) > limits.MOST_ROWS:
            raise InputError(f"That makes more than the limit of {limits.MOST_ROWS:,} forecasts.")
        return (
            table.iloc[np.tile(np.arange(len(table)), len(labels))],
            np.arange(len(labels)).repeat(len(table)),
            labels,
        )
    given = {}
    for name in names:
        require_groups(column := plain_column(table, name))
        given[name] = conformed(column, labels[name])[0]
        if labels[name].dtype.kind in "iu" and (given[name] % 1 == 0).all():
            # Whole numbers stay whole, and long ones exact.
            given[name] = column if column.dtype.kind in "iu" else given[name].astype(np.int64)
    both = pd.concat([labels.astype(object), pd.DataFrame(given).astype(object)], ignore_index=True)
    series = both.groupby(names, sort=False).ngroup().to_numpy()
    if series.max() >= len(labels):
        return table, series[len(labels) :], both.drop_duplicates().reset_index(drop=True).infer_objects()
    return table, series[len(labels) :], labels


def time_columns(problem: Problem, table: pd.DataFrame, data: Any) -> list[pd.Series]:
    names = problem.model.time_columns
    if names and all(has_column(name, table.columns) for name in names):
        return [plain_column(table, name) for name in names]
    dated = isinstance(getattr(data, "index", None), pd.DatetimeIndex | pd.PeriodIndex)
    if dated and problem.timeline.clock.unit != "number":
        return [pd.Series(data.index[table.index - 1], table.index, name=data.index.name or "time")]
    if given := [name for name in names if has_column(name, table.columns)]:
        note(f"The time is made of {listing(names)}, so {listing(given)} alone could not be used.")
    return []


def _fitted_count(problem: Problem) -> tuple[Floats, float] | None:
    """Each series' first value of the fitted column 'time', and its step, if that column counted the periods."""
    if "time" not in problem.frame or problem.frame["time"].dtype.kind not in "iuf":
        return None
    timeline = problem.timeline
    times = problem.frame["time"].to_numpy(dtype=float)
    firsts = times[timeline.position == 0]
    elapsed = times - firsts[timeline.series]
    longest = int(np.argmax(timeline.ticks))
    step = elapsed[longest] / max(timeline.ticks[longest], 1)
    regular = step > 0 and (np.abs(elapsed / step - timeline.ticks) < ROUGH_TICK).all()
    return (firsts, step) if regular else None


def counted_ticks(problem: Problem, table: pd.DataFrame, series: Ints | None) -> Floats | None:
    """For a model with no time=: the ticks that a column called 'time' gives, or None if there is no such count.

    It goes on from the fitted table's own, if that had one. Otherwise it is 1 in the first period.
    """
    if problem.model.time or not has_column("time", table.columns):
        return None
    column = plain_column(table, "time")
    if not holds_numbers(column) or column.dtype.kind in "bMm":
        return None
    times = numeric_column(column)
    count = _fitted_count(problem)
    if count is None and "time" in covariate_names(problem.model, problem.frame.columns):
        return None  # it is a measurement
    refuse_rows(column, np.isnan(times), "must give the period of every row")
    if count is None:
        return times - 1
    firsts, step = count
    if series is None and np.ptp(firsts):
        return None
    # A new group counts as the earliest fitted one did.
    first = firsts[0] if series is None else np.append(firsts, firsts.min())[np.minimum(series, len(firsts))]
    ticks = (times - first) / step
    if ticks.max() < 0 and times.min() >= 1 and times.max() < firsts.min() / 2:
        return times - 1  # period numbers, where the fitted table had years
    return np.where(np.abs(ticks - np.round(ticks)) < ROUGH_TICK, np.round(ticks), ticks)


def has_own_count(problem: Problem) -> bool:
    """Whether the fitted table shows how a column called 'time' is to be read."""
    return _fitted_count(problem) is not None


def time_wanted(problem: Problem) -> str:
    """The column that places a row in time, for a message."""
    if problem.model.time:
        return listing(problem.model.time_columns)
    return "'time', as in the fitted table" if has_own_count(problem) else "'time', which is 1 in the first period"


def note_untimed(problem: Problem, table: pd.DataFrame, series: Ints) -> None:
    """Rows that are taken in order may have a column of times that says otherwise."""
    others = table[[name for name in table.columns if not has_column(str(name), usable_names(problem))]]
    if not problem.model.time:
        if len(table) > 1 and (doubts := unnamed_time_note(others, series)):
            note(f"In the new data: {doubts[0]}")
        return
    for name, column in others.items():
        if column.dtype.kind == "M" or TIME_NAMES.fullmatch(plain_name(name)):
            note(f"The rows were taken in order. To place them by '{name}', call it {time_wanted(problem)}.")
            return


def usable_names(problem: Problem) -> list[str]:
    """The columns that new rows can have a use for."""
    return list(dict.fromkeys([*problem.frame.columns, *(problem.model.time_columns or ["time"])]))


def note_unused_names(problem: Problem, data: Any) -> None:
    """A table may have other columns, but each name in a mapping was meant for something."""
    if not isinstance(data, Mapping):
        return
    known = usable_names(problem)
    for name in data:
        if not has_column(str(name), known):
            note(f"The model has no use for '{name}', so it had no effect. {unknown_name('column', name, known)}")


def covariates_on(
    problem: Problem, table: pd.DataFrame, grid: Timeline, groups: pd.DataFrame, lagged: bool
) -> pd.DataFrame:
    """On the grid, in the fitted types. A column that is not given is missing, which will do for a lag."""
    present, columns = grid.rows >= 0, {}
    numbers = np.where(present, table.index[grid.rows], 0)
    for name in covariate_names(problem.model, problem.frame.columns):
        if name in groups:
            column = groups[name].set_axis(numbers)
        elif has_column(name, table.columns):
            column = plain_column(table, name).iloc[grid.rows].set_axis(numbers).where(present)
        elif lagged:
            column = pd.Series(np.nan, numbers, name=name)
        else:
            raise InputError(
                f"The model uses the column '{name}', but the new data have only {listing(list(table.columns))}."
            )
        columns[name], new = conformed(column, problem.frame[name])
        if name not in problem.model.time_columns:  # a later time is always new, and C() has its own refusal
            refuse_rows(column, new, "has a category that the fitted data did not have")
    return pd.DataFrame({name: column.array for name, column in columns.items()}, index=numbers)


def relearnt(problem: Problem) -> Predictors:
    """What the fit learnt from its data, which it keeps, so a saved fit needs to hold no code or objects."""
    for name in covariate_names(problem.model, problem.frame.columns):
        if name not in problem.frame:
            raise InputError(f"The model uses column '{name}', which the fit's data lack. Was the saved fit edited?")
    predictors = Predictors.behind(problem.rows, problem.model, problem.family, problem.frame, problem.timeline)
    if terms := predictors.uncarried():
        raise InputError(
            f"The term '{terms[0]}' cannot be carried to new rows, as its value in one row depends on the others. "
            "Use lag() or trend(), or make it a column of the data."
        )
    for made, kept in zip(predictors.rows.designs, problem.rows.designs):
        if made.matrix is not None and kept.matrix is not None:
            same = (
                made.names == kept.names
                and not (np.abs(made.matrix - kept.matrix) > 1e-6 * (1 + np.abs(kept.matrix))).any()
            )
            if not same:
                raise InputError(f"The terms '{made.terms}' no longer give the values that were fitted. Fit again.")
    warn_all(text for text in predictors.notes if text.startswith(MISPLACED))
    return predictors
