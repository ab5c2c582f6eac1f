"""The law of a batch of series given arrays of parameters: what `LatentARMA` computes, with no PyMC in it."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from latentarma.bayes.integrated import digitised_integral, driven_integral
from latentarma.errors import InputError
from latentarma.likelihood.gaussian import gaussian_integral
from latentarma.likelihood.proposals import FILTER_TEMPER, approximation, make_proposal
from latentarma.models.dependence import Dependence
from latentarma.models.families import Digitised, Family, Ranked
from latentarma.models.latent_series import LatentSeries
from latentarma.models.model import Model
from latentarma.models.problem import Problem
from latentarma.models.processes import Process
from latentarma.models.rows import Design, Rows
from latentarma.models.simulation import LARGEST_MEAN, blank_problem
from latentarma.numerics.arrays import Floats
from latentarma.statespace.linearised import Linearised
from latentarma.statespace.particle_filter import increments

EP_TOLERANCE = 1e-6
PARTICLES = 256


@dataclass(frozen=True)
class SeriesLaw:
    """`predictors` is ... x time x k, `trials` and `y` are ... x time, and `values` is ... x dependence parameter."""

    family: Family
    process: Process

    @cached_property
    def dependence(self) -> Dependence:
        return Dependence(self.process, self.family.unit_variance)

    def _is_valid(self, predictors: Floats, values: Floats) -> bool:
        ordered = not isinstance(self.family, Ranked) or (np.diff(predictors[:, 1:]) > 0).all()
        return bool(ordered and np.isfinite(values).all() and not self.dependence.fault(values))

    def _is_possible(self, y: Floats, trials: Floats) -> bool:
        outside = (y < self.family.smallest) | (y > self.family.largest(trials)) | np.isinf(y)
        return not (outside | (self.family.discrete & (y % 1 > 0))).any()

    def _integral(
        self, y: Floats, trials: Floats, predictors: Floats, form: Linearised, by: Floats
    ) -> tuple[float, Floats]:
        family, position, start = self.family, np.arange(len(y)), np.zeros((2, len(y)))
        if isinstance(family, Digitised):
            ends, slopes = map(np.ascontiguousarray, family.intervals(y, trials, predictors))
            value, by_values = digitised_integral(form, position, ends, slopes, position, start, EP_TOLERANCE, by)
            return value + family.log_constant(y).sum(), by_values
        if family.is_exact:
            return gaussian_integral(form, position, predictors, y, by)
        terms, constants, rate = family.evidence(y, trials, np.zeros((len(y), 1)))
        value, by_values = driven_integral(form, position, predictors, np.ascontiguousarray(terms), rate, start, by)
        return value + constants.sum(), by_values

    def log_density(
        self, y: Floats, predictors: Floats, trials: Floats, values: Floats
    ) -> tuple[Floats, Floats, Floats]:
        """Of each series, by EP or Laplace's method; and its gradients in the predictors and the values."""
        batch = np.broadcast_shapes(y.shape[:-1], predictors.shape[:-2], trials.shape[:-1], values.shape[:-1])
        out, by_values = np.full(batch, -np.inf), np.zeros((*batch, values.shape[-1]))
        by_predictors, last = np.zeros((*batch, *predictors.shape[-2:])), None
        y = np.broadcast_to(y, by_predictors.shape[:-1])
        with np.errstate(all="ignore"):
            for place, own, sizes, dependence in each_series(batch, predictors, trials, values):
                series = np.array(y[place], dtype=float)
                own[np.isnan(series), 0] = 0.0
                if not (
                    self._is_valid(own, dependence) and np.isfinite(own).all() and self._is_possible(series, sizes)
                ):
                    continue
                if last is None or (dependence != last).any():
                    last, form = dependence, self.dependence.linearised(dependence)
                value, gradient = self._integral(series, sizes, own, form, by_predictors[place])
                if np.isfinite(value):
                    out[place], by_values[place] = value, gradient
        return out, np.nan_to_num(by_predictors), by_values

    def random(
        self, predictors: Floats, trials: Floats, values: Floats, rng: np.random.Generator, size: tuple[int, ...] | None
    ) -> Floats:
        batch = np.broadcast_shapes(
            () if size is None else tuple(size), predictors.shape[:-2], trials.shape[:-1], values.shape[:-1]
        )
        n = predictors.shape[-2]
        out = np.empty((*batch, n))
        for place, own, sizes, dependence in each_series(batch, predictors, trials, values):
            if not self._is_valid(own, dependence) or np.isnan(own).any():
                fault = self.dependence.fault(dependence) or "A parameter of the family is outside its range."
                raise InputError(f"LatentARMA cannot be drawn from. {fault} Restrict the priors to valid values.")
            if self.family.link == "log" and self.family.discrete:
                # A vague prior can give means that no count could be found for.
                own[:, 0] = np.minimum(own[:, 0], np.log(LARGEST_MEAN))
            x = LatentSeries(self.dependence, dependence, np.arange(n)).colour(rng.standard_normal((n, 1)))
            out[place] = self.family.respond(x[:, 0], sizes, own, rng)
        return out

    def error(self, y: Floats, predictors: Floats, trials: Floats, values: Floats, key: int) -> float:
        """The particle filter's log-likelihood of all the series, less the approximation's."""
        batch, total = y.shape[:-1], 0.0
        for k, (place, own, sizes, dependence) in enumerate(each_series(batch, predictors, trials, values)):
            problem = self._problem(y[place], own, sizes)
            function, params = approximation(problem, rough=True), np.append(np.ones(own.shape[1]), dependence)
            value = function(params)[0]
            proposal = make_proposal(problem, params, FILTER_TEMPER * function.sites)
            total += proposal.constant + increments(proposal, PARTICLES, key + k).sum() - value
        return total

    def _problem(self, y: Floats, predictors: Floats, trials: Floats) -> Problem:
        """With each predictor as a covariate, whose coefficient is to be 1."""
        blank = blank_problem(Model(process=self.process), {}, len(y), None)
        designs = tuple(Design((f"predictor{k}",), matrix=column[:, None]) for k, column in enumerate(predictors.T))
        return blank.changed(family=self.family, rows=Rows(y.astype(float), trials, np.zeros(len(y)), designs))


def each_series(
    batch: tuple[int, ...], predictors: Floats, trials: Floats, values: Floats
) -> Iterator[tuple[tuple[int, ...], Floats, Floats, Floats]]:
    """Its place in the batch, and copies of its own arrays."""
    shapes = predictors.shape[-2:], predictors.shape[-2:-1], values.shape[-1:]
    spread = [np.broadcast_to(each, batch + shape) for each, shape in zip((predictors, trials, values), shapes)]
    for place in np.ndindex(batch):
        own, sizes, dependence = (np.array(each[place], dtype=float, order="C") for each in spread)
        yield place, own, sizes, dependence
