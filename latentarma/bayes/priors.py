"""The joint prior as a density on unconstrained *points*, and the default one, which needs no PyMC."""

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from latentarma.bayes.imports import load_library
from latentarma.bayes.raw import VECTOR_WIDTH, Layout, correlation_shapes
from latentarma.bayes.scaling import PRIOR_VERSION
from latentarma.models.dependence import VARIANCE
from latentarma.models.parameters import Parameter, Polynomial, Shares
from latentarma.models.priors import Law, LogitOfBeta, Normal, Prior, StandardNormal
from latentarma.models.problem import Problem
from latentarma.models.vector_parameters import VectorTerms
from latentarma.numerics.arrays import Floats


class Mapped(NamedTuple):
    raw: Floats  # point x value
    log_density: Floats  # of the points
    log_prior: Floats  # of the variables as they are declared, without the Jacobian


class JointPrior(ABC):
    """Points are rows of `size` coordinates: those of the PyMC model's free variables, in order."""

    layout: Layout
    size: int
    is_proper = True

    @abstractmethod
    def __call__(self, points: Floats) -> Mapped: ...

    @abstractmethod
    def points(self, params: Floats) -> Floats:
        """That give these rows of parameters, or come as near as the prior allows."""

    @abstractmethod
    def draw(self, rng: np.random.Generator, count: int) -> Floats:
        """Rows of parameters."""


class DefaultPrior(JointPrior):
    """Each partial autocorrelation is a Beta(`shape`, `shape`) variable stretched over (-1, 1)."""

    def __init__(self, layout: Layout, shape: float = 1.0) -> None:
        self.layout, problem = layout, layout.problem
        self.template = np.zeros(len(problem.names))  # the raw values that are fixed
        self.thresholds = slice(len(layout.normal), len(layout.normal + layout.ordered))
        # Each coordinate makes one raw value.
        self.laws: dict[int, Law] = dict.fromkeys(range(self.thresholds.stop), StandardNormal())
        self.singles: dict[int, tuple[Prior, Parameter]] = {}
        self.partials: list[int] = []
        self.shares: list[int] = []
        self.room = 1.0  # that fixed shares leave
        for place, k in enumerate(layout.rest, self.thresholds.stop):
            self._add_single(place, problem.names[k], layout.declared.get(k))
        for block, span in problem.dependence.blocks:
            places = list(range(layout.split + span.start, layout.split + span.stop))
            if isinstance(block, Polynomial):
                self._add_partials(places, block, shape)
            elif isinstance(block, VectorTerms):
                self._add_vector(places, block)
            elif isinstance(block, Shares):
                self._add_shares(places)
            elif isinstance(block, Parameter):
                self._add_single(places[0], block.name, block)
        self.places, self.size = list(self.laws), len(self.laws)

    def _add_single(self, place: int, name: str, parameter: Parameter | None) -> None:
        fixed = self.layout.problem.fixed
        if name in fixed or parameter is None:
            self.template[place] = (
                parameter.to_link(fixed[name]) if parameter and place < self.layout.split else fixed[name]
            )
        else:
            self.singles[place] = parameter.default_prior, parameter
            self.laws[place] = parameter.default_prior.law

    def _add_partials(self, places: list[int], block: Polynomial, shape: float) -> None:
        if (held := self.layout.held_partials(block)) is not None:
            self.template[places] = held
        else:
            self.partials += places
            self.laws |= dict.fromkeys(places, LogitOfBeta(shape, shape))

    def _add_vector(self, places: list[int], block: VectorTerms) -> None:
        if (held := self.layout.held_partials(block)) is not None:
            self.template[places] = held
            return
        lagged, pairs, variances = (places[span] for span in block.spans)
        for place in lagged:
            self._add_single(place, "", Parameter("", "real", Normal(VECTOR_WIDTH)))
        self.partials += pairs
        self.laws |= {place: LogitOfBeta(shape, shape) for place, shape in zip(pairs, correlation_shapes(block))}
        for place in variances:
            self._add_single(place, "", VARIANCE)

    def _add_shares(self, places: list[int]) -> None:
        """Breaking a stick by these Beta laws is uniform on the simplex."""
        problem = self.layout.problem
        self.template[places] = [problem.fixed.get(problem.names[k], 0.0) for k in places]
        self.shares, self.room = [k for k in places if problem.free[k]], 1 - self.template[places].sum()
        self.laws |= {place: LogitOfBeta(1.0, len(self.shares) - k) for k, place in enumerate(self.shares)}

    def __call__(self, points: Floats) -> Mapped:
        raw = np.tile(self.template, (len(points), 1))
        raw[:, self.places] = points
        log_prior, log_jacobian = np.zeros((2, len(points)))
        if self.layout.ordered:
            cuts = raw[:, self.thresholds]
            log_jacobian += cuts[:, 1:].sum(axis=1)
            log_prior += math.lgamma(cuts.shape[1] + 1)  # only one order of them is allowed
            cuts[:, 1:] = cuts[:, :1] + np.cumsum(np.exp(cuts[:, 1:]), axis=1)
        for law in dict.fromkeys(self.laws.values()):  # a set's order, and so the rounding, would vary
            density, jacobian = law.log_density(raw[:, [place for place, own in self.laws.items() if own == law]])
            log_prior += density.sum(axis=1)
            log_jacobian += jacobian.sum(axis=1)
        raw[:, self.partials] = np.tanh(raw[:, self.partials] / 2)
        for place, (prior, parameter) in self.singles.items():
            value = prior.value(raw[:, place], self.layout.unit)
            raw[:, place] = parameter.to_link(value) if place < self.layout.split else value
        left = np.full(len(points), self.room)
        for place in self.shares:
            raw[:, place] = left * special.expit(raw[:, place])
            left -= raw[:, place]
        return Mapped(raw, log_prior + log_jacobian, log_prior - len(self.partials) * math.log(2))

    def points(self, params: Floats) -> Floats:
        raw, left = self.layout.raw(params), np.full(len(params), self.room)
        raw[:, self.thresholds][:, 1:] = np.log(np.diff(raw[:, self.thresholds], axis=1))
        raw[:, self.partials] = 2 * np.arctanh(raw[:, self.partials].clip(-1 + 1e-12, 1 - 1e-12))
        for place, (prior, parameter) in self.singles.items():
            value = parameter.from_link(raw[:, place]) if place < self.layout.split else raw[:, place]
            raw[:, place] = prior.coordinate(value, self.layout.unit)
        for place in self.shares:
            left, raw[:, place] = left - raw[:, place], special.logit((raw[:, place] / left).clip(1e-12, 1 - 1e-12))
        return raw[:, self.places]

    def draw(self, rng: np.random.Generator, count: int) -> Floats:
        points = np.column_stack([law.draw(rng, count) for law in self.laws.values()])
        cuts = points[:, self.thresholds]
        cuts.sort(axis=1)
        cuts[:, 1:] = np.log(np.diff(cuts, axis=1))
        return self.layout.params(self(points).raw)


def joint_prior(problem: Problem, priors: Mapping[str, Any], version: int = PRIOR_VERSION) -> JointPrior:
    layout = Layout(problem, priors, version=version)
    if not priors:
        return DefaultPrior(layout)
    return load_library("latentarma.bayes.pymc_priors").PymcPrior(layout, priors)
