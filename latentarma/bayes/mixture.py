"""Mixtures of Student's t laws, as proposals for the parameters."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from latentarma.numerics.arrays import Floats

EM_STEPS = 8


@dataclass(frozen=True, eq=False)
class Mixture:
    shares: Floats
    means: Floats  # component x coordinate
    scales: Floats  # component x coordinate x coordinate
    degrees: Floats  # of freedom

    @classmethod
    def of(cls, shares: Floats, means: Floats, scales: Floats) -> "Mixture":
        """With tails that cost about a tenth of the effective size of a normal posterior, however many coordinates."""
        return cls(shares / shares.sum(), means, scales, np.full(len(shares), 5.0 + 2 * means.shape[1]))

    @cached_property
    def roots(self) -> Floats:
        return np.linalg.cholesky(self.scales)

    @property
    def mean(self) -> Floats:
        return self.shares @ self.means

    @property
    def spread(self) -> Floats:
        """The covariance, if the components were normal."""
        away = self.means - self.mean
        return np.tensordot(self.shares, self.scales, 1) + (away.T * self.shares) @ away

    def plus(self, other: "Mixture", share: float) -> "Mixture":
        return Mixture(
            np.append((1 - share) * self.shares, share * other.shares),
            np.vstack([self.means, other.means]),
            np.vstack([self.scales, other.scales]),
            np.append(self.degrees, other.degrees),
        )

    def guarded(self, tails: "Mixture | None" = None) -> "Mixture":
        """With a wide, heavy-tailed copy of the whole, which keeps the weights bounded (Hesterberg 1995)."""
        guard = Mixture(np.ones(1), self.mean[None], 2 * self.spread[None], np.full(1, 3.0))
        return self.plus(guard.plus(tails, 0.6), 0.2) if tails else self.plus(guard, 0.1)

    def tails(self, points: Floats, weights: Floats) -> "Mixture":
        """Heavy-tailed components for a weighted sample of the places that this mixture covers too thinly."""
        fitted = Mixture.of(np.ones(1), self.mean[None], self.spread[None]).refitted(points, weights).split()
        fitted = fitted.refitted(points, weights)
        return Mixture(fitted.shares, fitted.means, 1.5 * fitted.scales, np.full(len(fitted.shares), 3.0))

    def draw(self, rng: np.random.Generator, count: int) -> Floats:
        chosen, points = (
            rng.choice(len(self.shares), count, p=self.shares),
            rng.standard_normal((count, len(self.mean))),
        )
        points /= np.sqrt(rng.chisquare(self.degrees[chosen]) / self.degrees[chosen])[:, None]
        for k, root in enumerate(self.roots):
            points[chosen == k] = self.means[k] + points[chosen == k] @ root.T
        return points

    def _terms(self, points: Floats) -> Floats:
        """The log of each share times its density: component x point."""
        size, degrees = points.shape[1], self.degrees
        whitened = (points - self.means[:, None]) @ np.linalg.inv(self.roots).swapaxes(1, 2)
        distances = np.einsum("kpj,kpj->kp", whitened, whitened)
        constants = np.log(self.shares) - np.log(np.diagonal(self.roots, axis1=1, axis2=2)).sum(axis=1)
        constants += (
            special.gammaln((degrees + size) / 2) - special.gammaln(degrees / 2) - size / 2 * np.log(np.pi * degrees)
        )
        return constants[:, None] - (degrees[:, None] + size) / 2 * np.log1p(distances / degrees[:, None])

    def log_density(self, points: Floats) -> Floats:
        terms = self._terms(points)
        top = terms.max(axis=0)
        return top + np.log(np.exp(terms - top).sum(axis=0))

    def split(self) -> "Mixture":
        """With the bulkiest component cut in two across its longest axis."""
        values, vectors = np.linalg.eigh(self.scales)
        k = int(np.argmax(self.shares * np.sqrt(values[:, -1])))
        step, index = 0.7 * np.sqrt(values[k, -1]) * vectors[k, :, -1], [*range(len(self.shares)), k]
        shares, means, scales = self.shares[index], self.means[index], self.scales[index]
        shares[[k, -1]] /= 2
        means[[k, -1]] += [step, -step]
        scales[[k, -1]] -= np.outer(step, step)
        return Mixture.of(shares, means, scales)

    def refitted(self, points: Floats, weights: Floats) -> "Mixture":
        """Match each component to its share of a weighted sample, by EM. One with few points keeps its shape."""
        fitted, size = self, points.shape[1]
        inertia = size + size * size / 8  # in effective points
        for _ in range(EM_STEPS if len(self.shares) > 1 else 1):
            owned = special.softmax(fitted._terms(points), axis=0) * weights + 1e-150
            shares = owned.sum(axis=1)
            owned /= shares[:, None]
            means, trust = owned @ points, 1 / (1 + inertia * np.sum(owned**2, axis=1))
            away = points - means[:, None]
            scales = (away * owned[..., None]).swapaxes(1, 2) @ away
            scales = self.scales + trust[:, None, None] * (scales - self.scales)
            fitted = Mixture.of(shares + 1e-9, means, scales)
        kept = fitted.shares > 0.002
        return Mixture.of(fitted.shares[kept], fitted.means[kept], fitted.scales[kept])
