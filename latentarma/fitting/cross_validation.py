"""Bayesian cross-validation by Pareto-smoothed importance sampling: leave-one-out, and leave-future-out."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import special

from latentarma.fitting.backtest import first_origin
from latentarma.inference.checking import parameter_draws
from latentarma.inference.fitted import Fitted
from latentarma.inference.prediction import log_probabilities, particles_for
from latentarma.inference.sensitivity import posterior_draws
from latentarma.likelihood.pointwise import leave_one_out
from latentarma.models.problem import Problem
from latentarma.numerics.arrays import Floats
from latentarma.numerics.progress import report, still_working
from latentarma.numerics.weights import LARGEST_PARETO_K, pareto_smoothed

MOST_TERMS = 20_000_000  # draws x periods


class Pointwise(NamedTuple):
    terms: Floats  # the log predictive density of each period, NaN where none is predicted
    warnings: list[str]


def _draws(fit: Fitted, most: int) -> Floats:
    posterior_draws(fit)
    return parameter_draws(fit, int(np.clip(MOST_TERMS / fit.problem.n, 200, most)))


def loo(fit: Fitted) -> Pointwise:
    """log p(y[t] | every other observation), after Vehtari, Gelman & Gabry (2017)."""
    problem, doubtful = fit.problem.differenced(), 0
    terms = np.full(problem.n, np.nan)
    for t, logs in zip(np.flatnonzero(problem.observed), leave_one_out(problem, _draws(fit, 4000)).T):
        report("leaving each observation out", int(t), problem.n)
        log_weights, pareto_k = pareto_smoothed(-logs)
        terms[t], doubtful = special.logsumexp(log_weights + logs), doubtful + (pareto_k > LARGEST_PARETO_K)
    note = (
        f"LOO is unreliable at {doubtful} influential observation{'s' * (doubtful > 1)} (Pareto k above "
        f"{LARGEST_PARETO_K}). Use criterion 'lfo', which refits."
    )
    return Pointwise(terms, [note] * bool(doubtful))


def _one_step_terms(fit: Fitted, draws: Floats, particles: int) -> Floats:
    terms = np.empty((len(draws), fit.problem.n))
    for k, params in enumerate(draws):
        still_working()
        terms[k] = log_probabilities(fit.problem, params, fit.key, particles)
    return terms


def lfo(fit: Fitted, start: int | float, refit: Callable[[Problem], Fitted]) -> Pointwise:
    """log p(y[t] | the past) from `start` on, after Bürkner, Gabry & Vehtari (2020).

    The posterior given the early periods is reweighted by each later one, and refitted when the weights grow poor.
    """
    posterior_draws(fit)
    problem, notes = fit.problem, []
    (ticks, first), size = first_origin(problem, start), particles_for(problem, 1e5, 256)
    terms, log_weights, pareto_k = np.full(problem.n, np.nan), np.zeros(0), np.inf
    origins = np.unique(ticks[problem.observed & (ticks >= first)])
    for k, origin in enumerate(origins):
        if pareto_k > LARGEST_PARETO_K:
            report("leaving out the future", k, len(origins))
            early = refit(problem.changed(rows=replace(problem.rows, y=np.where(ticks < origin, problem.y, np.nan))))
            logs = _one_step_terms(fit, _draws(early, 1000), size)
            log_ratios, log_weights = np.zeros(len(logs)), np.full(len(logs), -np.log(len(logs)))
            notes += [] if early.converged else ["A fit to the earlier periods did not converge; try a later start."]
        now = ticks == origin
        terms[now] = special.logsumexp(logs[:, now] + log_weights[:, None], axis=0)
        log_ratios += np.nansum(logs[:, now], axis=1)
        log_weights, pareto_k = pareto_smoothed(log_ratios)
    return Pointwise(terms, notes[:1])
