"""`StudyResults`: a study's tables, with its figures and its report."""

from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING

import pandas as pd

from latentarma.comparison.study.summary import COLUMNS, StudyTables
from latentarma.comparison.tables import csv_text
from latentarma.data.files import Place, replacing, write_text
from latentarma.errors import require_choice

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from latentarma.comparison.document import Document


class StudyResults(StudyTables):
    """`new` fits were made by the last run; `set_aside` stored ones belong to other settings and are not used."""

    def plot(self, kind: str = "rmse", parameter: str | None = None) -> "Figure":
        """ "rmse", "efficiency", "distributions", "coverage" (a zip plot) or "time"."""
        from latentarma.comparison.study.figures import plot

        return plot(self, kind, parameter)

    def document(self) -> "Document":
        from latentarma.comparison.study.report import study_report

        return study_report(self)

    def overview(self) -> pd.DataFrame:
        """The main measures, as text."""
        from latentarma.comparison.study.report import formatted

        keys = ["scenario", "n", "method", "parameter", "replicates", "failed", "not_converged"]
        return formatted(self.summary, keys, {"bias": "bias", "rmse": "RMSE", "coverage": "coverage"})

    def write(self) -> Path:
        """estimates.csv, summary.csv, tables, figures and report.html. Returns the report's path."""
        with replacing(self.folder / "estimates.csv") as file:
            file.write((",".join(self.columns) + "\n").encode())
            for chunk in self.estimate_chunks():
                file.write(csv_text(chunk, header=False).encode())
        write_text(self.folder / "summary.csv", csv_text(self.summary))
        return self.document().write(self.folder, markdown="report.md", figures=("pdf", "svg", "png"))


class CalibrationResults(StudyResults):
    """Of a study whose scenarios have priors. Each fit has its own truth, and that value's rank."""

    columns = tuple(name for name in COLUMNS if name not in ("lower", "upper")) + ("rank",)  # noqa: RUF005

    def estimate_chunks(self) -> Iterator[pd.DataFrame]:
        for chunk in super().estimate_chunks():
            yield chunk.assign(truth=chunk["lower"], rank=chunk["upper"])[list(self.columns)]

    def summarise(self, reference: str | None = None) -> pd.DataFrame:
        from latentarma.comparison.study.ranks import rank_summary

        return rank_summary(self.estimates, self.plan["ranks"])

    def plot(self, kind: str = "ranks", parameter: str | None = None) -> "Figure":
        from latentarma.comparison.study.ranks import rank_plot

        require_choice("plot of a calibration", kind, ["ranks"])
        rows = self.estimates
        if parameter is not None:
            require_choice("parameter", parameter, list(rows["parameter"].unique()))
        return rank_plot(rows if parameter is None else rows[rows["parameter"] == parameter], self.plan["ranks"])

    def document(self) -> "Document":
        from latentarma.comparison.study.report import calibration_report

        return calibration_report(self)

    def overview(self) -> pd.DataFrame:
        return self.summary.round(3)


def results_in(folder: Place, new: int = 0, set_aside: int = 0) -> StudyResults:
    results = StudyResults(folder, new, set_aside)
    return CalibrationResults(folder, new, set_aside) if "ranks" in results.plan else results


def open_study(folder: Place) -> StudyResults:
    """The results in a study folder, even while it is running."""
    return results_in(folder)
