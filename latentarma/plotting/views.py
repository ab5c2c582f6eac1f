"""Single panels about a fit, each drawn on axes that the caller owns."""

from dataclasses import replace
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator
from scipy import special

from latentarma.inference import checking
from latentarma.inference.fitted import Fitted
from latentarma.inference.latent import marginal_mean
from latentarma.likelihood.first_stage import marginal_fit
from latentarma.models.problem import Problem
from latentarma.numerics.arrays import Floats, Ints
from latentarma.plotting.style import BLUE, GREY, INK, RED, log_axis
from latentarma.spectral.links import link_for

MOST_DRAWN = 3000  # periods; a longer series is shown by its end


def shown(problem: Problem) -> tuple[Ints, Any, str]:
    """The periods to draw, their times, and an axis label. Several series lie end to end."""
    span = problem.timeline.end_to_end[-MOST_DRAWN:]
    part = f" (last {MOST_DRAWN:,} of {problem.n:,})" * (problem.n > MOST_DRAWN)
    if problem.model.group:
        return (
            span,
            np.arange(1, problem.n + 1)[-MOST_DRAWN:],
            f"period, one {' and '.join(problem.model.group_columns)} after another{part}",
        )
    return span, problem.index[span], f"{problem.index.name}{part}"


def data(axes: Axes, problem: Problem) -> None:
    span, times, label = shown(problem)
    axes.plot(
        times,
        problem.family.values(problem.y)[span],
        color=GREY,
        lw=0.6,
        marker="." if problem.n < 400 else "",
        ms=3,
        label="observed",
    )
    for start in np.flatnonzero(problem.timeline.position[span] == 0)[1:50]:
        axes.axvline(times[start], color=INK, lw=0.4, ls=":")
    axes.set(xlabel=label, ylabel=problem.model.response)
    if problem.family.discrete:
        axes.yaxis.set_major_locator(MaxNLocator(5, integer=True))


def series(axes: Axes, fit: Fitted) -> None:
    data(axes, fit.problem)
    span, times, _ = shown(fit.problem)
    if not fit.model.d:
        axes.plot(times, marginal_mean(fit.problem, fit.estimate.params)[span], color=BLUE, label="fitted mean")
    axes.set_title("Series" if fit.model.d else "Series and fitted mean")


def band(axes: Axes, problem: Problem, table: Any, label: str) -> None:
    span, times, name = shown(problem)
    axes.fill_between(
        times, table["lower"].iloc[span], table["upper"].iloc[span], color=BLUE, alpha=0.22, lw=0, label="95% band"
    )
    axes.plot(times, table["mean"].iloc[span], color=BLUE, lw=0.9, label=label)
    axes.set_xlabel(name)


def bars_with_bounds(axes: Axes, values: Floats, bound: float, title: str) -> None:
    axes.axhspan(-bound, bound, color=BLUE, alpha=0.15, lw=0)
    axes.axhline(0, color=INK, lw=0.6)
    axes.vlines(np.arange(1, len(values) + 1), 0, values, color=INK)
    axes.xaxis.set_major_locator(MaxNLocator(5, integer=True))
    axes.set(xlabel="lag", title=title)


def residual_acf(axes: Axes, fit: Fitted) -> None:
    found = checking.correlations(
        fit.problem, checking.residuals(fit, fit.random())[:, None], checking.usual_lags(fit.problem)
    )
    bars_with_bounds(axes, found[:, 0], 1.96 / np.sqrt(fit.nobs), "Residual autocorrelations")


def qq(axes: Axes, fit: Fitted) -> None:
    values = checking.residuals(fit, fit.random())
    values = np.sort(values[~np.isnan(values)])
    n = len(values)
    half = np.unique(np.geomspace(1, (n + 1) // 2, 400).astype(int))
    ranks = np.union1d(half, n + 1 - half)
    expected = special.ndtri((ranks - 0.5) / n)
    limits = special.ndtri(special.betaincinv(ranks, n + 1 - ranks, np.array([[0.025], [0.975]])))
    axes.fill_between(expected, *limits, color=BLUE, alpha=0.15, lw=0)
    axes.plot(expected, values[ranks - 1], ".", color=INK, ms=2.5)
    axes.set(xlabel="normal quantile", title="Residual Q-Q plot")


def pit(axes: Axes, fit: Fitted) -> None:
    axes.bar(np.arange(10) / 10, checking.pit_histogram(fit, 10), width=0.094, align="edge", color=BLUE, alpha=0.6)
    axes.axhline(1, color=INK, lw=0.8, ls="--")
    axes.set(xlabel="probability integral transform", title="PIT histogram")


def marginal_check(axes: Axes, problem: Problem, simulated: Floats) -> None:
    both = problem.family.values(np.column_stack([problem.y, simulated])[problem.observed])
    both = np.diff(both, problem.model.d, axis=0)
    edges = np.histogram_bin_edges(both[:, 0], 15)
    if problem.family.discrete and (both[:, 0] % 1 == 0).all():
        edges = np.arange(
            both[:, 0].min() - 0.5,
            both[:, 0].max() + 0.6 + (width := np.ceil((np.ptp(both[:, 0]) + 1) / 20)) - 1,
            width,
        )
        axes.xaxis.set_major_locator(MaxNLocator(5, integer=True))
    shares, middles = (np.array([np.histogram(y, edges)[0] for y in both.T]) / len(both), (edges[1:] + edges[:-1]) / 2)
    low, high = np.quantile(shares[1:], [0.025, 0.975], axis=0)
    axes.bar(middles, high - low, 0.8 * np.diff(edges), low, color=BLUE, alpha=0.3)
    axes.plot(middles, shares[0], ".", color=INK)
    axes.set(
        xlabel=problem.model.response + ", differenced" * bool(problem.model.d), title="Frequencies: data and model"
    )


def after_regression(problem: Problem, y: Floats) -> Floats:
    """Each column less the data's own regression. For a volatility, the absolute values."""
    if not problem.family.has_moment_link:
        return np.abs(y)
    first = marginal_fit(problem)
    columns = [replace(first, problem=problem.changed(rows=replace(problem.rows, y=each))).residuals() for each in y.T]
    return np.where(problem.observed, columns, np.nan).T


def score_correlations(problem: Problem, y: Floats, lags: int, latent: bool = False) -> Floats:
    """Autocorrelations of each column less the data's own regression; `latent` converts them to the latent scale."""
    if problem.model.d:
        y = np.vstack([np.full((problem.model.d, y.shape[1]), np.nan), np.diff(y, problem.model.d, axis=0)])
        y[problem.position < problem.model.d] = np.nan
        return checking.correlations(problem, y, lags)
    found = checking.correlations(problem, after_regression(problem, y), lags)
    if not latent:
        return found
    link = link_for(marginal_fit(problem), lags)
    return np.column_stack([link.invert(np.ascontiguousarray(column)) for column in found.T])


def envelope(axes: Axes, problem: Problem, simulated: Floats, lags: int, latent: bool = False) -> float:
    """Draws the sample autocorrelations in the model's pointwise 95% envelope; returns the share inside it."""
    found, steps = (
        score_correlations(problem, np.column_stack([problem.y, simulated]), lags, latent),
        np.arange(1, lags + 1),
    )
    axes.set(xlabel="lag", title=f"{'Latent autocorrelations' if latent else 'Autocorrelations'}: data and model")
    return within_envelope(axes, steps, found)


def within_envelope(axes: Axes, steps: Ints, found: Floats) -> float:
    """Column 0 of `found` is the sample's, and the rest are simulated."""
    low, middle, high = np.quantile(found[:, 1:], [0.025, 0.5, 0.975], axis=1, method="weibull")
    axes.fill_between(steps, low, high, color=BLUE, alpha=0.2, lw=0, label="model, 95% envelope")
    axes.plot(steps, middle, color=BLUE, lw=0.8, label="model, median")
    axes.plot(steps, found[:, 0], color=INK, lw=0.9, marker="." if len(steps) < 50 else "", label="sample")
    axes.axhline(0, color=GREY, lw=0.5)
    axes.xaxis.set_major_locator(MaxNLocator(5, integer=True))
    return float(np.mean((low <= found[:, 0]) & (found[:, 0] <= high)))


def runs(axes: Axes, problem: Problem, simulated: Floats, side: int) -> None:
    """side 0: runs above the lowest value; side 1: runs at it."""
    lengths = [checking.run_lengths(problem, problem.family.values(y))[side] for y in (problem.y, *simulated.T)]
    edges = np.unique(np.round(np.geomspace(1, max(each.max(initial=1) for each in lengths) + 1, 22)))
    counts, middles = (
        np.array([np.histogram(each, edges)[0] for each in lengths]),
        np.sqrt(edges[:-1] * (edges[1:] - 1)),
    )
    # Counts per unit of log length, since the early bins are whole numbers and cannot be evenly spaced.
    counts = counts / np.diff(np.log(edges - 0.5))
    axes.fill_between(middles, *np.quantile(counts[1:], [0.025, 0.975], axis=0), color=BLUE, alpha=0.2, lw=0)
    axes.plot(middles, counts[1:].mean(axis=0), color=BLUE, label="model, with 95% envelope")
    axes.plot(middles, counts[0], "+", color=RED, ms=5, label="sample")
    log_axis(axes.xaxis)
    level = "minimum" if problem.family.discrete else "median"
    axes.set(
        xlabel="length", ylabel="runs per unit of log length", title=f"Runs {'at' if side else 'above'} the {level}"
    )
