"""Profile intervals, the sandwich and likelihood-ratio tests need a fit at the maximum of the likelihood."""

from dataclasses import replace

import numpy as np

from latentarma.errors import UnsupportedError
from latentarma.fitting.registry import ESTIMATORS, is_built_in, resolve
from latentarma.inference.fitted import Fitted
from latentarma.likelihood.estimators.ml import MaximumLikelihood

NEAR_MAXIMUM = 0.25  # log-likelihood units, which is 0.7 standard errors for one parameter


def at_maximum(fit: Fitted, what: str) -> Fitted:
    """A built-in method says whether it maximises the likelihood. A user's own is tried, and polished if it is near."""
    refusal = f"{what} needs a maximum likelihood fit, such as method 'ml', not '{fit.method}'"
    if (known := ESTIMATORS.get(fit.method)) and is_built_in(known):
        options = {name: value for name, value in fit.options.items() if hasattr(known(), name)}
        if not resolve(known, options).maximises_likelihood:
            raise UnsupportedError(f"{refusal}.")
        return fit
    if not fit.problem.allows(fit.estimate.params):
        raise UnsupportedError(f"{refusal}, which did not give a whole, valid model.")
    with np.errstate(all="ignore"):
        polished = replace(fit, estimate=MaximumLikelihood().estimate(fit.problem, fit.random(), fit.estimate.params))
    if not (shortfall := polished.loglik - fit.loglik) < NEAR_MAXIMUM + 3 * fit.loglik_mcse:
        raise UnsupportedError(f"{refusal}, whose log-likelihood is {shortfall:.2f} below the maximum.")
    return polished
