"""A problem's Gaussian approximation, and the proposals that samplers build on it."""

import numpy as np

from latentarma.likelihood.ep import Propagation
from latentarma.likelihood.gaussian import GaussianLikelihood
from latentarma.likelihood.laplace import Laplace
from latentarma.models.problem import Problem
from latentarma.numerics.arrays import Floats
from latentarma.numerics.optimise import Objective
from latentarma.statespace.evidence import DENSITY, INTERVAL
from latentarma.statespace.kalman_smoother import log_integral, smoothed_workspace
from latentarma.statespace.proposal import Proposal, plan

Approximation = Propagation | Laplace
# Sites are too sharp in the tails. Weakening them halves the filter's error on persistent series.
FILTER_TEMPER = 0.65


APPROXIMATIONS: dict[int, type[Approximation]] = {INTERVAL: Propagation, DENSITY: Laplace}


def approximation(problem: Problem, rough: bool = False) -> Approximation:
    return APPROXIMATIONS[problem.family.seen_as](problem, rough)


def smooth_loglik(problem: Problem, rough: bool = False) -> Objective:
    """The log-likelihood with its gradient: exact if it can be, and otherwise the approximation."""
    return GaussianLikelihood(problem) if problem.family.is_exact else approximation(problem, rough)


def make_proposal(problem: Problem, params: Floats, sites: Floats | None, looks_ahead: bool = True) -> Proposal:
    """With no sites this is plain GHK. Evidence that is a density needs them even if it does not look ahead."""
    process, position, nothing = problem.process(params), problem.position, np.zeros((2, problem.n))
    terms, constants, rate = problem.evidence(params)
    looks_ahead, sites, constant = (
        looks_ahead and sites is not None,
        nothing if sites is None else sites,
        constants.sum(),
    )
    if looks_ahead:
        constant += log_integral(sites, smoothed_workspace(process.form, position, sites))
    steps = plan(process.innovations, position, sites if looks_ahead else nothing)
    return Proposal(process.innovations, position, terms, rate, sites, steps, looks_ahead, float(constant))


def proposal_at(problem: Problem, params: Floats, looks_ahead: bool = True) -> Proposal:
    """A proposal from freshly fitted sites."""
    approximate = approximation(problem)
    if looks_ahead or isinstance(approximate, Laplace):
        approximate(params)
    return make_proposal(problem, params, approximate.sites, looks_ahead)
