"""The Gaussian process observed directly: always, or only above a threshold."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy import special

from latentarma.data.columns import refuse_rows
from latentarma.models.families.base import Digitised, Family
from latentarma.models.parameters import Parameter
from latentarma.models.priors import Exponential
from latentarma.numerics.arrays import Flags, Floats
from latentarma.numerics.normal import FAR, INVERSE_ROOT_2PI

RELATIVE_WIDTH = 1e-5


@dataclass(frozen=True)
class Gaussian(Family):
    """y = regression + x, where x has variance parameters of its own."""

    name, links, discrete = "gaussian", ("identity",), False
    kind = "gaussian"

    @property
    def mean_follows_regression(self) -> bool:
        return True

    def unit(self, y: Floats) -> float:
        return float(np.nanstd(y)) or 1.0

    def start(self, y: Floats, trials: Floats) -> tuple[Floats, list[float]]:
        return y, []

    def respond(self, x: Floats, trials: Floats, predictors: Floats, rng: np.random.Generator) -> Floats:
        return predictors[:, 0] + x

    def cdf_given(self, y: Floats, trials: Floats, predictors: Floats, mean: Floats, sd: Floats) -> Floats:
        return special.ndtr(((y - predictors[:, 0])[:, None] - mean) / sd)

    def mean(self, trials: Floats, predictors: Floats, variance: float | Floats) -> Floats:
        return predictors[:, 0]


@dataclass(frozen=True)
class Censored(Digitised):
    """y = max(threshold, regression + sigma x): rainfall, in Allcroft & Glasbey's discussion.

    A value above the threshold is treated as an interval of negligible `width`, whose probability over
    its width is the density, to about 1e-10. Every method for intervals then applies unchanged.
    """

    name, links, discrete = "censored", ("identity",), False

    threshold: float = 0.0
    width: float = RELATIVE_WIDTH

    @property
    def parameters(self) -> tuple[Parameter, ...]:
        return (Parameter("sigma", "positive", Exponential()),)

    @property
    def smallest(self) -> float:
        return self.threshold

    def is_atom(self, y: Floats) -> Flags:
        return y <= self.threshold

    def read(self, column: pd.Series) -> tuple[Family, Floats]:
        _, y = super().read(column)
        rule = f"must not lie below the threshold {self.threshold:g} (record a censored value as the threshold)"
        refuse_rows(column, y < self.threshold, rule)
        return replace(self, width=RELATIVE_WIDTH * self.unit(y)), y

    def unit(self, y: Floats) -> float:
        return float(np.nanstd(y)) or 1.0

    def start(self, y: Floats, trials: Floats) -> tuple[Floats, list[float]]:
        return y, [self.unit(y)]

    def intervals(self, y: Floats, trials: Floats, predictors: Floats) -> tuple[Floats, Floats]:
        sigma, exact = np.exp(predictors[:, 1]), y > self.threshold
        ends = (y - predictors[:, 0]) / sigma + np.array([[-0.5], [0.5]]) * exact * self.width / sigma
        finite = np.stack([exact, ~np.isnan(y)])
        slopes = np.stack([np.where(finite, -1 / sigma, 0.0), np.where(finite, -ends, 0.0)], axis=-1)
        return np.where(finite, ends, [[-FAR], [FAR]]), slopes

    def log_constant(self, y: Floats) -> Floats:
        return np.where(y > self.threshold, -np.log(self.width), 0.0)

    def cut(self, y: Floats, trials: Floats, predictors: Floats) -> Floats:
        return np.where(y < self.threshold, -FAR, (y - predictors[:, 0]) * np.exp(-predictors[:, 1]))

    def quantile(self, x: Floats, trials: Floats, predictors: Floats) -> Floats:
        return np.maximum(self.threshold, predictors[:, 0] + np.exp(predictors[:, 1]) * x)

    def mean(self, trials: Floats, predictors: Floats, variance: float | Floats) -> Floats:
        sigma = np.exp(predictors[:, 1])
        z = (predictors[:, 0] - self.threshold) / sigma
        return self.threshold + sigma * (z * special.ndtr(z) + INVERSE_ROOT_2PI * np.exp(-z * z / 2))

    def mean_given(self, trials: Floats, predictors: Floats, mean: Floats, sd: Floats) -> Floats:
        centre, log_spread = predictors[:, 0] + np.exp(predictors[:, 1]) * mean, predictors[:, 1] + np.log(sd)
        return self.mean(trials, np.column_stack([centre, log_spread]), 1.0)
