"""Routes agree within a family: its density, its distribution function, its mean and its simulator are one law.

The density is the reference, as the likelihood is made from it. These laws come first, and need no data: a family that
breaks one may not be safe to simulate from.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from latentarma.laws.case import Case
from latentarma.laws.law import Kind, Scope, applies_if, law, require, require_close
from latentarma.laws.specimens import own_values, usual_level, with_levels
from latentarma.models.families import Digitised, DistributionFamily, Family
from latentarma.numerics.arrays import Floats

TRIALS = 8.0
MOST_COUNTS = 2**17
NEGLIGIBLE = 1e-6
GRID_POINTS = 6001
SUM_ERROR = 1e-4
DRAWS = 20_000
DRAW_ERROR = 2.7 / np.sqrt(DRAWS)  # which a right simulator's cdf exceeds once in a million times
STEP = 1e-5


@dataclass(frozen=True)
class OnePeriod:
    """The response in one period, when x is normal. With no x, `mean` and `sd` are the family's mean and spread."""

    family: Family
    predictors: Floats
    mean: float
    sd: float

    def rows(self, count: int) -> tuple[Floats, Floats]:
        trials = np.full(count, TRIALS if self.family.needs_trials else 1.0)
        return trials, np.tile(self.predictors, (count, 1))

    def _given(self, count: int) -> tuple[Floats, Floats, Floats, Floats]:
        return *self.rows(count), np.full((count, 1), self.mean), np.full((count, 1), self.sd)

    def density(self, y: Floats) -> Floats:
        with np.errstate(all="ignore"):
            logs = self.family.log_density_given(y, *self._given(len(y)))[:, 0]
        return np.exp(np.where(np.isnan(logs), -np.inf, logs))  # an empty interval has the log of 0 - 0

    def cdf(self, y: Floats) -> Floats:
        return self.family.cdf_given(y, *self._given(len(y)))[:, 0]

    @cached_property
    def cells(self) -> tuple[Floats, Floats, Floats]:
        """The support in small pieces: a value in each, its upper end, and its probability by the density."""
        low = self.family.smallest
        high = float(self.family.largest(self.rows(1)[0])[0])
        if self.family.discrete:
            return self._counts(low, high)
        edges = _edges(low, high)
        values = (edges[:-1] + edges[1:]) / 2
        masses = self.density(values) * np.diff(edges)
        if np.isfinite(low) and self.family.is_atom(np.array([low]))[0]:
            return np.append(low, values), np.append(low, edges[1:]), np.append(self.density(np.array([low])), masses)
        return values, edges[1:], masses

    def _counts(self, low: float, high: float) -> tuple[Floats, Floats, Floats]:
        """Ever more of them, until the upper half adds nothing to the mean."""
        for size in MOST_COUNTS >> np.arange(12, -1, -1):
            values = np.arange(low, min(high, low + size - 1) + 1)
            masses = self.density(values)
            if len(values) < size or (values * masses)[size // 2 :].sum() < NEGLIGIBLE * masses.sum():
                break
        return values, values, masses


def _edges(low: float, high: float) -> Floats:
    """Close together near a bound, and ever wider towards infinity."""
    steps = np.linspace(-1, 1, GRID_POINTS)
    if np.isfinite(high):
        return low + (high - low) / (1 + np.exp(-20 * steps))
    if np.isfinite(low):
        return low + np.exp(16 * steps - 6)
    return 0.05 * np.sinh(10 * steps)


def periods_of(case: Case) -> Iterator[tuple[str, OnePeriod]]:
    """Under each link, for x as the past leaves it, and at two levels of the regression."""
    for link in case.model.observation.links:
        family = with_levels(case.model.replace(link=link).observation)
        values = own_values(family) | (case.given or {})
        own = [each.to_link(values[each.name]) for each in family.parameters]
        laws = [(0.0, 1.0), (0.4, 0.6)] if family.has_latent else [(2.0, 0.5)]
        for shift, (mean, sd) in zip((0.0, 0.25), laws):
            predictors = np.array([usual_level(family) + shift, *own])
            yield f"with the {link} link", OnePeriod(family, predictors, mean, sd)


@law("the density sums to one", Kind.ROUTES, Scope.FAMILY)
def density_sums_to_one(case: Case) -> None:
    for where, period in periods_of(case):
        values, _, masses = period.cells
        totals = [masses.sum()]
        if isinstance(period.family, DistributionFamily):
            distribution = period.family.distribution(*period.rows(len(values)))
            require(not hasattr(distribution, "pdf"), "the distribution is continuous, and must be one of counts")
            if hasattr(distribution, "pmf"):
                totals.append(distribution.pmf(values).sum())
            fault = f"it is NaN at the predictors {period.predictors.round(3)}, which are on their links' scales"
            require(not np.isnan(totals).any(), f"{where}, {fault}")
        for total in totals:
            require(abs(total - 1) < SUM_ERROR, f"{where}, it sums to {total:.6g}")


@law("the distribution function and the density", Kind.ROUTES, Scope.FAMILY)
def cdf_is_summed_density(case: Case) -> None:
    for where, period in periods_of(case):
        _, tops, masses = period.cells
        require_close(f"{where}, the cdf", period.cdf(tops), np.cumsum(masses), 10 * SUM_ERROR)


@law("the mean and the density", Kind.ROUTES, Scope.FAMILY)
def mean_is_of_density(case: Case) -> None:
    applies_if(case.model.observation.has_latent, "its recursion gives the mean")
    for where, period in periods_of(case):
        family = period.family
        values, _, masses = period.cells
        trials, predictors = period.rows(1)
        means = [family.mean_given(trials, predictors, np.array([period.mean]), np.array([period.sd]))]
        if period.mean == 0:
            means.append(family.mean(trials, predictors, period.sd**2))
        expected = family.values(values) @ masses
        # A heavy tail may not be summed to its end. What lies beyond is at most a few times the last half's share.
        beyond = 10 * (values * masses)[len(values) // 2 :].sum() if len(values) == MOST_COUNTS else 0.0
        for mean in means:
            if mean is not None:
                require_close(f"{where}, the mean", mean[0], expected, 1e-3 * (1 + abs(expected)) + beyond)


def _simulations(period: OnePeriod, rng: np.random.Generator) -> Iterator[Floats]:
    family = period.family
    if not family.has_latent:
        yield family.draw(np.full(DRAWS, period.mean), np.full(DRAWS, period.sd), rng)  # type: ignore[attr-defined]
        return
    x = rng.normal(period.mean, period.sd, DRAWS)
    yield family.respond(x, *period.rows(DRAWS), rng)
    yield family.respond_to_paths(x.reshape(4, -1), *period.rows(4), rng).ravel()
    # Rows that differ are simulated by another route than rows that are all alike.
    trials, predictors = period.rows(4)
    predictors[0, 0] += 1e-9
    yield family.respond_to_paths(x.reshape(4, -1), trials, predictors, rng).ravel()


@law("the simulator and the density", Kind.ROUTES, Scope.FAMILY)
def simulator_follows_density(case: Case) -> None:
    rng = np.random.default_rng(case.seed)
    for where, period in periods_of(case):
        _, tops, masses = period.cells
        expected = np.cumsum(masses) / masses.sum()
        for draws in _simulations(period, rng):
            shares = np.searchsorted(np.sort(draws), tops, side="right") / DRAWS
            worst = np.argmax(np.abs(shares - expected))
            require(
                abs(shares[worst] - expected[worst]) < DRAW_ERROR,
                f"{where}, {shares[worst]:.1%} of draws are at most {tops[worst]:.4g}, "
                f"but the density gives {expected[worst]:.1%}",
            )


@law("the intervals and their derivatives", Kind.ROUTES, Scope.FAMILY)
def derivatives_of_intervals(case: Case) -> None:
    applies_if(isinstance(case.model.observation, Digitised), "the family is not digitised")
    for where, period in periods_of(case):
        family = period.family
        assert isinstance(family, Digitised)
        values, _, masses = period.cells
        y = values[np.searchsorted(np.cumsum(masses) / masses.sum(), [0.02, 0.3, 0.7, 0.98])]
        trials, predictors = period.rows(len(y))
        slopes = family.intervals(y, trials, predictors)[1]
        for k, move in enumerate(STEP * np.eye(predictors.shape[1])):
            above = family.intervals(y, trials, predictors + move)[0]
            below = family.intervals(y, trials, predictors - move)[0]
            differences = (above - below) / (2 * STEP)
            require_close(f"{where}, in predictor {k}", slopes[..., k], differences, 1e-3 * (1 + np.abs(differences)))
