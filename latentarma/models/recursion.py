"""An observation-driven model at given parameters: each period's law given the past, and paths from any period on."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from latentarma.models.families import ObservationDriven
from latentarma.models.families.observation_driven import Inputs
from latentarma.models.problem import Problem
from latentarma.models.rows import Rows
from latentarma.numerics.arrays import Flags, Floats, Ints
from latentarma.numerics.progress import still_working
from latentarma.statespace.feedback import Feedback, pull_states, states_of


class Paths(NamedTuple):
    """Each is period x path."""

    y: Floats
    mean: Floats
    spread: Floats


class Recursion:
    """With `y`, for other responses than the problem's, which are missing in the same periods.

    If only some periods were `fitted`, the start-up sees no others, so that none of them is in its own forecast.
    """

    def __init__(self, problem: Problem, params: Floats, y: Floats | None = None, fitted: Flags | None = None) -> None:
        assert isinstance(problem.family, ObservationDriven)
        self.problem, self.params, self.family = problem, params, problem.family
        if "carried" not in problem.memo:
            problem.memo["carried"] = problem.rows.carried()  # the recursion runs on through a gap
        self.rows: Rows = problem.memo["carried"]
        self.has_intercept = problem.names[:1] == ["Intercept"]
        self.given = self._inputs(self.rows, problem.y if y is None else y, problem.position, problem.memo)
        self.recursions = self.family.recursions(self.given)
        if fitted is not None:
            early = self.family.recursions(self.given._replace(y=np.where(fitted, self.given.y, np.nan), memo={}))
            self.recursions = [each._replace(start=own.start) for each, own in zip(self.recursions, early)]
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

    def memory(self, stops: Ints) -> "Memory":
        """At each of these places, which follow a period of some series. At 0 a series begins."""
        first = stops - 1 - self.problem.position[stops - 1]
        news = []
        states = []
        for each, own in zip(self.recursions, self.states):
            places = stops - 1 - np.arange(max(len(each.alpha), len(each.beta)))[:, None]
            inside = places >= first
            places = np.maximum(places, 0)
            states.append(np.where(inside, own[places], each.start[first]))
            news.append(np.where(inside & ~np.isnan(each.news[places]), each.news[places], states[-1]))
        given = self.given
        return Memory(self.family, self.params, given.values, given.intercept, stops == 0, news, states)

    def simulate(self, count: int, rng: np.random.Generator) -> Paths:
        """Every series afresh."""
        fresh = self.memory(np.zeros(1, dtype=int))
        parts = np.split(np.arange(self.problem.n), self.problem.ends[:-1])
        paths = [fresh.onward(self.rows.take(part), np.array([len(part)]), count, rng) for part in parts]
        return Paths(*np.concatenate(paths, axis=1))


@dataclass(frozen=True, eq=False)
class Memory:
    """What reaches each of several origins: for each recursion, lag x origin, with the latest first."""

    family: ObservationDriven
    params: Floats
    values: Floats
    intercept: float
    fresh: Flags  # where a series begins, and the memory is its start instead
    news: list[Floats]
    states: list[Floats]

    @property
    def size(self) -> int:
        return len(self.fresh) + 2 * sum(each.size for each in self.news)

    def take(self, origins: Ints) -> "Memory":
        news = [each[:, origins] for each in self.news]
        states = [each[:, origins] for each in self.states]
        return replace(self, fresh=self.fresh[origins], news=news, states=states)

    def onward(self, rows: Rows, lengths: Ints, count: int, rng: np.random.Generator) -> Paths:
        """Paths over `rows`, which are the next `lengths` periods after each origin in turn."""
        family = self.family
        n = len(rows.y)
        firsts = np.cumsum(lengths) - lengths
        position = np.arange(n) - firsts.repeat(lengths)
        predictors = rows.predictors(self.params)
        given = Inputs(np.full(n, np.nan), predictors, rows.offset, position, self.values, self.intercept, {})
        recursions = family.recursions(given)
        # With the longest first, the origins that go on are always the first few.
        order = np.argsort(-lengths, kind="stable")
        going = np.searchsorted(-lengths[order], -np.arange(lengths.max()))

        def by_path(kept: Floats, each: Feedback) -> list[Floats]:
            return list(np.where(self.fresh, each.start[firsts], kept)[:, order].repeat(count, axis=1))

        news = list(map(by_path, self.news, recursions))
        past = list(map(by_path, self.states, recursions))
        paths = Paths(*np.empty((3, n, count)))
        for step, size in enumerate(going):
            if step % 100 == 0:
                still_working()
            places = firsts[order[:size]] + step
            now = given._replace(
                predictors=predictors[places].repeat(count, axis=0), offset=rows.offset[places].repeat(count)
            )
            states = []
            for each, own_news, own_past in zip(recursions, news, past):
                state = each.drive[places].repeat(count)
                for weight, lagged in (*zip(each.alpha, own_news), *zip(each.beta, own_past)):
                    state = state + weight * lagged[: size * count]
                states.append(state)
            mean, spread = family.law(now, states)
            y = family.draw(mean, spread, rng)
            for record, values in zip(paths, (y, mean, spread)):
                record[places] = values.reshape(size, count)
            news = [[latest, *own[:-1]] for latest, own in zip(family.news(now._replace(y=y)), news)]
            past = [[state, *own[:-1]] for state, own in zip(states, past)]
        return paths
