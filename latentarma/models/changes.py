"""The periods that an interruption, or other covariates, would have changed; and the history that they follow."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from latentarma.errors import InputError, listing, unknown_name
from latentarma.models.expressions import factors_in, spelling, term_among
from latentarma.models.formulas.interruptions import INTERRUPTIONS
from latentarma.models.future import Future, future_periods
from latentarma.models.new_responses import response_columns, responses_in
from latentarma.models.new_rows import note_unused_names, relearnt, time_wanted
from latentarma.models.predictors import Predictors, covariate_names
from latentarma.models.problem import Problem
from latentarma.models.rows import Rows
from latentarma.models.scenarios import as_table, covariates_of, fitted_places, refitted_rows, ticks_of, with_values
from latentarma.models.tables import has_column
from latentarma.numerics.arrays import Flags, Floats

Without = str | Sequence[str] | None


@dataclass(frozen=True, eq=False)
class Changed:
    """The periods that changed, as a future. `kept` marks the fitted periods that it follows, if not all."""

    scenario: str
    future: Future
    y: Floats
    kept: Flags
    actual: Rows | None  # with the covariates that they did have, if they were fitted
    warnings: tuple[str, ...] = ()
    lacking: int = 0  # changed periods that are not among these, as they lack a covariate

    def history(self, problem: Problem) -> Problem:
        kept = self.kept
        if not kept.any():
            return problem
        past = problem.timeline
        series = np.unique(past.series[kept], return_inverse=True)[1]
        timeline = replace(past, rows=past.rows[kept], series=series, ticks=past.ticks[kept])
        return problem.changed(rows=problem.rows.take(kept), timeline=timeline, frame=problem.frame[kept], latent=None)


class Undone(NamedTuple):
    """Interruptions that are undone wherever they stand, and terms or coefficients that are undone alone."""

    factors: list[str]
    terms: dict[str, list[str]]  # each with its coefficients


def _differ(first: Rows, second: Rows, whole: bool = True) -> Flags:
    """With `whole`, only among the periods that have every covariate."""

    def columns(rows: Rows) -> Floats:
        return np.column_stack([rows.trials, rows.offset, *(d.matrix for d in rows.designs if d.matrix is not None)])

    ours = columns(first)
    theirs = columns(second)
    sizes = np.nan_to_num(np.abs(ours)).max(axis=0)
    return (np.abs(ours - theirs) > 1e-9 * sizes).any(axis=1) & (np.isfinite(theirs.sum(axis=1)) | (not whole))


def _holding(terms: Sequence[str], factors: Sequence[str]) -> list[str]:
    """The terms that have any of these factors."""
    return [term for term in terms if set(factors_in(term)) & set(map(spelling, factors))]


def _undone(predictors: Predictors, without: Without) -> Undone:
    interruptions = predictors.calling(*INTERRUPTIONS)
    if without is None:
        return Undone(interruptions, {})
    products = {term: names for term, names in predictors.terms.items() if len(factors_in(term)) > 1}
    coefficients = {name: [name] for names in products.values() for name in names}
    undone = Undone([], {})
    for text in [without] if isinstance(without, str) or not np.iterable(without) else without:
        if factor := term_among(text, interruptions):
            undone.factors.append(factor)
        elif term := term_among(text, products):
            undone.terms[term] = products[term]
        elif name := term_among(text, coefficients):
            undone.terms[name] = [name]
        elif has_column(str(text), covariate_names(predictors.model, predictors.frame.columns)):
            raise InputError(f"'{text}' is a column, so give the value that it would have had, as in {{'{text}': 0}}.")
        else:
            raise unknown_name("interruption", text, [*interruptions, *products])
    return undone


def _rows_without(problem: Problem, predictors: Predictors, frame: pd.DataFrame, undone: Undone) -> Rows:
    """A term with an interruption takes the values that it has without any. Any other term becomes zero."""
    rows = refitted_rows(problem, predictors, frame, undone.factors)
    if not undone.terms:
        return rows
    interruptions = predictors.calling(*INTERRUPTIONS)
    calm = refitted_rows(problem, predictors, frame, interruptions)
    interrupted = [name for term in _holding(list(predictors.terms), interruptions) for name in predictors.terms[term]]
    chosen = [name for names in undone.terms.values() for name in names]
    designs = []
    for design, other in zip(rows.designs, calm.designs):
        if design.matrix is not None and other.matrix is not None:
            instead = other.matrix * np.isin(design.names, interrupted)
            design = replace(design, matrix=np.where(np.isin(design.names, chosen), instead, design.matrix))
        designs.append(design)
    return replace(rows, designs=tuple(designs))


def _shared_change_warnings(problem: Problem, predictors: Predictors, causes: list[str]) -> list[str]:
    """For a scenario that changes every series. A product with something that tells series apart suggests controls."""
    by_series = problem.frame.groupby(problem.timeline.series)
    labels = [
        name
        for name in covariate_names(problem.model, problem.frame.columns)
        if by_series[name].nunique().max() == 1 and problem.frame[name].nunique() > 1
    ]
    factors = [factor for encoder in predictors.encoders.values() for factor in encoder.factors]
    changing = [each.text for each in factors if each.text in causes or set(each.columns) & set(causes)]
    telling = [each.text for each in factors if each.text not in changing and set(each.columns) & set(labels)]
    own = _holding(_holding(list(predictors.terms), changing), telling)
    if not own:
        return []
    names = predictors.terms[own[0]]
    example = own[0] if len(names) == 1 else names[-1]
    return [
        "This undoes a change in every series. If some are controls, what they share with the rest is counted as an "
        f'effect. To undo only the treated series\' own change, name it, as in without="{example}" (--without).'
    ]


def _reference_warnings(predictors: Predictors, undone: Undone, changed: list[str], unchanged: list[str]) -> list[str]:
    """Which series a product with a factor belongs to follows from the factor's coding, which may be by chance."""
    factors = [factor for encoder in predictors.encoders.values() for factor in encoder.factors]
    by_chance = [
        factor
        for factor in factors
        if "Treatment" not in factor.text
        and any(map(predictors.is_categorical, factor.columns))
        and any(predictors.frame[name].dtype.kind not in "biuf" for name in factor.columns)
        and _holding([term for term in undone.terms if term in predictors.terms], [factor.text])
    ]
    if not by_chance:
        return []
    column = by_chance[0].columns[0]
    controls = f"takes {listing(unchanged)} as the controls" if unchanged else "leaves no series as a control"
    return [
        f"As {column} is coded, this undoes a change in {listing(changed)}, and {controls}. To confirm or change that, "
        f"name the controls' level in the formula, as C({column}, Treatment('level'))."
    ]


def _only(problem: Problem, predictors: Predictors, frame: pd.DataFrame, name: str) -> Rows:
    if frame[name].equals(problem.frame[name]):
        return problem.rows
    return refitted_rows(problem, predictors, problem.frame.assign(**{name: frame[name]}))


def _scenario(predictors: Predictors, altered: list[str], undone: Undone) -> str:
    terms = _holding(list(predictors.terms), undone.factors)
    beyond_terms = [factor for factor in undone.factors if not _holding(terms, [factor])]  # in the offset
    parts = [f"with {listing(altered)} as given"] if altered else []
    if named := list(dict.fromkeys([*terms, *beyond_terms, *undone.terms])):
        parts.append(f"without {listing(named, 10)}")
    return " and ".join(parts) or "with the covariates given"


def _within_the_fit(problem: Problem, frame: pd.DataFrame, without: Without) -> Changed:
    predictors = relearnt(problem)
    timeline = problem.timeline
    m = problem.components
    names = covariate_names(problem.model, problem.frame.columns)
    altered = [name for name in names if _differ(problem.rows, _only(problem, predictors, frame, name)).any()]
    undone = Undone([], {}) if altered and without is None else _undone(predictors, without)
    rows = _rows_without(problem, predictors, frame, undone)
    places = np.flatnonzero(_differ(problem.rows, rows))
    if not problem.observed[places].any():
        raise InputError(
            "Nothing differs from the fitted data. Give the covariates as they would have been, such as {'post': 0}, "
            "or put step(), ramp() or pulse() in the formula."
        )
    first = np.full(len(timeline.ends), problem.n)
    np.minimum.at(first, timeline.series[places], places)
    everywhere = without is None and len(first) > 1 and (first < problem.n).all()
    warnings = _shared_change_warnings(problem, predictors, altered + undone.factors) if everywhere else []
    scenario = _scenario(predictors, altered, undone)
    if len(first) > 1 and undone.terms:
        changed = [label for label, place in zip(problem.labels, first) if place < problem.n]
        unchanged = [label for label, place in zip(problem.labels, first) if place == problem.n]
        scenario += f" in series {listing(changed)}" if unchanged else ""
        warnings += _reference_warnings(predictors, undone, changed, unchanged)
    if m > 1:
        first = places.min() // m * m + np.arange(m)  # a vector's series are forecast together
    elif not problem.family.has_latent:
        places = np.flatnonzero(np.arange(problem.n) >= first[timeline.series])  # a change is passed on
    kept = (np.arange(problem.n) < first[timeline.series]) & (first < problem.n)[timeline.series]
    lengths = np.bincount(timeline.series[kept] // m, minlength=len(first))
    series = timeline.series[places]
    stops = np.where(lengths > 0, np.cumsum(lengths), 0)[series // m]
    future = Future(rows.take(places), problem.index[places], series, (places - first[series]) // m + 1, stops)
    lacking = int(np.sum(_differ(problem.rows, rows, whole=False) & ~np.isin(np.arange(problem.n), places)))
    return Changed(scenario, future, problem.y[places], kept, problem.rows.take(places), tuple(warnings), lacking)


def _after_the_fit(problem: Problem, table: pd.DataFrame) -> Changed:
    """The later responses are what is compared, so no forecast is given them."""
    names = listing([f"'{name}'" for name in response_columns(problem)])
    if not all(has_column(name, table.columns) for name in response_columns(problem)):
        raise InputError(f"These rows follow the fitted ones, so they need the observed {names}.")
    future = future_periods(problem, table, None)
    assert future.continuation is not None
    y = responses_in(problem, future.continuation)
    if y is None:
        raise InputError(f"Column {names} has no value after the fitted periods.")
    y = y[future.continuation.grid.rows >= 0]
    return Changed("had the fitted periods gone on", future, y, np.zeros(problem.n, dtype=bool), None)


def changed_periods(problem: Problem, data: Any, without: Without) -> Changed:
    if data is None or (isinstance(data, Mapping) and not any(map(np.ndim, data.values()))):
        return _within_the_fit(problem, with_values(problem, data or {}), without)
    table = as_table(problem, data)
    if (ticks := ticks_of(problem, table, data)) is None:
        if problem.model.time:
            raise InputError(f"The data need the time column, {listing(problem.model.time_columns)}.")
        raise InputError(
            f"The fit has {problem.n:,} periods and the data {len(table):,} rows, so say which periods they are: add "
            f"a column {time_wanted(problem)}."
        )
    places = fitted_places(problem, table, ticks)
    given = covariates_of(problem, table)
    note_unused_names(problem, data)
    inside = places >= 0
    frame = problem.frame.copy()
    for name in given:
        values = frame[name].to_numpy(dtype=object, copy=True)
        values[places[inside]] = given[name].to_numpy(dtype=object)[inside]
        merged = pd.Series(values, frame.index)
        frame[name] = merged.astype(float) if frame[name].dtype.kind in "iuf" else merged
    if inside.all():
        return _within_the_fit(problem, frame, without)
    if without is not None or _differ(problem.rows, refitted_rows(problem, relearnt(problem), frame)).any():
        raise InputError("The data both change fitted periods and add others. Fit the whole series, or give one kind.")
    if isinstance(getattr(data, "index", None), pd.DatetimeIndex | pd.PeriodIndex):
        return _after_the_fit(problem, table.set_axis(data.index)[~inside])
    return _after_the_fit(problem, table[~inside])
