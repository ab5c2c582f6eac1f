"""The standard report of a study."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from latentarma.comparison.document import Document
from latentarma.comparison.study.description import add_design
from latentarma.comparison.study.failures import RULES
from latentarma.comparison.study.figures import KINDS
from latentarma.comparison.study.measures import MEASURES, SCORES
from latentarma.comparison.study.power import sample_sizes
from latentarma.comparison.study.ranks import add_ranks
from latentarma.comparison.study.summary import StudyTables
from latentarma.comparison.study.view import TooManyPanels, View, formatted, labels_of
from latentarma.comparison.tables import with_error
from latentarma.fitting.summary import setup_notes
from latentarma.numerics.warning_scopes import recorded

DESIGN = ["scenario", "n", "method"]
OVERALL = ("combined_mse", "combined_efficiency", "seconds")
TABLES = {
    "accuracy": ("mean", "bias", "relative_bias", "variance", "mse", "rmse", "efficiency"),
    "intervals": ("coverage", "bias_eliminated_coverage", "rejection", "width", "model_se", "empirical_se", "se_ratio"),
    "robust": ("median_bias", "median_absolute_error", "robust_se"),
}
TITLES = {"accuracy": "Accuracy", "intervals": "Intervals and tests", "robust": "Robust measures"}
DIFFERENCES = ("bias", "rmse", "coverage", "rejection", "width")
OVERVIEWS = {
    "heat-map": "Shading marks an RMSE above the least for that design, and coverage away from its level.",
    "efficiency": "The reference method's MSE over each method's. Ticks mark two Monte Carlo errors.",
    "lollipop": "Bias. Ticks mark two Monte Carlo errors.",
    "nested-loop": "Every design in turn. Each staircase rises through a factor's levels, in the order listed.",
    "cost": "Accuracy against cost: a small point for each design, and a large one at each method's medians.",
}
BY_DESIGN = {
    "rmse": "RMSE against the length of the series. Bars are two Monte Carlo errors.",
    "distributions": "Sampling distributions, with their means. The dashed line is the truth.",
    "coverage": "Zip plots. With exact coverage, the misses would begin at the dashed line.",
    "time": "Accuracy against time.",
    "power": "The share of intervals that exclude the null. Dotted lines are the nominal size, and a power to aim at.",
}
MOST_DESIGNS = 100  # in one figure
AT_RISK = ("bias", "rmse", "coverage", "rejection")
MOST_ROWS = 20  # of a table in Markdown


def provenance(results: StudyTables) -> str:
    plan = results.plan
    versions = plan["versions"] | ({"latentarma": " and ".join(results.versions)} if results.versions else {})
    return f"Seed {plan['seed']}. " + ", ".join(f"{name} {number}" for name, number in versions.items()) + "."


def both_ways(results: StudyTables, measures: Sequence[str]) -> pd.DataFrame:
    """The results that another treatment of failures moves by more than their Monte Carlo error."""
    summary, rule = results.summary, "omit-series" if results.rule == "omit" else "omit"
    other = results.summarise(failures=rule) if summary[["failed", "not_converged"]].any(axis=None) else summary
    treatments = [(name, rule, other, name) for name in measures]
    if "coverage" in measures:
        treatments.append(("coverage", "no interval is a miss", summary, "coverage_of_all"))
    found = []
    for name, treatment, table, column in treatments:
        error = np.fmax(summary[f"{name}_mcse"], table[f"{column}_mcse"])
        moved = (table[column] - summary[name]).abs() > error + 1e-12
        shown = formatted(summary[moved], [*DESIGN, "parameter"], {name: "as reported"})
        otherwise = formatted(table[moved], [], {column: "otherwise"})["otherwise"]
        found.append(shown.assign(otherwise=otherwise, measure=MEASURES[name].label, treatment=treatment))
    columns = [*DESIGN, "parameter", "measure", "as reported", "otherwise", "treatment"]
    return pd.concat(found).sort_index(kind="stable")[columns]


def add_both_ways(document: Document, results: StudyTables, measures: Sequence[str] = AT_RISK) -> None:
    if len(moved := both_ways(results, measures)):
        rules = [f"Under {rule}: {RULES[rule]}" for rule in moved["treatment"].unique() if rule in RULES]
        caption = f"Another treatment of failures moves {len(moved):,} of the results by over a Monte Carlo error."
        document.table("both-ways", moved, " ".join([caption, *rules]), linked=len(moved) > MOST_ROWS)
    elif results.summary[["failed", "not_converged"]].any(axis=None):
        names = ", ".join(MEASURES[name].label for name in measures)
        document.text(f"Another treatment of failures moves no result ({names}) by over its Monte Carlo error.")


def add_problems(document: Document, results: StudyTables, linked: bool = False) -> None:
    if len(problems := results.problems):
        document.table("problems", problems.head(40), "Why fits failed, did not converge or warned.", linked)


def _add_figure(document: Document, name: str, kind: str, view: View, caption: str) -> None:
    draw, usual = KINDS[kind]
    measures = ["rmse", "coverage"] if kind == "heat-map" else [usual or "mean"]
    with recorded(TooManyPanels) as crowded:
        figure = draw(replace(view, measures=measures))
    document.figure(name, figure, caption + (" Only the first designs are shown." if crowded else ""))


def _add_figures(document: Document, results: StudyTables) -> None:
    view = View.of(results, (results.plan.get("power") or {}).get("parameter"), "rmse")
    document.heading(f"Figures for {view.parameter}")
    for kind, caption in OVERVIEWS.items():
        if len(view.cells) > 2 or kind not in ("nested-loop", "cost"):
            for page, first in enumerate(range(0, len(view.cells), MOST_DESIGNS), 1):
                part = view.only(view.cells[first : first + MOST_DESIGNS])
                _add_figure(document, kind if page == 1 else f"{kind}-{page}", kind, part, caption)
    for kind, caption in BY_DESIGN.items():
        _add_figure(document, kind, kind, view, caption)


def _add_choices(document: Document, results: StudyTables, whole: pd.DataFrame, scores: list[str]) -> None:
    if sought := results.plan.get("power"):
        sizes = sample_sizes(results, **sought)
        document.heading("Sample size")
        shown = sizes.assign(n=[with_error(*pair, 0) for pair in zip(sizes["n"], sizes["n_mcse"])])
        caption = f"The length at which {sought['power']:.0%} of intervals for {sought['parameter']} exclude its null."
        document.table("sample-size", shown[["scenario", "method", "n", "note"]], caption)
    if scores:
        document.heading("Selection and forecasts")
        document.table("scores", formatted(whole, DESIGN, labels_of(scores)))
    if len(chosen := results.selections):
        document.table("selections", formatted(chosen, [*DESIGN, "model"], {"share": "share"}), "The models chosen.")


def study_report(results: StudyTables) -> Document:
    plan, summary, document = results.plan, results.summary, Document(results.plan["title"])
    whole, scores = summary.drop_duplicates(DESIGN), [name for name in SCORES if name in summary]
    done, planned = results.progress
    if done < planned:
        document.text(f"This study is partial: {done:,} of {planned:,} fits are done.", warning=True)
    for warning in results.warnings:
        document.text(warning, warning=True)
    document.heading("Design")
    add_design(document, results, [*(name for names in TABLES.values() for name in names), *OVERALL, *scores])
    document.heading("Overall")
    counts = [
        "replicates",
        "failed",
        "not_converged",
        "warned",
        *(["unsupported"] if whole["unsupported"].any() else []),
    ]
    document.table(
        "overall", formatted(whole, DESIGN + counts, labels_of(OVERALL)), " ".join(setup_notes(results.setup_seconds))
    )
    add_problems(document, results)
    add_both_ways(document, results)
    _add_choices(document, results, whole, scores)
    if summary["mean"].notna().any():
        _add_figures(document, results)
    shown = summary.assign(truth=summary["truth"].map("{:.4g}".format).replace("nan", "-"))
    for name, measures in TABLES.items():
        document.heading(TITLES[name])
        keys = [*DESIGN, "parameter", "no_interval" if name == "intervals" else "truth"]
        document.table(name, formatted(shown, keys, labels_of(measures)))
    if len(differences := results.differences()):
        document.heading("Paired differences")
        caption = f"Each method's measure less that of {plan['reference']}, on the series that both fitted."
        measures = (*DIFFERENCES, *(name for name in scores if name in differences))
        document.table(
            "differences", formatted(differences, [*DESIGN, "parameter", "pairs"], labels_of(measures)), caption
        )
    document.text(provenance(results))
    return document


def calibration_report(results: StudyTables) -> Document:
    document = Document(results.plan["title"])
    for warning in results.warnings:
        document.text(warning, warning=True)
    document.heading("Design")
    add_design(document, results)
    document.heading("Ranks")
    add_ranks(document, results)
    add_problems(document, results)
    document.text(provenance(results))
    return document
