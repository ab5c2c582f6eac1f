"""The integer-valued GARCH model (Ferland, Latour & Oraichi 2006), and its log-linear form (Fokianos & Tjøstheim 2011).

    g(mean[t]) = regression[t] + alpha1 h(y[t-1]) + ... + beta1 g(mean[t-1]) + ...

Under the identity link g and h change nothing. Under the log link g is the log, and h(y) is log(y + 1). An offset is
taken out of g and h, so that the recursion runs on the rate.
"""

from dataclasses import dataclass
from itertools import zip_longest

import numpy as np

from latentarma.errors import UnsupportedError
from latentarma.models.families.base import Family
from latentarma.models.families.discrete import DISPERSION
from latentarma.models.families.observation_driven import Inputs, ObservationDriven, Pulls
from latentarma.models.parameters import Block, Parameter, Weights
from latentarma.models.polynomials import is_stationary
from latentarma.numerics.arrays import Flags, Floats
from latentarma.statespace.feedback import Feedback

LEAST_MEAN = 1e-10


@dataclass(frozen=True)
class Ingarch(ObservationDriven):
    """Poisson, given the past."""

    name, links = "ingarch", ("identity", "log")

    @property
    def recursion_parameters(self) -> list[Block]:
        if self.link == "identity":
            return [Weights(self.weight_names)]
        return [Parameter(name, "real") for name in self.weight_names]

    def fault(self, values: Floats) -> str | None:
        alpha, beta = np.split(values, self.order[:1])
        both = np.array([a + b for a, b in zip_longest(alpha, beta, fillvalue=0.0)], dtype=float)
        if self.link == "identity" or (is_stationary(beta) and is_stationary(both)):
            return None
        return f"The recursion is not stationary with these values of {', '.join(self.weight_names)}."

    def includes(self, other: Family) -> bool:
        return (
            isinstance(other, Ingarch) and other.startup == self.startup and other.parameters in ((), self.parameters)
        )

    def unit(self, y: Floats) -> float:
        return (float(np.nanstd(y)) or 1.0) if self.link == "identity" else 1.0

    def at_edge(self, regression: Floats) -> Flags:
        return (regression <= 0) & (self.link == "identity")

    def edge_note(self, regression: Floats, rows: str) -> list[str]:
        if not (count := int(self.at_edge(regression).sum())):
            return []
        return [
            f"The regression is not positive in {count:,} of the {rows}, so the mean could be zero. Use link='log'."
        ]

    def start(self, y: Floats, trials: Floats) -> tuple[Floats, list[float]]:
        level = (y + y.mean()) / 2
        dispersion = float(np.clip((np.mean(np.diff(y) ** 2) / 2 - y.mean()) / np.mean(y**2), 0.02, 3))
        return level if self.link == "identity" else np.log(level), [dispersion for _ in self.parameters]

    def starts(self, residuals: Floats) -> list[tuple[float, Floats]]:
        return [(1 - weights.sum(), weights) for weights in self.weight_starts()]

    def mean(self, trials: Floats, predictors: Floats, variance: float | Floats) -> Floats:
        raise UnsupportedError(
            f"The mean of {self.name} depends on the past counts, and not on the covariates alone. Use fitted(), "
            "forecast() or counterfactual()."
        )

    def news(self, given: Inputs) -> list[Floats]:
        return [(given.y if self.link == "identity" else np.log1p(given.y)) - given.offset]

    def _level(self, given: Inputs) -> Floats:
        """The state before each series: where the recursion would rest, unless a value was given."""
        if isinstance(self.startup, float):
            return (self.startup if self.link == "identity" else np.log(self.startup)) - given.offset
        drive = given.intercept + 0 * given.offset if self.startup else given.predictors[:, 0] - given.offset
        return drive / (1 - given.values.sum())

    def recursions(self, given: Inputs) -> list[Feedback]:
        alpha, beta = given.values[: self.order[0]], given.values[self.order[0] :]
        return [Feedback(given.predictors[:, 0] - given.offset, self.news(given)[0], self._level(given), alpha, beta)]

    def law(self, given: Inputs, states: list[Floats]) -> tuple[Floats, Floats]:
        linked = states[0] + given.offset
        mean = np.maximum(linked, LEAST_MEAN) if self.link == "identity" else np.exp(linked.clip(-300, 300))
        return mean, (np.exp(given.predictors[:, 1]) if self.parameters else 0.0) + np.zeros(len(mean))

    def by_states(self, given: Inputs, states: list[Floats], by_mean: Floats, by_log_spread: Floats) -> list[Floats]:
        if self.link == "log":
            return [by_mean]
        mean = states[0] + given.offset
        return [by_mean / np.where(mean > LEAST_MEAN, mean, np.inf)]

    def pull(self, given: Inputs, by: list[Feedback], by_mean: Floats, by_log_spread: Floats) -> Pulls:
        (own,), at_rest = by, not isinstance(self.startup, float)
        by_level = own.start / (1 - given.values.sum()) * at_rest
        by_values = np.append(own.alpha, own.beta) + by_level @ self._level(given)
        by_regression = own.drive if self.startup else own.drive + by_level
        by_predictors = np.column_stack([by_regression, by_log_spread])[:, : 1 + len(self.parameters)]
        return Pulls(by_predictors, by_values, by_level.sum() if self.startup else 0.0)


class NegativeBinomialIngarch(Ingarch):
    """Given the past, the variance is mean + dispersion * mean^2."""

    name = "ingarch-negbin"

    @property
    def parameters(self) -> tuple[Parameter, ...]:
        return (DISPERSION,)
