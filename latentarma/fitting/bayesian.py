"""What only a Bayesian fit has: its marginal likelihood, and its draws as ArviZ data."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import numpy as np

from latentarma.bayes.importance import BayesImportance, importance_posterior
from latentarma.bayes.imports import load_library
from latentarma.bayes.nuts import require_latent
from latentarma.bayes.posterior import by_name
from latentarma.data.limits import MOST_DRAWS, MOST_VALUES, require_within
from latentarma.errors import UnsupportedError, require_count, warn_all
from latentarma.fitting.registry import require_support, resolve
from latentarma.inference.fitted import Fitted
from latentarma.inference.sensitivity import posterior_draws, prior_of
from latentarma.likelihood.pointwise import leave_one_out
from latentarma.models.problem import Problem
from latentarma.models.simulation import predictive_series
from latentarma.numerics.arrays import Floats
from latentarma.numerics.progress import report


class MarginalLikelihood(float):
    """The log of the marginal likelihood. `mcse` is its Monte Carlo error."""

    mcse: float

    @property
    def value(self) -> float:
        return float(self)


def marginal_likelihood(fit: Fitted) -> MarginalLikelihood:
    """A method that does not give it leaves it to importance sampling."""
    diagnostics = fit.diagnostics
    if "log_marginal_likelihood" not in diagnostics:
        if not (prior := prior_of(fit)).is_proper:
            raise UnsupportedError("The marginal likelihood needs proper priors.")
        with np.errstate(all="ignore"):
            estimate = importance_posterior(prior, BayesImportance.draws, fit.random())
        if not estimate.converged:
            warn_all(["The importance weights are poor, so the marginal likelihood may be too low."])
        diagnostics = estimate.diagnostics
    result = MarginalLikelihood(diagnostics["log_marginal_likelihood"])
    result.mcse = diagnostics.get("log_marginal_likelihood_mcse", np.nan)
    return result


def _groups(fit: Fitted) -> dict[str, Any]:
    idata, draws = load_library("latentarma.bayes.idata"), posterior_draws(fit, "fit.simulate() for new series")
    problem, stationary, shape = fit.problem, fit.problem.differenced(), draws.shape[:2]
    free = {name: values for name, values in by_name(problem.names, draws).items() if name not in problem.fixed}
    pointwise = partial(leave_one_out, stationary, draws.reshape(-1, draws.shape[-1]))
    groups = {
        "posterior": idata.scalars(free),
        "observed_data": idata.series(problem, problem.family.values(problem.y)),
        "log_likelihood": idata.series(
            problem, idata.deferred(pointwise, (*shape, stationary.nobs)), stationary.observed
        ),
    }
    if "log_prior" in fit.diagnostics:
        groups["log_prior"] = idata.scalars({"joint": fit.diagnostics["log_prior"]})
    if stats := fit.diagnostics.get("sample_stats"):
        groups["sample_stats"] = idata.scalars(stats)
    return groups


def posterior_data(fit: Fitted) -> Any:
    return load_library("latentarma.bayes.idata").inference_data(_groups(fit))


def with_predictive(fit: Fitted, count: int, prior: bool, rng: np.random.Generator) -> Any:
    require_count("draws", count)
    require_within("draws", count, MOST_DRAWS)
    require_within("draws x periods", int(count) * fit.problem.n, MOST_VALUES)
    idata, problem, groups = load_library("latentarma.bayes.idata"), fit.problem, _groups(fit)

    def predictive(draws: Floats) -> Any:
        series = np.empty((*draws.shape[:2], problem.n))
        for done, place in enumerate(np.ndindex(draws.shape[:2])):
            report("drawing series", done, draws[..., 0].size)
            series[place] = predictive_series(problem, draws[place], rng)
        return idata.series(problem, series)

    chains, length, _ = posterior_draws(fit).shape
    kept = np.linspace(0, length - 1, min(-(-count // chains), length)).astype(int)
    groups["posterior_predictive"] = predictive(posterior_draws(fit)[:, kept])
    if prior:
        draws = prior_of(fit, "Pass prior=False").draw(rng, count)[None]
        groups |= {"prior": idata.scalars(by_name(problem.names, draws)), "prior_predictive": predictive(draws)}
    return idata.inference_data(groups)


def model_for(problem: Problem, priors: Mapping[str, Any], extra: Callable[[], Any] | None, latent: str) -> Any:
    require_latent(latent)
    require_support(resolve("bayes"), problem.model)
    return load_library("latentarma.bayes.model").build_model(problem.differenced(), priors, latent, extra)
