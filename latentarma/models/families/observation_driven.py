"""Observation-driven families (Cox 1981): the law of y[t] follows from the past observations, with no latent process.

A family turns the data into the inputs of one or more `Feedback` recursions, and their states into each period's
*mean* and *spread*. Those two stand where other families have the mean and deviation of x, so that one `Predictive`
serves all. For counts the spread is the negative binomial's dispersion, and zero for the Poisson.
"""

from abc import abstractmethod
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from latentarma.errors import InputError
from latentarma.models.families.base import Family
from latentarma.models.parameters import Block
from latentarma.numerics.arrays import Floats, Ints
from latentarma.statespace.feedback import Feedback

PERSISTENCES = ((0.1, 0.85), (0.25, 0.6), (0.2, 0.2), (0.55, 0.3))  # the sums of alpha and beta to start from


class Inputs(NamedTuple):
    """In simulation there is one period, and `y` has a value for each path."""

    y: Floats
    predictors: Floats
    offset: Floats
    position: Ints
    values: Floats  # the parameters of the recursion
    intercept: float
    memo: dict[str, Any]  # for what depends only on which periods were observed


class Pulls(NamedTuple):
    predictors: Floats
    values: Floats
    intercept: float = 0.0


@dataclass(frozen=True)
class ObservationDriven(Family):
    """`order` is the number of past observations, and then of past states. `startup` is the model's option."""

    kind, has_moment_link = "observation-driven", False
    usual_order = (1, 1)

    order: tuple[int, int] = (1, 1)
    startup: str | float | None = None

    def order_fault(self, p: int, q: int) -> str | None:
        return f"{self.name}(0, {q}) never sees an observation, so it is not identified." if q and not p else None

    @property
    def label(self) -> str:
        return f"{self.name}({self.order[0]}, {self.order[1]})"

    @property
    def weight_names(self) -> tuple[str, ...]:
        return tuple(f"{name}{k + 1}" for name, count in zip(("alpha", "beta"), self.order) for k in range(count))

    @property
    def variance_places(self) -> list[int]:
        return []

    def weight_starts(self) -> list[Floats]:
        p, q = self.order
        return [
            np.append(np.full(p, a / max(p, 1)), np.full(q, b / max(q, 1))) for a, b in PERSISTENCES[: 4 if p else 1]
        ]

    def fault(self, values: Floats) -> str | None:
        """Why these values are no valid recursion, beyond what their blocks say."""
        return None

    @property
    @abstractmethod
    def recursion_parameters(self) -> list[Block]: ...

    @abstractmethod
    def starts(self, residuals: Floats) -> list[tuple[float, Floats]]:
        """Multipliers of a rough regression, each with values of the recursion's parameters."""

    @abstractmethod
    def news(self, given: Inputs) -> list[Floats]:
        """What the observations bring to each recursion."""

    @abstractmethod
    def recursions(self, given: Inputs) -> list[Feedback]: ...

    @abstractmethod
    def law(self, given: Inputs, states: list[Floats]) -> tuple[Floats, Floats]:
        """The mean and the spread."""

    @abstractmethod
    def by_states(self, given: Inputs, states: list[Floats], by_mean: Floats, by_log_spread: Floats) -> list[Floats]:
        """A gradient in the law, as one in the states."""

    @abstractmethod
    def pull(self, given: Inputs, by: list[Feedback], by_mean: Floats, by_log_spread: Floats) -> Pulls:
        """The whole gradient, from those in the recursions' inputs and in the law."""

    def variance(self, mean: Floats, spread: Floats) -> Floats:
        return mean * (1 + spread * mean)

    def log_density(self, y: Floats, mean: Floats, spread: Floats) -> Floats:
        if not spread.any():
            return special.xlogy(y, mean) - mean - special.gammaln(y + 1)
        size, odds = 1 / spread, mean * spread
        return special.xlogy(y, odds) - (y + size) * np.log1p(odds) - special.betaln(size, y + 1) - np.log(y + size)

    def slopes(self, y: Floats, mean: Floats, spread: Floats) -> tuple[Floats, Floats]:
        """Of the log density: in the mean, or for counts its log; and in the log of the spread."""
        by_mean = (y - mean) / (1 + spread * mean)
        if not spread.any():
            return by_mean, np.zeros(len(y))
        size = 1 / spread
        return by_mean, by_mean - size * (special.psi(y + size) - special.psi(size) - np.log1p(mean * spread))

    def tails(self, y: Floats, mean: Floats, spread: Floats) -> tuple[Floats, Floats]:
        """P(Y <= y) and P(Y > y)."""
        count = np.floor(np.maximum(y, 0)) + 1
        if spread.any():
            odds = mean * spread
            both = (
                special.betainc(1 / spread, count, 1 / (1 + odds)),
                special.betainc(count, 1 / spread, odds / (1 + odds)),
            )
        else:
            both = special.gammaincc(count, mean), special.gammainc(count, mean)
        return np.where(y < 0, 0.0, both[0]), np.where(y < 0, 1.0, both[1])

    def draw(self, mean: Floats, spread: Floats, rng: np.random.Generator) -> Floats:
        rate = mean * spread * rng.standard_gamma(1 / spread) if spread.any() else mean
        return rng.poisson(np.minimum(rate, 1e15)).astype(float)

    def cdf_given(self, y: Floats, trials: Floats, predictors: Floats, mean: Floats, sd: Floats) -> Floats:
        return self.tails(y[:, None], mean, sd)[0]

    def log_density_given(self, y: Floats, trials: Floats, predictors: Floats, mean: Floats, sd: Floats) -> Floats:
        return self.log_density(y[:, None], mean, sd)

    def mean_given(self, trials: Floats, predictors: Floats, mean: Floats, sd: Floats) -> Floats:
        return mean

    def respond(self, x: Floats, trials: Floats, predictors: Floats, rng: np.random.Generator) -> Floats:
        raise InputError(f"The {self.name} family has no latent Gaussian process to respond to.")
