"""Forecasts any number of steps ahead, given the whole history."""

from contextlib import suppress
from copy import copy
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from latentarma.data import limits
from latentarma.data.notes import ReadingNote, note
from latentarma.errors import InputError, UnsupportedError, listing, require_choice, require_count, require_level
from latentarma.inference.calibrated import movable_rows, short_length
from latentarma.inference.checking import parameter_draws
from latentarma.inference.distribution import Predictive
from latentarma.inference.fitted import Fitted
from latentarma.inference.outlook import Outlook
from latentarma.inference.recursive_outlook import RecursiveOutlook, outlook_of
from latentarma.inference.uncertainty import uncertainty_of
from latentarma.models.families import Ranked
from latentarma.models.future import Future, future_periods
from latentarma.models.new_responses import conditioned, response_columns, responses_in, revised_rows
from latentarma.models.new_rows import note_unused_names
from latentarma.models.problem import Problem
from latentarma.models.processes import ARMA
from latentarma.numerics.arrays import Floats, Ints, evenly_spaced
from latentarma.numerics.warning_scopes import silenced

POSTERIOR_DRAWS = 200
MATERIAL_VARIANCE = 0.15  # which takes the coverage of 90% limits down to 87.5%
MOST_PMF_CELLS = 20_000_000


@dataclass(frozen=True, eq=False, repr=False)
class Prediction:
    """A predictive distribution with its periods' labels."""

    fit: Fitted
    index: pd.Index
    distribution: Predictive
    series: Ints  # the number of each period's series
    warnings: tuple[str, ...] = ()
    outlook: Outlook | None = None  # from which joint paths are drawn

    @property
    def notes(self) -> tuple[str, ...]:
        """What was done with any responses in the future data."""
        return self.outlook.notes if self.outlook else ()

    def _labelled(self, values: Floats, name: object) -> pd.Series:
        family = self.distribution.family
        shown = family.labels(values) if isinstance(family, Ranked) or not family.discrete else values.astype(np.int64)
        return pd.Series(shown, self.index, name=name)

    @property
    def mean(self) -> pd.Series:
        """The mean of each period."""
        return pd.Series(self.distribution.mean, self.index, name="mean")

    @property
    def median(self) -> pd.Series:
        """The median of each period."""
        return self.quantile(0.5).rename("median")

    def quantile(self, probability: float) -> pd.Series:
        """For each period, the least value that is not exceeded with this probability."""
        require_level(probability)
        return self._labelled(self.distribution.quantile(probability), probability)

    def interval(self, level: float = 0.9) -> pd.DataFrame:
        """Central limits. For counts they hold at least `level`."""
        require_level(level)
        return pd.DataFrame({"lower": self.quantile((1 - level) / 2), "upper": self.quantile((1 + level) / 2)})

    def exceedance(self, value: Any) -> pd.Series:
        """For each period, the probability of a response above `value`."""
        family = self.distribution.family
        limit = value
        if not (isinstance(family, Ranked) and isinstance(value, str)):
            require_threshold(value)
        if isinstance(family, Ranked):
            if isinstance(value, str) and value not in family.levels:
                raise InputError(f"'{value}' is not one of the levels {listing(family.levels, 10)}.")
            limit = family.levels.index(value) if value in family.levels else np.searchsorted(family.scores, value) - 1
        return pd.Series(
            1 - self.distribution.cdf(np.full(len(self.index), float(limit))), self.index, name=f"P(> {value})"
        )

    @cached_property
    def pmf(self) -> pd.DataFrame:
        """The probability of each value (columns) in each period (rows), to a tail of 1e-9."""
        law = self.distribution
        if not law.family.discrete:
            raise UnsupportedError("A continuous response has no pmf; use quantile() or exceedance().")
        if (law.top + 1) * len(law) > MOST_PMF_CELLS:
            raise InputError(f"The counts reach {law.top:,}, too many to list; use quantile() or exceedance().")
        values = np.arange(law.top + 1)
        masses = np.diff(law.cdf(values[:, None] + np.zeros(len(law))), axis=0, prepend=0.0)
        return pd.DataFrame(np.maximum(masses, 0.0).T, self.index, law.family.labels(values))

    def table(self, level: float = 0.9) -> pd.DataFrame:
        """The mean, the median and central limits."""
        return pd.concat([self.mean, self.median, self.interval(level)], axis=1)

    def __repr__(self) -> str:
        remarks = [*(f"Note: {text}" for text in self.notes), *(f"Warning: {text}" for text in self.warnings)]
        return "\n".join([f"Forecast with 90% limits\n{self.table()}", *remarks])


def require_threshold(value: Any) -> None:
    with suppress(TypeError, ValueError):
        if not np.isnan(float(value)):
            return
    raise InputError(f"The value to exceed must be one number, not {value!r:.60}.")


def _added_variance(fit: Fitted, outlook: Outlook) -> float:
    """The most that the regression's error adds to the variance of a forecast, as a share of that."""
    problem = fit.problem
    future = outlook.future
    law = outlook.distribution
    cov = np.nan_to_num(fit.cov.to_numpy())
    span = problem.rows.spans[0]
    design = future.rows.regressors
    if problem.model.d:
        # A differenced series goes on from where it is, so only the change in the regression counts.
        design = design - np.nan_to_num(outlook.history.rows.regressors[future.stops - 1])
        sd = law.sds[0, :, :1]
    else:
        sd = np.sqrt(problem.process(fit.estimate.params).variance_of(future.series))[:, None]
    errors = np.sqrt(np.maximum(np.einsum("tj,jk,tk->t", design, cov[span, span], design), 0.0))
    alone, scores = replace(law, means=0 * sd[None], sds=sd[None]), []
    middle = alone.quantile(0.5)
    middle = np.minimum(middle, problem.family.largest(law.trials) - problem.family.discrete)
    for sign in (-1, 1):
        predictors = law.predictors.copy()
        predictors[0, :, 0] += sign * errors
        scores.append(special.ndtri(replace(alone, predictors=predictors).cdf(middle).clip(1e-15, 1 - 1e-15)))
    return float(np.max(((scores[0] - scores[1]) / 2) ** 2))


def too_narrow(reason: str) -> str:
    return (
        f"These limits take the parameters as known, and are too narrow: {reason}. Use parameter_uncertainty=True "
        "(--parameter-uncertainty)."
    )


def _plug_in_warnings(fit: Fitted, outlook: Outlook) -> list[str]:
    if isinstance(outlook, RecursiveOutlook):
        if (added := outlook.added_variance(np.arange(len(outlook.future.steps)))) <= MATERIAL_VARIANCE:
            return []
        reason = f"the error of the estimates adds up to {added:.0%} to the variance"
    elif (length := short_length(fit.problem, fit.estimate.params)) is not None:
        reason = f"the series has an effective length of only {length:.1f}"
    elif (added := _added_variance(fit, outlook)) > MATERIAL_VARIANCE:
        reason = f"the regression's error adds up to {added:.0%} to the variance"
    else:
        return []
    return [too_narrow(reason)]


def _edge_notes(fit: Fitted, future: Future) -> list[str]:
    return fit.problem.family.edge_note(future.rows.predictors(fit.estimate.params)[:, 0], "periods forecast")


def _has_memory(problem: Problem) -> bool:
    """Whether an earlier response bears on a later one. A recursion may have parameters, and no order."""
    recursive = not problem.family.has_latent and problem.dependence.names
    return bool(recursive or problem.model.d) or problem.model.process != ARMA(0, 0)


def _with_responses(problem: Problem, future: Future) -> tuple[Problem, Future, list[str]]:
    """The history lengthened by the responses in the future data, and what there is to say of that."""
    later = future.continuation
    if later is None or not _has_memory(problem):
        return problem, future, []
    try:
        if revised := revised_rows(problem, later):
            note(f"Row {listing(revised)} of the data: the response is not the fitted one. To use it, fit again.")
        y = responses_in(problem, later)
    except InputError as error:
        note(text := f"The responses in the future data were not used. {error}")
        return problem, future, [text]
    if y is None:
        return problem, future, []
    history, given = conditioned(problem, future, y)
    blank = np.isnan(y[later.grid.rows >= 0])
    if history is problem:
        if problem.components > 1 and blank.any():
            note(text := "A response informs only the forecasts of later times, so those in the data were not used.")
            return problem, future, [text]
        return problem, future, []
    is_last = np.diff(future.series, append=-1) != 0
    if not (is_last & blank & (given.steps < future.steps)).any():
        text = (
            "The responses in the data were taken as held out, and not used. To forecast from them, add a row with a "
            "blank response after them; for one-step forecasts alone, use backtest()."
        )
        note(text)
        return problem, future, [text]
    text = (
        "Each period is forecast given the responses of earlier rows of the data, with the parameters as fitted. To "
        f"forecast them all from the end of the fit, leave out the column {listing(response_columns(problem))}."
    )
    return history, given, [text]


def _parameters(fit: Fitted, parameter_uncertainty: bool | None) -> tuple[Problem, Floats, list[str]] | None:
    """Draws, with the problem that they belong to and their warnings; None if the estimates are taken as known."""
    problem = fit.problem
    if fit.estimate.draws is not None and parameter_uncertainty in (None, True):
        return problem, parameter_draws(fit, POSTERIOR_DRAWS), []
    if not parameter_uncertainty:
        return None
    if not problem.family.has_latent:
        return problem, uncertainty_of(fit).sample(2 * POSTERIOR_DRAWS, fit.random()), []
    wider, draws, warnings = fit.reference
    return wider, evenly_spaced(draws, 2 * POSTERIOR_DRAWS), warnings


def _outlook(
    fit: Fitted, steps: int | None, data: Any, parameter_uncertainty: bool | None, aligned: bool
) -> tuple[Outlook, list[str] | None]:
    """With the warnings of its draws, or None if it has no draws."""
    problem = fit.problem
    history, future, notes = _with_responses(problem, future_periods(problem, data, steps, aligned))
    wider, draws, warnings = _parameters(fit, parameter_uncertainty) or (problem, fit.estimate.params[None], None)
    if wider.family != problem.family:
        history = history.changed(family=wider.family, rows=movable_rows(history.rows))
    return replace(outlook_of(fit, history, draws, future), notes=tuple(notes)), warnings


def _aligned_outlook(fit: Fitted, steps: int, data: Any, parameter_uncertainty: bool | None) -> Outlook:
    with silenced(ReadingNote):  # they were given with the forecast
        return _outlook(fit, steps, data, parameter_uncertainty, True)[0]


def predict_future(
    fit: Fitted, steps: int | None, data: Any, parameter_uncertainty: bool | None = None
) -> tuple[Outlook, list[str]]:
    if steps is not None:
        require_count("steps", steps)
        if steps > limits.MOST_STEPS_AHEAD:
            raise InputError(f"{steps:,} steps is beyond the limit of {limits.MOST_STEPS_AHEAD:,}.")
    require_choice("value of parameter_uncertainty=", parameter_uncertainty, (None, False, True))
    if not all(map(fit.problem.allows, parameter_draws(fit, POSTERIOR_DRAWS))):
        raise InputError(f"Method '{fit.method}' did not give a whole, stationary model here, so it cannot forecast.")
    outlook, warnings = _outlook(fit, steps, data, parameter_uncertainty, False)
    note_unused_names(fit.problem, data)
    if steps and len(outlook.future.index.unique(-1)) > steps:
        outlook = replace(outlook, aligned=partial(_aligned_outlook, fit, steps, copy(data), parameter_uncertainty))
    edges = _edge_notes(fit, outlook.future)
    if warnings is None:
        return outlook, edges or _plug_in_warnings(fit, outlook)
    return outlook, warnings + edges
