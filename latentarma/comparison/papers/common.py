"""What the reproductions share: how they are run, and our figures beside the printed ones."""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from latentarma.comparison.document import Document
from latentarma.comparison.study.measures import Measure
from latentarma.comparison.study.results import StudyResults
from latentarma.comparison.study.study import Study, versions
from latentarma.comparison.tables import csv_text, with_error
from latentarma.data.files import write_text

ALLOWED_ERRORS = 3
NO_CAUSE = "No cause has been established for this difference."


@dataclass
class Run:
    name: str
    out: Path
    quick: bool
    data: Any
    seed: int
    workers: int | None
    scheduler: str | None
    summaries: list[pd.DataFrame] = field(default_factory=list)
    beside: list[dict[str, Any]] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    started: float = field(default_factory=time.perf_counter)

    def study(self, study: Study, folder: str = "study") -> StudyResults:
        before = time.perf_counter()
        results = study.run(self.out / folder, self.workers, self.scheduler, write=False)
        # A resumed study counts all its time, not only this part.
        self.started += time.perf_counter() - before - results.plan["seconds"]
        self.summaries.append(results.summary)
        self.warnings += results.warnings
        return results

    def finish(self, document: Document) -> Path:
        document.heading("How this was made")
        command = f"latentarma reproduce {self.name} --out DIR --seed {self.seed}" + " --quick" * self.quick
        minutes, libraries = (
            (time.perf_counter() - self.started) / 60,
            ", ".join(f"{k} {v}" for k, v in versions().items()),
        )
        given = "" if self.data is None else " --data FOLDER" if self.name == "rivals" else " --data FILE"
        document.items([command + given, f"{minutes:.1f} minutes in all", libraries])
        if self.quick:
            self.warnings.insert(0, "This is a quick run: it has too few replicates to mean anything.")
        document.blocks[:0] = [{"kind": "warning", "text": text} for text in self.warnings]
        write_text(self.out / "summary.csv", csv_text(pd.concat(self.summaries), digits=4))
        if self.beside:
            write_text(self.out / "printed.csv", csv_text(pd.DataFrame(self.beside), digits=6))
        return document.write(self.out, markdown="README.md", figures=("png", "pdf"))


def agree(first: Measure, second: Measure, slack: float = 0.0) -> bool:
    """Within three combined Monte Carlo errors. Nothing agrees with NaN."""
    return abs(first[0] - second[0]) <= ALLOWED_ERRORS * math.hypot(first[1], second[1]) + slack + 1e-9


class Entry(NamedTuple):
    """Our value for a cell of a paper's table, and the printed one."""

    row: tuple[Any, ...]
    column: str
    ours: Measure
    text: str
    their_error: float

    @property
    def value(self) -> float:
        return self.ours[0]

    @property
    def printed(self) -> float:
        return float(self.text)

    @property
    def decimals(self) -> int:
        return len(self.text.partition(".")[2])

    def printed_agrees_with(self, other: Measure) -> bool:
        return agree(other, (self.printed, self.their_error), 0.5 * 10.0**-self.decimals)


class Beside:
    """A table of our values, with their Monte Carlo errors, beside printed ones.

    A cell is flagged if the two differ by more than three combined errors plus the printed rounding.
    """

    def __init__(self, run: Run, name: str, keys: tuple[str, ...]) -> None:
        self.run, self.name, self.keys = run, name, keys
        self.rows: dict[tuple[Any, ...], dict[str, str]] = {}
        self.values: dict[tuple[tuple[Any, ...], str], Measure] = {}
        self.entries: dict[tuple[tuple[Any, ...], str], Entry] = {}

    def add(self, row: tuple[Any, ...], column: str, ours: Measure, printed: str, theirs: float | None = None) -> None:
        """`theirs` is the printed value's Monte Carlo error, by default the same as ours."""
        self.entries[row, column] = entry = Entry(row, column, ours, printed, ours[1] if theirs is None else theirs)
        self.show(row, column, ours, entry.decimals)
        self.rows[row][f"{column}, printed"] = printed

    def show(self, row: tuple[Any, ...], column: str, ours: Measure, decimals: int = 3) -> None:
        """A value that has no printed counterpart."""
        self.values[row, column] = ours
        self.rows.setdefault(row, {})[column] = with_error(*ours, digits=decimals)

    def write(
        self, document: Document, caption: str, explain: Callable[["Beside", Entry], str | None] | None = None
    ) -> None:
        """`explain` gives the cause of a flagged cell, or None unless the numbers bear one out."""
        findings: list[str] = []
        agreeing = 0
        for entry in self.entries.values():
            finding = ""
            if entry.printed_agrees_with(entry.ours):
                agreeing += 1
            else:
                finding = (explain and math.isfinite(entry.value) and explain(self, entry)) or NO_CAUSE
                findings = list(dict.fromkeys([*findings, finding]))
                self.rows[entry.row][f"{entry.column}, printed"] += " " + "*" * (findings.index(finding) + 1)
            place = {"table": self.name, "row": " / ".join(map(str, entry.row)), "column": entry.column}
            numbers = {"ours": entry.value, "mcse": entry.ours[1], "printed": entry.printed}
            combined = math.hypot(entry.ours[1], entry.their_error)
            self.run.beside.append(place | numbers | {"combined_mcse": combined, "finding": finding})
        table = pd.DataFrame([dict(zip(self.keys, row)) | cells for row, cells in self.rows.items()])
        count = f"{agreeing} of {len(self.entries)} printed cells are within three combined Monte Carlo errors of ours."
        document.table(self.name, table, f"{caption} {count}")
        document.items([f"{'*' * (k + 1)} {finding}" for k, finding in enumerate(findings)])


def measure(results: StudyResults, name: str, **where: Any) -> tuple[float, float]:
    rows = results.summary
    for column, value in where.items():
        rows = rows[rows[column] == value]
    return float(rows[name].iloc[0]), float(rows[f"{name}_mcse"].iloc[0])


def outcomes(results: StudyResults) -> pd.DataFrame:
    """For each method: its fits, and how many failed, did not converge or warned."""
    fits = results.summary.drop_duplicates(["scenario", "n", "method"]).groupby("method", sort=False)
    counts = fits[["replicates", "failed", "not_converged", "warned"]].sum().reset_index()
    return counts.rename(columns={"replicates": "fits", "not_converged": "not converged"})
