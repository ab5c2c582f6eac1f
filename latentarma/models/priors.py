"""Default priors for single parameters. Each gives its density, for the Gibbs sampler, and its PyMC variable.

`unit` is the response's deviation if that is continuous, and otherwise 1.
"""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any


class Prior(ABC):
    @abstractmethod
    def log_density(self, value: float, unit: float) -> float:
        """Up to a constant."""

    @abstractmethod
    def variable(self, pm: Any, name: str, unit: Any) -> Any:
        """Made in the current model. PyMC is passed in, so that it is loaded only when it is used."""


@dataclass(frozen=True)
class Uniform(Prior):
    def log_density(self, value: float, unit: float) -> float:
        return 0.0

    def variable(self, pm: Any, name: str, unit: Any) -> Any:
        return pm.Uniform(f"{name}_prior", 0.0, 1.0)


@dataclass(frozen=True)
class Exponential(Prior):
    """With mean `unit`."""

    def log_density(self, value: float, unit: float) -> float:
        return -value / unit

    def variable(self, pm: Any, name: str, unit: Any) -> Any:
        return pm.Exponential(f"{name}_prior", scale=unit)


@dataclass(frozen=True)
class ExponentialRoot(Prior):
    """The square root is exponential, with mean `unit` for a variance of the response, and otherwise 1."""

    is_variance: bool = False

    def log_density(self, value: float, unit: float) -> float:
        return -math.sqrt(value) / (unit if self.is_variance else 1.0) - 0.5 * math.log(value)

    def variable(self, pm: Any, name: str, unit: Any) -> Any:
        root = pm.Exponential(f"{name}_root", 1.0)
        return (unit * root if self.is_variance else root) ** 2


@dataclass(frozen=True)
class Normal(Prior):
    width: float = 2.5

    def log_density(self, value: float, unit: float) -> float:
        return -0.5 * (value / self.width) ** 2

    def variable(self, pm: Any, name: str, unit: Any) -> Any:
        return pm.Normal(f"{name}_prior", 0.0, self.width)
