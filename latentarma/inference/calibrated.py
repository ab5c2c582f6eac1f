"""Intervals that hold on short or persistent series: quantiles of the posterior under a reference prior.

Integrating over the regression removes most of the ARMA terms' bias, as REML does, and integrating over those widens
the regression's intervals, as Student's t does. Each partial autocorrelation has the arcsine prior, which is the
reference prior of an AR(1) (Berger & Yang 1994).
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from latentarma.bayes.adaptation import LARGE_ERROR
from latentarma.bayes.importance import importance_posterior
from latentarma.bayes.packed import evaluation_cost
from latentarma.bayes.prior_warnings import prior_warnings
from latentarma.bayes.priors import DefaultPrior
from latentarma.bayes.raw import Layout
from latentarma.errors import UnsupportedError
from latentarma.models.families import Empirical, Ranked
from latentarma.models.parameters import Parameter
from latentarma.models.priors import Normal
from latentarma.models.problem import Problem
from latentarma.models.rows import Design, Rows
from latentarma.models.vector_dependence import VectorDependence
from latentarma.numerics.arrays import Floats
from latentarma.numerics.normal import FAR
from latentarma.statespace.evidence import SHARP
from latentarma.statespace.kalman_smoother import smoothed_workspace

SHORT = 20  # an effective length below which Wald intervals cover too little
SHORT_WARNING = "The series is short for its dependence"
ARCSINE = 0.5
WIDTH = 10.0  # of the standardised regression's prior
DRAWS = 2000
# In the microseconds of `evaluation_cost`.
USUAL_WORK = 5e6  # after which fewer effective draws will do
MOST_UNASKED = 10e6  # more would keep a summary waiting


def effective_length(problem: Problem, params: Floats) -> float:
    """How many independent latent values would say as much about their mean: 1' R^-1 1, for correlations R."""
    problem = problem.differenced()
    if isinstance(problem.dependence, VectorDependence):
        counts = problem.observed.reshape(-1, problem.components).sum(axis=0)
        periods = problem.dependence.periods_per_independent_value(params[problem.marginal_count :])
        # Gaps thin a persistent series without shortening it.
        return float(np.minimum(counts, problem.n / problem.components / periods).min())
    process = problem.process(params)
    sharp = problem.observed * SHARP / process.form.noise[0, 0, 0]
    mean, variance = smoothed_workspace(process.form, problem.position, np.array([sharp, sharp])).cavity
    return min(process.variance * float(np.sum(((1 - mean) / variance)[problem.observed])), problem.nobs)


def short_length(problem: Problem, params: Floats) -> float | None:
    """The effective length, if it is short and the dependence was estimated."""
    if not (problem.family.has_latent and problem.free[problem.marginal_count :].any() and problem.allows(params)):
        return None
    with np.errstate(all="ignore"):
        length = effective_length(problem, params)
    return length if length < SHORT else None


def short_warning(length: float) -> str:
    return (
        f"{SHORT_WARNING}: its effective length is {length:.1f}. Standard errors and Wald intervals may be too "
        "small, so use conf_int(kind='calibrated') and forecast(parameter_uncertainty=True)."
    )


@dataclass(frozen=True)
class MovableEmpirical(Empirical):
    """The sample's cuts, shifted and stretched. A persistent series shows its own level and spread but poorly."""

    @property
    def parameters(self) -> tuple[Parameter, ...]:
        return (Parameter("log_stretch", "real", Normal(1.0)),)

    def start(self, y: Floats, trials: Floats) -> tuple[Floats, list[float]]:
        return np.zeros(len(y)), [0.0]

    def mean(self, trials: Floats, predictors: Floats, variance: float | Floats) -> Floats:
        return Ranked.mean(self, trials, predictors, variance)

    def intervals(self, y: Floats, trials: Floats, predictors: Floats) -> tuple[Floats, Floats]:
        cuts, stretch = super().intervals(y, trials, predictors)[0], np.exp(predictors[:, 1])
        inner = np.abs(cuts) < FAR
        slopes = np.stack([-1.0 * inner, inner * cuts * stretch], axis=-1)
        return np.where(inner, cuts * stretch - predictors[:, 0], cuts), slopes


def movable_rows(rows: Rows) -> Rows:
    (own,) = MovableEmpirical().parameters
    return replace(
        rows, designs=(Design(("Intercept",), "1", np.ones((len(rows.y), 1))), Design(own.names, parameter=own))
    )


class Reference(NamedTuple):
    """The last of its parameters are the fit's. The empirical family has two more before them."""

    problem: Problem
    draws: Floats  # draw x parameter
    warnings: list[str]

    def limits(self, level: float, count: int) -> Floats:
        found = np.quantile(self.draws, [(1 - level) / 2, (1 + level) / 2], axis=0)
        return np.where(self.problem.free, found, np.nan)[:, len(self.problem.names) - count :]


def _least_evaluations(problem: Problem) -> int:
    """About what a proposal takes to adapt, and then to give enough draws."""
    return 2000 + 600 * int(problem.free.sum())


def is_quick(problem: Problem, params: Floats) -> bool:
    """Whether the reference posterior may be found without being asked for."""
    return _least_evaluations(problem) * evaluation_cost(problem, params) <= MOST_UNASKED


def reference_posterior(problem: Problem, rng: np.random.Generator) -> Reference:
    if not problem.family.has_latent:
        raise UnsupportedError(f"The {problem.family.name} family has no calibrated intervals. Try kind='profile'.")
    if isinstance(family := problem.family, Empirical):
        movable = MovableEmpirical(family.link, family.levels, family.frequencies)
        problem = problem.changed(family=movable, rows=movable_rows(problem.rows))
    with np.errstate(all="ignore"):
        layout = Layout(problem.differenced(), width=WIDTH)
        prior = DefaultPrior(layout, ARCSINE)
        typical = layout.params(prior(np.full((1, prior.size), 0.1)).raw[0])
        budget = max(USUAL_WORK / evaluation_cost(layout.problem, typical), _least_evaluations(problem))
        estimate = importance_posterior(prior, DRAWS, rng, budget)
        assert estimate.draws is not None
        notes = prior_warnings(layout, estimate.draws, None)
    if not estimate.converged or estimate.diagnostics["likelihood_error"] > LARGE_ERROR:
        notes.append(
            "The parameters' uncertainty could be sampled only roughly, so the limits may be off. Try a simpler "
            "model, or method 'bayes'."
        )
    return Reference(problem, estimate.draws.reshape(-1, len(problem.names)), notes)
