"""The first stage of two-stage estimators: the marginal fit that ignores dependence.

It is consistent, but its usual standard errors are not. Its error is about bread @ score, so simulating
the score under the fitted dependence gives valid ones.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from latentarma.errors import UnsupportedError
from latentarma.likelihood.fit_warnings import FitWarning, maximum_warnings, regular_axes
from latentarma.likelihood.marginal_table import MarginalTable, tabulate
from latentarma.likelihood.starts import independence_fit, interval_moments, rough_marginal
from latentarma.models.problem import Problem
from latentarma.numerics.arrays import Floats
from latentarma.statespace.arma import autocovariance_slopes

BATCH_SIZE = 2_000_000


@dataclass(frozen=True, eq=False)
class MarginalFit:
    """For a driven family, `params` give the marginal mean; `bread` is the naive covariance."""

    problem: Problem
    params: Floats
    bread: Floats
    converged: bool = True
    fit_warnings: tuple[FitWarning, ...] = ()

    @property
    def named(self) -> dict[str, float]:
        return dict(zip(self.problem.names, self.params.tolist()))

    @cached_property
    def table(self) -> MarginalTable:
        return tabulate(self.problem, self.params)

    def mean(self, params: Floats | None = None) -> Floats:
        """For a driven or gaussian family; zero where the response is missing."""
        predictor = self.problem.filled.predictors(self.params if params is None else params)[:, 0]
        return (predictor if self.problem.family.kind == "gaussian" else np.exp(predictor)) * self.problem.observed

    def residuals(self, params: Floats | None = None) -> Floats:
        """Normal scores E[x | y]; Pearson residuals if driven; plain ones if gaussian. Zero where missing."""
        problem = self.problem
        if problem.family.kind == "digitised":
            return interval_moments(problem.intervals(self.params if params is None else params).ends)[1]
        mean = self.mean(params)
        return (np.nan_to_num(problem.y) - mean) * self._scale(mean)

    def _scale(self, mean: Floats) -> Floats:
        seen = self.problem.observed
        return seen / np.sqrt(mean + ~seen) if self.problem.family.kind == "driven" else seen * 1.0

    def residual_basis(self) -> Floats:
        """Orthonormal columns for what the first stage takes out of the residuals."""
        problem = self.problem
        columns = problem.filled.regressors[:, problem.free[problem.rows.spans[0]]]
        if problem.free[problem.thresholds].any():
            columns = np.column_stack([columns, problem.observed])
        weights = np.sqrt(self.mean())[:, None] if problem.family.kind == "driven" else 1.0
        return np.linalg.qr(columns * weights)[0]

    def simulate(self, params: Floats, rng: np.random.Generator, count: int) -> Iterator[tuple[Floats, Floats]]:
        """Batches of residuals (time x series) and of the errors of this fit (series x parameter)."""
        problem, process, seen = self.problem, self.problem.process(params), self.problem.observed[:, None]
        size = max(BATCH_SIZE // problem.n, 8)
        for first in range(0, count, size):
            x = process.colour(rng.standard_normal((problem.n, min(size, count - first))))
            if problem.family.kind == "digitised":
                places = self.table.locate(x)
                residuals, scores = (
                    self.table.normal_scores.take(places) * seen,
                    self.table.scores[places] * seen[..., None],
                )
            else:
                mean = self.mean()[:, None]
                if problem.family.kind == "driven":
                    x = rng.poisson(np.minimum(mean * np.exp(x - process.variance / 2), 1e15)) - mean
                residuals, scores = x * self._scale(mean[:, 0])[:, None], (x * seen)[..., None]
            yield (residuals, problem.filled.chain(self.params, scores.transpose(1, 0, 2), total=True) @ self.bread)

    def covariance(self, params: Floats, rng: np.random.Generator, count: int = 400) -> Floats:
        errors = np.concatenate([errors for _, errors in self.simulate(params, rng, count)])
        return errors.T @ errors / count


def centre_latent(problem: Problem, params: Floats, cov: Floats) -> tuple[Floats, Floats]:
    """The first stage of a driven family fits the marginal mean, whose log is higher by half the latent variance."""
    split, params, change = problem.marginal_count, params.copy(), np.eye(len(params))
    variance, slopes = autocovariance_slopes(params[split:], problem.model.p, 0)
    params[0] -= variance[0] / 2
    change[0, split:] = -slopes[0] / 2
    return params, change @ cov @ change.T


def marginal_fit(problem: Problem) -> MarginalFit:
    if "marginal fit" not in problem.memo:
        problem.memo["marginal fit"] = _fit(problem)
    return problem.memo["marginal fit"]


def _fit(problem: Problem) -> MarginalFit:
    count = problem.marginal_count
    if problem.family.kind == "gaussian":
        free, bread = np.flatnonzero(problem.free[:count]), np.zeros((count, count))
        inverse = np.linalg.inv(np.linalg.qr(problem.filled.regressors[:, free], mode="r"))
        bread[np.ix_(free, free)] = inverse @ inverse.T
        return MarginalFit(problem, rough_marginal(problem)[:count], bread)
    plain = problem.independent()
    if problem.family.kind == "driven":
        if "Intercept" not in problem.names or "Intercept" in problem.fixed:
            raise UnsupportedError("This method needs a free intercept for a poisson-lognormal model.")
        model = plain.model.replace(family="poisson")
        plain = plain.changed(model=model, family=model.observation)
    space, maximum = independence_fit(plain)
    axes = regular_axes(maximum.information, maximum.pinned)[0]
    bread = space.covariance(maximum.point, axes @ axes.T)
    return MarginalFit(
        problem, space.params(maximum.point), bread, maximum.converged, tuple(maximum_warnings(space, maximum))
    )
