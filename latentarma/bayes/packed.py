"""The likelihood behind one C function, so that compiling a PyMC model need not compile it again.

The function takes `moving` (the raw values, then z if the latent series is sampled, then perhaps a term added to the
regression), the data as one array of floats and one of integers, and fills `out` with the log-likelihood and
its gradient in `moving`.

With a plain ARMA and most families it is compiled throughout. Otherwise it calls Python for the intervals and
the state-space form, around the same kernels.
"""

import ctypes
import math
from collections.abc import Callable
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from numba import carray

from latentarma.bayes.correction import Correction, add_correction, ranges
from latentarma.bayes.integrated import digitised_integral, driven_integral
from latentarma.bayes.raw import Layout, arma_from_raw, from_raw
from latentarma.bayes.sampled import digitised_density, driven_density
from latentarma.likelihood.gaussian import gaussian_integral
from latentarma.models.dependence import Dependence
from latentarma.models.families import Count, Digitised, Family
from latentarma.models.families.counts import count_intervals
from latentarma.models.polynomials import arma_table, state_size
from latentarma.models.processes import ARMA, Process
from latentarma.models.vector_dependence import dependence_of
from latentarma.numerics.arrays import Floats, Ints
from latentarma.numerics.jit import c_function, kernel
from latentarma.statespace.evidence import DENSITY, INTERVAL
from latentarma.statespace.linearised import Linearised, rescale

SIGNATURE = "void(CPointer(float64), CPointer(float64), CPointer(int64), CPointer(float64))"
PROTOTYPE = ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * 4)
MOVING, FLOATS, INTS, ROWS, TERMS, P, Q, RAW, LATENT, LONGEST, CENTRED, LAW, LOGIT, INFLATED, STARTS, HEADER = range(16)
RATE, CONSTANT, TOLERANCE, NUMBERS = range(4)  # the floats begin with these
EP_TOLERANCE = 1e-3  # leaves the log-likelihood within about 0.001


class Packed(NamedTuple):
    floats: Floats
    ints: Ints


def pack(
    layout: Layout,
    start: Floats | None = None,
    correction: Correction | None = None,
    *,
    sampled: bool = False,
    centred: bool = False,
    extra: bool = False,
) -> Packed:
    """The approximation starts from start[0] plus, if there are more rows, each raw value times its own."""
    problem = layout.problem
    family, model, n = problem.family, problem.model, problem.n
    rows, index = problem.distinct if family.seen_as == INTERVAL and not extra else (problem.filled, None)
    seen, rate, constant = np.array([rows.y, rows.trials]), 0.0, problem.log_constant
    if family.seen_as == DENSITY:
        seen, constants, rate = family.evidence(rows.y, rows.trials, np.zeros((n, 1)))
        constant = constants.sum()
    columns = [np.ones((len(rows.y), 1)) if design.matrix is None else design.matrix for design in rows.designs]
    owner = np.repeat(np.arange(len(columns)), [each.shape[1] for each in columns])
    constant = 0.0 if sampled else constant  # only a marginal likelihood needs it
    start = np.zeros((1, 2, n)) if start is None else start
    correction = correction or Correction.constant(ranges(problem))
    numbers = np.array([rate, constant, EP_TOLERANCE])
    parts = [numbers, layout.affine, np.hstack(columns), rows.offset, seen, start, correction.packed]
    floats, latent = np.concatenate(parts, axis=None), n if sampled else 0
    sizes = [len(problem.names) + latent + n * extra, len(floats), HEADER + len(owner) + 2 * n, len(rows.y), len(owner)]
    shape = [model.p, model.q, len(problem.dependence.names), latent, problem.position.max() + 1, centred]
    law = [family.law, family.link == "logit", family.inflated] if isinstance(family, Count) else [0, 0, 0]
    row_of = np.arange(n) if index is None else index
    ints = np.concatenate([sizes, shape, law, [len(start)], owner, row_of, problem.position])
    return Packed(floats, ints.astype(np.int64))


class Unpacked(NamedTuple):
    affine: Floats
    design: Floats
    owner: Ints  # column k of the design belongs to predictor owner[k]
    seen: Floats
    start: Floats
    correction: Floats
    row_of: Ints  # each period
    position: Ints
    raw: Floats  # of the dependence
    z: Floats
    predictors: Floats
    by_z: Floats  # zeros, for the gradients
    by_predictors: Floats


@kernel
def unpack_arguments(moving: Floats, floats: Floats, ints: Ints) -> Unpacked:
    rows, terms = ints[ROWS], ints[TERMS]
    n, split = (len(ints) - HEADER - terms) // 2, terms + ints[RAW]
    first = NUMBERS + terms * (terms + 1)
    second, used = first + rows * terms, split + ints[LATENT]
    third = second + 3 * rows
    affine, design = floats[NUMBERS:first].reshape(terms, terms + 1), floats[first:second].reshape(rows, terms)
    owner = ints[HEADER : HEADER + terms]
    predictors = np.zeros((rows, owner[-1] + 1 if terms else 1))
    for t in range(rows):
        predictors[t, 0] = floats[second + t] + (moving[used + t] if len(moving) > used else 0.0)
    for k in range(terms):
        theta = affine[k, terms]
        for j in range(terms):
            theta += affine[k, j] * moving[j]
        for t in range(rows):
            predictors[t, owner[k]] += design[t, k] * theta
    seen, start = floats[second + rows : third].reshape(2, rows), np.zeros(2 * n)
    for j in range(ints[STARTS]):
        weight, row = moving[j - 1] if j else 1.0, floats[third + 2 * n * j :]
        for t in range(2 * n):
            start[t] += weight * row[t]
    return Unpacked(
        affine, design, owner, seen, start.reshape(2, n), floats[third + 2 * n * ints[STARTS] :], ints[-2 * n : -n],
        ints[-n:], moving[terms:split], moving[split:used], predictors, np.zeros(used - split),
        np.zeros(predictors.shape),
    )  # fmt: skip


@kernel
def write_result(data: Unpacked, moving: Floats, value: float, by_raw: Floats, out: Floats) -> None:
    """The corrected value, and its gradient in `moving`."""
    terms = len(data.owner)
    for j in range(len(out)):
        out[j] = 0.0
    for k in range(terms):
        by_theta = 0.0
        for t in range(len(data.design)):
            by_theta += data.design[t, k] * data.by_predictors[t, data.owner[k]]
        for j in range(terms):
            out[1 + j] += by_theta * data.affine[k, j]
    for k in range(len(data.raw)):
        out[1 + terms + k] = by_raw[k]
    size = terms + len(data.raw)
    for t in range(len(moving) - size):
        out[1 + size + t] = data.by_z[t] if t < len(data.z) else data.by_predictors[t - len(data.z), 0]
    out[0] = value if math.isfinite(value) else -math.inf
    add_correction(data.correction, size, moving, out)


@kernel
def _arma(raw: Floats, p: int, q: int) -> Linearised:
    values, slopes = arma_from_raw(raw, p, q)
    r, has_variance = state_size(p, q), len(raw) > p + q
    return Linearised(
        rescale(arma_table(values, p, slopes), r, 1, raw[-1] if has_variance else 1.0, not has_variance), r, 1
    )


@kernel
def _sampled_intervals(
    data: Unpacked, process: Linearised, ends: Floats, slopes: Floats, floats: Floats, ints: Ints
) -> tuple[float, Floats]:
    return digitised_density(
        process, data.position, ints[LONGEST], ends, slopes, data.row_of, data.z, data.by_predictors, data.by_z
    )


@kernel
def _integrated_intervals(
    data: Unpacked, process: Linearised, ends: Floats, slopes: Floats, floats: Floats, ints: Ints
) -> tuple[float, Floats]:
    return digitised_integral(
        process, data.position, ends, slopes, data.row_of, data.start, floats[TOLERANCE], data.by_predictors
    )


@kernel
def _sampled_density(data: Unpacked, process: Linearised, floats: Floats, ints: Ints) -> tuple[float, Floats]:
    return driven_density(
        process,
        data.position,
        ints[LONGEST],
        data.predictors,
        data.seen,
        floats[RATE],
        ints[CENTRED] > 0,
        data.z,
        data.by_predictors,
        data.by_z,
    )


@kernel
def _integrated_density(data: Unpacked, process: Linearised, floats: Floats, ints: Ints) -> tuple[float, Floats]:
    return driven_integral(
        process, data.position, data.predictors, data.seen, floats[RATE], data.start, data.by_predictors
    )


@kernel
def _exact(data: Unpacked, process: Linearised, floats: Floats, ints: Ints) -> tuple[float, Floats]:
    return gaussian_integral(process, data.position, data.predictors, data.seen[0], data.by_predictors)


def _compiled_for(way: int, sampled: bool) -> Callable[..., None]:
    """The arguments are constants to the compiler, so each family compiles only its own density."""

    def posterior_density(moving_at: Any, floats_at: Any, ints_at: Any, out_at: Any) -> None:
        ints = carray(ints_at, ints_at[INTS])
        floats, moving = carray(floats_at, ints[FLOATS]), carray(moving_at, ints[MOVING])
        data = unpack_arguments(moving, floats, ints)
        process = _arma(data.raw, ints[P], ints[Q])
        if way == INTERVAL:
            ends, slopes = count_intervals(
                ints[LAW], ints[LOGIT] > 0, ints[INFLATED] > 0, data.seen[0], data.seen[1], data.predictors
            )
            if sampled:
                value, by_raw = _sampled_intervals(data, process, ends, slopes, floats, ints)
            else:
                value, by_raw = _integrated_intervals(data, process, ends, slopes, floats, ints)
        elif way != DENSITY:
            value, by_raw = _exact(data, process, floats, ints)
        elif sampled:
            value, by_raw = _sampled_density(data, process, floats, ints)
        else:
            value, by_raw = _integrated_density(data, process, floats, ints)
        write_result(data, moving, value + floats[CONSTANT], by_raw, carray(out_at, len(moving) + 1))

    return posterior_density


def _view(address: int, size: int, kind: Any = np.float64) -> Floats:
    memory: Any = (ctypes.c_char * (8 * size)).from_address(address)
    return np.frombuffer(memory, dtype=kind)


def _through_python(
    family: Family, dependence: Dependence, sampled: bool, gradient: bool
) -> Callable[[int, int, int, int], None]:
    def density(data: Unpacked, process: Linearised, floats: Floats, ints: Ints) -> tuple[float, Floats]:
        if isinstance(family, Digitised):
            given = data.seen[0], data.seen[1], data.predictors
            found = (
                family.intervals(*given)
                if gradient
                else (family.evidence(*given).terms, np.zeros((2, *data.predictors.shape)))
            )
            ends, slopes = map(np.ascontiguousarray, found)
            return (_sampled_intervals if sampled else _integrated_intervals)(data, process, ends, slopes, floats, ints)
        return (_exact if family.is_exact else _sampled_density if sampled else _integrated_density)(
            data, process, floats, ints
        )

    def evaluate(moving_at: int, floats_at: int, ints_at: int, out_at: int) -> None:
        ints = _view(ints_at, _view(ints_at, HEADER, np.int64)[INTS], np.int64)
        floats, moving, out = (
            _view(floats_at, ints[FLOATS]),
            _view(moving_at, ints[MOVING]),
            _view(out_at, ints[MOVING] + 1),
        )
        out[:] = np.nan  # what the sampler sees if the family or the process raises
        data = unpack_arguments(moving, floats, ints)
        with np.errstate(all="ignore"):
            values, slopes = from_raw(dependence, data.raw)
            value, by_values = density(data, dependence.linearised(values), floats, ints)
            write_result(data, moving, value + floats[CONSTANT], by_values @ slopes, out)

    return evaluate


@cache
def compiled_entry(way: int, sampled: bool) -> Any:
    return c_function(_compiled_for(way, sampled), SIGNATURE)


@cache
def entry_point(family: Family, process: Process, sampled: bool, gradient: bool = True) -> Any:
    """A ctypes function of four addresses. The cache keeps it alive for as long as compiled code may call it.

    Without `gradient` only the value can be relied on, which saves some families most of their work.
    """
    in_the_kernel = isinstance(family, Count) and family.link != "identity"
    if type(process) is ARMA and (in_the_kernel or not isinstance(family, Digitised)):
        return PROTOTYPE(compiled_entry(family.seen_as, sampled).address)
    return PROTOTYPE(_through_python(family, dependence_of(process, family.unit_variance), sampled, gradient))


def evaluate_rows(entry: Any, data: Packed, moving: Floats) -> Floats:
    """For each row of `moving`: the value, and then the gradient."""
    moving, out = np.ascontiguousarray(moving), np.empty((len(moving), moving.shape[1] + 1))
    floats, ints, source, target = (each.ctypes.data for each in (*data, moving, out))
    for k in range(len(moving)):
        entry(source + k * moving.strides[0], floats, ints, target + k * out.strides[0])
    return out
