"""Turn a maximum into an `Estimate`, naming whatever makes it doubtful and withholding the errors it spoils."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.optimize import linprog

from latentarma.errors import listing
from latentarma.likelihood.first_stage_error import with_empirical_error
from latentarma.likelihood.gaussian import gaussian_loglik
from latentarma.likelihood.maximum import Maximum
from latentarma.likelihood.modes import other_mode
from latentarma.likelihood.proposals import approximation
from latentarma.likelihood.vanishing import can_vanish, verdict
from latentarma.models.dependence import Part
from latentarma.models.estimate import Estimate
from latentarma.models.parameter_space import ParameterSpace
from latentarma.models.parameters import Polynomial
from latentarma.models.problem import Problem
from latentarma.models.vector_parameters import VectorTerms
from latentarma.numerics.arrays import Flags, Floats
from latentarma.statespace.evidence import DENSITY

SINGULAR = 2e-3  # a standard error above 20, on coordinates whose whole range is a few units
# About the 5% point of the largest likelihood ratio for a redundant pair (Andrews & Ploberger 1996).
REDUNDANT_PAIR = 8.0
VAGUE = 1.5  # a standard error this many times a positive estimate gives Wald limits a factor of 350 apart
FitWarning = tuple[str, list[int]]  # a warning, and the parameters whose standard errors it voids


def regular_axes(information: Floats, pinned: Flags) -> tuple[Floats, Floats]:
    """Columns one standard error long in each informative direction; and the uninformative directions."""
    values, inner = np.linalg.eigh(information[np.ix_(~pinned, ~pinned)])
    vectors = np.zeros((len(pinned), len(values)))
    vectors[~pinned] = inner
    regular = values > SINGULAR
    return vectors[:, regular] / np.sqrt(values[regular]), vectors[:, ~regular]


def _touched(space: ParameterSpace, point: Floats, directions: Floats) -> list[int]:
    """The parameters that move along any of these directions."""
    slopes = space.unpack(point)[1]
    slopes /= np.maximum(np.linalg.norm(slopes, axis=1, keepdims=True), 1e-300)
    return space.free[np.abs(slopes @ directions).max(axis=1, initial=0.0) > 0.02].tolist()


def _vanished_parts(problem: Problem, place: int, upper: bool) -> list[Part]:
    """The parts of the process that have no variance when this dependence parameter is on its edge."""
    parts = problem.dependence.parts
    if not any(part.scale == place for part in parts):
        return []
    if not upper:
        return [part for part in parts if part.scale == place]
    # A share that takes all that is left leaves none for later ones, or for the leading part.
    return [part for part in parts if part.scale is None or part.scale > place] if problem.family.unit_variance else []


def _meaning(space: ParameterSpace, k: int, upper: bool, maximum: Maximum | None) -> str:
    """What follows from coordinate k's being at an edge, or near it."""
    problem = space.problem
    index = int(space.free[k])
    block = problem.blocks[index][0]
    meaning = block.at_top if upper else block.at_zero
    vanished = _vanished_parts(problem, index - problem.marginal_count, upper)
    if vanished and len(problem.dependence.parts) > 1:
        meaning = f"{' + '.join(part.process.text for part in vanished)} has no variance to speak of, so drop it"
    elif vanished and can_vanish(space, k):
        return f"{meaning}; {verdict(space, maximum, k, upper, 'a family without one fits as well')}"
    if can_vanish(space, k) and (vanished or not upper):
        return verdict(space, maximum, k, upper, meaning)
    return meaning


def edge_warnings(
    space: ParameterSpace, point: Floats, pinned: Flags, maximum: Maximum | None = None
) -> list[FitWarning]:
    """Given the `maximum` of the likelihood, they say how far from zero a variance or a dispersion may still be."""
    problem = space.problem
    split = problem.marginal_count
    fit_warnings = []
    for k in np.flatnonzero(pinned).tolist():
        index = int(space.free[k])
        upper = point[k] > 0
        block = problem.blocks[index][0]
        spoilt = {index}
        for part in _vanished_parts(problem, index - split, upper):
            spoilt |= {split + place for place in part.places}
        if isinstance(block, Polynomial):
            spoilt = {problem.names.index(each) for each in block.names}
            edge = "stationarity" if block.kind == "ar" else "invertibility"
            text = f"The {block.title} part is on the boundary of {edge} (a unit root)"
        elif isinstance(block, VectorTerms):
            spoilt = set(range(split, len(problem.names)))
            text = "The VAR is on its boundary: it has a unit root, or one series is a copy of the others"
        else:
            text = f"{space.names[k]} is on {'its upper boundary' if upper else 'the boundary at zero'}"
            if meaning := _meaning(space, k, upper, maximum):
                text += f": {meaning}"
        fit_warnings.append((text, sorted(spoilt.intersection(space.free.tolist()))))
    return fit_warnings


def near_zero_warnings(space: ParameterSpace, maximum: Maximum, cov: Floats) -> list[str]:
    """A Wald interval is taken on the log scale, and means nothing if the estimate is far smaller than its error."""
    params = space.params(maximum.point)
    texts = []
    for k, index in enumerate(space.free):
        if can_vanish(space, k) and cov[index, index] > (VAGUE * params[index]) ** 2 > 0:
            meaning = _meaning(space, k, False, maximum)
            texts.append(
                f"{space.names[k]} is estimated near zero, at {params[index]:.2g}: {meaning}. Its Wald interval is far "
                "too wide: use a profile interval."
            )
    return texts


def separation(problem: Problem) -> list[FitWarning]:
    """Look for a direction in which the regression can grow for ever and only gain (Albert & Anderson 1984)."""
    rows = problem.distinct[0]
    rows, free = rows.take(~np.isnan(rows.y)), np.flatnonzero(problem.free[rows.spans[0]])
    design = rows.designs[0].matrix
    if design is None or not len(free) or problem.family.is_exact:
        return []
    design = design[:, free] / np.abs(design[:, free]).max(axis=0)
    side = (rows.y >= problem.family.largest(rows.trials)) * 1.0 - (rows.y <= problem.family.smallest)
    extreme, inner = design[side != 0] * side[side != 0, None], design[side == 0]
    inner = np.linalg.qr(inner, mode="r") if len(inner) else np.zeros((1, len(free)))
    found = linprog(-extreme.sum(axis=0), -extreme, np.zeros(len(extreme)), inner, np.zeros(len(inner)), (-1, 1))
    if not found.success or found.fun > -1e-6:
        return []
    spoilt = free[np.abs(found.x) > 1e-7].tolist()
    terms = listing([problem.names[k] for k in spoilt])
    return [(f"Separation: {terms} can predict some responses perfectly, so the best value is infinite", spoilt)]


def _rough_loglik(problem: Problem, params: Floats) -> float:
    return gaussian_loglik(problem, params) if problem.family.is_exact else approximation(problem)(params)[0]


def cancelling_roots(problem: Problem, params: Floats) -> list[FitWarning]:
    """Terms are redundant if the process can do without them, as without two close roots, and the fit is as good."""
    found, split = [], problem.marginal_count
    for process, _, own, scale in problem.dependence.parts:
        span = slice(split + own.start, split + own.stop)
        for text, values in process.simplifications(params[span]) if problem.free[span].all() else ():
            simpler = params.copy()
            simpler[span] = values
            if problem.family.seen_as == DENSITY and scale is not None:
                before, after = (process.state_space(each[span]).start[0, 0] for each in (params, simpler))
                simpler[split + scale] *= before / after
            if 2 * (_rough_loglik(problem, params) - _rough_loglik(problem, simpler)) <= REDUNDANT_PAIR:
                found.append((text, np.flatnonzero(simpler[: span.stop] != params[: span.stop]).tolist()))
    return found


def maximum_warnings(space: ParameterSpace, maximum: Maximum, final: bool = False) -> list[FitWarning]:
    """A maximum that is not `final` is a first stage, whose likelihood is not the model's."""
    problem, params = space.problem, space.params(maximum.point)
    fit_warnings = edge_warnings(space, maximum.point, maximum.pinned, maximum if final else None)
    terms = int(problem.free[problem.rows.spans[0]].sum())
    if terms and np.linalg.eigvalsh(maximum.information[:terms, :terms])[0] < 0.05:
        fit_warnings += separation(problem)
    fit_warnings += cancelling_roots(problem, params)
    return fit_warnings + singular_warnings(space, maximum.point, maximum.information, maximum.pinned, fit_warnings)


def singular_warnings(
    space: ParameterSpace, point: Floats, information: Floats, pinned: Flags, known: list[FitWarning]
) -> list[FitWarning]:
    """Flat directions that the `known` fit_warnings do not explain."""
    explained = {k for _, spoilt in known for k in spoilt}
    rest = [k for k in _touched(space, point, regular_axes(information, pinned)[1]) if k not in explained]
    return [("The information matrix is singular: the data do not determine every parameter", rest)] if rest else []


def withhold(problem: Problem, cov: Floats, fit_warnings: Sequence[FitWarning]) -> list[str]:
    """Blank the spoilt rows and columns of `cov`, and return the warnings."""
    warnings = []
    for text, spoilt in fit_warnings:
        cov[spoilt, :] = cov[:, spoilt] = np.nan
        warnings.append(f"{text}. No standard error is given for {listing([problem.names[k] for k in spoilt], 8)}.")
    return list(dict.fromkeys(warnings))


def conclude(
    space: ParameterSpace, maximum: Maximum, diagnostics: Mapping[str, Any], warnings: Sequence[str] = ()
) -> Estimate:
    reach = [
        {"ar": 4.0, "ma": 4.0, "vector": 4.0, "positive": 11.0, "unit": 10.0}.get(kind, np.inf) for kind in space.kinds
    ]
    drifted = (np.abs(maximum.point) > reach) & (np.diag(maximum.information) < 0.1)
    maximum = replace(maximum, pinned=maximum.pinned | drifted)
    axes = regular_axes(maximum.information, maximum.pinned)[0]
    cov = space.covariance(maximum.point, axes @ axes.T)
    fit_warnings = maximum_warnings(space, maximum, final=True)
    notes = [*withhold(space.problem, cov, fit_warnings), *near_zero_warnings(space, maximum, cov), *warnings]
    if not maximum.converged:
        notes.insert(0, "The fit did not converge; the estimate is the best point reached.")
    if not fit_warnings and (found := other_mode(space, maximum)):
        text, doubtful = found
        diagnostics = {**diagnostics, "other_mode": text}
        if doubtful:
            notes.append(f"{text} The standard errors describe one mode: try a lower order, or method 'bayes'.")
    estimate = Estimate(space.params(maximum.point), cov, bool(maximum.converged), notes, diagnostics)
    return with_empirical_error(space.problem, estimate)
