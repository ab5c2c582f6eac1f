"""Coordinates in which the free parameters are unconstrained and of similar size.

Regressions are whitened, and each block of the family's and the process's parameters brings its own transform.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from latentarma.models.parameters import Block
from latentarma.models.problem import Problem
from latentarma.models.transforms import Linear, Ordered, Positive, Transform
from latentarma.numerics.arrays import Flags, Floats, Ints
from latentarma.numerics.optimise import Objective


class ParameterSpace:
    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.free: Ints = np.flatnonzero(problem.free)
        self.names = [problem.names[k] for k in self.free]
        self.size = len(self.free)
        self.template = np.array([problem.fixed.get(name, 0.0) for name in problem.names])
        self.unit = problem.family.unit(np.diff(problem.y, problem.model.d))
        self.kinds: list[str] = []  # of each coordinate's transform
        self._transforms: list[tuple[Transform, slice]] = []
        self._guards: list[tuple[Callable[[Floats], bool], Any]] = []  # each with the places of its parameters
        self._add_marginal()
        self._add_dependence()
        self._curved = [(each, span) for each, span in self._transforms if not isinstance(each, Linear)]
        self._linear = np.zeros((self.size, self.size))
        self.box = (np.empty(self.size), np.empty(self.size))
        for transform, span in self._transforms:
            self.box[0][span], self.box[1][span] = transform.edges
            if isinstance(transform, Linear):
                self._linear[span, span] = transform.matrix

    def _add(self, transform: Transform, size: int) -> None:
        if size:
            self._transforms.append((transform, slice(len(self.kinds), len(self.kinds) + size)))
            self.kinds += transform.kinds(size)

    def _add_block(self, block: Block, span: slice, unit: float) -> None:
        free = self.problem.free[span]
        self._add(block.transform(free, self.template[span], unit), int(free.sum()))
        if free.any() and not free.all():
            self._guards.append((block.is_inside, span))

    def _add_marginal(self) -> None:
        problem, thresholds = self.problem, self.problem.thresholds
        ordered = problem.free[thresholds].all()
        for design, span in zip(problem.filled.designs, problem.rows.spans):
            if design.parameter is None:
                self._add_regression(design.matrix, problem.free[span], self.unit if span.start == 0 else 1.0)
            elif span.start not in thresholds or not ordered:
                self._add_block(design.parameter, span, self.unit)
            elif span.start == thresholds[0]:
                self._add(Ordered(), len(thresholds))
        if not ordered:
            self._guards.append((lambda values: bool((np.diff(values) > 0).all()), thresholds))

    def _add_regression(self, matrix: Any, free: Flags, unit: float) -> None:
        problem = self.problem
        if free.any():
            matrix = matrix[:, free]
            if problem.model.d:
                matrix = np.diff(matrix[problem.observed], problem.model.d, axis=0)
            triangle = np.linalg.qr(matrix / np.sqrt(problem.nobs), mode="r")
            self._add(Linear(unit * np.linalg.inv(triangle * np.sign(np.diagonal(triangle))[:, None])), len(triangle))

    def _add_dependence(self) -> None:
        split, dependence = self.problem.marginal_count, self.problem.dependence
        for block, span in dependence.blocks:
            unit = self.unit**2 if span.stop - 1 in dependence.variances else 1.0
            self._add_block(block, slice(split + span.start, split + span.stop), unit)

    def rescale_variances(self, params: Floats) -> None:
        """Centre the latent variances on their total here, which may be far below the variance of the response."""
        places = self.problem.marginal_count + np.array(self.problem.dependence.variances, dtype=int)
        for transform, span in self._curved:
            if isinstance(transform, Positive) and self.free[span.start] in places:
                transform.unit = float(params[places].sum())

    def unpack(self, point: Floats) -> tuple[Floats, Floats]:
        """All the parameters, and the Jacobian of the free ones."""
        slopes = self._linear.copy()
        values = slopes @ point
        for transform, span in self._curved:
            values[span], slopes[span, span] = transform.forward(point[span])
        if self.size == len(self.template):
            return values, slopes
        params = self.template.copy()
        params[self.free] = values
        return params, slopes

    def params(self, point: Floats) -> Floats:
        return self.unpack(point)[0]

    def point(self, params: Floats) -> Floats:
        """The nearest usable point. Fixed parameters are ignored."""
        values = np.asarray(params, dtype=float)[self.free]
        point = np.clip(
            np.concatenate([[], *(each.backward(values[span]) for each, span in self._transforms)]), *self.box
        )
        if not self.allows(self.params(point)):
            for transform, span in self._transforms:
                if isinstance(transform, Linear) and self.free[span.start] >= self.problem.marginal_count:
                    point[span] = self.template[self.free[span]]
        return point

    def allows(self, params: Floats) -> bool:
        return not self._guards or all(guard(params[places]) for guard, places in self._guards)

    def objective(self, function: Objective) -> Objective:
        """A function of the parameters, with its gradient, as a function of the coordinates."""

        def at(point: Floats) -> tuple[float, Floats]:
            params, slopes = self.unpack(point)
            if not self.allows(params):
                return -np.inf, np.zeros(self.size)
            value, gradient = function(params)
            if not np.isfinite(gradient := gradient[self.free]).all():
                return -np.inf, np.zeros(self.size)
            return value, gradient @ slopes

        return at

    def covariance(self, point: Floats, inner: Floats) -> Floats:
        """The delta method. Fixed parameters get zeros."""
        slopes, out = self.unpack(point)[1], np.zeros((len(self.template),) * 2)
        out[np.ix_(self.free, self.free)] = slopes @ inner @ slopes.T
        return out
