"""The consistent MCEM, which moves every parameter.

The support of x depends on the marginal parameters, so EM on x cannot move them. The missing data here are
the uniforms u from which the guided GHK sampler makes x. The complete-data log-likelihood is then the path's
log weight: smooth in every parameter, and with little missing information (Meng & van Dyk 1997).

Q, the mean log weight, is the approximate likelihood plus a small remainder. The M-step maximises the
approximation plus a quadratic for that remainder. Louis's identity adds the variance of the scores to the
quadratic, which gives the observed information and turns the slow EM step into a Newton step.
"""

from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np

from latentarma.likelihood.climb import Peak, positive_inverse
from latentarma.likelihood.guide import Guide, approximation, locate_paths, make_guide, path_weights
from latentarma.likelihood.ml import MOST_CROSSED, Discrepancy, corrected
from latentarma.mcem.sampler import CHAINS, Chains
from latentarma.mcem.stopping import loglik_change
from latentarma.models.space import Space
from latentarma.numerics.arrays import Floats
from latentarma.numerics.threads import parallel_map

STEP = 0.25  # of a standard error, for differences of the log weights
TEMPER = {"digitised": 0.85, "driven": 1.0}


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
    def __init__(self, space: Space, peak: Peak, rng: np.random.Generator) -> None:
        self.space, self.peak, self.function = space, peak, approximation(space.problem)
        self.function(space.params(peak.point))
        self.guide = self._guide(peak.point)[0]
        self.previous: Guide | None = None
        self.chains = Chains(self.guide, rng)
        self.chains.warm_up(6)

    def _guide(self, point: Floats) -> tuple[Guide, float]:
        """The sampler at this point, and the approximate log-likelihood."""
        problem, params, function = self.space.problem, self.space.params(point), self.function.fork()
        value = function(params)[0]
        return make_guide(problem, params, TEMPER[problem.family.kind] * function.sites), value

    def _axes(self) -> Floats:
        free, space, point = ~self.peak.pinned, self.space, self.peak.point
        axes = np.zeros((len(free), free.sum()))
        # A triangular root keeps the ARMA directions, where the remainder lies, in the last few axes.
        axes[free] = np.linalg.cholesky(positive_inverse(self.peak.information[np.ix_(free, free)], 4.0)[::-1, ::-1])[
            ::-1, ::-1
        ]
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
        guides = parallel_map(lambda step: self._guide(self.peak.point + STEP * axes @ step), steps, work)
        logs, earlier = np.empty((len(steps), sweeps, CHAINS)), []
        for k in range(sweeps):
            u = locate_paths(self.guide, self.chains.advance())[0]
            logs[:, k] = parallel_map(lambda pair, u=u: path_weights(pair[0], u) - pair[1], guides, work)  # type: ignore[misc]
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
        change = loglik_change(np.ravel(earlier), logs[0].ravel() + guides[0][1]) if earlier else np.nan
        return Expectations(axes, scores, hessian, bends[:size], change)

    def maximise(self, found: Expectations, accelerate: bool) -> float:
        """Move to the next parameters, and return the distance in standard errors."""
        slope, size = found.scores.mean(axis=(1, 2)), len(found.scores)
        louis = Discrepancy(
            self.peak.point, found.axes, np.ones(size), 0.0, slope, found.slope_error, found.hessian + found.missing
        )
        peak, distance = corrected(self.space, self.peak, louis)
        if not accelerate:
            peak = replace(
                corrected(self.space, self.peak, replace(louis, hessian=found.hessian))[0], information=peak.information
            )
        u, self.peak, self.previous = locate_paths(self.guide, self.chains.x)[0], peak, self.guide
        self.function(self.space.params(peak.point))
        self.guide = self._guide(peak.point)[0]
        self.chains.move_to(self.guide, u)
        self.chains.warm_up(1 if distance < 0.5 else 3)
        return distance
