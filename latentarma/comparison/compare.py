"""Several methods, or several models, on one data set."""

from collections.abc import Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from latentarma.comparison.faults import machines_fault, raise_interruption, reason_for
from latentarma.comparison.method import Method, as_methods
from latentarma.comparison.side_by_side import SideBySide
from latentarma.data.files import Place
from latentarma.errors import InputError, require_count
from latentarma.fitting.api import fit_problem
from latentarma.fitting.compile_ahead import compiling_ahead, turn_of
from latentarma.fitting.registry import name_of
from latentarma.models.binding import bind
from latentarma.models.estimability import require_estimable
from latentarma.models.model import Model
from latentarma.models.problem import Problem
from latentarma.models.simulation import Seed
from latentarma.numerics import progress
from latentarma.numerics.attending import attended, attended_methods

MAIN_METHODS = ("mcem", "spectral", "bayes")


@attended_methods
class Comparison(SideBySide):
    """Several fits side by side. `compare` makes it.

    Attributes
    ----------
    fits : dict
        Each `Fit` by its method; with several models, by "model: method".
    errors : dict
        Why each of the others failed.

    Examples
    --------
    >>> found = la.compare(la.Model("cases ~ 1", "negbin"), la.datasets.polio(), ["ml", "laplace"], seed=1)
    >>> list(found.fits), list(found.errors)
    (['ml'], ['laplace'])
    """

    def report(self, out: Place) -> Path:
        """Write a self-contained report.html in the folder, and return its path."""
        from latentarma.comparison.reports import comparison_report

        return comparison_report(self).write(out)


def labelled(models: Model | Sequence[Model] | Mapping[str, Model]) -> dict[str, Model]:
    if isinstance(models, Mapping):
        return dict(models)
    listed: list[Any] = list(models) if isinstance(models, list | tuple) else [models]
    if not listed or not all(isinstance(model, Model) for model in listed):
        raise InputError("Expected a Model, or a list or dict of them.")
    labels = [model.label for model in listed]
    return {label if labels.count(label) == 1 else f"{label} #{k + 1}": listed[k] for k, label in enumerate(labels)}


@attended
def compare(
    model: Model | Sequence[Model] | Mapping[str, Model],
    data: Any,
    methods: Sequence[Any] | Mapping[str, Any] | None = None,
    *,
    seed: Seed = None,
    fixed: Mapping[str, float] | None = None,
) -> Comparison:
    """Fit each model by each method, and set the results side by side.

    Parameters
    ----------
    model : Model, list or mapping
        One model, or several.
    data, seed, fixed
        As for `fit`.
    methods : list or mapping, optional
        By default one model is fitted by those of "mcem", "spectral" and "bayes" that suit it, and several by "ml".

    Returns
    -------
    Comparison
        A fit that fails is recorded in its `errors`, and the rest are kept.

    Examples
    --------
    >>> found = la.compare(la.Model("cases ~ 1", "negbin"), la.datasets.polio(), ["ml", "mcem"], seed=1)
    >>> found.table()["ar1"].round(1).to_dict()
    {'ml': 0.3, 'mcem': 0.3}
    """
    models = labelled(model)
    if methods is None:
        only, *others = models.values()
        methods = ["ml"] if others else [m.label for m in as_methods(MAIN_METHODS) if not m.estimator.unsupported(only)]
        methods = methods if others or "mcem" in methods else ["ml", *methods]
    chosen, problems = as_methods(methods), {name: bind(each, data) for name, each in models.items()}
    if any(method.study_options for method in chosen):
        raise InputError("A Method's interval and select are for studies. Here, use conf_int(kind=...) or la.select.")
    if not isinstance(seed, np.random.Generator | np.random.SeedSequence | None):
        require_count("seed", seed, least=0)
    for name, problem in problems.items():
        shared = {
            k: v
            for k, v in dict({} if fixed is None else fixed).items()
            if k in problem.names or not any(k in p.names for p in problems.values())
        }
        problems[name] = problem.holding(shared)
        if len(problems) == 1:
            require_estimable(problems[name])
    with compiling_ahead(
        [name_of(method.estimator) for method in chosen], next(iter(problems.values())).family.seen_as
    ):
        return _fit_each(problems, chosen, seed)


def _fit_each(problems: dict[str, Problem], chosen: list[Method], seed: Seed) -> Comparison:
    jobs = {
        method.label if len(problems) == 1 else name if len(chosen) == 1 else f"{name}: {method.label}": (
            problem,
            method.estimator,
        )
        for name, problem in problems.items()
        for method in chosen
    }
    fits, errors, outer = {}, {}, progress.current_listener()
    for k, label in enumerate(sorted(jobs, key=lambda label: turn_of(name_of(jobs[label][1]))), 1):
        problem, estimator = jobs[label]
        try:
            with progress.listening(outer and partial(_prefixed, outer, f"{label} ({k} of {len(jobs)})")):
                progress.report("fitting")
                fits[label] = fit_problem(problem.changed(), estimator, seed)
        except Exception as error:
            raise_interruption(error)
            errors[label] = machines_fault(error, f"fit {label}") or reason_for(error)
    return Comparison(
        {label: fits[label] for label in jobs if label in fits},
        {label: errors[label] for label in jobs if label in errors},
    )


def _prefixed(listener: progress.Listener, label: str, stage: str, done: float, total: float | None) -> None:
    listener(f"{label}: {stage}", done, total)
