"""What a process must say: its parameters, and its state-space form at their values.

Everything else has a default. The scale is not the process's concern: it is set to a unit variance, or multiplied
by a variance parameter, as the family requires.
"""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from functools import cached_property
from typing import ClassVar, NamedTuple

import numpy as np

from latentarma.errors import InputError
from latentarma.models.parameters import Block
from latentarma.numerics.arrays import Floats, Ints
from latentarma.numerics.lag_sums import lag_sums
from latentarma.statespace.form import StateSpace
from latentarma.statespace.linearised import Linearised

PROCESSES: dict[str, type["Process"]] = {}
GRID_POINTS = 200


def register_process(process: type["Process"]) -> type["Process"]:
    """Let a process be named in text: on the command line, in study files and in saved fits. Use it as a decorator.

    Parameters
    ----------
    process : type
        A subclass of `Process`.

    Returns
    -------
    type
        The same class.

    Examples
    --------
    >>> from dataclasses import dataclass
    >>> @la.register_process
    ... @dataclass(frozen=True)
    ... class Persistent(la.Process):
    ...     parameters = (la.Parameter("memory", "unit"),)
    ...
    ...     def state_space(self, values):
    ...         return la.StateSpace.from_matrices(values[0], noise=1)
    >>> la.Model("y ~ 1", process="Persistent() + Noise()").label
    'poisson Persistent() + Noise()'
    """
    PROCESSES[process.__name__] = process
    return process


class Proxy(NamedTuple):
    """A stand-in for the latent series, to take starting values from. It is zero where nothing was observed."""

    series: Floats
    position: Ints

    def autocorrelations(self, lags: int) -> tuple[Floats, Floats]:
        """From lag 0, and the number of pairs behind each."""
        sums, pairs = lag_sums(np.column_stack([self.series, self.series != 0]), self.position, lags).T
        means = sums / np.maximum(pairs, 1)
        return means / max(means[0], 1e-300), np.maximum(pairs, 0)


@dataclass(frozen=True)
class Process:
    """A stationary Gaussian process. Subclass it as a frozen dataclass whose fields are its options.

    Give `parameters` and `state_space`. Processes add: ARMA(1, 0) + Noise() is the sum of two independent ones.

    Examples
    --------
    >>> from dataclasses import dataclass
    >>> @dataclass(frozen=True)
    ... class Persistent(la.Process):
    ...     parameters = (la.Parameter("memory", "unit"),)
    ...
    ...     def state_space(self, values):
    ...         return la.StateSpace.from_matrices(values[0], noise=1)
    >>> fit = la.fit(la.Model("y ~ 1", "bernoulli", process=Persistent()), la.datasets.load("binary_ar1"), seed=1)
    >>> round(float(fit.params["memory"]), 1)
    0.9
    """

    place: ClassVar[int] = 0  # a sum lists its parts in this order
    is_constant: ClassVar[bool] = False  # whether it never changes within a series
    is_vector: ClassVar[bool] = False  # whether the groups are its components, and not independent copies of it

    @property
    def label(self) -> str:
        """Its name as a part of a sum."""
        return type(self).__name__.lower()

    @property
    def variance_name(self) -> str:
        """The name of the parameter that multiplies its covariances."""
        return f"{self.label}_variance"

    @property
    def parameters(self) -> Sequence[Block]:
        """Each a `Parameter` or a `Polynomial`. The `values` below follow this order."""
        return ()

    def state_space(self, values: Floats) -> StateSpace:
        """The process at these values of its parameters, at any scale."""
        raise InputError(f"{type(self).__name__} must define state_space(values).")

    def linearised(self, values: Floats) -> Linearised:
        """The form with its derivatives: by differences, unless a process knows better."""
        return Linearised.by_differences(self.state_space, values) if len(values) else self._only_form

    @cached_property
    def _only_form(self) -> Linearised:
        return Linearised.by_differences(self.state_space, np.empty(0))

    @cached_property
    def size(self) -> int:
        return sum(len(block.names) for block in self.parameters)

    @property
    def reach(self) -> int:
        """The lags that it takes to determine the parameters."""
        return self.size

    def starts(self, proxy: Proxy) -> list[Floats]:
        """Starting values, the most promising first: here, scattered points that best match the autocorrelations."""
        if not self.size:
            return [np.empty(0)]
        rng, lags = np.random.default_rng(0), min(max(30, 2 * self.reach), int(proxy.position.max()))
        sample, pairs = proxy.autocorrelations(lags)

        def misfit(values: Floats) -> float:
            form = self.state_space(values)
            table = np.concatenate([np.ravel(matrix) for matrix in form], dtype=float)[None]
            expected = Linearised(table, len(form.start)).autocovariances(lags)[0]
            return float(np.nan_to_num(pairs @ (sample - expected / expected[0]) ** 2, nan=np.inf))

        points = [self.scattered(rng) for _ in range(GRID_POINTS)]
        return sorted(points, key=misfit)[:4]

    def noisy_starts(self, proxy: Proxy) -> list[Floats]:
        """Further starts, for when the proxy holds other things besides this process."""
        return []

    def start_and_simpler(self, proxy: Proxy) -> tuple[Floats, Floats] | None:
        """The first start, and one for a smaller model. If the first fits far better, no other start is tried."""
        return None

    def scattered(self, rng: np.random.Generator) -> Floats:
        """Valid values at random, away from the edges."""
        values = []
        for block in self.parameters:
            size = len(block.names)
            transform = block.transform(np.ones(size, dtype=bool), np.zeros(size), 1.0)
            values.append(np.ravel(transform.forward(rng.uniform(-3, 3, size))[0]))
        return np.concatenate([[], *values])

    def removed_from(self, proxy: Proxy) -> Proxy:
        """The proxy less this part, if that is easily done, for the other parts' starts."""
        return proxy

    def simplifications(self, values: Floats) -> list[tuple[str, Floats]]:
        """Simpler values that may fit as well, each with the warning to give if they do."""
        return []

    def mirrored(self, values: Floats) -> Floats | None:
        """The values, if there are any, that reverse the sign of every odd autocorrelation."""
        return None

    def includes(self, other: "Process") -> bool:
        """Whether `other` is this process with some parameters at zero."""
        return self == other

    @property
    def parts(self) -> tuple["Process", ...]:
        return (self,)

    @property
    def text(self) -> str:
        """As it is written in a study file, and read back by `parse_process`."""
        return (
            f"{type(self).__name__}({', '.join(f'{each.name}={getattr(self, each.name)!r}' for each in fields(self))})"
        )

    def __add__(self, other: "Process") -> "Process":
        if not isinstance(other, Process):
            raise InputError(f"Only a process, such as Noise(), can be added to a process, not {other!r}.")
        return Sum(tuple(sorted(self.parts + other.parts, key=lambda part: part.place)))


@dataclass(frozen=True)
class Sum(Process):
    """Independent processes, added. `Dependence` weighs them."""

    terms: tuple[Process, ...]

    @property
    def parts(self) -> tuple[Process, ...]:
        return self.terms

    @property
    def reach(self) -> int:
        return max(max(part.reach for part in self.terms), sum(part.size for part in self.terms)) + len(self.terms) - 1

    @property
    def text(self) -> str:
        return " + ".join(part.text for part in self.terms)

    def __repr__(self) -> str:
        return self.text
