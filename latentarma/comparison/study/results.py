"""`StudyResults`: a study's tables, with its figures and its report."""

from pathlib import Path
from typing import TYPE_CHECKING

from latentarma.comparison.study.summary import COLUMNS, StudyTables
from latentarma.comparison.tables import csv_text
from latentarma.data.files import Place, replacing, write_text

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class StudyResults(StudyTables):
    """`new` fits were made by the last run; `set_aside` stored ones belong to other settings and are not used."""

    def plot(self, kind: str = "rmse", parameter: str | None = None) -> "Figure":
        """ "rmse", "efficiency", "distributions", "coverage" (a zip plot) or "time"."""
        from latentarma.comparison.study.figures import plot

        return plot(self, kind, parameter)

    def write(self) -> Path:
        """estimates.csv, summary.csv, tables, figures and report.html. Returns the report's path."""
        from latentarma.comparison.study.report import study_report

        with replacing(self.folder / "estimates.csv") as file:
            file.write((",".join(COLUMNS) + "\n").encode())
            for chunk in self.estimate_chunks():
                file.write(csv_text(chunk, header=False).encode())
        write_text(self.folder / "summary.csv", csv_text(self.summary))
        return study_report(self).write(self.folder, markdown="report.md", figures=("pdf", "svg", "png"))


def open_study(folder: Place) -> StudyResults:
    """The results in a study folder, even while it is running."""
    return StudyResults(folder)
