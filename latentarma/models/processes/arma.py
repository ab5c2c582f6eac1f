"""The ARMA process."""

from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np

from latentarma.data import limits
from latentarma.errors import InputError, require_count
from latentarma.models.parameters import Polynomial
from latentarma.models.polynomials import linearise_arma
from latentarma.models.processes.arma_starts import arma_starts, hannan_rissanen, starts_under_noise
from latentarma.models.processes.base import PROCESSES, Process, Proxy
from latentarma.models.processes.noise import Noise
from latentarma.numerics.arrays import Floats
from latentarma.statespace.form import StateSpace
from latentarma.statespace.linearised import Linearised

CLOSE_ROOTS = 0.35


@dataclass(frozen=True, repr=False)
class ARMA(Process):
    """The autoregressive moving average x[t] = ar1 x[t-1] + ... + e[t] + ma1 e[t-1] + ...

    Parameters
    ----------
    p : int
        The number of AR terms.
    q : int
        The number of MA terms.
    seasonal : tuple of int, optional
        (P, Q, period) multiplies both polynomials by ones in that lag, with terms sar1... and sma1...

    Examples
    --------
    >>> model = la.Model("cases ~ 1", "negbin", process=la.ARMA(1, 0, seasonal=(1, 0, 12)))
    >>> list(la.fit(model, la.datasets.polio(), "ep").params.index)
    ['Intercept', 'dispersion', 'ar1', 'sar1']
    """

    p: int = 1
    q: int = 0
    seasonal: tuple[int, int, int] | None = None

    def __new__(cls, p: int = 1, q: int = 0, seasonal: Any = None) -> "ARMA":
        return object.__new__(PROCESSES["SeasonalARMA"] if cls is ARMA and seasonal is not None else cls)  # type: ignore[return-value]

    def __post_init__(self) -> None:
        for name in ("p", "q"):
            require_count("Each part of order", getattr(self, name), least=0)
            object.__setattr__(self, name, int(getattr(self, name)))
        if max(self.p, self.q) > limits.MOST_ORDER:
            raise InputError(f"order ({self.p}, {self.q}) is beyond the limit: p and q up to {limits.MOST_ORDER}.")

    @property
    def label(self) -> str:
        return "arma"

    @property
    def variance_name(self) -> str:
        return "sigma2"

    @property
    def parameters(self) -> tuple[Polynomial, ...]:
        return Polynomial("ar", self.p), Polynomial("ma", self.q, "ma")

    def state_space(self, values: Floats) -> StateSpace:
        return self.linearised(values).form

    def linearised(self, values: Floats) -> Linearised:
        return linearise_arma(values, self.p, _identity(len(values)))

    def starts(self, proxy: Proxy) -> list[Floats]:
        return arma_starts(proxy.series, self.p, self.q)

    def noisy_starts(self, proxy: Proxy) -> list[Floats]:
        return starts_under_noise(proxy.series, self.p, self.q)

    def start_and_simpler(self, proxy: Proxy) -> tuple[Floats, Floats] | None:
        def padded(p: int, q: int) -> Floats:
            ar, ma = hannan_rissanen(proxy.series, p, q)
            return np.concatenate([ar, np.zeros(self.p - p), ma, np.zeros(self.q - q)])

        return None if self.seasonal else (padded(self.p, self.q), padded(max(self.p - 1, 0), max(self.q - 1, 0)))

    def simplifications(self, values: Floats) -> list[tuple[str, Floats]]:
        return cancelled(values, 0, self.p, self.q, "An AR and an MA root")

    def mirrored(self, values: Floats) -> Floats:
        lags = np.concatenate([block.spacing * np.arange(1, block.order + 1) for block in self.parameters])
        return np.where(lags % 2, -values, values)

    def includes(self, other: Process) -> bool:
        return type(other) in (ARMA, Noise)

    @property
    def text(self) -> str:
        return f"ARMA({self.p}, {self.q})"

    def __repr__(self) -> str:
        return self.text


@cache
def _identity(size: int) -> Floats:
    return np.eye(size)


def cancelled(values: Floats, first: int, p: int, q: int, what: str) -> list[tuple[str, Floats]]:
    """Without the closest pair of AR and MA roots, if they are close. The coefficients begin at values[first]."""
    if not (p and q):
        return []
    over = np.roots(np.append(1.0, -values[first : first + p]))
    under = np.roots(np.append(1.0, values[first + p : first + p + q]))
    distances = np.abs(over[:, None] - under)
    if distances.min() > CLOSE_ROOTS:
        return []
    i, j = np.unravel_index(np.argmin(distances), distances.shape)
    pair = " and ".join(str(np.round(root.real if root.imag == 0 else root, 2)) for root in (over[i], under[j]))
    for roots, k in ((over, i), (under, j)):
        roots[np.isclose(roots, np.conj(roots[k])) & (roots.imag != 0)] = 0
        roots[k] = 0
    simpler = values.copy()
    simpler[first : first + p + q] = np.append(-np.poly(over).real[1:], np.poly(under).real[1:])
    return [(f"{what} nearly cancel ({pair}): try a lower order", simpler)]
