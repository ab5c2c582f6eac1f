"""What the reproductions share: how they are run, and our figures beside the printed ones."""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import pandas as pd

from latentarma.comparison.document import Document
from latentarma.comparison.study.results import StudyResults
from latentarma.comparison.study.study import Study, versions
from latentarma.comparison.tables import csv_text, with_error
from latentarma.data.files import write_text

ALLOWED_ERRORS = 3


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
    started: float = field(default_factory=time.perf_counter)

    def study(self, study: Study, folder: str = "study") -> StudyResults:
        before = time.perf_counter()
        results = study.run(self.out / folder, self.workers, self.scheduler, write=False)
        # A resumed study counts all its time, not only this part.
        self.started += time.perf_counter() - before - results.plan["seconds"]
        self.summaries.append(results.summary)
        return results

    def finish(self, document: Document) -> Path:
        document.heading("How this was made")
        command = f"latentarma reproduce {self.name} --out DIR --seed {self.seed}" + " --quick" * self.quick
        minutes, libraries = (
            (time.perf_counter() - self.started) / 60,
            ", ".join(f"{k} {v}" for k, v in versions().items()),
        )
        document.items([command + " --data FILE" * (self.data is not None), f"{minutes:.1f} minutes in all", libraries])
        if self.quick:
            document.blocks.insert(
                0, {"kind": "warning", "text": "This is a quick run: it has too few replicates to mean anything."}
            )
        write_text(self.out / "summary.csv", csv_text(pd.concat(self.summaries), digits=4))
        if self.beside:
            write_text(self.out / "printed.csv", csv_text(pd.DataFrame(self.beside), digits=6))
        return document.write(self.out, markdown="README.md", figures=("png", "pdf"))


class Beside:
    """A table of our values, with their Monte Carlo errors, beside printed ones.

    A cell is flagged if the two differ by more than three combined errors plus the printed rounding.
    `explain` gives the finding for a flagged cell, from its row and column, or None if there is none.
    """

    def __init__(
        self,
        run: Run,
        name: str,
        keys: tuple[str, ...],
        explain: Callable[[tuple[Any, ...], str], str | None] | None = None,
    ) -> None:
        self.run, self.name, self.keys, self.explain = run, name, keys, explain
        self.rows: dict[tuple[Any, ...], dict[str, str]] = {}
        self.findings: list[str] = []
        self.cells = self.flagged = 0

    def add(
        self, row: tuple[Any, ...], column: str, ours: tuple[float, float], printed: str, theirs: float | None = None
    ) -> None:
        """`theirs` is the printed value's Monte Carlo error, by default the same as ours."""
        (value, error), decimals = ours, len(printed.partition(".")[2])
        combined = math.hypot(error, error if theirs is None else theirs)
        excess = abs(value - float(printed)) - 0.5 * 10.0**-decimals
        flagged, mark, finding = not excess <= ALLOWED_ERRORS * combined + 1e-9, "", ""
        if flagged:
            finding = (
                self.explain and self.explain(row, column)
            ) or "No cause has been established for this difference."
            self.findings = list(dict.fromkeys([*self.findings, finding]))
            mark = " " + "*" * (self.findings.index(finding) + 1)
        self.cells, self.flagged = self.cells + 1, self.flagged + flagged
        self.show(row, column, ours, decimals)
        self.rows[row][f"{column}, printed"] = printed + mark
        place = {"table": self.name, "row": " / ".join(map(str, row)), "column": column}
        self.run.beside.append(
            place
            | {"ours": value, "mcse": error, "printed": float(printed), "combined_mcse": combined, "finding": finding}
        )

    def show(self, row: tuple[Any, ...], column: str, ours: tuple[float, float], decimals: int = 3) -> None:
        """A value that has no printed counterpart."""
        self.rows.setdefault(row, {})[column] = with_error(*ours, digits=decimals)

    def write(self, document: Document, caption: str) -> None:
        table = pd.DataFrame([dict(zip(self.keys, row)) | cells for row, cells in self.rows.items()])
        count = (
            f"{self.cells - self.flagged} of {self.cells} printed cells are within three combined Monte Carlo "
            "errors of ours."
        )
        document.table(self.name, table, f"{caption} {count}")
        document.items([f"{'*' * (k + 1)} {finding}" for k, finding in enumerate(self.findings)])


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
