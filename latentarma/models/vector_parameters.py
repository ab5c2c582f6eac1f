"""The parameters of a VAR, which are constrained together.

They are the matrices `ar`, and then what sets the scale. If each latent variance is 1, that is `rho`, the correlations
of the latent values in one period. Otherwise it is `corr` and `sigma2`, the innovations' correlations and variances.

Any *raw* values give a stationary process. They are an unconstrained matrix for each lag, the partial correlations
within a period, and the latent variances if those are free.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations, product

import numpy as np

from latentarma.errors import InputError
from latentarma.models.parameters import Block
from latentarma.models.transforms import Linear, Transform
from latentarma.numerics.arrays import Flags, Floats, Ints
from latentarma.statespace import vector
from latentarma.statespace.vector import Autoregression, transposed

STEP = 1e-6
EDGE = 6.0


def with_slopes(function: Callable[[Floats], Floats], at: Floats, steps: Floats) -> tuple[Floats, Floats]:
    """The value of a function of rows, and its central differences, with the parameter first."""
    moves = np.diag(steps)
    found = function(np.vstack([at, at + moves, at - moves]))
    up, down = np.split(found[1:], 2)
    return found[0], ((up - down).T / (2 * steps)).T


def _scales(covariances: Floats) -> Floats:
    return np.sqrt(np.diagonal(covariances, axis1=-2, axis2=-1))


def _outer(scales: Floats) -> Floats:
    return scales[..., :, None] * scales[..., None, :]


@dataclass(frozen=True)
class VectorTerms(Block):
    """Methods that take `rows` take a batch of values."""

    p: int
    labels: tuple[str, ...]
    unit_variance: bool

    @cached_property
    def names(self) -> tuple[str, ...]:
        lagged = [f"ar{k + 1}[{a},{b}]" for k in range(self.p) for a, b in product(self.labels, repeat=2)]
        pairs = [f"{'rho' if self.unit_variance else 'corr'}[{a},{b}]" for a, b in combinations(self.labels, 2)]
        return (*lagged, *pairs, *(() if self.unit_variance else (f"sigma2[{a}]" for a in self.labels)))

    @property
    def m(self) -> int:
        return len(self.labels)

    @cached_property
    def spans(self) -> tuple[slice, slice, slice]:
        """Of the lagged terms, the correlations and the variances; the raw values lie in the same way."""
        first = self.p * self.m**2
        second = first + self.m * (self.m - 1) // 2
        return slice(0, first), slice(first, second), slice(second, len(self.names))

    @cached_property
    def pairs(self) -> tuple[Ints, Ints]:
        """The two series of each correlation."""
        return np.triu_indices(self.m, 1)

    def _split(self, rows: Floats) -> tuple[Floats, Floats, Floats]:
        lagged, pairs, variances = (rows[:, span] for span in self.spans)
        scales = np.ones((len(rows), self.m)) if self.unit_variance else np.sqrt(variances)
        return lagged.reshape(len(rows), self.p, self.m, self.m), pairs, scales

    def _joined(self, lagged: Floats, pairs: Floats, variances: Floats) -> Floats:
        return np.hstack([lagged.reshape(len(lagged), -1), pairs, variances[:, : 0 if self.unit_variance else None]])

    def process(self, rows: Floats) -> Autoregression:
        coefficients, pairs, scales = self._split(rows)
        correlations = np.tile(np.eye(self.m), (len(rows), 1, 1))
        correlations[:, self.pairs[0], self.pairs[1]] = correlations[:, self.pairs[1], self.pairs[0]] = pairs
        if self.unit_variance:
            return vector.given_variance(coefficients, correlations)
        return vector.given_noise(coefficients, correlations * _outer(scales))

    def steps(self, values: Floats) -> Floats:
        """For differences, in proportion to each series' own scale."""
        scales = self._split(values[None])[2]
        ratios = np.tile(scales[:, None, :, None] / scales[:, None, None, :], (1, self.p, 1, 1))
        return STEP * self._joined(ratios, np.ones((1, len(self.pairs[0]))), scales**2)[0]

    def from_raw(self, rows: Floats) -> Floats:
        (matrices, partials, scales), root = self._split(np.nan_to_num(rows)), np.zeros((len(rows), self.m, self.m))
        root[:, self.pairs[1], self.pairs[0]] = partials.clip(-1 + 1e-12, 1 - 1e-12)
        left = np.sqrt(np.cumprod(1 - root**2, axis=2))
        root += np.eye(self.m)
        root[:, :, 1:] *= left[:, :, :-1]
        coefficients, noise = vector.whittle_recursion(root, self.p, lambda known, *_: matrices[:, known.shape[1]])
        shown = root @ transposed(root) if self.unit_variance else noise / _outer(_scales(noise))
        ratios = scales[:, None, :, None] / scales[:, None, None, :]
        return self._joined(
            coefficients * ratios, shown[:, self.pairs[0], self.pairs[1]], (_scales(noise) * scales) ** 2
        )

    def raw_of(self, covariances: Floats, largest: float = 1 - 1e-9) -> Floats:
        """From Gamma at lags 0 to p. No partial autocorrelation is taken to be beyond `largest`."""
        scales = _scales(covariances[:, 0])
        correlations = covariances / _outer(scales)[:, None]
        root = np.linalg.cholesky(correlations[:, 0])
        left = np.sqrt(np.maximum(1 - np.cumsum(root**2, axis=2) + root**2, 1e-300))
        partials = (root / left)[:, self.pairs[1], self.pairs[0]]
        return self._joined(vector.unconstrained_partials(correlations, largest), partials, scales**2)

    def to_raw(self, rows: Floats) -> Floats:
        return self.raw_of(self.process(rows).covariances)

    def fault(self, values: Floats) -> str | None:
        if not (values[self.spans[2]] > 0).all():
            return f"Each of {', '.join(self.names[self.spans[2]])} must be positive."
        with np.errstate(all="ignore"):
            coefficients, noise, covariances = self.process(values[None])
        if not np.isfinite(covariances).all() or (
            self.p and np.abs(np.linalg.eigvals(vector.companion(coefficients))).max() >= 1
        ):
            return f"The VAR is not stationary with these values of {self.names[0]} and the other lagged terms."
        if np.linalg.eigvalsh(noise / _outer(_scales(np.abs(covariances[:, 0])))).min() > 0:
            return None
        if self.unit_variance:
            return (
                "No VAR of unit variances has these ar and rho terms: they leave the innovations no positive definite "
                "covariance. Make the cross terms smaller."
            )
        return "The innovations' correlations, corr, are not those of a positive definite matrix."

    def transform(self, free: Flags, held: Floats, unit: float) -> Transform:
        if free.all():
            return Stationary(self)
        units = np.where(np.arange(len(free)) >= self.spans[2].start, unit, 0.0)
        held[free] = units[free]
        if fault := self.fault(held):
            raise InputError(f"The fixed terms must make a valid VAR when the free ones are zero. {fault}")
        return Linear(np.diag(np.where(units > 0, units, 1.0)[free]))

    def support(self, k: int) -> tuple[float, float]:
        return (-np.inf, np.inf) if k < self.spans[1].start else (-1.0, 1.0) if k < self.spans[2].start else (0, np.inf)

    def is_zero_if_independent(self, k: int) -> bool:
        return k < self.spans[2].start

    def with_suffix(self, suffix: str) -> Block:
        return self


class Stationary(Transform):
    """Coordinates are the raw values, with the inverse tanh of each correlation and the log of each variance."""

    kind = "vector"

    def __init__(self, terms: VectorTerms) -> None:
        self.terms = terms
        reach = np.where(np.arange(len(terms.names)) < terms.spans[2].start, EDGE, np.inf)
        self.edges = (-reach, reach)

    def kinds(self, size: int) -> list[str]:
        return [self.kind if np.isfinite(edge) else "scale" for edge in self.edges[1]]

    def _values(self, points: Floats) -> Floats:
        (_, pairs, variances), raw = self.terms.spans, points.copy()
        raw[:, pairs], raw[:, variances] = np.tanh(points[:, pairs]), np.exp(points[:, variances])
        return self.terms.from_raw(raw)

    def forward(self, point: Floats) -> tuple[Floats, Floats]:
        values, slopes = with_slopes(self._values, point, np.full(len(point), 10 * STEP))
        return values, slopes.T

    def backward(self, values: Floats) -> Floats:
        (_, pairs, variances), point = self.terms.spans, self.terms.to_raw(values[None])[0]
        point[pairs], point[variances] = np.arctanh(point[pairs].clip(-1 + 1e-9, 1 - 1e-9)), np.log(point[variances])
        return point
