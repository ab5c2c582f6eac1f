"""Measures of agreement between sample and expected autocorrelations, per observation; higher is better.

Each gives its value with its gradient in the parameters, and `weigh`: its curvature in the expected
autocorrelations, applied to a Jacobian. Equation numbers are Allcroft & Glasbey's.
"""

from abc import ABC, abstractmethod

import numpy as np

from latentarma.models.polynomials import complex_autocovariance
from latentarma.numerics.arrays import Floats
from latentarma.numerics.jit import kernel
from latentarma.spectral.moments import Moments


class Criterion(ABC):
    def __init__(self, moments: Moments) -> None:
        self.moments, self.target = moments, moments.sample

    def __call__(self, dependence: Floats) -> tuple[float, Floats]:
        expected, slopes = self.moments.expected(dependence)
        value, by_expected = self.compare(self.target, expected)
        return value, by_expected @ slopes

    def impute(self, dependence: Floats) -> None:
        """Let each lag that has no observed pair agree with this model."""
        moments = self.moments
        self.target = np.where(moments.counts > 0, moments.sample, moments.expected(dependence)[0])

    def is_unbounded(self, dependence: Floats) -> bool:
        """Whether the value can grow without limit from here."""
        return False

    @abstractmethod
    def compare(self, sample: Floats, expected: Floats) -> tuple[float, Floats]:
        """The value, and its gradient in `expected`."""

    @abstractmethod
    def weigh(self, dependence: Floats, expected: Floats, slopes: Floats) -> Floats: ...


class WhittleCriterion(Criterion):
    """Equation 4. For the periodogram itself, frequency zero is left out: the regression has emptied it."""

    def __init__(self, moments: Moments) -> None:
        super().__init__(moments)
        self.size = (
            moments.first.problem.n // moments.first.problem.components if moments.circular else 2 * moments.lags
        )
        self.fold = np.full(moments.lags + 1, 2.0)
        self.fold[0], self.fold[-1] = 1.0, 1.0 + self.size % 2
        self.shares = self.fold / (2 * self.size)
        self.shares[0] *= not moments.circular
        angles = 2 * np.pi * np.arange(moments.lags + 1) / self.size
        self.cosines = np.cos(np.outer(angles, np.arange(moments.lags + 1))) * self.fold if moments.lags <= 64 else None

    def spectrum(self, values: Floats) -> Floats:
        if self.cosines is not None:
            return self.cosines @ values
        return np.fft.hfft(values, self.size, axis=0)[: len(values)]

    def compare(self, sample: Floats, expected: Floats) -> tuple[float, Floats]:
        model = self.spectrum(expected)
        if not model.min() > 0:
            return -np.inf, np.zeros(len(model))
        ratio = self.spectrum(sample) / model
        return -float(self.shares @ (np.log(model) + ratio)), self.fold * self.spectrum(
            self.shares / self.fold * (ratio - 1) / model
        )

    def weigh(self, dependence: Floats, expected: Floats, slopes: Floats) -> Floats:
        weights = self.shares / self.fold / self.spectrum(expected) ** 2
        return self.fold[:, None] * self.spectrum(weights[:, None] * self.spectrum(slopes))

    def is_unbounded(self, dependence: Floats) -> bool:
        """The model's spectrum has been drawn to zero at a frequency where the sample's is negative."""
        expected = self.moments.expected(dependence)[0]
        lowest = np.argmin(model := self.spectrum(expected))
        return bool(model[lowest] < 1e-3 * expected[0] and self.spectrum(self.target)[lowest] < -1e-9)


class Squares(Criterion):
    def compare(self, sample: Floats, expected: Floats) -> tuple[float, Floats]:
        miss = sample - expected
        return -0.5 * float(miss @ miss), miss

    def weigh(self, dependence: Floats, expected: Floats, slopes: Floats) -> Floats:
        return slopes


class PairwiseCriterion(Criterion):
    """Section 2.2: the product of bivariate normal densities."""

    def compare(self, sample: Floats, expected: Floats) -> tuple[float, Floats]:
        rho, seen, gradient = expected[1:], sample[1:], np.zeros(len(sample))
        rest = 1 - rho * rho
        gradient[1:] = (seen - rho) * (1 + rho * rho) / rest**2
        return -float(np.sum(0.5 * np.log(rest) + (1 - seen * rho) / rest)), gradient

    def weigh(self, dependence: Floats, expected: Floats, slopes: Floats) -> Floats:
        return slopes * np.append(0.0, (1 + expected[1:] ** 2) / (1 - expected[1:] ** 2) ** 2)[:, None]


@kernel
def bartlett(arma: Floats, p: int, lags: int) -> tuple[Floats, Floats]:
    """Autocorrelations at lags 1 to `lags`, and n times the covariance of their estimates.

    The sums of rho[i] rho[i + j] in Bartlett's formula are autocovariances of the squared polynomials.
    """
    q, once = len(arma) - p, np.zeros(len(arma), dtype=np.complex128)
    twice = np.zeros(2 * len(arma), dtype=np.complex128)
    for first, size, sign in ((0, p, -1.0), (p, q, 1.0)):
        for i in range(size):
            once[first + i] = arma[first + i]
            twice[2 * first + i] += 2 * arma[first + i]
            for j in range(size):
                twice[2 * first + i + j + 1] += sign * arma[first + i] * arma[first + j]
    gamma, squared = (complex_autocovariance(once, p, lags).real, complex_autocovariance(twice, 2 * p, 2 * lags).real)
    rho, sums, out = gamma[1:] / gamma[0], squared / gamma[0] ** 2, np.empty((lags, lags))
    for i in range(lags):
        for j in range(lags):
            cross = rho[i] * sums[j + 1] + rho[j] * sums[i + 1] - rho[i] * rho[j] * sums[0]
            out[i, j] = sums[abs(i - j)] + sums[i + j + 2] - 2 * cross
    return rho, out


@kernel
def _bartlett_distance(arma: Floats, p: int, sample: Floats, counts: Floats, diagonal: bool, weight: float) -> float:
    """`weight` multiplies the log determinant of the covariance."""
    rho, cov = bartlett(arma, p, len(sample) - 1)
    miss, total = np.empty(len(rho)), 0.0
    for k in range(len(rho)):
        miss[k] = sample[k + 1] - rho[k] if counts[k + 1] else 0.0
    for k in range(len(rho)):
        if not cov[k, k] > 1e-9:
            return -np.inf
        total += miss[k] ** 2 / cov[k, k] + (weight * np.log(cov[k, k]) if counts[k + 1] else 0.0)
        for i in range(k + 1, k + 1 if diagonal else len(rho)):
            share = cov[k, i] / cov[k, k]
            miss[i] -= share * miss[k]
            for j in range(i, len(rho)):
                cov[i, j] -= share * cov[k, j]
    return -0.5 * total


class BartlettSquares(Squares):
    """Equation 7, with weights that follow the parameters, as in Cressie (1985).

    With the `determinant`, it is the normal log-likelihood of the sample autocorrelations.
    """

    diagonal = False

    def __init__(self, moments: Moments, determinant: bool = False) -> None:
        super().__init__(moments)
        self.weight = determinant / moments.first.problem.nobs

    def __call__(self, dependence: Floats) -> tuple[float, Floats]:
        moments = self.moments
        rest = moments.first.problem.model.p, moments.sample, moments.counts, self.diagonal, self.weight
        moves = 1e-6 * np.eye(len(dependence))
        gains = [_bartlett_distance(dependence + h, *rest) - _bartlett_distance(dependence - h, *rest) for h in moves]
        return _bartlett_distance(dependence, *rest), np.array(gains) / 2e-6

    def weigh(self, dependence: Floats, expected: Floats, slopes: Floats) -> Floats:
        cov, out = (
            bartlett(dependence, self.moments.first.problem.model.p, self.moments.lags)[1],
            np.zeros(slopes.shape),
        )
        out[1:] = (
            slopes[1:] / np.diag(cov)[:, None] if self.diagonal else np.linalg.lstsq(cov, slopes[1:], rcond=None)[0]
        )
        return out


class WeightedSquares(BartlettSquares):
    """Equation 6."""

    diagonal = True
