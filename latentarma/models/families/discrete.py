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
from latentarma.models.families.links import MeanFamily
from latentarma.models.parameters import Parameter
from latentarma.numerics.arrays import Floats, for_kernel
from latentarma.numerics.normal import FAR

DISPERSION = Parameter("dispersion", "positive", at_zero="a family with no overdispersion fits as well", has_unit=False)
ZERO = Parameter("zero", "unit", at_zero="a family with no extra zeros fits as well")


@dataclass(frozen=True)
class Count(MeanFamily):
    """A family served by the compiled kernel."""

    links: ClassVar[tuple[str, ...]] = ("log", "identity")
    law: ClassVar[int]
    inflated: ClassVar[bool] = False

    @property
    def parameters(self) -> tuple[Parameter, ...]:
        found = [DISPERSION] if self.law in (counts.NEGBIN, counts.BETA_BINOMIAL) else []
        return (*found, ZERO) if self.inflated else tuple(found)

    @property
    def mean_follows_regression(self) -> bool:
        return not self.inflated

    @property
    def is_smooth(self) -> bool:
        return True

    def includes(self, other: Family) -> bool:
        """Whether `other` is this family, perhaps without its dispersion or its extra zeros."""
        undispersed = {counts.NEGBIN: counts.POISSON, counts.BETA_BINOMIAL: counts.BINOMIAL}.get(self.law)
        return isinstance(other, Count) and other.law in (self.law, undispersed) and other.inflated <= self.inflated

    def natural_intervals(self, y: Floats, trials: Floats, predictors: Floats) -> tuple[Floats, Floats]:
        logit = self.is_share and self.link != "probit"
        return counts.count_intervals(self.law, logit, self.inflated, *map(for_kernel, (y, trials, predictors)))

    def rough_quantile(self, x: Floats, trials: Floats, predictors: Floats) -> Floats:
        """That of a shifted gamma law with the same three moments (Wilson & Hilferty 1931), less any extra zeros."""
        mean = super().rough_quantile(x, trials, predictors)
        dispersed = self.law in (counts.NEGBIN, counts.BETA_BINOMIAL)
        with np.errstate(all="ignore"):
            dispersion = np.exp(predictors[:, 1]) if dispersed else 0.0
            if self.is_share:
                share = mean / trials
                deviation = np.sqrt(mean * (1 - share) * (1 + trials * dispersion) / (1 + dispersion))
                skewness = (1 - 2 * share) * (1 + 2 * trials * dispersion) / (1 + 2 * dispersion) / deviation
            else:
                deviation = np.sqrt(mean * (1 + mean * dispersion))
                skewness = (1 + 2 * mean * dispersion) / deviation
            step = x - skewness / 6
            bend = step * skewness / 6
            return np.round(mean + deviation * step * (1 + bend + bend**2 / 3))

    def _respond_by_rows(self, x: Floats, trials: Floats, predictors: Floats) -> Floats:
        if not self.inflated:
            return super()._respond_by_rows(x, trials, predictors)
        # The lowest latent values are the extra zeros. The rest follow the plain law, whose quantiles are smoother.
        plain = next(each for each in type(self).__mro__ if issubclass(each, Count) and not each.inflated)(self.link)
        above = special.ndtr(-x) / special.expit(-predictors[:, -1:])
        extra = above >= 1
        latent = -special.ndtri(np.where(extra, 0.5, np.maximum(above, 1e-300)))
        return np.where(extra, 0.0, plain._respond_by_rows(latent, trials, predictors[:, :-1]))

    def start(self, y: Floats, trials: Floats) -> tuple[Floats, list[float]]:
        if self.is_share:
            level = self.to_link((y + y.sum() / trials.sum()) / (trials + 1))
            dispersion = 0.2
        else:
            level = self.to_link((y + y.mean()) / 2)
            dispersion = float(np.clip((y.var() - y.mean()) / y.mean() ** 2, 0.02, 3))
        guesses = {"dispersion": dispersion, "zero": float(np.clip(np.mean(y == 0) / 2, 0.02, 0.5))}
        return level, [guesses[each.name] for each in self.parameters]

    def mean(self, trials: Floats, predictors: Floats, variance: float | Floats) -> Floats:
        mean = super().mean(trials, predictors, variance)
        return mean * special.expit(-predictors[:, -1]) if self.inflated else mean


class Poisson(Count):
    name, law = "poisson", counts.POISSON


class NegativeBinomial(Count):
    """Variance mu + dispersion * mu^2."""

    name, law = "negbin", counts.NEGBIN


class Binomial(Count):
    name, law = "binomial", counts.BINOMIAL
    links = ("probit", "logit", "identity")
    needs_trials = True
    is_share = True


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
    """A family on 0, 1, 2, ... given by a SciPy distribution. Subclass it with a `name` and `distribution`.

    Examples
    --------
    >>> import numpy as np
    >>> from scipy import stats
    >>> class Geometric(la.DistributionFamily):
    ...     name = "geometric"
    ...
    ...     def distribution(self, trials, predictors):
    ...         return stats.geom(1 / (1 + np.exp(predictors[:, 0])), loc=-1)
    >>> fit = la.fit(la.Model("cases ~ 1", Geometric()), la.datasets.polio(), seed=1)
    >>> round(float(fit.fitted().iloc[0]), 1)
    1.3
    """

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
