"""Say where the prior, and not the data, decides a posterior."""

from dataclasses import replace

import numpy as np

from latentarma.bayes.raw import Layout
from latentarma.errors import listing
from latentarma.likelihood.fit_warnings import separation
from latentarma.models.diagnostics import PRIOR_USED
from latentarma.models.estimate import Estimate
from latentarma.numerics.arrays import Flags, Floats, evenly_spaced

MOST_USED = 4000  # draws
LEAST_USED = 100
# Shares of the prior's variance that a posterior keeps in some direction.
MAYBE_SEPARATED = 0.05
UNINFORMED = 0.6
# Pulls, in posterior deviations. A prior that agrees with the data has one whose deviation is at most 0.5.
DEFAULT_PULL = 0.75
ANY_PULL = 1.5


def _pulls(draws: Floats, log_prior: Floats) -> Floats:
    """The derivative of each posterior mean in a power of the prior, over the posterior deviation."""
    spread = draws.std(axis=0)
    moves = np.ptp(draws, axis=0) > 0
    covariances = (log_prior - log_prior.mean()) @ (draws - draws.mean(axis=0)) / len(draws)
    return np.where(moves, np.abs(covariances) / np.where(moves, spread, 1.0), 0.0)


def _undetermined(layout: Layout, standardised: Floats) -> list[str]:
    """`standardised` are the draws of the values whose default prior is standard normal."""
    problem = layout.problem
    kept, directions = np.linalg.eigh(np.atleast_2d(np.cov(standardised.T)))
    if kept[-1] < MAYBE_SEPARATED:
        return []
    separated = [k for _, spoilt in separation(problem) for k in spoilt if k in layout.normal]
    if separated:
        return [
            f"Separation: {listing([problem.names[k] for k in separated])} can predict some responses perfectly, so "
            "the data bound the effect on one side only, and the prior decides its size and its interval. Drop or "
            "widen the term, or give a Bayesian fit a prior of your own."
        ]
    loadings = layout.affine[layout.normal, : len(layout.normal)]
    variances = (loadings @ directions) ** 2 * kept
    is_vague = variances[:, kept > UNINFORMED].sum(axis=1) > variances.sum(axis=1) / 2
    if vague := [problem.names[k] for k, flag in zip(layout.normal, is_vague) if flag]:
        return [
            f"The data say little about {listing(vague)}, so the prior decides the estimate and its interval. "
            "Simplify the model, or give a Bayesian fit a prior of your own."
        ]
    return []


def _conflict(layout: Layout, pulls: Floats, is_pulled: Flags) -> list[str]:
    if not is_pulled.any():
        return []
    names = [layout.problem.names[k] for k in np.argsort(-pulls) if is_pulled[k]]
    return [
        f"The prior conflicts with the data: it moves {listing(names)} by some {pulls[is_pulled].max():.1f} posterior "
        "deviations. Compare method 'ml', or give method 'bayes-importance' wider priors."
    ]


def prior_warnings(layout: Layout, draws: Floats, log_prior: Floats | None) -> list[str]:
    """`draws` are chain x draw x parameter. Without `log_prior`, only the coefficients' default prior is judged."""
    flat = evenly_spaced(draws.reshape(-1, draws.shape[-1]), MOST_USED)
    if len(flat) < LEAST_USED:
        return []
    notes = []
    pulls = np.zeros(flat.shape[1])
    is_pulled = np.zeros(flat.shape[1], dtype=bool)
    if layout.normal:
        standardised = layout.marginal_raw(flat)[:, : len(layout.normal)]
        notes = _undetermined(layout, standardised)
        pulls = _pulls(flat, -0.5 * np.sum(standardised**2, axis=1))
        is_pulled = pulls > DEFAULT_PULL
    if log_prior is not None:
        whole = _pulls(flat, evenly_spaced(np.ravel(log_prior), MOST_USED))
        is_pulled |= whole > ANY_PULL
        pulls = np.maximum(pulls, whole)
    return notes or _conflict(layout, pulls, is_pulled)


def with_prior_judged(layout: Layout, estimate: Estimate) -> Estimate:
    """With those warnings, and a record of which default prior was used."""
    assert estimate.draws is not None
    notes = prior_warnings(layout, estimate.draws, estimate.diagnostics.get("log_prior"))
    diagnostics = {**estimate.diagnostics, PRIOR_USED: layout.version}
    return replace(estimate, warnings=[*estimate.warnings, *notes], diagnostics=diagnostics)
