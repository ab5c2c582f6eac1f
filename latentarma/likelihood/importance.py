"""Importance sampling for parameter-driven families (Durbin & Koopman 1997; Davis's slides).

Paths come from the Gaussian law of the Laplace approximation. By default that law is refitted at every
parameter value, with the uniforms held. The slides' *relative likelihood* instead keeps one sample, drawn at
psi0, maximises mean(p(y, x; psi) / g(x | y; psi0)), and repeats from the new psi0 (Geyer 1996). That estimate
is good only near psi0, so each round stops where the weights begin to degenerate.
"""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy.special import logsumexp, softmax

from latentarma.errors import require_count
from latentarma.likelihood.approximate import approximate_peak
from latentarma.likelihood.climb import Peak, held_box, positive_inverse
from latentarma.likelihood.doubts import conclude, regular_axes
from latentarma.likelihood.ghk import degeneracy, effective_size
from latentarma.likelihood.guide import draw_paths, guide_at, make_guide, path_weights
from latentarma.likelihood.laplace import Laplace, density_rows
from latentarma.likelihood.ml import MOST_CROSSED, Discrepancy, corrected
from latentarma.likelihood.surface import second_differences, star
from latentarma.models.estimate import Estimate, Estimator
from latentarma.models.families import Driven
from latentarma.models.problem import Problem
from latentarma.models.space import Space
from latentarma.numerics.arrays import Floats
from latentarma.numerics.optimise import jacobian, maximise
from latentarma.numerics.uniforms import new_key, uniforms

STEP = 0.2  # standard errors; the sampled likelihood is smooth, so short differences are safe


def antithetic_uniforms(key: int, n: int, draws: int) -> Floats:
    half = uniforms(key, n, (draws + 1) // 2)
    return np.ascontiguousarray(np.hstack([half, 1 - half])[:, :draws])


class RelativeLikelihood:
    """The log-likelihood near `anchor`, from one sample of latent paths drawn there."""

    def __init__(self, problem: Problem, anchor: Floats, draws: int, key: int) -> None:
        assert isinstance(problem.family, Driven)
        self.problem, self.rate = problem, problem.family.rate
        self.x, log_weights = draw_paths(guide_at(problem, anchor), antithetic_uniforms(key, problem.n, draws))
        self.curves = np.exp(self.rate * self.x)
        self.log_proposal = self._joint(anchor) - log_weights

    def _joint(self, params: Floats) -> Floats:
        (linear, scale), constant = density_rows(self.problem, params)
        return constant + linear @ self.x - scale @ self.curves + self.problem.process(params).log_density(self.x)

    def log_weights(self, params: Floats) -> Floats:
        return self._joint(params) - self.log_proposal

    def value(self, params: Floats) -> float:
        return float(logsumexp(self.log_weights(params)) - np.log(self.x.shape[1]))

    def __call__(self, params: Floats) -> tuple[float, Floats]:
        problem, logs, split = self.problem, self.log_weights(params), self.problem.marginal_count
        weights, (linear, scale) = softmax(logs), density_rows(problem, params)[0]
        by_regression = linear - self.rate * scale * (self.curves @ weights)

        def density(dependence: Floats) -> Floats:
            return problem.process(np.append(params[:split], dependence)).log_density(self.x) @ weights

        by_dependence = jacobian(density, params[split:], 1e-6 * min(1.0, params[-1]))
        gradient = np.append(problem.filled.chain(params, by_regression[:, None], total=True), by_dependence)
        return float(logsumexp(logs) - np.log(len(logs))), gradient


@dataclass(frozen=True)
class ImportanceSampling(Estimator):
    """Durbin-Koopman importance sampling. `relative` iterates the one-sample relative likelihood instead."""

    name, kinds = "importance", ("driven",)

    draws: int = 2000
    relative: bool = False
    rounds: int = 10

    def __post_init__(self) -> None:
        require_count("draws", self.draws, least=10)
        require_count("rounds", self.rounds)

    def estimate(self, problem: Problem, rng: np.random.Generator) -> Estimate:
        space, key = Space(problem), new_key(rng)
        peak, u = approximate_peak(space), antithetic_uniforms(key, problem.n, self.draws)
        trace = [space.params(peak.point)]
        for _ in range(self.rounds if regular_axes(peak.information, peak.pinned)[0].size else 0):
            before = peak.point
            peak = self._relative_round(space, peak, key) if self.relative else self._round(space, peak, u)
            trace.append(space.params(peak.point))
            away = peak.point - before
            if abs(away @ peak.information @ away) < (0.03 if self.relative else 0.3) ** 2:
                break
        else:
            peak = replace(peak, converged=peak.converged and len(trace) == 1)
        size = effective_size(path_weights(guide_at(problem, trace[-1]), u))
        iterations = pd.DataFrame(trace, columns=problem.names).rename_axis("iteration")
        diagnostics = {"objective": peak.value, "effective_size": size, "trace": iterations}
        return conclude(space, peak, diagnostics, degeneracy(size, self.draws))

    def _round(self, space: Space, peak: Peak, u: Floats) -> Peak:
        """As in `ml`: a quadratic for the sampled log-likelihood less the Laplace one."""
        problem, central = space.problem, Laplace(space.problem)
        axes = regular_axes(peak.information, peak.pinned)[0]
        axes = axes * np.minimum(1.0, 0.5 / np.abs(axes).max(axis=0))
        central(space.params(peak.point))

        def delta(step: Floats) -> Floats:
            params, function = space.params(peak.point + STEP * axes @ step), central.fork()
            value = function(params)[0]
            return np.array(logsumexp(path_weights(make_guide(problem, params, function.sites), u)) - value)

        size = axes.shape[1]
        centre, up, down = around = star(delta, size, u.size)
        active = sorted(np.argsort(-np.abs(up - centre) - np.abs(down - centre))[:MOST_CROSSED].tolist())
        hessian = second_differences(delta, around, active, u.size) / STEP**2
        level, slope = float(centre) - np.log(self.draws), (up - down) / (2 * STEP)
        return corrected(space, peak, Discrepancy(peak.point, axes, np.ones(size), level, slope, 0 * slope, hessian))[0]

    def _relative_round(self, space: Space, peak: Peak, key: int) -> Peak:
        """The curvature stays the Laplace one: that of a one-sample likelihood is too noisy to use."""
        relative = RelativeLikelihood(space.problem, space.params(peak.point), self.draws, key)
        axes = regular_axes(peak.information, peak.pinned)[0]
        low, high = held_box(space, peak.point, peak.pinned)
        trust = np.minimum(0.5 * np.linalg.norm(axes, axis=1), 0.25)
        box = np.maximum(low, peak.point - trust), np.minimum(high, peak.point + trust)
        summit = maximise(space.objective(relative), peak.point, box, positive_inverse(peak.information), 1e-4)
        return replace(peak, point=summit.point, value=summit.value, rivals=())
