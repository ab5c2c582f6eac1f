"""Which likelihoods may be compared, and which models are nested. `select`, `compare` and `lr_test` all ask here."""

from collections.abc import Mapping
from itertools import pairwise

import numpy as np

from latentarma.inference.family_nesting import family_nesting
from latentarma.models.families import Ranked
from latentarma.models.problem import Problem
from latentarma.models.processes import ARMA, Noise
from latentarma.numerics.arrays import Floats


def _in_row_order(problem: Problem, values: Floats) -> Floats:
    """The observed periods, in the order of the user's rows."""
    return values[problem.observed][np.argsort(problem.timeline.rows[problem.observed])]


def _response(problem: Problem) -> Floats:
    return problem.family.values(problem.y)


def aligned(first: Problem, second: Problem, values: Floats, others: Floats) -> tuple[Floats, Floats]:
    """Values of the two problems at the same observations, which grouping or timing may have put in another order."""
    if np.array_equal(_in_row_order(first, _response(first)), _in_row_order(second, _response(second))):
        return _in_row_order(first, values), _in_row_order(second, others)
    return values[first.observed], others[second.observed]


def _same_axis(first: Problem, second: Problem) -> bool:
    return np.array_equal(first.position, second.position) and np.array_equal(first.observed, second.observed)


def why_incomparable(first: Problem, second: Problem) -> str | None:
    """Two likelihoods compare if they are for the same observations, with a density at the same ones."""
    if not np.array_equal(*aligned(first, second, _response(first), _response(second))):
        return "they are not of the same response"
    if first.model.d != second.model.d or (first.model.d and not _same_axis(first, second)):
        return "they do not have the same differencing, so they are of different observations"
    if not np.array_equal(*aligned(first, second, first.family.is_atom(first.y), second.family.is_atom(second.y))):
        return (
            "one gives a probability where the other gives a density, which depends on the unit of the response. "
            "Families must be all discrete or all continuous, or censored at the same values"
        )
    return None


def incomparability(problems: Mapping[str, Problem]) -> str | None:
    """A sentence on the first two of these that cannot be compared, or None if all can."""
    for (label, problem), (other, rival) in pairwise(problems.items()):
        if reason := why_incomparable(problem, rival):
            return f"The likelihoods of {label} and {other} cannot be compared: {reason}."
    return None


def _predictors(problem: Problem) -> dict[str, tuple[Floats, Floats]]:
    """For each predictor: its known part, and the columns whose coefficients are free."""
    held = np.array([problem.fixed.get(name, 0.0) for name in problem.names])
    found, labels = {}, ["the regression", *(parameter.name for parameter in problem.family.parameters)]
    for label, design, span in zip(labels, problem.filled.designs, problem.rows.spans):
        matrix, values = np.ones((problem.n, 1)) if design.matrix is None else design.matrix, held[span]
        if design.parameter and not problem.free[span.start]:
            values = np.array([design.parameter.to_link(values[0])])
        known, columns = matrix @ values, matrix[:, problem.free[span]]
        if label == labels[0]:
            known = known + problem.filled.offset
            # Differencing removes a polynomial in each series, and free thresholds absorb a constant.
            absorbed = problem.model.d or int(
                isinstance(problem.family, Ranked) and problem.free[problem.thresholds].all()
            )
            columns = np.column_stack([columns, np.vander(problem.timeline.ticks, absorbed)])
        found[label] = known, columns
    return found


def _spans(columns: Floats, targets: Floats) -> bool:
    basis = columns / np.maximum(np.linalg.norm(columns, axis=0), 1e-300)
    left = targets - basis @ np.linalg.lstsq(basis, targets, rcond=None)[0]
    return bool((np.linalg.norm(left, axis=0) <= 1e-7 * np.linalg.norm(targets, axis=0) + 1e-9).all())


def _why_family_differs(small: Problem, large: Problem) -> str | None:
    inner = small.family
    outer = large.family
    if inner.link != outer.link and inner.name == outer.name:
        return "their links differ"
    if not family_nesting(small, large).holds:
        if inner.name == outer.name:
            return f"the two families are both called {inner.name}, but have different distributions"
        return f"the {inner.name} family is not a special case of the {outer.name} family"
    if inner.link != outer.link:
        return "their links differ"
    if small.model.startup != large.model.startup:
        return "their startups differ"
    if isinstance(inner, Ranked) and isinstance(outer, Ranked) and inner.levels != outer.levels:
        return "their levels differ"
    if not np.array_equal(*aligned(small, large, small.filled.trials, large.filled.trials)):
        return "their trials differ"
    return None


def _why_marginal_differs(small: Problem, large: Problem) -> str | None:
    inner, outer = _predictors(small), _predictors(large)
    if lost := [label for label in inner if label not in outer]:
        return f"the larger has no {lost[0]}"
    for label, (known, columns) in outer.items():
        if label not in inner:
            # The smaller model is the limit in which this parameter is zero, or for cmp, one.
            if not _spans(columns[large.observed], np.ones((large.nobs, 1))):
                return f"the larger cannot take {label} to zero"
            continue
        mine, theirs = aligned(small, large, np.column_stack(inner[label]), np.column_stack([known, columns]))
        if not _spans(theirs[:, 1:], mine[:, 1:]):
            return f"{label} of the smaller has a term that the larger lacks"
        if not _spans(theirs[:, 1:], mine[:, :1] - theirs[:, :1]):
            return f"their offsets or fixed values differ in {label}"
    return None


def _why_not_within_vector(small: Problem, large: Problem) -> str | None:
    """Independent autoregressions are a VAR whose matrices are multiples of the identity."""
    if small.model.q or small.model.p > large.model.p:
        return f"{large.model.process.text} does not include {small.model.process.text}"
    if any(name in large.fixed for name in large.dependence.names):
        return "the VAR has fixed terms"
    same = all(getattr(small.model, name) == getattr(large.model, name) for name in ("time", "group"))
    return None if same or not small.model.p else "their time axes or groups differ"


def _why_dependence_differs(small: Problem, large: Problem) -> str | None:
    inner, outer = small.dependence, large.dependence
    if large.components > 1 and small.model.is_plain_arma:
        return _why_not_within_vector(small, large)
    for part in inner.process.parts:
        if not any(other.includes(Noise() if part == ARMA(0, 0) else part) for other in outer.process.parts):
            return f"the larger has no part that includes {part.text}"
    mine = {name: small.fixed.get(name) for name in inner.names}
    if inner.leading_variance and inner.leading_variance not in outer.names:
        # The leading parts stand for one another, as Noise() does for an ARMA with no terms.
        mine[outer.leading_variance] = mine.pop(inner.leading_variance)
    theirs = {name: large.fixed.get(name) for name in outer.names}
    for name in {**mine, **theirs}:
        if theirs.get(name, 0.0) is not None and theirs.get(name, 0.0) != mine.get(name, 0.0):
            return f"the larger holds {name} at {theirs.get(name, 0.0):g}, and the smaller does not"
    dependent = any(small.fixed.get(name) != 0 for name in inner.names if name != inner.leading_variance)
    return "their time axes or groups differ" if dependent and not _same_axis(small, large) else None


def why_not_nested(small: Problem, large: Problem) -> str | None:
    """For comparable problems: why `small` is not `large` with some parameters restricted, or None if it is."""
    return (
        _why_family_differs(small, large)
        or _why_marginal_differs(small, large)
        or _why_dependence_differs(small, large)
    )
