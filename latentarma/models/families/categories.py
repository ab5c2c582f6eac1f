"""Families whose values are a finite ordered set. Inside the package a value is its rank, from 0."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from latentarma.data.columns import numeric_column, refuse_rows
from latentarma.errors import InputError, listing
from latentarma.models.families.base import Digitised, Family
from latentarma.models.parameters import Parameter
from latentarma.numerics.arrays import Floats
from latentarma.numerics.normal import FAR, LOG_ROOT_2PI

MOST_LEVELS = 50


@dataclass(frozen=True)
class Ranked(Digitised):
    has_intercept = False

    levels: tuple[Any, ...] = ()

    def largest(self, trials: Floats) -> Floats:
        return np.full(len(trials), len(self.levels) - 1.0)

    @property
    def scores(self) -> Floats:
        """The levels as numbers: themselves, or their ranks if they are words."""
        words = any(isinstance(level, str) for level in self.levels)
        return np.array(range(len(self.levels)) if words else self.levels, dtype=float)

    def labels(self, y: Floats) -> Any:
        return np.asarray(self.levels)[y.astype(int)]

    def values(self, y: Floats) -> Floats:
        return np.where(np.isnan(y), np.nan, self.scores[np.nan_to_num(y).astype(int)])

    def mean(self, trials: Floats, predictors: Floats, variance: float | Floats) -> Floats:
        ranks = range(len(self.levels) - 1)
        above = [special.ndtr(-self.cut(np.full(len(trials), float(k)), trials, predictors)) for k in ranks]
        return self.scores[0] + np.diff(self.scores) @ np.array(above)

    def _ranks(self, column: pd.Series) -> Floats:
        words = any(isinstance(level, str) for level in self.levels)
        values = column.astype(object) if words else pd.Series(numeric_column(column))
        ranks = values.map({level: rank for rank, level in enumerate(self.levels)}).to_numpy(dtype=float, copy=True)
        refuse_rows(column, np.isnan(ranks) & column.notna().to_numpy(), f"must be one of {listing(self.levels, 10)}")
        return ranks


@dataclass(frozen=True)
class Ordinal(Ranked):
    """P(Y <= level k) = G(threshold k - regression), with G the normal or the logistic cdf."""

    name, links = "ordinal", ("probit", "logit")

    @property
    def parameters(self) -> tuple[Parameter, ...]:
        return tuple(Parameter(f"threshold{k}", "ordered") for k in range(1, len(self.levels)))

    def read(self, column: pd.Series) -> tuple[Family, Floats]:
        levels = self.levels or self._find_levels(column)
        if len(levels) > MOST_LEVELS:
            raise InputError(f"Column '{column.name}' has {len(levels)} levels; ordinal allows {MOST_LEVELS}.")
        family = replace(self, levels=levels)
        return family, family._ranks(column)

    @staticmethod
    def _find_levels(column: pd.Series) -> tuple[Any, ...]:
        if isinstance(column.dtype, pd.CategoricalDtype) and column.cat.ordered:
            return tuple(column.cat.categories.tolist())
        if column.dtype.kind not in "biuf":
            raise InputError(
                f"Column '{column.name}' holds words ({listing(column.dropna().unique().tolist())}), whose order "
                "is unknown. Give it, lowest first, with levels= (--levels)."
            )
        return tuple(int(v) if v % 1 == 0 else float(v) for v in np.unique(numeric_column(column.dropna())))

    def start(self, y: Floats, trials: Floats) -> tuple[Floats, list[float]]:
        shares = np.cumsum(np.bincount(y.astype(int), minlength=len(self.levels)))[:-1] / len(y)
        return np.zeros(len(y)), list(special.logit(shares) if self.link == "logit" else special.ndtri(shares))

    def intervals(self, y: Floats, trials: Floats, predictors: Floats) -> tuple[Floats, Floats]:
        rows, top = np.arange(len(y)), len(self.levels) - 1
        index = np.where(np.isnan(y), [[0], [top + 1]], np.stack([y, y + 1])).astype(int)
        finite, column = (index > 0) & (index <= top), np.clip(index, 1, top)
        ends = predictors[rows, column] - predictors[:, 0]
        stretch = finite.astype(float)
        if self.link == "logit":
            log_tail = special.log_expit(-np.abs(ends))
            log_density = 2 * log_tail + np.abs(ends)
            ends = -np.sign(ends) * special.ndtri_exp(log_tail)
            stretch *= np.exp(log_density + ends**2 / 2 + LOG_ROOT_2PI)
        slopes = np.zeros((2, *predictors.shape))
        slopes[:, :, 0] = -stretch
        slopes[[[0], [1]], rows, column] = stretch
        return np.where(finite, ends, [[-FAR], [FAR]]), slopes


@dataclass(frozen=True)
class Empirical(Ranked):
    """The marginal is the sample's own distribution, so only the ARMA terms are fitted."""

    name, links = "empirical", ("identity",)

    frequencies: tuple[int, ...] = ()

    @property
    def learnt_parameters(self) -> int:
        return max(len(self.frequencies) - 1, 0)

    def read(self, column: pd.Series) -> tuple[Family, Floats]:
        family = self
        if not self.levels:
            levels, counts = np.unique(numeric_column(column.dropna()), return_counts=True)
            levels = levels.astype(int) if (levels % 1 == 0).all() else levels
            family = replace(self, levels=tuple(levels.tolist()), frequencies=tuple(counts.tolist()))
        return family, family._ranks(column)

    def start(self, y: Floats, trials: Floats) -> tuple[Floats, list[float]]:
        return np.zeros(len(y)), []

    def mean(self, trials: Floats, predictors: Floats, variance: float | Floats) -> Floats:
        return np.full(len(trials), np.average(self.levels, weights=self.frequencies))

    def intervals(self, y: Floats, trials: Floats, predictors: Floats) -> tuple[Floats, Floats]:
        cuts = np.clip(special.ndtri(np.cumsum([0, *self.frequencies]) / sum(self.frequencies)), -FAR, FAR)
        index = np.where(np.isnan(y), [[0], [-1]], np.stack([y, y + 1])).astype(int)
        return cuts[index], np.zeros((2, *predictors.shape))
