"""The checks that every fit gets: does the marginal fit, and is a quick estimate near the maximum?

Each begins with a screen that costs about one evaluation of the likelihood. Only a fit that fails it is compared
with simulated series, which allow for the dependence, and only a large and significant misfit is reported.
"""

import numpy as np
from scipy import special

from latentarma.likelihood.evaluate import standard_loglik
from latentarma.likelihood.marginal_table import tabulate
from latentarma.likelihood.maximum import first_guess
from latentarma.likelihood.proposals import smooth_loglik
from latentarma.likelihood.starts import interval_moments
from latentarma.models.families import FAMILIES, Count, Family, Ranked
from latentarma.models.parameter_space import ParameterSpace
from latentarma.models.problem import Problem
from latentarma.models.recursion import Recursion
from latentarma.models.simulation import batch_sizes, replicate_in_batches
from latentarma.numerics.arrays import Floats
from latentarma.numerics.optimise import maximise
from latentarma.statespace.evidence import INTERVAL

MATERIAL = 1.25  # the least ratio of variances, or of counts of zeros, that is worth a warning
SCREEN, CLEAR = 2.0, 2.9  # in standard deviations
FAR_BELOW = 5.0  # log-likelihood units, beyond half a unit for each parameter
VERY_FAR_BELOW = 30.0
Misfit = tuple[str, str]  # the fault, and what to try


def marginal_warnings(problem: Problem, params: Floats) -> list[str]:
    family = problem.family
    if not family.has_latent:
        return _conditional_warnings(problem, params)
    if isinstance(family, Ranked) or not family.discrete or family.largest(problem.filled.trials).max() < 2:
        return []
    found = [each for each in (_wrong_spread(problem, params), _extra_zeros(problem, params)) if each]
    if not found:
        return []
    faults, remedies = zip(*found)
    return [
        f"The {family.name} marginal does not fit: {'; and '.join(faults)}. That spoils the ARMA terms and the "
        f"standard errors. Try {', or '.join(remedies)}."
    ]


def _conditional_warnings(problem: Problem, params: Floats) -> list[str]:
    """Given the past, the residuals of an observation-driven family are uncorrelated, so no simulation is needed."""
    family, residuals = problem.family, Recursion(problem, params).pearson_residuals[problem.observed]
    if not family.discrete:
        kurtosis = np.mean(residuals**4) / np.mean(residuals**2) ** 2
        if not kurtosis > 3 + max(1.0, 2 * CLEAR * np.sqrt(24 / len(residuals))):
            return []
        return [
            f"The residuals have heavier tails than the normal (kurtosis {kurtosis:.1f}), so the standard errors and "
            "the outer forecast limits are too narrow. Use conf_int(kind='sandwich')."
        ]
    ratio, error = np.mean(residuals**2), np.std(residuals**2) / np.sqrt(len(residuals))
    if not (abs(np.log(ratio)) > np.log(MATERIAL) and abs(np.log(ratio)) > CLEAR * error / ratio):
        return []
    remedy = "family='cmp'" if ratio < 1 else "further covariates" if family.parameters else "family='ingarch-negbin'"
    return [
        f"Given the past, the counts have about {ratio:.3g} times the variance that the {family.name} family gives "
        f"them. That spoils the standard errors and the forecast limits. Try {remedy}."
    ]


def _extension(family: Family, parameter: str) -> str | None:
    """The name of the family that adds this one parameter."""
    wanted = sorted([*(each.name for each in family.parameters), parameter])
    for other in (each() for each in FAMILIES.values() if issubclass(each, Count)):
        if (
            isinstance(family, Count)
            and other.includes(family)
            and sorted(each.name for each in other.parameters) == wanted
        ):
            return other.name
    return None


def _replicates(problem: Problem) -> int:
    return int(np.clip(400_000 // problem.n, 40, 200))


def _wrong_spread(problem: Problem, params: Floats) -> Misfit | None:
    """Compare the variance of the normal scores E[x | y] with what the model gives them."""
    if problem.family.seen_as != INTERVAL:
        return None
    seen = problem.observed
    ends = np.ascontiguousarray(problem.intervals(params).ends[:, seen])
    _, scores, by_low, by_high = interval_moments(ends)
    # The variance of x is 1, and the scores have all of it that is not left within the intervals.
    explained = np.mean(scores**2 + ends[0] * by_low + ends[1] * by_high)
    if not abs(np.log(scores.var() / explained)) > max(np.log(MATERIAL), SCREEN * np.sqrt(2 / problem.nobs)):
        return None
    table, process, rng = tabulate(problem, params), problem.process(params), np.random.default_rng(0)
    moments = []
    for count in batch_sizes(problem, _replicates(problem)):
        simulated = table.normal_scores.take(table.locate(process.colour(rng.standard_normal((problem.n, count)))))
        moments.append([simulated[seen].mean(axis=0), simulated[seen].var(axis=0)])
    means, variances = np.hstack(moments)
    # Among small counts the variance follows the mean, which the fit has matched.
    design, roots = np.column_stack([np.ones(len(means)), means]), np.cbrt(variances)
    weights = np.linalg.lstsq(design, roots, rcond=None)[0]
    expected = weights @ [1.0, np.clip(scores.mean(), means.min(), means.max())]
    ratio, z = scores.var() / expected**3, (np.cbrt(scores.var()) - expected) / (roots - design @ weights).std(ddof=2)
    if not (abs(z) > CLEAR and abs(np.log(ratio)) > np.log(MATERIAL)):
        return None
    fault = f"dispersed, with about {ratio:.3g} times the variance that it gives them"
    if ratio < 1:
        bounded = problem.family.needs_trials
        narrower = "family='ordinal'" if bounded else "family='cmp', or 'binomial' if the counts have a ceiling"
        return f"the data are under{fault}", narrower
    wider = "negbin" if problem.family.name == "cmp" else _extension(problem.family, "dispersion")
    return f"the data are over{fault}", f"family='{wider}'" if wider else "further covariates"


def _extra_zeros(problem: Problem, params: Floats) -> Misfit | None:
    seen = problem.observed
    zeros = int(np.sum(problem.y == 0))
    if zeros < 3:
        return None
    rows, index = problem.distinct if problem.components == 1 else (problem.filled, None)
    sd = np.sqrt(problem.process(params).variance_of(np.arange(len(rows.y))))[:, None]
    origin = np.zeros(sd.shape)
    chances = problem.family.cdf_given(origin[:, 0], rows.trials, rows.predictors(params), origin, sd)[:, 0]
    chances = (chances if index is None else chances[index])[seen]
    expected = chances.sum()
    if not zeros > max(MATERIAL * expected, expected + SCREEN * np.sqrt(chances @ (1 - chances))):
        return None
    batches = replicate_in_batches(problem, params, np.random.default_rng(0), _replicates(problem))
    simulated = np.concatenate([np.sum(y == 0, axis=0) for y in batches])
    if zeros <= max(np.quantile(simulated, 0.99), expected + CLEAR * simulated.std()):
        return None
    inflated = _extension(problem.family, "zero")
    remedy = f"family='{inflated}'" if inflated else "a zero-inflated family with a formula for zero="
    return f"there are too many zeros, {zeros:,} where it expects {expected:,.1f}", remedy


def shortfall_warnings(problem: Problem, params: Floats, cov: Floats) -> list[str]:
    """A quick method may fall short of the maximum by its own inefficiency, but not by much more."""
    space, far = ParameterSpace(problem), FAR_BELOW + problem.free.sum() / 2
    if problem.family.is_exact:
        space.rescale_variances(params)
    function = smooth_loglik(problem, rough=True)
    value, gradient = function(params)
    gradient, cov = gradient[space.free], cov[np.ix_(space.free, space.free)]
    # The estimate's covariance is at least the inverse information, so this bounds the gain of a Newton step.
    if np.isfinite(value) and gradient @ cov @ gradient / 2 < far:
        return []
    optimum = maximise(space.objective(function), space.point(params), space.box, first_guess(space), 0.02, 40)
    if not optimum.value - value > far:
        return []
    better = space.params(optimum.point)
    away = (better - params)[space.free]
    if np.isfinite(cov).all() and away @ np.linalg.pinv(cov) @ away < special.chdtri(space.size, 0.001):
        far = max(far, VERY_FAR_BELOW)
    if optimum.value - value < far:
        return []
    shortfall = standard_loglik(problem, better).value - standard_loglik(problem, params).value
    if not shortfall > far:
        return []
    return [
        f"The log-likelihood is at least {shortfall:.0f} below its maximum, so this estimate is poor. Use method 'ml'."
    ]
