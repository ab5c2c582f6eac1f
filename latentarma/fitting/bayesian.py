"""A Bayesian fit's draws as ArviZ data."""

import warnings
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from latentarma.bayes.imports import load_library
from latentarma.bayes.posterior import by_name, inference_data
from latentarma.errors import UnsupportedError, require_count
from latentarma.fitting.registry import require_support, resolve
from latentarma.inference.fitted import Fitted
from latentarma.models.problem import Problem
from latentarma.models.simulation import replicate
from latentarma.numerics.arrays import Floats
from latentarma.statespace.evidence import DENSITY

LARGEST_PRIOR_MEAN = 1e7


def _groups(fit: Fitted) -> dict[str, dict[str, Floats]]:
    if fit.estimate.draws is None:
        raise UnsupportedError(f"Method '{fit.method}' is not Bayesian; use fit.simulate() for new series.")
    free = {
        name: v for name, v in by_name(fit.problem.names, fit.estimate.draws).items() if name not in fit.problem.fixed
    }
    groups = {"posterior": free, "observed_data": {fit.model.response: fit.problem.family.values(fit.problem.y)}}
    return groups | ({"sample_stats": stats} if (stats := fit.diagnostics.get("sample_stats")) else {})


def posterior_data(fit: Fitted) -> Any:
    return inference_data(_groups(fit))


def prior_draws(fit: Fitted, count: int, rng: np.random.Generator) -> Floats:
    pm, priors = load_library("pymc"), fit.options.get("priors", {})
    if any(isinstance(prior, str) for prior in priors.values()):
        raise UnsupportedError("Priors given as PyMC objects are not saved with a fit; pass prior=False.")
    model = model_for(fit.problem, priors)
    with warnings.catch_warnings(action="ignore"):
        named = [model[name.replace("/", "|")] for name in fit.problem.names]
        draws = np.column_stack(pm.draw(named, count, random_seed=rng, mode="FAST_COMPILE"))
    draws[:, fit.problem.thresholds] = np.sort(draws[:, fit.problem.thresholds], axis=1)
    return draws


def with_predictive(fit: Fitted, count: int, prior: bool, rng: np.random.Generator) -> Any:
    require_count("draws", count)
    problem, groups, name = fit.problem, _groups(fit), fit.model.response
    assert fit.estimate.draws is not None

    def series(params: Floats) -> Floats:
        # A vague prior can give means too large to simulate; such a draw is left missing.
        if problem.family.link == "log" and np.nanmax(problem.rows.predictors(params)[:, 0]) > np.log(
            LARGEST_PRIOR_MEAN
        ):
            return np.full(problem.n, np.nan)
        return problem.family.values(replicate(problem, params, rng)[:, 0])

    chains, length, _ = fit.estimate.draws.shape
    kept = fit.estimate.draws[:, np.linspace(0, length - 1, min(-(-count // chains), length)).astype(int)]
    groups["posterior_predictive"] = {name: np.array([[series(params) for params in chain] for chain in kept])}
    if prior:
        draws = prior_draws(fit, count, rng)
        groups["prior"] = by_name(problem.names, draws[None])
        groups["prior_predictive"] = {name: np.array([[series(params) for params in draws]])}
    return inference_data(groups)


def model_for(problem: Problem, priors: Mapping[str, Any], extra: Callable[[], Any] | None = None) -> Any:
    load_library("latentarma.bayes.model")
    from latentarma.bayes.model import build_model
    from latentarma.bayes.nuts import prefers_centred, quick_estimate

    require_support(resolve("bayes"), problem.model)
    centred = problem.family.seen_as == DENSITY and prefers_centred(problem, quick_estimate(problem))
    return build_model(problem.differenced(), priors, centred, extra=extra)
