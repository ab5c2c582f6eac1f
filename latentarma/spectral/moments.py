"""The sample and expected autocovariances that an estimator matches, at lags 0 to n'/2."""

import numpy as np

from latentarma.likelihood.autocovariances import pair_counts
from latentarma.likelihood.first_stage import MarginalFit
from latentarma.numerics.arrays import Floats, Ints
from latentarma.numerics.lag_sums import lag_sums
from latentarma.spectral.links import Link, link_for


class Moments:
    """Correlations for a digitised family, observed or `latent`; covariances for the others.

    `marginal` replaces the first stage's parameters, to find how much the match depends on them.
    """

    def __init__(
        self, first: MarginalFit, lags: int, latent: bool, circular: bool = False, marginal: Floats | None = None
    ) -> None:
        problem = first.problem
        self.first, self.lags, self.circular = first, lags, circular
        self.standardised = problem.family.unit_variance
        self.latent = latent and self.standardised
        self.counts = self._counts()
        self.observed = self.statistic(first.residuals(marginal)[:, None])[:, 0]
        self.link = self._link(marginal)
        self.sample = self._inverted() if self.latent else self.observed

    def _counts(self) -> Floats:
        return pair_counts(self.first.problem, self.lags, self.circular)

    def _link(self, marginal: Floats | None) -> Link:
        return link_for(self.first, self.lags, self.circular, marginal)

    def _inverted(self) -> Floats:
        return np.append(1.0, self.link.invert(self.observed[1:]))

    def _of_latent(self, dependence: Floats) -> tuple[Floats, Floats]:
        return self.first.problem.dependence.linearised(dependence).autocovariances(self.lags)

    @property
    def unpaired(self) -> Ints:
        """The lags at which no pair was observed."""
        return np.flatnonzero(self.counts == 0)

    def statistic(self, residuals: Floats) -> Floats:
        """The observed autocovariances or autocorrelations of each column."""
        problem = self.first.problem
        sums = lag_sums(residuals, problem.position, self.lags, self.circular)
        means = sums / np.maximum(self.counts, 1)[:, None]
        if self.circular or (problem.nobs == problem.n and not problem.timeline.series[-1]):
            return means / np.maximum(means[0], 1e-300) if self.standardised else means
        # With gaps each lag has its own pairs, and dividing by their own squares removes much of the noise.
        squares, seen = residuals**2, problem.observed[:, None] * 1.0
        level = np.maximum(means[0], 1e-300)
        plus, minus = (lag_sums(squares / level + sign * seen, problem.position, self.lags) for sign in (1, -1))
        correlations = sums / level / np.maximum((plus - minus) / 4, 1e-9)
        return correlations if self.standardised else correlations * level

    def expected(self, dependence: Floats, latent: bool | None = None) -> tuple[Floats, Floats]:
        """The model's counterpart of `sample`, and its Jacobian (lag x parameter)."""
        values, slopes = self._of_latent(dependence)
        if self.latent if latent is None else latent:
            return values, slopes
        values, stretch = self.link.at_every_lag(values)
        return values, slopes * stretch[:, None]

    def sensitivity(self, dependence: Floats) -> Floats:
        """How far `sample` moves for a unit change in `observed`, at each lag."""
        out = (self.counts > 0) * 1.0
        if self.latent:
            slopes = self.link.at_every_lag(self.expected(dependence)[0])[1]
            out /= np.where(slopes == 0, 1.0, np.maximum(slopes, 1e-6))
        return out
