"""What a family must say: how the latent value at one time becomes an observation.

A family sees *predictors*, an array of n x k. Column 0 is the regression; each of the family's own
parameters has a further column, on its link scale, so that it too can follow a formula.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, ClassVar, Literal

import numpy as np
import pandas as pd
from scipy import special

from latentarma.data.columns import numeric_column, refuse_rows
from latentarma.numerics.arrays import Floats
from latentarma.numerics.normal import FAR

LARGEST_COUNT = 1e9
GRID, _weights = special.roots_hermitenorm(16)
GRID_WEIGHTS = _weights / _weights.sum()


@dataclass(frozen=True)
class Parameter:
    """One of a family's own parameters. Its predictor is its log, its logit, or itself."""

    name: str
    scale: Literal["positive", "unit", "real", "ordered"]

    def to_link(self, value: float) -> float:
        return float({"positive": np.log, "unit": special.logit}.get(self.scale, float)(value))

    def from_link(self, value: float) -> float:
        return float({"positive": np.exp, "unit": special.expit}.get(self.scale, float)(value))

    def slope(self, value: float) -> float:
        """The derivative of the parameter in its predictor."""
        return {"positive": value, "unit": value * (1 - value)}.get(self.scale, 1.0)

    def allows(self, value: float) -> bool:
        return {"positive": value > 0, "unit": 0 < value < 1}.get(self.scale, True)


@dataclass(frozen=True)
class Family(ABC):
    """`kind` is "digitised" (y is a step function of x), "driven" (y is random given x) or "gaussian"."""

    name: ClassVar[str]
    kind: ClassVar[str]
    links: ClassVar[tuple[str, ...]] = ("log",)  # the first is the default
    needs_trials: ClassVar[bool] = False
    discrete: ClassVar[bool] = True
    has_intercept: ClassVar[bool] = True

    link: str = ""

    @property
    def parameters(self) -> tuple[Parameter, ...]:
        return ()

    def read(self, column: pd.Series) -> tuple["Family", Floats]:
        """The response as numbers, NaN where missing, and the family with anything it learnt from it."""
        y = numeric_column(column)
        if self.discrete:
            refuse_rows(column, y < 0, "must not be negative")
            refuse_rows(column, y % 1 > 0, "must hold whole numbers")
            refuse_rows(column, y > LARGEST_COUNT, f"must not exceed {LARGEST_COUNT:,.0f}")
        return self, y

    def largest(self, trials: Floats) -> Floats:
        """The top of the support."""
        return trials if self.needs_trials else np.full(len(trials), np.inf)

    def labels(self, y: Floats) -> Any:
        """Numbers as the user's response values."""
        return y

    def values(self, y: Floats) -> Floats:
        """Numbers as the numbers that the user gave; words stay as their ranks. NaN stays NaN."""
        return y

    def unit(self, y: Floats) -> float:
        """The scale on which the regression acts."""
        return 1.0

    @abstractmethod
    def start(self, y: Floats, trials: Floats) -> tuple[Floats, list[float]]:
        """A rough regression predictor for each observation, and rough values of the own parameters."""

    @abstractmethod
    def respond(self, x: Floats, trials: Floats, predictors: Floats, rng: np.random.Generator) -> Floats:
        """Observations for the latent values x."""

    def respond_to_paths(self, x: Floats, trials: Floats, predictors: Floats, rng: np.random.Generator) -> Floats:
        """`respond` for latent values of shape n x paths."""
        paths = x.shape[1]
        return self.respond(x.ravel(), trials.repeat(paths), predictors.repeat(paths, axis=0), rng).reshape(x.shape)

    @abstractmethod
    def cdf_given(self, y: Floats, trials: Floats, predictors: Floats, mean: Floats, sd: Floats) -> Floats:
        """P(Y <= y) when x is normal. `y` has n entries; `mean`, `sd` and the result are n x components."""

    @abstractmethod
    def mean(self, trials: Floats, predictors: Floats, variance: float | Floats) -> Floats:
        """The marginal mean of the response, given the variance of the latent process."""


@dataclass(frozen=True)
class Digitised(Family):
    """y = F^-1(Phi(x)), with x of unit variance."""

    kind = "digitised"

    @abstractmethod
    def intervals(self, y: Floats, trials: Floats, predictors: Floats) -> tuple[Floats, Floats]:
        """The latent interval of each y (2 x n), and its derivatives in the predictors (2 x n x k)."""

    def log_constant(self, y: Floats) -> Floats:
        """What to add to each interval's log-probability to get the log-likelihood."""
        return np.zeros(len(y))

    def cut(self, y: Floats, trials: Floats, predictors: Floats) -> Floats:
        """The latent value above which Y exceeds y."""
        top = self.largest(trials)
        inside = self.intervals(np.clip(np.floor(y), 0, top), trials, predictors)[0][1]
        return np.where(y < 0, -FAR, np.where(y >= top, FAR, inside))

    def quantile(self, x: Floats, trials: Floats, predictors: Floats) -> Floats:
        """The least y whose cut is at least x, by doubling and then bisection."""
        low, high = np.full(len(x), -1.0), np.full(len(x), np.inf)
        rows = np.arange(len(x))
        while len(rows):
            guess = np.where(high[rows] == np.inf, 2 * low[rows] + 2, np.floor((low[rows] + high[rows]) / 2))
            short = (self.cut(guess, trials[rows], predictors[rows]) < x[rows]) & (guess < 2.0**50)
            low[rows[short]], high[rows[~short]] = guess[short], guess[~short]
            rows = rows[high[rows] - low[rows] > 1]
        return high

    def respond(self, x: Floats, trials: Floats, predictors: Floats, rng: np.random.Generator) -> Floats:
        return self.respond_to_paths(x[:, None], trials, predictors, rng)[:, 0]

    def respond_to_paths(self, x: Floats, trials: Floats, predictors: Floats, rng: np.random.Generator) -> Floats:
        """Count the cuts below each x while that is cheaper than a search for each."""
        paths = x.shape[1]
        if self.discrete and (predictors == predictors[0]).all() and (trials == trials[0]).all():
            size = int(self.quantile(x.max(keepdims=True)[0], trials[:1], predictors[:1])[0]) + 1
            if size <= x.size:
                cuts = self.cut(np.arange(float(size)), trials[:1].repeat(size), predictors[:1].repeat(size, axis=0))
                return np.searchsorted(cuts, x).astype(float)
        if self.discrete and paths > 8:
            y = self.quantile(x.min(axis=1), trials, predictors)
            top, out = self.quantile(x.max(axis=1), trials, predictors), y[:, None].repeat(paths, axis=1)
            if (top - y).mean() < 8 * paths:
                while len(rows := np.flatnonzero(y < top)):
                    out[rows] += x[rows] > self.cut(y[rows], trials[rows], predictors[rows])[:, None]
                    y[rows] += 1
                return out
        return self.quantile(x.ravel(), trials.repeat(paths), predictors.repeat(paths, axis=0)).reshape(x.shape)

    def cdf_given(self, y: Floats, trials: Floats, predictors: Floats, mean: Floats, sd: Floats) -> Floats:
        return special.ndtr((self.cut(y, trials, predictors)[:, None] - mean) / sd)
