"""The built-in count families, and the base class for a user's own."""

from abc import abstractmethod
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
import pandas as pd
from scipy import special

from latentarma.data.columns import refuse_rows
from latentarma.models.families import counts
from latentarma.models.families.base import Digitised, Family
from latentarma.models.parameters import Parameter
from latentarma.numerics.arrays import Floats
from latentarma.numerics.normal import FAR

DISPERSION = Parameter(
    "dispersion", "positive", at_zero="the data are not overdispersed, so a simpler family fits as well"
)
ZERO = Parameter("zero", "unit", at_zero="there are no extra zeros, so a simpler family fits as well")


@dataclass(frozen=True)
class Count(Digitised):
    """A family served by the compiled kernel."""

    law: ClassVar[int]
    inflated: ClassVar[bool] = False

    @property
    def parameters(self) -> tuple[Parameter, ...]:
        found = [DISPERSION] if self.law in (counts.NEGBIN, counts.BETA_BINOMIAL) else []
        return (*found, ZERO) if self.inflated else tuple(found)

    def includes(self, other: "Count") -> bool:
        """Whether `other` is this family, perhaps without its dispersion or its extra zeros."""
        undispersed = {counts.NEGBIN: counts.POISSON, counts.BETA_BINOMIAL: counts.BINOMIAL}.get(self.law)
        return other.law in (self.law, undispersed) and other.inflated <= self.inflated

    def intervals(self, y: Floats, trials: Floats, predictors: Floats) -> tuple[Floats, Floats]:
        arrays = (
            each if each.flags.carray and each.dtype == float else np.array(each, float, order="C")
            for each in (y, trials, predictors)
        )
        return counts.count_intervals(self.law, self.link == "logit", self.inflated, *arrays)

    def start(self, y: Floats, trials: Floats) -> tuple[Floats, list[float]]:
        if self.law >= counts.BINOMIAL:
            share = (y + y.sum() / trials.sum()) / (trials + 1)
            level = special.logit(share) if self.link == "logit" else special.ndtri(share)
            dispersion = 0.2
        else:
            level = np.log((y + y.mean()) / 2)
            dispersion = float(np.clip((y.var() - y.mean()) / y.mean() ** 2, 0.02, 3))
        guesses = {"dispersion": dispersion, "zero": float(np.clip(np.mean(y == 0) / 2, 0.02, 0.5))}
        return level, [guesses[each.name] for each in self.parameters]

    def mean(self, trials: Floats, predictors: Floats, variance: float | Floats) -> Floats:
        inverse = {"log": np.exp, "logit": special.expit, "probit": special.ndtr}[self.link]
        mean = trials * inverse(predictors[:, 0])
        return mean * special.expit(-predictors[:, -1]) if self.inflated else mean


class Poisson(Count):
    name, law = "poisson", counts.POISSON


class NegativeBinomial(Count):
    """Variance mu + dispersion * mu^2."""

    name, law = "negbin", counts.NEGBIN


class Binomial(Count):
    name, law, links, needs_trials = "binomial", counts.BINOMIAL, ("probit", "logit"), True


class BetaBinomial(Binomial):
    """Two trials at one time have correlation dispersion / (1 + dispersion)."""

    name, law = "betabinomial", counts.BETA_BINOMIAL


class ZeroInflatedPoisson(Poisson):
    name, inflated = "zip", True


class ZeroInflatedNegativeBinomial(NegativeBinomial):
    name, inflated = "zinb", True


class ZeroInflatedBinomial(Binomial):
    name, inflated = "zib", True


class ZeroInflatedBetaBinomial(BetaBinomial):
    name, inflated = "zibb", True


class Bernoulli(Binomial):
    name, needs_trials = "bernoulli", False

    def read(self, column: pd.Series) -> tuple[Family, Floats]:
        _, y = super().read(column)
        refuse_rows(column, y > 1, "must be 0 or 1 for the bernoulli family")
        return self, y

    def largest(self, trials: Floats) -> Floats:
        return trials


class DistributionFamily(Digitised):
    """A family on 0, 1, 2, ... given by a SciPy distribution. Subclass it to add your own."""

    @abstractmethod
    def distribution(self, trials: Floats, predictors: Floats) -> Any:
        """A frozen SciPy distribution with one entry for each row of `predictors`."""

    def start(self, y: Floats, trials: Floats) -> tuple[Floats, list[float]]:
        return np.log((y + y.mean()) / 2), [each.from_link(0.0) for each in self.parameters]

    def mean(self, trials: Floats, predictors: Floats, variance: float | Floats) -> Floats:
        return self.distribution(trials, predictors).mean()

    def _ends(self, y: Floats, trials: Floats, predictors: Floats) -> Floats:
        law, values = self.distribution(trials, predictors), np.stack([y - 1, y])
        below, above = law.logcdf(values), law.logsf(values)
        ends = np.where(below < above, special.ndtri_exp(below), -special.ndtri_exp(above))
        return np.where(np.isnan(y), [[-FAR], [FAR]], np.clip(ends, -FAR, FAR))

    def intervals(self, y: Floats, trials: Floats, predictors: Floats) -> tuple[Floats, Floats]:
        moves = 1e-5 * np.eye(predictors.shape[1])
        with np.errstate(all="ignore"):
            slopes = [self._ends(y, trials, predictors + h) - self._ends(y, trials, predictors - h) for h in moves]
            return self._ends(y, trials, predictors), np.stack(slopes, axis=-1) / 2e-5
