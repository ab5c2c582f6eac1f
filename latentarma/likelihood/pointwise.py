"""log p(y[t] | every other observation, parameters): the terms that LOO needs where a likelihood does not factorise.

The cavity at t is the law of x[t] given the rest (Bürkner, Gabry & Vehtari 2021). It is exact for the Gaussian
family, and otherwise the normal law that EP or Laplace's method gives.
"""

import numpy as np

from latentarma.likelihood.gaussian import errors
from latentarma.likelihood.proposals import approximation
from latentarma.models.problem import Problem
from latentarma.numerics.arrays import Floats
from latentarma.statespace.evidence import SHARP
from latentarma.statespace.kalman_smoother import smoothed_workspace


def sharp_sites(problem: Problem, params: Floats) -> Floats:
    """For a family whose observations give x itself."""
    sharp = problem.observed * SHARP / problem.process(params).form.noise[0, 0, 0]
    return np.array([sharp, sharp * np.nan_to_num(errors(problem, params))])


def leave_one_out(problem: Problem, draws: Floats) -> Floats:
    """Draw x observed period."""
    seen, out = np.flatnonzero(problem.observed), np.empty((len(draws), problem.nobs))
    rows = problem.rows.take(seen)
    function = None if problem.family.is_exact else approximation(problem, rough=True)
    for k, params in enumerate(draws):
        if k and (params == draws[k - 1]).all():
            out[k] = out[k - 1]
            continue
        if function is None:
            cavity = smoothed_workspace(
                problem.process(params).form, problem.position, sharp_sites(problem, params)
            ).cavity
        else:
            function(params)
            cavity = function.cavity
        mean, variance = cavity[:, seen, None]
        out[k] = problem.family.log_density_given(
            rows.y, rows.trials, rows.predictors(params), mean, np.sqrt(variance)
        )[:, 0]
    return out
