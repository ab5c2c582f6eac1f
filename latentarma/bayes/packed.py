"""The likelihood behind one C function, so that compiling a PyMC model need not compile it again.

The function takes `moving` (raw marginal values, partial autocorrelations, z and perhaps a term added to the
regression), the data as one array of floats and one of integers, and fills `out` with the log-likelihood and
its gradient in `moving`. The marginal parameters are theta = affine[:, :-1] @ raw + affine[:, -1].
"""

import ctypes
from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np
from numba import carray

from latentarma.bayes.kernels import digitised_density, driven_density, gaussian_density, linear_predictors
from latentarma.models.families import Count, Digitised, Family, ParameterDriven
from latentarma.models.families.counts import count_intervals
from latentarma.models.problem import Problem
from latentarma.numerics.arrays import Floats, Ints
from latentarma.numerics.jit import c_function, kernel

SIGNATURE = "void(CPointer(float64), CPointer(float64), CPointer(int64), CPointer(float64))"
PROTOTYPE = ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * 4)
MOVING, FLOATS, INTS, ROWS, TERMS, P, Q, PARTIALS, LATENT, KIND, LAW, LOGIT, INFLATED, HEADER = range(14)
DIGITISED, NON_CENTRED, CENTRED, GAUSSIAN = range(4)


def pack(problem: Problem, affine: Floats, centred: bool, extra: bool) -> tuple[Floats, Ints]:
    family, model, n = problem.family, problem.model, problem.n
    rows, index = problem.distinct if family.kind == "digitised" and not extra else (problem.filled, None)
    seen, kind = np.array([rows.y, rows.trials]), GAUSSIAN if family.kind == "gaussian" else DIGITISED
    if isinstance(family, ParameterDriven):
        seen, kind = (
            np.array(family.density_terms(np.nan_to_num(rows.y))[:2]) * problem.observed,
            NON_CENTRED + centred,
        )
    columns = [np.ones((len(rows.y), 1)) if design.matrix is None else design.matrix for design in rows.designs]
    owner = np.repeat(np.arange(len(columns)), [each.shape[1] for each in columns])
    floats = np.concatenate([affine, np.hstack(columns), rows.offset, seen, getattr(family, "rate", 0.0)], axis=None)
    latent = 0 if kind == GAUSSIAN else n
    sizes = [len(problem.names) + latent + n * extra, len(floats), HEADER + len(owner) + 2 * n, len(rows.y), len(owner)]
    shape = [model.p, model.q, len(problem.names) - len(owner), latent, kind]
    law = [family.law, family.link == "logit", family.inflated] if isinstance(family, Count) else [0, 0, 0]
    ints = np.concatenate([sizes, shape, law, owner, np.arange(n) if index is None else index, problem.position])
    return floats, ints.astype(np.int64)


@kernel
def _parts(floats: Floats, ints: Ints) -> tuple[Floats, Floats, Floats, Floats, Ints]:
    """affine, design, offset, seen and owner."""
    rows, terms = ints[ROWS], ints[TERMS]
    first = terms * (terms + 1)
    second = first + rows * terms
    affine, design = floats[:first].reshape(terms, terms + 1), floats[first:second].reshape(rows, terms)
    seen = floats[second + rows : second + 3 * rows].reshape(2, rows)
    return affine, design, floats[second : second + rows], seen, ints[HEADER : HEADER + terms]


@kernel
def _predictors(moving: Floats, floats: Floats, ints: Ints) -> Floats:
    affine, design, offset, _, owner = _parts(floats, ints)
    theta, used = np.empty(len(owner)), ints[TERMS] + ints[PARTIALS] + ints[LATENT]
    for i in range(len(theta)):
        theta[i] = affine[i, -1]
        for j in range(len(theta)):
            theta[i] += affine[i, j] * moving[j]
    predictors = linear_predictors(theta, design, owner, offset)
    for t in range(len(moving) - used):
        predictors[t, 0] += moving[used + t]
    return predictors


@kernel
def _finish(moving: Floats, floats: Floats, ints: Ints, at: Floats, ends: Floats, slopes: Floats, out: Floats) -> None:
    affine, design, _, seen, owner = _parts(floats, ints)
    terms, p, q, kind = ints[TERMS], ints[P], ints[Q], ints[KIND]
    n, split = (len(ints) - HEADER - terms) // 2, terms + ints[PARTIALS]
    index, position, partial, z = (
        ints[-2 * n : -n],
        ints[-n:],
        moving[terms:split],
        moving[split : split + ints[LATENT]],
    )
    if kind == DIGITISED:
        found = digitised_density(ends, slopes, index, design, owner, partial, p, q, position, z)
    elif kind == GAUSSIAN:
        found = gaussian_density(at, seen[0], design, owner, partial, p, q, position)
    else:
        found = driven_density(at, seen, floats[-1], kind == CENTRED, design, owner, partial, p, q, position, z)
    out[0], place = found[0], 1 + terms
    for j in range(terms):
        out[1 + j] = 0.0
        for i in range(terms):
            out[1 + j] += found[1][i] * affine[i, j]
    for part in (found[2], found[3], found[4]):
        for j in range(min(len(part), len(out) - place)):
            out[place + j] = part[j]
        place += len(part)


def _compiled(moving_at: Any, floats_at: Any, ints_at: Any, out_at: Any) -> None:
    ints = carray(ints_at, ints_at[INTS])
    moving, floats = carray(moving_at, ints[MOVING]), carray(floats_at, ints[FLOATS])
    at, ends, slopes = _predictors(moving, floats, ints), np.empty((0, 0)), np.empty((0, 0, 0))
    if ints[KIND] == DIGITISED:
        seen = _parts(floats, ints)[3]
        ends, slopes = count_intervals(ints[LAW], ints[LOGIT] > 0, ints[INFLATED] > 0, seen[0], seen[1], at)
    _finish(moving, floats, ints, at, ends, slopes, carray(out_at, len(moving) + 1))


def _through_python(family: Digitised) -> Callable[[int, int, int, int], None]:
    """For families whose intervals are written in NumPy."""

    def view(address: int, size: int, kind: Any = ctypes.c_double) -> Floats:
        return np.frombuffer((kind * size).from_address(address), dtype=kind)

    def evaluate(moving_at: int, floats_at: int, ints_at: int, out_at: int) -> None:
        ints = view(ints_at, view(ints_at, HEADER, ctypes.c_int64)[INTS], ctypes.c_int64)
        moving, floats, out = (
            view(moving_at, ints[MOVING]),
            view(floats_at, ints[FLOATS]),
            view(out_at, ints[MOVING] + 1),
        )
        out[:] = np.nan  # what the sampler sees if the family raises
        at, seen = _predictors(moving, floats, ints), _parts(floats, ints)[3]
        with np.errstate(all="ignore"):
            ends, slopes = map(np.ascontiguousarray, family.intervals(seen[0], seen[1], at))
        _finish(moving, floats, ints, at, ends, slopes, out)

    return evaluate


@cache
def _built_in() -> Any:
    return c_function(_compiled, SIGNATURE)


@cache
def entry_point(family: Family) -> Any:
    """A ctypes function of four addresses. The cache keeps it alive for as long as compiled code may call it."""
    if isinstance(family, Digitised) and not isinstance(family, Count):
        return PROTOTYPE(_through_python(family))
    return PROTOTYPE(_built_in().address)
