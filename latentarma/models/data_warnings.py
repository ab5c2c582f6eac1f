"""Signs, in the data alone, that a column does not mean what the model takes it to mean."""

import re

import numpy as np
import pandas as pd

from latentarma.errors import InputError
from latentarma.models.extensions import is_built_in, trial_predictors
from latentarma.models.families import Digitised, Empirical, Family, Ingarch, Ordinal
from latentarma.models.predictors import incomplete
from latentarma.models.problem import Problem
from latentarma.numerics.arrays import Floats
from latentarma.numerics.normal import FAR

LARGEST_LOG_EXPOSURE = 40.0
FEWEST_LEVELS = 5
MOST_RATINGS = 11  # a scale from 0 to 10
LOGARITHM = re.compile(r"(?<![a-z])(log|ln)(?![a-z])|^(log|ln)(pop|exp)", re.IGNORECASE)


def data_warnings(problem: Problem) -> tuple[str, ...]:
    texts = (
        _running_total(problem),
        _absent_zeros(problem),
        _uneven_spans(problem),
        _unlogged_exposure(problem),
        _added_exposure(problem),
        _few_levels(problem),
        _carried_covariates(problem),
    )
    return tuple(text for text in texts if text)


def _are_counts(problem: Problem) -> bool:
    """As against ratings, yes or no, and amounts."""
    family = problem.family
    if isinstance(family, Empirical):
        return len(family.levels) > MOST_RATINGS and all(level % 1 == 0 and level >= 0 for level in family.levels)
    if not family.discrete or isinstance(family, Ordinal):
        return False
    return bool((family.largest(problem.rows.trials)[problem.observed] > 1).any())


def zero_is_possible(family: Family, y: Floats) -> bool:
    """For a family that has read the response `y`."""
    if isinstance(family, Empirical):
        return True
    try:
        family.read(pd.Series([0.0]))
    except InputError:
        return False
    y = y[~np.isnan(y)]
    if is_built_in(family) or not (isinstance(family, Digitised) and family.discrete and len(y)):
        return True
    trials = np.full(len(y), max(y.max(), 1.0))
    return bool((family.cut(np.zeros(len(y)), trials, trial_predictors(family, y, trials)) > -FAR).any())


def _running_total(problem: Problem) -> str | None:
    """Counts that rise again and again, and fall only for a rare correction or a new year."""
    if not _are_counts(problem):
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


def zeros_may_be_absent(problem: Problem) -> bool:
    """Whether periods are absent, and no response is zero although it could be."""
    if not (problem.timeline.rows < 0).any() or problem.model.absent == "zero" or not problem.family.discrete:
        return False
    return not (problem.family.values(problem.y) == 0).any() and zero_is_possible(problem.family, problem.y)


def may_lack_zeros(problem: Problem) -> bool:
    """Whether periods are absent and no count is zero."""
    return _are_counts(problem) and zeros_may_be_absent(problem)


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


def _misfit(target: Floats, columns: Floats) -> float:
    return float(np.sum((target - columns @ np.linalg.lstsq(columns, target, rcond=None)[0]) ** 2))


def _far_better(misfit: float, other: float, count: int) -> bool:
    return other > misfit * max(1.5, 1 + 30 / count)


def _logged(problem: Problem) -> str:
    name = str(problem.model.offset)
    return f"log({name if name.isidentifier() or name not in problem.frame else f'`{name}`'})"


def _unlogged_exposure(problem: Problem) -> str | None:
    name = problem.model.offset
    if not (name and problem.family.link == "log" and problem.nobs) or re.match(r"(np\.)?log\(", name):
        return None
    rows = problem.rows.take(problem.observed)
    if rows.offset.min() < 0 or rows.y.min() < 0 or not (exposed := rows.offset > 0).any():
        return None
    # An exposure of zero gives no events, whereas a logarithm of zero is an ordinary one.
    if rows.y[~exposed].any() and rows.offset.max() < LARGEST_LOG_EXPOSURE:
        return None
    rows = rows.take(exposed)
    advice = f"An offset is added to the log of the mean, so give an exposure as offset='{_logged(problem)}'."
    if rows.offset.max() > LARGEST_LOG_EXPOSURE and np.ptp(rows.offset) > LARGEST_LOG_EXPOSURE:
        raise InputError(f"Offset '{name}' reaches {rows.offset.max():,.6g}, far too much for a logarithm. {advice}")
    log_y = np.log(rows.y + (0.5 if rows.y.min() == 0 or problem.family.discrete else 0.0))
    as_given = _misfit(log_y - rows.offset, rows.regressors)
    as_logged = _misfit(log_y - np.log(rows.offset), rows.regressors)
    if rows.offset.max() < LARGEST_LOG_EXPOSURE and not _far_better(as_logged, as_given, len(log_y)):
        return None
    return f"Offset '{name}' looks like an exposure whose logarithm was not taken. {advice}"


def _added_exposure(problem: Problem) -> str | None:
    """Under the identity link an offset is added to the mean, which an exposure should multiply."""
    name = problem.model.offset
    family = problem.family
    if not (name and family.link == "identity" and problem.nobs) or LOGARITHM.search(problem.model.response):
        return None
    rows = problem.rows.take(problem.observed)
    if rows.y.min() < 0 or problem.model.d:
        return None
    y = rows.y / np.maximum(rows.trials, 1)
    columns = np.column_stack([rows.regressors, np.ones(len(y))])
    as_added = _misfit(y - rows.offset, columns)

    def multiplies(exposure: Floats) -> bool:
        return _far_better(_misfit(y, columns * exposure[:, None]), as_added, len(y))

    # A gaussian response may be a logarithm under any name, but then it is not made of whole numbers.
    is_plain = "log" in family.links or not (rows.y % 1).any()
    fits_as_log = rows.offset.max() < LARGEST_LOG_EXPOSURE and multiplies(np.exp(rows.offset))
    if LOGARITHM.search(name) and (is_plain or fits_as_log):
        offset = name
    elif is_plain and rows.offset.min() > 0 and multiplies(rows.offset) and not fits_as_log:
        offset = _logged(problem)
    elif is_plain and fits_as_log:
        offset = name
    else:
        return None
    if "log" in family.links:
        remedy = f"give link='log' and offset='{offset}'"
    else:
        remedy = "fit the response's logarithm or its rate, or use a family with a log link"
    return (
        f"Offset '{name}' looks like {'the logarithm of ' * (offset == name)}an exposure, but under the identity link "
        f"it is added to the mean itself. For a mean in proportion to the exposure, {remedy}."
    )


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
