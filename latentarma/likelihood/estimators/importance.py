"""Maximise the importance-sampling likelihood of a parameter-driven family (Durbin & Koopman 1997; Davis's slides).

By default the proposal is refitted at every parameter value, with the uniforms held. The relative likelihood
is good only near its anchor, so with it each round stops where the weights begin to degenerate.
"""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy.special import logsumexp, softmax

from latentarma.data import limits
from latentarma.errors import require_count
from latentarma.likelihood.correction import MOST_CROSSED, Discrepancy, corrected
from latentarma.likelihood.fit_warnings import conclude, regular_axes
from latentarma.likelihood.ghk import degeneracy, effective_size
from latentarma.likelihood.importance import RelativeLikelihood, antithetic_uniforms
from latentarma.likelihood.laplace import Laplace
from latentarma.likelihood.maximum import Maximum, held_box, positive_inverse
from latentarma.likelihood.proposals import make_proposal, proposal_at
from latentarma.likelihood.search import approximate_maximum
from latentarma.likelihood.seed_error import noise_warnings, seed_error
from latentarma.likelihood.surface import second_differences, star
from latentarma.models.estimate import Estimate, Estimator
from latentarma.models.parameter_space import ParameterSpace
from latentarma.models.problem import Problem
from latentarma.numerics.arrays import Floats
from latentarma.numerics.optimise import maximise
from latentarma.numerics.uniforms import new_key
from latentarma.statespace.proposal import path_weights

STEP = 0.2  # standard errors; the sampled likelihood is smooth, so short differences are safe


@dataclass(frozen=True)
class ImportanceSampling(Estimator):
    """Durbin-Koopman importance sampling. This is method "importance", for parameter-driven families.

    Parameters
    ----------
    draws : int
        The number of paths.
    relative : bool
        Iterate the one-sample relative likelihood instead, which is much noisier.
    rounds : int
        The most such iterations.

    Examples
    --------
    >>> model = la.Model("cases ~ 1", "poisson-lognormal")
    >>> la.fit(model, la.datasets.polio(), la.ImportanceSampling(500), seed=1).converged
    True
    """

    name, kinds = "importance", ("driven",)

    draws: int = 2000
    relative: bool = False
    rounds: int = 10

    def __post_init__(self) -> None:
        limits.require_draws("draws", self.draws, least=10)
        require_count("rounds", self.rounds)

    @property
    def maximises_likelihood(self) -> bool:
        return True

    def estimate(self, problem: Problem, rng: np.random.Generator) -> Estimate:
        limits.require_draws("draws", self.draws, periods=problem.n)
        space, key = ParameterSpace(problem), new_key(rng)
        maximum, u = approximate_maximum(space), antithetic_uniforms(key, problem.n, self.draws)
        trace = [space.params(maximum.point)]
        error = 0.0
        for _ in range(self.rounds if regular_axes(maximum.information, maximum.pinned)[0].size else 0):
            before = maximum.point
            if self.relative:
                maximum = self._relative_round(space, maximum, key)
            else:
                maximum, error = self._round(space, maximum, u)
            trace.append(space.params(maximum.point))
            away = maximum.point - before
            if abs(away @ maximum.information @ away) < (0.03 if self.relative else 0.3) ** 2:
                break
        else:
            maximum = replace(maximum, converged=maximum.converged and len(trace) == 1)
        if self.relative:
            error = seed_error(
                space,
                maximum,
                lambda params, other: RelativeLikelihood(problem, params, self.draws, other)(params)[1],
                rng,
            )
        size = effective_size(path_weights(proposal_at(problem, trace[-1]), u))
        iterations = pd.DataFrame(trace, columns=problem.names).rename_axis("iteration")
        diagnostics = {"objective": maximum.value, "effective_size": size, "mc_error_in_se": error, "trace": iterations}
        return conclude(space, maximum, diagnostics, degeneracy(size, self.draws) or noise_warnings(error))

    def _round(self, space: ParameterSpace, maximum: Maximum, u: Floats) -> tuple[Maximum, float]:
        """As in `ml`: a quadratic for the sampled log-likelihood less the Laplace one; and its slope's error."""
        problem, central = space.problem, Laplace(space.problem)
        axes = regular_axes(maximum.information, maximum.pinned)[0]
        reach = np.minimum(1.0, 0.5 / np.abs(axes).max(axis=0))
        axes = axes * reach
        central(space.params(maximum.point))

        def log_weights(step: Floats) -> Floats:
            params, function = space.params(maximum.point + STEP * axes @ step), central.fork()
            value = function(params)[0]
            return path_weights(make_proposal(problem, params, function.sites), u) - value

        def delta(step: Floats) -> Floats:
            return np.array(logsumexp(log_weights(step)))

        size = axes.shape[1]
        by_path = star(log_weights, size, u.size)
        centre, up, down = (logsumexp(each, axis=-1) for each in by_path)
        around = np.array(centre), up, down
        active = sorted(np.argsort(-np.abs(up - centre) - np.abs(down - centre))[:MOST_CROSSED].tolist())
        hessian = second_differences(delta, around, active, u.size) / STEP**2
        level, slope = float(centre) - np.log(self.draws), (up - down) / (2 * STEP)
        # Each antithetic pair of paths is an independent term of the slope.
        terms = (softmax(by_path[1], axis=1) - softmax(by_path[2], axis=1)) / (2 * STEP)
        pairs = terms[:, : self.draws // 2] + terms[:, (self.draws + 1) // 2 :]
        errors = np.sqrt(np.sum(pairs**2, axis=1))
        discrepancy = Discrepancy(maximum.point, axes, np.ones(size), level, slope, errors, hessian)
        return corrected(space, maximum, discrepancy)[0], float((errors / reach).max())

    def _relative_round(self, space: ParameterSpace, maximum: Maximum, key: int) -> Maximum:
        """The curvature stays the Laplace one: that of a one-sample likelihood is too noisy to use."""
        relative = RelativeLikelihood(space.problem, space.params(maximum.point), self.draws, key)
        axes = regular_axes(maximum.information, maximum.pinned)[0]
        low, high = held_box(space, maximum.point, maximum.pinned)
        trust = np.minimum(0.5 * np.linalg.norm(axes, axis=1), 0.25)
        box = np.maximum(low, maximum.point - trust), np.minimum(high, maximum.point + trust)
        optimum = maximise(space.objective(relative), maximum.point, box, positive_inverse(maximum.information), 1e-4)
        return replace(maximum, point=optimum.point, value=optimum.value, rivals=())
