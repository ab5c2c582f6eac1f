"""`StudyResults`: a study's tables, with its figures and its report."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from latentarma.comparison.study.power import sample_sizes
from latentarma.comparison.study.precision import precision_warnings
from latentarma.comparison.study.summary import COLUMNS, DIFFERENCE_KEYS, StudyTables
from latentarma.comparison.study.view import chosen_rows, formatted, measure_table
from latentarma.comparison.tables import csv_text, write_table
from latentarma.data.files import Place, replacing, write_text
from latentarma.errors import InputError, require_choice
from latentarma.numerics.attending import attended_methods
from latentarma.plotting.notation import Notation

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from latentarma.comparison.document import Document

Names = str | Sequence[str] | None


@attended_methods
class StudyResults(StudyTables):
    """The results of a study. `Study.run` and `open_study` make it.

    Attributes
    ----------
    new : int
        The fits that the last run made.
    set_aside : int
        The stored fits that belong to other settings, and are not used.
    changed : list of str
        The parts of your code and data that the last run saw changed since the one before.

    Examples
    --------
    >>> scenario = la.Scenario("counts", la.Model("y ~ 1", "poisson"), {"Intercept": 1, "ar1": 0.5}, n=200)
    >>> results = la.Study(scenario, ["ml"], replicates=10).run("study", workers=0, write=False)
    >>> results.estimates.shape[0], {"bias", "rmse", "coverage"} <= set(results.summary)
    (20, True)
    """

    changed: Sequence[str] = ()

    @property
    def warnings(self) -> list[str]:
        return super().warnings + precision_warnings(self)

    def plot(
        self,
        kind: str = "rmse",
        parameter: str | None = None,
        *,
        measure: Names = None,
        scenarios: Names = None,
        methods: Names = None,
        n: int | Sequence[int] | None = None,
        ax: Any = None,
        **style: Any,
    ) -> "Figure":
        """Draw a figure of the study.

        Parameters
        ----------
        kind : str
            "heat-map", "lollipop", "efficiency", "nested-loop" or "cost", which hold every design; or "rmse", "power",
            "distributions", "coverage" (a zip plot) or "time", which have a panel for each.
        parameter : str, optional
        measure : str or list, optional
            A column of `summary`. A heat-map takes several.
        scenarios, methods, n : optional
            Which to show.
        ax, **style
            As for `Fit.plot`.

        Returns
        -------
        matplotlib.figure.Figure
        """
        from latentarma.comparison.study.figures import plot
        from latentarma.plotting.style import drawing

        with drawing(ax, style):
            return plot(self, kind, parameter, measure, scenarios=scenarios, methods=methods, n=n)

    def table(
        self,
        measures: str | Sequence[str] = ("bias", "rmse", "coverage"),
        parameters: Names = None,
        *,
        scenarios: Names = None,
        methods: Names = None,
        n: int | Sequence[int] | None = None,
        across: bool = False,
        digits: int = 3,
        out: Place | None = None,
        math: Notation = False,
    ) -> pd.DataFrame:
        """Measures as text, with their Monte Carlo errors in brackets.

        Parameters
        ----------
        measures, parameters, scenarios, methods, n
            Which to show.
        across : bool
            Give each method a column.
        digits : int
        out : path, optional
            A file to write too, ending in .tex, .md, .html or .csv.
        math : bool or mapping
            As in `figure_style`, for LaTeX.

        Returns
        -------
        pandas.DataFrame
        """
        table = measure_table(self, measures, parameters, across, digits, scenarios=scenarios, methods=methods, n=n)
        if out is not None:
            write_table(table, out, math)
        return table

    def sample_size(self, parameter: str, power: float = 0.8) -> pd.DataFrame:
        """The n that gives this power, found between the study's own lengths. `Study.sample_size` chooses those."""
        return sample_sizes(self, parameter, power)

    def document(self) -> "Document":
        from latentarma.comparison.study.report import study_report

        return study_report(self)

    def overview(self) -> pd.DataFrame:
        """The main measures, as text."""
        keys = ["scenario", "n", "method", "parameter", "replicates", "failed", "not_converged"]
        return formatted(self.summary, keys, {"bias": "bias", "rmse": "RMSE", "coverage": "coverage"})

    def write(self) -> Path:
        """estimates.csv, summary.csv, differences.csv, tables, figures and report.html. Returns the report's path."""
        with replacing(self.folder / "estimates.csv") as file:
            file.write((",".join(self.columns) + "\n").encode())
            for chunk in self.estimate_chunks():
                file.write(csv_text(chunk, header=False).encode())
        write_text(self.folder / "summary.csv", csv_text(self.summary))
        if len(differences := self.differences()):
            write_text(self.folder / "differences.csv", csv_text(differences))
        return self.document().write(self.folder, markdown="report.md", figures=("pdf", "svg", "png"))


@attended_methods
class CalibrationResults(StudyResults):
    """Of a study whose scenarios have priors. Each fit has its own truth, and that value's rank."""

    columns = tuple(name for name in COLUMNS if name not in ("lower", "upper")) + ("rank",)  # noqa: RUF005

    def estimate_chunks(self) -> Iterator[pd.DataFrame]:
        for chunk in super().estimate_chunks():
            yield chunk.assign(truth=chunk["lower"], rank=chunk["upper"])[list(self.columns)]

    def summarise(self, reference: str | None = None, failures: str | None = None) -> pd.DataFrame:
        from latentarma.comparison.study.ranks import rank_summary

        return rank_summary(self.estimates, self.plan["ranks"])

    def differences(self, reference: str | None = None, failures: str | None = None) -> pd.DataFrame:
        return pd.DataFrame(columns=DIFFERENCE_KEYS)

    def plot(
        self,
        kind: str = "ranks",
        parameter: str | None = None,
        *,
        measure: Names = None,
        scenarios: Names = None,
        methods: Names = None,
        n: int | Sequence[int] | None = None,
        ax: Any = None,
        **style: Any,
    ) -> "Figure":
        from latentarma.comparison.study.ranks import rank_plot
        from latentarma.plotting.style import drawing

        require_choice("plot of a calibration", kind, ["ranks"])
        if measure:
            raise InputError("A rank plot takes no measure.")
        rows = chosen_rows(self, self.estimates, parameter, scenarios=scenarios, methods=methods, n=n)
        with drawing(ax, style):
            return rank_plot(rows, self.plan["ranks"])

    def document(self) -> "Document":
        from latentarma.comparison.study.report import calibration_report

        return calibration_report(self)

    def overview(self) -> pd.DataFrame:
        return self.summary.round(3)


def results_in(folder: Place, new: int = 0, set_aside: int = 0) -> StudyResults:
    results = StudyResults(folder, new, set_aside)
    return CalibrationResults(folder, new, set_aside) if "ranks" in results.plan else results


def open_study(folder: Place) -> StudyResults:
    """Open a study folder, even while it is running.

    Parameters
    ----------
    folder : path

    Returns
    -------
    StudyResults

    Examples
    --------
    >>> scenario = la.Scenario("counts", la.Model("y ~ 1", "poisson"), {"Intercept": 1, "ar1": 0.5}, n=200)
    >>> _ = la.Study(scenario, ["ml"], replicates=5).run("study", workers=0, write=False)
    >>> la.open_study("study").summary["parameter"].tolist()
    ['Intercept', 'ar1']
    """
    return results_in(folder)
