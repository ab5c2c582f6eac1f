"""The distribution of future responses: a mixture over parameter draws and over the latent state."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import special

from latentarma.models.families import Empirical, Family, Ranked
from latentarma.numerics.arrays import Floats, Ints

TAIL = 1e-9
CHUNK = 2_000_000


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

    def cdf(self, y: Floats) -> Floats:
        """P(Y <= y), where the last axis of y is time."""
        values, out = np.asarray(y, dtype=float).ravel(), np.empty(np.size(y))
        draws, size = len(self.means), max(CHUNK // self.means[:, 0].size, 1)
        for first in range(0, len(values), size):
            places = np.arange(first, min(first + size, len(values)))
            part = self.take(places % len(self))
            flat = [each.reshape(draws * len(places), -1) for each in (part.predictors, part.means, part.sds)]
            found = self.family.cdf_given(np.tile(values[places], draws), np.tile(part.trials, draws), *flat)
            out[places] = found.reshape(draws, len(places), -1).mean(axis=(0, 2))
        return np.clip(out, 0, 1).reshape(np.shape(y))

    def quantile(self, probability: float | Floats) -> Floats:
        """The least y with P(Y <= y) >= probability, by doubling and then bisection."""
        whole, target = self.family.discrete, np.asarray(probability)[..., None] + np.zeros(len(self))
        low, high = np.full(target.shape, -1.0), np.ones(target.shape)
        for _ in range(1000):
            above, below = ((self.cdf(high) < target) & (high < (2.0**45 if whole else 1e300)), self.cdf(low) >= target)
            if not (above | below).any():
                break
            low, high = (np.where(above, high, np.where(below, 2 * low, low)), np.where(above, 2 * high + 1, high))
        for _ in range(80):
            if (high - low <= (1 if whole else 1e-10 * np.abs(high) + 1e-15)).all():
                break
            middle = np.floor((low + high) / 2) if whole else (low + high) / 2
            short = self.cdf(middle) < target
            low, high = np.where(short, middle, low), np.where(short, high, middle)
        return high if whole else np.where(low <= self.family.smallest, self.family.smallest, high)

    @cached_property
    def top(self) -> int:
        """A value that is almost never exceeded at any time."""
        largest = self.family.largest(self.trials).max()
        return int(largest if largest <= 100 else self.quantile(1 - TAIL).max())

    def _sum_over_counts(
        self, term: Callable[[Floats, Floats, Ints], Floats], tail: float, size: int
    ) -> tuple[Floats, Floats]:
        """The sum of term(edges, cdf, times) between the tails, and the ends of that range (2 x time).

        Where there are more than `size` counts, each of a geometric grid stands for its neighbours.
        """
        ends, out = self.quantile(np.array([tail, 1 - tail])) + np.array([[0], [1]]), np.empty(len(self))
        # Times with short ranges are not made to pay for those with long ones.
        for times in np.array_split(np.argsort(ends[1] - ends[0]), 1 + len(self) // 200):
            (low, high), steps = (
                ends[:, times],
                np.arange(min(np.max(ends[1, times] - ends[0, times]), size) + 1)[:, None],
            )
            spread = np.round(np.geomspace(low + 1, np.maximum(high - steps[-1], low) + 1, len(steps))) - 1
            edges = np.minimum(spread + steps, high)
            counts = np.floor((edges[:-1] + edges[1:] - 1) / 2)
            out[times] = (np.diff(edges, axis=0) * term(edges, self.take(times).cdf(counts), times)).sum(axis=0)
        return out, ends

    @cached_property
    def mean(self) -> Floats:
        family = self.family
        if isinstance(family, Ranked):
            below = self.cdf(np.arange(len(family.levels) - 1)[:, None] + np.zeros(len(self)))
            return family.scores[0] + np.diff(family.scores) @ (1 - below)
        draws, _, components = self.means.shape
        predictors = self.predictors.repeat(components, axis=1).reshape(self.means.size, -1)
        trials = np.tile(self.trials.repeat(components), draws)
        if (means := family.mean_given(trials, predictors, self.means.ravel(), self.sds.ravel())) is not None:
            return means.reshape(self.means.shape).mean(axis=(0, 2))
        size = int(np.clip(50_000 / len(self), 100, 2000))
        total, ends = self._sum_over_counts(lambda edges, cdf, times: 1 - cdf, TAIL, size)
        return ends[0] + total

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

            def squared_error(edges: Floats, cdf: Floats, times: Ints) -> Floats:
                reached = np.clip((edges[1:] - y[times]) / np.maximum(np.diff(edges, axis=0), 1), 0, 1)
                return cdf**2 + reached * (1 - 2 * cdf)

            total, (low, high) = self._sum_over_counts(squared_error, 1e-4, 100)
        else:
            low, high = self.quantile(np.array([1e-4, 1 - 1e-4]))
            split, (nodes, weights) = np.clip(y, low, high), special.roots_sh_legendre(20)
            below, above = (self.cdf(split + np.outer(nodes, end - split)) for end in (low, high))
            total = (split - low) * (weights @ below**2) + (high - split) * (weights @ (1 - above) ** 2)
        return total + np.maximum(y - high, 0) + np.maximum(low - y, 0)
