"""A problem's Gaussian approximation, and the proposals that samplers build on it."""

import numpy as np

from latentarma.likelihood.ep import Propagation
from latentarma.likelihood.laplace import Laplace, density_rows
from latentarma.models.families import ParameterDriven
from latentarma.models.problem import Problem
from latentarma.numerics.arrays import Floats
from latentarma.statespace.kalman_smoother import log_integral, smooth, workspace
from latentarma.statespace.proposal import Proposal, plan

Approximation = Propagation | Laplace
# Sites are too sharp in the tails. Weakening them halves the filter's error on persistent series.
FILTER_TEMPER = 0.65


def approximation(problem: Problem, rough: bool = False) -> Approximation:
    return Laplace(problem) if isinstance(problem.family, ParameterDriven) else Propagation(problem, rough)


def make_proposal(problem: Problem, params: Floats, sites: Floats | None, looks_ahead: bool = True) -> Proposal:
    """With no sites this is plain GHK. A driven family needs them even if it does not look ahead."""
    process, position, nothing = problem.process(params), problem.position, np.zeros((2, problem.n))
    if isinstance(problem.family, ParameterDriven):
        (seen, constant), rate = density_rows(problem, params), problem.family.rate
    else:
        seen, constant, rate = problem.intervals(params).ends, problem.log_constant, 0.0
    if sites is None or not looks_ahead:
        steps = plan(process.innovations, position, nothing)
        return Proposal(
            process.innovations, position, seen, rate, nothing if sites is None else sites, steps, False, constant
        )
    trail, cavity, work = workspace(problem.n, process.p, process.q)
    smooth(process.matrices, position, sites, trail, cavity, work, False)
    steps = plan(process.innovations, position, sites)
    return Proposal(
        process.innovations, position, seen, rate, sites, steps, True, constant + log_integral(sites, trail)
    )


def proposal_at(problem: Problem, params: Floats, looks_ahead: bool = True) -> Proposal:
    """A proposal from freshly fitted sites."""
    approximate = approximation(problem)
    if looks_ahead or isinstance(approximate, Laplace):
        approximate(params)
    return make_proposal(problem, params, approximate.sites, looks_ahead)
