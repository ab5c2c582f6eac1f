"""The first stage of two-stage estimators: the marginal fit that ignores dependence.

It is consistent, but its usual standard errors are not. Its error is about bread @ score, so simulating
the score under the fitted dependence gives valid ones.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from latentarma.errors import UnsupportedError
from latentarma.likelihood.first_stage_error import SIMULATED_SERIES
from latentarma.likelihood.fit_warnings import FitWarning, maximum_warnings, regular_axes
from latentarma.likelihood.marginal_table import MarginalTable, tabulate
from latentarma.likelihood.starts import independence_fit, interval_moments, rough_marginal
from latentarma.models.problem import Problem
from latentarma.numerics.arrays import Floats
from latentarma.statespace.evidence import DENSITY, EXACT, INTERVAL

BATCH_SIZE = 2_000_000


@dataclass(frozen=True, eq=False)
class MarginalFit:
    """Least squares, for a family that gives x itself. `bread` is the naive covariance."""

    problem: Problem
    params: Floats
    bread: Floats
    converged: bool = True
    fit_warnings: tuple[FitWarning, ...] = ()

    @classmethod
    def of(cls, problem: Problem) -> "MarginalFit":
        count = problem.marginal_count
        free, bread = np.flatnonzero(problem.free[:count]), np.zeros((count, count))
        inverse = np.linalg.inv(np.linalg.qr(problem.filled.regressors[:, free], mode="r"))
        bread[np.ix_(free, free)] = inverse @ inverse.T
        return cls(problem, rough_marginal(problem)[:count], bread)

    @classmethod
    def _by_likelihood(cls, problem: Problem, independent: Problem) -> "MarginalFit":
        space, maximum = independence_fit(independent)
        axes = regular_axes(maximum.information, maximum.pinned)[0]
        bread = space.covariance(maximum.point, axes @ axes.T)
        return cls(
            problem, space.params(maximum.point), bread, maximum.converged, tuple(maximum_warnings(space, maximum))
        )

    @property
    def named(self) -> dict[str, float]:
        return dict(zip(self.problem.names, self.params.tolist()))

    @cached_property
    def table(self) -> MarginalTable:
        """For a digitised family."""
        return tabulate(self.problem, self.params)

    def mean(self, params: Floats | None = None) -> Floats:
        """Zero where the response is missing."""
        return self.problem.filled.predictors(self.params if params is None else params)[:, 0] * self.problem.observed

    def residuals(self, params: Floats | None = None) -> Floats:
        """Zero where the response is missing."""
        return np.nan_to_num(self.problem.y) - self.mean(params)

    def latent_variance(self) -> float:
        """A rough value, to start from."""
        return float(np.sum(self.residuals() ** 2)) / self.problem.nobs

    def centred(self, params: Floats, cov: Floats) -> tuple[Floats, Floats]:
        """The model's parameters and their covariance, from those whose marginal part is this fit's."""
        return params, cov

    def _weights(self) -> Floats | float:
        return 1.0

    def residual_basis(self) -> Floats:
        """Orthonormal columns for what the first stage takes out of the residuals."""
        problem = self.problem
        columns = problem.filled.regressors[:, problem.free[problem.rows.spans[0]]]
        if problem.free[problem.thresholds].any():
            columns = np.column_stack([columns, problem.observed])
        return np.linalg.qr(columns * self._weights())[0]

    def _residuals_and_scores(self, x: Floats, variance: float, rng: np.random.Generator) -> tuple[Floats, Floats]:
        """For latent paths: time x series, and time x series x predictor."""
        return x, x[..., None]

    def simulate(self, params: Floats, rng: np.random.Generator, count: int) -> Iterator[tuple[Floats, Floats]]:
        """Batches of residuals (time x series) and of the errors of this fit (series x parameter)."""
        problem, process, seen = self.problem, self.problem.process(params), self.problem.observed[:, None]
        size = max(BATCH_SIZE // problem.n, 8)
        for first in range(0, count, size):
            x = process.colour(rng.standard_normal((problem.n, min(size, count - first))))
            residuals, scores = self._residuals_and_scores(x, process.variance, rng)
            totals = problem.filled.chain(self.params, (scores * seen[..., None]).transpose(1, 0, 2), total=True)
            yield residuals * seen, totals @ self.bread

    def covariance(self, params: Floats, rng: np.random.Generator, count: int = SIMULATED_SERIES) -> Floats:
        errors = np.concatenate([errors for _, errors in self.simulate(params, rng, count)])
        return errors.T @ errors / count


class IndependenceFit(MarginalFit):
    """For a digitised family. The residuals are the normal scores E[x | y]."""

    @classmethod
    def of(cls, problem: Problem) -> MarginalFit:
        return cls._by_likelihood(problem, problem.independent())

    def residuals(self, params: Floats | None = None) -> Floats:
        return interval_moments(self.problem.intervals(self.params if params is None else params).ends)[1]

    def _residuals_and_scores(self, x: Floats, variance: float, rng: np.random.Generator) -> tuple[Floats, Floats]:
        places = self.table.locate(x)
        return self.table.normal_scores.take(places), self.table.scores[places]


class PoissonRegression(MarginalFit):
    """For the Poisson log-normal family. `params` give the marginal mean, and the residuals are Pearson's."""

    @classmethod
    def of(cls, problem: Problem) -> MarginalFit:
        if "Intercept" not in problem.names or "Intercept" in problem.fixed:
            raise UnsupportedError("This method needs a free intercept for a poisson-lognormal model.")
        plain = problem.independent()
        model = plain.model.replace(family="poisson")
        return cls._by_likelihood(problem, plain.changed(model=model, family=model.observation))

    def mean(self, params: Floats | None = None) -> Floats:
        return np.exp(super().mean(params)) * self.problem.observed

    def residuals(self, params: Floats | None = None) -> Floats:
        return super().residuals(params) / np.sqrt(self.mean(params) + ~self.problem.observed)

    def latent_variance(self) -> float:
        return float(np.log1p(max((super().latent_variance() - 1) * self.problem.nobs / self.mean().sum(), 0.02)))

    def centred(self, params: Floats, cov: Floats) -> tuple[Floats, Floats]:
        """The log of the marginal mean is higher by half the latent variance."""
        params, change = params.copy(), np.eye(len(params))
        variance, slopes = self.problem.process(params).linearised.autocovariances(0)
        params[0] -= variance[0] / 2
        change[0, self.problem.marginal_count :] = -slopes[0] / 2
        return params, change @ cov @ change.T

    def _weights(self) -> Floats:
        return np.sqrt(self.mean())[:, None]

    def _residuals_and_scores(self, x: Floats, variance: float, rng: np.random.Generator) -> tuple[Floats, Floats]:
        mean = self.mean()[:, None]
        misses = rng.poisson(np.minimum(mean * np.exp(x - variance / 2), 1e15)) - mean
        return misses / np.sqrt(mean + ~self.problem.observed[:, None]), misses[..., None]


FIRST_STAGES: dict[int, type[MarginalFit]] = {INTERVAL: IndependenceFit, DENSITY: PoissonRegression, EXACT: MarginalFit}


def marginal_fit(problem: Problem) -> MarginalFit:
    if "marginal fit" not in problem.memo:
        problem.memo["marginal fit"] = FIRST_STAGES[problem.family.seen_as].of(problem)
    return problem.memo["marginal fit"]
