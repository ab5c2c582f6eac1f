"""Estimands that are functions of the parameters."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from latentarma.comparison.faults import raise_unless_methods, reason_for
from latentarma.errors import InputError
from latentarma.models.expressions import Expression
from latentarma.numerics.arrays import Floats
from latentarma.numerics.ranges import range_along

FUNCTION = "the function"
Definition = str | Callable[[pd.Series], float]


class Findings(NamedTuple):
    """What one fit says of the parameters. Draws are draw x parameter."""

    params: Floats
    cov: Floats
    limits: Floats
    bias: Floats  # by which Wald intervals are shifted
    posterior: Floats | None  # draws that show the error of the estimate
    interval_draws: Floats | None  # draws whose quantiles are the limits


@dataclass(frozen=True)
class Estimand:
    name: str
    definition: Definition

    def __post_init__(self) -> None:
        if not (isinstance(self.definition, str) or callable(self.definition)):
            raise InputError(f"Estimand '{self.name}' must be text such as 'exp(x)', or a function of the parameters.")

    @property
    def text(self) -> str:
        if isinstance(self.definition, str):
            return self.definition
        return f"{FUNCTION} {getattr(self.definition, '__name__', 'given')}"

    @property
    def expression(self) -> str | None:
        return self.definition if isinstance(self.definition, str) else None

    def values(self, names: list[str], points: Floats) -> Floats:
        """At each row of `points`."""
        if isinstance(self.definition, str):
            return Expression(self.definition)(dict(zip(names, points.T))) + np.zeros(len(points))
        index = pd.Index(names)
        with np.errstate(all="ignore"):
            return np.array([float(self.definition(pd.Series(point, index))) for point in points])

    def truth(self, known: Mapping[str, Any]) -> float:
        try:
            return float(self.values(list(known), np.array([list(known.values())], dtype=float))[0])
        except Exception as error:
            raise_unless_methods(error, f"evaluate the estimand '{self.name}'")
            raise InputError(f"Estimand '{self.name}': {reason_for(error)}") from None

    def estimated(self, names: list[str], findings: Findings, level: float) -> Floats:
        """Its estimate, standard error and limits."""
        if findings.posterior is not None:
            draws = self.values(names, findings.posterior)
            # A posterior's estimate is its mean. A bootstrap's is not, and its estimand is taken at the estimate.
            is_mean = np.allclose(findings.posterior.mean(axis=0), findings.params, equal_nan=True)
            value = draws.mean() if is_mean else self.values(names, findings.params[None])[0]
            se = draws.std(ddof=1)
            slopes = np.zeros(len(names))
        else:
            value, slopes = self.values(names, findings.params[None])[0], self._slopes(names, findings.params)
            used = np.flatnonzero(slopes)
            se = np.sqrt(slopes[used] @ findings.cov[np.ix_(used, used)] @ slopes[used])
        tails = np.array([1 - level, 1 + level]) / 2
        if findings.interval_draws is not None:
            return np.array([value, se, *np.quantile(self.values(names, findings.interval_draws), tails)])
        if len(used := np.flatnonzero(slopes)) != 1:
            return np.array([value, se, *(value - slopes[used] @ findings.bias[used] + special.ndtri(tails) * se)])
        # A function of one parameter inherits that parameter's interval, of whatever kind.
        limits = range_along(lambda points: self.values(names, points), findings.params, used[0], findings.limits)
        return np.array([value, se, *limits])

    def _slopes(self, names: list[str], params: Floats) -> Floats:
        """A parameter with no estimate is not moved, and so has a slope of zero unless the value is unknown too."""
        steps = 1e-6 * (np.abs(np.nan_to_num(params)) + 1e-3)
        up, down = (self.values(names, params + sign * np.diag(steps)) for sign in (1, -1))
        return (up - down) / (2 * steps)
