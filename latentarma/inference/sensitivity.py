"""A Bayesian fit's prior, and how much it matters, by power-scaling (Kallioinen et al. 2024)."""

import numpy as np
import pandas as pd
from scipy import special

from latentarma.bayes.packed import evaluate_rows
from latentarma.bayes.priors import DefaultPrior, JointPrior, joint_prior
from latentarma.bayes.raw import Layout
from latentarma.bayes.scaling import PRIOR_VERSION
from latentarma.bayes.target import Target
from latentarma.errors import UnsupportedError
from latentarma.inference.fitted import Fitted
from latentarma.models.diagnostics import PRIOR_USED
from latentarma.numerics.arrays import Floats, evenly_spaced
from latentarma.numerics.weights import pareto_smoothed

POWER = 1.01
SENSITIVE = 0.05


def posterior_draws(fit: Fitted, instead: str = "method 'bayes' or 'bayes-importance'") -> Floats:
    if fit.estimate.draws is None:
        raise UnsupportedError(f"Method '{fit.method}' is not Bayesian; use {instead}.")
    return fit.estimate.draws


def has_known_prior(fit: Fitted) -> bool:
    """Whether one of this package's samplers made the draws. Another method's may be a bootstrap's."""
    if fit.estimate.draws is None:
        return False
    # A fit that was saved before the prior's version was recorded is known by what else the samplers record.
    return PRIOR_USED in fit.diagnostics or "effective_size_by_parameter" in fit.diagnostics


def prior_of(fit: Fitted, remedy: str = "Give them as ('Normal', 0, 1)") -> JointPrior:
    """The prior that the fit was made with, which for an early saved fit is not today's default."""
    posterior_draws(fit)
    if not has_known_prior(fit):
        raise UnsupportedError(
            f"Method '{fit.method}' gave draws, but no prior that they were made under. Use method 'bayes' or "
            "'bayes-importance'."
        )
    priors = fit.options.get("priors", {})
    if any(isinstance(prior, str) for prior in priors.values()):
        raise UnsupportedError(f"Priors given as PyMC objects are not saved with a fit. {remedy}.")
    version = fit.diagnostics.get(PRIOR_USED, 1)
    if version not in range(1, PRIOR_VERSION + 1):
        raise UnsupportedError("This fit was made with the priors of a later release; upgrade latentarma.")
    return joint_prior(fit.problem.differenced(), priors, version)


def _log_prior(fit: Fitted, draws: Floats) -> Floats:
    """Of the variables as they were declared."""
    if "log_prior" in fit.diagnostics:
        return np.ravel(fit.diagnostics["log_prior"])
    if not isinstance(prior := prior_of(fit), DefaultPrior):
        raise UnsupportedError("This fit did not keep the density of its priors. Fit it again.")
    return prior(prior.points(draws)).log_prior


def _log_likelihood(fit: Fitted, draws: Floats) -> Floats:
    # Only the coordinates of this prior are used, and those of version 1 exist whatever was held fixed.
    prior = DefaultPrior(Layout(fit.problem.differenced().changed(fixed={}), version=1))
    target = Target(prior)
    target.anchor(prior.points(fit.estimate.params[None])[0])
    return evaluate_rows(target.value_entry, target.data, prior.layout.raw(draws))[:, 0]


def cumulative_distance(values: Floats, weights: Floats) -> float:
    """The cumulative Jensen-Shannon distance (Nguyen & Vreeken 2015) of the weighted draws from the plain ones."""

    def from_below(values: Floats) -> float:
        order = np.argsort(values)
        widths = np.diff(values[order])
        plain, weighted = np.arange(1, len(values)) / len(values), np.cumsum(weights[order])[:-1]
        middle = (plain + weighted) / 2
        divergence = (special.rel_entr(plain, middle) + special.rel_entr(weighted, middle)) @ widths / np.log(2)
        return float(np.sqrt(max(divergence, 0.0) / (2 * middle @ widths + 1e-300)))

    return max(from_below(values), from_below(-values))


def power_scaling(fit: Fitted) -> pd.DataFrame:
    problem = fit.problem
    draws = posterior_draws(fit).reshape(-1, len(problem.names))
    both = evenly_spaced(np.column_stack([draws, _log_prior(fit, draws)]), max(500, 4_000_000 // problem.n))
    draws, table = both[:, :-1], pd.DataFrame(index=np.array(problem.names)[problem.free])
    with np.errstate(all="ignore"):
        for name, logs in {"prior": both[:, -1], "likelihood": _log_likelihood(fit, draws)}.items():
            weights = [np.exp(pareto_smoothed((power - 1) * logs)[0]) for power in (POWER, 1 / POWER)]
            distances = [[cumulative_distance(values, each) for each in weights] for values in draws.T[problem.free]]
            table[name] = np.mean(distances, axis=1) / np.log2(POWER)
    verdicts = np.where(
        table["likelihood"] > SENSITIVE, "prior and data may conflict", "the prior may outweigh the data"
    )
    return table.assign(diagnosis=np.where(table["prior"] > SENSITIVE, verdicts, ""))
