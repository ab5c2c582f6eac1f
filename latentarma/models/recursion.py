"""An observation-driven model at given parameters: each period's law given the past, and paths from any period on."""

from typing import Any, NamedTuple

import numpy as np

from latentarma.models.families import ObservationDriven
from latentarma.models.families.observation_driven import Inputs
from latentarma.models.problem import Problem
from latentarma.models.rows import Rows
from latentarma.numerics.arrays import Floats, Ints
from latentarma.statespace.feedback import Feedback, pull_states, states_of


class Paths(NamedTuple):
    """Each is period x path."""

    y: Floats
    mean: Floats
    spread: Floats


class Recursion:
    """With `y`, for other responses than the problem's, which are missing in the same periods."""

    def __init__(self, problem: Problem, params: Floats, y: Floats | None = None) -> None:
        assert isinstance(problem.family, ObservationDriven)
        self.problem, self.params, self.family = problem, params, problem.family
        if "carried" not in problem.memo:
            problem.memo["carried"] = problem.rows.carried()  # the recursion runs on through a gap
        self.rows: Rows = problem.memo["carried"]
        self.has_intercept = problem.names[:1] == ["Intercept"]
        self.given = self._inputs(self.rows, problem.y if y is None else y, problem.position, problem.memo)
        self.recursions = self.family.recursions(self.given)
        self.states = [states_of(each, problem.position) for each in self.recursions]
        self.mean, self.spread = self.family.law(self.given, self.states)

    def _inputs(self, rows: Rows, y: Floats, position: Ints, memo: dict[str, Any]) -> Inputs:
        values, intercept = self.params[self.problem.marginal_count :], self.params[0] if self.has_intercept else 0.0
        return Inputs(y, rows.predictors(self.params), rows.offset, position, np.array(values), intercept, memo)

    @property
    def log_probabilities(self) -> Floats:
        """NaN where the response is missing."""
        return self.family.log_density(self.given.y, self.mean, self.spread)

    @property
    def pearson_residuals(self) -> Floats:
        return (self.given.y - self.mean) / np.sqrt(self.family.variance(self.mean, self.spread))

    def gradient(self) -> Floats:
        family, given, seen = self.family, self.given, self.problem.observed
        by_law = [np.where(seen, each, 0.0) for each in family.slopes(given.y, self.mean, self.spread)]
        by_states = family.by_states(given, self.states, *by_law)
        by = [pull_states(each, given.position, *rest) for each, *rest in zip(self.recursions, self.states, by_states)]
        pulls = family.pull(given, by, *by_law)
        gradient = np.append(self.rows.chain(self.params, pulls.predictors, total=True), pulls.values)
        gradient[0] += pulls.intercept * self.has_intercept
        return gradient

    def _memory(self, each: Feedback, states: Floats, stop: int) -> tuple[list[Floats], list[Floats]]:
        """The news and the states that reach the period `stop`, latest first."""
        first = stop - 1 - self.problem.position[stop - 1]
        past = [(s, states[s]) if s >= first else (None, each.start[first]) for s in stop - 1 - np.arange(_depth(each))]
        news = [state if s is None or np.isnan(each.news[s]) else each.news[s] for s, state in past]
        return news, [state for _, state in past]

    def onward(self, stop: int | None, rows: Rows, count: int, rng: np.random.Generator) -> Paths:
        """Paths over `rows`, which follow the periods before `stop` in their series. With None, a series begins."""
        family, n = self.family, len(rows.y)
        given = self._inputs(rows, np.full(n, np.nan), np.arange(n), {})
        recursions = family.recursions(given)
        if stop is None:
            memories = [([each.start[0]] * _depth(each), [each.start[0]] * _depth(each)) for each in recursions]
        else:
            memories = [self._memory(each, states, stop) for each, states in zip(self.recursions, self.states)]
        paths, zeros = Paths(*np.empty((3, n, count))), np.zeros(count)
        for t in range(n):
            now = given._replace(predictors=given.predictors[t : t + 1], offset=given.offset[t : t + 1])
            states = [
                sum(map(np.multiply, (*each.alpha, *each.beta), news[: len(each.alpha)] + past), zeros + each.drive[t])
                for each, (news, past) in zip(recursions, memories)
            ]
            paths.mean[t], paths.spread[t] = family.law(now, states)
            paths.y[t] = family.draw(paths.mean[t], paths.spread[t], rng)
            latest = family.news(now._replace(y=paths.y[t]))
            memories = [
                ([new, *news[:-1]], [state, *past[:-1]]) for new, state, (news, past) in zip(latest, states, memories)
            ]
        return paths

    def simulate(self, count: int, rng: np.random.Generator) -> Paths:
        """Every series afresh."""
        parts = np.split(np.arange(self.problem.n), self.problem.ends[:-1])
        return Paths(*np.concatenate([self.onward(None, self.rows.take(part), count, rng) for part in parts], axis=1))


def _depth(each: Feedback) -> int:
    return max(len(each.alpha), len(each.beta))
