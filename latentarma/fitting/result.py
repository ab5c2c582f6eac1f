"""`Fit`: one method's result, and the way to everything that follows from it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from os import PathLike
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from latentarma.errors import InputError, require_choice, require_count, require_level
from latentarma.fitting import checking, forecasting, inference, latent, portmanteau, sandwich, summary
from latentarma.fitting.running import intervals, standard_errors
from latentarma.likelihood.evaluate import standard_loglik
from latentarma.models.estimate import Estimate
from latentarma.models.model import Model
from latentarma.models.problem import Problem
from latentarma.models.simulation import Seed, generator
from latentarma.statespace.particle_filter import LogLikelihood

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, repr=False)
class Fit:
    problem: Problem
    estimate: Estimate
    method: str
    options: Mapping[str, Any] = field(default_factory=dict)
    seconds: float = float("nan")
    key: int = 0  # seeds whatever is computed later, so that a saved fit repeats it

    @property
    def model(self) -> Model:
        return self.problem.model

    @property
    def params(self) -> pd.Series:
        return pd.Series(self.estimate.params, self.problem.names, name="estimate", copy=True)

    @property
    def cov(self) -> pd.DataFrame:
        return pd.DataFrame(self.estimate.cov, self.problem.names, self.problem.names, copy=True)

    @property
    def se(self) -> pd.Series:
        """NaN for a fixed parameter, or where a warning says that there is no valid one."""
        return pd.Series(standard_errors(self.estimate.cov), self.problem.names, name="se")

    @property
    def converged(self) -> bool:
        return self.estimate.converged

    @property
    def warnings(self) -> list[str]:
        return list(self.estimate.warnings)

    @property
    def diagnostics(self) -> Mapping[str, Any]:
        return self.estimate.diagnostics

    @property
    def nobs(self) -> int:
        return self.problem.nobs

    @cached_property
    def likelihood(self) -> LogLikelihood:
        if not np.isfinite(self.estimate.params).all():
            return LogLikelihood(np.nan, np.nan)
        with np.errstate(all="ignore"):
            return standard_loglik(self.problem, self.estimate.params)

    @property
    def loglik(self) -> float:
        """The model's log-likelihood at the estimate, found in the same way for every method."""
        return float(self.likelihood.value)

    @property
    def loglik_mcse(self) -> float:
        return float(self.likelihood.mcse)

    @property
    def df(self) -> int:
        """The number of estimated parameters, counting an empirical marginal's probabilities."""
        return int(self.problem.free.sum()) + max(len(getattr(self.problem.family, "frequencies", ())) - 1, 0)

    @property
    def aic(self) -> float:
        return 2 * self.df - 2 * self.loglik

    @property
    def bic(self) -> float:
        used = self.nobs - self.model.d * (self.problem.timeline.series[-1] + 1)
        return float(self.df * np.log(used) - 2 * self.loglik)

    def conf_int(
        self,
        level: float = 0.95,
        kind: str = "wald",
        parameters: Sequence[str] | None = None,
        *,
        alpha: float | None = None,
    ) -> pd.DataFrame:
        """Columns `lower` and `upper`. `kind` is "wald" (for Bayesian fits, quantiles), "sandwich" or "profile"."""
        level = level if alpha is None else 1 - alpha  # as statsmodels spells it
        require_level(level)
        require_choice("kind of interval", kind, ("wald", "sandwich", "profile"))
        if level < 0.5:
            raise InputError(f"level is the coverage, such as 0.95, and must be at least 0.5, not {level}.")
        names = [parameters] if isinstance(parameters, str) else list(parameters or self.problem.names)
        for name in names:
            require_choice("parameter", name, self.problem.names)
        if kind == "profile":
            return inference.profile_intervals(self, names, level)
        se = self.sandwich_se if kind == "sandwich" else self.se
        groups = sandwich.clusters(self.problem) if kind == "sandwich" else 0
        limits = intervals(self.problem, self.estimate, se.to_numpy(), level, groups - 1 if groups else np.inf)
        return pd.DataFrame(limits.T, self.problem.names, ["lower", "upper"]).loc[names]

    @cached_property
    def sandwich_cov(self) -> pd.DataFrame:
        """A covariance that stays valid if the model is somewhat wrong. For likelihood methods."""
        inference.require_maximum(self, "A sandwich covariance")
        cov = sandwich.sandwich(self.problem, self.estimate, self.key)
        return pd.DataFrame(cov, self.problem.names, self.problem.names)

    @property
    def sandwich_se(self) -> pd.Series:
        return pd.Series(standard_errors(self.sandwich_cov.to_numpy()), self.problem.names, name="se")

    def summary(self, level: float = 0.95) -> summary.Summary:
        return summary.describe(self, level)

    def to_dict(self) -> dict[str, Any]:
        """Plain values, fit for JSON: None stands for NaN."""
        return summary.plain(self)

    def fitted(self) -> pd.Series:
        """The marginal mean of the response at each time."""
        problem, params = self.problem, self.estimate.params
        return pd.Series(latent.marginal_mean(problem, params), problem.index, name="fitted")

    def latent(self, level: float = 0.95) -> pd.DataFrame:
        """The latent series given all the data: mean, sd, lower, upper."""
        return latent.smoothed(self, level)

    def conditional_mean(self, level: float = 0.95) -> pd.DataFrame:
        """For a driven family, exp(regression + x) given all the data: the Poisson mean, or the volatility."""
        return latent.conditional_mean(self, level)

    def residuals(self, seed: Seed = None) -> pd.Series:
        """One-step randomised quantile residuals: independent standard normal if the model is right."""
        return pd.Series(checking.residuals(self, self.random(seed)), self.problem.index, name="residual")

    @cached_property
    def one_step(self) -> checking.OneStep:
        return checking.one_step(self.problem, self.estimate.params, self.key)

    def pit(self, bins: int = 10) -> pd.Series:
        """The heights of the PIT histogram, all near 1 if the model is right."""
        return checking.pit_histogram(self, bins)

    def portmanteau(self, lags: int | None = None) -> inference.Test:
        """A test for dependence left in the residuals, with a p-value simulated from the fit."""
        return portmanteau.portmanteau(self.problem, self.estimate.params, lags)

    def simulate(self, replicates: int = 1, seed: Seed = None) -> pd.DataFrame:
        """New series from the fitted model, one in each column. A Bayesian fit draws its parameters too."""
        require_count("replicates", replicates)
        series = checking.replicates(self, replicates, self.random(seed))
        return pd.DataFrame(self.problem.family.values(series), self.problem.index)

    def predictive_checks(self, replicates: int = 199) -> pd.DataFrame:
        """Statistics of the data beside their range in series simulated from the fit."""
        return checking.predictive_checks(self, replicates)

    def predictive_score(self, draws: int = 200) -> pd.Series:
        """For a Bayesian fit: WAIC from one-step predictions, with the latent series integrated out."""
        return checking.predictive_score(self, draws)

    def forecast(self, steps: int | None = None, data: Any = None) -> forecasting.Forecast:
        """The next `steps` periods given the whole history. `data` holds their covariates, offset and trials."""
        return forecasting.forecast(self, steps, data)

    def plot(self, kind: str = "checks") -> "Figure":
        """ "checks", "series", "latent", "acf", "runs", "trace", "posterior", "conditional-mean" or "likelihood"."""
        from latentarma.fitting.plots import plot

        return plot(self, kind)

    def save(self, path: str | PathLike[str]) -> None:
        from latentarma.fitting.saving import save

        save(self, path)

    @cached_property
    def idata(self) -> Any:
        """The posterior for ArviZ, or None if the method is not Bayesian."""
        from latentarma.fitting.bayesian import posterior_data

        return self.estimate.idata or (None if self.estimate.draws is None else posterior_data(self))

    def sample_predictive(self, draws: int = 200, prior: bool = True, seed: Seed = None) -> Any:
        """Add posterior predictive draws, and prior and prior predictive ones, to `idata`, and return it."""
        from latentarma.fitting.bayesian import with_predictive

        self.__dict__["idata"] = with_predictive(self, draws, prior, self.random(seed))
        return self.idata

    def random(self, seed: Seed = None) -> np.random.Generator:
        return generator(self.key if seed is None else seed)

    def __repr__(self) -> str:
        flagged = f", {len(self.warnings)} warning{'s' * (len(self.warnings) > 1)}" if self.warnings else ""
        return f"<Fit of {self.model.label} by {self.method}{flagged}; see .summary()>"
