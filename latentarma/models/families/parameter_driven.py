"""Parameter-driven families (Davis's slides): y is random given s = regression + x.

Both have log p(y | s) = linear * s - scale * exp(rate * s) + constant, which is all the kernels need.
"""

from abc import abstractmethod
from typing import ClassVar

import numpy as np
from scipy import special

from latentarma.errors import InputError
from latentarma.models.families.base import GRID, GRID_WEIGHTS, Family
from latentarma.numerics.arrays import Floats
from latentarma.numerics.normal import LOG_ROOT_2PI
from latentarma.statespace.evidence import Evidence, log_marginal_density


class ParameterDriven(Family):
    kind = "driven"
    rate: ClassVar[float]

    @abstractmethod
    def density_terms(self, y: Floats) -> tuple[Floats, Floats, Floats]:
        """linear, scale and constant."""

    def evidence(self, y: Floats, trials: Floats, predictors: Floats) -> Evidence:
        seen, regression = ~np.isnan(y), predictors[:, 0]
        linear, scale, constants = (term * seen for term in self.density_terms(np.where(seen, y, 0.0)))
        terms = np.array([linear, scale * np.exp(np.minimum(self.rate * regression, 300))])
        return Evidence(terms, constants + linear * regression, self.rate)

    def log_density_given(self, y: Floats, trials: Floats, predictors: Floats, mean: Floats, sd: Floats) -> Floats:
        terms, constants, rate = self.evidence(y, trials, predictors)
        mean, sd = (np.ascontiguousarray(each) for each in (mean, sd))
        return constants[:, None] + log_marginal_density(terms, rate, mean, sd, GRID, GRID_WEIGHTS)

    @abstractmethod
    def cdf_at(self, y: Floats, signal: Floats) -> Floats:
        """P(Y <= y | s)."""

    def cdf_given(self, y: Floats, trials: Floats, predictors: Floats, mean: Floats, sd: Floats) -> Floats:
        centre = predictors[:, :1] + mean
        return np.tensordot(GRID_WEIGHTS, self.cdf_at(y[:, None], centre + sd * GRID[:, None, None]), 1)


class PoissonLognormal(ParameterDriven):
    """y ~ Poisson(exp(s))."""

    name, rate = "poisson-lognormal", 1.0

    def density_terms(self, y: Floats) -> tuple[Floats, Floats, Floats]:
        return y, np.ones(len(y)), -special.gammaln(y + 1)

    def cdf_at(self, y: Floats, signal: Floats) -> Floats:
        return np.where(y < 0, 0.0, special.pdtr(np.maximum(y, 0), np.exp(signal)))

    def cdf_given(self, y: Floats, trials: Floats, predictors: Floats, mean: Floats, sd: Floats) -> Floats:
        # P(Y <= y) = P(log Gamma(y + 1) > s). Integrate over whichever of the two is the narrower.
        sd, out = np.broadcast_to(sd, mean.shape), np.zeros(mean.shape)
        sharp = (y + 1) * sd.mean(axis=1) ** 2 > 1
        wide = ~sharp & (y >= 0)
        out[wide] = super().cdf_given(y[wide], trials[wide], predictors[wide], mean[wide], sd[wide])
        (counts, index), spread = np.unique(y[sharp], return_inverse=True), sd[sharp]
        centre, total = predictors[sharp, :1] + mean[sharp], 0.0
        for node, weight in zip(GRID, GRID_WEIGHTS):
            invert = special.gammaincinv if node < 0 else special.gammainccinv
            level = np.log(invert(counts + 1, special.ndtr(-abs(node))))[index, None]
            total += weight * special.ndtr((level - centre) / spread)
        out[sharp] = total
        return out

    def start(self, y: Floats, trials: Floats) -> tuple[Floats, list[float]]:
        return np.log(y + min(0.5, y.mean())), []

    def respond(self, x: Floats, trials: Floats, predictors: Floats, rng: np.random.Generator) -> Floats:
        signal = predictors[:, 0] + x
        if signal.max() > 43:
            raise InputError("These parameters give a Poisson mean above 1e18, which cannot be simulated.")
        return rng.poisson(np.exp(signal)).astype(float)

    def mean(self, trials: Floats, predictors: Floats, variance: float | Floats) -> Floats:
        return np.exp(predictors[:, 0] + variance / 2)


class StochasticVolatility(ParameterDriven):
    """y ~ Normal(0, exp(2 s)): s is the log of the standard deviation."""

    name, rate, discrete = "stochastic-volatility", -2.0, False
    has_moment_link = False

    def density_terms(self, y: Floats) -> tuple[Floats, Floats, Floats]:
        return np.full(len(y), -1.0), y * y / 2, np.full(len(y), -LOG_ROOT_2PI)

    def cdf_at(self, y: Floats, signal: Floats) -> Floats:
        return special.ndtr(y * np.exp(-signal))

    def start(self, y: Floats, trials: Floats) -> tuple[Floats, list[float]]:
        return 0.5 * np.log(y * y + 0.3 * np.mean(y * y)), []

    def respond(self, x: Floats, trials: Floats, predictors: Floats, rng: np.random.Generator) -> Floats:
        return np.exp(predictors[:, 0] + x) * rng.standard_normal(len(x))

    def mean(self, trials: Floats, predictors: Floats, variance: float | Floats) -> Floats:
        return np.zeros(len(trials))
