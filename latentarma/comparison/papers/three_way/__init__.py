"""A map of where each estimator works: maximum likelihood, MCEM, spectral and Bayes, on the same series."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from latentarma.comparison.document import Document
from latentarma.comparison.papers.common import Run, outcomes
from latentarma.comparison.papers.three_way import design, guide
from latentarma.comparison.papers.three_way.scores import INEFFICIENT, OFTEN, UNDERCOVERS, agreement, standings
from latentarma.comparison.study.description import add_design
from latentarma.comparison.study.figures.heat_map import FULL_RATIO, FULL_SHORTFALL, Shaded, shaded_table
from latentarma.comparison.study.report import add_both_ways, add_problems
from latentarma.comparison.study.results import StudyResults
from latentarma.comparison.study.view import formatted, labels_of
from latentarma.fitting.summary import setup_notes

MEASURES = ("bias", "rmse", "efficiency", "coverage", "width", "seconds")
SHORT_NAMES = {"bayes-importance": "bayes-imp."}


def overview(table: pd.DataFrame, level: float) -> Figure:
    def grid(name: str) -> np.ndarray:
        return table[name].to_numpy(float).reshape(-1, len(design.MAIN))

    def loss(name: str) -> np.ndarray:
        return -np.log(np.maximum(grid(name), 1e-300)) / np.log(FULL_RATIO)

    panels = (
        ("efficiency,\nARMA terms", "dependence", loss("dependence")),
        ("least efficiency,\nother terms", "marginal", loss("marginal")),
        ("lowest\ncoverage", "coverage", (level - grid("coverage")) / FULL_SHORTFALL),
        ("no interval, or\nnot converged", "incomplete", grid("incomplete") / 0.6),
    )
    shown = [Shaded(title, grid(name), np.maximum(shades, 0), as_percent=True) for title, name, shades in panels]
    names = [f"{row.scenario}, n = {row.n}" for row in table.drop_duplicates(["scenario", "n"]).itertuples()]
    return shaded_table(names, [SHORT_NAMES.get(method, method) for method in design.MAIN], shown)


def _add_guide(document: Document, results: StudyResults, table: pd.DataFrame) -> None:
    document.heading("Which estimator to use")
    document.text(
        f"A method is sound in a design if no efficiency is below {INEFFICIENT}, no coverage is below "
        f"{UNDERCOVERS:.0%}, and at most {OFTEN:.0%} of its fits lack an interval or do not converge. A shortfall "
        "within two Monte Carlo errors of none is not counted. The advice is the quickest method that is sound nearly "
        "as often as any, when the model is right."
    )
    document.items(guide.recommendations(table))
    document.heading("Where each one fails")
    document.items([*(guide.faults(table, method) for method in design.MAIN), *guide.paper_mcem(results)])
    document.table("by-factor", guide.by_factor(table), "The number of designs in which each method is sound.")
    if lines := guide.wrong_models(table):
        document.heading("When the model is wrong")
        document.items(lines)
    document.heading("Two routes to one answer")
    pairs = (("mcem", "ml"), ("bayes", "bayes-importance"))
    document.items([guide.agreement_text(*pair, agreement(results, *pair)) for pair in pairs])


def build(run: Run) -> Document:
    document, results = Document("Where each estimator works"), run.study(design.study(run.quick, run.seed))
    table = standings(results, design.MAIN)
    document.figure(
        "three-way",
        overview(table, results.plan["level"]),
        "In percent. The darker a cell, the more that method loses. Efficiency is the least MSE of the four methods "
        f"over the method's own, on the same series. Coverage is that of {results.plan['level']:.0%} intervals, where "
        "there are any: Wald's, or for bayes-importance posterior quantiles under the default priors.",
    )
    _add_guide(document, results, table)
    document.heading("Accuracy against cost")
    caption = "A small point for each design, and a large one at each method's medians. Efficiency is relative to ml."
    cost = results.plot("cost", measure="combined_efficiency", methods=design.MAIN)
    document.figure("cost", cost, " ".join([caption, *setup_notes(results.setup_seconds)]))
    caption = "The summed MSE of the ARMA terms. Each staircase rises through a factor's levels, in the order listed."
    document.figure("nested-loop", results.plot("nested-loop", measure="combined_mse", methods=design.MAIN), caption)
    document.heading("Design")
    add_design(document, results, MEASURES)
    document.heading("Tables")
    keys = ["scenario", "n", "method"]
    every = formatted(results.summary, [*keys, "parameter", "used", "no_interval"], labels_of(MEASURES))
    document.table("parameters", every, "Every parameter, design and method.", linked=True)
    labels = {
        "dependence": "efficiency, ARMA terms",
        "marginal": "least other efficiency",
        "coverage": "lowest coverage",
    }
    shown = formatted(table, [*keys, "marginal_parameter", "coverage_parameter", "sound"], labels)
    document.table("standings", shown, "The first figure's values, with their Monte Carlo errors.", linked=True)
    add_problems(document, results, linked=True)
    add_both_ways(document, results, ("bias", "rmse", "coverage"))
    document.table("outcomes", outcomes(results), "How the fits went.")
    return document
