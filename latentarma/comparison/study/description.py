"""A study's design in words: aims, data, estimands, methods and measures (Morris, White & Crowther 2019)."""

import math
from collections.abc import Sequence

import pandas as pd

from latentarma.comparison.document import Document
from latentarma.comparison.study.failures import RULES
from latentarma.comparison.study.measures import MEASURES
from latentarma.comparison.study.nulls import stored_nulls
from latentarma.comparison.study.summary import StudyTables
from latentarma.comparison.study.view import Cell
from latentarma.errors import listing

MOST_SHOWN = 20  # rows of the table of scenarios, in Markdown


def _counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def _span(values: Sequence[int]) -> str:
    return f"{min(values):,}" if min(values) == max(values) else f"{min(values):,} to {max(values):,}"


def _model(cell: Cell, label: str, formula: str) -> str:
    return f"{cell[label]}, {cell[formula]}" if formula in cell else cell[label]


def _scenario_table(cells: list[Cell]) -> pd.DataFrame:
    rows: dict[str, dict[str, str]] = {}
    for cell in cells:
        made, fitted = _model(cell, "model", "formula"), _model(cell, "fitted", "fitted_formula")
        values = cell["params" if "params" in cell else "truth"]
        rows[cell["scenario"]] = {
            "n": ", ".join(str(each["n"]) for each in cells if each["scenario"] == cell["scenario"]),
            "model": made if fitted == made else f"{made}; fitted as {fitted}",
            "parameters": ", ".join(
                f"{k} = {v:.4g}" if isinstance(v, float) else f"{k} = {v}" for k, v in values.items()
            ),
            "also": "; ".join(cell.get("details", ())),
        }
    table = pd.DataFrame.from_dict(rows, orient="index").reset_index(names="scenario")
    return table.loc[:, (table != "").any()]


def _data(results: StudyTables) -> str:
    plan, cells = results.plan, results.plan["cells"]
    counts, sizes = [max(cell["replicates"].values()) for cell in cells], [cell["n"] for cell in cells]
    text = f"{_counted(len(cells), 'design')}, with {_span(counts)} series in each, of length {_span(sizes)}."
    text += f" The seed is {plan['seed']}."
    if targets := plan.get("target_mcse"):
        goals = ", ".join(f"{error:g} for {key.replace(':', ' of ')}" for key, error in targets.items())
        text += f" Series were added until the Monte Carlo error was {goals}, up to {plan['max_replicates']:,}."
    return f"{text} Every method is given the same series."


def _estimands(cells: list[Cell]) -> str:
    derived = list(
        dict.fromkeys(f"{name} = {text}" for cell in cells for name, text in cell.get("estimands", {}).items())
    )
    names = dict.fromkeys(name for cell in cells for name in cell["truth"] if name not in cell.get("estimands", ()))
    text = f"The parameters of the fitted model: {listing(list(names), 20)}."
    text += f" Also {'; '.join(derived)}." if derived else ""
    tests = {f"{name} against {null:g}": null for cell in cells for name, null in stored_nulls(cell).items() if null}
    if stated := [test for test, null in tests.items() if not math.isnan(null)]:
        text += f" Tests are against zero, except {listing(stated, 20)}."
    return text + (" The held-out values are forecast." if any(cell.get("holdout") for cell in cells) else "")


def _methods(results: StudyTables) -> str:
    plan, found = results.plan, []
    for label in plan["methods"]:
        counts = [cell["replicates"][label] for cell in plan["cells"]]
        text = plan.get("descriptions", {}).get(label, label)
        if text.startswith(f"{label}(") and text.endswith(")"):
            text = text[len(label) + 1 : -1]
        notes = [] if text == label else [text]
        if any(0 < count < max(cell["replicates"].values()) for count, cell in zip(counts, plan["cells"])):
            notes.append(f"the first {max(counts):,} series" if max(counts) > 1 else "the first series")
        if 0 in counts:
            notes.append(f"in {_counted(len(counts) - counts.count(0), 'design')}")
        found.append(f"{label} ({'; '.join(notes)})" if notes else label)
    return f"{listing(found, 12)}."


def _measures(results: StudyTables, names: Sequence[str]) -> str:
    plan = results.plan
    if "ranks" in plan:
        return f"The rank of each true value among {plan['ranks'] - 1} posterior draws, and a test that it is uniform."
    defined = "; ".join(f"{MEASURES[name].label}, {MEASURES[name].definition}" for name in names)
    text = f"{defined[0].upper()}{defined[1:]}."
    if any("efficiency" in name for name in names):
        text += f" The reference is {plan['reference']}."
    if any("coverage" in name for name in names):
        text += f" Intervals are at {plan['level']:.0%}."
    return f"{text} Monte Carlo standard errors are in brackets. {RULES[results.rule]}"


def design_items(aims: str, data: str, estimands: str, methods: str, measures: str) -> list[str]:
    parts = {"Aims": aims, "Data": data, "Estimands": estimands, "Methods": methods, "Measures": measures}
    return [f"{name}. {text}" for name, text in parts.items()]


def add_design(
    document: Document, results: StudyTables, measures: Sequence[str] = (), methods: str = "", name: str = "design"
) -> None:
    """`measures` are those that the report shows. `methods` replaces the list of them."""
    plan, cells = results.plan, results.plan["cells"]
    usual = f"To measure the accuracy and the intervals of {listing(list(plan['methods']), 6)}."
    aims = plan.get("aims") or ("To check that each posterior is right." if "ranks" in plan else usual)
    parts = _data(results), _estimands(cells), methods or _methods(results), _measures(results, measures)
    document.items(design_items(aims, *parts))
    table = _scenario_table(cells)
    document.table(name, table, "How the data are made.", linked=len(table) > MOST_SHOWN)
