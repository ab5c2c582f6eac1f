"""A map that straightens a posterior's funnel: the regression is the less certain, the more persistent the process."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from latentarma.bayes.mixture import Mixture
from latentarma.numerics.arrays import Floats

RIDGE = 10.0  # in effective points


@dataclass(frozen=True, eq=False)
class Funnel:
    """The first coordinates spread about a plane in the rest, by a factor whose log is linear in the rest."""

    centre: Floats  # of the rest
    plane: Floats  # 1 + rest x first
    rates: Floats  # rest x first

    @classmethod
    def none(cls, size: int) -> "Funnel":
        return cls(np.zeros(size), np.zeros((1 + size, 0)), np.zeros((size, 0)))

    @classmethod
    def fitted(cls, points: Floats, weights: Floats, first: int) -> "Funnel":
        centre = weights @ points[:, first:]
        design = np.column_stack([np.ones(len(points)), points[:, first:] - centre])
        gram = (design.T * weights) @ design
        gram += np.diag(np.diag(gram) * RIDGE * (weights @ weights) * (np.arange(len(gram)) > 0) + 1e-300)
        projection = np.linalg.solve(gram, design.T * weights)
        plane = projection @ points[:, :first]
        squares = (points[:, :first] - design @ plane) ** 2 + 1e-300
        # A gamma regression of the squares, by Fisher scoring. The cap keeps one far point from ruling it.
        log_variance = np.outer(np.eye(len(gram))[0], np.log(weights @ squares))
        for _ in range(5):
            log_variance += 0.7 * projection @ (np.minimum(squares * np.exp(-design @ log_variance), 12.0) - 1)
        return cls(centre, plane, log_variance[1:] / 2)

    def stretched(self, points: Floats, power: int) -> tuple[Floats, Floats]:
        """Into the funnel, or with power -1 out of it; and the log of the Jacobian."""
        first, moved = self.plane.shape[1], points.copy()
        away = points[:, first:] - self.centre
        middle, logs = self.plane[0] + away @ self.plane[1:], power * np.clip(away @ self.rates, -1.0, 2.5)
        moved[:, :first] = middle + (points[:, :first] - middle) * np.exp(logs)
        return moved, logs.sum(axis=1)


class FunnelledMixture(NamedTuple):
    mixture: Mixture
    funnel: Funnel

    def draw(self, rng: np.random.Generator, count: int) -> Floats:
        return self.funnel.stretched(self.mixture.draw(rng, count), 1)[0]

    def log_density(self, points: Floats) -> Floats:
        straight, log_jacobian = self.funnel.stretched(points, -1)
        return self.mixture.log_density(straight) + log_jacobian
