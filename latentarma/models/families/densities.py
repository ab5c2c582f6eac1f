"""Continuous families: y = F^-1(Phi(x)) with a density, so that an observation gives x all but exactly.

A value is treated as an interval of negligible width, whose probability over that width is the density. Every
method for intervals then applies unchanged.
"""

from abc import abstractmethod
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from latentarma.data.columns import refuse_rows
from latentarma.models.families.base import Family
from latentarma.models.families.continuous import RELATIVE_WIDTH
from latentarma.models.families.links import MeanFamily
from latentarma.models.parameters import Parameter
from latentarma.numerics.arrays import Floats
from latentarma.numerics.normal import FAR, LOG_ROOT_2PI
from latentarma.statespace.evidence import Evidence

SMALLEST, LARGEST_SHARE = 1e-300, 1 - 2.0**-53
STEP = 1e-5
MOVES = np.array([[0, 0], [1, 0], [0, 1], [-1, 0], [0, -1]])[:, None]  # for central differences
SIDES = np.array([[-0.5], [0.5]])
NODES, _weights = special.roots_hermitenorm(24)
WEIGHTS = _weights / _weights.sum()


@dataclass(frozen=True)
class DensityFamily(MeanFamily):
    """Positive values, or shares. `width` is on the log or logit scale of y. Methods take the law's two `shapes`."""

    discrete = False
    margin = 1e-100  # the density vanishes at the edge, so a fit never goes there

    width: float = RELATIVE_WIDTH

    @abstractmethod
    def shapes(self, natural: Floats, dispersion: Floats) -> tuple[Floats, Floats]: ...

    @abstractmethod
    def log_density(self, y: Floats, a: Floats, b: Floats) -> Floats:
        """Of the log of y, or of its logit if it is a share."""

    @abstractmethod
    def tail(self, y: Floats, a: Floats, b: Floats, upper: bool) -> Floats: ...

    @abstractmethod
    def inverse_tail(self, probability: Floats, a: Floats, b: Floats, upper: bool) -> Floats: ...

    @property
    def parameters(self) -> tuple[Parameter, ...]:
        return (Parameter("dispersion", "positive", has_unit=False),)

    @property
    def smallest(self) -> float:
        return 0.0

    def largest(self, trials: Floats) -> Floats:
        return np.full(len(trials), 1.0 if self.is_share else np.inf)

    def read(self, column: pd.Series) -> tuple[Family, Floats]:
        _, y = super().read(column)
        if self.is_share:
            rule = "must lie strictly between 0 and 1 for the beta family"
            remedy = "Divide percentages by 100. For counts out of a total, use family='betabinomial' with trials=."
        else:
            rule = f"must be above 0 for the {self.name} family"
            remedy = "For amounts with exact zeros, use family='censored'."
        refuse_rows(column, (y <= 0) | (y >= self.largest(y)), rule, remedy)
        seen = self._unbounded(y[~np.isnan(y)])
        return replace(self, width=RELATIVE_WIDTH * min((float(seen.std()) if len(seen) else 0.0) or 1.0, 1.0)), y

    def _unbounded(self, y: Floats) -> Floats:
        return special.logit(y) if self.is_share else np.log(y)

    def _shapes(self, natural: Floats) -> tuple[Floats, Floats]:
        return self.shapes(natural[:, 0], np.exp(natural[:, 1]))

    def _score(self, y: Floats, natural: Floats) -> Floats:
        """The latent value of y, and the log of its derivative in the log or logit of y."""
        a, b = self._shapes(natural)
        log_density, upper, tail = self.log_density(y, a, b), y > self.from_natural(natural[:, 0]), np.empty(len(y))
        for side, rows in ((True, upper), (False, ~upper)):
            tail[rows] = self.tail(y[rows], a[rows], b[rows], side)
        # Where the tail underflows, the density is of the same order.
        z = special.ndtri_exp(np.where(tail > SMALLEST, np.log(tail), np.minimum(log_density, np.log(SMALLEST))))
        return np.array([np.where(upper, -z, z), log_density + z * z / 2 + LOG_ROOT_2PI])

    def _ends(self, y: Floats, score: Floats) -> Floats:
        return np.where(np.isnan(y), 2 * FAR * SIDES, score[0] + SIDES * self.width * np.exp(score[1]))

    def evidence(self, y: Floats, trials: Floats, predictors: Floats) -> Evidence:
        """Without the derivatives, which cost four times as much."""
        with np.errstate(all="ignore"):
            return Evidence(self._ends(y, self._score(y, self.natural(predictors)[0])), self.log_constant(y))

    def natural_intervals(self, y: Floats, trials: Floats, predictors: Floats) -> tuple[Floats, Floats]:
        # The mean matters on the scale of the deviation, which may be small.
        steps = STEP * np.column_stack([np.exp(np.minimum(predictors[:, 1], 0) / 2), np.ones(len(y))])
        with np.errstate(all="ignore"):
            found = self._score(np.tile(y, 5), (predictors + MOVES * steps).reshape(-1, 2)).reshape(2, 5, -1)
            by_z, by_log_width = (found[:, 1:3] - found[:, 3:]).swapaxes(1, 2) / (2 * steps)
            slopes = by_z + (SIDES * self.width * np.exp(found[1, 0]))[..., None] * by_log_width
            return self._ends(y, found[:, 0]), np.where(np.isnan(y)[:, None], 0.0, slopes)

    def log_constant(self, y: Floats) -> Floats:
        return np.nan_to_num(-np.log(self.width * y * (1 - y if self.is_share else 1.0)))

    def cut(self, y: Floats, trials: Floats, predictors: Floats) -> Floats:
        with np.errstate(all="ignore"):
            inside = self._score(y, self.natural(predictors)[0])[0]
        return np.where(y <= 0, -FAR, np.where(y >= self.largest(trials), FAR, inside))

    def quantile(self, x: Floats, trials: Floats, predictors: Floats) -> Floats:
        (a, b), y = self._shapes(self.natural(predictors)[0]), np.empty(len(x))
        for upper in (False, True):
            rows: Any = (x > 0) == upper
            y[rows] = self.inverse_tail(special.ndtr(-np.abs(x[rows])), a[rows], b[rows], upper)
        return y.clip(SMALLEST, LARGEST_SHARE if self.is_share else np.inf)

    def mean_given(self, trials: Floats, predictors: Floats, mean: Floats, sd: Floats) -> Floats:
        return WEIGHTS @ np.array([self.quantile(mean + sd * node, trials, predictors) for node in NODES])

    def start(self, y: Floats, trials: Floats) -> tuple[Floats, list[float]]:
        mean = y.mean()
        relative = y.var() / (mean * (1 - mean) if self.is_share else mean**2)
        return self.to_link(0.9 * y + 0.1 * mean), [float(np.clip(relative, 1e-6, 3))]
