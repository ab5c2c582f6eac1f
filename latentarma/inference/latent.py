"""The latent series given all the data, and the means that follow from it."""

import numpy as np
import pandas as pd
from scipy import special

from latentarma.errors import UnsupportedError, require_level
from latentarma.inference.fitted import Fitted
from latentarma.likelihood.gaussian import errors
from latentarma.likelihood.proposals import approximation, make_proposal
from latentarma.mcem.joint import TEMPER
from latentarma.models.problem import Problem
from latentarma.numerics.arrays import Floats
from latentarma.statespace.block_sampler import CHAINS, Chains
from latentarma.statespace.kalman_smoother import posterior, smooth, workspace

MOST_SAMPLED = 100_000  # a longer series gets the normal approximation


def marginal_mean(problem: Problem, params: Floats) -> Floats:
    predictors, trials = problem.rows.predictors(params), problem.rows.trials
    known, out = np.isfinite(predictors.sum(axis=1) + trials), np.full(problem.n, np.nan)
    out[known] = problem.family.mean(trials[known], predictors[known], problem.process(params).variance)
    return out


def _draws(fit: Fitted) -> tuple[Floats, Floats, Floats | None]:
    """The approximate mean and variance, and exact draws (time x draw) if they are affordable."""
    problem, params = fit.problem, fit.estimate.params
    if problem.model.d:
        raise UnsupportedError("A differenced model has no stationary latent series to smooth.")
    if problem.family.kind == "gaussian":
        sharp, space = (problem.observed * 1e18 / params[-1], workspace(problem.n, problem.model.p, problem.model.q))
        sites = np.array([sharp, sharp * np.nan_to_num(errors(problem, params))])
        smooth(problem.process(params).matrices, problem.position, sites, *space, False)
        return *posterior(sites, space[1]), None
    function = approximation(problem)
    function(params)
    if problem.n > MOST_SAMPLED:
        return *posterior(function.sites, function.cavity), None
    chains = Chains(make_proposal(problem, params, TEMPER[problem.family.kind] * function.sites), fit.random())
    chains.warm_up(10)
    sweeps = int(np.clip(2e7 / problem.n / CHAINS, 4, 32))
    return *posterior(function.sites, function.cavity), np.hstack(
        [chains.advance().astype("f4") for _ in range(sweeps)]
    )


def _band(fit: Fitted, level: float, regression: Floats | None) -> pd.DataFrame:
    """Of x, or of exp(regression + x)."""
    require_level(level)
    (mean, variance, draws), tails = _draws(fit), np.array([(1 - level) / 2, (1 + level) / 2])
    if draws is not None:
        draws = draws if regression is None else np.exp(draws + regression[:, None])
        columns = [draws.mean(axis=1), draws.std(axis=1), *np.quantile(draws, tails, axis=1)]
    else:
        columns = [mean, np.sqrt(variance), *(mean + np.sqrt(variance) * special.ndtri(tails)[:, None])]
        if regression is not None:
            centre = np.exp(regression + mean + variance / 2)
            columns = [centre, centre * np.sqrt(np.expm1(variance)), *np.exp(regression + np.array(columns[2:]))]
    return pd.DataFrame(np.array(columns, dtype=float).T, fit.problem.index, ["mean", "sd", "lower", "upper"])


def smoothed(fit: Fitted, level: float) -> pd.DataFrame:
    return _band(fit, level, None)


def smoothed_mean(fit: Fitted, level: float) -> pd.DataFrame:
    if fit.model.kind != "driven":
        raise UnsupportedError(
            "Only a parameter-driven family has a conditional mean; see fit.latent() and fit.fitted()."
        )
    return _band(fit, level, fit.problem.rows.predictors(fit.estimate.params)[:, 0])
