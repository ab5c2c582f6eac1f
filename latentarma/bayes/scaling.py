"""The default prior of the regressions and thresholds, as an affine map of standard normal values.

It depends on what a design spans, and not on its columns, so every coding of one model has one prior:

- The *level*, which is the mean of the predictor over the observed rows, is normal about a rough estimate.
- The rest has Zellner's (1986) g-prior: each direction, scaled to a deviation of 1 over the rows, has a normal
  coefficient about zero. For one covariate that is the slope times the covariate's deviation.
- That would give an indicator of k rows in n a deviation that grows as sqrt(n / k), and nearly all of such a prior
  lies where no count but zero can occur. So the distance of those rows from the level is held to about `WIDTH`.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
from scipy import linalg

from latentarma.bayes.indicators import EXACT, indicator_sets
from latentarma.likelihood.starts import rough_marginal
from latentarma.models.parameters import Parameter
from latentarma.models.problem import Problem
from latentarma.numerics.arrays import Flags, Floats, Ints

WIDTH = 2.5
PRIOR_VERSION = 2  # fits that record none were made with version 1, which scaled each column by its own deviation
COLLINEAR = 1e-11


@dataclass(eq=False)
class Scaling:
    """The marginal parameters, on their predictors' scales, are `affine` @ (a raw value for each, and then 1)."""

    affine: Floats
    unit: float
    # The places whose raw value is the level of a formula, with the parameter whose prior that level takes.
    levels: dict[int, Parameter] = field(default_factory=dict)


@dataclass(frozen=True, eq=False)
class _Response:
    """What the observed rows say roughly about one predictor."""

    rough: Floats
    offset: Floats
    unit: float
    seen: Floats  # the rough values by which a set of rows shows its size
    is_inside: Flags  # of the support, so that the likelihood bounds the predictor on both sides


def _orthonormal(matrix: Floats) -> tuple[Floats, Floats]:
    """A basis, and the triangle that gives the columns from it, whose diagonal is positive."""
    basis, triangle = np.linalg.qr(matrix)
    signs = np.where(np.diagonal(triangle) < 0, -1.0, 1.0)
    return basis * signs, triangle * signs[:, None]


def _independent_columns(matrix: Floats) -> Flags:
    """Fits refuse collinear columns, but a PyMC model may have them."""
    kept = np.zeros(matrix.shape[1], dtype=bool)
    if matrix.size:
        sizes = np.linalg.norm(matrix, axis=0)
        triangle, pivots = linalg.qr(matrix / np.where(sizes > 0, sizes, 1.0), mode="r", pivoting=True)
        kept[pivots[: np.sum(np.abs(np.diagonal(triangle)) > COLLINEAR)]] = True
    return kept


def _spans_constant(matrix: Floats) -> bool:
    basis = np.linalg.qr(matrix[:, _independent_columns(matrix)])[0]
    return bool(np.abs(basis @ basis.sum(axis=0) - 1).max() < 10 * EXACT)


def _level_first(basis: Floats) -> Floats | None:
    """The rotation after which the first column is the nearest to a constant, or None if all have a mean of zero."""
    sums = basis.sum(axis=0)
    if sums @ sums < EXACT * len(basis):
        return None
    others = np.delete(np.eye(len(sums)), np.argmax(np.abs(sums)), axis=1)
    return _orthonormal(np.column_stack([sums, others]))[0]


def _own_directions(basis: Floats, members: Ints, has_constant: bool) -> list[Floats]:
    """What sets these rows apart, as weights on the basis: their distance from the level, and any slopes among them."""
    mean = basis[members].mean(axis=0)
    _, lengths, directions = np.linalg.svd(basis[members] - mean, full_matrices=False)
    slopes = directions[lengths > 1 - EXACT] / np.sqrt(len(members))
    return [mean - has_constant * basis.mean(axis=0), *slopes]


def _root(basis: Floats, has_constant: bool, response: _Response, width: float) -> Floats:
    """A root of the covariance of the coefficients of an orthonormal basis, whose first column may be the constant."""
    n, size = basis.shape
    general = 1 / (n * (width * response.unit) ** 2)
    precision = general * np.eye(size)
    for members in indicator_sets(basis):
        # A set of half the rows keeps `width`, which is wider than WIDTH in the reference prior.
        limit = response.unit * (WIDTH + (width - WIDTH) * (2 * len(members) / n) ** 2)
        if response.is_inside[members].any():
            # The width cannot then make an effect out of nothing, and must leave room for a large one.
            apart = response.seen[members] - response.seen.mean()
            limit = max(limit, WIDTH * np.sqrt(np.mean(apart**2)))
        for weights in _own_directions(basis, members, has_constant):
            lacking = 1 / limit**2 - general / (weights @ weights)
            precision += max(lacking, 0.0) * np.outer(weights, weights)
    return linalg.solve_triangular(linalg.cholesky(precision), np.eye(size))


def _set_slopes(affine: Floats, places: Ints, columns: Floats, response: _Response, width: float) -> None:
    """For a design whose level is set by other parameters."""
    basis, triangle = _orthonormal(np.column_stack([np.ones(len(columns)), columns]))
    root = _root(basis, True, response, width)
    affine[np.ix_(places, places)] = linalg.solve_triangular(triangle[1:, 1:], root[1:, 1:])


def _set_regression(
    scaling: Scaling, matrix: Floats, first: int, usual: Flags, response: _Response, width: float, own: Parameter | None
) -> None:
    """For the `usual` columns, which have the default prior. `own` is the family's parameter that the formula is of."""
    affine, n = scaling.affine, len(matrix)
    places = first + np.flatnonzero(usual)
    basis, triangle = _orthonormal(matrix[:, usual])
    rotation = _level_first(basis)
    has_level = rotation is not None
    rotation = np.eye(len(places)) if rotation is None else rotation
    basis = basis @ rotation
    has_constant = _spans_constant(basis[:, :1])
    to_coefficients = linalg.solve_triangular(triangle, rotation)
    affine[np.ix_(places, places)] = to_coefficients @ _root(basis, has_constant, response, width)
    if not has_level:
        return
    # The level is that of the whole predictor, so it makes way for the terms that are fixed or have other priors.
    others = basis[:, 0] @ matrix[:, ~usual] @ affine[first + np.flatnonzero(~usual)]
    if has_constant and own is not None and (own.scale != "real" or own.prior):
        affine[places, places[0]] = np.sqrt(n) * to_coefficients[:, 0]
        scaling.levels[int(places[0])] = own
    else:
        affine[places, -1] = (basis[:, 0] @ (response.rough - response.offset)) * to_coefficients[:, 0]
    affine[places] -= np.outer(to_coefficients[:, 0], others)


def _unit(problem: Problem) -> float:
    """Under the identity link, an offset is as good as taken from the response."""
    if not problem.nobs:
        return 1.0
    return problem.family.unit(problem.y - (problem.rows.offset if problem.family.link == "identity" else 0.0))


def _responses(problem: Problem, unit: float) -> list[_Response]:
    """One for each predictor."""
    family, rows = problem.family, problem.rows.take(problem.observed)
    rough, own = family.start(rows.y, rows.trials)
    is_inside = (rows.y > family.smallest) & (rows.y < family.largest(rows.trials))
    seen = rough - rows.offset if family.link == "identity" else rough
    responses = [_Response(rough, rows.offset, unit, seen, is_inside)]
    zeros = np.zeros(len(rough))
    for parameter, value in zip(family.parameters, own):
        responses.append(_Response(zeros + parameter.to_link(value), zeros, 1.0, zeros, is_inside))
    return responses


def by_span(problem: Problem, scaled: Sequence[int], width: float) -> Scaling:
    """`scaled` are the places of the coefficients and thresholds that have the default prior."""
    count = problem.marginal_count
    scaling = Scaling(np.eye(count, count + 1), _unit(problem))
    if not scaled:
        return scaling
    affine, responses = scaling.affine, _responses(problem, scaling.unit)
    affine[scaled, scaled] = width
    owners = (None, *problem.family.parameters)
    for design, span, response, own in zip(problem.rows.designs, problem.rows.spans, responses, owners):
        if design.matrix is None:
            continue
        matrix = design.matrix[problem.observed]
        usual = np.isin(np.arange(span.start, span.stop), scaled)
        has_thresholds = own is None and bool(problem.thresholds)
        is_levelled = has_thresholds or _spans_constant(matrix[:, ~usual])
        usual[usual] = _independent_columns(matrix[:, usual] - is_levelled * matrix[:, usual].mean(axis=0))
        if usual.any() and is_levelled:
            _set_slopes(affine, span.start + np.flatnonzero(usual), matrix[:, usual], response, width)
        elif usual.any():
            _set_regression(scaling, matrix, span.start, usual, response, width, own)
        if has_thresholds:
            thresholds = [k for k in problem.thresholds if k in scaled]
            affine[thresholds] += matrix.mean(axis=0) @ affine[span]
            affine[thresholds, -1] += response.offset.mean()
    return scaling


def by_column(problem: Problem, scaled: Sequence[int], width: float) -> Scaling:
    """Version 1, for the saved fits that were made with it: independent slopes, and a centred `Intercept`."""
    count = problem.marginal_count
    unit = problem.family.unit(problem.y)
    rough = rough_marginal(problem)
    centre = np.zeros(count)
    widths = np.full(count, float(width))
    shift = np.zeros((count, count))
    for design, span in zip(problem.rows.designs, problem.rows.spans):
        if design.matrix is None or not design.names:
            continue
        matrix = design.matrix[problem.observed]
        means = matrix.mean(axis=0)
        spreads = matrix.std(axis=0)
        sizes = np.where(spreads > 1e-9 * np.abs(means), spreads, np.abs(means))
        widths[span] *= (unit if span.start == 0 else 1.0) / sizes
        if design.names[0].endswith("Intercept") and (matrix[:, 0] == 1).all():
            centre[span.start] = means @ rough[span]
            shift[span.start, span.start + 1 : span.stop] = means[1:]
        elif span.start == 0:
            shift[problem.thresholds, span] = -means
    is_scaled = np.isin(np.arange(count), scaled)
    unshift = np.eye(count) - is_scaled[:, None] * shift
    return Scaling(unshift @ np.column_stack([np.diag(np.where(is_scaled, widths, 1.0)), is_scaled * centre]), unit)
