"""Coordinates in which the free parameters are unconstrained and of similar size.

Regressions are whitened, the family's parameters go on their link scale, and each polynomial is given
by the inverse tanh of its partial autocorrelations (Barndorff-Nielsen & Schou 1973), so that every
point is stationary and invertible. A polynomial with a fixed coefficient keeps its own coordinates.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import special

from latentarma.errors import InputError
from latentarma.models.arma import from_partial, is_stationary, to_partial
from latentarma.models.problem import Problem
from latentarma.numerics.arrays import Floats, Ints
from latentarma.numerics.optimise import Objective

EDGES = {"positive": (-16.0, 12.0), "unit": (-14.0, 14.0), "ar": (-6.0, 6.0), "ma": (-4.5, 4.5)}


@dataclass(frozen=True, eq=False)
class Block:
    """Parameters that are transformed together. `kind` is a key of EDGES, "ordered" or "linear"."""

    kind: str
    span: slice  # of the coordinates
    scale: Floats  # a matrix for "linear"; the unit of a "positive" parameter

    def forward(self, point: Floats) -> tuple[Floats, Floats]:
        """The parameters and their Jacobian."""
        if self.kind == "linear":
            return self.scale @ point, self.scale
        if self.kind == "positive":
            value = self.scale * np.exp(point)
            return value, value[None]
        if self.kind == "unit":
            value = special.expit(point)
            return value, (value * (1 - value))[None]
        if self.kind == "ordered":
            gaps = np.exp(point[1:])
            return np.cumsum([point[0], *gaps]), np.tri(len(point)) * [1.0, *gaps]
        partial = np.tanh(point)
        values, slopes = from_partial(partial)
        slopes *= 1 - partial * partial
        return (values, slopes) if self.kind == "ar" else (-values, -slopes)

    def backward(self, values: Floats) -> Floats:
        if self.kind == "linear":
            return np.linalg.solve(self.scale, values)
        if self.kind == "positive":
            return np.log(np.maximum(values / self.scale, 1e-300))
        if self.kind == "unit":
            return special.logit(values)
        if self.kind == "ordered":
            return np.array([values[0], *np.log(np.maximum(np.diff(values), 1e-10))])
        return np.arctanh(np.clip(to_partial(values if self.kind == "ar" else -values), -1 + 1e-9, 1 - 1e-9))


class Space:
    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.free: Ints = np.flatnonzero(problem.free)
        self.names = [problem.names[k] for k in self.free]
        self.size = len(self.free)
        self.template = np.array([problem.fixed.get(name, 0.0) for name in problem.names])
        self.blocks: list[Block] = []
        self._guarded: list[Callable[[Floats], bool]] = []
        self._add_marginal()
        self._add_dependence()
        edges = [EDGES.get(kind, (-np.inf, np.inf)) for kind in self.kinds]
        self.box = (np.array([low for low, _ in edges]), np.array([high for _, high in edges]))

    @property
    def kinds(self) -> list[str]:
        """The kind of each coordinate."""
        return [block.kind for block in self.blocks for _ in range(block.span.stop - block.span.start)]

    def _add(self, kind: str, size: int, scale: Floats | float = 1.0) -> None:
        first = self.blocks[-1].span.stop if self.blocks else 0
        if size:
            self.blocks.append(Block(kind, slice(first, first + size), np.asarray(scale)))

    def _add_marginal(self) -> None:
        problem, thresholds = self.problem, self.problem.thresholds
        self.unit = problem.family.unit(np.diff(problem.y, problem.model.d))
        for design, span in zip(problem.filled.designs, problem.rows.spans):
            free = problem.free[span]
            size, unit = int(free.sum()), self.unit if span.start == 0 and design.parameter is None else 1.0
            if design.matrix is not None and size:
                matrix = design.matrix[:, free]
                if problem.model.d:
                    matrix = np.diff(matrix[problem.observed], problem.model.d, axis=0)
                triangle = np.linalg.qr(matrix / np.sqrt(problem.nobs), mode="r")
                self._add("linear", size, unit * np.linalg.inv(triangle * np.sign(np.diagonal(triangle))[:, None]))
            elif design.parameter and design.parameter.scale in EDGES:
                self._add(design.parameter.scale, size, self.unit)
            elif design.parameter and (span.start not in thresholds or not problem.free[thresholds].all()):
                self._add("linear", size, np.eye(1))
            elif design.parameter and span.start == thresholds[0]:
                self._add("ordered", len(thresholds))
        if not problem.free[thresholds].all():
            self._guarded.append(lambda params: bool((np.diff(params[thresholds]) > 0).all()))

    def _add_dependence(self) -> None:
        problem = self.problem
        middle = problem.marginal_count + problem.model.p
        spans = {"ar": slice(problem.marginal_count, middle), "ma": slice(middle, middle + problem.model.q)}
        for kind, span in spans.items():
            size = int(problem.free[span].sum())
            if problem.free[span].all():
                self._add(kind, size)
                continue
            self._add("linear", size, np.eye(size))
            sign = 1.0 if kind == "ar" else -1.0
            if size or kind == "ar":
                self.template[span] = _stationary_completion(sign * self.template[span], problem.free[span], kind) * sign
                self._guarded.append(lambda params, s=span, sign=sign: is_stationary(sign * params[s]))  # type: ignore[misc]
        if "sigma2" in self.names:
            self._add("positive", 1, self.unit**2)

    def unpack(self, point: Floats) -> tuple[Floats, Floats]:
        """All the parameters, and the Jacobian of the free ones."""
        values, slopes = np.empty(self.size), np.zeros((self.size, self.size))
        for block in self.blocks:
            values[block.span], slopes[block.span, block.span] = block.forward(point[block.span])
        params = self.template.copy()
        params[self.free] = values
        return params, slopes

    def params(self, point: Floats) -> Floats:
        return self.unpack(point)[0]

    def point(self, params: Floats) -> Floats:
        """The nearest usable point. Fixed parameters are ignored."""
        values = np.asarray(params, dtype=float)[self.free]
        point = np.clip(np.concatenate([[], *(b.backward(values[b.span]) for b in self.blocks)]), *self.box)
        if not self.allows(self.params(point)):
            for block in self.blocks:
                if block.kind == "linear" and self.free[block.span.start] >= self.problem.marginal_count:
                    point[block.span] = self.template[self.free[block.span]]
        return point

    def allows(self, params: Floats) -> bool:
        return all(guard(params) for guard in self._guarded)

    def objective(self, function: Objective) -> Objective:
        """A function of the parameters, with its gradient, as a function of the coordinates."""

        def at(point: Floats) -> tuple[float, Floats]:
            params, slopes = self.unpack(point)
            if not self.allows(params):
                return -np.inf, np.zeros(self.size)
            value, gradient = function(params)
            return value, gradient[self.free] @ slopes

        return at

    def covariance(self, point: Floats, inner: Floats) -> Floats:
        """The delta method. Fixed parameters get zeros."""
        slopes, out = self.unpack(point)[1], np.zeros((len(self.template),) * 2)
        out[np.ix_(self.free, self.free)] = slopes @ inner @ slopes.T
        return out


def _stationary_completion(ar: Floats, free: Floats, kind: str) -> Floats:
    """Values for the free coefficients that make the polynomial stationary."""
    if is_stationary(ar):
        return ar
    if free.any():
        from scipy.optimize import minimize

        def largest_root(values: Floats) -> float:
            ar[free] = values
            return float(np.abs(np.roots([1.0, *-ar])).max())

        largest_root(minimize(largest_root, np.full(free.sum(), -0.1), method="Nelder-Mead").x)
    if not is_stationary(ar):
        raise InputError(f"The fixed {kind} terms make the process non-{'stationary' if kind == 'ar' else 'invertible'}.")
    return ar
