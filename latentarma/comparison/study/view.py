"""The part of a study that a figure or a table shows."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from latentarma.comparison.study.measures import MEASURES, NOMINAL, SCORES
from latentarma.comparison.study.summary import StudyTables
from latentarma.comparison.tables import with_error
from latentarma.errors import InputError, require_choice, require_count
from latentarma.numerics.arrays import Floats

Cell = dict[str, Any]  # of a study's plan
OF_A_WHOLE_FIT = ("combined_mse", "combined_efficiency", "seconds", *SCORES)


class TooManyPanels(UserWarning):
    pass


def listed(value: Any) -> list[Any]:
    return [value] if isinstance(value, str | int | np.integer) else list(value)


def formatted(rows: pd.DataFrame, keys: list[str], measures: Mapping[str, str], digits: int = 3) -> pd.DataFrame:
    """Each measure, under its label, with its Monte Carlo error in brackets."""
    cells = {
        label: [with_error(*pair, digits) for pair in zip(rows[name], rows[f"{name}_mcse"])]
        for name, label in measures.items()
    }
    return rows[keys].rename(columns=lambda name: name if " " in name else name.replace("_", " ")).assign(**cells)


def labels_of(measures: Sequence[str]) -> dict[str, str]:
    return {name: MEASURES[name].label for name in measures}


def factors_of(cell: Cell) -> dict[str, Any]:
    return cell.get("factors", {"scenario": cell["scenario"], "n": cell["n"]})


def main_parameter(cells: Sequence[Cell]) -> str:
    names = [name for cell in cells for name, truth in cell["truth"].items() if np.isfinite(truth)]
    return next(
        (name for name in ("ar1", "ma1") if name in names), names[0] if names else next(iter(cells[0]["truth"]))
    )


def chosen_cells(results: StudyTables, scenarios: Any, n: Any) -> list[Cell]:
    """A scenario's name stands for its whole grid."""
    cells = results.plan["cells"]
    if scenarios is not None:
        known = [(cell["scenario"], cell.get("name", cell["scenario"].split(" (")[0])) for cell in cells]
        for name in listed(scenarios):
            require_choice("scenario", name, list(dict.fromkeys(each for pair in known for each in pair)))
        cells = [cell for cell, pair in zip(cells, known) if set(pair) & set(listed(scenarios))]
    for size in () if n is None else listed(n):
        require_choice("n", size, sorted({cell["n"] for cell in cells}))
    return cells if n is None else [cell for cell in cells if cell["n"] in listed(n)]


def chosen_methods(results: StudyTables, methods: Any) -> list[str]:
    for label in (chosen := list(results.plan["methods"]) if methods is None else listed(methods)):
        require_choice("method", label, list(results.plan["methods"]))
    return chosen


def chosen_rows(
    results: StudyTables, table: pd.DataFrame, parameters: Any, scenarios: Any, methods: Any, n: Any
) -> pd.DataFrame:
    """Of the summary or the estimates."""
    cells = chosen_cells(results, scenarios, n)
    names = list(dict.fromkeys(name for cell in cells for name in cell["truth"]))
    for name in (parameters := names if parameters is None else listed(parameters)):
        require_choice("parameter", name, names)
    kept = pd.MultiIndex.from_frame(table[["scenario", "n"]]).isin([(cell["scenario"], cell["n"]) for cell in cells])
    return table[kept & table["method"].isin(chosen_methods(results, methods)) & table["parameter"].isin(parameters)]


@dataclass(frozen=True, eq=False)
class View:
    results: StudyTables
    parameter: str
    cells: list[Cell]
    methods: list[str]
    measures: list[str]

    @classmethod
    def of(
        cls, results: StudyTables, parameter: str | None, measures: Any, scenarios: Any = None, methods: Any = None,
        n: Any = None,
    ) -> "View":  # fmt: skip
        if results.summary.empty:
            raise InputError("The study has no results to plot.")
        cells = chosen_cells(results, scenarios, n)
        if not (cells and (labels := chosen_methods(results, methods)) and listed(measures)):
            raise InputError("Choose at least one scenario, method and measure.")
        parameter = parameter or main_parameter(cells)
        require_choice("parameter", parameter, list(dict.fromkeys(name for cell in cells for name in cell["truth"])))
        for measure in listed(measures):
            require_choice("measure", measure, [name for name in MEASURES if name in results.summary])
        if not set(listed(measures)) <= set(OF_A_WHOLE_FIT):
            cells = [cell for cell in cells if parameter in cell["truth"]]
        return cls(results, parameter, cells, labels, listed(measures))

    @property
    def measure(self) -> str:
        if len(self.measures) > 1:
            raise InputError("This plot shows one measure. A heat-map shows several.")
        return self.measures[0]

    def first(self, groups: list[Any], most: int) -> list[Any]:
        if len(groups) > most:
            warnings.warn(
                f"This plot has room for {most} of the {len(groups)} designs. Choose others with scenarios= or n=, or "
                "see them all in a heat-map, lollipop or nested-loop plot.",
                TooManyPanels,
                stacklevel=2,
            )
        return groups[:most]

    def only(self, cells: list[Cell]) -> "View":
        return replace(self, cells=cells)

    @cached_property
    def _rows(self) -> pd.DataFrame:
        """Those of the parameter; or, in a design without it, any row, for the measures of a whole fit."""
        summary = self.results.summary
        ordered = summary.iloc[np.argsort(summary["parameter"] != self.parameter, kind="stable")]
        return ordered.drop_duplicates(keys := ["scenario", "n", "method"]).set_index(keys)

    def values(self, measure: str) -> tuple[Floats, Floats]:
        """The measure and its Monte Carlo error, each design x method."""
        places = [(cell["scenario"], cell["n"], method) for cell in self.cells for method in self.methods]
        rows, shape = self._rows.reindex(places), (len(self.cells), len(self.methods))
        return rows[measure].to_numpy(float).reshape(shape), rows[f"{measure}_mcse"].fillna(0).to_numpy(float).reshape(
            shape
        )

    def ideal(self, measure: str) -> float | None:
        ideal: Any = MEASURES[measure].ideal
        return self.results.plan["level"] if ideal == NOMINAL else ideal

    def title(self, measure: str) -> str:
        label = MEASURES[measure].label
        word = "for" if measure in ("efficiency", "rejection") or "coverage" in measure else "of"
        return label if measure in OF_A_WHOLE_FIT else f"{label} {word} {self.parameter}"

    def place(self, method: str) -> int:
        """In the whole study, so that a method looks the same in every figure."""
        return list(self.results.plan["methods"]).index(method)

    @property
    def names(self) -> list[str]:
        """Of the designs, without what they all share."""
        scenarios, sizes = ({cell[key] for cell in self.cells} for key in ("scenario", "n"))
        if len(scenarios) == 1 and len(sizes) > 1:
            return [f"n\xa0=\xa0{cell['n']}" for cell in self.cells]
        return [cell["scenario"] + (f", n\xa0=\xa0{cell['n']}" if len(sizes) > 1 else "") for cell in self.cells]


def _with_grid(rows: pd.DataFrame, cells: list[Cell]) -> tuple[pd.DataFrame, list[str]]:
    """The columns that name a scenario. One scenario's grid has a column for each value that it varies."""
    if len({cell.get("name") for cell in cells}) > 1 or "name" not in cells[0]:
        return rows, ["scenario"]
    params = {cell["scenario"]: cell["params"] for cell in cells}
    columns = {f"true {name}": [params[label][name] for label in rows["scenario"]] for name in cells[0]["params"]}
    return rows.assign(**columns), list(columns)


def measure_table(
    results: StudyTables, measures: Any, parameters: Any, across: bool, digits: int, **part: Any
) -> pd.DataFrame:
    """As text. A scenario, n or parameter that every row shares is left out."""
    require_count("digits", digits, least=0)
    for measure in listed(measures):
        require_choice("measure", measure, [name for name in MEASURES if name in results.summary])
    rows, methods = chosen_rows(results, results.summary, parameters, **part), chosen_methods(results, part["methods"])
    if set(listed(measures)) <= set(OF_A_WHOLE_FIT):
        rows = rows.drop_duplicates(["scenario", "n", "method"]).assign(parameter="")
    rows, keys = _with_grid(rows, chosen_cells(results, part["scenarios"], part["n"]))
    keys = [key for key in (*keys, "n", "parameter") if rows[key].nunique() > 1]
    labels = labels_of(listed(measures))
    long = formatted(rows, [*keys, "method"], labels, digits).reset_index(drop=True)
    if not across:
        return long
    table: dict[tuple[Any, ...], dict[str, str]] = {}
    for row in long.to_dict("records"):
        for label in labels.values():
            table.setdefault((*(row[key] for key in keys), label), {})[row["method"]] = row[label]
    wide = pd.DataFrame([dict(zip([*keys, "measure"], key)) | values for key, values in table.items()])
    return wide.reindex(columns=[*keys, *(["measure"] if len(labels) > 1 or not keys else []), *methods])
