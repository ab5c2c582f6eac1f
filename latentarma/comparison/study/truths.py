"""The true values of a fitted model's parameters, when another model makes the data.

A name settles nothing: `x` is a log odds ratio under one link and a probit slope under another, and `dispersion` is
one thing to negbin and another to cmp. So a parameter has a truth in one of two ways.

- *Exact*: the fitted model can reproduce that part of the generating one, at this value.
- *Doubtful*: it plays the same role, but the fitted model leaves something out, and so may aim at another value.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from latentarma.models.families import Family
from latentarma.models.parameters import Parameter, Polynomial
from latentarma.models.problem import Problem
from latentarma.models.rows import Design
from latentarma.numerics.arrays import Floats

TOLERANCE = 1e-8
SAME, SHIFTED, OTHER = "same", "shifted", "other"  # how two families' regressions are related


class Truths(NamedTuple):
    values: dict[str, float]  # NaN where there is none
    doubtful: list[str]


def _contains(fitted: Family, source: Family) -> bool:
    same_options = all(getattr(fitted, name, None) == getattr(source, name, None) for name in ("link", "threshold"))
    return same_options and fitted.includes(source)


def _are_related(first: Family, second: Family) -> bool:
    return _contains(first, second) or _contains(second, first)


def _mean_curve(family: Family, others: float) -> Floats:
    """The mean at a few values of the regression, with everything else at an arbitrary value."""
    predictors = np.full((3, 1 + len(family.parameters)), others)
    predictors[:, 0] = [0.2, 0.5, 0.8]
    return family.mean(np.ones(3), predictors, 1.0 if family.unit_variance else 1.0 + others)


def _regressions(fitted: Family, source: Family) -> str:
    """Whether equal regressions give equal means; or do so under a log link after a shift in the constant."""
    if _contains(fitted, source):
        return SAME
    is_comparable = all(each.has_latent and each.has_intercept for each in (fitted, source))
    if fitted.link != source.link or not is_comparable:
        return OTHER
    with np.errstate(all="ignore"):
        ratio = _mean_curve(fitted, -0.3) / _mean_curve(source, -0.7)
    if np.allclose(ratio, 1, rtol=1e-6):
        return SAME
    return SHIFTED if fitted.link == "log" and np.allclose(ratio, ratio[0], rtol=1e-6) else OTHER


def _in_data_order(problem: Problem, values: Floats) -> Floats:
    rows = problem.timeline.rows
    return values[np.argsort(rows)[np.sum(rows < 0) :]]


def _columns(problem: Problem, design: Design) -> Floats:
    return _in_data_order(problem, np.ones((problem.n, 1)) if design.matrix is None else design.matrix)


def _coefficients(columns: Floats, target: Floats) -> Floats | None:
    """Those that give the target exactly, if there are any."""
    known = np.isfinite(columns.sum(axis=1) + target)
    sizes = np.abs(columns[known]).max(axis=0, initial=0.0)
    if known.sum() <= len(sizes) or not sizes.all():
        return None
    scaled = columns[known] / sizes
    solution, _, rank, _ = np.linalg.lstsq(scaled, target[known])
    slack = TOLERANCE * (1 + np.abs(target[known]).max())
    if rank < len(sizes) or np.abs(scaled @ solution - target[known]).max() > slack:
        return None
    return np.where(np.abs(solution) < slack, 0.0, solution) / sizes


def _with_same_column(source: Problem, made: Design, fitted: Problem, design: Design) -> list[str]:
    theirs = dict(zip(made.names, _columns(source, made).T))
    ours = dict(zip(design.names, _columns(fitted, design).T))
    return [name for name in ours if name in theirs and np.allclose(ours[name], theirs[name], equal_nan=True)]


def _making_constant(columns: Floats, names: tuple[str, ...]) -> list[str]:
    """The coefficients that move if a constant is added: the intercept, or the levels that stand in for it."""
    weights = _coefficients(columns, np.ones(len(columns)))
    return list(names) if weights is None else [name for name, weight in zip(names, weights) if weight]


def _regression(source: Problem, params: Floats, fitted: Problem) -> tuple[dict[str, float], bool]:
    """The truths, and whether they are exact."""
    relation = _regressions(fitted.family, source.family)
    if relation == OTHER:
        return {}, False
    design = fitted.rows.designs[0]
    columns = _columns(fitted, design)
    offset = _in_data_order(fitted, fitted.rows.offset)
    exact = _coefficients(columns, _in_data_order(source, source.rows.predictors(params)[:, 0]) - offset)
    moves_constant = relation == SHIFTED
    if exact is not None:
        values = dict(zip(design.names, exact))
    else:
        named = dict(zip(source.names, params))
        values = {name: named[name] for name in _with_same_column(source, source.rows.designs[0], fitted, design)}
        moves_constant |= not np.allclose(offset, _in_data_order(source, source.rows.offset), equal_nan=True)
    unknown = _making_constant(columns, design.names) if moves_constant else []
    if fitted.model.d != source.model.d:
        # A series that is summed has no level.
        unknown.append("Intercept")
    return {name: value for name, value in values.items() if name not in unknown}, exact is not None


def _family(source: Problem, params: Floats, fitted: Problem) -> tuple[dict[str, float], bool]:
    """Of the family's own parameters, each of which may follow a formula."""
    if not _are_related(fitted.family, source.family):
        return {}, False
    predictors = _in_data_order(source, source.rows.predictors(params))
    places = {each.name: k for k, each in enumerate(source.family.parameters, 1)}
    values: dict[str, float] = {}
    is_exact = _contains(fitted.family, source.family)
    for parameter, design in zip(fitted.family.parameters, fitted.rows.designs[1:]):
        if parameter.name in places:
            exact = _coefficients(_columns(fitted, design), predictors[:, places[parameter.name]])
            is_exact &= exact is not None
            if exact is not None:
                values |= dict(zip(design.names, parameter.from_link(exact) if design.parameter else exact))
    return values, is_exact


def _roles(problem: Problem) -> dict[str, tuple[object, ...]]:
    """What each parameter of the process does, apart from its name."""
    dependence = problem.dependence
    owners = {name: type(part.process) for part in dependence.parts for name in dependence.names[part.span]}
    roles: dict[str, tuple[object, ...]] = {}
    for block, _ in dependence.blocks:
        for name in block.names:
            is_lag = isinstance(block, Polynomial)
            roles[name] = (block.kind, block.spacing) if is_lag else (type(block), owners.get(name))  # type: ignore[attr-defined]
    return roles


def _surplus(fitted: Problem, absent: list[str]) -> dict[str, float]:
    """Zero for each term that the generating process lacks, where that is the only value that removes it."""
    dependence = fitted.dependence
    blocks = {name: block for block, _ in dependence.blocks for name in block.names}
    variances = {dependence.names[k] for k in dependence.variances} - {dependence.leading_variance}
    zeros = {name for name in absent if name in variances or not isinstance(blocks[name], Parameter)}
    for part in dependence.parts:
        own = dependence.names[part.span]
        kinds = {getattr(blocks[name], "kind", None) for name in own if name in absent and name[:2] in ("ar", "ma")}
        # A part with no variance may have any parameters, and a surplus ar term cancels a surplus ma term.
        if part.scale is not None and dependence.names[part.scale] in zeros:
            zeros -= set(own)
        elif kinds == {"ar", "ma"}:
            zeros -= {name for name in own if name[:2] in ("ar", "ma")}
    return dict.fromkeys(zeros, 0.0)


def _process(source: Problem, params: Floats, fitted: Problem) -> tuple[dict[str, float], bool]:
    is_comparable = fitted.components == source.components and fitted.model.d == source.model.d
    if not is_comparable or fitted.family.has_latent != source.family.has_latent:
        return {}, False
    if not fitted.family.has_latent and not _contains(fitted.family, source.family):
        return {}, False
    named = dict(zip(source.names, params))
    theirs = _roles(source)
    ours = _roles(fitted)
    values = {name: named[name] for name, role in ours.items() if theirs.get(name) == role}
    if fitted.family.link != source.family.link:
        # A variance is in the units of the link.
        variances = [fitted.dependence.names[k] for k in fitted.dependence.variances]
        values = {name: value for name, value in values.items() if name not in variances}
    if any(named[name] and name not in values for name in theirs):
        return values, False
    absent = [name for name in ours if name not in values]
    zeros = _surplus(fitted, absent)
    is_identified = all(name in zeros or name[:2] not in ("ar", "ma") for name in absent)
    return values | zeros, is_identified


def truths_of(source: Problem, params: Floats, fitted: Problem) -> Truths:
    regression, is_right_mean = _regression(source, params, fitted)
    family, is_right_family = _family(source, params, fitted)
    process, is_right_process = _process(source, params, fitted)
    is_right_marginal = is_right_mean and is_right_family
    # In a recursion, the regression takes its meaning from the lags beside it.
    is_sound_mean = is_right_mean and (fitted.family.has_latent or is_right_process)
    is_sound_family = is_right_marginal and (fitted.family.unit_variance or is_right_process)
    doubtful = [] if is_sound_mean else [*regression]
    doubtful += [] if is_sound_family else [*family]
    doubtful += [] if is_right_marginal and is_right_process else [*process]
    values = regression | family | process
    named = dict(zip(source.names, params))
    return Truths({name: _tidy(values.get(name, np.nan), named.get(name)) for name in fitted.names}, doubtful)


def _tidy(value: float, generating: float | None) -> float:
    """Without the rounding error of solving for it."""
    if generating is not None and np.isclose(value, generating, rtol=TOLERANCE, atol=0):
        return float(generating)
    return float(f"{value:.10g}")


def common_to(first: Truths, second: Truths) -> Truths:
    """With covariates drawn afresh, a value that changes with the draw is no truth."""
    values: Mapping[str, float] = second.values
    steady = {name: np.isclose(value, values.get(name, np.nan), rtol=1e-6) for name, value in first.values.items()}
    kept = {name: value if steady[name] else np.nan for name, value in first.values.items()}
    return Truths(kept, [name for name in first.doubtful if steady[name]])


def names_alike(chosen: Problem, target: Problem) -> list[str]:
    """A selected model's parameters, with a blank for each whose name means something else in the target."""
    unlike: set[str] = set()
    regression = chosen.rows.designs[0]
    if not _are_related(chosen.family, target.family):
        unlike.update(name for design in chosen.rows.designs[1:] for name in design.names)
        relation = _regressions(chosen.family, target.family)
        if relation == OTHER:
            unlike.update(regression.names)
        elif relation == SHIFTED:
            unlike.update(_making_constant(_columns(chosen, regression), regression.names))
    # Knots and centres are learnt again from the responses that the selection saw.
    if chosen.n == target.n and chosen.components == target.components:
        same = _with_same_column(target, target.rows.designs[0], chosen, regression)
        if moved := set(regression.names) - set(same):
            unlike.update(moved, _making_constant(_columns(chosen, regression), regression.names))
    theirs = _roles(target)
    unlike.update(name for name, role in _roles(chosen).items() if theirs.get(name, role) != role)
    return ["" if name in unlike else name for name in chosen.names]
