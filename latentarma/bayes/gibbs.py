"""Allcroft & Glasbey's sampler (their section 2.3), in time linear in n for any order.

Gibbs steps draw each x[t] given all the others and its interval; Metropolis steps then move the partial
autocorrelations given x. The paper holds the marginal at its first-stage estimate. Here
it may be sampled too, by Metropolis steps that keep each x[t] at the same quantile of its interval.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from latentarma.bayes.posterior import require_draws, summarise
from latentarma.bayes.prior_warnings import with_prior_judged
from latentarma.bayes.priors import DefaultPrior
from latentarma.bayes.raw import Layout, arma_from_raw
from latentarma.bayes.sweeps import arma_innovations, carry, path_density, run_sweeps
from latentarma.data.limits import MOST_DRAWS, require_within
from latentarma.errors import UnsupportedError, require_choice, require_count
from latentarma.likelihood.first_stage import marginal_fit
from latentarma.likelihood.first_stage_error import with_empirical_error, with_first_stage_error
from latentarma.likelihood.fit_warnings import withhold
from latentarma.likelihood.maximum import positive_inverse
from latentarma.likelihood.proposals import proposal_at
from latentarma.likelihood.search import approximate_maximum
from latentarma.likelihood.starts import starting_values
from latentarma.models.estimate import Estimate, Estimator
from latentarma.models.parameter_space import ParameterSpace
from latentarma.models.polynomials import to_partial
from latentarma.models.problem import Problem
from latentarma.numerics.arrays import Floats
from latentarma.numerics.optimise import jacobian
from latentarma.numerics.progress import report
from latentarma.numerics.uniforms import new_key, uniforms
from latentarma.statespace.proposal import draw_paths

BURST = 5  # sweeps between moves of the marginal parameters
MOST_AT_ONCE = 5_000_000  # sweeps x periods, between chances to stop


class MarginalMoves:
    """Random-walk Metropolis on the free marginal parameters."""

    def __init__(self, space: ParameterSpace, point: Floats, information: Floats) -> None:
        self.space, self.point, self.default = space, point.copy(), DefaultPrior(Layout(space.problem))
        self.size = int(np.sum(space.free < space.problem.marginal_count))
        self.jump = np.linalg.cholesky(positive_inverse(information[: self.size, : self.size]))
        self.scale = 1 / math.sqrt(max(self.size, 1))
        self.params, self.ends, self.prior = self._at(point)

    def _at(self, point: Floats) -> tuple[Floats, Floats, float]:
        problem, params = self.space.problem, self.space.params(point)
        if not self.space.allows(params):
            return params, problem.intervals(params).ends, -np.inf
        # The prior's coordinates are linear in these, so its density needs no Jacobian.
        return params, problem.intervals(params).ends, self.default(self.default.points(params[None])).log_density[0]

    def step(self, x: Floats, arma: Floats, adapt: bool, rng: np.random.Generator) -> Floats:
        point = self.point.copy()
        point[: self.size] += self.scale * self.jump @ rng.standard_normal(self.size)
        params, ends, prior = self._at(point)
        moved, log_jacobian = carry(x, self.ends, ends)
        process = self.space.problem.process(np.append(params[: len(params) - len(arma)], arma))
        old, new = (path_density(process.innovations, process.position, path, np.empty(len(x))) for path in (x, moved))
        accepted = np.isfinite(ends).all() and new - old + log_jacobian + prior - self.prior > math.log(rng.random())
        if accepted:
            self.point, self.params, self.ends, self.prior = point, params, ends, prior
        self.scale *= math.exp(0.3 * (accepted - 0.3) * adapt)
        return moved if accepted else x


@dataclass(frozen=True)
class Gibbs(Estimator):
    """Allcroft & Glasbey's Gibbs and Metropolis sampler. This is method "gibbs".

    Parameters
    ----------
    draws : int
        The sweeps that are kept.
    burn_in : int
        The sweeps that are dropped before them.
    marginal : {"joint", "two-stage"}
        "two-stage" holds the marginal, as they do.

    Examples
    --------
    >>> fit = la.fit(la.Model("cases ~ 1", "negbin"), la.datasets.polio(), la.Gibbs(draws=2000), seed=1)
    >>> round(float(fit.params["ar1"]), 1)
    0.3
    """

    name, kinds = "gibbs", ("digitised",)
    needs_plain_arma = True

    draws: int = 10_000
    burn_in: int = 500
    marginal: str = "joint"

    def __post_init__(self) -> None:
        require_count("draws", self.draws, least=10)
        require_count("burn_in", self.burn_in, least=0)
        require_within("draws", self.draws, MOST_DRAWS)
        require_within("burn_in", self.burn_in, MOST_DRAWS)
        require_choice("marginal", self.marginal, ("joint", "two-stage"))

    def estimate(self, problem: Problem, rng: np.random.Generator) -> Estimate:
        require_draws(problem, self.burn_in + self.draws)
        split = problem.marginal_count
        if not problem.free[split:].all():
            raise UnsupportedError("The Gibbs sampler cannot hold ARMA terms fixed; use method 'bayes'.")
        if self.marginal == "joint":
            return self._sample(problem, rng)
        first = marginal_fit(problem)
        estimate = self._sample(problem.changed(fixed=first.named), rng)
        estimate = with_first_stage_error(problem, estimate, first.covariance(estimate.params, rng, 200))
        assert estimate.cov is not None
        return replace(estimate, warnings=[*withhold(problem, estimate.cov, first.fit_warnings), *estimate.warnings])

    def _sample(self, problem: Problem, rng: np.random.Generator) -> Estimate:
        space, split, p, q = ParameterSpace(problem), problem.marginal_count, problem.model.p, problem.model.q
        maximum = approximate_maximum(space, starting_values(problem)[:1])
        # A chain started on an edge would be slow to leave it.
        reach = np.array([{"ar": 2.5, "ma": 1.5, "positive": 6, "unit": 4}.get(kind, np.inf) for kind in space.kinds])
        moves = MarginalMoves(space, np.clip(maximum.point, -reach, reach), maximum.information)
        process = problem.process(moves.params)
        x = draw_paths(proposal_at(problem, moves.params), uniforms(new_key(rng), problem.n, 1))[0][:, 0].copy()
        partial = np.concatenate([to_partial(process.ar), -to_partial(-process.ma)])
        jump, scale = _jump(problem, partial, x), np.ones(1)
        burst = BURST if moves.size else int(np.clip(MOST_AT_ONCE // problem.n, BURST, 500))
        draws = np.empty((self.burn_in + self.draws, len(problem.names)))
        starts = [*range(0, self.burn_in, burst), *range(self.burn_in, len(draws), burst)]
        for first, stop in zip(starts, [*starts[1:], len(draws)]):
            report("sampling", first, len(draws))
            arma, adapt = np.empty((stop - first, p + q)), first < self.burn_in
            run_sweeps(partial, p, q, problem.position, moves.ends, x, jump, scale, adapt, new_key(rng), arma)
            draws[first:stop, :split], draws[first:stop, split:] = moves.params[:split], arma
            if moves.size:
                x = moves.step(x, arma[-1], adapt, rng)
        estimate = summarise(problem, draws[None, self.burn_in :], {}, {})
        return with_empirical_error(problem, with_prior_judged(moves.default.layout, estimate))


def _jump(problem: Problem, partial: Floats, x: Floats) -> Floats:
    """A root of the covariance of the partial autocorrelations given x, from the spread of the scores."""
    p, q = problem.model.p, problem.model.q

    def terms(at: Floats) -> Floats:
        form, z = arma_innovations(arma_from_raw(at, p, q)[0], p, len(x)), np.empty(len(x))
        path_density(form, problem.position, x, z)
        return -0.5 * z * z - np.log(form.sd[-1])

    scores = jacobian(terms, partial)
    return np.linalg.cholesky(np.linalg.inv(scores.T @ scores + 10 * np.eye(p + q))) * 2 / math.sqrt(max(p + q, 1))
