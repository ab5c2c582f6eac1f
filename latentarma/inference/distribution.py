"""The distribution of future responses: a mixture over parameter draws and over the latent state."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import special

from latentarma.models.families import Empirical, Family, Ranked
from latentarma.numerics.arrays import Floats, Ints
from latentarma.numerics.monotone_sums import monotone_sums
from latentarma.numerics.progress import still_working

TAIL = 1e-9
CHUNK = 200_000


@dataclass(frozen=True, eq=False)
class Predictive:
    """`predictors` is draw x time x k; `means` and `sds` of the latent value are draw x time x component."""

    family: Family
    trials: Floats
    predictors: Floats
    means: Floats
    sds: Floats

    def __len__(self) -> int:
        return len(self.trials)

    def take(self, times: Ints) -> "Predictive":
        arrays = {name: getattr(self, name)[:, times] for name in ("predictors", "means", "sds")}
        return replace(self, trials=self.trials[times], **arrays)

    def _cdf_at(self, times: Ints, y: Floats) -> Floats:
        draws, _, components = self.means.shape
        size = max(CHUNK // (draws * components), 1)
        out = np.empty(len(y))
        for first in range(0, len(y), size):
            still_working()
            places = slice(first, first + size)
            part = self.take(times[places])
            flat = [each.reshape(draws * len(part), -1) for each in (part.predictors, part.means, part.sds)]
            below = self.family.cdf_given(np.tile(y[places], draws), np.tile(part.trials, draws), *flat)
            out[places] = below.reshape(draws, len(part), -1).mean(axis=(0, 2))
        return np.clip(out, 0, 1)

    def cdf(self, y: Floats) -> Floats:
        """P(Y <= y), where the last axis of y is time."""
        values = np.asarray(y, dtype=float).ravel()
        return self._cdf_at(np.arange(len(values)) % len(self), values).reshape(np.shape(y))

    def _bracket(self, times: Ints, target: Floats) -> tuple[Floats, Floats]:
        """Values whose cdf is below the target, and not below it."""
        low = np.full(len(target), -1.0)
        high = np.ones(len(target))
        most = 2.0**45 if self.family.discrete else 1e300
        rising = np.arange(len(target))
        while len(
            rising := rising[(self._cdf_at(times[rising], high[rising]) < target[rising]) & (high[rising] < most)]
        ):
            low[rising] = high[rising]
            high[rising] = 2 * high[rising] + 1
        falling = np.flatnonzero((low < 0) & (self.family.smallest < 0))
        while len(
            falling := falling[(self._cdf_at(times[falling], low[falling]) >= target[falling]) & (low[falling] > -most)]
        ):
            high[falling] = low[falling]
            low[falling] *= 2
        return low, high

    def quantile(self, probability: float | Floats) -> Floats:
        """The least y with P(Y <= y) >= probability, by doubling and then bisection."""
        whole = self.family.discrete
        wanted = np.asarray(probability)[..., None] + np.zeros(len(self))
        target = wanted.ravel()
        times = np.arange(len(target)) % len(self)
        low, high = self._bracket(times, target)
        for _ in range(80):
            wide = np.flatnonzero(high - low > (1 if whole else 1e-10 * np.abs(high) + 1e-15))
            if not len(wide):
                break
            middle = (low[wide] + high[wide]) / 2
            middle = np.floor(middle) if whole else middle
            short = self._cdf_at(times[wide], middle) < target[wide]
            low[wide[short]] = middle[short]
            high[wide[~short]] = middle[~short]
        values = high if whole else np.where(low <= self.family.smallest, self.family.smallest, high)
        return values.reshape(wanted.shape)

    @cached_property
    def top(self) -> int:
        """A value that is almost never exceeded at any time."""
        largest = self.family.largest(self.trials).max()
        return int(largest if largest <= 100 else self.quantile(1 - TAIL).max())

    def _sum_of(self, term: Callable[[Floats], Floats], first: Floats, stop: Floats) -> Floats:
        """For each time, the sum of term(cdf) over the counts from `first` and below `stop`."""
        return monotone_sums(lambda times, counts: term(self._cdf_at(times, counts)), first, stop)

    def _beyond(self, tail: float) -> Floats:
        """For each time, a count that is exceeded with less than this probability."""
        return self._bracket(np.arange(len(self)), np.full(len(self), 1 - tail))[1]

    def _mean_by_formula(self) -> Floats | None:
        means = self.means
        draws, _, components = means.shape
        predictors = self.predictors.repeat(components, axis=1).reshape(means.size, -1)
        trials = np.tile(self.trials.repeat(components), draws)
        each = self.family.mean_given(trials, predictors, means.ravel(), self.sds.ravel())
        return None if each is None else each.reshape(means.shape).mean(axis=(0, 2))

    @cached_property
    def mean(self) -> Floats:
        family = self.family
        if isinstance(family, Ranked):
            below = self.cdf(np.arange(len(family.levels) - 1)[:, None] + np.zeros(len(self)))
            return family.scores[0] + np.diff(family.scores) @ (1 - below)
        if (exact := self._mean_by_formula()) is not None:
            return exact
        # Where the history no longer matters, the mean is the marginal one.
        forgotten = (np.abs(self.means) + np.abs(self.sds - 1)).max(axis=(0, 2)) < 1e-8
        out = np.empty(len(self))
        if forgotten.any():
            marginal = self.take(np.flatnonzero(forgotten))
            out[forgotten] = np.mean([family.mean(marginal.trials, each, 1.0) for each in marginal.predictors], axis=0)
        if not forgotten.all():
            rest = self.take(np.flatnonzero(~forgotten))
            out[~forgotten] = rest._sum_of(lambda cdf: 1 - cdf, np.zeros(len(rest)), rest._beyond(TAIL) + 1)
        return out

    def log_score(self, y: Floats) -> Floats:
        """Minus the log probability, or density, of y: lower is better."""
        draws = len(self.means)
        flat = [each.reshape(draws * len(y), -1) for each in (self.predictors, self.means, self.sds)]
        logs = self.family.log_density_given(np.tile(y, draws), np.tile(self.trials, draws), *flat).reshape(
            self.means.shape
        )
        return np.log(logs[:, 0].size) - special.logsumexp(logs, axis=(0, 2))

    def ranked_probability_score(self, y: Floats) -> Floats:
        """The summed squared error of the cdf; for a continuous response, the CRPS."""
        if isinstance(self.family, Empirical):
            ranks = np.arange(len(self.family.levels) - 1)[:, None] + np.zeros(len(self))
            return np.diff(self.family.scores) @ (self.cdf(ranks) - (ranks >= y)) ** 2
        if self.family.discrete:
            stop = self._beyond(1e-4) + 1
            split = np.minimum(y, stop)
            below = self._sum_of(np.square, np.zeros(len(y)), split)
            return below + self._sum_of(lambda cdf: (1 - cdf) ** 2, split, stop) + y - split
        low, high = self.quantile(np.array([1e-4, 1 - 1e-4]))
        split = np.clip(y, low, high)
        nodes, weights = special.roots_sh_legendre(20)
        below, above = (self.cdf(split + np.outer(nodes, end - split)) for end in (low, high))
        total = (split - low) * (weights @ below**2) + (high - split) * (weights @ (1 - above) ** 2)
        return total + np.maximum(y - high, 0) + np.maximum(low - y, 0)
