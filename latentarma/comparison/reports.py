"""The HTML reports for one fit and for a comparison."""

from collections.abc import Callable, Mapping
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from latentarma import __version__
from latentarma.comparison import answer_sections
from latentarma.comparison.document import Document
from latentarma.comparison.side_by_side import SideBySide
from latentarma.data.files import Place
from latentarma.errors import InputError
from latentarma.fitting import summary
from latentarma.fitting.counterfactual import Counterfactual
from latentarma.fitting.forecast import Forecast
from latentarma.fitting.result import Fit
from latentarma.inference import checking
from latentarma.inference.sensitivity import SENSITIVE
from latentarma.inference.uncertainty import shows_calibrated
from latentarma.models.families import Garch
from latentarma.numerics.attending import attended
from latentarma.plotting import plots, views
from latentarma.plotting.style import INK, LINES, look, panels, shared_legend
from latentarma.statespace.evidence import DENSITY, INTERVAL


def _add_figure(document: Document, name: str, draw: Callable[[], Figure], caption: str) -> None:
    """A figure that does not apply is left out, with the reason, rather than losing the report."""
    try:
        document.figure(name, draw(), caption)
    except InputError as error:
        document.text(f"No {name} figure: {error}")


def _method_figures(document: Document, label: str, fit: Fit, others: dict[str, Fit], order: list[str]) -> None:
    if "trace" in fit.diagnostics:
        document.figure("trace", plots.trace(fit), f"The iterations of {label}.")
    if fit.estimate.draws is not None:
        lines = {
            name: (other, look(order.index(name))) for name, other in others.items() if other.estimate.draws is None
        }
        document.figure("posterior", plots.posterior(fit, lines), f"The posterior from {label}, and its prior.")


def _add_sensitivity(document: Document, fit: Fit) -> None:
    document.heading("Prior and posterior")
    try:
        table = fit.prior_sensitivity()
    except InputError as error:
        document.text(f"No prior sensitivity: {error}")
        return
    caption = (
        f"How far each posterior moves as the prior or the likelihood is raised to a power. Above {SENSITIVE} is far."
    )
    shown = table.assign(**table[["prior", "likelihood"]].map("{:.3f}".format))
    document.table("sensitivity", shown.reset_index(names="parameter"), caption)


def fit_report(
    fit: Fit,
    forecast: Forecast | None = None,
    counterfactual: Counterfactual | None = None,
    tables: Mapping[str, pd.DataFrame] | None = None,
) -> Document:
    document = Document(f"{fit.model.response}: {fit.model.label}")
    document.items(summary.headline(fit))
    for warning in fit.warnings:
        document.text(warning, warning=True)
    document.table("estimates", summary.coefficients(fit).reset_index(names="parameter"), summary.interval_note(fit))
    answer_sections.add_effects(document, fit, tables or {})
    answer_sections.add_counterfactual(document, fit, counterfactual)
    if forecast:
        answer_sections.add_forecast(document, forecast)
    document.heading("Checks")
    caption = (
        "If the model is right, the one-step quantile residuals are uncorrelated and normal, the PIT is flat, and "
        "in the bottom row the data lie within the 95% ranges of series simulated from the fit."
    )
    _add_figure(document, "checks", fit.plot, caption)
    try:
        test = fit.portmanteau()
        document.text(
            f"Portmanteau test for dependence left in the residuals: statistic {test.statistic:.1f}, simulated p = "
            f"{test.p_value:.3g}."
        )
    except InputError as error:
        document.text(f"No portmanteau test: {error}")
    document.table(
        "checks",
        fit.predictive_checks().map(summary.number, digits=3).reset_index(names="statistic"),
        "The data beside the 95% range of simulated series.",
    )
    if fit.problem.components > 1:
        answer_sections.add_vector(document, fit)
    if isinstance(fit.problem.family, Garch):
        document.figure("volatility", fit.plot("conditional-mean"), "The standard deviation given the past.")
    if fit.problem.family.seen_as == DENSITY:
        document.figure("conditional-mean", fit.plot("conditional-mean"), "The conditional mean given all the data.")
    if fit.problem.family.seen_as == INTERVAL or (len(fit.model.process.parts) > 1 and not fit.model.d):
        document.figure("latent", fit.plot("latent"), "The latent series given all the data, with its 95% band.")
    if fit.estimate.draws is not None:
        _add_sensitivity(document, fit)
    _method_figures(document, fit.method, fit, {}, [])
    document.text(f"Made by latentarma {__version__}.")
    return document


@attended
def report(
    fit: Fit,
    out: Place,
    forecast: Forecast | None = None,
    *,
    counterfactual: Counterfactual | None = None,
    tables: Mapping[str, pd.DataFrame] | None = None,
) -> Path:
    """Write a self-contained report.html: the estimates, tests of terms, ratios, effect plots and checks.

    Parameters
    ----------
    fit : Fit
    out : path
        The folder, which is made if need be.
    forecast : Forecast, optional
        To show, with the distribution of its total.
    counterfactual : Counterfactual, optional
        To show. By default there is one if the formula has step(), ramp() or pulse().
    tables : mapping, optional
        Further results by their titles, such as contrasts or predictions.

    Returns
    -------
    pathlib.Path
        The report.

    Examples
    --------
    >>> fit = la.fit(la.Model("cases ~ trend()", "negbin", time="month"), la.datasets.polio(), seed=1)
    >>> decade = fit.contrast(["120 * trend()"], exp=True)
    >>> la.report(fit, "polio", fit.forecast(12), tables={"Rate ratio over ten years": decade}).name
    'report.html'
    """
    return fit_report(fit, forecast, counterfactual, tables).write(out)


def estimates_figure(comparison: SideBySide) -> Figure:
    names, limits = (
        comparison.parameters[-plots.MOST_PANELS :],
        {label: summary.shown_intervals(fit) for label, fit in comparison.fits.items()},
    )
    with panels(len(names), columns=5 if len(names) in (5, 9, 10) else 4, height=0.75 + 0.14 * len(limits)) as (
        figure,
        grid,
    ):
        for name, axes in zip(names, grid):
            for k, (label, fit) in enumerate(comparison.fits.items()):
                if name in fit.params:
                    axes.hlines(k, *limits[label].loc[name], color=look(k)["color"])
                    axes.plot(fit.params[name], k, ls="", label=label, **look(k))
            axes.spines["left"].set_visible(False)
            axes.set(title=name, yticks=[], ylim=(len(limits) - 0.4, -0.6))
        shared_legend(figure, 3 if max(map(len, limits)) > 16 else 6)
    return figure


def means_figure(fits: dict[str, Fit]) -> Figure:
    problem = next(iter(fits.values())).problem
    times = views.shown(problem)[1]
    with panels(1, height=2.4) as (figure, (axes,)):
        views.data(axes, problem)
        for k, (label, fit) in enumerate(fits.items()):
            if fit.problem.n == problem.n and not fit.model.d:
                axes.plot(
                    times,
                    fit.fitted().to_numpy()[views.shown(fit.problem)[0]],
                    color=look(k)["color"],
                    ls=LINES[k % 4],
                    label=label,
                )
        shared_legend(figure, 4)
    return figure


def autocorrelation_figure(fits: dict[str, Fit]) -> Figure:
    problem = next(iter(fits.values())).problem
    lags = checking.usual_lags(problem)
    with panels(1, height=2.3) as (figure, (axes,)):
        sample = views.score_correlations(problem, problem.y[:, None], lags)[:, 0]
        views.bars_with_bounds(axes, sample, 1.96 / np.sqrt(problem.nobs), "")
        axes.plot(np.arange(1, lags + 1), sample, ".", color=INK, label="sample")
        for k, (label, fit) in enumerate(fits.items()):
            if fit.problem.n == problem.n and fit.model.d == problem.model.d:
                series = np.empty_like(simulated := plots.simulated(fit))
                series[problem.timeline.end_to_end] = simulated[fit.problem.timeline.end_to_end]
                expected = views.score_correlations(problem, series, lags).mean(axis=1)
                axes.plot(np.arange(1, lags + 1), expected, ls=LINES[k % 4], ms=3, label=label, **look(k))
        axes.set_ylabel("autocorrelation")
        shared_legend(figure, 4)
    return figure


def comparison_report(comparison: SideBySide) -> Document:
    usable = {label: fit for label, fit in comparison.fits.items() if np.isfinite(fit.estimate.params).all()}
    models = list(dict.fromkeys(fit.model for fit in usable.values()))
    document = Document(
        f"{models[0].response}: {models[0].label if len(models) == 1 else 'models'} compared" if models else "No fits"
    )
    document.items([f"{model.label}: {model.formula}" for model in models] + comparison.time_readings())
    caption = " ".join(["Estimates, with standard errors in brackets.", *comparison.setup_notes()])
    document.table("comparison", comparison.display().reset_index(names=""), caption)
    for note in comparison.notes():
        document.text(note, warning=True)
    if usable:
        document.figure("series", means_figure(usable), "The series and each fit's mean.")
        calibrated = ", ".join(label for label, fit in usable.items() if shows_calibrated(fit))
        caption = f" The series is short, so those of {calibrated} are calibrated." * bool(calibrated)
        document.figure("estimates", estimates_figure(comparison), f"Estimates with 95% intervals.{caption}")
        caption = (
            "Sample autocorrelations after the regression, and their mean under each fit. The band is for white noise."
        )
        _add_figure(document, "autocorrelations", lambda: autocorrelation_figure(usable), caption)
    for label, fit in usable.items():
        _method_figures(
            document,
            label,
            fit,
            {k: other for k, other in usable.items() if other.model == fit.model},
            list(comparison.fits),
        )
    document.text(f"Made by latentarma {__version__}.")
    return document
