"""The Poisson-gamma model (Harvey & Fernandes 1989): y[t] is Poisson with mean level[t] exp(regression[t]).

Given the past, the level is gamma with shape a and rate b, so y[t] is negative binomial. A count adds itself to a, and
exp(regression) to b. Both are then discounted, which keeps the level's mean and widens its law. Before a series
begins the level has mean 1, and is as well known as after a long run of periods like the first.
"""

import numpy as np

from latentarma.models.families.observation_driven import Inputs, ObservationDriven, Pulls
from latentarma.models.parameters import Block, Parameter
from latentarma.numerics.arrays import Floats
from latentarma.statespace.feedback import Feedback

DISCOUNT = Parameter(
    "discount",
    "unit",
    at_zero="the past says nothing of the level, so use family='negbin'",
    at_top="the level never changes, so a Poisson regression fits as well",
)
LEAST = 1e-150  # of a and b, after a long gap or a long run of zeros


def _rate(given: Inputs) -> Floats:
    return np.exp(given.predictors[:, 0].clip(-300, 300))


class PoissonGamma(ObservationDriven):
    name, usual_order = "poisson-gamma", (0, 0)

    def order_fault(self, p: int, q: int) -> str | None:
        return f"The {self.name} family has no order: leave it out, or give (0, 0)." if p or q else None

    @property
    def label(self) -> str:
        return self.name

    @property
    def mean_follows_regression(self) -> bool:
        return True

    @property
    def recursion_parameters(self) -> list[Block]:
        return [DISCOUNT]

    def start(self, y: Floats, trials: Floats) -> tuple[Floats, list[float]]:
        return np.log((y + y.mean()) / 2), []

    def starts(self, residuals: Floats) -> list[tuple[float, Floats]]:
        return [(1.0, np.array([discount])) for discount in (0.02, 0.3, 0.7, 0.9, 0.98)]

    def mean(self, trials: Floats, predictors: Floats, variance: float | Floats) -> Floats:
        return np.exp(predictors[:, 0])

    def news(self, given: Inputs) -> list[Floats]:
        return [np.nan_to_num(given.y), _rate(given) * ~np.isnan(given.y)]

    def _start(self, given: Inputs) -> Floats:
        """Half the steady b after an observation, as it stands for both the last state and the last news."""
        return _rate(given) / (2 * (1 - given.values[0]))

    def recursions(self, given: Inputs) -> list[Feedback]:
        start = self._start(given)
        return [Feedback(0 * start, news, start, given.values, given.values) for news in self.news(given)]

    def law(self, given: Inputs, states: list[Floats]) -> tuple[Floats, Floats]:
        shape, rate = np.maximum(states, LEAST)
        return _rate(given) * shape / rate, 1 / shape

    def by_states(self, given: Inputs, states: list[Floats], by_mean: Floats, by_log_spread: Floats) -> list[Floats]:
        shape, rate = np.maximum(states, LEAST)
        return [(by_mean - by_log_spread) / shape, -by_mean / rate]

    def pull(self, given: Inputs, by: list[Feedback], by_mean: Floats, by_log_spread: Floats) -> Pulls:
        by_log_start = (by[0].start + by[1].start) * self._start(given)
        by_discount = sum(each.alpha + each.beta for each in by) + by_log_start.sum() / (1 - given.values)
        return Pulls((by_mean + by_log_start + by[1].news * self.news(given)[1])[:, None], by_discount)
