"""The likelihood with the latent series integrated out by EP or Laplace's method, and its gradient.

No evaluation takes its `start` (sites, or a mode) from the last, so that it is a function of the parameters alone.
"""

import math

import numpy as np

from latentarma.likelihood.ep import propagate
from latentarma.likelihood.laplace import laplace
from latentarma.numerics.arrays import Floats, Ints
from latentarma.numerics.jit import kernel, loop
from latentarma.statespace.evidence import Evidence
from latentarma.statespace.kalman_smoother import NU, TAU, workspace
from latentarma.statespace.linearised import Linearised


@kernel
def ends_by_period(ends: Floats, index: Ints) -> tuple[Floats, bool]:
    """Period t has the row index[t]. Also says whether every interval is a number."""
    spread, total = np.zeros((2, len(index))), 0.0
    for t in range(len(index)):
        spread[0, t], spread[1, t] = ends[0, index[t]], ends[1, index[t]]
        total += spread[0, t] + spread[1, t]
    return spread, math.isfinite(total)


@loop
def add_by_predictors(by_ends: Floats, slopes: Floats, index: Ints, by_predictors: Floats) -> None:
    for t in range(len(index)):
        for k in range(slopes.shape[2]):
            by_predictors[index[t], k] += (
                by_ends[0, t] * slopes[0, index[t], k] + by_ends[1, t] * slopes[1, index[t], k]
            )


@kernel
def digitised_integral(
    linearised: Linearised,
    position: Ints,
    ends: Floats,
    slopes: Floats,
    index: Ints,
    start: Floats,
    tolerance: float,
    by_predictors: Floats,
) -> tuple[float, Floats]:
    """The log-likelihood and its gradient in the process. That in the predictors is added to `by_predictors`."""
    (all_ends, finite), sites = ends_by_period(ends, index), np.zeros(start.shape)
    if not finite:
        return -math.inf, np.zeros(len(linearised.table) - 1)
    for t in range(len(position)):
        sites[TAU, t], sites[NU, t] = max(start[TAU, t], 0.0), start[NU, t]
    work = workspace(len(position), linearised.states)
    value, by_ends, by_dependence, _ = propagate(linearised, position, all_ends, sites, work, tolerance)
    add_by_predictors(by_ends, slopes, index, by_predictors)
    return value, by_dependence


@kernel
def driven_integral(
    linearised: Linearised,
    position: Ints,
    predictors: Floats,
    terms: Floats,
    rate: float,
    start: Floats,
    by_predictors: Floats,
) -> tuple[float, Floats]:
    """The same for a density. `terms` is (linear, scale), and row 0 of `start` is a latent path."""
    n, total = len(position), 0.0
    shifted, mode = np.zeros((2, n)), np.zeros(n)
    for t in range(n):
        shifted[0, t], shifted[1, t] = terms[0, t], terms[1, t] * math.exp(min(rate * predictors[t, 0], 300.0))
        mode[t] = start[0, t]
        total += terms[0, t] * predictors[t, 0]
    value, by_regression, by_dependence, settled = laplace(
        linearised, position, Evidence(shifted, mode, rate), mode, np.zeros((2, n)), workspace(n, linearised.states)
    )
    for t in range(n):
        by_predictors[t, 0] = by_regression[t]
    return (value + total if settled else -math.inf), by_dependence
