"""Moment methods for the Poisson log-normal model: Y[t] has mean mu[t] eps[t], with E eps = 1.

Then Var Y = diag(mu) + diag(mu) Gamma diag(mu), where Gamma = exp(autocovariance of x) - 1. Both methods
estimate Gamma from residuals r = y - mu as Zeger (1988) does,

    Gamma(0) = sum(r^2 - mu) / sum(mu^2),    Gamma(h) = sum(r[t] r[t+h]) / sum(mu[t] mu[t+h]),

and choose the ARMA terms to match its first p + q lags.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from latentarma.likelihood.first_stage import MarginalFit, marginal_fit
from latentarma.likelihood.fit_warnings import edge_warnings, regular_axes, singular_warnings, withhold
from latentarma.likelihood.maximum import Maximum, find_maximum
from latentarma.models.estimate import Estimate, Estimator
from latentarma.models.model import Model
from latentarma.models.parameter_space import ParameterSpace
from latentarma.models.problem import Problem
from latentarma.numerics.arrays import Floats
from latentarma.numerics.lag_sums import lag_sums, times_covariance
from latentarma.statespace.kalman_smoother import posterior, smoothed_workspace

SHOWN_LAGS = 12


def latent_covariances(problem: Problem, mean: Floats, residuals: Floats, lags: int) -> Floats:
    """Gamma at lags 0 to `lags`, for each column of residuals."""
    sums = lag_sums(residuals, problem.position, lags)
    sums[0] -= mean.sum()
    return sums / np.maximum(lag_sums(mean[:, None], problem.position, lags), 1e-300)


def _gamma(problem: Problem, dependence: Floats, lags: int) -> tuple[Floats, Floats]:
    values, slopes = problem.dependence.linearised(dependence).autocovariances(lags)
    growth = np.exp(np.minimum(values, 100))
    return growth - 1, slopes * growth[:, None]


def match_moments(first: MarginalFit) -> tuple[ParameterSpace, Maximum]:
    problem, mean = first.problem, first.mean()
    split, lags = problem.marginal_count, problem.model.process.reach
    sample = latent_covariances(problem, mean, (np.nan_to_num(problem.y) - mean)[:, None], lags)[:, 0]
    space, weight = (
        ParameterSpace(problem.changed(fixed={**problem.fixed, **first.named})),
        problem.nobs / max(sample[0], 0.01) ** 2,
    )

    def agreement(params: Floats) -> tuple[float, Floats]:
        expected, slopes = _gamma(problem, params[split:], lags)
        miss = sample - expected
        return -0.5 * weight * float(miss @ miss), np.append(np.zeros(split), weight * miss @ slopes)

    start = np.concatenate([first.params, 0.3 * (np.arange(lags) == 0), [np.log1p(max(sample[0], 0.01))]])
    return space, find_maximum(space, lambda _: space.objective(agreement), [space.point(start)])


def sandwich(problem: Problem, mean: Floats, dependence: Floats, lever: Floats) -> Floats:
    """The covariance of lever' (y - mu)."""
    scaled, gamma = lever * mean[:, None], _gamma(problem, dependence, problem.n)[0]
    return lever.T @ scaled + scaled.T @ times_covariance(gamma, problem.position, scaled)


def latent_evidence(first: MarginalFit) -> dict[str, Any]:
    """Dean & Lawless's test, adjusted for leverage, and Zeger's autocorrelations (Davis, Dunsmuir & Wang 1999)."""
    problem, mean, y = first.problem, first.mean(), np.nan_to_num(first.problem.y)
    design, lags = problem.filled.regressors, min(SHOWN_LAGS, int(problem.position.max()))
    leverage = mean * np.einsum("ij,jk,ik->i", design, first.bread, design)
    statistic = float(np.sum((y - mean) ** 2 - y + leverage * mean) / np.sqrt(2 * mean @ mean))
    gamma = latent_covariances(problem, mean, (y - mean)[:, None], lags)[:, 0]
    spread, scale = lag_sums(np.column_stack([mean + max(gamma[0], 0) * mean**2, mean]), problem.position, lags).T
    variance = gamma[0] if gamma[0] > 0 else np.nan
    table = {"autocorrelation": gamma / variance, "se_if_white": np.sqrt(spread) / np.maximum(scale, 1e-300) / variance}
    return {
        "latent_test_statistic": statistic,
        "latent_test_p_value": float(special.ndtr(-statistic)),
        "latent_variance": float(gamma[0]),
        "latent_acf": pd.DataFrame(table).rename_axis("lag").iloc[1:],
    }


@dataclass(frozen=True)
class GLM(Estimator):
    """Poisson regression, with Davis, Dunsmuir & Wang's standard errors and a test for a latent process."""

    name, kinds = "glm", ("driven",)
    needs_plain_arma = True

    @property
    def is_quick(self) -> bool:
        return True

    def unsupported(self, model: Model) -> str | None:
        if model.family_name != "poisson-lognormal" and model.observation.has_latent:
            return f"it does not fit the {model.family_name} family"
        return super().unsupported(model)

    def _solve(self, first: MarginalFit) -> tuple[MarginalFit, Floats]:
        """The regression, and the lever such that its error is about lever' (y - mu)."""
        return first, first.problem.filled.regressors @ first.bread

    def estimate(self, problem: Problem, rng: np.random.Generator) -> Estimate:
        plain, split = marginal_fit(problem), problem.marginal_count
        first, lever = self._solve(plain)
        space, maximum = match_moments(first)
        params, mean = space.params(maximum.point), first.mean()
        cov = _moment_covariance(first, space, maximum, rng)
        cov[:split, :split] = sandwich(problem, mean, params[split:], lever)
        columns = {
            "estimate": first.params,
            "naive_se": np.sqrt(np.diag(plain.bread)),
            "se": np.sqrt(np.diag(cov))[:split],
        }
        diagnostics = {
            "marginal_mean_regression": pd.DataFrame(columns, index=problem.names[:split]),
            **latent_evidence(plain),
        }
        params, cov = first.centred(params, cov)
        fit_warnings = [*first.fit_warnings, *edge_warnings(space, maximum.point, maximum.pinned)]
        fit_warnings += singular_warnings(space, maximum.point, maximum.information, maximum.pinned, fit_warnings)
        warnings = withhold(problem, cov, fit_warnings)
        if not first.converged:
            warnings.append("The estimating equations did not converge.")
        return Estimate(params, cov, first.converged, warnings, diagnostics)


def _moment_covariance(first: MarginalFit, space: ParameterSpace, maximum: Maximum, rng: np.random.Generator) -> Floats:
    """For the ARMA terms and sigma2, by a linearised parametric bootstrap."""
    problem, (params, by_point), mean = first.problem, space.unpack(maximum.point), first.mean()
    split, lags, design = problem.marginal_count, problem.model.process.reach, problem.filled.regressors
    gamma, slopes = _gamma(problem, params[split:], lags)
    axes = regular_axes(maximum.information, maximum.pinned)[0]
    by_lag, batches = axes @ np.linalg.pinv(slopes[:, space.free - split] @ by_point @ axes), []
    for pearson, errors in first.simulate(params, rng, 400):
        fitted = mean[:, None] * np.exp(np.clip(design @ errors.T, -3, 3))
        sums = lag_sums(pearson * np.sqrt(mean)[:, None] + mean[:, None] - fitted, problem.position, lags)
        sums[0] -= fitted.sum(axis=0)
        batches.append(by_lag @ (sums / np.maximum(lag_sums(fitted, problem.position, lags), 1e-300) - gamma[:, None]))
    return space.covariance(maximum.point, np.cov(np.hstack(batches)).reshape(space.size, space.size))


@dataclass(frozen=True)
class GEE(GLM):
    """Zeger's estimating equations, with the ARMA process plus Poisson noise as the working covariance."""

    name = "gee"

    def _solve(self, first: MarginalFit) -> tuple[MarginalFit, Floats]:
        problem = first.problem
        free, lever = (
            np.flatnonzero(problem.free[: problem.marginal_count]),
            np.zeros(problem.filled.regressors.shape),
        )
        design = problem.filled.regressors[:, free]
        for iteration in range(100):
            space, maximum = match_moments(first)
            params, mean = space.params(maximum.point), first.mean()
            variance = problem.process(params).variance
            params[-1] *= np.expm1(variance) / variance
            weighted = np.empty(design.shape)
            for k, column in enumerate(design.T):
                # Smoothing a column applies the inverse of Gamma + diag(1 / mu) to it.
                sites = np.array([mean, mean * column])
                cavity = smoothed_workspace(problem.process(params).form, problem.position, sites).cavity
                weighted[:, k] = (column - posterior(sites, cavity)[0]) * problem.observed
            information = weighted.T @ (design * mean[:, None])
            lever[:, free] = weighted @ np.linalg.pinv(information, hermitian=True)
            step = (np.nan_to_num(problem.y) - mean) @ lever
            if step[free] @ information @ step[free] < 1e-8:
                return first, lever
            damping = max(1.0 if iteration < 10 else 2.0, np.abs(problem.filled.regressors @ step).max())
            first = replace(first, params=first.params + step / damping)
        return replace(first, converged=False), lever
