"""Allcroft & Glasbey's equations 2 to 4 for m series: cross-correlations, and the likelihood of their spectra.

The m x m matrices at lags 0 to n'/2 lie in one flat array, as `cross_sums` gives them, so the search and the bootstrap
are those of one series.
"""

from functools import partial

import numpy as np

from latentarma.models.vector_dependence import VectorDependence
from latentarma.models.vector_parameters import with_slopes
from latentarma.numerics.arrays import Floats, Ints
from latentarma.numerics.cross_sums import cross_sums
from latentarma.spectral.criteria import WhittleCriterion
from latentarma.spectral.links import HermiteLink, IdentityLink, Link, hermite_expansion, table_at, tail_multiplier
from latentarma.spectral.moments import Moments


def _own(m: int) -> Ints:
    """The places of the variances."""
    return np.arange(m) * (m + 1)


def _geometric_means(own: Floats, lags: int) -> Floats:
    """For each entry, from a value (or a row of them) for each series."""
    means = np.sqrt(own[:, None] * own).reshape(len(own) ** 2, *own.shape[1:])
    return np.concatenate([means] * (lags + 1))


class CrossLink(HermiteLink):
    own: Ints

    def at_every_lag(self, latent: Floats) -> tuple[Floats, Floats]:
        values, slopes = self(latent)
        values[self.own], slopes[self.own] = 1.0, 0.0
        return values, slopes


class CrossMoments(Moments):
    @property
    def m(self) -> int:
        return self.first.problem.components

    def _sums(self, columns: Floats, lagged: Floats | None = None) -> Floats:
        return cross_sums(columns, self.m, self.lags, self.circular, lagged)

    def _counts(self) -> Floats:
        return np.round(self._sums(self.first.problem.observed[:, None] * 1.0)[:, 0])

    def _link(self, marginal: Floats | None) -> Link:
        if not self.standardised:
            return IdentityLink()
        table, seen, own = table_at(self.first, marginal), self.first.problem.observed, _own(self.m)
        coefficients, variances = (each[table.kinds] for each in hermite_expansion(table))
        products = self._sums(coefficients * seen[:, None]) / np.maximum(self.counts, 1)[:, None]
        levels = (variances * seen).reshape(-1, self.m).sum(axis=0) / self.counts[own]
        products /= _geometric_means(levels, self.lags)[:, None]
        link = CrossLink(products, _geometric_means(tail_multiplier(products[own]), self.lags))
        link.own = own
        return link

    def _inverted(self) -> Floats:
        is_own = np.isin(np.arange(len(self.observed)), _own(self.m))
        return np.where(is_own, 1.0, self.link.invert(np.where(is_own, 0.0, self.observed)))

    def _of_latent(self, dependence: Floats) -> tuple[Floats, Floats]:
        process = self.first.problem.dependence
        assert isinstance(process, VectorDependence)
        covariances = partial(process.covariances, lags=self.lags)
        values, slopes = with_slopes(covariances, dependence, process.terms.steps(dependence))
        return values.ravel(), slopes.reshape(len(dependence), -1).T

    @property
    def unpaired(self) -> Ints:
        return np.unique(np.flatnonzero(self.counts == 0) // self.m**2)

    def statistic(self, residuals: Floats) -> Floats:
        problem, sums = self.first.problem, self._sums(residuals)
        means = sums / np.maximum(self.counts, 1)[:, None]
        levels = _geometric_means(np.maximum(means[_own(self.m)], 1e-150), self.lags)
        if self.circular or problem.nobs == problem.n:
            return means / levels if self.standardised else means
        # With gaps each entry has its own pairs, and is divided by their own squares.
        squares, seen = residuals**2, problem.observed[:, None] * 1.0
        both = self._sums(squares, seen) * self._sums(seen + 0 * squares, squares)
        correlations = np.where(self.counts[:, None] > 0, sums / np.sqrt(np.maximum(both, 1e-300)), 0.0)
        return correlations if self.standardised else correlations * levels


class CrossWhittleCriterion(WhittleCriterion):
    """Spectra are frequency x m x m, and Hermitian. Further columns of the values come first."""

    moments: CrossMoments

    def spectrum(self, values: Floats) -> Floats:
        m = self.moments.m
        half = values.T.reshape(*values.shape[1:], -1, m, m) * self.fold[:, None, None] / 2
        one_sided = np.fft.rfft(half, self.size, axis=-3)
        return one_sided + one_sided.conj().swapaxes(-1, -2)

    def _pulled(self, inverse: Floats, change: Floats) -> Floats:
        """The gradient in the values of the sum over frequencies of trace(inverse change inverse spectrum)."""
        weighted = (inverse @ change @ inverse).swapaxes(-1, -2) * self.shares[:, None, None] / self.moments.m
        by_lag = np.fft.fft(weighted, self.size, axis=-3)[..., : len(self.fold), :, :].real * self.fold[:, None, None]
        return by_lag.reshape(*change.shape[:-3], -1).T

    def compare(self, sample: Floats, expected: Floats) -> tuple[float, Floats]:
        model, periodogram = self.spectrum(expected), self.spectrum(sample)
        try:
            roots = np.diagonal(np.linalg.cholesky(model), axis1=1, axis2=2).real
            inverse = np.linalg.inv(model)
        except np.linalg.LinAlgError:
            return -np.inf, np.zeros(len(expected))
        terms = 2 * np.log(roots).sum(axis=1) + np.einsum("kab,kba->k", inverse, periodogram).real
        return -float(self.shares @ terms) / self.moments.m, self._pulled(inverse, periodogram - model)

    def weigh(self, dependence: Floats, expected: Floats, slopes: Floats) -> Floats:
        return self._pulled(np.linalg.inv(self.spectrum(expected)), self.spectrum(slopes))

    def is_unbounded(self, dependence: Floats) -> bool:
        expected = self.moments.expected(dependence)[0]
        if not np.isfinite(expected).all():
            return True
        levels = _geometric_means(expected[_own(self.moments.m)], self.moments.lags)
        sizes, directions = np.linalg.eigh(self.spectrum(expected / levels))
        lowest = np.argmin(sizes[:, 0])
        along, periodogram = directions[lowest, :, 0], self.spectrum(self.target / levels)[lowest]
        return bool(sizes[lowest, 0] < 1e-3 and (along.conj() @ periodogram @ along).real < -1e-9)
