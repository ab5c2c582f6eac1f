"""What `fit.diagnostics` may hold. A key has the same type and meaning whichever method gives it."""

import math
from collections.abc import Iterator, Mapping
from typing import Any, TypedDict

import pandas as pd

from latentarma.numerics.arrays import Floats

BIAS = "bootstrap_bias"
GIVEN_MARGINAL = "cov_given_marginal"
PRIOR_USED = "prior_version"
SE_ERROR = "mc_error_of_se"
OUTSIDE_SETUP = "setup_seconds"


class Diagnostics(TypedDict, total=False):
    objective: float  # the method's own criterion at the estimate
    other_mode: str
    correction: str  # ml: "not needed", "corrected", "not checked" or "failed"
    shift_in_se: float
    mc_error_in_se: float
    mc_error_of_se: float  # where the standard errors are simulated: their own error, as a share of them
    approximation_error: float
    particles: int
    iterations: int
    draws: int
    acceptance: float
    trace: pd.DataFrame  # iteration x parameter
    loglik_by_start: list[float]
    effective_size: float  # of the importance weights, or the least over a posterior's parameters
    effective_size_by_parameter: dict[str, float]
    r_hat: dict[str, float]
    divergences: int
    sample_stats: dict[str, Floats]
    latent: str  # bayes: "integrated" or "sampled"
    likelihood_error: float  # the deviation, over the posterior, of what the filter's correction leaves
    jump_acceptance: float  # of the moves between modes
    pareto_k: float
    prior_version: int  # of the default priors; a posterior that has none was made with version 1
    log_prior: Floats  # chain x draw
    log_marginal_likelihood: float
    log_marginal_likelihood_mcse: float
    effective_length: float  # of the series, where it is short
    n_prime: int
    steps: int
    bootstrap_bias: Floats  # by which intervals are shifted
    cov_given_marginal: Floats  # without the first stage's error
    naive_marginal_se: list[float]
    marginal_mean_regression: pd.DataFrame
    latent_test_statistic: float
    latent_test_p_value: float
    latent_variance: float
    latent_acf: pd.DataFrame
    setup_seconds: float  # that an outside program spent in starting
    limits: Floats  # 2 x parameter: the intervals that an outside program gave
    level: float  # of those
    estimates: list[str]  # the parameters that a method estimates, if not all


class LeastSize(float):
    """A posterior's least effective size. Programs may also read it as the table by parameter."""

    by_parameter: Mapping[str, float]

    def __getitem__(self, name: str) -> float:
        return self.by_parameter[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self.by_parameter)

    def __len__(self) -> int:
        return len(self.by_parameter)

    def __getattr__(self, name: str) -> Any:
        if name not in ("keys", "values", "items", "get"):
            raise AttributeError(name)
        return getattr(self.by_parameter, name)


def effective_sizes(by_parameter: Mapping[str, float]) -> dict[str, Any]:
    least = LeastSize(min(by_parameter.values(), default=math.nan))
    least.by_parameter = by_parameter
    return {"effective_size": least, "effective_size_by_parameter": by_parameter}
