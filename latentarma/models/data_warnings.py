"""Signs, in the data alone, that a column does not mean what the model takes it to mean."""

import numpy as np

from latentarma.errors import InputError
from latentarma.models.families import Ingarch
from latentarma.models.predictors import incomplete
from latentarma.models.problem import Problem

LARGEST_LOG_EXPOSURE = 40.0
FEWEST_LEVELS = 5


def data_warnings(problem: Problem) -> tuple[str, ...]:
    found = (
        _running_total(problem),
        _absent_zeros(problem),
        _uneven_spans(problem),
        _unlogged_exposure(problem),
        _few_levels(problem),
        _carried_covariates(problem),
    )
    return tuple(text for text in found if text)


def _running_total(problem: Problem) -> str | None:
    """Counts that rise again and again, and fall only for a rare correction or a new year."""
    if not problem.family.discrete:
        return None
    order = problem.timeline.end_to_end
    seen = order[problem.observed[order]]
    changes = np.diff(problem.y[seen])[np.diff(problem.timeline.series[seen]) == 0]
    rises, falls = np.sum(changes > 0), np.sum(changes < 0)
    if rises < 8 * (falls + 1):
        return None
    return (
        f"Column '{problem.model.response}' looks like a running total (cumulative counts): it rises {rises:,} times "
        f"and falls {falls:,}. If so, fit its differences, which are the counts for each period."
    )


def may_lack_zeros(problem: Problem) -> bool:
    """Whether periods are absent and no count is zero."""
    absent = (problem.timeline.rows < 0).any() and problem.model.absent != "zero"
    return bool(absent and problem.family.discrete and not (problem.family.values(problem.y) == 0).any())


def _absent_zeros(problem: Problem) -> str | None:
    if not may_lack_zeros(problem):
        return None
    # Chao's (1987) estimate of the zeros that go with so many ones and twos.
    ones, twos = (np.sum(problem.family.values(problem.y) == count) for count in (1, 2))
    if ones * (ones - 1) / (2 * (twos + 1)) < 2.5:
        return None
    return (
        f"{np.sum(problem.timeline.rows < 0):,} periods have no row and were taken as missing, and no count is zero. "
        "If a period without cases has no row, give absent='zero' (--absent zero). If they are truly missing, give "
        "them rows with an empty response."
    )


def _uneven_spans(problem: Problem) -> str | None:
    ticks = problem.timeline.ticks
    if (
        problem.model.absent != "zero"
        or np.ptp(ticks[problem.timeline.position == 0]) + np.ptp(ticks[problem.timeline.ends - 1]) == 0
    ):
        return None
    return (
        "The groups begin or end at different times, and absent='zero' fills in only between each one's first and "
        "last rows. If they were all watched throughout, give each a row for the first and the last period."
    )


def _unlogged_exposure(problem: Problem) -> str | None:
    name, rows = problem.model.offset, problem.rows.take(problem.observed) if problem.model.offset else problem.rows
    if not (
        name and problem.family.link == "log" and problem.family.discrete and problem.nobs and rows.offset.min() > 0
    ):
        return None
    logged = f"log({name if name.isidentifier() or name not in problem.frame else f'`{name}`'})"
    advice = f"An offset is added to the log of the mean, so give an exposure as offset='{logged}'."
    if rows.offset.max() > LARGEST_LOG_EXPOSURE and np.ptp(rows.offset) > LARGEST_LOG_EXPOSURE:
        raise InputError(f"Offset '{name}' reaches {rows.offset.max():,.6g}, far too much for a logarithm. {advice}")
    targets = np.log(rows.y + 0.5)[:, None] - np.column_stack([rows.offset, np.log(rows.offset)])
    left = targets - rows.regressors @ np.linalg.lstsq(rows.regressors, targets, rcond=None)[0]
    as_given, as_logged = np.sum(left**2, axis=0)
    if rows.offset.max() < LARGEST_LOG_EXPOSURE and not as_given > as_logged * max(1.5, 1 + 30 / problem.nobs):
        return None
    return f"Offset '{name}' looks like an exposure whose logarithm was not taken. {advice}"


def _few_levels(problem: Problem) -> str | None:
    constant = [part for part in problem.dependence.process.parts if part.is_constant]
    if not constant or (groups := len(np.unique(problem.timeline.series[problem.observed]))) >= FEWEST_LEVELS:
        return None
    return (
        f"With only {groups} groups, the variance of {constant[0].text} is barely determined, and the intervals for "
        "it and the intercept are too narrow. Put the group in the formula instead."
    )


def _carried_covariates(problem: Problem) -> str | None:
    """Only a recursion whose state takes in the regression needs it where the response is missing."""
    if not isinstance(problem.family, Ingarch):
        return None
    needed = np.arange(problem.n) < np.flatnonzero(problem.observed).max(initial=0)
    if not (count := int(np.sum(needed & incomplete(problem.rows)))):
        return None
    return (
        f"The covariates are unknown in {count:,} of the periods, and the recursion took their last known values. Give "
        "those periods rows with their covariates and an empty response."
    )
