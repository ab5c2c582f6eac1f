"""The standard report of a study."""

from collections.abc import Mapping

import pandas as pd

from latentarma.comparison.document import Document
from latentarma.comparison.study.figures import MOST_PANELS, main_parameter, plot
from latentarma.comparison.study.ranks import add_ranks
from latentarma.comparison.study.summary import StudyTables
from latentarma.comparison.tables import with_error

TABLES = {
    "accuracy": {
        "mean": "mean",
        "bias": "bias",
        "variance": "variance",
        "mse": "MSE",
        "rmse": "RMSE",
        "efficiency": "efficiency",
    },
    "intervals": {
        "coverage": "coverage",
        "width": "width",
        "model_se": "model SE",
        "empirical_se": "empirical SE",
        "se_ratio": "ratio",
    },
    "overall": {"combined_mse": "combined MSE", "combined_efficiency": "efficiency", "seconds": "seconds"},
}
CAPTIONS = {
    "rmse": "RMSE against the length of the series. Bars are two Monte Carlo errors.",
    "efficiency": "The reference method's MSE over each method's, on the same series.",
    "distributions": "Sampling distributions, with their means. The dashed line is the truth.",
    "coverage": "Zip plots. With exact coverage, the misses would begin at the dashed line.",
    "time": "Accuracy against time.",
}


def formatted(rows: pd.DataFrame, keys: list[str], measures: Mapping[str, str]) -> pd.DataFrame:
    """Each measure with its Monte Carlo error in brackets."""
    cells = {
        label: [with_error(*pair) for pair in zip(rows[name], rows[f"{name}_mcse"])] for name, label in measures.items()
    }
    return rows[keys].rename(columns=lambda name: name.replace("_", " ")).assign(**cells)


def provenance(results: StudyTables) -> str:
    plan = results.plan
    versions = plan["versions"] | ({"latentarma": " and ".join(results.versions)} if results.versions else {})
    return f"Seed {plan['seed']}. " + ", ".join(f"{name} {number}" for name, number in versions.items()) + "."


def study_report(results: StudyTables) -> Document:
    plan, summary, document = results.plan, results.summary, Document(results.plan["title"])
    keys = ["scenario", "n", "method"]
    whole = summary.drop_duplicates(keys)
    done, planned = whole["replicates"].sum(), whole["planned"].sum()
    if done < planned:
        document.text(f"This study is partial: {done:,} of {planned:,} fits are done.", warning=True)
    for warning in results.warnings:
        document.text(warning, warning=True)
    document.text(
        f"Monte Carlo standard errors are in brackets. Efficiency is relative to {plan['reference']}; intervals are at "
        f"{plan['level']:.0%}. Fits that warned or did not converge are included, and failed ones are counted. "
        + provenance(results)
    )
    models = {
        cell["scenario"]: cell["model"] + f", fitted as {cell['fitted']}" * (cell["fitted"] != cell["model"])
        for cell in plan["cells"]
    }
    document.items([f"{name}: {model}" for name, model in models.items()])
    document.heading("Overall")
    counts = ["replicates", "failed", "not_converged", "warned"]
    if whole["unsupported"].any():
        counts.append("unsupported")
    document.table(
        "overall", formatted(whole, keys + counts, TABLES["overall"]), "The combined MSE adds those of the ARMA terms."
    )
    if len(problems := results.problems):
        document.table("problems", problems.head(40), "Why fits failed, did not converge or warned.")
    if summary["mean"].notna().any():
        parameter = main_parameter(results)
        document.heading(f"Figures for {parameter}")
        if len(plan["cells"]) > MOST_PANELS // 2:
            document.text("Some figures show only the first scenarios; the tables hold them all.")
        for kind, caption in CAPTIONS.items():
            document.figure(kind, plot(results, kind, parameter), caption)
    shown = summary.assign(truth=summary["truth"].map("{:.4g}".format).replace("nan", "-"))
    for name, extra in (("accuracy", "truth"), ("intervals", "no_interval")):
        document.heading(name.capitalize())
        document.table(name, formatted(shown, [*keys, "parameter", extra], TABLES[name]))
    return document


def calibration_report(results: StudyTables) -> Document:
    document = Document(results.plan["title"])
    for warning in results.warnings:
        document.text(warning, warning=True)
    document.items([f"{cell['scenario']}: {cell['model']}, n = {cell['n']}" for cell in results.plan["cells"]])
    add_ranks(document, results)
    document.text(provenance(results))
    return document
