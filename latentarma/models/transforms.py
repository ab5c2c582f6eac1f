"""Maps from unconstrained coordinates to parameters. `edges` bound the coordinates where a limit is as good as met."""

import math
from abc import ABC, abstractmethod
from typing import Any

import numpy as np
from scipy import special

from latentarma.models.polynomials import from_partial, to_partial
from latentarma.numerics.arrays import Floats
from latentarma.numerics.jit import kernel


class Transform(ABC):
    kind: str
    edges: tuple[Any, Any] = (-np.inf, np.inf)

    def kinds(self, size: int) -> list[str]:
        """Of each coordinate."""
        return [self.kind] * size

    @abstractmethod
    def forward(self, point: Floats) -> tuple[Any, Any]:
        """The parameters and their Jacobian; plain numbers will do for one parameter."""

    @abstractmethod
    def backward(self, values: Floats) -> Floats: ...


class Linear(Transform):
    kind = "linear"

    def __init__(self, matrix: Floats) -> None:
        self.matrix = matrix

    def forward(self, point: Floats) -> tuple[Floats, Floats]:
        return self.matrix @ point, self.matrix

    def backward(self, values: Floats) -> Floats:
        return np.linalg.solve(self.matrix, values)


class Positive(Transform):
    kind, edges = "positive", (-16.0, 12.0)

    def __init__(self, unit: float) -> None:
        self.unit = unit

    def forward(self, point: Floats) -> tuple[float, float]:
        value = self.unit * math.exp(min(point[0], 700.0))
        return value, value

    def backward(self, values: Floats) -> Floats:
        return np.log(np.maximum(values / self.unit, 1e-300))


class StickBreaking(Transform):
    """Positive numbers that add up to less than `room`. Each coordinate is the logit of a share of what is left."""

    kind, edges = "unit", (-14.0, 14.0)

    def __init__(self, room: float = 1.0) -> None:
        self.room = room

    def forward(self, point: Floats) -> tuple[Floats, Floats]:
        taken, left = special.expit(point), self.room
        values, slopes = np.empty(len(point)), np.zeros((len(point), len(point)))
        for k, share in enumerate(taken):
            values[k] = left * share
            slopes[k, :k], slopes[k, k] = -values[k] * taken[:k], values[k] * (1 - share)
            left -= values[k]
        return values, slopes

    def backward(self, values: Floats) -> Floats:
        left = np.maximum(self.room - np.cumsum(values) + values, 1e-300)
        return special.logit(np.clip(values / left, 1e-12, 1 - 1e-12))


class Ordered(Transform):
    kind = "ordered"

    def forward(self, point: Floats) -> tuple[Floats, Floats]:
        gaps = np.exp(point[1:])
        return np.cumsum(np.append(point[0], gaps)), np.tri(len(point)) * np.append(1.0, gaps)

    def backward(self, values: Floats) -> Floats:
        return np.append(values[0], np.log(np.maximum(np.diff(values), 1e-10)))


@kernel
def _from_inverse_tanh(point: Floats, sign: float) -> tuple[Floats, Floats]:
    partial = np.zeros(len(point))
    for k in range(len(point)):
        partial[k] = math.tanh(point[k])
    values, slopes = from_partial(partial)
    for i in range(len(point)):
        values[i] *= sign
        for k in range(len(point)):
            slopes[i, k] *= sign * (1 - partial[k] * partial[k])
    return values, slopes


class PartialAutocorrelations(Transform):
    """Coordinates are their inverse tanh (Barndorff-Nielsen & Schou 1973), so every root is outside the unit circle."""

    def __init__(self, kind: str) -> None:
        self.kind = kind
        self.sign, self.edges = (1.0, (-6.0, 6.0)) if kind == "ar" else (-1.0, (-7.5, 7.5))

    def forward(self, point: Floats) -> tuple[Any, Any]:
        if len(point) == 1:
            value = math.tanh(point[0])
            return self.sign * value, self.sign * (1 - value * value)
        return _from_inverse_tanh(point, self.sign)

    def backward(self, values: Floats) -> Floats:
        return np.arctanh(np.clip(to_partial(self.sign * values), -1 + 1e-9, 1 - 1e-9))
