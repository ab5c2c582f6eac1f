"""Simulated likelihood by plain GHK with common random numbers (Masarotto & Varin 2012).

A path takes z[t] from the standard normal cut to (alpha, beta), its interval in standard units, and has
weight prod (Phi(beta) - Phi(alpha)). With the uniforms held, the mean weight is smooth in the parameters,
and one backward pass gives its gradient.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import logsumexp

from latentarma.errors import require_count
from latentarma.likelihood.approximate import approximate_peak
from latentarma.likelihood.climb import climb
from latentarma.likelihood.doubts import conclude
from latentarma.likelihood.filter import LogLikelihood
from latentarma.likelihood.starts import starting_values
from latentarma.models.estimate import Estimate, Estimator
from latentarma.models.problem import Problem
from latentarma.models.process import Innovations, advance, clear
from latentarma.models.space import Space
from latentarma.numerics.arrays import Floats, Ints
from latentarma.numerics.jit import kernel, loop
from latentarma.numerics.normal import FAR, LOG_ROOT_2PI, exp
from latentarma.numerics.reductions import add_up, dot
from latentarma.numerics.threads import parallel_map
from latentarma.numerics.truncated import add_log_mass, draw, measure
from latentarma.numerics.uniforms import new_key, uniform

BATCH = 128  # paths at a time, so that the backward pass finds them in cache
U, MEAN, Z, LOG_MASS = range(4)


@kernel
def _forward(form: Innovations, position: Ints, ends: Floats, key: int, tape: Floats) -> Floats:
    """`tape` is time x 4 x paths, or has one row if no gradient is wanted."""
    paths = tape.shape[2]
    state, rows, log_weights = np.zeros((len(form.phi) + 2, paths)), np.empty((3, paths)), np.zeros(paths)
    for t in range(len(position)):
        if position[t] == 0:
            clear(state)
        age, row = min(position[t], len(form.sd) - 1), tape[min(t, len(tape) - 1)]
        u, mean, z, log_mass, sd = row[U], row[MEAN], row[Z], row[LOG_MASS], form.sd[age]
        for j in range(paths):
            u[j], mean[j], log_mass[j] = uniform(key, t * BATCH + j), state[0, j], 0.0
        measure(ends[0, t], ends[1, t], sd, mean, rows[0], rows[1], rows[2])
        add_log_mass(rows[0], rows[2], log_mass)
        draw(ends[0, t], ends[1, t], sd, mean, rows[1], rows[2], u, z)
        inverse = 1.0 / sd
        for j in range(paths):
            z[j] = (z[j] - mean[j]) * inverse
            log_weights[j] += log_mass[j]
        advance(state, form.phi, form.gain[age], z)
    return log_weights


@loop
def _through_end(
    end: float, upper: bool, inverse: float, row: Floats, by_z: Floats, direct: Floats, out: Floats
) -> None:
    """out gets the derivative in one end, and that times the end in standard units."""
    sign, u, mean, z, by_end, moment = (1.0 if upper else -1.0), row[U], row[MEAN], row[Z], out[0], out[1]
    for j in range(len(z)):
        standard = (end - mean[j]) * inverse
        ratio = exp(0.5 * (z[j] - standard) * (z[j] + standard)) * inverse
        by_end[j] = ratio * (by_z[j] * (u[j] if upper else 1.0 - u[j]) + sign * direct[j])
        moment[j] = by_end[j] * standard


@kernel
def _backward(
    form: Innovations, position: Ints, ends: Floats, tape: Floats, weights: Floats
) -> tuple[Floats, Floats, Floats]:
    """The gradient of sum(weights * log weights) in the ends, in (sd, gain) and in phi."""
    r, paths = len(form.phi), len(weights)
    by_ends, by_form, by_phi = np.zeros(ends.shape), np.zeros((len(form.sd), r + 1)), np.zeros(r)
    by_state, rows = np.zeros((r, paths)), np.empty((5, paths))
    by_z, by_mean, direct, out = rows[0], rows[1], rows[2], rows[3:]
    for t in range(len(position) - 1, -1, -1):
        age, row = min(position[t], len(form.sd) - 1), tape[t]
        for j in range(paths):
            by_z[j] = by_mean[j] = 0.0
            direct[j] = weights[j] * exp(-0.5 * row[Z, j] ** 2 - row[LOG_MASS, j] - LOG_ROOT_2PI)
        for i in range(r):
            later, gain, phi = by_state[i], form.gain[age, i], form.phi[i]
            by_form[age, 1 + i] += dot(later, row[Z])
            by_phi[i] += dot(later, row[MEAN])
            for j in range(paths):
                by_z[j] += gain * later[j]
                by_mean[j] += phi * later[j]
        for side in range(2):
            if abs(ends[side, t]) < FAR:
                _through_end(ends[side, t], side == 1, 1.0 / form.sd[age], row, by_z, direct, out)
                by_ends[side, t] = add_up(out[0])
                by_form[age, 0] -= add_up(out[1])
                for j in range(paths):
                    by_mean[j] -= out[0, j]
        for i in range(r - 1, -1, -1):
            source = by_state[i - 1] if i else by_mean
            for j in range(paths):
                by_state[i, j] = source[j] if position[t] else 0.0
    return by_ends, by_form, by_phi


def _batches(draws: int, key: int) -> list[tuple[int, int]]:
    return [(key + first, min(BATCH, draws - first)) for first in range(0, draws, BATCH)]


def log_weights(problem: Problem, params: Floats, draws: int, key: int) -> Floats:
    form, ends = problem.process(params).innovations, problem.intervals(params).ends

    def run(batch: tuple[int, int]) -> Floats:
        return _forward(form, problem.position, ends, batch[0], np.empty((1, 4, batch[1])))

    return np.concatenate(parallel_map(run, _batches(draws, key), BATCH * problem.n)) + problem.log_constant


def effective_size(log_weights: Floats) -> float:
    weights = np.exp(log_weights - log_weights.max())
    return float(weights.sum() ** 2 / (weights @ weights))


def degeneracy(size: float, draws: int) -> tuple[str, ...]:
    if size >= max(0.02 * draws, min(10, draws / 2)):
        return ()
    return (
        f"The importance weights are degenerate (effective size {size:.1f} of {draws}), so the simulated "
        "likelihood is biased and its error is understated. Use method 'ml', or 'filter' for a log-likelihood.",
    )


def mean_weight(log_weights: Floats) -> LogLikelihood:
    size, draws = effective_size(log_weights), len(log_weights)
    value = float(logsumexp(log_weights)) - math.log(draws)
    return LogLikelihood(value, math.sqrt(max(1 / size - 1 / draws, 0.0)), degeneracy(size, draws))


def simulated_loglik(problem: Problem, params: Floats, draws: int, key: int) -> tuple[float, Floats]:
    """The log of the mean weight, and its gradient."""
    process, intervals = problem.process(params), problem.intervals(params)
    form, ends = process.innovations, intervals.ends
    if not np.isfinite(ends.sum() + form.sd.sum()):
        return -np.inf, np.zeros(len(params))

    def run(batch: tuple[int, int]) -> tuple[float, Floats]:
        tape = np.empty((problem.n, 4, batch[1]))
        logs = _forward(form, problem.position, ends, batch[0], tape)
        weights = np.exp(logs - logs.max())
        by_ends, by_form, by_phi = _backward(form, problem.position, ends, tape, weights / weights.sum())
        gradient = np.concatenate([intervals.pull(by_ends), process.pull(by_form, by_phi)])
        return logs.max() + math.log(weights.sum()), gradient

    totals, gradients = map(np.array, zip(*parallel_map(run, _batches(draws, key), 2 * BATCH * problem.n)))
    shares = np.exp(totals - totals.max())
    value = totals.max() + math.log(shares.sum() / draws) + problem.log_constant
    return float(value), shares @ gradients / shares.sum()


@dataclass(frozen=True)
class SimulatedLikelihood(Estimator):
    """Masarotto & Varin's simulated likelihood: plain GHK with `draws` common random paths."""

    name, kinds = "ghk", ("digitised",)

    draws: int = 1000

    def __post_init__(self) -> None:
        require_count("draws", self.draws, least=2)

    def estimate(self, problem: Problem, rng: np.random.Generator) -> Estimate:
        space, key = Space(problem), new_key(rng)
        objective = space.objective(lambda params: simulated_loglik(problem, params, self.draws, key))
        near = approximate_peak(space, starting_values(problem)[:2])
        peak = climb(space, lambda _: objective, [near.point], known=near.information)
        size = effective_size(log_weights(problem, space.params(peak.point), self.draws, key))
        return conclude(space, peak, {"objective": peak.value, "effective_size": size}, degeneracy(size, self.draws))
