"""The law of the latent process given only the past, as a mixture of normals."""

from typing import NamedTuple

import numpy as np
from scipy import special
from scipy.special import softmax

from latentarma.likelihood.gaussian import errors, predict
from latentarma.likelihood.proposals import FILTER_TEMPER, approximation, make_proposal
from latentarma.models.families import ObservationDriven
from latentarma.models.problem import Problem
from latentarma.models.recursion import Paths, Recursion
from latentarma.numerics.arrays import Floats
from latentarma.statespace.evidence import DENSITY, INTERVAL
from latentarma.statespace.particle_filter import Filter, increments
from latentarma.statespace.proposal import SPREAD

Mixture = tuple[Floats, Floats]  # means and deviations, each time x component; the weights are equal


def particles_for(problem: Problem, budget: float = 2e6, most: int = 2048) -> int:
    """A power of two, so that it divides into components."""
    return int(np.clip(2 ** int(np.log2(max(budget / problem.n, 1))), 128, most))


def sites_for(problem: Problem, params: Floats) -> Floats | None:
    if problem.family.is_exact:
        return None
    function = approximation(problem, rough=True)
    function(params)
    return FILTER_TEMPER * function.sites


def causal_filter(problem: Problem, params: Floats, particles: int, key: int) -> Filter:
    """A filter that does not look ahead, so that its state is a prediction at every time."""
    sites = sites_for(problem, params) if problem.family.seen_as == DENSITY else None
    return Filter(make_proposal(problem, params, sites, looks_ahead=False), particles, key)


def compress(means: Floats, log_weights: Floats, sd: Floats, components: int) -> Mixture:
    """Merge neighbouring particles into equal shares that keep the mean and variance."""
    order = np.argsort(means, axis=1)
    weights = np.take_along_axis(softmax(np.broadcast_to(log_weights, means.shape), axis=1), order, 1)
    away = np.take_along_axis(means, order, 1)
    centre = np.sum(weights * away, axis=1, keepdims=True)
    away -= centre
    reach = np.cumsum(weights, axis=1)
    # The particle in which each share ends, and how much of its weight is left for the next.
    edges = np.arange(1, components + 1) / components
    rows = np.arange(len(means))[:, None]
    cut = np.searchsorted((reach + 2 * rows).ravel(), edges + 2 * rows) - rows * means.shape[1]
    cut = np.minimum(cut, means.shape[1] - 1)
    left = reach[rows, cut] - edges

    def moment(values: Floats) -> Floats:
        sums = np.cumsum(weights * values, axis=1)[rows, cut] - left * values[rows, cut]
        return np.diff(sums, axis=1, prepend=0.0) * components

    shift = moment(away)
    return centre + shift, np.sqrt(np.maximum(moment(away**2) - shift**2, 0.0) + sd[:, None] ** 2)


def recursive_mixture(paths: Paths, components: int) -> Mixture:
    """For an observation-driven family: means and spreads of equal shares of the paths, in order of their variance."""
    varying = paths.mean if np.ptp(paths.mean, axis=1).any() else paths.spread
    order = np.argsort(varying, axis=1)
    means, spreads = (np.take_along_axis(each, order, 1).reshape(len(order), components, -1) for each in paths[1:])
    return means.mean(axis=2), np.sqrt(np.mean(spreads**2, axis=2))


def log_probabilities(problem: Problem, params: Floats, key: int, particles: int | None = None) -> Floats:
    """log p(y[t] | the past), NaN where there is nothing to predict."""
    if not problem.family.has_latent:
        return Recursion(problem, params).log_probabilities
    if problem.family.is_exact:
        series = errors(problem, params)
        means, variances = predict(problem, params, series, problem.position)
        return np.where(
            variances < np.inf, -0.5 * ((series - means) ** 2 / variances + np.log(2 * np.pi * variances)), np.nan
        )
    size = particles or particles_for(problem, most=512)
    values = increments(causal_filter(problem, params, size, key).proposal, size, key)
    return np.where(problem.observed, values + problem.evidence(params).constants, np.nan)


BLOCK = 1000


class OneStep(NamedTuple):
    """log P(Y < y), log P(Y = y) and log P(Y > y), each given the past."""

    below: Floats
    at: Floats
    above: Floats


def one_step(problem: Problem, params: Floats, key: int) -> OneStep:
    family, out = problem.family, np.full((3, problem.n), -np.inf)
    if isinstance(family, ObservationDriven):
        recursion = Recursion(problem, params)
        law = recursion.mean, recursion.spread
        tails = family.tails(problem.y - family.discrete, *law)[0], family.tails(problem.y, *law)[1]
        with np.errstate(divide="ignore"):
            out[0], out[2] = np.log(np.maximum(tails, [[0.0 if family.discrete else 1e-300], [1e-300]]))
        out[1] = recursion.log_probabilities if family.discrete else -np.inf
        return OneStep(*np.where(problem.observed, out, np.nan))
    if family.is_exact:
        series = errors(problem, params)
        means, variances = predict(problem, params, series, problem.position)
        z = np.where(variances < np.inf, (series - means) / np.sqrt(variances), np.nan)
        return OneStep(special.log_ndtr(z), out[1], special.log_ndtr(-z))
    running, rows = causal_filter(problem, params, particles_for(problem, most=512), key), problem.filled
    predictors, y = rows.predictors(params), np.nan_to_num(rows.y)
    for first in range(0, problem.n, BLOCK):
        span = slice(first, min(first + BLOCK, problem.n))
        gains, record = running.advance(span.stop - first, recording=True)
        sd = running.proposal.steps[span, SPREAD]
        if family.seen_as == INTERVAL:
            low, high = (running.proposal.seen[:, span, None] - record[:, 0]) / sd[:, None]
            tails = special.logsumexp(special.log_ndtr(np.array([low, -high])), axis=2) - np.log(low.shape[1])
            out[:, span] = tails[0], gains, tails[1]
        else:
            given = rows.trials[span], predictors[span], *compress(record[:, 0], record[:, 1], sd, 8)
            upto = family.cdf_given(y[span], *given).mean(axis=1)
            below = family.cdf_given(y[span] - 1, *given).mean(axis=1) if family.discrete else upto
            out[:, span] = np.log(np.maximum([below, upto - below, 1 - upto], [[1e-300], [1e-300], [1e-16]]))
    return OneStep(*np.where(problem.observed, out, np.nan))
