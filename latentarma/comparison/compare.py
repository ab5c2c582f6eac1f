"""Several methods, or several models, on one data set."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from latentarma.comparison.study.design import as_methods
from latentarma.data.files import Place
from latentarma.errors import InputError, require_count
from latentarma.fitting.api import fit_problem
from latentarma.fitting.assumptions import FAR_BELOW
from latentarma.fitting.comparability import incomparability
from latentarma.fitting.result import Fit
from latentarma.fitting.summary import Summary, number, time_reading
from latentarma.models.binding import bind
from latentarma.models.estimability import require_estimable
from latentarma.models.model import Model
from latentarma.models.simulation import Seed
from latentarma.numerics import progress

MAIN_METHODS = ("mcem", "spectral", "bayes")


@dataclass(frozen=True, eq=False, repr=False)
class Comparison:
    """`fits` and `errors` are keyed by method; with several models, by "model: method"."""

    fits: dict[str, Fit]
    errors: dict[str, str]

    def table(self) -> pd.DataFrame:
        """A row for each fit: estimates, standard errors, log-likelihood, AIC, time and warnings."""
        names = self.parameters
        rows: dict[str, dict[str, Any]] = {
            label: {"converged": False, "warnings": f"Failed: {why}"} for label, why in self.errors.items()
        }
        for label, fit in self.fits.items():
            rows[label] = {
                **fit.params,
                **fit.se.add_suffix("_se"),
                "loglik": fit.loglik,
                "aic": self._aic(fit),
                "seconds": fit.seconds,
            }
            rows[label] |= {"converged": fit.converged, "warnings": " ".join([*self.warnings(label), *self._caveats()])}
        columns = [each for name in names for each in (name, f"{name}_se")] + [
            "loglik",
            "aic",
            "seconds",
            "converged",
            "warnings",
        ]
        return pd.DataFrame([rows[label] for label in (*self.fits, *self.errors)], [*self.fits, *self.errors], columns)

    @property
    def parameters(self) -> list[str]:
        found = {
            name: k >= fit.problem.marginal_count
            for fit in self.fits.values()
            for k, name in enumerate(fit.problem.names)
        }
        return sorted(found, key=lambda name: (found[name], name if found[name] else ""))

    @cached_property
    def incomparable(self) -> str | None:
        """Why the fits' likelihoods cannot be ranked, or None if they can."""
        return incomparability({label: fit.problem for label, fit in self.fits.items()})

    def _aic(self, fit: Fit) -> float:
        return np.nan if self.incomparable else fit.aic

    def warnings(self, label: str) -> list[str]:
        fit = self.fits[label]
        rivals = [
            other.loglik for other in self.fits.values() if other.model == fit.model and np.isfinite(other.loglik)
        ]
        short = max(rivals, default=np.nan) - fit.loglik
        return fit.warnings + [f"Its log-likelihood is {short:.1f} below the best for this model."] * (
            short > FAR_BELOW + fit.df / 2
        )

    def display(self) -> pd.DataFrame:
        """The table as text, with a column for each fit and standard errors in brackets."""
        columns = {}
        for label, fit in self.fits.items():
            cells = {
                name: f"{number(value)} ({'fixed' if name in fit.problem.fixed else number(fit.se[name])})"
                for name, value in fit.params.items()
            }
            totals = [
                number(fit.loglik, 3),
                number(self._aic(fit), 2),
                f"{fit.seconds:.2f}",
                str(len(self.warnings(label))),
            ]
            columns[label] = [*(cells.get(name, "") for name in self.parameters), *totals]
        columns |= {label: [""] * (len(self.parameters) + 3) + ["failed"] for label in self.errors}
        return pd.DataFrame(columns, [*self.parameters, "log-likelihood", "AIC", "seconds", "warnings"])

    def _caveats(self) -> list[str]:
        return [f"{self.incomparable} No AIC is shown."] if self.incomparable else []

    def notes(self) -> list[str]:
        notes = [f"{label}: {text}" for label in self.fits for text in self.warnings(label)]
        return self._caveats() + notes + [f"{label} failed: {why}" for label, why in self.errors.items()]

    def time_readings(self) -> list[str]:
        return list(dict.fromkeys(time_reading(fit.problem) for fit in self.fits.values()))

    def summary(self) -> Summary:
        return Summary("\n".join([self.display().to_string(), "", *self.time_readings(), *self.notes()]))

    def report(self, out: Place) -> Path:
        """Write a self-contained report.html in the folder, and return its path."""
        from latentarma.comparison.reports import comparison_report

        return comparison_report(self).write(out)

    def __repr__(self) -> str:
        return self.summary()


def labelled(models: Model | Sequence[Model] | Mapping[str, Model]) -> dict[str, Model]:
    if isinstance(models, Mapping):
        return dict(models)
    listed: list[Any] = list(models) if isinstance(models, list | tuple) else [models]
    if not listed or not all(isinstance(model, Model) for model in listed):
        raise InputError("Expected a Model, or a list or dict of them.")
    labels = [model.label for model in listed]
    return {label if labels.count(label) == 1 else f"{label} #{k + 1}": listed[k] for k, label in enumerate(labels)}


def compare(
    model: Model | Sequence[Model] | Mapping[str, Model],
    data: Any,
    methods: Sequence[Any] | Mapping[str, Any] | None = None,
    *,
    seed: Seed = None,
    fixed: Mapping[str, float] | None = None,
) -> Comparison:
    """Fit each model by each method. One that fails is recorded in `errors`, and the rest are kept.

    By default one model is fitted by those of mcem, spectral and bayes that suit it, and several by ml.
    """
    models, outer = labelled(model), progress.current_listener()
    if methods is None:
        only, *others = models.values()
        methods = ["ml"] if others else [m.label for m in as_methods(MAIN_METHODS) if not m.estimator.unsupported(only)]
        methods = methods if others or "mcem" in methods else ["ml", *methods]
    chosen, problems = as_methods(methods), {name: bind(each, data) for name, each in models.items()}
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
    comparison = Comparison({}, {})
    for name, problem in problems.items():
        for method in chosen:
            label = method.label if len(models) == 1 else name if len(chosen) == 1 else f"{name}: {method.label}"
            try:
                with progress.listening(
                    outer and (lambda stage, *rest, label=label: outer(f"{label}: {stage}", *rest))
                ):  # type: ignore[misc]
                    progress.report("fitting")
                    comparison.fits[label] = fit_problem(problem.changed(), method.estimator, seed)
            except Exception as error:
                comparison.errors[label] = (
                    str(error) if isinstance(error, InputError) else f"{type(error).__name__}: {error}"
                )
    return comparison
