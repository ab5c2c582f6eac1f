"""Lennon & Yuan's E-steps and M-step, for the ARMA terms with the marginal held.

The E-step averages plain GHK paths, equally or by their importance weights. Equal weights are not draws
given the data, and true weights degenerate, so both are biased when dependence is strong and counts coarse.
"""

import numpy as np
from scipy.special import softmax

from latentarma.likelihood.maximum import curvature, first_guess
from latentarma.likelihood.proposals import make_proposal
from latentarma.models.parameter_space import ParameterSpace
from latentarma.numerics.arrays import Floats
from latentarma.numerics.optimise import Objective, jacobian, maximise
from latentarma.numerics.uniforms import new_key, uniforms
from latentarma.statespace.proposal import draw_paths

BATCH = 250


class Sample:
    """GHK paths drawn at `params`, in batches that fit the cache."""

    def __init__(
        self, space: ParameterSpace, params: Floats, draws: int, weighted: bool, rng: np.random.Generator
    ) -> None:
        self.space, proposal = space, make_proposal(space.problem, params, None)
        sizes = [min(BATCH, draws - first) for first in range(0, draws, BATCH)]
        drawn = [draw_paths(proposal, uniforms(new_key(rng), space.problem.n, size)) for size in sizes]
        self.batches = [x for x, _ in drawn]
        self.importance = np.concatenate([logs for _, logs in drawn])
        self.log_weights = self.importance if weighted else np.zeros(draws)
        self.weights = softmax(self.log_weights)

    def log_densities(self, params: Floats) -> Floats:
        process = self.space.problem.process(params)
        return np.concatenate([process.log_density(x) for x in self.batches])

    def _q(self, params: Floats) -> tuple[float, Floats]:
        process = self.space.problem.process(params)
        value, gradient = 0.0, np.zeros(len(params))
        for k, x in enumerate(self.batches):
            weights = self.weights[k * BATCH : (k + 1) * BATCH]
            part, slope = process.mean_log_density(x, weights)
            value += part
            gradient[len(params) - len(slope) :] += slope
        return value, gradient

    @property
    def q(self) -> Objective:
        """Their equation 9, in the coordinates of the space."""
        return self.space.objective(self._q)

    def maximise(self, point: Floats, inverse_curvature: Floats | None) -> tuple[Floats, Floats]:
        guess = first_guess(self.space) if inverse_curvature is None else inverse_curvature
        optimum = maximise(self.q, point, self.space.box, guess, tolerance=1e-5)
        return optimum.point, optimum.inverse_curvature

    def louis_information(self, point: Floats) -> Floats:
        """Their equation 14."""
        scores = jacobian(lambda at: self.log_densities(self.space.params(at)), point)
        scores = scores - self.weights @ scores
        return curvature(self.q, point, np.zeros(len(point), dtype=bool)) - (scores.T * self.weights) @ scores
