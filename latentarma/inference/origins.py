"""The latent state where forecasts set out, and the laws and paths that follow from it.

A *stop* is the place after the last period that a forecast is given. A stop of 0 is the start of a new series.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import special

from latentarma.errors import UnsupportedError
from latentarma.inference.prediction import Mixture, compress
from latentarma.likelihood.gaussian import errors
from latentarma.models.problem import Problem
from latentarma.numerics.arrays import Floats, Ints, for_kernel
from latentarma.numerics.progress import still_working
from latentarma.statespace.form import StateSpace
from latentarma.statespace.kalman_filter import Axis
from latentarma.statespace.onward import carry, states_at
from latentarma.statespace.particle_filter import Filter

BATCH_VALUES = 2_000_000


@dataclass(frozen=True, eq=False)
class Origins:
    """Several origins. Results have a row for each of the `lengths` places after each of them in turn."""

    form: StateSpace
    positions: Ints
    lengths: Ints
    states: Floats  # origin x state x particle
    covs: Floats  # of the state about each particle
    log_weights: Floats  # origin x particle
    lacking: Ints  # the values that a differenced series needs before it has a level

    def _carry(self, chosen: Ints, z: Floats) -> tuple[Floats, Floats]:
        chosen = np.ascontiguousarray(chosen)
        return carry(self.form, self.positions, self.lengths, self.states, self.covs, chosen, for_kernel(z))

    def laws(self, components: int) -> Mixture:
        count, particles = self.log_weights.shape
        means, sds = self._carry(np.tile(np.arange(particles), (count, 1)), np.empty((0, 0)))
        sds[self.lacking.repeat(self.lengths) > 0] = np.inf
        if particles == 1:
            return means, sds[:, None]
        return compress(means, self.log_weights.repeat(self.lengths, axis=0), sds, components)

    def paths(self, z: Floats, rng: np.random.Generator) -> Floats:
        """A path for each column of standard normal numbers. Each sets out from one of the particles."""
        if self.lacking.any():
            raise UnsupportedError("A series has too few responses to fix the level of a differenced model.")
        origins, particles = self.log_weights.shape
        count = z.shape[1]
        if particles == 1:
            return self._carry(np.zeros((origins, count), dtype=np.int64), z)[0]
        # Systematic resampling, for every origin at once.
        reach = np.cumsum(special.softmax(self.log_weights, axis=1), axis=1)
        reach[:, -1] = 1.0
        copies = np.diff(np.minimum(count * reach + rng.random((origins, 1)), count).astype(int), axis=1, prepend=0)
        chosen = np.tile(np.arange(particles), origins).repeat(copies.ravel()).reshape(origins, count)
        return self._carry(rng.permuted(chosen, axis=1), z)[0]


def batches(costs: Ints) -> list[Ints]:
    """The places of consecutive items, in batches of about BATCH_VALUES."""
    return np.split(np.arange(len(costs)), np.flatnonzero(np.diff(np.cumsum(costs) // BATCH_VALUES)) + 1)


def _particles_at(running: Filter, stops: Ints, size: int) -> tuple[Floats, Floats]:
    states = np.zeros((len(stops), size, len(running.log_weights)))
    log_weights = np.zeros((len(stops), len(running.log_weights)))
    for k in np.flatnonzero(stops):
        running.advance(int(stops[k]) - running.time)
        states[k] = running.state[:size]
        log_weights[k] = running.log_weights
    return states, log_weights


def origins_at(
    problem: Problem, params: Floats, stops: Ints, lengths: Ints, running: Filter | None
) -> Iterator[Origins]:
    """In batches. The stops rise. A family that does not show x itself needs a filter, unless every stop is 0."""
    stationary = problem.process(params).form
    size = len(stationary.start) + problem.model.d
    particles = 1 if running is None else len(running.log_weights)
    positions = np.where(stops > 0, problem.position[stops - 1] + 1, 0)
    if problem.family.is_exact:
        x = errors(problem, params)
        seen = problem.observed
    else:
        # A particle knows the whole of its past, so only the covariance is wanted.
        x = np.zeros(problem.n)
        seen = np.ones(problem.n, dtype=bool)
    for batch in batches(size * (size + particles) + lengths * particles):
        still_working()
        first = stops[batch[0]] - positions[batch[0]]
        axis = Axis(problem.position[first:], seen[first:], problem.model.d)
        form, means, covs, lacking = states_at(stationary, axis, for_kernel(x[first:]), stops[batch] - first)
        if running is None:
            states = means.reshape(len(batch), size, 1)
            log_weights = np.zeros((len(batch), 1))
        else:
            states, log_weights = _particles_at(running, stops[batch], size)
        yield Origins(form, positions[batch], lengths[batch], states, covs, log_weights, lacking)
