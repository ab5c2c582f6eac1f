"""Samplers that look ahead (Guarniero, Johansen & Lee 2017).

Plain GHK draws x[t] knowing only the past, and is then surprised by the future. The sites say roughly what
the future holds: seen from the state a, it is exp(-a' Omega a / 2 + omega' a). Multiplying that into the
transition leaves x[t] normal, with mean w[t]' a + b[t] and deviation s[t]. Drawing from this, cut to the
interval, leaves a weight of P(interval) / E[site] at each time, which is nearly constant. The estimate stays
unbiased whatever the sites are.
"""

import math
from typing import NamedTuple

import numpy as np

from latentarma.numerics.arrays import Floats, Ints
from latentarma.numerics.jit import inline, kernel, loop
from latentarma.numerics.normal import cdf, clamp, quantile, truncated_position
from latentarma.numerics.reductions import dot
from latentarma.numerics.truncated import add_log_mass, draw, measure
from latentarma.statespace.evidence import log_density
from latentarma.statespace.form import clear
from latentarma.statespace.innovations import Innovations, advance, step_at
from latentarma.statespace.kalman_smoother import NU, TAU, log_site

SHIFT, SPREAD, WEIGHTS = 0, 1, 2  # columns of Proposal.steps: b, s, then w
MEANS, LOG_SCALES, BELOW, MASS, WORK_ROWS = range(5)  # rows of a workspace, with a column for each path


class Proposal(NamedTuple):
    """All that a sampler needs. `rate` is 0 if `seen` holds intervals, and otherwise `seen` is a density."""

    form: Innovations
    position: Ints
    seen: Floats
    rate: float
    sites: Floats
    steps: Floats
    looks_ahead: bool
    constant: float  # log L, less the log of the mean weight


@loop
def look_back(form: Innovations, position: int, curvature: Floats, pulled: Floats, step: Floats) -> float:
    """Carry Omega back over one transition. Fills s and w; `pulled` gets T' Omega k. Returns 1 + k' Omega k."""
    (phi, sd, gain), r = step_at(form, position), len(curvature)
    total, pulled[0], corner = 1.0, 0.0, 0.0
    for i in range(r):
        along, edge = dot(curvature[i], gain), dot(curvature[i], phi)
        total += gain[i] * along
        pulled[0] += phi[i] * along
        corner += phi[i] * edge
        pulled[i + 1], step[WEIGHTS + i] = along, edge
    for i in range(r - 1, 0, -1):
        for j in range(r - 1):
            curvature[i, j + 1] = curvature[i - 1, j]
    for i in range(1, r):
        curvature[0, i] = curvature[i, 0] = step[WEIGHTS + i - 1]
    curvature[0, 0], inverse = corner, 1.0 / total
    for i in range(r):
        step[WEIGHTS + i] = (1.0 if i == 0 else 0.0) - sd * pulled[i] * inverse
        for j in range(r):
            curvature[i, j] -= pulled[i] * pulled[j] * inverse
    step[SPREAD] = sd * math.sqrt(inverse)
    return total


@inline
def absorb(curvature: Floats, step: Floats, tau: float) -> None:
    """Add the site at this time to Omega."""
    gain = tau / (1.0 + tau * step[SPREAD] ** 2)
    for i in range(len(curvature)):
        for j in range(len(curvature)):
            curvature[i, j] += gain * step[WEIGHTS + i] * step[WEIGHTS + j]


@kernel
def plan(form: Innovations, position: Ints, sites: Floats) -> Floats:
    n, r = len(position), form.phi.shape[1]
    steps, curvature, slope, pulled = np.zeros((n, r + 2)), np.zeros((r, r)), np.zeros(r), np.zeros(r + 1)
    for t in range(n - 1, -1, -1):
        (phi, sd, gain), step, tau = step_at(form, position[t]), steps[t], sites[TAU, t]
        total = look_back(form, position[t], curvature, pulled, step)
        push, first = dot(gain, slope) / total, dot(phi, slope)
        step[SHIFT] = sd * push
        pull = (sites[NU, t] - tau * step[SHIFT]) / (1.0 + tau * step[SPREAD] ** 2)
        for i in range(r - 1, -1, -1):
            carried = (slope[i - 1] if i else first) - pulled[i] * push + step[WEIGHTS + i] * pull
            slope[i] = carried if position[t] else 0.0
        absorb(curvature, step, tau)
        if position[t] == 0:
            clear(curvature)
    return steps


@inline
def proposal_means(step: Floats, state: Floats, means: Floats) -> None:
    for j in range(len(means)):
        means[j] = step[SHIFT]
    for i in range(len(step) - WEIGHTS):
        weight, row = step[WEIGHTS + i], state[i]
        for j in range(len(means)):
            means[j] += weight * row[j]


@loop
def move_state(form: Innovations, position: int, state: Floats, x: Floats, z: Floats) -> None:
    (phi, sd, gain), means = step_at(form, position), state[0]
    inverse = 1.0 / sd
    for j in range(len(z)):
        z[j] = (x[j] - means[j]) * inverse
    advance(state, phi, gain, z)


@inline
def site_parabola(tau: float, nu: float, variance: float) -> tuple[float, float, float, float]:
    """`log_site` as level + d (slope - d bend), where d is the mean less `centre`."""
    keep, centre = 1.0 / (1.0 + tau * variance), (nu / tau if tau > 1.0 else 0.0)
    return centre, log_site(tau, nu, centre, variance), (0.0 if tau > 1.0 else nu * keep), 0.5 * tau * keep


@loop
def discount(tau: float, nu: float, variance: float, means: Floats, log_weights: Floats) -> None:
    """Divide each weight by the site's expectation."""
    centre, level, slope, bend = site_parabola(tau, nu, variance)
    for j in range(len(means)):
        away = means[j] - centre
        log_weights[j] -= level + away * (slope - away * bend)


@loop
def weigh_density(proposal: Proposal, t: int, x: Floats, log_weights: Floats) -> None:
    linear, scale, rate = proposal.seen[0, t], proposal.seen[1, t], proposal.rate
    for j in range(len(x)):
        log_weights[j] += log_density(linear, scale, rate, x[j])[0]
    discount(proposal.sites[TAU, t], proposal.sites[NU, t], 0.0, x, log_weights)


@loop
def draw_step(
    proposal: Proposal, t: int, spread: float, rows: Floats, u: Floats, x: Floats, log_weights: Floats
) -> None:
    """Turn uniforms into x[t], and update the weights. `rows` is a workspace that holds the means."""
    tau, nu, means = proposal.sites[TAU, t], proposal.sites[NU, t], rows[MEANS]
    if proposal.rate == 0:
        measure(proposal.seen[0, t], proposal.seen[1, t], spread, means, rows[LOG_SCALES], rows[BELOW], rows[MASS])
        add_log_mass(rows[LOG_SCALES], rows[MASS], log_weights)
        draw(proposal.seen[0, t], proposal.seen[1, t], spread, means, rows[BELOW], rows[MASS], u, x)
        if proposal.looks_ahead:
            discount(tau, nu, spread * spread, means, log_weights)
    else:
        keep = 1.0 / (1.0 + tau * spread * spread)
        shift, sd = nu * spread * spread * keep, spread * math.sqrt(keep)
        for j in range(len(x)):
            x[j] = means[j] * keep + shift + sd * quantile(u[j])
        weigh_density(proposal, t, x, log_weights)


@loop
def weigh_step(proposal: Proposal, t: int, spread: float, rows: Floats, x: Floats, log_weights: Floats) -> None:
    """The weights that `draw_step` would have given to these x[t]."""
    if proposal.rate == 0:
        measure(
            proposal.seen[0, t], proposal.seen[1, t], spread, rows[MEANS], rows[LOG_SCALES], rows[BELOW], rows[MASS]
        )
        add_log_mass(rows[LOG_SCALES], rows[MASS], log_weights)
        if proposal.looks_ahead:
            discount(proposal.sites[TAU, t], proposal.sites[NU, t], spread * spread, rows[MEANS], log_weights)
    else:
        weigh_density(proposal, t, x, log_weights)


@loop
def _locate_step(proposal: Proposal, t: int, spread: float, means: Floats, x: Floats, u: Floats) -> None:
    """The uniforms from which `draw_step` gives these x[t]."""
    if proposal.rate == 0:
        low, high, inverse = proposal.seen[0, t], proposal.seen[1, t], 1.0 / spread
        for j in range(len(x)):
            u[j] = truncated_position(
                (low - means[j]) * inverse, (high - means[j]) * inverse, (x[j] - means[j]) * inverse
            )[0]
    else:
        keep, shift = (1.0 / (1.0 + proposal.sites[TAU, t] * spread * spread), proposal.sites[NU, t] * spread * spread)
        inverse = 1.0 / (spread * math.sqrt(keep))
        for j in range(len(x)):
            u[j] = cdf((x[j] - (means[j] + shift) * keep) * inverse)
    for j in range(len(x)):
        u[j] = clamp(u[j], 1e-15, 1 - 1e-15)


@kernel
def _walk(proposal: Proposal, u: Floats, x: Floats, drawing: bool) -> Floats:
    """`x` may have a single row, if the paths are not wanted."""
    paths = u.shape[1]
    state, log_weights = np.zeros((proposal.form.phi.shape[1] + 2, paths)), np.zeros(paths)
    rows = np.zeros((WORK_ROWS, paths))
    for t in range(len(u)):
        if proposal.position[t] == 0:
            clear(state)
        proposal_means(proposal.steps[t], state, rows[MEANS])
        row = x[min(t, len(x) - 1)]
        if drawing:
            draw_step(proposal, t, proposal.steps[t, SPREAD], rows, u[t], row, log_weights)
        else:
            _locate_step(proposal, t, proposal.steps[t, SPREAD], rows[MEANS], row, u[t])
            weigh_step(proposal, t, proposal.steps[t, SPREAD], rows, row, log_weights)
        move_state(proposal.form, proposal.position[t], state, row, rows[LOG_SCALES])
    return log_weights


def path_weights(proposal: Proposal, u: Floats) -> Floats:
    """The log weight of the path from each column of uniforms. The mean weight estimates the likelihood."""
    return proposal.constant + _walk(proposal, u, np.empty((1, u.shape[1])), True)


def draw_paths(proposal: Proposal, u: Floats) -> tuple[Floats, Floats]:
    """Paths (time x paths) and their log weights."""
    x = np.empty_like(u)
    return x, proposal.constant + _walk(proposal, u, x, True)


def locate_paths(proposal: Proposal, x: Floats) -> tuple[Floats, Floats]:
    """The uniforms that give these paths, and their log weights."""
    u = np.empty_like(x)
    return u, proposal.constant + _walk(proposal, u, x, False)
