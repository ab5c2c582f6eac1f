"""The latent process under Gaussian *sites*: one factor exp(-tau x^2 / 2 + nu x) at each time.

Expectation propagation and the Laplace approximation both replace the observations by sites. One Kalman
filter and smoother pass (Durbin & Koopman 2012, sections 4.3, 4.4 and 7.3) then gives the integral over x,
its gradient in the ARMA parameters, and each *cavity*: the law of x[t] given every site but its own.
Sites are written so that tau = 0 (no information) and tau = 1e20 (an exact value) are both accurate.
"""

import numpy as np

from latentarma.numerics.arrays import Floats, Ints
from latentarma.numerics.jit import inline, kernel, loop, small_vector
from latentarma.numerics.normal import log
from latentarma.statespace.arma import COMPLEX_STEP, state_space
from latentarma.statespace.innovations import clear

TAU, NU = 0, 1  # rows of an array of sites
Matrices = tuple[Floats, Floats, Floats]


@inline
def log_site(tau: float, nu: float, mean: float, variance: float) -> float:
    """The log of a site's expectation under a normal law. A sharp site is scaled to peak at 1."""
    spread, miss = 1.0 + tau * variance, nu - tau * mean
    sharp = tau > 1.0
    top = -miss * miss if sharp else nu * nu * variance + mean * (nu + miss)
    return 0.5 * (top / (spread * tau if sharp else spread) - log(spread))


@inline
def _forward(r: int, matrices: Matrices, position: Ints, sites: Floats, trail: Floats, work: Floats) -> None:
    """trail[t] gets the predicted mean of x[t], 1 / (1 + tau var), and the state's covariance with x[t]."""
    phi, loading, start = matrices
    cov, state, column = work[0], small_vector(), small_vector()
    clear(cov)
    state[r] = column[r] = 0.0
    for t in range(len(position)):
        if position[t] == 0:
            for i in range(r):
                state[i] = 0.0
                for j in range(r):
                    cov[i, j] = start[i, j]
        mean, variance, tau = state[0], cov[0, 0], sites[TAU, t]
        keep = 1.0 / (1.0 + tau * variance)
        gain, pull = tau * keep, (sites[NU, t] - tau * mean) * keep
        trail[t, 0], trail[t, 1] = mean, keep
        for i in range(r):
            trail[t, 2 + i] = column[i] = cov[i, 0]
        mean += variance * pull
        for i in range(r):
            state[i] = phi[i] * mean + state[i + 1] + column[i + 1] * pull
            along = (phi[i] * variance + column[i + 1]) * keep
            across = phi[i] * keep - gain * column[i + 1]
            for j in range(i + 1):
                cov[i, j] = cov[i + 1, j + 1] + along * phi[j] + across * column[j + 1] + loading[i] * loading[j]


@inline
def _backward(
    r: int, phi: Floats, position: Ints, sites: Floats, trail: Floats, cavity: Floats, work: Floats, scores: bool
) -> None:
    """With `scores`, work[3], work[4] and work[5, 0] get the gradient in the noise, start and phi."""
    later, moved, by_noise, by_start, by_phi = work[0], work[2], work[3], work[4], work[5, 0]
    score, shifted, lever = small_vector(), small_vector(), small_vector()
    for i in range(r):
        score[i] = 0.0
    for k in range(len(work)):
        clear(work[k])
    for t in range(len(position) - 1, -1, -1):
        mean, keep, variance, tau = trail[t, 0], trail[t, 1], trail[t, 2], sites[TAU, t]
        gain, pull = tau * keep, (sites[NU, t] - tau * mean) * keep
        if scores:
            for j in range(r):
                carried = (phi[j] * variance + (trail[t, 3 + j] if j + 1 < r else 0.0)) * keep
                by_phi[j] += score[j] * (mean + variance * pull)
                for i in range(r):
                    excess = score[i] * score[j] - later[i, j]
                    by_noise[i, j] += 0.5 * excess
                    by_phi[i] += excess * carried
        first = corner = 0.0
        for i in range(r):
            first += phi[i] * score[i]
            edge = 0.0
            for j in range(r):
                edge += later[i, j] * phi[j]
                moved[i + 1, j + 1] = later[i, j]
            corner += phi[i] * edge
            moved[0, i + 1] = moved[i + 1, 0] = edge
            shifted[i + 1] = score[i]
        shifted[0], moved[0, 0] = first, corner
        shift = shrink = rest = 0.0
        for i in range(r):
            total = 0.0
            for j in range(1, r):
                total += moved[i, j] * trail[t, 2 + j]
            shift += trail[t, 2 + i] * shifted[i]
            shrink += trail[t, 2 + i] * (total + moved[i, 0] * variance)
            lever[i] = moved[i, 0] * keep - gain * total
            rest += trail[t, 2 + i] * lever[i] if i else 0.0
        inverse = 1.0 / (1.0 + gain * shrink)
        cavity[0, t], cavity[1, t] = (mean + (pull * shrink + shift) * inverse, (variance - keep * shrink) * inverse)
        score[0], later[0, 0] = first + pull - gain * shift, gain + keep * lever[0] - gain * rest
        for i in range(1, r):
            score[i] = shifted[i]
            later[0, i] = later[i, 0] = lever[i]
            for j in range(1, r):
                later[i, j] = moved[i, j]
        if position[t] == 0:
            for i in range(r):
                for j in range(r):
                    by_start[i, j] += 0.5 * (score[i] * score[j] - later[i, j])
            clear(later)
            for i in range(r):
                score[i] = 0.0


@loop
def smooth(
    matrices: Matrices, position: Ints, sites: Floats, trail: Floats, cavity: Floats, work: Floats, scores: bool
) -> None:
    """Fill `cavity` (2 x n) with means and variances."""
    r = len(matrices[0])
    # A constant size lets the compiler unroll the commonest cases.
    if r == 1:
        _forward(1, matrices, position, sites, trail, work)
        _backward(1, matrices[0], position, sites, trail, cavity, work, scores)
    elif r == 2:
        _forward(2, matrices, position, sites, trail, work)
        _backward(2, matrices[0], position, sites, trail, cavity, work, scores)
    else:
        _forward(r, matrices, position, sites, trail, work)
        _backward(r, matrices[0], position, sites, trail, cavity, work, scores)


@loop
def log_integral(sites: Floats, trail: Floats) -> float:
    """log E[product of the sites], after `smooth`."""
    total = 0.0
    for t in range(len(trail)):
        total += log_site(sites[TAU, t], sites[NU, t], trail[t, 0], trail[t, 2])
    return total


@kernel
def dependence_gradient(dependence: Floats, p: int, q: int, work: Floats) -> Floats:
    """The gradient of `log_integral`, after `smooth` with scores."""
    gradient = np.zeros(len(dependence))
    for k in range(len(dependence)):
        phi, loading, start = state_space(dependence, p, q, k)
        for i in range(len(phi)):
            gradient[k] += work[5, 0, i] * phi[i].imag
            for j in range(len(phi)):
                gradient[k] += work[3, i, j] * (loading[i] * loading[j]).imag + work[4, i, j] * start[i, j].imag
        gradient[k] /= COMPLEX_STEP
    return gradient


def workspace(n: int, p: int, q: int) -> tuple[Floats, Floats, Floats]:
    """trail, cavity and work."""
    r = max(p, q + 1)
    return np.empty((n, r + 2)), np.empty((2, n)), np.zeros((6, r + 1, r + 1))


def posterior(sites: Floats, cavity: Floats) -> tuple[Floats, Floats]:
    """The mean and variance of each x[t] given all the sites."""
    keep = 1 / (1 + sites[TAU] * cavity[1])
    return (cavity[0] + sites[NU] * cavity[1]) * keep, cavity[1] * keep
