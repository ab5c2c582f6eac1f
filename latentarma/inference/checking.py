"""Is the model right? Residuals, the PIT and predictive checks."""

import numpy as np
import pandas as pd
from scipy import special

from latentarma.data import limits
from latentarma.errors import UnsupportedError, require_count
from latentarma.inference.fitted import Fitted
from latentarma.inference.prediction import log_probabilities, particles_for
from latentarma.models.problem import Problem
from latentarma.models.simulation import replicate_in_batches
from latentarma.numerics.arrays import Floats, evenly_spaced
from latentarma.numerics.cross_sums import cross_sums
from latentarma.numerics.lag_sums import lag_sums
from latentarma.numerics.progress import report

MOST_BINS = 1000
USUAL_REPLICATES = 199


def residuals(fit: Fitted, rng: np.random.Generator) -> Floats:
    """Dunn & Smyth (1996), with each observation's law given the past."""
    (below, at, above), share = fit.one_step, rng.random(fit.problem.n)
    with np.errstate(invalid="ignore"):
        lower, upper = np.logaddexp(below, at + np.log(share)), np.logaddexp(above, at + np.log1p(-share))
    return np.where(lower < upper, 1.0, -1.0) * special.ndtri_exp(np.minimum(lower, upper))


def pit_histogram(fit: Fitted, bins: int) -> pd.Series:
    """The non-randomised form of Czado, Gneiting & Held (2009)."""
    require_count("bins", bins, least=2)
    limits.require_within("bins", bins, MOST_BINS)
    seen, edges = ~np.isnan(fit.one_step.below), np.linspace(0, 1, bins + 1)
    below, at = np.exp(fit.one_step.below[seen]), np.maximum(np.exp(fit.one_step.at[seen]), 1e-300)
    inner = [np.clip((edge - below) / at, 0, 1).mean() for edge in edges[1:-1]]
    return pd.Series(np.diff([0, *inner, 1]) * bins, pd.IntervalIndex.from_breaks(edges), name="density")


def correlations(problem: Problem, columns: Floats, lags: int) -> Floats:
    """Autocorrelations from lag 1 (lag x column), over the pairs that are not NaN."""
    order = problem.timeline.end_to_end
    columns, position = columns[order], problem.timeline.position[order]
    seen = ~np.isnan(columns[:, :1])
    sums = lag_sums(np.nan_to_num(columns - np.nanmean(columns, axis=0)), position, lags)
    means = sums / np.maximum(np.round(lag_sums(seen * 1.0, position, lags)), 1)
    return means[1:] / np.maximum(means[0], 1e-300)


def cross_correlations(problem: Problem, columns: Floats, lags: int) -> Floats:
    """From lag 0, over the pairs that are not NaN: lag x series x the series that is lagged x column."""
    places, m = problem.timeline.common_places, int(problem.timeline.series[-1]) + 1
    grid = np.full((places.max() // m + 1, m, columns.shape[1]), np.nan)
    grid.reshape(-1, columns.shape[1])[places] = columns
    standard = (grid - np.nanmean(grid, axis=0)) / np.maximum(np.nanstd(grid, axis=0), 1e-300)
    standard = standard.reshape(-1, columns.shape[1])
    pairs = np.round(cross_sums(1.0 * ~np.isnan(standard[:, :1]), m, lags))
    return (cross_sums(np.nan_to_num(standard), m, lags) / np.where(pairs > 0, pairs, np.nan)).reshape(
        -1, m, m, columns.shape[1]
    )


def usual_lags(problem: Problem) -> int:
    wanted = max(int(10 * np.log10(problem.nobs) / problem.components), problem.model.process.reach + 3)
    return max(min(wanted, (int(problem.timeline.position.max()) + 1) // 2), 1)


def parameter_draws(fit: Fitted, count: int) -> Floats:
    """Evenly spaced posterior draws, or the estimate alone."""
    if fit.estimate.draws is None:
        return fit.estimate.params[None]
    return evenly_spaced(fit.estimate.draws.reshape(-1, len(fit.problem.names)), count)


def replicates(fit: Fitted, count: int, rng: np.random.Generator) -> Floats:
    draws = parameter_draws(fit, count)
    shares = [len(part) for part in np.array_split(np.arange(count), len(draws))]
    series = np.empty((fit.problem.n, count))
    done = 0
    for params, share in zip(draws, shares):
        for batch in replicate_in_batches(fit.problem, params, rng, share):
            series[:, done : done + batch.shape[1]] = batch
            done += batch.shape[1]
            report("simulating", done, count)
    return series


def affordable(fit: Fitted, count: int) -> int:
    return max(min(count, int(2e6 / fit.problem.n)), min(count, 19))


def run_lengths(problem: Problem, y: Floats) -> tuple[Floats, Floats]:
    """For response values y: the lengths of the runs above the lowest value, and at it. A gap ends a run."""
    values, order = problem.family.values(problem.y), problem.timeline.end_to_end
    y = y[order]
    state = np.where(np.isnan(y), -1, y > (np.nanmin(values) if problem.family.discrete else np.nanmedian(values)))
    starts = np.flatnonzero((np.diff(state, prepend=-2) != 0) | (problem.timeline.position[order] == 0))
    lengths = np.diff(starts, append=len(y))
    return lengths[state[starts] == 1], lengths[state[starts] == 0]


def predictive_checks(fit: Fitted, count: int | None) -> pd.DataFrame:
    problem = fit.problem
    count = affordable(fit, USUAL_REPLICATES) if count is None else count
    limits.require_draws("replicates", count, least=19, periods=problem.n)
    series = problem.family.values(np.column_stack([problem.y, replicates(fit, count, fit.random())]))
    if problem.model.d:
        series = np.vstack(
            [np.full((problem.model.d, series.shape[1]), np.nan), np.diff(series, problem.model.d, axis=0)]
        )
        series[problem.position < problem.model.d] = np.nan
    statistics = {
        "mean": np.nanmean(series, axis=0),
        "sd": np.nanstd(series, axis=0),
        "maximum": np.nanmax(series, axis=0),
    }
    statistics["lag-1 autocorrelation"] = correlations(problem, series, 1)[0]
    if problem.family.discrete:
        statistics["share at the minimum"] = np.mean(series[problem.observed] <= np.nanmin(series[:, 0]), axis=0)
        statistics["longest run at the minimum"] = np.array(
            [run_lengths(problem, y)[1].max(initial=0) for y in series.T]
        )
    rows = {}
    for name, (seen, *simulated) in statistics.items():
        tail = min(np.sum(np.array(simulated) <= seen), np.sum(np.array(simulated) >= seen))
        rows[name] = [
            seen,
            *np.quantile(simulated, [0.025, 0.5, 0.975]),
            min(2 * (tail + 1) / (len(simulated) + 1), 1.0),
        ]
    return pd.DataFrame.from_dict(rows, orient="index", columns=["observed", "lower", "median", "upper", "p_value"])


def predictive_score(fit: Fitted, count: int) -> pd.Series:
    """WAIC (Watanabe 2010) of the one-step densities p(y[t] | the past, parameters)."""
    if fit.estimate.draws is None:
        raise UnsupportedError("A predictive score needs a Bayesian fit; use AIC or la.backtest for this one.")
    limits.require_draws("draws", count, least=10)
    problem, size = fit.problem, particles_for(fit.problem, 2e5, 512)
    draws = parameter_draws(fit, count)
    logs = np.empty((len(draws), problem.n))
    for k, params in enumerate(draws):
        report("scoring one-step predictions", k, len(draws))
        logs[k] = log_probabilities(problem, params, fit.key, size)
    logs = logs[:, ~np.isnan(logs[0])]
    penalty = logs.var(axis=0, ddof=1)
    terms = special.logsumexp(logs, axis=0) - np.log(len(logs)) - penalty
    return pd.Series(
        {"elpd": terms.sum(), "se": terms.std() * np.sqrt(len(terms)), "effective_parameters": penalty.sum()}
    )
