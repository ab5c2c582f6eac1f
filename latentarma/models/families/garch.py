"""GARCH (Bollerslev 1986): y[t] is normal about the regression, and with e[t] the difference between the two,

    variance[t] = omega + alpha1 e[t-1]^2 + ... + beta1 variance[t-1] + ...

Before a series begins, both e^2 and the variance are a *backcast*: a mean of its first squares, with falling weights.
"""

from dataclasses import dataclass

import numpy as np
from scipy import special

from latentarma.models.families.observation_driven import Inputs, ObservationDriven, Pulls
from latentarma.models.parameters import Block, Parameter, Weights
from latentarma.numerics.arrays import Floats, Ints
from latentarma.numerics.normal import LOG_ROOT_2PI
from latentarma.statespace.feedback import Feedback

OMEGA = Parameter("omega", "positive", at_zero="the variance does not return to a level")
BACKCAST = 0.94 ** np.arange(75.0)  # as in RiskMetrics, and in the arch package


def _backcast_terms(given: Inputs) -> tuple[Ints, Ints, Floats]:
    """The periods in the backcasts, the first period of each one's series, and their weights."""
    if "backcast" not in given.memo:
        seen = np.flatnonzero(~np.isnan(given.y))
        firsts = seen - given.position[seen]
        ranks = np.arange(len(seen)) - np.searchsorted(firsts, firsts)
        early = ranks < len(BACKCAST)
        weights, firsts = BACKCAST[ranks[early]], firsts[early]
        given.memo["backcast"] = seen[early], firsts, weights / np.bincount(firsts, weights)[firsts]
    return given.memo["backcast"]


@dataclass(frozen=True)
class Garch(ObservationDriven):
    """The spread is the standard deviation."""

    name, links, discrete = "garch", ("identity",), False

    @property
    def mean_follows_regression(self) -> bool:
        return True

    @property
    def recursion_parameters(self) -> list[Block]:
        return [OMEGA, Weights(self.weight_names)]

    @property
    def variance_places(self) -> list[int]:
        return [0]

    def unit(self, y: Floats) -> float:
        return float(np.nanstd(y)) or 1.0

    def start(self, y: Floats, trials: Floats) -> tuple[Floats, list[float]]:
        return y, []

    def starts(self, residuals: Floats) -> list[tuple[float, Floats]]:
        variance = np.nanmean(residuals**2)
        return [(1.0, np.append(variance * (1 - weights.sum()), weights)) for weights in self.weight_starts()]

    def mean(self, trials: Floats, predictors: Floats, variance: float | Floats) -> Floats:
        return predictors[:, 0]

    def news(self, given: Inputs) -> list[Floats]:
        return [(given.y - given.predictors[:, 0]) ** 2]

    def recursions(self, given: Inputs) -> list[Feedback]:
        (news,), omega, weights = self.news(given), given.values[0], given.values[1:]
        # A series with no data, as in simulation, starts from the long-run variance.
        start = np.full(len(news), self.startup or omega / (1 - weights.sum()))
        if self.startup is None:
            places, firsts, shares = _backcast_terms(given)
            start[firsts] = np.bincount(firsts, shares * news[places])[firsts]
        return [Feedback(np.full(len(news), omega), news, start, weights[: self.order[0]], weights[self.order[0] :])]

    def law(self, given: Inputs, states: list[Floats]) -> tuple[Floats, Floats]:
        return given.predictors[:, 0] + np.zeros(len(states[0])), np.sqrt(states[0])

    def by_states(self, given: Inputs, states: list[Floats], by_mean: Floats, by_log_spread: Floats) -> list[Floats]:
        return [by_log_spread / (2 * states[0])]

    def pull(self, given: Inputs, by: list[Feedback], by_mean: Floats, by_log_spread: Floats) -> Pulls:
        (own,), errors = by, given.y - given.predictors[:, 0]
        if self.startup is None:
            places, firsts, shares = _backcast_terms(given)
            own.news[places] += shares * own.start[firsts]
        by_regression = by_mean - 2 * np.where(np.isnan(errors), 0.0, errors) * own.news
        return Pulls(by_regression[:, None], np.concatenate([[own.drive.sum()], own.alpha, own.beta]))

    def variance(self, mean: Floats, spread: Floats) -> Floats:
        return spread**2

    def log_density(self, y: Floats, mean: Floats, spread: Floats) -> Floats:
        return -0.5 * ((y - mean) / spread) ** 2 - np.log(spread) - LOG_ROOT_2PI

    def slopes(self, y: Floats, mean: Floats, spread: Floats) -> tuple[Floats, Floats]:
        z = (y - mean) / spread
        return z / spread, z * z - 1

    def tails(self, y: Floats, mean: Floats, spread: Floats) -> tuple[Floats, Floats]:
        return special.ndtr((y - mean) / spread), special.ndtr((mean - y) / spread)

    def draw(self, mean: Floats, spread: Floats, rng: np.random.Generator) -> Floats:
        return mean + spread * rng.standard_normal(len(mean))
