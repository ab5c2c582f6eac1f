"""From the latent autocorrelations to those of the residuals.

A residual h[t](x) has a Hermite expansion sum_k c[t, k] H_k(x), so two residuals whose latent values have
correlation rho have covariance sum_k c[t, k] c[s, k] rho^k. Averaging over the pairs at one lag gives that
lag's link. The series is slow near |rho| = 1, but its tail is that of arcsin, as for any step function.
A binary series without covariates has an exact form (Allcroft & Glasbey's equation 1, by Owen's T function).
"""

from abc import ABC, abstractmethod

import numpy as np
from scipy import special

from latentarma.likelihood.autocovariances import lag_means
from latentarma.likelihood.first_stage import IndependenceFit, MarginalFit, PoissonRegression
from latentarma.likelihood.marginal_table import MarginalTable, tabulate
from latentarma.models.problem import Problem
from latentarma.numerics.arrays import Floats
from latentarma.numerics.jit import kernel
from latentarma.numerics.normal import INVERSE_ROOT_2PI, exp

TERMS = 60
NEARLY_ONE = 1 - 1e-9
_k = np.arange(TERMS // 2)
ARCSINE = np.ravel(np.column_stack([special.binom(2 * _k, _k) / 4.0**_k / (2 * _k + 1), 0 * _k]))


class Link(ABC):
    @abstractmethod
    def __call__(self, rho: Floats) -> tuple[Floats, Floats]:
        """For latent correlations at lags 1, 2, ...: the residuals' correlations, and their slopes."""

    def at_every_lag(self, latent: Floats) -> tuple[Floats, Floats]:
        """The same from lag 0."""
        values, slopes = np.ones(len(latent)), np.zeros(len(latent))
        values[1:], slopes[1:] = self(latent[1:])
        return values, slopes

    def invert(self, observed: Floats) -> Floats:
        """The latent (for binary data, tetrachoric) correlations, by Newton's method within a bracket."""
        low, high = np.full(len(observed), -0.99999), np.full(len(observed), 0.99999)
        observed = np.clip(observed, self(low)[0], np.maximum(self(high)[0], self(low)[0]))
        rho = np.clip(observed, -0.9, 0.9)
        for _ in range(60):
            value, slope = self(rho)
            if np.abs(value - observed).max(initial=0.0) < 1e-11:
                break
            low, high = np.where(value < observed, rho, low), np.where(value > observed, rho, high)
            step = rho - (value - observed) / np.maximum(slope, 1e-12)
            rho = np.where((step >= low) & (step <= high), step, (low + high) / 2)
        return rho


class BinaryLink(Link):
    def __init__(self, threshold: float) -> None:
        self.threshold = threshold
        self.variance = special.ndtr(threshold) * special.ndtr(-threshold)

    def __call__(self, rho: Floats) -> tuple[Floats, Floats]:
        rho = np.clip(rho, -NEARLY_ONE, NEARLY_ONE)
        unequal = 2 * special.owens_t(self.threshold, np.sqrt((1 - rho) / (1 + rho)))  # P(one is 1, the other 0)
        density = np.exp(-(self.threshold**2) / (1 + rho)) / (2 * np.pi * np.sqrt(1 - rho * rho))
        return 1 - unequal / self.variance, density / self.variance


@kernel
def _hermite(cuts: Floats, heights: Floats) -> Floats:
    """Coefficients 1 to TERMS of step functions, in the orthonormal Hermite polynomials."""
    out, roots = np.zeros((len(cuts), TERMS)), np.sqrt(np.arange(TERMS + 1.0))
    inverses = 1 / roots
    for row in range(len(cuts)):
        for j in range(cuts.shape[1]):
            cut, before = cuts[row, j], 0.0
            if abs(cut) < 9:
                now = (heights[row, j + 1] - heights[row, j]) * exp(-0.5 * cut * cut) * INVERSE_ROOT_2PI
                for k in range(TERMS):
                    out[row, k] += now * inverses[k + 1]
                    before, now = now, (cut * now - roots[k] * before) * inverses[k + 1]
    return out


@kernel
def _series(rho: Floats, terms: Floats, tails: Floats, arcsine: Floats) -> tuple[Floats, Floats]:
    values, slopes, whole = np.empty(len(rho)), np.empty(len(rho)), np.pi / 2 - arcsine.sum()
    for lag in range(len(rho)):
        r, row = min(max(rho[lag], -NEARLY_ONE), NEARLY_ONE), min(lag, len(terms) - 1)
        value = slope = 0.0
        power, tail, tail_slope = 1.0, np.arcsin(r), 1 / np.sqrt(1 - r * r)
        for k in range(TERMS):
            slope, tail_slope = (slope + (k + 1) * terms[row, k] * power, tail_slope - (k + 1) * arcsine[k] * power)
            power *= r
            value, tail = value + terms[row, k] * power, tail - arcsine[k] * power
            if abs(power) < 1e-17:
                break
        weight = (tails[row, 0] + np.sign(r) * tails[row, 1]) / whole
        values[lag], slopes[lag] = value + weight * tail, slope + weight * tail_slope
    return values, slopes


def hermite_expansion(table: MarginalTable) -> tuple[Floats, Floats]:
    """The coefficients of each row's normal score, and its variance."""
    heights, masses = table.normal_scores, np.diff(special.ndtr(table.cuts), prepend=0.0, append=1.0, axis=1)
    return _hermite(table.cuts, heights), (masses * heights**2).sum(axis=1) - (masses * heights).sum(axis=1) ** 2


def tail_multiplier(own: Floats) -> Floats:
    """For a series' products with itself: the variance that the terms miss, over that in the later ones."""
    return np.maximum(1 - own.sum(axis=-1), 0.0) / np.maximum(own[..., TERMS // 2 :].sum(axis=-1), 1e-300)


class HermiteLink(Link):
    """`products` has a row for each correlation, or one for all: the standardised mean products of coefficients."""

    def __init__(self, products: Floats, multiplier: Floats) -> None:
        # The variance that the terms miss is shared among lags, odd and even, as the later terms are.
        later = products[:, TERMS // 2 :].reshape(len(products), -1, 2).sum(axis=1)
        self.terms, self.tails = np.ascontiguousarray(products), later * np.reshape(multiplier, (-1, 1))

    @classmethod
    def of(cls, problem: Problem, table: MarginalTable, lags: int, circular: bool) -> "HermiteLink":
        (coefficients, variances), seen = hermite_expansion(table), problem.observed
        if len(variances) == 1:
            products = np.tile(coefficients**2, (2, 1))
        else:
            products = lag_means(problem, coefficients[table.kinds] * seen[:, None], lags, circular)
        products /= variances[table.kinds][seen].mean()
        return cls(products[1:], tail_multiplier(products[0]))

    def __call__(self, rho: Floats) -> tuple[Floats, Floats]:
        return _series(rho, self.terms, self.tails, ARCSINE)


class IdentityLink(Link):
    """For covariances of residuals that are the latent values."""

    def __call__(self, rho: Floats) -> tuple[Floats, Floats]:
        return rho, np.ones(len(rho))

    def at_every_lag(self, latent: Floats) -> tuple[Floats, Floats]:
        return self(latent)


class LognormalLink(Link):
    """For covariances of Pearson residuals. `scale` is the mean of sqrt(mu[t] mu[t + lag]), from lag 0."""

    def __init__(self, scale: Floats) -> None:
        self.scale = scale

    def __call__(self, rho: Floats) -> tuple[Floats, Floats]:
        scale, growth = self.scale[len(self.scale) - len(rho) :], np.exp(np.minimum(rho, 200))
        return scale * (growth - 1), scale * growth

    def at_every_lag(self, latent: Floats) -> tuple[Floats, Floats]:
        values, slopes = self(latent)
        values[0] += 1.0
        return values, slopes


def table_at(first: MarginalFit, marginal: Floats | None) -> MarginalTable:
    return first.table if marginal is None else tabulate(first.problem, marginal, first.table)


def link_for(first: MarginalFit, lags: int, circular: bool = False, marginal: Floats | None = None) -> Link:
    """For the first stage's residuals, perhaps at other `marginal` parameters."""
    problem = first.problem
    if isinstance(first, PoissonRegression):
        return LognormalLink(lag_means(problem, np.sqrt(first.mean(marginal))[:, None], lags, circular)[:, 0])
    if not isinstance(first, IndependenceFit):
        return IdentityLink()
    table = table_at(first, marginal)
    if table.cuts.shape == (1, 1):
        return BinaryLink(float(table.cuts[0, 0]))
    return HermiteLink.of(problem, table, lags, circular)
