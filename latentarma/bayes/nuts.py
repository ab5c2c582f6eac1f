"""The posterior by NUTS, with the latent series integrated out or sampled."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from latentarma.bayes.adaptation import Adaptation
from latentarma.bayes.imports import load_library
from latentarma.bayes.posterior import BayesianEstimator, has_mixed, require_draws, summarise
from latentarma.bayes.prior_warnings import with_prior_judged
from latentarma.bayes.priors import JointPrior, joint_prior
from latentarma.bayes.target import Target
from latentarma.data.limits import MOST_DRAWS, require_within
from latentarma.errors import InputError, require_choice, require_count
from latentarma.models.defaults import Usual, UsualCount, UsualShare, given_or
from latentarma.models.estimate import Estimate
from latentarma.models.problem import Problem
from latentarma.numerics.arrays import Floats
from latentarma.numerics.progress import report

LONG = 10_000  # periods. Beyond this each draw is dear, and the posterior nearly normal
MOST_JUMPS = 25
MOST_RUNS = 3
MOST_CHAINS = 256


DRAWS, TUNE, CHAINS, TARGET_ACCEPT = UsualCount(1000), UsualCount(150), UsualCount(4), UsualShare(0.8)


def require_latent(latent: str) -> None:
    require_choice("latent", latent, ("integrated", "sampled"))


def jump(adaptation: Adaptation, points: Floats, left: float) -> tuple[Floats, float]:
    """Independence Metropolis steps for every draw, until at most the share `left` has never moved.

    They keep the posterior, and cross the troughs and ridges that hold NUTS up. Also gives their acceptance rate.
    """
    proposal, rng, points = adaptation.proposal, adaptation.rng, points.copy()
    log_weights = adaptation.target.corrected(points) - proposal.log_density(points)
    moved = np.zeros(len(points), dtype=bool)
    rates: list[float] = []
    while np.mean(~moved) > left and len(rates) < MOST_JUMPS:
        report("moving between modes", len(rates))
        tried, tried_weights = adaptation.propose(len(points))
        accepted = tried_weights - log_weights > -rng.standard_exponential(len(points))
        points[accepted], log_weights[accepted] = tried[accepted], tried_weights[accepted]
        moved |= accepted
        rates.append(accepted.mean())
    return points, float(np.mean(rates))


@dataclass(frozen=True)
class Bayes(BayesianEstimator):
    """The posterior mean from NUTS. This is method "bayes": the no-U-turn sampler, on a PyMC model.

    Options that are not given are adjusted to the model. Without `draws`, a run that is too short is repeated longer.

    Parameters
    ----------
    draws : int
        How many each chain keeps.
    tune : int
        How many it spends in tuning first.
    chains : int
        How many chains to run.
    target_accept : float
    priors : mapping
        Replaces default priors by name, each with a tuple such as ("Normal", 0, 1) or a PyMC distribution.
    latent : {"integrated", "sampled"}, optional
        Whether the latent series is integrated out, as it is by default, or sampled too.

    Examples
    --------
    >>> fit = la.fit(la.Model("cases ~ 1", "negbin"), la.datasets.polio(), la.Bayes(draws=500), seed=1)
    >>> fit.idata.posterior["ar1"].shape
    (4, 500)
    """

    name = "bayes"
    first_defaults = (("draws", 3000), ("tune", 600), ("chains", 2), ("target_accept", 0.9))

    draws: int = DRAWS
    tune: int = TUNE
    chains: int = CHAINS
    target_accept: float = TARGET_ACCEPT
    priors: Mapping[str, Any] = field(default_factory=dict)
    latent: str | None = None

    def __post_init__(self) -> None:
        require_count("draws", self.draws, least=10)
        require_count("tune", self.tune, least=10)
        require_count("chains", self.chains)
        require_within("chains", self.chains, MOST_CHAINS)
        require_within("chains x draws", int(self.chains) * int(self.draws), MOST_DRAWS)
        require_within("chains x tune", int(self.chains) * int(self.tune), MOST_DRAWS)
        if not 0 < self.target_accept < 1:
            raise InputError(f"target_accept must lie between 0 and 1, not {self.target_accept}.")
        if self.latent is not None:
            require_latent(self.latent)

    def sample(self, problem: Problem, rng: np.random.Generator) -> Estimate:
        require_draws(problem, self.chains * self.draws)
        prior = joint_prior(problem, self.priors)
        return with_prior_judged(prior.layout, self._posterior(prior, rng))

    def _posterior(self, prior: JointPrior, rng: np.random.Generator) -> Estimate:
        if self.latent != "sampled" or prior.layout.problem.family.is_exact:
            adaptation = Adaptation(Target(prior), rng)
            if self.latent or not adaptation.warnings():
                return self._integrated(adaptation)
        return self._sampled(prior, rng)

    def _run(self, sampler: Any, draws: int, tune: int, target_accept: float) -> Any:
        """With these values for the options that were not set. `draws` is for four chains."""
        each = given_or(self.draws, math.ceil(4 * draws / min(self.chains, 4)))
        return sampler.Run(
            each, given_or(self.tune, tune), int(self.chains), given_or(self.target_accept, target_accept)
        )

    def _integrated(self, adaptation: Adaptation) -> Estimate:
        report("loading PyMC")
        sampler, target, mixture = load_library("latentarma.bayes.sampler"), adaptation.target, adaptation.mixture
        root, is_round = np.linalg.cholesky(mixture.spread), len(mixture.shares) == 1
        compiled = sampler.integrated_sampler(target, self.priors, mixture.mean, root)
        long = target.problem.n > LONG
        run = self._run(sampler, 200 if long else int(DRAWS), 50 if long else int(TUNE), float(TARGET_ACCEPT))
        for _ in range(MOST_RUNS):
            z, stats = sampler.run_chains(compiled, run, adaptation.rng)
            points = mixture.mean + z.reshape(-1, len(root)) @ root.T
            found: dict[str, Any] = {}
            if not is_round or stats["diverging"].any():
                points, found["jump_acceptance"] = jump(adaptation, points, 0.15 if is_round else 0.01)
            raw, _, log_prior = target.prior(points)
            found |= {
                "latent": "integrated",
                "likelihood_error": target.correction.error,
                "log_prior": log_prior.reshape(z.shape[:2]),
            }
            estimate = summarise(target.problem, target.layout.params(raw).reshape(*z.shape[:2], -1), found, stats)
            if not isinstance(self.draws, Usual) or has_mixed(estimate.diagnostics):
                break
            run = run._replace(
                draws=2 * run.draws,
                tune=given_or(self.tune, 2 * run.tune),
                target_accept=given_or(self.target_accept, (1 + run.target_accept) / 2),
            )
        return replace(estimate, warnings=[*adaptation.warnings(), *estimate.warnings])

    def _sampled(self, prior: JointPrior, rng: np.random.Generator) -> Estimate:
        report("loading PyMC")
        sampler, layout = load_library("latentarma.bayes.sampler"), prior.layout
        compiled = sampler.latent_sampler(layout, self.priors)
        raw, stats = sampler.run_chains(compiled, self._run(sampler, 1500, 600, 0.9), rng)
        found = {"latent": "sampled", "log_prior": raw[..., -1]}
        return summarise(layout.problem, layout.params(raw[..., :-1]), found, stats)
