"""The posterior by adaptive importance sampling, with the latent series integrated out."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from scipy import special

from latentarma.bayes.adaptation import Adaptation
from latentarma.bayes.posterior import LEAST_EFFECTIVE_SIZE, BayesianEstimator, moments, require_draws
from latentarma.bayes.prior_warnings import with_prior_judged
from latentarma.bayes.priors import JointPrior, joint_prior
from latentarma.bayes.target import Target
from latentarma.data.limits import require_within
from latentarma.errors import require_count
from latentarma.models.diagnostics import effective_sizes
from latentarma.models.estimate import Estimate
from latentarma.models.problem import Problem
from latentarma.numerics.arrays import Floats
from latentarma.numerics.progress import report
from latentarma.numerics.weights import LARGEST_PARETO_K, effective_size, pareto_smoothed, resample

MOST_WEIGHTED = 1_000_000  # draws. Every proposal is kept, and there may be many for each
MOST_BATCHES = 12
MOST_ATTEMPTS = 5
MOST_PROPOSALS = 30  # for each draw that is wanted
ENOUGH = 1400  # effective draws, once a budget is spent. A parameter with long tails is worth a third as many


@dataclass(frozen=True)
class BayesImportance(BayesianEstimator):
    """The posterior mean by adaptive importance sampling. This is method "bayes-importance".

    It has the priors of `Bayes`, and needs no PyMC for the default ones.

    Parameters
    ----------
    draws : int
        It goes on until its weights are worth this many independent draws.
    priors : mapping
        As for `Bayes`.

    Examples
    --------
    >>> fit = la.fit(la.Model("cases ~ 1", "negbin"), la.datasets.polio(), la.BayesImportance(), seed=1)
    >>> round(float(fit.params["ar1"]), 1), fit.warnings
    (0.3, [])
    """

    name = "bayes-importance"

    draws: int = 2000
    priors: Mapping[str, Any] = field(default_factory=dict)

    def __post_init__(self) -> None:
        require_count("draws", self.draws, least=10)
        require_within("draws", self.draws, MOST_WEIGHTED)

    def sample(self, problem: Problem, rng: np.random.Generator) -> Estimate:
        require_draws(problem, self.draws)
        prior = joint_prior(problem, self.priors)
        return with_prior_judged(prior.layout, importance_posterior(prior, self.draws, rng))


def _weighted_sample(adaptation: Adaptation, wanted: int) -> tuple[Floats, Floats]:
    """Fresh points and log weights, worth `wanted` draws if that can be afforded. Each batch improves the next."""
    points, logs, spent = adaptation.points[:0], np.zeros(0), 0
    for batch in range(MOST_BATCHES):
        size = effective_size(logs)
        left = adaptation.budget - adaptation.target.evaluations
        if size >= 0.95 * wanted or spent > MOST_PROPOSALS * wanted:
            break
        if batch and left < (0 if size >= ENOUGH else -1.5 * adaptation.budget):
            break
        report("sampling", size, wanted)
        if batch:
            adaptation.refit(grow=adaptation.share < 0.4)
        count = int(np.clip((wanted - size) / max(adaptation.share, 0.02), wanted / 8, 4 * wanted)) + 50
        count = int(min(count, max(left, wanted)))
        new_points, new_logs = adaptation.draw(count)
        points, logs, spent = np.vstack([points, new_points]), np.append(logs, new_logs), spent + count
        adaptation.share = effective_size(new_logs) / count
        if adaptation.share * count > effective_size(logs) * (1 + 1e-9):
            # An earlier batch holds a weight that spoils the whole, where the proposal has since been mended.
            points, logs = new_points, new_logs
    return points, logs


def _light_tailed_sample(adaptation: Adaptation, wanted: int) -> tuple[Floats, Floats]:
    """While the weights have a heavy tail, the proposal is mended where they lie and the sample is taken again."""
    for attempt in range(MOST_ATTEMPTS):
        if attempt:
            adaptation.refit(grow=True)
        points, logs = _weighted_sample(adaptation, wanted)
        if pareto_smoothed(logs)[1] <= LARGEST_PARETO_K or effective_size(logs) < wanted / 2:
            break
        if adaptation.target.evaluations > 2 * adaptation.budget:
            break
    return points, logs


def importance_posterior(prior: JointPrior, draws: int, rng: np.random.Generator, budget: float = math.inf) -> Estimate:
    """Past `budget` evaluations of the likelihood it makes do with fewer effective draws; by thrice it, any."""
    problem = prior.layout.problem
    adaptation = Adaptation(Target(prior), rng, budget)
    points, logs = _light_tailed_sample(adaptation, draws)
    smoothed, pareto_k = pareto_smoothed(logs)
    # Copies stay side by side, so that ArviZ sees them as autocorrelation and counts each once.
    chosen = resample(np.exp(smoothed), draws, rng)
    raw, _, log_prior = prior(points[chosen])
    params, copies = prior.layout.params(raw), np.bincount(chosen)[chosen]
    squares = (params - params.mean(axis=0)) ** 2 + 1e-300
    sizes = draws / np.maximum(copies @ squares / squares.sum(axis=0), copies.mean())
    shape, correction = (math.gcd(draws, 4), -1), adaptation.target.correction
    diagnostics = {
        **effective_sizes({name: float(size) for name, size, free in zip(problem.names, sizes, problem.free) if free}),
        "pareto_k": float(pareto_k),
        "likelihood_error": correction.error,
        "log_prior": log_prior.reshape(shape),
    }
    if prior.is_proper:
        error = math.sqrt(max(1 / effective_size(logs) - 1 / len(logs), 0.0) + correction.level_error**2)
        diagnostics |= {
            "log_marginal_likelihood": float(special.logsumexp(logs)) - math.log(len(logs)),
            "log_marginal_likelihood_mcse": error,
        }
    estimate = moments(problem, params.reshape(*shape, len(problem.names)), diagnostics)
    notes, least = adaptation.warnings(), diagnostics["effective_size"]
    if poor := pareto_k > LARGEST_PARETO_K or least < min(draws / 5, LEAST_EFFECTIVE_SIZE):
        measures = f"Pareto k {pareto_k:.2f}, {least:.0f} effective draws"
        notes.append(f"The importance weights are poor ({measures}). Use method 'bayes'.")
    elif least < LEAST_EFFECTIVE_SIZE:
        notes.append(f"The effective sample size is small ({least:.0f}). Take more draws.")
    return replace(estimate, converged=not poor, warnings=[*notes, *estimate.warnings])
