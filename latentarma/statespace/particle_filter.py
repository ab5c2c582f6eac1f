"""GHK with resampling: a fully adapted particle filter on a lattice (Gerber & Chopin 2015).

At each time: weight every particle by its interval's probability, sort by predicted value, resample
systematically, and draw with a randomly shifted lattice. Sorting is what lets the regularity of the
lattice survive resampling. The product of the mean weights is an unbiased estimate of the likelihood.
"""

import math
from dataclasses import dataclass

import numpy as np

from latentarma.numerics.arrays import Floats, Ints
from latentarma.numerics.jit import inline, kernel, loop
from latentarma.numerics.normal import exp
from latentarma.numerics.progress import still_working
from latentarma.numerics.reductions import add_up, extremes
from latentarma.numerics.threads import parallel_map
from latentarma.numerics.truncated import draw, measure
from latentarma.numerics.uniforms import uniform
from latentarma.statespace.form import clear
from latentarma.statespace.innovations import new_states
from latentarma.statespace.kalman_smoother import NU, TAU
from latentarma.statespace.proposal import (
    BELOW,
    LOG_SCALES,
    MASS,
    MEANS,
    SPREAD,
    WORK_ROWS,
    Proposal,
    discount,
    draw_step,
    move_state,
    proposal_means,
    site_parabola,
)

GOLDEN = (math.sqrt(5) - 1) / 2
STEPS_IN_ONE_CALL = 10_000_000  # particles x periods: a kernel cannot be interrupted, so it returns this often
REPLICATES = 4


@loop
def _sort(keys: Floats, order: Ints, bins: Ints, counts: Ints) -> None:
    """A counting sort into as many bins as particles: linear in time, and close enough to exact."""
    size = len(keys)
    least, most = extremes(keys)
    scale = (size - 1) / (most - least) if most > least else 0.0
    for j in range(size):
        bins[j] = min(np.uint32((keys[j] - least) * scale), np.uint32(size - 1))
        counts[j] = 0
    for j in range(size):
        counts[bins[j]] += 1
    total = np.uint32(0)
    for j in range(size):
        counts[j], total = total, np.uint32(total + counts[j])
    for j in range(size):
        place = counts[bins[j]]
        order[place], counts[bins[j]] = j, place + 1


@loop
def _resample(weights: Floats, total: float, u: float, order: Ints, marks: Ints, ancestors: Ints) -> None:
    """Systematic resampling without branches: mark where each particle's copies end, then count marks."""
    size = len(weights)
    for j in range(size + 1):
        marks[j] = 0
    reach, scale = u, size / total
    for j in range(size - 1):
        reach += weights[order[j]] * scale
        marks[min(np.uint32(reach), np.uint32(size))] = j + 1
    rank = np.uint32(0)
    for j in range(size):
        rank = max(rank, marks[j])
        ancestors[j] = order[rank]


@inline
def _gather(row: Floats, ancestors: Ints, spare: Floats) -> None:
    for j in range(len(row)):
        spare[j] = row[ancestors[j]]
    for j in range(len(row)):
        row[j] = spare[j]


@kernel
def _run(
    proposal: Proposal,
    key: int,
    first: int,
    state: Floats,
    carried: Floats,
    out: Floats,
    record: Floats,
    integers: Ints,
) -> None:
    """Advance len(out) steps. `out` gets the log increments; `record`, if not empty, each step's predictions."""
    size, r = len(carried), proposal.form.phi.shape[1]
    rows, weights, u, x, spare = (
        np.zeros((WORK_ROWS, size)),
        np.zeros(size),
        np.zeros(size),
        np.zeros(size),
        np.zeros(size),
    )
    means, logs, below, mass = rows[MEANS], rows[LOG_SCALES], rows[BELOW], rows[MASS]
    order, bins, marks, ancestors = integers[0], integers[1], integers[2], integers[3]
    driven = proposal.rate != 0
    for t in range(first, first + len(out)):
        if proposal.position[t] == 0:
            clear(state)
        spread, tau, nu = proposal.steps[t, SPREAD], proposal.sites[TAU, t], proposal.sites[NU, t]
        proposal_means(proposal.steps[t], state, means)
        if len(record):
            for j in range(size):
                record[t - first, 0, j], record[t - first, 1, j] = means[j], carried[j]
        if driven:
            centre, level, slope, bend = site_parabola(tau, nu, spread * spread)
            for j in range(size):
                away, mass[j] = means[j] - centre, 1.0
                logs[j] = carried[j] + (0.0 if proposal.looks_ahead else level + away * (slope - away * bend))
        else:
            measure(proposal.seen[0, t], proposal.seen[1, t], spread, means, logs, below, mass)
            if proposal.looks_ahead:
                discount(tau, nu, spread * spread, means, logs)
        top = extremes(logs)[1]
        for j in range(size):
            weights[j] = exp(logs[j] - top) * mass[j]
        total = add_up(weights)
        if not 0 < total < math.inf:
            return
        out[t - first] = top + math.log(total / size)
        _sort(means, order, bins, marks)
        _resample(weights, total, uniform(key, 2 * t), order, marks, ancestors)
        for i in range(r):
            _gather(state[i], ancestors, spare)
        proposal_means(proposal.steps[t], state, means)
        shift = uniform(key, 2 * t + 1)
        for j in range(size):
            point = j * GOLDEN + shift
            # Folding the lattice makes the integrand periodic, which a lattice integrates better.
            u[j] = 1e-14 + (1 - 2e-14) * abs(2.0 * (point - np.floor(point)) - 1.0)
        if driven:
            for j in range(size):
                carried[j] = 0.0
            draw_step(proposal, t, spread, rows, u, x, carried)
            top = extremes(carried)[1]
            for j in range(size):
                weights[j] = exp(carried[j] - top)
            top += math.log(add_up(weights) / size)
            out[t - first] += top
            for j in range(size):
                carried[j] -= top
        else:
            _gather(below, ancestors, spare)
            _gather(mass, ancestors, spare)
            draw(proposal.seen[0, t], proposal.seen[1, t], spread, means, below, mass, u, x)
        move_state(proposal.form, proposal.position[t], state, x, spare)


class Filter:
    """A filter that can be stopped and resumed. `state` and `log_weights` predict the next period."""

    def __init__(self, proposal: Proposal, particles: int, key: int) -> None:
        self.proposal, self.key, self.time = proposal, key, 0
        self.state = new_states(proposal.form, particles)
        self.log_weights = np.zeros(particles)

    def advance(self, steps: int, recording: bool = False) -> tuple[Floats, Floats]:
        """Log-likelihood increments, and steps x (predicted mean, log weight) x particles if recording."""
        increments, record = np.full(steps, np.nan), np.empty((steps * recording, 2, len(self.log_weights)))
        integers = np.zeros((4, len(self.log_weights) + 1), dtype=np.uint32)
        stride = max(STEPS_IN_ONE_CALL // len(self.log_weights), 1)
        for first in range(0, steps, stride):
            still_working()
            outputs = increments[first : first + stride], record[first : first + stride]
            _run(self.proposal, self.key, self.time + first, self.state, self.log_weights, *outputs, integers)
        self.time += steps
        return increments, record


@dataclass(frozen=True)
class LogLikelihood:
    """A log-likelihood.

    Attributes
    ----------
    value : float
    mcse : float
        Its Monte Carlo standard error.
    warnings : tuple of str
    """

    value: float
    mcse: float = 0.0
    warnings: tuple[str, ...] = ()

    def __float__(self) -> float:
        return self.value


def increments(proposal: Proposal, particles: int, key: int) -> Floats:
    return Filter(proposal, particles, key).advance(len(proposal.position))[0]


def block_sums(values: Floats, shortest: int = 100, most: int = 32) -> Floats:
    """Totals over stretches of the last axis long enough to be nearly independent."""
    n = values.shape[-1]
    return np.add.reduceat(values, np.linspace(0, n, min(max(n // shortest, 1), most) + 1).astype(int)[:-1], axis=-1)


def filter_loglik(proposal: Proposal, particles: int, key: int) -> LogLikelihood:
    """The particles are shared among independent runs, whose spread gives the error."""
    size = max(particles // REPLICATES, 1)
    runs = parallel_map(lambda k: increments(proposal, size, key + k), range(REPLICATES), len(proposal.position) * size)
    blocks = block_sums(np.array(runs))
    variance = float(blocks.var(axis=0, ddof=1).sum())
    # The log of an unbiased estimate is too low by half its variance.
    return LogLikelihood(
        proposal.constant + float(blocks.mean(axis=0).sum()) + variance / 2, math.sqrt(variance / REPLICATES)
    )
