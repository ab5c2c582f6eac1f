"""The estimators, by name."""

from dataclasses import MISSING, fields, is_dataclass, replace
from typing import Any

import pandas as pd

from latentarma import bayes, classical, mcem, spectral
from latentarma.errors import InputError, UnsupportedError, unknown_name
from latentarma.likelihood.estimators.approximate import ExpectationPropagation, LaplaceApproximation
from latentarma.likelihood.estimators.ghk import SimulatedLikelihood
from latentarma.likelihood.estimators.importance import ImportanceSampling
from latentarma.likelihood.estimators.ml import MaximumLikelihood
from latentarma.models.estimate import Estimator
from latentarma.models.families import FAMILIES
from latentarma.models.model import Model

ESTIMATORS: dict[str, type[Estimator]] = {}


def register_estimator(estimator: type[Estimator]) -> type[Estimator]:
    """Make an estimator available by its name. Use it as a class decorator.

    Parameters
    ----------
    estimator : type
        A subclass of `Estimator`.

    Returns
    -------
    type
        The same class.

    Examples
    --------
    >>> @la.register_estimator
    ... class Careful(la.MaximumLikelihood):
    ...     name = "careful"
    >>> la.estimator("careful", tolerance=0.01).tolerance
    0.01
    """
    ESTIMATORS[estimator.name] = estimator
    return estimator


for _estimator in (
    *(MaximumLikelihood, mcem.MCEM, spectral.Spectral, bayes.Bayes, bayes.BayesImportance),
    *(ExpectationPropagation, SimulatedLikelihood, mcem.PaperMCEM, bayes.Gibbs),
    *(spectral.LatentSpectral, spectral.Whittle, spectral.LatentWhittle, spectral.LeastSquares),
    *(spectral.LatentLeastSquares, spectral.WeightedLeastSquares, spectral.GeneralisedLeastSquares, spectral.Pairwise),
    *(LaplaceApproximation, ImportanceSampling, classical.GLM, classical.GEE),
    *(classical.UnconditionalLeastSquares, classical.YuleWalker, classical.InnovationsEstimator, classical.Oracle),
):
    register_estimator(_estimator)


def _is_flag(estimator: Any, option: str) -> bool:
    return any(each.name == option and each.type in (bool, "bool") for each in fields(estimator))


def resolve(method: Any, options: dict[str, Any] | None = None) -> Estimator:
    """An estimator from its name, class or instance, with some options set."""
    if isinstance(method, str):
        if method not in ESTIMATORS:
            raise unknown_name("method", method, ESTIMATORS)
        method = ESTIMATORS[method]
    estimator = method() if isinstance(method, type) and issubclass(method, Estimator) else method
    if not isinstance(estimator, Estimator):
        raise InputError(f"A method must be a name or an Estimator, not {method!r}.")
    if not options:
        return estimator
    known: list[str] = [field.name for field in fields(estimator)] if is_dataclass(estimator) else []
    for option in options:
        if option not in known:
            raise unknown_name(f"option of {name_of(estimator)}", option, known)
        if isinstance(options[option], str) and _is_flag(estimator, option):
            raise InputError(f"{option} must be True or False, not {options[option]!r}.")
    try:
        return replace(estimator, **options)  # type: ignore[type-var]
    except TypeError:
        raise InputError(f"An option of {name_of(estimator)} has the wrong type: {options}.") from None


def estimator(name: str, **options: Any) -> Estimator:
    """An estimator by name.

    Parameters
    ----------
    name : str
        One of the `methods`.
    **options
        Its options.

    Returns
    -------
    Estimator

    Examples
    --------
    >>> la.estimator("spectral", n_prime=10)
    Spectral(n_prime=10, replicates=400)
    """
    return resolve(name, options)


def is_built_in(estimator: type[Estimator]) -> bool:
    return estimator.__module__.startswith("latentarma.")


def name_of(estimator: Estimator) -> str:
    return getattr(estimator, "name", type(estimator).__name__.lower())


def changed_options(estimator: Estimator) -> dict[str, Any]:
    """The options that differ from their defaults, but for those that only say where things are on this machine."""
    if not is_dataclass(estimator):
        return dict(vars(estimator))
    options = [each for each in fields(estimator) if not each.metadata.get("local")]
    defaults = {f.name: f.default if f.default_factory is MISSING else f.default_factory() for f in options}
    values = {name: getattr(estimator, name) for name in defaults}
    return {name: value for name, value in values.items() if repr(value) != repr(defaults[name])}


def supporting(model: Model) -> list[str]:
    return [name for name, estimator in ESTIMATORS.items() if name != "oracle" and not estimator().unsupported(model)]


def require_support(estimator: Estimator, model: Model) -> None:
    if reason := estimator.unsupported(model):
        raise UnsupportedError(
            f"Method '{name_of(estimator)}' cannot fit {model.label}: {reason}. "
            f"These can: {', '.join(supporting(model))}."
        )


def methods() -> pd.DataFrame:
    """Which method fits which family, and what each is.

    Returns
    -------
    pandas.DataFrame
        A row for each method; a column for each family, and a `description`.

    Examples
    --------
    >>> la.methods().loc["laplace", ["poisson", "poisson-lognormal"]].tolist()
    [False, True]
    """
    models = {
        name: Model("y ~ 1", name, (0, 0), trials=1 if family.needs_trials else None)
        for name, family in FAMILIES.items()
    }
    rows = {}
    for name, estimator in ESTIMATORS.items():
        grid = {family: not estimator().unsupported(model) for family, model in models.items()}
        rows[name] = {
            **grid,
            "description": (estimator.__doc__ or "").strip().splitlines()[0].split(". ")[0].rstrip("."),
        }
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis("method")
