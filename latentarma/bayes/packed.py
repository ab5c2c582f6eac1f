"""The likelihood behind one C function, so that compiling a PyMC model need not compile it again.

The function takes `moving` (raw marginal values, raw dependence values, z and perhaps a term added to the
regression), the data as one array of floats and one of integers, and fills `out` with the log-likelihood and
its gradient in `moving`. The marginal parameters are theta = affine[:, :-1] @ raw + affine[:, -1].

With a plain ARMA and a built-in family it is compiled throughout. Otherwise it calls Python for the intervals and
the state-space form, around the same kernels.
"""

import ctypes
from collections.abc import Callable
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from numba import carray

from latentarma.bayes.kernels import Gradient, digitised_density, driven_density, gaussian_density
from latentarma.bayes.raw import arma_from_raw, from_raw
from latentarma.models.dependence import Dependence
from latentarma.models.families import Count, Digitised, Family
from latentarma.models.families.counts import count_intervals
from latentarma.models.polynomials import arma_table
from latentarma.models.problem import Problem
from latentarma.models.processes import ARMA, Process
from latentarma.numerics.arrays import Floats, Ints
from latentarma.numerics.jit import c_function, kernel
from latentarma.numerics.reductions import dot
from latentarma.statespace.evidence import DENSITY, INTERVAL
from latentarma.statespace.form import StateSpace
from latentarma.statespace.linearised import Linearised, rescale, unflatten

SIGNATURE = "void(CPointer(float64), CPointer(float64), CPointer(int64), CPointer(float64))"
PROTOTYPE = ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * 4)
MOVING, FLOATS, INTS, ROWS, TERMS, P, Q, RAW, LATENT, LONGEST, CENTRED, LAW, LOGIT, INFLATED, HEADER = range(15)


def pack(problem: Problem, affine: Floats, centred: bool, extra: bool) -> tuple[Floats, Ints]:
    family, model, n = problem.family, problem.model, problem.n
    rows, index = problem.distinct if family.seen_as == INTERVAL and not extra else (problem.filled, None)
    seen, rate = np.array([rows.y, rows.trials]), 0.0
    if family.seen_as == DENSITY:
        seen, _, rate = family.evidence(rows.y, rows.trials, np.zeros((n, 1)))
    columns = [np.ones((len(rows.y), 1)) if design.matrix is None else design.matrix for design in rows.designs]
    owner = np.repeat(np.arange(len(columns)), [each.shape[1] for each in columns])
    floats = np.concatenate([affine, np.hstack(columns), rows.offset, seen, rate], axis=None)
    latent = 0 if family.is_exact else n
    sizes = [len(problem.names) + latent + n * extra, len(floats), HEADER + len(owner) + 2 * n, len(rows.y), len(owner)]
    shape = [model.p, model.q, len(problem.dependence.names), latent, problem.position.max() + 1, centred]
    law = [family.law, family.link == "logit", family.inflated] if isinstance(family, Count) else [0, 0, 0]
    ints = np.concatenate([sizes, shape, law, owner, np.arange(n) if index is None else index, problem.position])
    return floats, ints.astype(np.int64)


class Unpacked(NamedTuple):
    affine: Floats
    design: Floats
    owner: Ints  # column k of the design belongs to predictor owner[k]
    seen: Floats
    row_of: Ints  # each period
    position: Ints
    raw: Floats  # of the dependence
    z: Floats
    predictors: Floats


@kernel
def unpack_arguments(moving: Floats, floats: Floats, ints: Ints) -> Unpacked:
    rows, terms = ints[ROWS], ints[TERMS]
    first, n, split = terms * (terms + 1), (len(ints) - HEADER - terms) // 2, terms + ints[RAW]
    second, used = first + rows * terms, split + ints[LATENT]
    affine, design = floats[:first].reshape(terms, terms + 1), floats[first:second].reshape(rows, terms)
    seen, owner = floats[second + rows : second + 3 * rows].reshape(2, rows), ints[HEADER : HEADER + terms]
    predictors = np.zeros((rows, owner[-1] + 1 if terms else 1))
    for t in range(rows):
        predictors[t, 0] = floats[second + t] + (moving[used + t] if len(moving) > used else 0.0)
    for k in range(terms):
        theta = affine[k, terms]
        for j in range(terms):
            theta += affine[k, j] * moving[j]
        for t in range(rows):
            predictors[t, owner[k]] += design[t, k] * theta
    return Unpacked(
        affine, design, owner, seen, ints[-2 * n : -n], ints[-n:], moving[terms:split], moving[split:used], predictors
    )


@kernel
def _new_gradient(data: Unpacked, linearised: Linearised) -> tuple[Floats, Gradient]:
    flat = np.zeros(linearised.table.shape[1])
    form = unflatten(flat, linearised.states, linearised.phases)
    return flat, Gradient(np.zeros(data.predictors.shape), form, np.zeros(len(data.z)))


@kernel
def _write(data: Unpacked, table: Floats, flat: Floats, by: Gradient, out: Floats) -> None:
    """The gradient in `moving`."""
    terms = len(data.owner)
    for j in range(len(out)):
        out[j] = 0.0
    for k in range(terms):
        by_theta = 0.0
        for t in range(len(data.design)):
            by_theta += data.design[t, k] * by.predictors[t, data.owner[k]]
        for j in range(terms):
            out[j] += by_theta * data.affine[k, j]
    for k in range(len(data.raw)):
        out[terms + k] = dot(table[1 + k], flat)
    place = terms + len(data.raw)
    for t in range(len(out) - place):
        out[place + t] = by.z[t] if t < len(by.z) else by.predictors[t - len(by.z), 0]


@kernel
def _arma(raw: Floats, p: int, q: int) -> Linearised:
    values, slopes = arma_from_raw(raw, p, q)
    r, has_variance = p if p > q else q + 1, len(raw) > p + q
    return Linearised(
        rescale(arma_table(values, p, slopes), r, 1, raw[-1] if has_variance else 1.0, not has_variance), r, 1
    )


def _compiled_for(way: int) -> Callable[..., None]:
    """`way` is a constant to the compiler, so each family compiles only its own density."""

    def posterior_density(moving_at: Any, floats_at: Any, ints_at: Any, out_at: Any) -> None:
        ints = carray(ints_at, ints_at[INTS])
        floats, out = carray(floats_at, ints[FLOATS]), carray(out_at, ints[MOVING] + 1)
        data = unpack_arguments(carray(moving_at, ints[MOVING]), floats, ints)
        linearised = _arma(data.raw, ints[P], ints[Q])
        form, (flat, by) = unflatten(linearised.table[0], linearised.states, 1), _new_gradient(data, linearised)
        if way == INTERVAL:
            ends, slopes = count_intervals(
                ints[LAW], ints[LOGIT] > 0, ints[INFLATED] > 0, data.seen[0], data.seen[1], data.predictors
            )
            out[0] = digitised_density(form, data.position, ints[LONGEST], ends, slopes, data.row_of, data.z, by)
        elif way == DENSITY:
            out[0] = driven_density(
                form,
                data.position,
                ints[LONGEST],
                data.predictors,
                data.seen,
                floats[-1],
                ints[CENTRED] > 0,
                data.z,
                by,
            )
        else:
            out[0] = gaussian_density(form, data.position, data.predictors, data.seen[0], by)
        _write(data, linearised.table, flat, by, out[1:])

    return posterior_density


def _view(address: int, size: int, kind: Any = ctypes.c_double) -> Floats:
    return np.frombuffer((kind * size).from_address(address), dtype=kind)


def _through_python(family: Family, dependence: Dependence) -> Callable[[int, int, int, int], None]:
    def density(data: Unpacked, form: StateSpace, ints: Ints, rate: float, by: Gradient) -> float:
        if isinstance(family, Digitised):
            ends, slopes = map(np.ascontiguousarray, family.intervals(data.seen[0], data.seen[1], data.predictors))
            return digitised_density(form, data.position, ints[LONGEST], ends, slopes, data.row_of, data.z, by)
        if family.is_exact:
            return gaussian_density(form, data.position, data.predictors, data.seen[0], by)
        return driven_density(
            form, data.position, ints[LONGEST], data.predictors, data.seen, rate, bool(ints[CENTRED]), data.z, by
        )

    def evaluate(moving_at: int, floats_at: int, ints_at: int, out_at: int) -> None:
        ints = _view(ints_at, _view(ints_at, HEADER, ctypes.c_int64)[INTS], ctypes.c_int64)
        floats, out = _view(floats_at, ints[FLOATS]), _view(out_at, ints[MOVING] + 1)
        out[:] = np.nan  # what the sampler sees if the family or the process raises
        data = unpack_arguments(_view(moving_at, ints[MOVING]), floats, ints)
        with np.errstate(all="ignore"):
            values, slopes = from_raw(dependence, data.raw)
            linearised = dependence.linearised(values)
            flat, by = _new_gradient(data, linearised)
            out[0] = density(data, linearised.form, ints, floats[-1], by)
            _write(data, linearised.table, flat, by, out[1:])
            by_raw = out[1 + ints[TERMS] : 1 + ints[TERMS] + ints[RAW]]
            by_raw[:] = by_raw @ slopes

    return evaluate


@cache
def compiled_entry(way: int) -> Any:
    return c_function(_compiled_for(way), SIGNATURE)


@cache
def entry_point(family: Family, process: Process) -> Any:
    """A ctypes function of four addresses. The cache keeps it alive for as long as compiled code may call it."""
    if type(process) is ARMA and (isinstance(family, Count) or not isinstance(family, Digitised)):
        return PROTOTYPE(compiled_entry(family.seen_as).address)
    return PROTOTYPE(_through_python(family, Dependence(process, family.unit_variance)))
