"""The latent process under Gaussian *sites*: one factor exp(-tau x^2 / 2 + nu x) at each time.

Expectation propagation and the Laplace approximation both replace the observations by sites. One Kalman
filter and smoother pass (Durbin & Koopman 2012, sections 4.3, 4.4 and 7.3) then gives the integral over x,
its gradient in the matrices, and each *cavity*: the law of x[t] given every site but its own.
Sites are written so that tau = 0 (no information) and tau = 1e20 (an exact value) are both accurate.
"""

from typing import NamedTuple

import numpy as np

from latentarma.numerics.arrays import Floats, Ints
from latentarma.numerics.jit import inline, kernel, loop, reduction, stack_vector
from latentarma.numerics.normal import log
from latentarma.statespace.form import StateSpace, advance_covariance, advance_mean, phase_of

TAU, NU = 0, 1  # rows of an array of sites
MEAN, VARIANCE, KEEP, CROSS = range(4)  # columns of Workspace.predictions


class Workspace(NamedTuple):
    """`predictions` has the law of x[t] given earlier sites, 1 / (1 + tau var), and the state's covariance with it."""

    predictions: Floats  # n x (r + 3)
    cavity: Floats  # (mean, variance) x n
    matrix: Floats  # (r + 1) x (r + 1): the covariance going forward, and Durbin & Koopman's N going back


@kernel
def workspace(n: int, r: int) -> Workspace:
    return Workspace(np.zeros((n, r + CROSS)), np.zeros((2, n)), np.zeros((r + 1, r + 1)))


@inline
def log_site(tau: float, nu: float, mean: float, variance: float) -> float:
    """The log of a site's expectation under a normal law. A sharp site is scaled to peak at 1."""
    spread, miss = 1.0 + tau * variance, nu - tau * mean
    sharp = tau > 1.0
    top = -miss * miss if sharp else nu * nu * variance + mean * (nu + miss)
    return 0.5 * (top / (spread * tau if sharp else spread) - log(spread))


@inline
def _forward(r: int, form: StateSpace, position: Ints, sites: Floats, work: Workspace) -> None:
    cov, predictions, state, cross = work.matrix, work.predictions, stack_vector(r + 1), stack_vector(r)
    state[r] = 0.0
    for t in range(len(position)):
        if position[t] == 0:
            for i in range(r):
                state[i] = 0.0
                for j in range(r):
                    cov[i, j] = form.start[i, j]
        phase, mean, variance, tau = phase_of(form.phi, position[t]), state[0], cov[0, 0], sites[TAU, t]
        keep = 1.0 / (1.0 + tau * variance)
        pull = (sites[NU, t] - tau * mean) * keep
        advance_covariance(r, cov, form.phi[phase], form.noise[phase], keep, tau * keep, cross)
        advance_mean(r, state, form.phi[phase], mean + variance * pull, cross, pull)
        predictions[t, MEAN], predictions[t, VARIANCE], predictions[t, KEEP] = mean, variance, keep
        for i in range(r):
            predictions[t, CROSS + i] = cross[i]


@reduction
def _shift_row(r: int, later: Floats, i: int, phi: Floats, cross: Floats) -> tuple[float, float]:
    """Move row i of N one place down the diagonal, and return its products with phi and with `cross`."""
    with_phi = with_cross = 0.0
    for j in range(r):
        entry = later[i, j]
        with_phi += entry * phi[j]
        with_cross += entry * cross[j]
        later[i + 1, j + 1] = entry
    return with_phi, with_cross


@inline
def _backward(
    r: int, form: StateSpace, position: Ints, sites: Floats, work: Workspace, gradient: StateSpace, wanted: bool
) -> None:
    later, predictions = work.matrix, work.predictions
    score, cross, edge, inner = stack_vector(r + 1), stack_vector(r), stack_vector(r), stack_vector(r)
    for t in range(len(position) - 1, -1, -1):
        if t == len(position) - 1 or position[t + 1] == 0:
            for i in range(r):
                score[i] = 0.0
                for j in range(r):
                    later[i, j] = 0.0
        mean, variance, keep, tau = predictions[t, MEAN], predictions[t, VARIANCE], predictions[t, KEEP], sites[TAU, t]
        gain, pull, phase = tau * keep, (sites[NU, t] - tau * mean) * keep, phase_of(form.phi, position[t])
        phi = form.phi[phase]
        for i in range(r):
            cross[i] = predictions[t, CROSS + i]
        if wanted:
            for i in range(r):
                for j in range(r):
                    gradient.noise[phase, i, j] += 0.5 * (score[i] * score[j] - later[i, j])
        first = corner = mixed = rest = onward = 0.0
        for i in range(r - 1, -1, -1):
            edge[i], inner[i] = _shift_row(r, later, i, phi, cross)
            first += phi[i] * score[i]
            onward += cross[i] * score[i]
            corner += phi[i] * edge[i]
            mixed += cross[i] * edge[i]
            rest += cross[i] * inner[i]
        shift, shrink = variance * first + onward, variance * (variance * corner + 2 * mixed) + rest
        if wanted:
            smoothed = mean + variance * pull + keep * shift
            for i in range(r):
                gradient.phi[phase, i] += score[i] * smoothed - keep * (variance * edge[i] + inner[i])
        inverse = 1.0 / (1.0 + gain * shrink)
        work.cavity[0, t] = mean + (pull * shrink + shift) * inverse
        work.cavity[1, t] = (variance - keep * shrink) * inverse
        for i in range(r - 1, 0, -1):
            score[i] = score[i - 1]
            later[0, i] = later[i, 0] = keep * edge[i - 1] - gain * inner[i - 1]
        score[0] = first + pull - gain * shift
        later[0, 0] = gain + keep * (keep * corner - 2 * gain * mixed) + gain * gain * rest
        if wanted and position[t] == 0:
            for i in range(r):
                for j in range(r):
                    gradient.start[i, j] += 0.5 * (score[i] * score[j] - later[i, j])


@loop
def smooth(
    form: StateSpace, position: Ints, sites: Floats, work: Workspace, gradient: StateSpace, wanted: bool
) -> None:
    """Fill `work`, and if it is `wanted`, add to `gradient` that of `log_integral`."""
    r = len(form.start)
    # A constant size lets the compiler unroll the commonest cases.
    if r == 1:
        _forward(1, form, position, sites, work)
        _backward(1, form, position, sites, work, gradient, wanted)
    elif r == 2:
        _forward(2, form, position, sites, work)
        _backward(2, form, position, sites, work, gradient, wanted)
    else:
        _forward(r, form, position, sites, work)
        _backward(r, form, position, sites, work, gradient, wanted)


@loop
def log_integral(sites: Floats, work: Workspace) -> float:
    """log E[product of the sites], after `smooth`."""
    total, predictions = 0.0, work.predictions
    for t in range(len(predictions)):
        term = log_site(sites[TAU, t], sites[NU, t], predictions[t, MEAN], predictions[t, VARIANCE])
        # Near a multiple unit root rounding can make a variance negative, and the term then huge.
        total += term if predictions[t, VARIANCE] >= 0 else -np.inf
    return total


def smoothed_workspace(form: StateSpace, position: Ints, sites: Floats) -> Workspace:
    work = workspace(len(position), len(form.start))
    smooth(form, position, sites, work, form, False)
    return work


def posterior(sites: Floats, cavity: Floats) -> tuple[Floats, Floats]:
    """The mean and variance of each x[t] given all the sites."""
    keep = 1 / (1 + sites[TAU] * cavity[1])
    return (cavity[0] + sites[NU] * cavity[1]) * keep, cavity[1] * keep
