"""The functions that take a model and data, or fits."""

from collections.abc import Callable, Mapping
from dataclasses import fields
from os import PathLike
from typing import Any

from latentarma.fitting import saving
from latentarma.fitting.bayesian import model_for
from latentarma.fitting.compile_ahead import compiling_ahead
from latentarma.fitting.maximisers import at_maximum
from latentarma.fitting.registry import changed_options, name_of, resolve
from latentarma.fitting.result import Fit
from latentarma.fitting.running import run
from latentarma.inference.likelihood_ratio import Test, likelihood_ratio_test
from latentarma.likelihood.evaluate import evaluate
from latentarma.models.binding import bind
from latentarma.models.diagnostics import OUTSIDE_SETUP
from latentarma.models.estimate import Estimator
from latentarma.models.model import Model
from latentarma.models.problem import Problem
from latentarma.models.simulation import Seed, generator
from latentarma.numerics.stopwatch import Stopwatch
from latentarma.numerics.uniforms import new_key
from latentarma.statespace.particle_filter import LogLikelihood


def fit(
    model: Model,
    data: Any,
    method: str | Estimator = "ml",
    *,
    seed: Seed = None,
    fixed: Mapping[str, float] | None = None,
    **options: Any,
) -> Fit:
    """Fit a model to a DataFrame, or to a bare series. `fixed` holds parameters; `options` go to the method."""
    estimator = resolve(method, options)
    return fit_problem(bind(model, data).holding(fixed), estimator, seed)


def fit_problem(problem: Problem, estimator: Estimator, seed: Seed) -> Fit:
    rng, watch = generator(seed), Stopwatch()
    with compiling_ahead([name_of(estimator)], problem.family.seen_as):
        estimate = run(estimator, problem, rng)
    seconds, setup = watch.read(estimate.diagnostics.get(OUTSIDE_SETUP, 0.0))
    return Fit(problem, estimate, name_of(estimator), changed_options(estimator), seconds, new_key(rng), setup)


def loglik(
    model: Model, data: Any, params: Any, method: str = "filter", draws: int = 1024, seed: Seed = None
) -> LogLikelihood:
    """The log-likelihood, with `.value` and `.mcse`: by "filter", "ghk", "ep", "laplace" or "importance"."""
    problem = bind(model, data)
    return evaluate(problem, problem.vector(params), method, draws, new_key(generator(seed)))


def pymc_model(
    model: Model,
    data: Any,
    priors: Mapping[str, Any] | None = None,
    extra: Callable[[], Any] | None = None,
    *,
    latent: str = "sampled",
) -> Any:
    """The `pm.Model`, to sample or extend. `extra()` may make variables and returns a term for the regression."""
    return model_for(bind(model, data), priors or {}, extra, latent)


def load(path: str | PathLike[str], trust: bool = False) -> Fit:
    """Open a saved fit. Without `trust`, a formula that holds arbitrary Python is never evaluated."""
    stored = saving.read(path, trust)
    return Fit(**{each.name: getattr(stored, each.name) for each in fields(stored)})


def lr_test(first: Fit, second: Fit) -> Test:
    """The likelihood-ratio test of the smaller of two nested fits against the larger."""
    return likelihood_ratio_test(*(at_maximum(each, "A likelihood-ratio test") for each in (first, second)))
