"""Bind a model to a table: order the rows, build the designs, and refuse what cannot be used."""

import re
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from latentarma.data import limits
from latentarma.data.columns import find_column, numeric_column, plain_name, refuse_rows
from latentarma.data.timeline import Timeline, arrange, in_row_order, unnamed_time_note
from latentarma.errors import InputError, listing
from latentarma.models.families import Family, Ordinal
from latentarma.models.formula import design_matrix, variables
from latentarma.models.model import Model
from latentarma.models.problem import Design, Problem, Rows
from latentarma.numerics.arrays import Flags, Floats

LATENT_COLUMN = "latent"


def as_frame(data: Any, response: str) -> pd.DataFrame:
    """A table whose index is the row number, from 1. A bare series takes the response's name."""
    if isinstance(data, str) or hasattr(data, "__fspath__"):
        raise InputError(f"The data must be a table, not a path: read it with la.read_table({str(data)!r}).")
    try:
        if isinstance(data, Mapping) or hasattr(data, "to_pandas"):
            data = pd.DataFrame(data) if isinstance(data, Mapping) else data.to_pandas()
        if not isinstance(data, pd.DataFrame):
            if np.ndim(data) != 1:
                raise ValueError(f"it has {np.ndim(data)} dimensions")
            data = pd.Series(data).rename(response).to_frame()
    except (TypeError, ValueError) as error:
        raise InputError(f"The data must be a DataFrame or one series of values: {error}.") from None
    if not 0 < len(data) <= limits.MOST_ROWS:
        raise InputError(f"The data have {len(data):,} rows; there must be from 1 to {limits.MOST_ROWS:,}.")
    if data.attrs.get("headerless") and data.shape[1] == 1:
        data = data.set_axis([response], axis=1)
    timed = isinstance(data.index, pd.DatetimeIndex | pd.PeriodIndex)
    names = ["time" if timed and name is None else name for name in data.index.names]
    if all(name is not None and name not in data.columns for name in names):
        data = data.rename_axis(names).reset_index()
    return data.set_axis(pd.RangeIndex(1, len(data) + 1))


def time_column(model: Model, frame: pd.DataFrame) -> pd.Series:
    assert model.time
    if isinstance(model.time, str):
        return frame[find_column(model.time, frame.columns)]
    columns = [frame[find_column(name, frame.columns)] for name in model.time]
    for column in columns:
        refuse_rows(column, column.isna().to_numpy(), "must give a time in every row")
    year, *parts = (column.astype(str).str.removesuffix(".0") for column in columns)
    second = plain_name(model.time[1]) if parts else ""
    mark = "W" if "week" in second else "Q" if "quarter" in second else ""
    for part in parts:
        year = year + "-" + mark + part
    return year.rename(", ".join(model.time))


def _timeline(model: Model, frame: pd.DataFrame) -> Timeline:
    series = np.zeros(len(frame), dtype=np.int64)
    if model.group:
        column = frame[find_column(model.group, frame.columns)]
        refuse_rows(column, column.isna().to_numpy(), "must name a group in every row")
        series = pd.factorize(column, sort=True)[0]
    if model.time:
        return arrange(time_column(model, frame), series, model.date_order, model.spacing)
    return replace(in_row_order(series), notes=unnamed_time_note(frame, series))


def formulas(model: Model) -> dict[str, str]:
    """The right-hand side for each predictor that has one; the regression's key is empty."""
    given = {"": model.terms, "dispersion": model.dispersion, "zero": model.zero}
    return {name: text.rpartition("~")[2].strip() for name, text in given.items() if text}


def covariate_names(model: Model) -> list[str]:
    """The columns that the distribution of the response depends on."""
    names = [name for terms in formulas(model).values() for name in variables(terms)]
    return list(dict.fromkeys(names + [name for name in (model.offset, model.trials) if isinstance(name, str)]))


def build_rows(model: Model, family: Family, frame: pd.DataFrame, ticks: Floats, past: Problem | None = None) -> Rows:
    """Rows with no response yet. With `past`, they continue that problem."""
    n, designs, given = len(frame), [], formulas(model)
    for parameter in (None, *family.parameters):
        name = parameter.name if parameter else ""
        if name not in given:
            designs.append(Design((name,), parameter=parameter))
            continue
        earlier = (past.frame, past.timeline.ticks + 1) if past else None
        names, matrix = design_matrix(given[name], frame, ticks + 1, earlier)
        if not name and (model.d or not family.has_intercept) and names[:1] == ["Intercept"]:
            names, matrix = names[1:], matrix[:, 1:]
        if len(names) > limits.MOST_TERMS or matrix.size > limits.MOST_DESIGN_CELLS:
            raise InputError(
                f"'{given[name]}' makes {len(names):,} terms of {n:,} rows; the limits are {limits.MOST_TERMS} "
                f"terms and {limits.MOST_DESIGN_CELLS:,} cells."
            )
        labels = tuple(f"{name}:{term}" if name else term for term in names)
        designs.append(Design(labels, given[name], np.ascontiguousarray(matrix)))
    offset = numeric_column(frame[model.offset]) if model.offset else np.zeros(n)
    if isinstance(model.trials, str):
        trials = numeric_column(frame[model.trials])
        refuse_rows(frame[model.trials], (trials < 0) | (trials % 1 > 0), "must hold whole numbers of trials")
    else:
        trials = np.full(n, float(model.trials or 1))
    return Rows(np.full(n, np.nan), trials, offset, tuple(designs))


def require_covariates(model: Model, rows: Rows, frame: pd.DataFrame, needed: Flags, where: str) -> None:
    if needed.all() and np.isfinite(rows.offset.sum() + rows.trials.sum() + _total(rows)):
        return
    for name in covariate_names(model):
        refuse_rows(frame[name], needed & frame[name].isna().to_numpy(), f"is missing {where}")
    for design in rows.designs:
        for name, values in zip(design.names, () if design.matrix is None else design.matrix.T):
            column = pd.Series(values, index=frame.index, name=name)
            refuse_rows(column, needed & ~np.isfinite(values), f"is not a finite number {where}")


def _total(rows: Rows) -> float:
    return sum(design.matrix.sum() for design in rows.designs if design.matrix is not None)


def lay_out(model: Model, table: pd.DataFrame, extra: list[str]) -> tuple[Timeline, pd.DataFrame]:
    """The timeline, and the model's columns on it. An absent period has row number 0."""
    timeline = _timeline(model, table)
    names = [*extra, *covariate_names(model), *([model.group] if model.group else [])]
    columns = {name: table[find_column(name, table.columns)] for name in names}
    frame = pd.DataFrame(columns, index=table.index)
    if not np.array_equal(timeline.rows, np.arange(len(table))):
        frame = frame.reindex(timeline.rows + 1)
        if model.group:
            first = np.flatnonzero(timeline.position == 0)
            frame[model.group] = columns[model.group].array[timeline.rows[first][timeline.series]]
    return timeline, frame


def _with_response(model: Model, table: pd.DataFrame) -> pd.DataFrame:
    """A response such as log(y) becomes a column of that name."""
    if model.response in table.columns or not re.fullmatch(r"[\w.]+\(.*\)", model.response):
        return table
    if any(plain_name(name) == plain_name(model.response) for name in table.columns):
        return table
    names, values = design_matrix(f"0 + {model.response}", table, np.arange(1.0, len(table) + 1))
    if len(names) != 1:
        raise InputError(f"The response '{model.response}' must give one column of numbers.")
    for name in variables(model.response):
        source = table[find_column(name, table.columns)]
        refuse_rows(source, ~np.isfinite(values[:, 0]) & source.notna().to_numpy(), f"gives no finite {names[0]}")
    return table.assign(**{model.response: values[:, 0]})


def bind(model: Model, data: Any, family: Family | None = None) -> Problem:
    """Check each value. Whether the parameters can be estimated is for `require_estimable`."""
    if not isinstance(model, Model):
        raise InputError(f"Expected a Model, such as la.Model('y ~ 1', family='poisson'), not {model!r:.60}.")
    table = _with_response(model, as_frame(data, model.response))
    timeline, frame = lay_out(model, table, [model.response])
    response = frame[model.response]
    family, y = (family or model.observation).read(response)
    rows = replace(build_rows(model, family, frame, timeline.ticks), y=y)
    require_covariates(model, rows, frame, ~np.isnan(y), "beside an observed response")
    if family.needs_trials:
        refuse_rows(response, y > rows.trials, f"must not exceed the trials ({model.trials})")
    latent = None
    if LATENT_COLUMN in table.columns and table[LATENT_COLUMN].dtype.kind == "f":
        latent = table[LATENT_COLUMN].reindex(timeline.rows + 1).to_numpy()
    problem = Problem(model, family, rows, timeline, frame, notes=timeline.notes, latent=latent)
    if clashes := {name for name in problem.names if problem.names.count(name) > 1}:
        raise InputError(f"Column '{min(clashes)}' has the name of one of the model's parameters. Rename it.")
    return problem


def require_estimable(problem: Problem) -> None:
    model, free = problem.model, int(problem.free.sum())
    needed = free + 2 + model.d * (problem.timeline.series[-1] + 1)
    if problem.nobs < needed:
        raise InputError(
            f"Too few rows: column '{model.response}' has {problem.nobs} observed values, and a model with "
            f"{free} parameters needs at least {needed}."
        )
    rows = problem.rows.take(problem.observed) if problem.nobs < problem.n else problem.rows
    if np.ptp(rows.y) == 0 and not (rows.y[0] > 0 and np.ptp(rows.trials)):
        value = problem.family.labels(rows.y[:1])[0]
        shown = value if isinstance(value, str) else f"{value:g}"
        raise InputError(f"Column '{model.response}' is constant (always {shown}), so nothing can be estimated.")
    if problem.family.needs_trials and (rows.y == rows.trials).all():
        raise InputError(f"Column '{model.response}' always equals the trials, so nothing can be estimated.")
    if isinstance(problem.family, Ordinal):
        unseen = [level for rank, level in enumerate(problem.family.levels) if rank not in rows.y]
        if unseen:
            raise InputError(f"Column '{model.response}' never takes the level {listing(unseen)}; leave it out.")
    for design, span in zip(rows.designs, rows.spans):
        if design.matrix is not None:
            kept = problem.free[span]
            names, matrix = [name for name, keep in zip(design.names, kept) if keep], design.matrix[:, kept]
            if span.start == 0 and (model.d or not problem.family.has_intercept):
                powers = np.vander(problem.timeline.ticks[problem.observed], max(model.d, 1), increasing=True)
                absorbed = "what differencing removes" if model.d else "the thresholds"
                names, matrix = [absorbed] * powers.shape[1] + names, np.column_stack([powers, matrix])
            _require_full_rank(names, matrix)
            if problem.family.kind == "gaussian" and matrix.size:
                target, basis = rows.y - rows.offset, np.linalg.qr(matrix)[0]
                if np.abs(target - basis @ (basis.T @ target)).max() < 1e-12 * np.abs(target).max():
                    raise InputError(
                        f"The regression reproduces column '{model.response}' exactly, leaving no error to model."
                    )


def _require_full_rank(names: list[str], matrix: Floats) -> None:
    if not names:
        return
    sizes = np.sqrt(np.einsum("ij,ij->j", matrix, matrix))
    if (sizes == 0).any():
        raise InputError(f"Column '{names[int(np.argmin(sizes))]}' is zero wherever the response is observed.")
    triangle = np.asarray(np.linalg.qr(matrix / sizes, mode="r"))
    for k in np.flatnonzero(np.abs(np.diagonal(triangle)) < 1e-9)[:1]:
        weights = np.linalg.lstsq(triangle[:k, :k], triangle[:k, k], rcond=None)[0]
        others = list(dict.fromkeys(name for name, weight in zip(names, weights) if abs(weight) > 1e-6))
        raise InputError(f"Column '{names[k]}' is collinear with {listing(others)}. Drop one of them.")
