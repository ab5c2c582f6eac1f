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
from latentarma.numerics.attending import attended
from latentarma.numerics.stopwatch import Stopwatch
from latentarma.numerics.uniforms import new_key
from latentarma.statespace.particle_filter import LogLikelihood


@attended
def fit(
    model: Model,
    data: Any,
    method: str | Estimator = "ml",
    *,
    seed: Seed = None,
    fixed: Mapping[str, float] | None = None,
    **options: Any,
) -> Fit:
    """Fit a model to data.

    Parameters
    ----------
    model : Model
    data : pandas.DataFrame or array-like
        A table, or a bare series.
    method : str or Estimator
        Such as "ml", "mcem", "spectral", "bayes" or "bayes-importance". `methods` lists them all.
    seed : int, optional
        Fixes every result, whatever the number of threads.
    fixed : mapping, optional
        Parameters to hold, with their values.
    **options
        The method's own.

    Returns
    -------
    Fit
        Read its `warnings`, which are empty only if nothing was doubtful.

    Examples
    --------
    >>> fit = la.fit(la.Model("cases ~ 1", "negbin", (1, 0)), la.datasets.polio(), seed=1)
    >>> fit.params.round(1).to_dict()
    {'Intercept': 0.3, 'dispersion': 0.8, 'ar1': 0.3}
    """
    estimator = resolve(method, options)
    return fit_problem(bind(model, data).holding(fixed), estimator, seed)


def fit_problem(problem: Problem, estimator: Estimator, seed: Seed) -> Fit:
    rng, watch = generator(seed), Stopwatch()
    with compiling_ahead([name_of(estimator)], problem.family.seen_as):
        estimate = run(estimator, problem, rng)
    seconds, setup = watch.read(estimate.diagnostics.get(OUTSIDE_SETUP, 0.0))
    return Fit(problem, estimate, name_of(estimator), changed_options(estimator), seconds, new_key(rng), setup)


@attended
def loglik(
    model: Model, data: Any, params: Any, method: str = "filter", draws: int = 1024, seed: Seed = None
) -> LogLikelihood:
    """The log-likelihood at given parameters.

    Parameters
    ----------
    model, data
        As for `fit`.
    params : mapping or list
        By name, or in order.
    method : {"filter", "ghk", "ep", "laplace", "importance"}
        The particle filter, or one of the approximations.
    draws : int
        The particles or paths.
    seed : int, optional

    Returns
    -------
    LogLikelihood

    Examples
    --------
    >>> found = la.loglik(la.Model("cases ~ 1", "negbin"), la.datasets.polio(), [0.3, 0.8, 0.3], seed=1)
    >>> round(found.value), found.mcse < 0.05
    (-263, True)
    """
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
    """The whole model as a `pymc.Model`, to sample or extend.

    Parameters
    ----------
    model, data
        As for `fit`.
    priors : mapping, optional
        As for `Bayes`.
    extra : callable, optional
        A function that may make variables, and returns a term to add to the regression.
    latent : {"sampled", "integrated"}
        "integrated" leaves only the parameters, and samples faster.

    Returns
    -------
    pymc.Model

    Examples
    --------
    >>> built = la.pymc_model(la.Model("cases ~ 1", "poisson"), la.datasets.polio())
    >>> "ar1" in built.named_vars
    True
    """
    return model_for(bind(model, data), priors or {}, extra, latent)


def load(path: str | PathLike[str], trust: bool = False) -> Fit:
    """Open a fit that `Fit.save` wrote, with this or any earlier release.

    Parameters
    ----------
    path : path
    trust : bool
        Without it, a formula that holds arbitrary Python is never evaluated.

    Returns
    -------
    Fit

    Examples
    --------
    >>> fit = la.fit(la.Model("cases ~ 1", "negbin"), la.datasets.polio(), seed=1)
    >>> fit.save("polio.fit")
    >>> la.load("polio.fit").params.equals(fit.params)
    True
    """
    stored = saving.read(path, trust)
    return Fit(**{each.name: getattr(stored, each.name) for each in fields(stored)})


@attended
def lr_test(first: Fit, second: Fit) -> Test:
    """The likelihood-ratio test of the smaller of two nested fits against the larger.

    Parameters
    ----------
    first, second : Fit
        In either order. Both must be at the maximum of the likelihood.

    Returns
    -------
    Test

    Examples
    --------
    >>> small, large = (la.fit(la.Model("cases ~ 1", "negbin", (p, 0)), la.datasets.polio(), seed=1) for p in (0, 1))
    >>> test = la.lr_test(small, large)
    >>> test.df, test.p_value < 0.01
    (1, True)
    """
    return likelihood_ratio_test(*(at_maximum(each, "A likelihood-ratio test") for each in (first, second)))
