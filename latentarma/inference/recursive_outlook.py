"""Later periods under an observation-driven family."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from latentarma.errors import InputError
from latentarma.inference.fitted import Fitted
from latentarma.inference.origins import BATCH_VALUES, batches
from latentarma.inference.outlook import MOST_KEPT, Outlook, reported
from latentarma.inference.prediction import recursive_mixture
from latentarma.models.future import Future
from latentarma.models.problem import Problem
from latentarma.models.recursion import Memory, Paths, Recursion
from latentarma.models.rows import Rows
from latentarma.numerics.arrays import Floats, Ints
from latentarma.numerics.progress import report


class RecursiveOutlook(Outlook):
    """The first period's law is exact, and later ones mix over simulated paths."""

    @cached_property
    def _every_row(self) -> Rows:
        """Of each place in the runs. A period that is skipped takes the next one's, if no covariate changes."""
        places = self.runs.places
        total = self.runs.lengths.sum()
        if total > len(places) and np.ptp(self.history.rows.carried().predictors(self.draws[0]), axis=0).any():
            raise InputError(
                f"The {self.history.family.name} family forecasts each period from the last, so the future data "
                "must not skip any."
            )
        order = np.argsort(places)
        return self.rows.take(order[np.searchsorted(places[order], np.arange(total))]).carried()

    @cached_property
    def _memories(self) -> dict[bytes, Memory]:
        return {}

    def _memory(self, params: Floats) -> Memory:
        """They are kept if they are small, so that paths do not go through the history again."""
        if (key := params.tobytes()) in self._memories:
            return self._memories[key]
        memory = Recursion(self.history, params, fitted=self.future.fitted).memory(self.runs.stops)
        if len(self._memories) * memory.size < MOST_KEPT:
            self._memories[key] = memory
        return memory

    def _onward(self, params: Floats, count: int, rng: np.random.Generator) -> Iterator[Paths]:
        """Paths over the places of the runs, a batch of runs at a time."""
        memory = self._memory(params)
        lengths = self.runs.lengths
        ends = np.cumsum(lengths)
        for batch in batches(lengths * count):
            rows = self._every_row.take(slice(ends[batch[0]] - lengths[batch[0]], ends[batch[-1]]))
            yield memory.take(batch).onward(rows, lengths[batch], count, rng)

    def _law(self, draw: int) -> Floats:
        places = self.runs.lengths.sum()
        if self.runs.lengths.max() == 1:
            components = each = 1
        else:
            components = int(np.clip(BATCH_VALUES / 10 / places, 32, 256)) if len(self.draws) == 1 else 4
            least = 512 // components if len(self.draws) == 1 else 1
            each = int(np.clip(2 * BATCH_VALUES / places / components / len(self.draws), least, 100))
        paths = self._onward(self.draws[draw], components * each, self.fit.random(self.fit.key + draw))
        return np.concatenate([recursive_mixture(batch, components) for batch in paths], axis=1)[:, self.runs.places]

    def _simulated(self, params: Floats, count: int, rng: np.random.Generator) -> Floats:
        return np.concatenate([batch.y for batch in self._onward(params, count, rng)])[self.runs.places]

    def _responses(self, draws: Ints, scores: Floats, rng: np.random.Generator) -> Floats:
        each = [self._simulated(self.draws[draw], scores.shape[1], rng) for draw in reported("drawing paths", draws)]
        return np.stack(each, axis=1)

    def added_variance(self, codes: Ints) -> float:
        """The most that the estimates' error adds to the variance of a sum of periods, as a share of that.

        A period whose code is negative is in no sum.
        """
        (params,) = self.draws
        used = codes >= 0
        count = int(np.clip(BATCH_VALUES / len(codes), 200, 500))

        def mean_sums(at: Floats) -> Floats:
            means = np.concatenate([batch.mean.mean(axis=1) for batch in self._onward(at, count, self.fit.random())])
            return np.bincount(codes[used], means[self.runs.places][used])

        sizes, vectors = np.linalg.eigh(np.nan_to_num(self.fit.cov.to_numpy()))
        axes = (vectors * np.sqrt(np.maximum(sizes, 0.0))).T[sizes > 0]
        added = np.zeros(codes.max() + 1)
        for done, axis in enumerate(axes):
            report("checking the limits", done, len(axes))
            step = self.history.step_within(params, axis, 1.0)
            added += ((mean_sums(params + step * axis) - mean_sums(params - step * axis)) / (2 * max(step, 0.5))) ** 2
        totals = np.zeros((len(added), count))
        np.add.at(totals, codes[used], self._simulated(params, count, self.fit.random())[used])
        return float(np.max(added / np.maximum(totals.var(axis=1), 1e-300)))


def outlook_of(fit: Fitted, history: Problem, draws: Floats, future: Future) -> Outlook:
    return (Outlook if history.family.has_latent else RecursiveOutlook)(fit, history, draws, future)
