"""Allcroft & Glasbey's application (their section 4), on any record of an animal feeding or not."""

import numpy as np
import pandas as pd

from latentarma.comparison.compare import Comparison
from latentarma.comparison.document import Document
from latentarma.comparison.papers.allcroft_glasbey import COW
from latentarma.comparison.papers.common import Run
from latentarma.comparison.study.description import design_items
from latentarma.data.columns import as_numbers, plain_name
from latentarma.data.timeline import TIME_NAMES
from latentarma.errors import InputError
from latentarma.fitting.api import fit
from latentarma.inference import checking
from latentarma.models.model import Model
from latentarma.models.polynomials import autocorrelation
from latentarma.models.tables import as_frame
from latentarma.plotting import plots, views
from latentarma.plotting.style import INK, panels, shared_legend

DAY = 1440
LAGS = 240


def _model(table: pd.DataFrame) -> Model:
    binary = [
        name for name, column in table.items() if column.count() and np.isin(as_numbers(column.dropna()), (0, 1)).all()
    ]
    if len(binary) != 1:
        raise InputError(f"The feeding record must have exactly one column of 0 and 1, not {len(binary)}.")
    time = next((name for name in table if name not in binary and TIME_NAMES.fullmatch(plain_name(name))), None)
    return Model(f"`{binary[0]}` ~ 1", "bernoulli", (2, 1), time=time)


def build(run: Run) -> Document:
    table = as_frame(run.data, "feeding").iloc[: 3 * DAY if run.quick else None]
    model, document = _model(table), Document("Allcroft & Glasbey's feeding analysis")
    plans = [((2, 1), "spectral"), ((2, 1), "ml"), ((1, 0), "ml")]
    fits = {
        f"ARMA{order}, {method}": fit(model.replace(order=order), table, method, seed=run.seed)
        for order, method in plans
    }
    comparison, spectral = Comparison(fits, {}), next(iter(fits.values()))
    problem, lags = spectral.problem, min(LAGS, spectral.problem.n // 4)
    run.summaries.append(comparison.table().reset_index(names="fit"))
    document.text(
        "The paper's own cow data are not public, so its estimates describe another animal and are not a target. The "
        "report kept in the repository uses one animal from the visit log of Nellore cattle by Valente et al., in the "
        "R package socialh."
    )
    document.heading("Design")
    document.items(
        design_items(
            "To repeat the paper's analysis on another record, and compare its estimator with maximum likelihood.",
            f"One record of {problem.nobs:,} periods, {np.nanmean(problem.y):.1%} of them feeding.",
            "The threshold and the ARMA terms of the latent process, and its autocorrelations.",
            f"{'; '.join(fits)}.",
            "The log-likelihood and AIC; and the record's correlations and run lengths, beside those of simulations.",
        )
    )
    document.heading("Results")
    shown = comparison.display().assign(
        printed={name: f"{value:.4f}" for name, value in COW.items() if name != "Intercept"}
    )
    document.table(
        "estimates",
        shown.reset_index(names=""),
        "Estimates, with standard errors in brackets, and the printed spectral estimates in our signs.",
    )
    document.items([*comparison.setup_notes(), *comparison.notes()])
    processes = {label: each.problem.process(each.estimate.params) for label, each in fits.items()}
    arma = {label: (p.ar, p.ma) for label, p in processes.items()} | {
        "printed": (np.array([COW["ar1"], COW["ar2"]]), np.array([COW["ma1"]]))
    }
    rows = {
        label: [f"{value:.3f}" for value in autocorrelation(ar, ma, 60)[[1, 10, 60]]]
        for label, (ar, ma) in arma.items()
    }
    document.table(
        "correlations",
        pd.DataFrame(rows, ["1", "10", "60"]).reset_index(names="lag"),
        "The latent autocorrelations that they imply.",
    )
    with panels(1, height=1.1) as (figure, (axes,)):
        axes.fill_between(np.arange(min(problem.n, 2 * DAY)) / 60, problem.y[: 2 * DAY], step="post", color=INK, lw=0.2)
        axes.set(xlabel="hours", yticks=[], ylabel="feeding", xticks=range(0, 49, 6))
    document.figure("figure-1", figure, "Figure 1. The first two days of the record.")
    simulated = plots.simulated(spectral, 19 if run.quick else 199)
    with panels(1, height=2.7) as (figure, (axes,)):
        inside = views.envelope(axes, problem, simulated, lags, latent=True)
        axes.set(title="", xlabel="lag, in minutes", ylabel="latent autocorrelation")
        shared_legend(figure)
    caption = (
        f"Figure 4. Tetrachoric correlations, and the envelope of {simulated.shape[1]} series from the spectral "
        f"fit. The sample is inside it at {inside:.0%} of the lags."
    )
    misfit = " So ARMA(2, 1) does not describe this record at all lags." * (inside < 0.8)
    document.figure("figure-4", figure, caption + misfit)
    with panels(2, height=2.6) as (figure, grid):
        for side, (axes, title) in enumerate(zip(grid, ("(a) Visits", "(b) Intervals between visits"))):
            views.runs(axes, problem, simulated[:, :100], side)
            axes.set(title=title, xlabel="minutes")
        shared_legend(figure)
    visits = [len(checking.run_lengths(problem, y)[0]) for y in (problem.y, *simulated.T)]
    document.figure(
        "figure-5",
        figure,
        f"Figure 5. The lengths of visits and intervals. The record has {visits[0]} visits; the model makes "
        f"{np.mean(visits[1:]):.0f} on average.",
    )
    return document
