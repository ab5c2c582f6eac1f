"""Default priors. Each is a map from a *coordinate*, which is unconstrained and has a standard law.

`unit` is the response's deviation if that is continuous, and otherwise 1. A prior's PyMC variable has the same
coordinate, so that every sampler works in one space.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from latentarma.numerics.arrays import Floats
from latentarma.numerics.normal import LOG_ROOT_2PI


class Law(ABC):
    """Of a coordinate, which is a transform of a standard variable."""

    @abstractmethod
    def log_density(self, u: Floats) -> tuple[Floats, Floats]:
        """That of the variable, and the log of its derivative in the coordinate."""

    @abstractmethod
    def draw(self, rng: np.random.Generator, count: int) -> Floats: ...


class StandardNormal(Law):
    def log_density(self, u: Floats) -> tuple[Floats, Floats]:
        return -0.5 * u * u - LOG_ROOT_2PI, 0 * u

    def draw(self, rng: np.random.Generator, count: int) -> Floats:
        return rng.standard_normal(count)


class LogOfExponential(Law):
    def log_density(self, u: Floats) -> tuple[Floats, Floats]:
        return -np.exp(u), u

    def draw(self, rng: np.random.Generator, count: int) -> Floats:
        return -rng.gumbel(size=count)


@dataclass(frozen=True)
class LogitOfBeta(Law):
    a: float = 1.0
    b: float = 1.0

    def log_density(self, u: Floats) -> tuple[Floats, Floats]:
        share, rest = special.log_expit(u), special.log_expit(-u)
        return (self.a - 1) * share + (self.b - 1) * rest - special.betaln(self.a, self.b), share + rest

    def draw(self, rng: np.random.Generator, count: int) -> Floats:
        return np.log(rng.gamma(self.a, size=count) / rng.gamma(self.b, size=count))


class Prior(ABC):
    law: Law

    @abstractmethod
    def value(self, u: Floats, unit: float) -> Floats: ...

    @abstractmethod
    def coordinate(self, value: Floats, unit: float) -> Floats: ...

    @abstractmethod
    def variable(self, pm: Any, name: str, unit: Any) -> Any:
        """Made in the current model. PyMC is passed in, so that it is loaded only when it is used."""


@dataclass(frozen=True)
class Uniform(Prior):
    law = LogitOfBeta()

    def value(self, u: Floats, unit: float) -> Floats:
        return special.expit(u)

    def coordinate(self, value: Floats, unit: float) -> Floats:
        return special.logit(value)

    def variable(self, pm: Any, name: str, unit: Any) -> Any:
        return pm.Uniform(f"{name}_prior", 0.0, 1.0)


@dataclass(frozen=True)
class Exponential(Prior):
    """With mean `unit`."""

    law = LogOfExponential()

    def value(self, u: Floats, unit: float) -> Floats:
        return unit * np.exp(u)

    def coordinate(self, value: Floats, unit: float) -> Floats:
        return np.log(value / unit)

    def variable(self, pm: Any, name: str, unit: Any) -> Any:
        return unit * pm.Exponential(f"{name}_prior", 1.0)


@dataclass(frozen=True)
class ExponentialRoot(Prior):
    """The square root is exponential, with mean `unit` for a variance of the response, and otherwise 1."""

    law = LogOfExponential()

    is_variance: bool = False

    def value(self, u: Floats, unit: float) -> Floats:
        return (unit**2 if self.is_variance else 1.0) * np.exp(2 * u)

    def coordinate(self, value: Floats, unit: float) -> Floats:
        return np.log(value / (unit**2 if self.is_variance else 1.0)) / 2

    def variable(self, pm: Any, name: str, unit: Any) -> Any:
        root = pm.Exponential(f"{name}_root", 1.0)
        return (unit * root if self.is_variance else root) ** 2


@dataclass(frozen=True)
class Normal(Prior):
    law = StandardNormal()

    width: float = 2.5

    def value(self, u: Floats, unit: float) -> Floats:
        return self.width * u

    def coordinate(self, value: Floats, unit: float) -> Floats:
        return value / self.width

    def variable(self, pm: Any, name: str, unit: Any) -> Any:
        return self.width * pm.Normal(f"{name}_prior")
