"""Estimators for a fully observed ARMA series (Brockwell & Davis 1991, chapter 8), after least squares."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import toeplitz

from latentarma.classical.correlogram import sample_autocovariance
from latentarma.errors import InputError, UnsupportedError, require_count
from latentarma.likelihood.first_stage import MarginalFit, marginal_fit
from latentarma.likelihood.fit_warnings import conclude
from latentarma.likelihood.search import gaussian_maximum
from latentarma.models.estimate import Estimate, Estimator
from latentarma.models.model import Model
from latentarma.models.parameter_space import ParameterSpace
from latentarma.models.polynomials import durbin_levinson, innovations_algorithm, is_stationary
from latentarma.models.problem import Problem
from latentarma.models.rows import Design, Rows
from latentarma.numerics.arrays import Floats
from latentarma.numerics.lag_sums import times_covariance


@dataclass(frozen=True)
class UnconditionalLeastSquares(Estimator):
    """Minimise the weighted sum of squared innovations: the likelihood without its determinant."""

    name, kinds = "least-squares", ("gaussian",)
    needs_plain_arma = True

    def estimate(self, problem: Problem, rng: np.random.Generator) -> Estimate:
        space = ParameterSpace(problem)
        estimate = conclude(space, gaussian_maximum(space, determinant=False), {})
        if "sigma2" not in problem.fixed:
            used = problem.nobs - problem.model.d * (problem.timeline.series[-1] + 1)
            estimate.params[-1] *= used / (used - problem.free[problem.marginal_count : -1].sum())
        return estimate


def _first_stage(problem: Problem, lags: int) -> tuple[MarginalFit, Floats]:
    if not problem.free[problem.marginal_count :].all():
        raise UnsupportedError("A method of moments cannot hold ARMA terms or sigma2 fixed; use method 'ml'.")
    first = marginal_fit(problem := problem.differenced())
    return first, sample_autocovariance(first.residuals(), problem.observed, problem.position, lags)


def _assemble(first: MarginalFit, arma: Floats, sigma2: float, arma_cov: Floats) -> Estimate:
    """`arma_cov` is the asymptotic covariance for one observation."""
    problem, params = first.problem, np.concatenate([first.params, arma, [sigma2]])
    split, process, cov = problem.marginal_count, problem.process(params), np.zeros((len(params),) * 2)
    lever = problem.filled.regressors @ first.bread
    covariance = process.autocovariances(problem.n)
    cov[:split, :split] = lever.T @ times_covariance(covariance, problem.position, lever)
    cov[split:-1, split:-1], cov[-1, -1] = arma_cov / problem.nobs, 2 * sigma2**2 / problem.nobs
    return Estimate(params, cov)


@dataclass(frozen=True)
class YuleWalker(Estimator):
    """The Yule-Walker equations, by Durbin-Levinson. For autoregressions."""

    name, kinds = "yule-walker", ("gaussian",)
    needs_plain_arma = True

    @property
    def is_quick(self) -> bool:
        return True

    def unsupported(self, model: Model) -> str | None:
        return super().unsupported(model) or ("it needs q = 0" if model.q else None)

    def estimate(self, problem: Problem, rng: np.random.Generator) -> Estimate:
        first, covariance = _first_stage(problem, problem.model.p)
        ar, _, variances = durbin_levinson(covariance)
        return _assemble(first, ar, variances[-1], variances[-1] * np.linalg.inv(toeplitz(covariance)[1:, 1:]))


@dataclass(frozen=True)
class InnovationsEstimator(Estimator):
    """The innovations algorithm run for `steps` steps on the sample autocovariances. For moving averages."""

    name, kinds = "innovations", ("gaussian",)
    needs_plain_arma = True

    steps: int | None = None

    @property
    def is_quick(self) -> bool:
        return True

    def unsupported(self, model: Model) -> str | None:
        return super().unsupported(model) or ("it needs p = 0" if model.p else None)

    def estimate(self, problem: Problem, rng: np.random.Generator) -> Estimate:
        q = problem.model.q
        # Consistency needs the steps to grow with n, but slowly.
        steps = q + round(1.5 * problem.nobs ** (1 / 3)) if self.steps is None else self.steps
        require_count("steps", steps, least=q)
        first, covariance = _first_stage(problem, steps := max(min(steps, problem.nobs // 2, 500), q))
        weights, variances = innovations_algorithm(covariance)
        spread = np.tril(toeplitz(np.append(1.0, weights)))[:q, :q]
        estimate = _assemble(first, weights[:q], variances[-1], spread @ spread.T)
        warnings = [] if is_stationary(-weights[:q]) else ["The estimated MA part is not invertible."]
        return replace(estimate, warnings=warnings, diagnostics={"steps": steps})


@dataclass(frozen=True)
class Oracle(Estimator):
    """Gaussian maximum likelihood on the latent series itself, which only a simulation knows."""

    name = "oracle"

    def unsupported(self, model: Model) -> str | None:
        if len(model.process.parts) > 1 and model.observation.unit_variance:
            return "it estimates the variances of the parts of a sum, and not their shares"
        if model.process.is_vector:
            return "it is not written for a VAR"
        return (
            "the latent series never changes within a group"
            if model.process.is_constant
            else super().unsupported(model)
        )

    def estimate(self, problem: Problem, rng: np.random.Generator) -> Estimate:
        if problem.latent is None:
            raise InputError("The oracle needs the latent series: use it in a study, or simulate with latent=True.")
        n, split, model = (
            problem.n,
            problem.marginal_count,
            Model("x ~ 1", "gaussian", problem.model.order, process=problem.model.process, group=problem.model.group),
        )
        # The level and scale are estimated, as they are when the marginal is unknown.
        level = Design(() if model.d else ("Intercept",), "1", np.ones((n, 0 if model.d else 1)))
        rows = Rows(np.where(problem.observed, problem.latent, np.nan), np.ones(n), np.zeros(n), (level,))
        fixed = {name: value for name, value in problem.fixed.items() if name in problem.names[split:]}
        space = ParameterSpace(problem.changed(model=model, family=model.observation, rows=rows, fixed=fixed))
        found = conclude(space, gaussian_maximum(space), {})
        assert found.cov is not None
        size = len(problem.names)
        params, cov, kept = (
            np.full(size, np.nan),
            np.full((size, size), np.nan),
            slice(len(level.names), len(level.names) + size - split),
        )
        params[split:], cov[split:, split:] = found.params[kept], found.cov[kept, kept]
        return Estimate(params, cov, found.converged, found.warnings, {"estimates": problem.names[split:]})
