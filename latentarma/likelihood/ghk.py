"""Simulated likelihood by plain GHK. With common random numbers the mean weight is smooth in the parameters."""

import math

import numpy as np
from scipy.special import logsumexp

from latentarma.models.problem import Problem
from latentarma.numerics.arrays import Floats
from latentarma.numerics.threads import parallel_map
from latentarma.statespace.ghk import BATCH, ghk_backward, ghk_forward
from latentarma.statespace.particle_filter import LogLikelihood


def _batches(draws: int, key: int) -> list[tuple[int, int]]:
    return [(key + first, min(BATCH, draws - first)) for first in range(0, draws, BATCH)]


def log_weights(problem: Problem, params: Floats, draws: int, key: int) -> Floats:
    form, ends = problem.process(params).innovations, problem.intervals(params).ends

    def run(batch: tuple[int, int]) -> Floats:
        return ghk_forward(form, problem.position, ends, batch[0], np.empty((1, 4, batch[1])))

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
        logs = ghk_forward(form, problem.position, ends, batch[0], tape)
        weights = np.exp(logs - logs.max())
        by_ends, by_form = ghk_backward(form, problem.position, ends, tape, weights / weights.sum())
        gradient = np.concatenate([intervals.pull(by_ends), process.pull(by_form)])
        return logs.max() + math.log(weights.sum()), gradient

    totals, gradients = map(np.array, zip(*parallel_map(run, _batches(draws, key), 2 * BATCH * problem.n)))
    shares = np.exp(totals - totals.max())
    value = totals.max() + math.log(shares.sum() / draws) + problem.log_constant
    return float(value), shares @ gradients / shares.sum()
