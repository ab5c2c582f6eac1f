"""Whole figures about a fit or a forecast."""

from collections.abc import Callable, Mapping
from itertools import combinations
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from latentarma.bayes.priors import DefaultPrior
from latentarma.classical.correlogram import acf, pacf
from latentarma.data import limits
from latentarma.errors import UnsupportedError, require_choice
from latentarma.inference import checking
from latentarma.inference.fitted import Fitted
from latentarma.inference.forecasting import Prediction
from latentarma.inference.latent import smoothed, smoothed_mean
from latentarma.inference.sensitivity import prior_of
from latentarma.inference.uncertainty import uncertainty_of
from latentarma.likelihood.evaluate import standard_loglik
from latentarma.likelihood.importance import RelativeLikelihood
from latentarma.likelihood.laplace import Laplace
from latentarma.models.families import Ranked
from latentarma.numerics.arrays import Floats
from latentarma.plotting import views
from latentarma.plotting.answers import effects
from latentarma.plotting.style import (
    BLUE,
    COLOURS,
    GREY,
    INK,
    LINES,
    RED,
    canvas,
    current_style,
    drawing,
    panels,
    shared_labels,
    shared_legend,
)
from latentarma.statespace.evidence import DENSITY

MOST_PANELS = 24
FAN = ("#cfe3f0", "#9cc5e0", "#5fa3cf")


def simulated(fit: Fitted, count: int = 199) -> Floats:
    return checking.replicates(fit, checking.affordable(fit, count), fit.random())


def checks(fit: Fitted) -> Figure:
    series = simulated(fit)
    narrow = current_style().room < 0.7
    with canvas(6.6) as figure:
        axes = figure.subplot_mosaic("ss;aq;pm;er" if narrow else "sss;aqp;mer")
        views.series(axes["s"], fit)
        views.residual_acf(axes["a"], fit)
        views.qq(axes["q"], fit)
        views.pit(axes["p"], fit)
        views.marginal_check(axes["m"], fit.problem, series)
        views.envelope(axes["e"], fit.problem, series, checking.usual_lags(fit.problem))
        axes["e"].set_title("ACF: data and model")
        views.runs(axes["r"], fit.problem, series, 1)
    return figure


def series(fit: Fitted) -> Figure:
    with panels(1, height=2.3) as (figure, (axes,)):
        views.series(axes, fit)
        shared_legend(figure)
    return figure


def latent(fit: Fitted) -> Figure:
    table, parts = smoothed(fit, 0.95), fit.problem.dependence.parts
    prefixes = {"latent series": ""} | {part.label: f"{part.label}_" for part in parts if len(parts) > 1}
    with panels(1 + len(prefixes), columns=1, height=1.7 if len(parts) == 1 else 1.2, sharex=True) as (figure, grid):
        views.data(grid[0], fit.problem)
        for axes, (label, prefix) in zip(grid[1:], prefixes.items()):
            views.band(axes, fit.problem, {name: table[prefix + name] for name in ("mean", "lower", "upper")}, label)
            axes.set_ylabel(label)
        for axes in grid[:-1]:
            axes.set_xlabel("")
    return figure


def conditional_mean(fit: Fitted) -> Figure:
    table = smoothed_mean(fit, 0.95)
    with panels(1, height=2.5) as (figure, (axes,)):
        views.data(axes, fit.problem)
        views.band(axes, fit.problem, table, "conditional mean" if fit.problem.family.discrete else "volatility")
        shared_legend(figure)
    return figure


def autocorrelations(fit: Fitted) -> Figure:
    with panels(1, height=2.5) as (figure, (axes,)):
        of_latent = fit.problem.family.unit_variance and fit.problem.components == 1
        views.envelope(axes, fit.problem, simulated(fit), checking.usual_lags(fit.problem), of_latent)
        shared_legend(figure)
    return figure


def cross_correlations(fit: Fitted) -> Figure:
    """A panel for each pair of series. At a positive lag, the second of the two comes earlier."""
    problem = fit.problem
    labels = problem.labels
    if not 2 <= len(labels) <= limits.MOST_COMPONENTS or problem.model.d:
        raise UnsupportedError(f"Cross-correlations need 2 to {limits.MOST_COMPONENTS} groups, with no differencing.")
    lags = min(max(12, 2 * problem.model.process.reach), int(problem.timeline.position.max()) // 2)
    pairs = list(combinations(range(len(labels)), 2))
    series = views.after_regression(problem, np.column_stack([problem.y, simulated(fit)]))
    found = checking.cross_correlations(problem, series, lags)
    with panels(len(pairs), columns=3 if len(pairs) < 16 else 4, height=1.7, sharex=True, sharey=True) as (
        figure,
        grid,
    ):
        for (a, b), axes in zip(pairs, grid):
            views.within_envelope(axes, np.arange(-lags, lags + 1), np.vstack([found[:0:-1, b, a], found[:, a, b]]))
            axes.set_title(f"{labels[a]} with {labels[b]}")
        for axes in grid[-3:]:
            axes.set_xlabel("lag of the second series")
        shared_labels(figure, y="cross-correlation")
        shared_legend(figure)
    return figure


def runs(fit: Fitted) -> Figure:
    series = simulated(fit, 100)
    with panels(2, height=2.5) as (figure, grid):
        for side, axes in enumerate(grid):
            views.runs(axes, fit.problem, series, side)
        shared_legend(figure)
    return figure


def trace(fit: Fitted) -> Figure:
    """Lennon & Yuan's figures 1 and 2."""
    if (table := fit.diagnostics.get("trace")) is None:
        raise UnsupportedError(f"Method '{fit.method}' has no iterations to plot; 'mcem' and 'importance' do.")
    names = fit.problem.names[fit.problem.marginal_count :] or fit.problem.names
    with panels(1 + ("loglik_change" in table), height=2.3) as (figure, grid):
        for k, name in enumerate(names[:8]):
            grid[0].plot(table.index, table[name], ls=LINES[k % 4], marker="." if len(table) < 30 else "", label=name)
        grid[0].set_title("Estimates")
        if "loglik_change" in table:
            grid[1].axhline(0, color=GREY, lw=0.6)
            grid[1].plot(table.index, table["loglik_change"], color=INK, marker=".", lw=0.8)
            grid[1].set_title("Change in log-likelihood")
        for axes in grid:
            axes.xaxis.set_major_locator(MaxNLocator(integer=True))
            axes.set_xlabel("iteration")
        shared_legend(figure, 8)
    return figure


def _prior_densities(fit: Fitted) -> Floats | None:
    """Places and heights (2 x place x parameter), from the slope of the quantile function of draws."""
    try:
        prior = prior_of(fit)
        count = 200_000 if isinstance(prior, DefaultPrior) else 4000
        draws = prior.draw(fit.random(), count)
    except UnsupportedError:
        return None
    levels = np.sin(np.linspace(0, np.pi / 2, int(count**0.35))) ** 2
    edges = np.quantile(draws, levels, axis=0)
    return np.array([(edges[1:] + edges[:-1]) / 2, np.diff(levels)[:, None] / (np.diff(edges, axis=0) + 1e-300)])


def posterior(fit: Fitted, others: Mapping[str, tuple[Fitted, dict[str, Any]]] | None = None) -> Figure:
    """A histogram for each chain, with the prior, and lines at any other fits' estimates."""
    if fit.estimate.draws is None:
        raise UnsupportedError(f"Method '{fit.method}' is not Bayesian, so it has no posterior.")
    varying = np.ptp(fit.estimate.draws, axis=(0, 1)) > 0  # a two-stage fit holds the marginal
    chosen, prior = np.flatnonzero(fit.problem.free & varying)[-MOST_PANELS:], _prior_densities(fit)
    with panels(len(chosen), columns=4 if len(chosen) != 10 else 5, height=1.35) as (figure, grid):
        for k, axes in zip(chosen, grid):
            draws, name = fit.estimate.draws[..., k], fit.problem.names[k]
            edges = np.linspace(np.quantile(draws, 0.001), np.quantile(draws, 0.999), 31).tolist()
            for chain in draws:
                axes.hist(chain, edges, density=True, color=GREY, alpha=0.8 / len(draws), label="posterior, by chain")
            if prior is not None:
                axes.plot(*prior[..., k], color=INK, ls="--", lw=0.9, label="prior", scalex=False, scaley=False)
                axes.set(xlim=(edges[0], edges[-1]), ylim=(0, 1.35 * np.histogram(draws, edges, density=True)[0].max()))
            for label, (other, look) in (others or {}).items():
                if name in other.params:
                    axes.axvline(other.params[name], color=look["color"], label=label)
            axes.spines["left"].set_visible(False)
            axes.set(title=name, yticks=[])
            axes.xaxis.set_major_locator(MaxNLocator(4))
        shared_legend(figure)
    return figure


def likelihood(fit: Fitted) -> Figure:
    """Slices through the estimate: exact, Laplace, and relative likelihoods sampled at three places."""
    if fit.problem.family.seen_as != DENSITY:
        raise UnsupportedError("The likelihood plot is for parameter-driven families.")
    problem, best, se = fit.problem, fit.estimate.params, fit.se.to_numpy()
    chosen = [k for k in dict.fromkeys([0, *range(problem.marginal_count, len(best))]) if se[k] > 0][:6]
    with panels(len(chosen), height=2.3, sharey=True) as (figure, grid):
        for k, axes in zip(chosen, grid):
            points = [best + step * se[k] * (np.arange(len(best)) == k) for step in np.linspace(-1.8, 1.8, 19)]
            points = [point for point in points if problem.allows(point)]
            values = [point[k] for point in points]
            axes.plot(
                values, [standard_loglik(problem, point).value for point in points], color=INK, label="exact (filter)"
            )
            axes.plot(values, [Laplace(problem)(point)[0] for point in points], color=RED, ls="--", label="Laplace")
            for anchor in (len(points) // 5, len(points) // 2, -1 - len(points) // 5):
                curve = RelativeLikelihood(problem, points[anchor], 1000, fit.key)
                heights = [curve.value(point) for point in points]
                axes.plot(
                    values,
                    heights,
                    color=BLUE,
                    lw=0.7,
                    marker="o",
                    markevery=[anchor],
                    label="relative, sampled at the dot",
                )
            axes.set(xlabel=problem.names[k], ylim=(fit.loglik - 5, fit.loglik + 1))
        shared_labels(figure, y="log-likelihood")
        shared_legend(figure)
    return figure


KINDS: dict[str, Callable[[Fitted], Figure]] = {
    "checks": checks, "series": series, "latent": latent, "acf": autocorrelations, "runs": runs, "trace": trace,
    "effects": lambda fit: effects(uncertainty_of(fit), None, 0.95),
    "cross-correlations": cross_correlations, "posterior": posterior,
    "conditional-mean": conditional_mean, "likelihood": likelihood,
}  # fmt: skip


def plot(fit: Fitted, kind: str) -> Figure:
    require_choice("plot", kind, list(KINDS))
    return KINDS[kind](fit)


def fan_chart(forecast: Prediction, history: int | None) -> Figure:
    problem, law, levels = forecast.fit.problem, forecast.distribution, np.array([0.95, 0.8, 0.5])
    ends, bounds = problem.timeline.ends, law.quantile(np.array([(1 - levels) / 2, (1 + levels) / 2]))
    bounds = problem.family.scores[bounds.astype(int)] if isinstance(problem.family, Ranked) else bounds
    shown, y = np.unique(forecast.series)[:8], problem.family.values(problem.y)
    past, future = problem.index.get_level_values(-1), forecast.index.get_level_values(-1)
    with panels(len(shown), columns=2, height=2.4 if len(shown) == 1 else 1.8) as (figure, grid):
        for axes, number in zip(grid, shown):
            after = np.flatnonzero(forecast.series == number)
            steps = len(after)
            if number < len(ends):
                before = np.flatnonzero(problem.timeline.series == number)[-(history or max(4 * steps, 60)) :]
                axes.plot(past[before], y[before], color=INK, lw=0.7, marker=".", ms=3, label="observed")
            for j, level in enumerate(levels):
                (low, high), look = bounds[:, j, after], dict[str, Any](label=f"{level:.0%}", color=FAN[j])
                if steps > 1:
                    axes.fill_between(future[after], low, high, step="mid", lw=0.5, **look)
                else:
                    axes.vlines(future[after], low, high, lw=6, **look)
            axes.plot(future[after], law.mean[after], color=COLOURS[1], marker="." if steps < 30 else "", label="mean")
            labels = zip(problem.model.group_columns, forecast.index[after[0]] if problem.model.group else ())
            axes.set(ylabel=problem.model.response, title=", ".join(f"{name} {label}" for name, label in labels))
        shared_legend(figure)
    return figure


def plot_correlogram(
    series: Any, lags: int | None = None, level: float = 0.95, *, ax: Any = None, **style: Any
) -> Figure:
    """Draw the sample autocorrelations and partial autocorrelations, with their bounds.

    Parameters
    ----------
    series, lags, level
        As for `acf`.
    ax : list, optional
        Two axes of your own.
    **style
        The options of `figure_style`.

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> la.plot_correlogram(la.datasets.polio()["cases"], 24).savefig("correlogram.png")
    """
    tables = {"Autocorrelations": acf(series, lags, level), "Partial autocorrelations": pacf(series, lags, level)}
    with drawing(ax, style), panels(2, height=2.2, sharey=True) as (figure, grid):
        for axes, (title, table) in zip(grid, tables.items()):
            views.bars_with_bounds(axes, table.iloc[:, 0].to_numpy(), table["bound"].iloc[0], title)
    return figure
