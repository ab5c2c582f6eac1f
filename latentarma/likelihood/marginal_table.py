"""A digitised marginal as a table of bins on the latent axis, for fast expectations and simulation.

Each distinct distribution gets one row. A bin is one value of the response; where there are too many
values, a bin also stands for its neighbours.
"""

from dataclasses import dataclass, replace

import numpy as np

from latentarma.likelihood.starts import interval_moments
from latentarma.models.families import Digitised
from latentarma.models.problem import Problem
from latentarma.models.rows import Rows
from latentarma.numerics.arrays import Floats, Ints
from latentarma.numerics.jit import kernel
from latentarma.numerics.normal import FAR

MOST_BINS = 48
ANCHORS = np.linspace(-4.5, 4.5, 7)


@kernel
def _locate(cuts: Floats, kinds: Ints, x: Floats) -> Ints:
    bins, width = np.empty(x.shape, dtype=np.int64), cuts.shape[1] + 1
    for t in range(len(x)):
        found, values = bins[t], x[t]
        found[:] = kinds[t] * width
        for cut in cuts[kinds[t]]:
            for j in range(len(values)):
                found[j] += values[j] > cut
    return bins


@dataclass(frozen=True, eq=False)
class MarginalTable:
    """`kinds` gives each period's row. `normal_scores` is E[x | y]; `scores` are d log P(y) / d predictor."""

    rows: Rows
    kinds: Ints
    values: Floats
    cuts: Floats
    normal_scores: Floats
    scores: Floats

    def locate(self, x: Floats) -> Ints:
        """For latent paths (time x paths), each value's place in a flattened table."""
        return _locate(self.cuts, self.kinds, x)


def _values(family: Digitised, trials: Floats, predictors: Floats) -> Floats:
    def quantiles(points: Floats) -> Floats:
        x = np.tile(points, len(trials))
        return family.quantile(x, trials.repeat(len(points)), predictors.repeat(len(points), axis=0)).reshape(
            len(trials), -1
        )

    grid, top = np.linspace(ANCHORS[0], ANCHORS[-1], MOST_BINS), family.largest(trials)[:, None]
    if not family.discrete:
        return quantiles(grid)
    if top.max() < 12:
        return np.minimum(np.arange(top.max() + 1), top)
    low, high = quantiles(ANCHORS[[0, -1]]).T[:, :, None]
    steps = np.arange(min(MOST_BINS, (high - low).max() + 1))
    values, wide = low + steps, (high - low)[:, 0] >= MOST_BINS
    if wide.any():
        # Spread the bins about evenly on the latent axis, but never closer than one count.
        between = np.array([np.interp(grid, ANCHORS, weights) for weights in np.eye(len(ANCHORS))])
        spread = np.round(np.expm1(np.log1p(quantiles(ANCHORS)[wide]) @ between))
        values[wide] = _apart(spread, low[wide], high[wide])
    return np.minimum(values, top)


def _apart(values: Floats, low: Floats, high: Floats) -> Floats:
    steps = np.arange(values.shape[1])
    return np.minimum(np.maximum.accumulate(np.maximum(values - steps, low), axis=1), high - steps[-1]) + steps


def tabulate(problem: Problem, params: Floats, like: MarginalTable | None = None) -> MarginalTable:
    """With `like`, the same values are kept, so that the table is smooth in the parameters."""
    family = problem.family
    assert isinstance(family, Digitised)
    if like is None:
        rows, index = problem.changed(rows=replace(problem.filled, y=np.zeros(problem.n))).distinct
        kinds = np.arange(problem.n) if index is None else index
        values = _values(family, rows.trials, rows.predictors(params))
    else:
        rows, kinds, values = like.rows, like.kinds, like.values
    width = values.shape[1]
    ends, slopes = family.intervals(
        values.ravel(), rows.trials.repeat(width), rows.predictors(params).repeat(width, axis=0)
    )
    moments = interval_moments(np.ascontiguousarray(ends))
    low, high = ends.reshape(2, -1, width)
    repeated = np.diff(values, axis=1) == 0
    cuts = np.where(repeated, np.where(values[:, 1:] == values[:, :1], -FAR, FAR), (high[:, :-1] + low[:, 1:]) / 2)
    scores = np.einsum("en,enk->nk", moments[2:], slopes)
    return MarginalTable(rows, kinds, values, np.ascontiguousarray(cuts), moments[1].reshape(-1, width), scores)
