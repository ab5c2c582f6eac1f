"""Several fits of one data set, as tables and notes."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from latentarma.fitting.result import Fit
from latentarma.fitting.summary import Summary, number, setup_notes, time_reading
from latentarma.inference.assumptions import FAR_BELOW
from latentarma.inference.comparability import incomparability


@dataclass(frozen=True, eq=False, repr=False)
class SideBySide:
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
        if short > FAR_BELOW + fit.df / 2:
            return [*fit.warnings, f"Its log-likelihood is {short:.1f} below the best for this model."]
        return fit.warnings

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

    def setup_notes(self) -> list[str]:
        return setup_notes({label: fit.setup_seconds for label, fit in self.fits.items()})

    def summary(self) -> Summary:
        lines = [*self.time_readings(), *self.setup_notes(), *self.notes()]
        return Summary("\n".join([self.display().to_string(), "", *lines]))

    def __repr__(self) -> str:
        return self.summary()
