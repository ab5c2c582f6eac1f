"""The value that each parameter and estimand is tested against, by whether its interval excludes it.

It is zero, unless zero cannot occur. A ratio such as exp(x) is then tested against its value where its parameters are
zero, which is the test of x. Anything else, such as a variance, has no test until the scenario states a null.
"""

from collections.abc import Mapping
from contextlib import suppress
from functools import cached_property
from typing import Any

import numpy as np
from scipy import special

from latentarma.comparison.study.estimands import FUNCTION, Estimand
from latentarma.errors import InputError, require_choice
from latentarma.inference.hypotheses import supports_of
from latentarma.models.expressions import Expression
from latentarma.models.problem import Problem
from latentarma.numerics.arrays import Floats
from latentarma.numerics.warning_scopes import silenced

POINTS = 200  # at which a function is tried
UNBOUNDED = (-np.inf, np.inf)


class _Space:
    """The values that the parameters can have."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.supports = supports_of(problem)
        self.low, self.high = np.reshape([self.supports.get(name, UNBOUNDED) for name in problem.names], (-1, 2)).T
        self.can_be_zero = (self.low < 0) & (self.high > 0)

    @cached_property
    def points(self) -> Floats:
        """Scattered over several orders of magnitude."""
        rng = np.random.default_rng(0)
        spread = rng.standard_normal((POINTS, len(self.low))) * 10 ** rng.uniform(-2, 1.3, (POINTS, len(self.low)))
        with np.errstate(invalid="ignore"):
            between = self.low + (self.high - self.low) * special.expit(spread)
        above = np.where(np.isfinite(self.low), self.low + np.exp(spread), 5 * spread)
        return np.where(np.isfinite(self.high), between, above)

    def values(self, estimand: Estimand, points: Floats) -> Floats:
        """Where the process is valid, and the function has a value."""
        blocks = self.problem.dependence.blocks
        first = len(self.low) - len(self.problem.dependence.names)
        values = []
        for point in points:
            if all(block.is_inside(point[first:][span]) for block, span in blocks):
                with suppress(ArithmeticError, ValueError), silenced():
                    values.append(estimand.values(self.problem.names, point[None])[0])
        return np.array([value for value in values if np.isfinite(value)])

    def can_be(self, estimand: Estimand, value: float) -> bool:
        if estimand.expression is not None:
            return Expression(estimand.expression).can_be(value, self.supports)
        values = self.values(estimand, self.points)
        return bool((values < value).any() and (values > value).any())

    def usual_null(self, estimand: Estimand) -> float:
        if self.can_be(estimand, 0.0):
            return 0.0
        at_zero = self.values(estimand, np.where(self.can_be_zero, 0.0, self.points[:20]))
        is_one_value = len(at_zero) > 1 and (at_zero == at_zero[0]).all()
        return float(at_zero[0]) if is_one_value and self.can_be(estimand, at_zero[0]) else np.nan


def require_nulls(nulls: object) -> None:
    if not isinstance(nulls, Mapping):
        raise InputError(f"nulls must give values by name, as in {{'rate_ratio': 1}}, not {nulls!r:.60}.")


def nulls_of(problem: Problem, estimands: list[Estimand], stated: Mapping[str, Any]) -> dict[str, float]:
    """NaN where there is no test."""
    space = _Space(problem)
    nulls = {name: 0.0 if can else np.nan for name, can in zip(problem.names, space.can_be_zero)}
    # Selection may leave such a term out, which makes it exactly zero.
    nulls |= {problem.names[k]: 0.0 for k, (block, at) in problem.blocks.items() if block.is_zero_if_independent(at)}
    nulls |= {one.name: np.nan if one.name in stated else space.usual_null(one) for one in estimands}
    expressions = {one.name: Expression(one.expression) for one in estimands if one.expression is not None}
    for name, value in stated.items():
        require_choice("name in nulls", name, list(nulls))
        if isinstance(value, bool) or not isinstance(value, int | float | np.number) or not np.isfinite(value):
            raise InputError(f"The null of '{name}' must be a number, not {value!r}.")
        if name in expressions:
            low, high = expressions[name].range(space.supports)
            is_possible = low <= value <= high and expressions[name].can_be(float(value), {})
        else:
            low, high = space.supports.get(name, UNBOUNDED)
            is_possible = low <= value <= high
        if not is_possible:
            raise InputError(f"'{name}' cannot be {value:g}, so it cannot be tested against that.")
        nulls[name] = float(value)
    return nulls


def stored_nulls(cell: Mapping[str, Any]) -> dict[str, float]:
    """From a cell's plan. Folders up to version 3 have none, and only their estimands' text shows what cannot be 0."""
    if "nulls" in cell:
        return cell["nulls"]
    texts = {name: text for name, text in cell.get("estimands", {}).items() if not text.startswith(FUNCTION)}
    untested = [name for name, text in texts.items() if not Expression(text).can_be(0.0, {})]
    return {name: np.nan if name in untested else 0.0 for name in cell["truth"]}
