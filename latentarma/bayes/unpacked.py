"""The kernels that read what `packed.pack` laid out, and work out the likelihood and its gradient from it."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numba import carray

from latentarma.bayes.correction import add_correction
from latentarma.bayes.integrated import digitised_integral, driven_integral
from latentarma.bayes.raw import arma_from_raw
from latentarma.bayes.sampled import digitised_density, driven_density
from latentarma.likelihood.gaussian import gaussian_integral
from latentarma.models.families.counts import count_intervals
from latentarma.models.polynomials import arma_table, state_size
from latentarma.numerics.arrays import Floats, Ints
from latentarma.numerics.jit import kernel
from latentarma.statespace.evidence import DENSITY, INTERVAL
from latentarma.statespace.linearised import Linearised, rescale

MOVING, FLOATS, INTS, ROWS, TERMS, P, Q, RAW, LATENT, LONGEST, CENTRED, LAW, LOGIT, INFLATED, STARTS, HEADER = range(16)
RATE, CONSTANT, TOLERANCE, NUMBERS = range(4)  # the floats begin with these


class Packed(NamedTuple):
    floats: Floats
    ints: Ints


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
def unpacked_arrays(moving: Floats, floats: Floats, ints: Ints) -> tuple[Any, ...]:
    """For Python. Numba crashes if Ctrl-C comes while it returns a named tuple."""
    return unpack_arguments(moving, floats, ints)[:]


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
def sampled_intervals(
    data: Unpacked, process: Linearised, ends: Floats, slopes: Floats, floats: Floats, ints: Ints
) -> tuple[float, Floats]:
    return digitised_density(
        process, data.position, ints[LONGEST], ends, slopes, data.row_of, data.z, data.by_predictors, data.by_z
    )


@kernel
def integrated_intervals(
    data: Unpacked, process: Linearised, ends: Floats, slopes: Floats, floats: Floats, ints: Ints
) -> tuple[float, Floats]:
    return digitised_integral(
        process, data.position, ends, slopes, data.row_of, data.start, floats[TOLERANCE], data.by_predictors
    )


@kernel
def sampled_density(data: Unpacked, process: Linearised, floats: Floats, ints: Ints) -> tuple[float, Floats]:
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
def integrated_density(data: Unpacked, process: Linearised, floats: Floats, ints: Ints) -> tuple[float, Floats]:
    return driven_integral(
        process, data.position, data.predictors, data.seen, floats[RATE], data.start, data.by_predictors
    )


@kernel
def exact_likelihood(data: Unpacked, process: Linearised, floats: Floats, ints: Ints) -> tuple[float, Floats]:
    return gaussian_integral(process, data.position, data.predictors, data.seen[0], data.by_predictors)


def compiled_for(way: int, sampled: bool) -> Callable[..., None]:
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
                value, by_raw = sampled_intervals(data, process, ends, slopes, floats, ints)
            else:
                value, by_raw = integrated_intervals(data, process, ends, slopes, floats, ints)
        elif way != DENSITY:
            value, by_raw = exact_likelihood(data, process, floats, ints)
        elif sampled:
            value, by_raw = sampled_density(data, process, floats, ints)
        else:
            value, by_raw = integrated_density(data, process, floats, ints)
        write_result(data, moving, value + floats[CONSTANT], by_raw, carray(out_at, len(moving) + 1))

    return posterior_density
