"""How a family or a process declares its parameters: in *blocks* that are constrained and transformed together."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np
from scipy import special

from latentarma.errors import InputError
from latentarma.models.polynomials import is_stationary
from latentarma.models.priors import ExponentialRoot, Normal, Prior, Uniform
from latentarma.models.transforms import Linear, PartialAutocorrelations, Positive, StickBreaking, Transform
from latentarma.numerics.arrays import Flags, Floats


class Block(ABC):
    at_zero = at_top = ""  # what it means if an estimate is on its lower or its upper boundary

    @property
    @abstractmethod
    def names(self) -> tuple[str, ...]: ...

    @abstractmethod
    def with_suffix(self, suffix: str) -> "Block":
        """For a second part of a sum that would have the same names."""

    @abstractmethod
    def transform(self, free: Flags, held: Floats, unit: float) -> Transform:
        """For the `free` parameters. `held` has the others, and may be given usable values for the free ones."""

    @abstractmethod
    def fault(self, values: Floats) -> str | None:
        """Why these values are no valid model, or None."""

    @abstractmethod
    def support(self, k: int) -> tuple[float, float]:
        """The least and the greatest value of parameter k."""

    def is_inside(self, values: Floats) -> bool:
        """Whether a search may go to these values."""
        return self.fault(values) is None

    def is_zero_if_independent(self, k: int) -> bool:
        """Whether a model without parameter k is this one with it at zero."""
        return False

    def wald_limits(self, k: int, value: float, reach: Floats) -> Floats:
        """value + reach, taken on a scale on which parameter k is unbounded."""
        low, high = self.support(k)
        if (low, high) == (0, np.inf):
            return value * np.exp(reach / value)
        if (low, high) == (0, 1):
            return special.expit(special.logit(value) + reach / (value * (1 - value)))
        if (low, high) == (-1, 1) and abs(value) < 1:
            return np.tanh(np.arctanh(value) + reach / (1 - value * value))
        return value + reach


@dataclass(frozen=True)
class Parameter(Block):
    """One parameter of a family or a process. A family's predictor for it is its log, its logit, or itself.

    Parameters
    ----------
    name : str
    scale : {"positive", "unit", "real", "ordered"}
        "unit" is between 0 and 1, and "ordered" is for thresholds.
    prior : optional
        Replaces the default for the scale.
    at_zero, at_top : str
        What it means if the estimate is on its lower or its upper boundary, for the warning.
    has_unit : bool
        False if its size does not follow the unit of the response.

    Examples
    --------
    >>> float(la.Parameter("shape", "positive").from_link(0.0))
    1.0
    """

    name: str
    scale: Literal["positive", "unit", "real", "ordered"]
    prior: Prior | None = None
    at_zero: str = ""
    at_top: str = ""
    has_unit: bool = True

    @property
    def names(self) -> tuple[str, ...]:
        return (self.name,)

    @property
    def default_prior(self) -> Prior:
        return self.prior or {"positive": ExponentialRoot(), "unit": Uniform()}.get(self.scale, Normal())

    def with_suffix(self, suffix: str) -> "Parameter":
        return replace(self, name=self.name + suffix)

    def transform(self, free: Flags, held: Floats, unit: float) -> Transform:
        return (
            Positive(unit if self.has_unit else 1.0)
            if self.scale == "positive"
            else StickBreaking()
            if self.scale == "unit"
            else Linear(np.eye(1))
        )

    def fault(self, values: Floats) -> str | None:
        rule = "positive" if self.scale == "positive" else "between 0 and 1"
        return None if self.allows(values[0]) else f"Parameter '{self.name}' must be {rule}, not {values[0]}."

    def support(self, k: int) -> tuple[float, float]:
        return {"positive": (0.0, np.inf), "unit": (0.0, 1.0)}.get(self.scale, (-np.inf, np.inf))

    def to_link(self, value: Any) -> Any:
        return np.log(value) if self.scale == "positive" else special.logit(value) if self.scale == "unit" else value

    def from_link(self, value: Any) -> Any:
        return np.exp(value) if self.scale == "positive" else special.expit(value) if self.scale == "unit" else value

    def slope(self, value: float) -> float:
        """The derivative of the parameter in its predictor."""
        return value if self.scale == "positive" else value * (1 - value) if self.scale == "unit" else 1.0

    def allows(self, value: float) -> bool:
        return {"positive": value > 0, "unit": 0 < value < 1}.get(self.scale, True)


@dataclass(frozen=True)
class Polynomial(Block):
    """The coefficients of a stationary AR or an invertible MA polynomial, for a process of your own.

    The default prior is uniform on each partial autocorrelation.

    Parameters
    ----------
    prefix : str
        The coefficients are named prefix1, prefix2 and so on.
    order : int
    kind : {"ar", "ma"}
    spacing : int
        The lag between coefficients.
    suffix : str
        Added to the names, for a second part of a sum.

    Examples
    --------
    >>> la.Polynomial("sar", 2, "ar", spacing=12).names
    ('sar1', 'sar2')
    """

    prefix: str
    order: int
    kind: Literal["ar", "ma"] = "ar"
    spacing: int = 1
    suffix: str = ""

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(f"{self.prefix}{k + 1}{self.suffix}" for k in range(self.order))

    @property
    def sign(self) -> float:
        """The coefficients times this are those of a stationary autoregression."""
        return 1.0 if self.kind == "ar" else -1.0

    @property
    def title(self) -> str:
        """Its name in a message."""
        return (self.prefix + self.suffix).upper()

    def with_suffix(self, suffix: str) -> "Polynomial":
        return replace(self, suffix=suffix)

    def transform(self, free: Flags, held: Floats, unit: float) -> Transform:
        if free.all():
            return PartialAutocorrelations(self.kind)
        if free.any() or self.kind == "ar":
            held[:] = self.sign * _stationary_completion(self.sign * held, free)
            if not self.is_inside(held):
                quality = "stationary" if self.kind == "ar" else "invertible"
                raise InputError(f"The fixed {self.prefix} terms make the process non-{quality}.")
        return Linear(np.eye(free.sum()))

    def fault(self, values: Floats) -> str | None:
        if self.kind == "ma" or self.is_inside(values):
            return None
        shown = ", ".join(f"{name} = {value:g}" for name, value in zip(self.names, values))
        return f"The process is not stationary with {shown}."

    def is_inside(self, values: Floats) -> bool:
        return is_stationary(self.sign * values)

    def support(self, k: int) -> tuple[float, float]:
        reach = float(math.comb(self.order, k + 1))
        return -reach, reach

    def is_zero_if_independent(self, k: int) -> bool:
        return True


def _stationary_completion(ar: Floats, free: Flags) -> Floats:
    """With the free coefficients chosen, if need be, to make the largest root as small as can be."""
    if free.any() and not is_stationary(ar):
        from scipy.optimize import minimize

        def largest_root(values: Floats) -> float:
            ar[free] = values
            return float(np.abs(np.roots([1.0, *-ar])).max())

        largest_root(minimize(largest_root, np.full(free.sum(), -0.1), method="Nelder-Mead").x)
    return ar


@dataclass(frozen=True)
class Shares(Block):
    """The shares of a unit variance that all parts but one have. The default prior is uniform on their simplex."""

    labels: tuple[str, ...]

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(f"{label}_share" for label in self.labels)

    def with_suffix(self, suffix: str) -> "Shares":
        return Shares(tuple(label + suffix for label in self.labels))

    def transform(self, free: Flags, held: Floats, unit: float) -> Transform:
        if fault := self.fault(np.where(free, 0.0, held)):
            raise InputError(fault)
        return StickBreaking(1 - held[~free].sum())

    def fault(self, values: Floats) -> str | None:
        if (values >= 0).all() and values.sum() < 1:
            return None
        return f"The shares of the variance ({', '.join(self.names)}) must be at least 0, and add up to less than 1."

    def support(self, k: int) -> tuple[float, float]:
        return 0.0, 1.0


@dataclass(frozen=True)
class Weights(Shares):
    """The weights of past values in a recursion, which is stationary if they add up to less than 1."""

    at_zero = "a lower order fits as well"
    at_top = "the weights add up to 1, so the series does not return to a level"

    @property
    def names(self) -> tuple[str, ...]:
        return self.labels

    def fault(self, values: Floats) -> str | None:
        return super().fault(values) and f"{', '.join(self.names)} must be at least 0, and add up to less than 1."

    def is_zero_if_independent(self, k: int) -> bool:
        return True
