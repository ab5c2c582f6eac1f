"""The latent series given all the data, and the means that follow from it."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from latentarma.errors import UnsupportedError, require_level
from latentarma.inference.fitted import Fitted
from latentarma.likelihood.gaussian import errors
from latentarma.likelihood.pointwise import sharp_sites
from latentarma.likelihood.proposals import approximation, make_proposal
from latentarma.models.problem import Problem
from latentarma.numerics.arrays import Floats
from latentarma.statespace.block_sampler import CHAINS, Chains
from latentarma.statespace.evidence import DENSITY
from latentarma.statespace.kalman_smoother import NU, TAU, posterior, smoothed_workspace
from latentarma.statespace.parts import smooth_parts

MOST_SAMPLED = 100_000  # a longer series gets the normal approximation
MOST_PART_DRAWS = 5_000_000  # periods x draws


def marginal_mean(problem: Problem, params: Floats) -> Floats:
    predictors, trials = problem.rows.predictors(params), problem.rows.trials
    known, out = np.isfinite(predictors.sum(axis=1) + trials), np.full(problem.n, np.nan)
    out[known] = problem.family.mean(trials[known], predictors[known], problem.process(params).variance)
    return out


class Smoothed(NamedTuple):
    """The approximate mean and variance of x, and exact draws (time x draw) if they are affordable."""

    mean: Floats
    variance: Floats
    draws: Floats | None


def _draws(fit: Fitted) -> Smoothed:
    problem, params = fit.problem, fit.estimate.params
    if problem.model.d:
        raise UnsupportedError("A differenced model has no stationary latent series to smooth.")
    if problem.family.is_exact:
        form, sites = problem.process(params).form, sharp_sites(problem, params)
        return Smoothed(*posterior(sites, smoothed_workspace(form, problem.position, sites).cavity), None)
    function = approximation(problem)
    function(params)
    if problem.n > MOST_SAMPLED:
        return Smoothed(*posterior(function.sites, function.cavity), None)
    chains = Chains(make_proposal(problem, params, function.temper * function.sites), fit.random())
    chains.warm_up(10)
    sweeps = int(np.clip(2e7 / problem.n / CHAINS, 4, 32))
    draws = np.hstack([chains.advance().astype("f4") for _ in range(sweeps)])
    return Smoothed(*posterior(function.sites, function.cavity), draws)


def _parts(fit: Fitted, whole: Smoothed) -> list[Smoothed]:
    """Given x, each part is normal, with a mean that is linear in x."""
    problem, params = fit.problem, fit.estimate.params
    forms = [each.form for each in problem.dependence.weighted_parts(params[problem.marginal_count :])]
    if whole.draws is not None:
        kept = whole.draws[:, :: max(whole.draws.size // MOST_PART_DRAWS, 1)]
        means, variances = smooth_parts(forms, problem.position, kept, np.zeros(problem.n))
        # Evenly spaced normal values, so that the noise adds no error to the mean.
        noise = fit.random().permutation(special.ndtri((np.arange(kept.shape[1]) + 0.5) / kept.shape[1]))
        return [
            Smoothed(mean.mean(axis=1), variance, mean + np.outer(np.sqrt(variance), noise))
            for mean, variance in zip(means.swapaxes(0, 1), variances.T)
        ]
    if problem.family.is_exact:
        values, error_variances = errors(problem, params), np.zeros(problem.n)
    else:
        function = approximation(problem)
        function(params)
        error_variances = 1 / np.maximum(function.sites[TAU], 1e-12)
        values = function.sites[NU] * error_variances
    means, variances = smooth_parts(forms, problem.position, values[:, None], error_variances)
    return [Smoothed(mean, variance, None) for mean, variance in zip(means[..., 0].T, variances.T)]


def _band(fit: Fitted, smoothed: Smoothed, level: float, regression: Floats | None = None) -> pd.DataFrame:
    """Of x, or of exp(regression + x)."""
    (mean, variance, draws), tails = smoothed, np.array([(1 - level) / 2, (1 + level) / 2])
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
    require_level(level)
    whole, parts = _draws(fit), fit.problem.dependence.parts
    tables = [_band(fit, whole, level)]
    if len(parts) > 1:
        tables += [
            _band(fit, each, level).add_prefix(f"{part.label}_") for part, each in zip(parts, _parts(fit, whole))
        ]
    return pd.concat(tables, axis=1)


def smoothed_mean(fit: Fitted, level: float) -> pd.DataFrame:
    require_level(level)
    if fit.problem.family.seen_as != DENSITY:
        raise UnsupportedError(
            "Only a parameter-driven family has a conditional mean; see fit.latent() and fit.fitted()."
        )
    return _band(fit, _draws(fit), level, fit.problem.rows.predictors(fit.estimate.params)[:, 0])
