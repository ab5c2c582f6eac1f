"""The mean of the response at any covariates, and comparisons between two settings of them."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from latentarma.errors import InputError, UnsupportedError, require_choice
from latentarma.inference.contrasts import Answer
from latentarma.inference.uncertainty import Uncertainty
from latentarma.models.families import Ingarch, Ranked, StochasticVolatility
from latentarma.models.new_rows import relearnt
from latentarma.models.predictors import Predictors, incomplete
from latentarma.models.problem import Problem
from latentarma.models.rows import Rows
from latentarma.models.scenarios import CLOCKWORK, refitted_rows, with_values
from latentarma.numerics.arrays import Floats, evenly_spaced
from latentarma.statespace.evidence import DENSITY

MOST_VALUES = 4_000_000  # draws x rows, at one time
MOST_DRAWS = 2000
SCALES = ("response", "link")


def means_at(problem: Problem, rows: Rows, points: Floats) -> Floats:
    """The marginal means, as point x row."""
    family, out = problem.family, np.empty((len(points), len(rows.y)))
    needs_variance = family.seen_as == DENSITY
    for k, params in enumerate(points):
        variance = problem.process(params).variance if needs_variance else 1.0
        out[k] = family.mean(rows.trials, rows.predictors(params), variance)
    return out


def has_marginal_mean(problem: Problem) -> bool:
    """Whether the mean at any row follows from its covariates alone."""
    return not (isinstance(problem.family, Ingarch) or (problem.family.seen_as == DENSITY and problem.components > 1))


def _require_level(problem: Problem, scale: str = "response") -> None:
    if scale == "response" and problem.family.has_latent and not has_marginal_mean(problem):
        raise UnsupportedError(
            "Each series of this VAR has its own variance, and so its own mean. Use fitted(), or scale='link'."
        )
    if problem.model.d:
        raise UnsupportedError(
            "A differenced model has no mean of its own. Use forecast(), contrast() or counterfactual()."
        )


def _support(problem: Problem, rows: Rows) -> tuple[float, Floats]:
    family = problem.family
    if isinstance(family, Ranked):
        return family.scores.min(), np.full(len(rows.y), family.scores.max())
    return family.smallest, family.largest(rows.trials)


def _unbounded(problem: Problem, rows: Rows) -> tuple[Callable[[Floats], Floats], Callable[[Floats], Floats]]:
    """The means on a scale where the delta method keeps them in the support, and the way back."""
    family, (low, high) = problem.family, _support(problem, rows)
    if family.mean_follows_regression:
        rest = np.zeros((len(rows.y), len(rows.designs) - 1))
        return (
            lambda points: points[:, rows.spans[0]] @ rows.regressors.T + rows.offset,
            lambda values: family.mean(rows.trials, np.column_stack([values, rest]), 1.0),
        )
    if np.isinf(low):
        return lambda points: means_at(problem, rows, points), lambda values: values
    if np.isinf(high).all():
        return lambda points: np.log((means_at(problem, rows, points) - low).clip(1e-300)), lambda v: low + np.exp(v)
    width = np.maximum(high - low, 1e-300)
    return (
        lambda points: special.logit(((means_at(problem, rows, points) - low) / width).clip(1e-300, 1 - 1e-15)),
        lambda values: low + (high - low) * special.expit(values),
    )


def _part_of_table(errors: Uncertainty, rows: Rows, level: float, scale: str) -> tuple[Floats, list[str]]:
    if scale == "link":
        found = errors.summarise(lambda points: points[:, rows.spans[0]] @ rows.regressors.T + rows.offset, level)
    elif errors.draws is not None:
        found = errors.summarise(lambda points: means_at(errors.problem, rows, points), level)
    else:
        forward, back = _unbounded(errors.problem, rows)
        found = errors.summarise(forward, level)
        with np.errstate(all="ignore"):
            found = found._replace(estimate=back(found.estimate), lower=back(found.lower), upper=back(found.upper))
    return np.column_stack([found.estimate, found.lower, found.upper]), errors.notes(found)


def _thinned(errors: Uncertainty) -> Uncertainty:
    return errors if errors.draws is None else replace(errors, draws=evenly_spaced(errors.draws, MOST_DRAWS * 2))


def mean_table(errors: Uncertainty, rows: Rows, level: float, scale: str = "response") -> Answer:
    """NaN for a row that lacks a covariate."""
    require_choice("scale", scale, SCALES)
    _require_level(errors.problem, scale)
    errors, rows, family = _thinned(errors), errors.adapted(rows), errors.problem.family
    known, values = np.flatnonzero(~incomplete(rows)), np.full((len(rows.y), 3), np.nan)
    notes: list[str] = []
    size = MOST_VALUES // (len(errors.params) if errors.draws is None else len(errors.draws))
    for part in np.split(known, range(size, len(known), size)) if len(known) else ():
        values[part], notes = _part_of_table(errors, rows.take(part), level, scale)
    notes += family.edge_note(rows.take(known).predictors(errors.params)[:, 0], "rows")
    if isinstance(family, StochasticVolatility) and scale == "response":
        notes.append("This family's mean is always zero. For the log of the volatility, use scale='link'.")
    return pd.DataFrame(values, columns=["mean", "lower", "upper"]), notes


def effect_table(errors: Uncertainty, at: Mapping[str, Any], versus: Mapping[str, Any], level: float) -> Answer:
    """Means are averaged over the observed periods, whose other covariates stay as they were."""
    problem, errors = errors.problem, _thinned(errors)
    _require_level(problem)
    if not (isinstance(at, Mapping) and isinstance(versus, Mapping)):
        raise InputError("Give the two settings as values by column, such as {'dose': 1} and {'dose': 0}.")
    if isinstance(problem.family, StochasticVolatility):
        raise UnsupportedError("This family's mean is always zero. For ratios of volatility, use ratios().")
    predictors = relearnt(problem)
    both = [
        refitted_rows(problem, predictors, with_values(problem, each)).take(problem.observed) for each in (at, versus)
    ]
    low, high = _support(problem, both[0])
    measures = ["difference"]
    if low >= 0 and not isinstance(problem.family, Ranked):
        measures += ["ratio", "odds ratio"] if np.isfinite(high).all() else ["ratio"]
    tops = [_support(problem, rows)[1].mean() for rows in both]

    def compared(points: Floats) -> Floats:
        first, second = (np.array([means_at(problem, rows, each[None]).mean() for each in points]) for rows in both)
        log_ratio = np.log(first / second)
        found = [first - second, log_ratio, log_ratio - np.log((tops[0] - first) / (tops[1] - second))]
        return np.column_stack(found[: len(measures)])

    found = errors.summarise(compared, level)
    table, shown = pd.DataFrame(found._asdict(), measures), ["estimate", "lower", "upper"]
    table.loc[measures[1:], shown] = np.exp(table.loc[measures[1:], shown])
    table.loc[measures[1:], "se"] *= table.loc[measures[1:], "estimate"]
    regression = np.concatenate([rows.predictors(errors.params)[:, 0] for rows in both])
    return table, errors.notes(found) + problem.family.edge_note(regression, "periods compared")


def _averaged(rows: Rows) -> Rows:
    designs = [d if d.matrix is None else replace(d, matrix=d.matrix.mean(axis=0)[None]) for d in rows.designs]
    return Rows(np.full(1, np.nan), rows.trials.mean()[None], rows.offset.mean()[None], tuple(designs))


def effect_curve(errors: Uncertainty, predictors: Predictors, name: str, level: float, scale: str) -> Answer:
    """The mean over the range, or the categories, of one covariate, with every other term at its average."""
    problem = errors.problem
    column = problem.frame[name][problem.observed].dropna()
    values = list(pd.Categorical(column).remove_unused_categories().categories)
    if not predictors.is_categorical(name) and len(values) > 2:
        numbers = pd.to_numeric(column)
        values = list(np.linspace(numbers.min(), numbers.max(), 25))
    each = [
        _averaged(refitted_rows(problem, predictors, with_values(problem, {name: value})).take(problem.observed))
        for value in values
    ]
    designs = tuple(
        d if d.matrix is None else replace(d, matrix=np.vstack([rows.designs[k].matrix for rows in each]))  # type: ignore[misc]
        for k, d in enumerate(each[0].designs)
    )
    y, trials, offset = np.hstack([[rows.y, rows.trials, rows.offset] for rows in each])
    table, notes = mean_table(errors, Rows(y, trials, offset, designs), level, scale)
    return table.set_axis(pd.Index(values, name=name)), notes


def time_curve(errors: Uncertainty, predictors: Predictors, level: float, scale: str) -> Answer:
    """The mean at each time, with the terms that follow time as they are and every other at its average."""
    problem, timed = errors.problem, predictors.calling(*CLOCKWORK)
    ticks, firsts = np.unique(problem.timeline.ticks[problem.observed], return_index=True)
    rows = problem.rows.take(problem.observed)
    moving = {name for term, names in predictors.terms.items() if any(each in term for each in timed) for name in names}
    places, designs = pd.Index(ticks).get_indexer(problem.timeline.ticks[problem.observed]), []
    for design in rows.designs:
        if design.matrix is not None:
            by_time = pd.DataFrame(design.matrix).groupby(places).mean().to_numpy()
            design = replace(
                design, matrix=np.where([name in moving for name in design.names], by_time, design.matrix.mean(axis=0))
            )
        designs.append(design)
    typical = (np.full(len(ticks), value) for value in (np.nan, rows.trials.mean(), rows.offset.mean()))
    table, notes = mean_table(errors, Rows(*typical, tuple(designs)), level, scale)  # type: ignore[call-arg, arg-type]
    return table.set_axis(problem.index.get_level_values(-1)[problem.observed][firsts]), notes
