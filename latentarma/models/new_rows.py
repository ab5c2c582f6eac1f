"""A table that was not fitted: its groups, times and covariates, read as the fitted ones were."""

from typing import Any

import numpy as np
import pandas as pd

from latentarma.data import limits
from latentarma.data.columns import refuse_rows
from latentarma.data.timeline import Timeline
from latentarma.errors import InputError, listing
from latentarma.models.binding import require_groups
from latentarma.models.predictors import Predictors, covariate_names
from latentarma.models.problem import Problem
from latentarma.models.tables import conformed, has_column, plain_column
from latentarma.numerics.arrays import Ints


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
    return []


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
        refuse_rows(column, new, "has a category that the fitted data did not have")
    return pd.DataFrame({name: column.array for name, column in columns.items()}, index=numbers)


def relearnt(problem: Problem) -> Predictors:
    """What the fit learnt from its data, which it keeps, so a saved fit needs to hold no code or objects."""
    for name in covariate_names(problem.model, problem.frame.columns):
        if name not in problem.frame:
            raise InputError(f"The model uses column '{name}', which the fit's data lack. Was the saved fit edited?")
    predictors = Predictors(problem.model, problem.family, problem.frame, problem.timeline)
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
    return predictors
