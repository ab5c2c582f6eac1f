"""A function of the parameters, and the value that it is tested against.

Wald's test depends on the scale: exp(x) = 1 and x = 0 are one hypothesis, with two statistics. So a function that is
bounded is tested, and given its limits, on the scale where it is not: exp(x) by its log, and expit(x) by its logit.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import optimize, special

from latentarma.models.expressions import Expression, Range, Supports
from latentarma.models.problem import Problem
from latentarma.numerics.arrays import Floats

FARTHEST = 8.0  # standard errors


def supports_of(problem: Problem) -> Supports:
    """The least and greatest value of each parameter but the regressions'."""
    return {problem.names[k]: block.support(place) for k, (block, place) in problem.blocks.items()}


@dataclass(frozen=True, eq=False)
class Hypothesis:
    """That `expression` equals `null`. Points are rows of the parameters of `problem`, and `centre` is the estimate."""

    expression: Expression
    null: float
    problem: Problem
    centre: Floats

    def values(self, points: Floats) -> Floats:
        return self.expression(dict(zip(self.problem.names, points.T))) + np.zeros(len(points))

    @cached_property
    def bounds(self) -> Range:
        return self.expression.range(supports_of(self.problem))

    @cached_property
    def is_constant(self) -> bool:
        return self.bounds.low == self.bounds.high

    @cached_property
    def is_testable(self) -> bool:
        return self.expression.can_be(self.null, supports_of(self.problem))

    @cached_property
    def _scale(self) -> Range:
        """The bounds that the scale removes. Those of a correlation stay, as they do in the summary's tests."""
        scale = self.expression.range({})
        if scale == Range() and np.isinf(self.bounds).any():
            scale = self.bounds
        return scale if scale.low < self.values(self.centre[None])[0] < scale.high else Range()

    def unbounded(self, values: Floats) -> Floats:
        low, high = self._scale
        with np.errstate(all="ignore"):
            if np.isfinite(low) and np.isfinite(high):
                return special.logit((values - low) / (high - low))
            if np.isfinite(low):
                return np.log(values - low)
            return -np.log(high - values) if np.isfinite(high) else values

    def bounded(self, values: Floats) -> Floats:
        """The inverse of `unbounded`."""
        low, high = self._scale
        with np.errstate(all="ignore"):
            if np.isfinite(low) and np.isfinite(high):
                return low + (high - low) * special.expit(values)
            if np.isfinite(low):
                return low + np.exp(values)
            return high - np.exp(-values) if np.isfinite(high) else values

    @cached_property
    def origin(self) -> float:
        """The null value on the unbounded scale."""
        return float(self.unbounded(np.array([self.null]))[0]) if self.is_testable else 0.0

    def departure(self, points: Floats) -> Floats:
        """It is zero where the hypothesis holds."""
        return self.unbounded(self.values(points)) - self.origin

    def distance_along(self, step: Floats) -> float | None:
        """The fewest steps from the centre, either way, to where the hypothesis holds; None if it is far away."""

        def gaps(counts: Floats) -> Floats:
            with np.errstate(all="ignore"):
                return self.values(self.centre + np.outer(counts, step)) - self.null

        counts = np.linspace(-FARTHEST, FARTHEST, 321)
        sizes = gaps(counts)
        roots = []
        for k in np.flatnonzero(np.sign(sizes[:-1]) * np.sign(sizes[1:]) <= 0):
            root = optimize.brentq(lambda count: gaps(np.array([count]))[0], counts[k], counts[k + 1], disp=False)
            if abs(gaps(np.array([root]))[0]) <= np.abs(sizes[k : k + 2]).min():  # and so not a pole
                roots.append(abs(root))
        return min(roots, default=None)

    def why_untestable(self, label: str) -> str:
        low, high = self.bounds
        if self.null <= low:
            return f"'{label}' cannot be below {low + 0.0:g}"
        return f"'{label}' cannot be above {high + 0.0:g}" if self.null >= high else f"'{label}' is never zero"
