"""Later periods given a history, over draws of the parameters: one period at a time, or as joint paths."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import special

from latentarma.data import limits
from latentarma.errors import InputError
from latentarma.inference.calibrated import movable_rows
from latentarma.inference.distribution import Predictive
from latentarma.inference.fitted import Fitted
from latentarma.inference.origins import Origins, origins_at
from latentarma.inference.prediction import particles_for, sites_for
from latentarma.inference.responses import respond_over_draws
from latentarma.likelihood.proposals import make_proposal
from latentarma.models.future import Future
from latentarma.models.problem import Problem
from latentarma.models.rows import Rows
from latentarma.numerics.arrays import Floats, Ints, evenly_spaced
from latentarma.numerics.progress import report
from latentarma.statespace.evidence import DENSITY
from latentarma.statespace.particle_filter import GOLDEN, Filter

MOST_KEPT = 10_000_000  # numbers in the origins that are kept for later paths


class Runs(NamedTuple):
    """The periods that share an origin make a run. Runs are independent, and laid end to end in order of their stop."""

    stops: Ints
    lengths: Ints  # in places, of which a vector has several in each period
    places: Ints  # of each period


@dataclass(frozen=True, eq=False)
class Outlook:
    """`history` has the parameters of `draws`. `aligned` gives the outlook in which the series end together."""

    fit: Fitted
    history: Problem
    draws: Floats
    future: Future
    notes: tuple[str, ...] = ()
    aligned: Callable[[], "Outlook"] | None = None
    _kept: dict[int, list[Origins]] = field(default_factory=dict, init=False)

    def __post_init__(self) -> None:
        if self.history.model.d and not self.future.stops.all():
            raise InputError(
                "A differenced model has no level of its own, so it cannot forecast a group with no history."
            )

    @cached_property
    def rows(self) -> Rows:
        return self.future.rows if self.history.family == self.fit.problem.family else movable_rows(self.future.rows)

    @cached_property
    def runs(self) -> Runs:
        future = self.future
        stretch, component = np.divmod(future.series, self.history.components)
        ahead = (future.steps - 1) * self.history.components + component + 1
        keys, run = np.unique(future.stops * (stretch.max() + 1) + stretch, return_inverse=True)
        lengths = np.zeros(len(keys), dtype=np.int64)
        np.maximum.at(lengths, run, ahead)
        return Runs(keys // (stretch.max() + 1), lengths, (np.cumsum(lengths) - lengths)[run] + ahead - 1)

    @cached_property
    def _looks_ahead(self) -> bool:
        """It is harmless at the end of a series, where there is nothing left to look at."""
        return bool(np.isin(self.runs.stops, np.append(0, self.history.ends)).all())

    @cached_property
    def _sites(self) -> Floats | None:
        history = self.history
        centre = self.fit.estimate.params
        if not (self._looks_ahead or history.family.seen_as == DENSITY):
            return None
        return sites_for(history, np.append(np.zeros(len(history.names) - len(centre)), centre))

    def _filter(self, draw: int) -> Filter | None:
        history = self.history
        if history.family.is_exact or not self.runs.stops.any():
            return None
        size = particles_for(history, 8e6, 4096) if len(self.draws) == 1 else 64
        proposal = make_proposal(history, self.draws[draw], self._sites, self._looks_ahead)
        return Filter(proposal, size, self.fit.key + draw)

    def _origins(self, draw: int) -> Iterator[Origins]:
        """They are kept if they are small, so that paths do not go through the history again."""
        if draw in self._kept:
            yield from self._kept[draw]
            return
        kept = []
        room = MOST_KEPT // len(self.draws)
        for batch in origins_at(self.history, self.draws[draw], self.runs.stops, self.runs.lengths, self._filter(draw)):
            room -= batch.states.size + batch.covs.size + batch.form.noise.size
            if room >= 0:
                kept.append(batch)
            yield batch
        if room >= 0:
            self._kept[draw] = kept

    def _law(self, draw: int) -> Floats:
        """Means and deviations: 2 x period x component."""
        components = 32 if len(self.draws) == 1 else 2
        return np.concatenate([batch.laws(components) for batch in self._origins(draw)], axis=1)[:, self.runs.places]

    def distribution_over(self, draws: Ints) -> Predictive:
        """The mixture over the draws with these numbers."""
        laws = [self._law(draw) for draw in reported("forecasting", draws.tolist())]
        means, sds = np.array(laws).swapaxes(0, 1)
        predictors = np.array([self.rows.predictors(params) for params in self.draws[draws]])
        return Predictive(self.history.family, self.rows.trials, predictors, means, sds)

    @cached_property
    def distribution(self) -> Predictive:
        return self.distribution_over(np.arange(len(self.draws)))

    def _latent_paths(self, draw: int, scores: Floats, rng: np.random.Generator) -> Floats:
        z = rng.standard_normal((self.runs.lengths.sum(), len(scores)))
        z += scores / np.sqrt(len(z)) - z.mean(axis=0)
        parts = []
        first = 0
        for batch in self._origins(draw):
            parts.append(batch.paths(z[first : first + batch.lengths.sum()], rng))
            first += batch.lengths.sum()
        return np.concatenate(parts)[self.runs.places]

    def _responses(self, draws: Ints, scores: Floats, rng: np.random.Generator) -> Floats:
        """Period x draw x path. `scores` is draw x path: the standardised sum of each path's shocks."""
        values = np.empty((len(self.future.steps), *scores.shape))
        for k in reported("drawing latent paths", range(len(draws))):
            values[:, k] = self._latent_paths(int(draws[k]), scores[k], rng)
        predictors = np.stack([self.rows.predictors(params) for params in self.draws[draws]], axis=1)
        respond_over_draws(self.history.family, values, self.rows.trials, predictors, rng)
        return values

    def paths_by_draw(self, count: int, rng: np.random.Generator, balanced: bool = False) -> Floats:
        """Period x path: at least `count` paths, an equal share for each draw in turn.

        If `balanced`, the sums of the paths' shocks come from a shifted lattice. Each path keeps its law, and together
        they cover the range of a total more evenly than independent ones.
        """
        require_paths(count, int(self.runs.lengths.sum()))
        draws = evenly_spaced(np.arange(len(self.draws)), count)
        share = -(-count // len(draws))
        if balanced:
            uniforms = (GOLDEN * np.arange(len(draws) * share) + rng.random()) % 1
            scores = special.ndtri(uniforms.clip(1e-15)).reshape(len(draws), share)
        else:
            scores = rng.standard_normal((len(draws), share))
        return self._responses(draws, scores, rng).reshape(len(self.future.steps), -1)

    def paths(self, count: int, rng: np.random.Generator) -> Floats:
        """Period x path, in random order. Each path has one draw of the parameters throughout."""
        y = self.paths_by_draw(count, rng)
        return y[:, rng.permutation(y.shape[1])[:count]]


def require_paths(count: int, periods: int) -> None:
    limits.require_within("The number of paths", count, limits.MOST_DRAWS)
    limits.require_within("paths x periods", count * periods, limits.MOST_CELLS)


def reported(stage: str, items: Iterable[int]) -> Iterator[int]:
    items = list(items)
    for done, item in enumerate(items):
        report(stage, done, len(items))
        yield item
