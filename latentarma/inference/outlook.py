"""Later periods given a history, over draws of the parameters: one period at a time, or as joint paths."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from latentarma.data import limits
from latentarma.errors import InputError
from latentarma.inference.calibrated import movable_rows
from latentarma.inference.distribution import Predictive
from latentarma.inference.fitted import Fitted
from latentarma.inference.prediction import ahead, particles_for, sites_for
from latentarma.likelihood.gaussian import errors
from latentarma.likelihood.proposals import make_proposal
from latentarma.models.future import Future
from latentarma.models.latent_series import LatentSeries
from latentarma.models.problem import Problem
from latentarma.models.rows import Rows
from latentarma.numerics.arrays import Floats, Ints, evenly_spaced
from latentarma.numerics.progress import report
from latentarma.statespace.innovations import innovations_of, transform
from latentarma.statespace.kalman_filter import Axis, predict_columns
from latentarma.statespace.particle_filter import Filter

BATCH_VALUES = 4_000_000


def _free_paths(process: LatentSeries, length: int, count: int, rng: np.random.Generator) -> Floats:
    alone = LatentSeries(process.layout, process.dependence, np.arange(length))
    return alone.colour(rng.standard_normal((length, count)))


def _after_exact(
    process: LatentSeries, past: Floats, d: int, steps: int, count: int, rng: np.random.Generator
) -> Floats:
    """A free path, moved by the forecast of how the past differs from it (Durbin & Koopman 2002)."""
    series, found = np.append(past, np.full(steps, np.nan)), []
    axis, size = Axis(np.arange(len(series)), ~np.isnan(series), d), max(BATCH_VALUES // len(series), 1)
    for first in range(0, count, size):
        free = _free_paths(process, len(series), min(size, count - first), rng)
        for _ in range(d):
            free = free.cumsum(axis=0)
        found.append((free + predict_columns(process.form, axis, series[:, None] - free)[0])[-steps:])
    return np.hstack(found)


def _after_filter(process: LatentSeries, running: Filter, steps: int, count: int, rng: np.random.Generator) -> Floats:
    """Each path sets out from one of the filter's particles."""
    later = process.position[running.time - 1] + 1 + np.arange(steps)
    form, paths = innovations_of(process.form, int(later[-1]) + 1), np.empty((steps, count))
    reach = np.cumsum(special.softmax(running.log_weights))[:-1]
    chosen = rng.permutation(np.searchsorted(reach, (np.arange(count) + rng.random()) / count))
    z = rng.standard_normal((steps, count))
    transform(form, later, z, paths, np.ascontiguousarray(running.state[:, chosen]), False)
    return paths


@dataclass(frozen=True, eq=False)
class Outlook:
    """`history` has the parameters of `draws`. A future series numbered beyond its own has the stationary law."""

    fit: Fitted
    history: Problem
    draws: Floats
    future: Future

    def __post_init__(self) -> None:
        if self.history.model.d and self.future.series.max() >= len(self.history.timeline.ends):
            raise InputError(
                "A differenced model has no level of its own, so it cannot forecast a group with no history."
            )

    @cached_property
    def rows(self) -> Rows:
        return self.future.rows if self.history.family == self.fit.problem.family else movable_rows(self.future.rows)

    @cached_property
    def places(self) -> tuple[Ints, Ints]:
        """Each period's independent stretch, and how many places past its end it lies. A vector's series are one."""
        stretch, component = np.divmod(self.future.series, self.history.components)
        return stretch, (self.future.steps - 1) * self.history.components + component + 1

    def _filters(self, draws: Floats) -> Iterator[tuple[Floats, Filter | None]]:
        history, centre = self.history, self.fit.estimate.params
        # Looking ahead is harmless here: at the end of a series there is nothing left to look at.
        sites = sites_for(history, np.append(np.zeros(len(history.names) - len(centre)), centre))
        size = particles_for(history, 8e6, 4096) if len(draws) == 1 else 64
        for k, params in enumerate(draws):
            report("forecasting", k, len(draws))
            yield (
                params,
                None if sites is None else Filter(make_proposal(history, params, sites), size, self.fit.key + k),
            )

    def _latent_law(self, params: Floats, running: Filter | None) -> Floats:
        """Means and deviations: 2 x period x component."""
        history, (stretch, steps), components = self.history, self.places, 32 if len(self.draws) == 1 else 2
        known = stretch < len(history.ends)
        law = np.zeros((2, len(known), components if running else 1))
        law[1] = np.sqrt(history.process(params).variance_of(self.future.series))[:, None]
        if known.any():
            numbers, owner = np.unique(stretch[known], return_inverse=True)
            laws = ahead(history, params, history.ends[numbers].tolist(), int(steps[known].max()), running, components)
            law[:, known] = np.array(list(laws))[owner, :, steps[known] - 1].swapaxes(0, 1)
        return law

    def _laws(self) -> Iterator[Floats]:
        return (self._latent_law(*each) for each in self._filters(self.draws))

    @cached_property
    def distribution(self) -> Predictive:
        means, sds = np.array(list(self._laws())).swapaxes(0, 1)
        predictors = np.array([self.rows.predictors(params) for params in self.draws])
        return Predictive(self.history.family, self.rows.trials, predictors, means, sds)

    def _latent_paths(self, params: Floats, running: Filter | None, count: int, rng: np.random.Generator) -> Floats:
        history, (stretch, places) = self.history, self.places
        process, ends, paths = history.process(params), history.ends, np.empty((len(places), count))
        seen = errors(history, params)
        for number in np.unique(stretch):
            own = stretch == number
            steps = int(places[own].max())
            if number >= len(ends):
                found = _free_paths(process, steps, count, rng)
            elif running is None:
                past = seen[history.timeline.series // history.components == number]
                found = _after_exact(process, past, history.model.d, steps, count, rng)
            else:
                running.advance(int(ends[number]) - running.time)
                found = _after_filter(process, running, steps, count, rng)
            paths[own] = found[places[own] - 1]
        return paths

    def _responses(self, draws: Floats, count: int, rng: np.random.Generator) -> Floats:
        """`count` paths for each draw: (draw, period) x path."""
        x = np.concatenate([self._latent_paths(*each, count, rng) for each in self._filters(draws)])
        predictors = np.concatenate([self.rows.predictors(params) for params in draws])
        return self.history.family.respond_to_paths(x, np.tile(self.rows.trials, len(draws)), predictors, rng)

    def paths(self, count: int, rng: np.random.Generator) -> Floats:
        """Period x path. Each path has one draw of the parameters throughout."""
        periods, draws = len(self.future.steps), evenly_spaced(self.draws, count)
        if count * max(periods, int(self.future.steps.max())) > limits.MOST_CELLS:
            raise InputError(f"{count:,} paths of that length are beyond the limit of {limits.MOST_CELLS:,} values.")
        share = -(-count // len(draws))
        y = self._responses(draws, share, rng)
        return np.hstack(np.split(y, len(draws)))[:, rng.permutation(share * len(draws))[:count]]
