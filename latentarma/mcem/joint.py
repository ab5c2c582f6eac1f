"""The consistent MCEM, which moves every parameter.

The support of x depends on the marginal parameters, so EM on x cannot move them. The missing data here are
the uniforms u from which the look-ahead GHK sampler makes x. The complete-data log-likelihood is then the path's
log weight: smooth in every parameter, and with little missing information (Meng & van Dyk 1997).

Q, the mean log weight, is the approximate likelihood plus a small remainder. The M-step maximises the
approximation plus a quadratic for that remainder. Louis's identity adds the variance of the scores to the
quadratic, which gives the observed information and turns the slow EM step into a Newton step.
"""

from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np

from latentarma.likelihood.correction import MOST_CROSSED, Discrepancy, corrected
from latentarma.likelihood.maximum import Maximum, positive_inverse
from latentarma.likelihood.proposals import approximation, make_proposal
from latentarma.mcem.stopping import loglik_change
from latentarma.models.parameter_space import ParameterSpace
from latentarma.numerics.arrays import Floats
from latentarma.numerics.threads import parallel_map
from latentarma.statespace.block_sampler import CHAINS, Chains
from latentarma.statespace.proposal import Proposal, locate_paths, path_weights

STEP = 0.25  # of a standard error, for differences of the log weights


@dataclass(frozen=True, eq=False)
class Expectations:
    """One E-step. Arrays end in sweep x chain; directions are in units of `axes`."""

    axes: Floats
    scores: Floats
    hessian: Floats  # the mean, of the remainder
    bends: Floats
    change: float

    @property
    def missing(self) -> Floats:
        return np.atleast_2d(np.cov(self.scores.reshape(len(self.scores), -1)))

    @property
    def slope_error(self) -> Floats:
        return self.scores.mean(axis=1).std(axis=1, ddof=1) / np.sqrt(CHAINS)

    @property
    def curvature_error(self) -> float:
        terms = self.bends + (self.scores - self.scores.mean(axis=(1, 2), keepdims=True)) ** 2
        return float(terms.mean(axis=1).std(axis=1, ddof=1).max() / np.sqrt(CHAINS))

    @property
    def effective_size(self) -> float:
        ratios = np.diag(self.missing) / np.maximum(self.slope_error**2, 1e-300)
        return float(np.clip(np.median(ratios), CHAINS, self.scores[0].size))


class JointEM:
    def __init__(self, space: ParameterSpace, maximum: Maximum, rng: np.random.Generator) -> None:
        self.space, self.maximum, self.function = space, maximum, approximation(space.problem)
        self.function(space.params(maximum.point))
        self.proposal = self._proposal(maximum.point)[0]
        self.previous: Proposal | None = None
        self.chains = Chains(self.proposal, rng)
        self.chains.warm_up(6)

    def _proposal(self, point: Floats) -> tuple[Proposal, float]:
        """The sampler at this point, and the approximate log-likelihood."""
        problem, params, function = self.space.problem, self.space.params(point), self.function.fork()
        value = function(params)[0]
        return make_proposal(problem, params, function.temper * function.sites), value

    def _axes(self) -> Floats:
        free, space, point = ~self.maximum.pinned, self.space, self.maximum.point
        axes = np.zeros((len(free), free.sum()))
        # A triangular root keeps the ARMA directions, where the remainder lies, in the last few axes.
        axes[free] = np.linalg.cholesky(
            positive_inverse(self.maximum.information[np.ix_(free, free)], 4.0)[::-1, ::-1]
        )[::-1, ::-1]
        for axis in axes.T:
            while not all(space.allows(space.params(point + sign * axis)) for sign in (-1, 1)):
                axis /= 2
        return axes

    def expect(self, draws: int) -> Expectations:
        axes, sweeps = self._axes(), -(-draws // CHAINS)
        size, work = axes.shape[1], CHAINS * self.space.problem.n
        pairs, units = list(combinations(range(size)[-MOST_CROSSED:], 2)), np.eye(size)
        moves = [*units, *(units[i] + units[j] for i, j in pairs)]
        steps = [np.zeros(size), *(sign * move for move in moves for sign in (1, -1))]
        proposals = parallel_map(lambda step: self._proposal(self.maximum.point + STEP * axes @ step), steps, work)
        logs, earlier = np.empty((len(steps), sweeps, CHAINS)), []
        for k in range(sweeps):
            u = locate_paths(self.proposal, self.chains.advance())[0]
            logs[:, k] = parallel_map(lambda pair, u=u: path_weights(pair[0], u) - pair[1], proposals, work)  # type: ignore[misc]
            if self.previous:
                earlier.append(path_weights(self.previous, u))
        bends = (logs[1::2] + logs[2::2] - 2 * logs[0]) / STEP**2
        means = bends.mean(axis=(1, 2))
        hessian = np.diag(means[:size])
        scores = (logs[1::2] - logs[2::2])[:size] / (2 * STEP)
        spread = np.atleast_2d(np.cov(scores.reshape(size, -1)))
        # A mixed term that was not measured is taken to cancel its share of the score variance.
        hessian -= spread - np.diag(np.diag(spread))
        for (i, j), both in zip(pairs, means[size:]):
            hessian[i, j] = hessian[j, i] = (both - means[i] - means[j]) / 2
        change = loglik_change(np.ravel(earlier), logs[0].ravel() + proposals[0][1]) if earlier else np.nan
        return Expectations(axes, scores, hessian, bends[:size], change)

    def maximise(self, found: Expectations, accelerate: bool) -> float:
        """Move to the next parameters, and return the distance in standard errors."""
        slope, size = found.scores.mean(axis=(1, 2)), len(found.scores)
        louis = Discrepancy(
            self.maximum.point, found.axes, np.ones(size), 0.0, slope, found.slope_error, found.hessian + found.missing
        )
        maximum, distance = corrected(self.space, self.maximum, louis)
        if not accelerate:
            maximum = replace(
                corrected(self.space, self.maximum, replace(louis, hessian=found.hessian))[0],
                information=maximum.information,
            )
        u, self.maximum, self.previous = locate_paths(self.proposal, self.chains.x)[0], maximum, self.proposal
        self.function(self.space.params(maximum.point))
        self.proposal = self._proposal(maximum.point)[0]
        self.chains.move_to(self.proposal, u)
        self.chains.warm_up(1 if distance < 0.5 else 3)
        return distance
