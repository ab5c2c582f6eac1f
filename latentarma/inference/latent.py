"""The latent series given all the data, and the means that follow from it."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from latentarma.errors import UnsupportedError, require_level
from latentarma.inference.checking import parameter_draws
from latentarma.inference.fitted import Fitted
from latentarma.likelihood.gaussian import errors
from latentarma.likelihood.pointwise import sharp_sites
from latentarma.likelihood.proposals import Approximation, approximation, make_proposal
from latentarma.models.problem import Problem
from latentarma.models.recursion import Recursion
from latentarma.numerics.arrays import Floats
from latentarma.numerics.progress import report
from latentarma.statespace.block_sampler import CHAINS, Chains
from latentarma.statespace.evidence import DENSITY
from latentarma.statespace.kalman_smoother import NU, TAU, posterior, smoothed_workspace
from latentarma.statespace.parts import smooth_parts

MOST_SAMPLED = 100_000  # a longer series gets the normal approximation
MOST_PART_DRAWS = 5_000_000  # periods x draws


def marginal_mean(problem: Problem, params: Floats) -> Floats:
    """For an observation-driven family, the mean given the past."""
    if not problem.family.has_latent:
        return Recursion(problem, params).mean
    predictors, trials = problem.rows.predictors(params), problem.rows.trials
    known, out = np.isfinite(predictors.sum(axis=1) + trials), np.full(problem.n, np.nan)
    variances = problem.process(params).variance_of(problem.timeline.series[known])
    out[known] = problem.family.mean(trials[known], predictors[known], variances)
    return out


class Smoothed(NamedTuple):
    """The approximate mean and variance of x, and exact draws (time x draw) if they are affordable."""

    mean: Floats
    variance: Floats
    draws: Floats | None


def _require_stationary(problem: Problem) -> None:
    if not problem.family.has_latent:
        raise UnsupportedError(f"The {problem.family.name} family has no latent series; see fit.conditional_mean().")
    if problem.model.d:
        raise UnsupportedError("A differenced model has no stationary latent series to smooth.")


def _smoothed_exactly(problem: Problem, params: Floats, less: Floats | float = 0.0) -> tuple[Floats, Floats]:
    sites = sharp_sites(problem, params)
    sites[NU] -= sites[TAU] * less
    return posterior(sites, smoothed_workspace(problem.process(params).form, problem.position, sites).cavity)


def _chains(problem: Problem, params: Floats, function: Approximation, rng: np.random.Generator) -> Chains:
    chains = Chains(make_proposal(problem, params, function.temper * function.sites), rng)
    chains.warm_up(10)
    return chains


def _each_draw(fit: Fitted) -> Iterator[tuple[Floats, Smoothed]]:
    """At the estimate, or at as many posterior draws as can be afforded."""
    problem, rng = fit.problem, fit.random()
    _require_stationary(problem)
    draws = parameter_draws(fit, int(np.clip(4e6 / problem.n / CHAINS, 16, 100)))
    each, function = CHAINS * int(np.clip(2e7 / problem.n / CHAINS, 4, 32)) // len(draws), None
    for k, params in enumerate(draws):
        report("smoothing", k, len(draws))
        if problem.family.is_exact:
            yield params, Smoothed(*_smoothed_exactly(problem, params), None)
            continue
        function = function or approximation(problem)
        function(params)
        found = None
        if problem.n <= MOST_SAMPLED:
            chains = _chains(problem, params, function, rng)
            found = np.hstack([chains.advance()[:, :each].astype("f4") for _ in range(0, each, CHAINS)])
        yield params, Smoothed(*posterior(function.sites, function.cavity), found)


def _pooled(each: Sequence[Smoothed]) -> Smoothed:
    means, variances = np.array([one[:2] for one in each]).swapaxes(0, 1)
    draws = [one.draws for one in each if one.draws is not None]
    return Smoothed(means.mean(axis=0), variances.mean(axis=0) + means.var(axis=0), np.hstack(draws) if draws else None)


def paths(fit: Fitted, count: int, rng: np.random.Generator) -> Floats:
    """Time x path."""
    problem, draws = fit.problem, parameter_draws(fit, count)
    _require_stationary(problem)
    found: list[Floats] = []
    function = None if problem.family.is_exact else approximation(problem)
    for params, share in zip(draws, map(len, np.array_split(np.arange(count), len(draws)))):
        report("drawing latent paths", len(found), count)
        if function is None:
            # A free path, moved by the smoothed difference between the data and itself (Durbin & Koopman 2002).
            free = problem.process(params).colour(rng.standard_normal((problem.n, share)))
            found += [path + _smoothed_exactly(problem, params, path)[0] for path in free.T]
            continue
        function(params)
        for first in range(0, share, CHAINS):
            found += list(_chains(problem, params, function, rng).advance().T[: share - first].copy())
    return np.column_stack(found)


def _parts(fit: Fitted, params: Floats, whole: Smoothed) -> list[Smoothed]:
    """Given x, each part is normal, with a mean that is linear in x."""
    problem = fit.problem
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


def _band(fit: Fitted, smoothed: Smoothed, level: float, exponential: bool = False) -> pd.DataFrame:
    (mean, variance, draws), tails = smoothed, np.array([(1 - level) / 2, (1 + level) / 2])
    if draws is not None:
        draws = np.exp(draws, dtype=float) if exponential else draws
        columns = [draws.mean(axis=1), draws.std(axis=1), *np.quantile(draws, tails, axis=1)]
    else:
        columns = [mean, np.sqrt(variance), *(mean + np.sqrt(variance) * special.ndtri(tails)[:, None])]
        if exponential:
            centre = np.exp(mean + variance / 2)
            columns = [centre, centre * np.sqrt(np.expm1(variance)), *np.exp(columns[2:])]
    return pd.DataFrame(np.array(columns, dtype=float).T, fit.problem.index, ["mean", "sd", "lower", "upper"])


def smoothed(fit: Fitted, level: float) -> pd.DataFrame:
    require_level(level)
    parts = fit.problem.dependence.parts if len(fit.problem.dependence.parts) > 1 else []
    found = [[whole, *(_parts(fit, params, whole) if parts else ())] for params, whole in _each_draw(fit)]
    prefixes = ["", *(f"{part.label}_" for part in parts)]
    tables = [_band(fit, _pooled(each), level).add_prefix(prefix) for prefix, each in zip(prefixes, zip(*found))]
    return pd.concat(tables, axis=1)


def smoothed_mean(fit: Fitted, level: float) -> pd.DataFrame:
    require_level(level)
    if not fit.problem.family.has_latent:
        recursion = Recursion(fit.problem, fit.estimate.params)
        known = recursion.mean if fit.problem.family.discrete else recursion.spread
        return _band(fit, Smoothed(known, 0 * known, None), level)
    if fit.problem.family.seen_as != DENSITY:
        raise UnsupportedError(
            "Only a parameter-driven family has a conditional mean; see fit.latent() and fit.fitted()."
        )
    signals = []
    for params, (mean, variance, draws) in _each_draw(fit):
        regression = fit.problem.rows.predictors(params)[:, :1]
        signals.append(Smoothed(mean + regression[:, 0], variance, None if draws is None else draws + regression))
    return _band(fit, _pooled(signals), level, exponential=True)
