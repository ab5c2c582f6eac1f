"""Importance sampling for parameter-driven families, from the Gaussian law of the Laplace approximation.

The *relative likelihood* keeps one sample, drawn at psi0, and is mean(p(y, x; psi) / g(x | y; psi0)) (Geyer 1996).
"""

import numpy as np
from scipy.special import logsumexp, softmax

from latentarma.likelihood.proposals import proposal_at
from latentarma.models.problem import Problem
from latentarma.numerics.arrays import Floats
from latentarma.numerics.uniforms import uniforms
from latentarma.statespace.proposal import draw_paths


def antithetic_uniforms(key: int, n: int, draws: int) -> Floats:
    half = uniforms(key, n, (draws + 1) // 2)
    return np.ascontiguousarray(np.hstack([half, 1 - half])[:, :draws])


class RelativeLikelihood:
    """The log-likelihood near `anchor`, from one sample of latent paths drawn there."""

    def __init__(self, problem: Problem, anchor: Floats, draws: int, key: int) -> None:
        self.problem, self.rate = problem, problem.evidence(anchor).rate
        self.x, log_weights = draw_paths(proposal_at(problem, anchor), antithetic_uniforms(key, problem.n, draws))
        self.curves = np.exp(self.rate * self.x)
        self.log_proposal = self._joint(anchor) - log_weights

    def _joint(self, params: Floats) -> Floats:
        (linear, scale), constants, _ = self.problem.evidence(params)
        return (
            constants.sum() + linear @ self.x - scale @ self.curves + self.problem.process(params).log_density(self.x)
        )

    def log_weights(self, params: Floats) -> Floats:
        return self._joint(params) - self.log_proposal

    def value(self, params: Floats) -> float:
        return float(logsumexp(self.log_weights(params)) - np.log(self.x.shape[1]))

    def __call__(self, params: Floats) -> tuple[float, Floats]:
        problem, logs = self.problem, self.log_weights(params)
        weights, (linear, scale) = softmax(logs), problem.evidence(params).terms
        by_regression = linear - self.rate * scale * (self.curves @ weights)
        by_dependence = problem.process(params).mean_log_density(self.x, weights)[1]
        gradient = np.append(problem.filled.chain(params, by_regression[:, None], total=True), by_dependence)
        return float(logsumexp(logs) - np.log(len(logs))), gradient
