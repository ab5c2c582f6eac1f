"""The default priors, shared by NUTS and the Gibbs sampler.

With `unit` the scale of the response for continuous families and 1 otherwise:

    a slope                      Normal(0, 2.5 unit / sd of its covariate)
    the predictor at the means   Normal(its rough estimate, 2.5 unit), which sets the intercept
    thresholds                   ordered Normal(0, 2.5), at the means of the covariates

Every other parameter brings its own prior, from its family or its process.
"""

from dataclasses import dataclass

import numpy as np

from latentarma.likelihood.starts import rough_marginal
from latentarma.models.problem import Problem
from latentarma.numerics.arrays import Floats

WIDTH = 2.5


@dataclass(frozen=True, eq=False)
class Scaling:
    """For a regression term or threshold, value + shift @ params is Normal(centre, width)."""

    centre: Floats
    width: Floats
    shift: Floats
    unit: float


def scaling(problem: Problem) -> Scaling:
    count, rough = problem.marginal_count, rough_marginal(problem)
    unit = problem.family.unit(problem.y)
    centre, width, shift = np.zeros(count), np.full(count, WIDTH), np.zeros((count, count))
    for design, span in zip(problem.rows.designs, problem.rows.spans):
        if design.matrix is None or not design.names:
            continue
        matrix, first = design.matrix[problem.observed], span.start
        means, spreads = matrix.mean(axis=0), matrix.std(axis=0)
        width[span] = (
            WIDTH * (unit if first == 0 else 1.0) / np.where(spreads > 1e-9 * np.abs(means), spreads, np.abs(means))
        )
        if design.names[0].endswith("Intercept") and (matrix[:, 0] == 1).all():
            centre[first], shift[first, first + 1 : span.stop] = means @ rough[span], means[1:]
        elif first == 0:
            shift[problem.thresholds, span] = -means
    return Scaling(centre, width, shift, unit)


def marginal_log_prior(problem: Problem, scales: Scaling, params: Floats) -> float:
    """Up to a constant, on the parameters' own scales."""
    total, standard = 0.0, (params + scales.shift @ params - scales.centre) / scales.width
    for design, span in zip(problem.rows.designs, problem.rows.spans):
        own = design.parameter
        if own is None or (own.scale in ("real", "ordered") and not own.prior):
            total -= 0.5 * float(np.sum(standard[span][problem.free[span]] ** 2))
        else:
            total += own.default_prior.log_density(params[span.start], scales.unit)
    return total
