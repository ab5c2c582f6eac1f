"""Multiplicative seasonal ARMA (Box & Jenkins): ar(B) sar(B^s) x = ma(B) sma(B^s) e."""

from dataclasses import dataclass

import numpy as np

from latentarma.data import limits
from latentarma.errors import InputError, require_count
from latentarma.models.parameters import Polynomial
from latentarma.models.polynomials import linearise_arma
from latentarma.models.processes.arma import ARMA, cancelled
from latentarma.models.processes.arma_starts import arma_starts, hannan_rissanen
from latentarma.models.processes.base import Process, Proxy
from latentarma.numerics.arrays import Floats, Ints
from latentarma.statespace.linearised import Linearised


@dataclass(frozen=True, repr=False)
class SeasonalARMA(ARMA):
    """Made by `ARMA(p, q, seasonal=(P, Q, period))`."""

    seasonal: tuple[int, int, int] = (1, 0, 12)

    def __post_init__(self) -> None:
        super().__post_init__()
        if not isinstance(self.seasonal, tuple | list) or len(self.seasonal) != 3:
            raise InputError(f"seasonal must be (P, Q, period), such as (1, 0, 52), not {self.seasonal!r}.")
        for name, value, least in zip(("P", "Q", "period"), self.seasonal, (0, 0, 2)):
            require_count(f"The seasonal {name}", value, least=least)
        object.__setattr__(self, "seasonal", tuple(map(int, self.seasonal)))
        over, under, period = self.seasonal
        if max(self.p + over * period, self.q + under * period) > limits.LONGEST_LAG:
            raise InputError(
                f"{self.text} reaches beyond the limit of lag {limits.LONGEST_LAG}; try harmonic() instead."
            )

    @property
    def parameters(self) -> tuple[Polynomial, ...]:
        over, under, period = self.seasonal
        return *super().parameters, Polynomial("sar", over, "ar", period), Polynomial("sma", under, "ma", period)

    @property
    def reach(self) -> int:
        return sum(block.order * block.spacing for block in self.parameters)

    def linearised(self, values: Floats) -> Linearised:
        (over, _, period), regular = self.seasonal, self.p + self.q
        places = np.split(np.arange(len(values)), [self.p, regular, regular + over])
        ar, by_ar = _product(values, places[0], places[2], period, -1.0)
        ma, by_ma = _product(values, places[1], places[3], period, 1.0)
        return linearise_arma(np.append(ar, ma), len(ar), np.hstack([by_ar, by_ma]))

    def starts(self, proxy: Proxy) -> list[Floats]:
        (over, under, period), regular = self.seasonal, super().starts(proxy)
        short = hannan_rissanen(proxy.series, min(self.p + 2 * self.q, period - 1), 0)[0]
        whitened = np.convolve(proxy.series, np.append(1.0, -short))[: len(proxy.series)]
        # Taken one season after another, the series has the seasonal terms as ordinary ones.
        seasonal = arma_starts(whitened[np.argsort(proxy.position % period, kind="stable")], over, under)
        pairs = [(regular[0], each) for each in seasonal[:3]] + [(each, seasonal[0]) for each in regular[1:3]]
        return [np.append(*pair) for pair in pairs]

    def noisy_starts(self, proxy: Proxy) -> list[Floats]:
        seasonal = self.starts(proxy)[0][self.p + self.q :]
        return [np.append(regular, seasonal) for regular in super().noisy_starts(proxy)]

    def simplifications(self, values: Floats) -> list[tuple[str, Floats]]:
        seasonal = cancelled(values, self.p + self.q, *self.seasonal[:2], "A seasonal AR and a seasonal MA root")
        return super().simplifications(values) + seasonal

    def includes(self, other: Process) -> bool:
        return super().includes(other) or (isinstance(other, SeasonalARMA) and other.seasonal[2] == self.seasonal[2])

    @property
    def text(self) -> str:
        return f"ARMA({self.p}, {self.q}, seasonal={self.seasonal})"


def _product(values: Floats, regular: Ints, seasonal: Ints, period: int, sign: float) -> tuple[Floats, Floats]:
    """The c in 1 + sign c(B) = (1 + sign a(B)) (1 + sign b(B^period)), and its derivatives (parameter x lag)."""
    first, second = np.append(1.0, sign * values[regular]), np.zeros(period * len(seasonal) + 1)
    second[::period] = np.append(1.0, sign * values[seasonal])
    slopes = np.zeros((len(values), len(first) + len(second) - 2))
    for lag, k in enumerate(regular):
        slopes[k, lag : lag + len(second)] = second
    for lag, k in zip(range(period - 1, len(second), period), seasonal):
        slopes[k, lag : lag + len(first)] = first
    return sign * np.convolve(first, second)[1:], slopes
