"""Responses that arrive after a fit. They lengthen the history, and each period is forecast from those before it."""

from dataclasses import replace

import numpy as np
import pandas as pd

from latentarma.data.columns import refuse_rows
from latentarma.errors import InputError, listing
from latentarma.models.formulas.encoding import Encoder
from latentarma.models.future import Continuation, Future, after_history
from latentarma.models.predictors import axis_of, expression_in, incomplete
from latentarma.models.problem import Problem
from latentarma.models.rows import Rows
from latentarma.models.tables import conformed, has_column, plain_column
from latentarma.numerics.arrays import Floats, Ints


def response_columns(problem: Problem) -> list[str]:
    """Those that the response is made from, such as y for log(y)."""
    model = problem.model
    others = [name for name in problem.frame.columns if name != model.response]
    code = expression_in(model.response, others) if model.response_may_be_code else None
    return code.columns if code and all(name in others for name in code.columns) else [model.response]


def _on_grid(later: Continuation, name: str) -> pd.Series:
    """Indexed by the row of the table, or 0."""
    present = later.grid.rows >= 0
    column = plain_column(later.table, name).iloc[later.grid.rows]
    return column.set_axis(np.where(present, column.index, 0)).where(present)


def _transformed(problem: Problem, later: Continuation, sources: dict[str, pd.Series]) -> pd.Series:
    """A response such as log(y) or scale(y), with what the fitted rows taught it."""
    model = problem.model
    code = expression_in(model.response, sources)
    assert code is not None
    encoder = Encoder(code, model.trusted, problem.observed)
    encoder.encode(problem.frame, axis_of(problem.timeline))
    frame = pd.DataFrame({name: conformed(column, problem.frame[name])[0].array for name, column in sources.items()})
    both, axis, new = after_history(problem, frame, later.grid)
    encoded = encoder.encode(both, axis)
    values = encoded.matrix[new, 0]
    given = frame.notna().all(axis=1).to_numpy() & ~encoded.unlagged[new]
    first = next(iter(sources.values()))
    refuse_rows(first, given & ~np.isfinite(values), f"gives no finite {model.response}")
    return pd.Series(values, first.index, name=model.response)


def responses_in(problem: Problem, later: Continuation) -> Floats | None:
    """For each period of the grid, as the family counts them; None if the table has none."""
    model = problem.model
    names = response_columns(problem)
    if not all(has_column(name, later.table.columns) for name in names):
        return None
    sources = {name: _on_grid(later, name) for name in names}
    given = np.all([column.notna() for column in sources.values()], axis=0)
    if not given.any():
        return None
    if later.shared:
        raise InputError(f"The data must say which series each response is in: add {listing(model.group_columns)}.")
    if model.absent == "zero":
        # As in a fit, a period with no row is a zero if a later one was recorded.
        recorded_later = pd.Series(given[::-1]).groupby(later.grid.series[::-1]).cummax().to_numpy()[::-1]
        zero = (later.grid.rows < 0) & recorded_later & ~incomplete(later.rows)
        sources = {name: column.astype(object).mask(zero, 0) for name, column in sources.items()}
    response = sources[model.response] if model.response in sources else _transformed(problem, later, sources)
    y = problem.family.read(response)[1]
    if problem.family.needs_trials:
        refuse_rows(response, y > later.rows.trials, f"must not exceed the trials ({model.trials})")
    return y


def revised_rows(problem: Problem, later: Continuation) -> list[int]:
    """The rows of the table that give a fitted period a response other than the one that was fitted."""
    inside = later.fitted_places >= 0
    revised = np.zeros(inside.sum(), dtype=bool)
    for name in response_columns(problem):
        if inside.any() and has_column(name, later.table.columns):
            given = conformed(plain_column(later.table, name)[inside], problem.frame[name])[0]
            fitted = problem.frame[name].iloc[later.fitted_places[inside]]
            revised |= given.notna().to_numpy() & (given.to_numpy(dtype=object) != fitted.to_numpy(dtype=object))
    return list(later.table.index[inside][revised].unique())


def _joined(first: Rows, second: Rows) -> Rows:
    designs = tuple(
        ours
        if ours.matrix is None or theirs.matrix is None
        else replace(ours, matrix=np.vstack([ours.matrix, theirs.matrix]))
        for ours, theirs in zip(first.designs, second.designs)
    )
    y = np.append(first.y, second.y)
    return Rows(y, np.append(first.trials, second.trials), np.append(first.offset, second.offset), designs)


def _latest_before(stretch: Ints, steps: Ints, seen_stretch: Ints, seen_steps: Ints) -> Ints:
    """For each period, the step of the latest response that is earlier in its stretch, or 0."""
    span = steps.max() + 1
    seen = np.append(-1, np.unique(seen_stretch * span + seen_steps))
    latest = seen[np.searchsorted(seen, stretch * span + steps) - 1]
    return np.maximum(latest - stretch * span, 0)


def conditioned(problem: Problem, future: Future, y: Floats) -> tuple[Problem, Future]:
    """The history with the responses `y` of the future's grid, and the same periods as they then lie ahead."""
    later = future.continuation
    assert later is not None
    past = problem.timeline
    grid = later.grid
    m = problem.components
    seen = ~np.isnan(y)
    stretch = future.series // m
    latest = _latest_before(stretch, future.steps, grid.series[seen] // m, grid.position[seen] + 1)
    if not latest.any():
        return problem, future

    # Each stretch grows as far as the last response that a forecast rests on.
    growth = np.zeros(len(later.labels) // m, dtype=np.int64)
    np.maximum.at(growth, stretch, latest)
    owner = np.arange(len(growth)).repeat(growth * m)
    step, component = np.divmod(np.arange(len(owner)) - np.searchsorted(owner, owner), m)
    series = owner * m + component
    places = pd.MultiIndex.from_arrays([grid.series, grid.position]).get_indexer(
        pd.MultiIndex.from_arrays([series, step])
    )
    added = replace(later.rows.take(places), y=np.where(places >= 0, y[places], np.nan))

    owners = np.append(past.series // m, owner)
    order = np.argsort(owners, kind="stable")
    every_series = np.append(past.series, series)[order]
    timeline = replace(
        past,
        rows=np.append(past.rows, np.full(len(series), -1))[order],
        series=np.unique(every_series, return_inverse=True)[1],
        ticks=np.append(past.ticks, later.last[series] + step + 1)[order],
    )
    rows = _joined(problem.rows, added).take(order)
    history = problem.changed(rows=rows, timeline=timeline, frame=later.labels.iloc[every_series], latent=None)
    stops = np.searchsorted(owners[order], stretch, side="right") - (growth[stretch] - latest) * m
    stops = np.where((future.stops > 0) | (latest > 0), stops, 0)
    return history, replace(future, steps=future.steps - latest, stops=stops, fitted=order < problem.n)
