"""What inference works from."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from latentarma.errors import UnsupportedError
from latentarma.inference.calibrated import Reference, reference_posterior
from latentarma.inference.intervals import standard_errors
from latentarma.inference.prediction import OneStep, one_step
from latentarma.likelihood.evaluate import standard_loglik
from latentarma.models.estimate import Estimate
from latentarma.models.model import Model
from latentarma.models.problem import Problem
from latentarma.models.simulation import Seed, generator
from latentarma.statespace.particle_filter import LogLikelihood


@dataclass(frozen=True, eq=False, repr=False)
class Fitted:
    """A problem and its estimate, with the measures of fit."""

    problem: Problem
    estimate: Estimate
    method: str
    options: Mapping[str, Any] = field(default_factory=dict)
    seconds: float = float("nan")  # without `setup_seconds`
    key: int = 0  # seeds whatever is computed later, so that a saved fit repeats it
    setup_seconds: float = float("nan")  # compiling and importing, which later fits do not repeat

    @property
    def model(self) -> Model:
        """The model that was fitted."""
        return self.problem.model

    @property
    def params(self) -> pd.Series:
        """The estimates by name; for a Bayesian fit, the posterior means."""
        return pd.Series(self.estimate.params, self.problem.names, name="estimate", copy=True)

    @property
    def cov(self) -> pd.DataFrame:
        """Their covariance matrix."""
        return pd.DataFrame(self.estimate.cov, self.problem.names, self.problem.names, copy=True)

    @property
    def se(self) -> pd.Series:
        """Their standard errors: NaN for a fixed parameter, or where a warning says that there is no valid one."""
        return pd.Series(standard_errors(self.estimate.cov), self.problem.names, name="se")

    @property
    def converged(self) -> bool:
        """Whether the method met its own stopping rule."""
        return self.estimate.converged

    @property
    def warnings(self) -> list[str]:
        """What is doubtful about the fit, with the remedies. It is empty if nothing is."""
        return list(self.estimate.warnings)

    @property
    def diagnostics(self) -> Mapping[str, Any]:
        """What the method recorded, such as its `objective`, `iterations` or `r_hat`. The keys differ by method."""
        return self.estimate.diagnostics

    @property
    def nobs(self) -> int:
        """The number of observed responses."""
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
        """The Monte Carlo standard error of `loglik`."""
        return float(self.likelihood.mcse)

    @property
    def df(self) -> int:
        """The number of estimated parameters, counting an empirical marginal's probabilities."""
        return int(self.problem.free.sum()) + self.problem.family.learnt_parameters

    @property
    def aic(self) -> float:
        """Akaike's information criterion."""
        return 2 * self.df - 2 * self.loglik

    @property
    def bic(self) -> float:
        """The Bayesian information criterion."""
        used = self.nobs - self.model.d * (self.problem.timeline.series[-1] + 1)
        return float(self.df * np.log(used) - 2 * self.loglik)

    @cached_property
    def one_step(self) -> OneStep:
        return one_step(self.problem, self.estimate.params, self.key)

    @cached_property
    def reference(self) -> Reference:
        """The posterior from which calibrated intervals come."""
        if not self.problem.allows(self.estimate.params):
            raise UnsupportedError(f"Method '{self.method}' did not give a whole, stationary model; use method 'ml'.")
        if not self.df:
            return Reference(self.problem, self.estimate.params[None], [])
        return reference_posterior(self.problem, self.random())

    def random(self, seed: Seed = None) -> np.random.Generator:
        return generator(self.key if seed is None else seed)
