"""Coordinates in which the free parameters are unconstrained and of similar size.

Regressions are whitened, the family's parameters go on their link scale, and each polynomial is given
by the inverse tanh of its partial autocorrelations (Barndorff-Nielsen & Schou 1973), so that every
point is stationary and invertible. A polynomial with a fixed coefficient keeps its own coordinates.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import special

from latentarma.errors import InputError
from latentarma.models.problem import Problem
from latentarma.numerics.arrays import Floats, Ints
from latentarma.numerics.jit import kernel
from latentarma.numerics.optimise import Objective
from latentarma.statespace.arma import from_partial, is_stationary, to_partial

KINDS = ("linear", "positive", "unit", "ordered", "ar", "ma")
EDGES = {"positive": (-16.0, 12.0), "unit": (-14.0, 14.0), "ar": (-6.0, 6.0), "ma": (-7.5, 7.5)}


@kernel
def _forward(point: Floats, layout: Ints, scale: Floats) -> tuple[Floats, Floats]:
    """Parameters and their Jacobian. Rows of `layout` are a block's place in KINDS, its start and its stop."""
    values, slopes = np.zeros(len(point)), np.zeros(scale.shape)
    for row in range(len(layout)):
        kind, first, stop = layout[row, 0], layout[row, 1], layout[row, 2]
        partial = np.tanh(point[first:stop])
        ar, by_partial = from_partial(partial if kind >= 4 else partial[:0])
        for i in range(first, stop):
            if kind == 1:
                values[i] = slopes[i, i] = scale[i, i] * math.exp(point[i])
            elif kind == 2:
                values[i] = 1 / (1 + math.exp(-point[i]))
                slopes[i, i] = values[i] * (1 - values[i])
            elif kind >= 4:
                values[i] = scale[i, i] * ar[i - first]
            for j in range(first, stop):
                if kind == 0:
                    values[i], slopes[i, j] = values[i] + scale[i, j] * point[j], scale[i, j]
                elif kind == 3 and j <= i:
                    slopes[i, j] = math.exp(point[j]) if j > first else 1.0
                    values[i] += slopes[i, j] if j > first else point[j]
                elif kind >= 4:
                    slopes[i, j] = scale[i, i] * by_partial[i - first, j - first] * (1 - partial[j - first] ** 2)
    return values, slopes


@dataclass(frozen=True, eq=False)
class Block:
    """Parameters that are transformed together. `kind` is one of KINDS."""

    kind: str
    span: slice  # of the coordinates
    scale: Floats  # a matrix for "linear"; the unit of a "positive" parameter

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


class ParameterSpace:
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
        self._layout = np.array(
            [(KINDS.index(b.kind), b.span.start, b.span.stop) for b in self.blocks], dtype=int
        ).reshape(-1, 3)
        self._scale = np.diag([-1.0 if kind == "ma" else 1.0 for kind in self.kinds])
        for block in self.blocks:
            if block.kind in ("linear", "positive"):
                self._scale[block.span, block.span] = block.scale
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
                self.template[span] = (
                    _stationary_completion(sign * self.template[span], problem.free[span], kind) * sign
                )
                self._guarded.append(lambda params, s=span, sign=sign: is_stationary(sign * params[s]))  # type: ignore[misc]
        if "sigma2" in self.names:
            self._add("positive", 1, self.unit**2)

    def rescale_variance(self, sigma2: float) -> None:
        """Centre the last coordinate on this sigma2, which may be far below the variance of the response."""
        if "sigma2" in self.names:
            self.blocks[-1] = Block("positive", self.blocks[-1].span, np.asarray(sigma2))
            self._scale[-1, -1] = sigma2

    def unpack(self, point: Floats) -> tuple[Floats, Floats]:
        """All the parameters, and the Jacobian of the free ones."""
        values, slopes = _forward(point, self._layout, self._scale)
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
        return not self._guarded or all(guard(params) for guard in self._guarded)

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
        raise InputError(
            f"The fixed {kind} terms make the process non-{'stationary' if kind == 'ar' else 'invertible'}."
        )
    return ar
