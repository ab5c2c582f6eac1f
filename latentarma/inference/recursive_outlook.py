"""Later periods under an observation-driven family."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from latentarma.errors import InputError
from latentarma.inference.fitted import Fitted
from latentarma.inference.outlook import BATCH_VALUES, Outlook
from latentarma.inference.prediction import recursive_mixture
from latentarma.models.future import Future
from latentarma.models.problem import Problem
from latentarma.models.recursion import Paths, Recursion
from latentarma.numerics.arrays import Floats, Ints


class RecursiveOutlook(Outlook):
    """The first period's law is exact, and later ones mix over simulated paths."""

    def onward(self, params: Floats, count: int, rng: np.random.Generator) -> Paths:
        recursion, future, ends = Recursion(self.history, params), self.future, self.history.ends
        found = np.empty((3, len(future.steps), count))
        for number in np.unique(future.series):
            own = np.flatnonzero(future.series == number)
            steps = future.steps[own]
            rows = self.rows.take(own[np.searchsorted(steps, np.arange(1, steps[-1] + 1))]).carried()
            if steps[-1] > len(steps) and np.ptp(self.history.rows.carried().predictors(params), axis=0).any():
                raise InputError(
                    f"The {self.history.family.name} family forecasts each period from the last, so the future data "
                    "must not skip any."
                )
            paths = recursion.onward(int(ends[number]) if number < len(ends) else None, rows, count, rng)
            found[:, own] = np.array(paths)[:, steps - 1]
        return Paths(*found)

    def _laws(self) -> Iterator[Floats]:
        rng, periods = self.fit.random(), len(self.future.steps)
        components = 1 if self.future.steps.max() == 1 else 256 if len(self.draws) == 1 else 4
        each = int(np.clip(BATCH_VALUES / periods / components / len(self.draws), 1, 100)) if components > 1 else 1
        for params in self.draws:
            yield np.array(recursive_mixture(self.onward(params, components * each, rng), components))

    def _responses(self, draws: Floats, count: int, rng: np.random.Generator) -> Floats:
        return np.concatenate([self.onward(params, count, rng).y for params in draws])

    def added_variance(self, codes: Ints) -> float:
        """The most that the estimates' error adds to the variance of a sum of periods, as a share of that."""
        (params,), problem = self.draws, self.history

        def sums(at: Floats) -> tuple[Floats, Floats]:
            paths = self.onward(at, 500, self.fit.random())
            totals = pd.DataFrame(paths.y).groupby(codes).sum()
            return np.bincount(codes, paths.mean.mean(axis=1)), totals.var(axis=1).to_numpy()

        sizes, vectors = np.linalg.eigh(np.nan_to_num(self.fit.cov.to_numpy()))
        added = np.zeros(codes.max() + 1)
        for axis in (vectors * np.sqrt(np.maximum(sizes, 0.0))).T[sizes > 0]:
            step = problem.step_within(params, axis, 1.0)
            added += ((sums(params + step * axis)[0] - sums(params - step * axis)[0]) / (2 * max(step, 0.5))) ** 2
        return float(np.max(added / np.maximum(sums(params)[1], 1e-300)))


def outlook_of(fit: Fitted, history: Problem, draws: Floats, future: Future) -> Outlook:
    return (Outlook if history.family.has_latent else RecursiveOutlook)(fit, history, draws, future)
