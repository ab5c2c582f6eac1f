"""The log-likelihood at given parameters, by any of the methods."""

import numpy as np

from latentarma.data import limits
from latentarma.errors import UnsupportedError, require_choice
from latentarma.likelihood.gaussian import gaussian_loglik
from latentarma.likelihood.ghk import log_weights, mean_weight
from latentarma.likelihood.importance import antithetic_uniforms
from latentarma.likelihood.proposals import FILTER_TEMPER, approximation, make_proposal, proposal_at
from latentarma.likelihood.recursive import recursive_loglik
from latentarma.models.problem import Problem
from latentarma.numerics.arrays import Floats
from latentarma.statespace.particle_filter import REPLICATES, LogLikelihood, filter_loglik
from latentarma.statespace.proposal import path_weights

WAYS = {
    "digitised": ("filter", "ghk", "ep"),
    "driven": ("filter", "importance", "laplace"),
    "gaussian": ("filter",),
    "observation-driven": ("filter",),
}


def evaluate(problem: Problem, params: Floats, method: str, draws: int, key: int) -> LogLikelihood:
    require_choice("likelihood method", method, sorted({way for ways in WAYS.values() for way in ways}))
    limits.require_draws("draws", draws, REPLICATES, problem.n if method == "importance" else 1)
    kind = problem.family.kind
    if method not in WAYS[kind]:
        raise UnsupportedError(
            f"'{method}' does not apply to the {problem.family.name} family; use {' or '.join(WAYS[kind])}."
        )
    if problem.family.is_exact:
        result = LogLikelihood(float(gaussian_loglik(problem, params)))
    elif not problem.family.has_latent:
        result = LogLikelihood(recursive_loglik(problem, params))
    elif method == "ghk":
        result = mean_weight(log_weights(problem, params, draws, key))
    elif method == "importance":
        result = mean_weight(path_weights(proposal_at(problem, params), antithetic_uniforms(key, problem.n, draws)))
    else:
        function = approximation(problem)
        value = function(params)[0]
        if method == "filter":
            result = filter_loglik(make_proposal(problem, params, FILTER_TEMPER * function.sites), draws, key)
        else:
            result = LogLikelihood(value, 0.0, () if function.settled else (f"Here {function.name} did not settle.",))
    if not np.isfinite(result.value):
        return LogLikelihood(np.nan, np.nan, ("The log-likelihood is beyond floating point at these parameters.",))
    return result


def standard_loglik(problem: Problem, params: Floats) -> LogLikelihood:
    """What every fit reports. The random numbers are always the same, so that fits differ only by their estimates."""
    particles = 256 * int(np.clip(round(30_000 / problem.n), 1 if problem.n > 200_000 else 4, 16))
    return evaluate(problem, params, "filter", particles, key=0)
