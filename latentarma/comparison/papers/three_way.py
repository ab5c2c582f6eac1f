"""MCEM, spectral and PyMC, with exact maximum likelihood and the paper's MCEM, on the same series."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from latentarma.comparison.document import Document
from latentarma.comparison.papers import designs
from latentarma.comparison.papers.common import Run, outcomes
from latentarma.comparison.study.figures import by_method
from latentarma.comparison.study.report import formatted
from latentarma.plotting.style import GREY, log_axis, panels, shared_legend

MEASURES = {"bias": "bias", "rmse": "RMSE", "efficiency": "efficiency", "coverage": "coverage", "seconds": "seconds"}


def overview(rows: pd.DataFrame, methods: list[str]) -> Figure:
    titles = {"rmse": "RMSE", "coverage": "95% coverage", "seconds": "seconds for a fit"}
    # Small offsets keep methods that agree from hiding one another.
    rows = rows.assign(x=rows["truth"] + 0.014 * (rows["method"].map(methods.index) - 2))
    with panels(6, height=1.95, sharex=True) as (figure, grid):
        for axes, (design, name) in zip(grid, [(design, name) for design in ("binary", "count") for name in titles]):
            by_method(axes, rows[rows["scenario"].str.startswith(design)], methods, "x", name, lw=0.8)
            if name == "coverage":
                axes.axhline(0.95, color=GREY, lw=0.6, zorder=0)
                axes.set_ylim(-0.03, 1.03)
            else:
                log_axis(axes.yaxis) if name == "seconds" else axes.set_ylim(0, None)
            axes.set(title=f"{design.capitalize()}: {titles[name]}", xticks=rows["truth"].unique())
        for axes in grid[3:]:
            axes.set_xlabel("true ar1")
        shared_legend(figure)
    return figure


def guide(rows: pd.DataFrame) -> list[str]:
    def span(method: str, name: str, form: str) -> str:
        values = rows.loc[rows["method"] == method, name]
        return f"{values.min():{form}} to {values.max():{form}}"

    def facts(method: str) -> str:
        efficiency = f"efficiency {span(method, 'efficiency', '.2f')}, " * (method != "ml")
        return (
            f"{efficiency}coverage {span(method, 'coverage', '.0%')}, "
            f"{np.median(rows.loc[rows['method'] == method, 'seconds']):.2g} s"
        )

    return [
        f"Start with ml ({facts('ml')}).",
        f"mcem finds the same maximum by another route ({facts('mcem')}). Use it as a check, or for its trace.",
        f"spectral is the quickest, though only just at this length ({facts('spectral')}). Use it for long series.",
        f"Use bayes for priors, and for extending the model ({facts('bayes')}).",
        f"Use mcem-paper only to reproduce the paper ({facts('mcem-paper')}). Its bias grows with the dependence "
        "and the coarseness of the data.",
    ]


def build(run: Run) -> Document:
    study = designs.three_way(run.quick, run.seed)
    document, results = Document("MCEM, spectral and PyMC compared"), run.study(study)
    rows, methods = results.summary.query("parameter == 'ar1'"), list(results.plan["methods"])
    sampler = next(method.estimator for method in study.methods if method.label == "bayes")
    document.text(
        f"AR(1) series of length {designs.THREE_WAY_SIZE}: binary with threshold 0.5, and negative binomial with "
        "mean 2 and dispersion 0.5. "
        f"PyMC (bayes) has fewer replicates, as the table shows, each of {sampler.chains} chains of {sampler.draws} "
        "draws. Efficiency is "
        "the MSE of ml over the method's, on the series that both fitted. Times are on one core, with standard errors. "
        "Monte Carlo standard errors are in brackets."
    )
    document.figure("three-way", overview(rows, methods), "Estimating ar1. Bars are two Monte Carlo errors.")
    keys = ["scenario", "method", "replicates", "no_interval"]
    document.table(
        "ar1",
        formatted(rows, keys, MEASURES),
        "For ar1. Coverage is among the fits that gave an interval; summary.csv has the other parameters.",
    )
    document.table("outcomes", outcomes(results), "Fits that warned or did not converge are included above.")
    document.heading("Which estimator to use")
    document.items(guide(rows))
    return document
