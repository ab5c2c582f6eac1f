"""What cannot matter does not: ways to write down the same data, which must change no digit."""

import io
import tempfile
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from latentarma.data.reader import read_table
from latentarma.fitting.api import load, loglik
from latentarma.laws.case import Case
from latentarma.laws.law import Kind, Scope, applies_if, law, require, require_close
from latentarma.laws.questions import ESTIMATES, NEW_ROWS, ask, require_same_answers
from latentarma.laws.specimens import STEP, Specimen
from latentarma.models.binding import bind
from latentarma.models.families import FAMILIES
from latentarma.models.processes.base import PROCESSES
from latentarma.numerics.threads import threads

TIME_SPELLINGS = ("%Y-%m-%d", "%d/%m/%Y", "%d %B %Y", "%Y%m%d", "%Y-%m-%dT%H:%M:%S")
SAME_TERMS = (
    (STEP, "step('2020-02')"),
    (STEP, "step('February 2020')"),
    ("pulse('2020-02-03', '2020-02-09')", "pulse('2020-W06')"),
    ("pulse('2020-02-01', '2020-02-29')", "pulse('2020-02')"),
    ("pulse('2020-01-01', '2020-03-31')", "pulse('2020Q1')"),
)
WRITERS: dict[str, Callable[[pd.DataFrame, io.BytesIO], object]] = {
    "CSV": lambda table, file: table.to_csv(file, index=False),
    "CSV with decimal commas": lambda table, file: table.to_csv(file, index=False, sep=";", decimal=","),
    "a workbook": lambda table, file: table.to_excel(file, index=False, engine="openpyxl"),
    "Parquet": lambda table, file: table.to_parquet(file),
    "Stata": lambda table, file: table.to_stata(file, write_index=False, convert_dates={"day": "td"}),
}


def require_same_fit(case: Case, specimen: Specimen, change: str, asked: Sequence[str] = NEW_ROWS) -> None:
    require_same_answers(case.answers_to(asked), ask(case.refit(specimen), specimen, asked), change)


@law("one seed gives one fit, whatever the threads", Kind.CANNOT_MATTER, Scope.FIT)
def one_seed(case: Case) -> None:
    case.answers_to(ESTIMATES)
    with threads(3):
        require_same_fit(case, case.specimen, "fitted again (is every random number taken from rng?)", ESTIMATES)
    values = []
    for count in (1, 3) if case.every_question else ():
        with threads(count):
            values.append(loglik(case.model, case.specimen.table, case.params, draws=6000, seed=case.seed).value)
    require(len(set(values)) < 2, f"the log-likelihood depends on the threads: {values}")


@law("the order of rows", Kind.CANNOT_MATTER, Scope.MODEL)
def order_of_rows(case: Case) -> None:
    applies_if(case.model.time, "with no time column, the order is the time")
    shuffled = case.specimen.table.sample(frac=1, random_state=case.seed)
    require_same_fit(case, replace(case.specimen, table=shuffled), "with the rows shuffled")


@law("labels, and columns that are not used", Kind.CANNOT_MATTER, Scope.MODEL)
def labels(case: Case) -> None:
    def relabelled(table: pd.DataFrame) -> pd.DataFrame:
        table = table.assign(site="Łódź, " + table["site"], arm=table["arm"].map({"a": "1 µg", "b": "2 µg"}))
        return table.assign(notes="unused", weight=np.nan).iloc[:, ::-1].set_axis(table.index[::-1] * 3)

    require_same_fit(case, case.specimen.with_tables(relabelled), "with other labels", case.questions)


@law("the spelling of a time", Kind.CANNOT_MATTER, Scope.FAMILY)
def spelling_of_time(case: Case) -> None:
    applies_if(case.model.time, "the model has no time column")
    for spelling in TIME_SPELLINGS:
        spelt = case.specimen.with_tables(lambda table, way=spelling: table.assign(day=table["day"].dt.strftime(way)))  # type: ignore[misc]
        require_same_fit(case, spelt, f"with times as {spelling}")
    for by_days, by_name in SAME_TERMS if case.specimen.has_terms else ():
        designs = [
            bind(case.specimen.with_term(STEP, term).model, case.specimen.table).filled.regressors
            for term in (by_days, by_name)
        ]
        require_close(f"{by_name} and {by_days}", *designs)


@law("the format of the file", Kind.CANNOT_MATTER, Scope.FAMILY)
def format_of_file(case: Case) -> None:
    table = case.specimen.table.round({"y": 9, "latent": 9})
    table["x"] = table["x"].mask(table["x"] % 0.25 == 0, table["x"].round())  # 1 and 1.125 could be 1 and 1,125
    original = case.fresh()
    original.specimen = replace(case.specimen, table=table)
    for name, write in WRITERS.items():
        file = io.BytesIO()
        write(table, file)
        read = replace(case.specimen, table=read_table(io.BytesIO(file.getvalue())))
        require_same_fit(original, read, f"read from {name}")


@law("values beside a missing response", Kind.CANNOT_MATTER, Scope.FIT)
def beside_missing(case: Case) -> None:
    applies_if(case.specimen.has_terms, "the model has no covariates")
    specimen = case.specimen.with_term("x", "bs(x, df=2, degree=1)")  # which learns its knots from the rows
    table = specimen.table.copy()
    inside = table["site"].duplicated() & table["site"].duplicated(keep="last")  # so that no series is shortened
    table.loc[table.index[inside][11:70:4], "y"] = np.nan
    table["x"] += np.linspace(0, 0.01, len(table))  # ties would hold a quantile in place
    missing = table["y"].isna()
    table.loc[missing, "latent"] = np.nan
    absent = replace(specimen, table=table[~missing])
    wild = replace(specimen, table=table.assign(x=table["x"].mask(missing, 1.8), trials=table["trials"].mask(missing)))
    answers = [ask(case.refit(each), each) for each in (absent, wild)]
    for each in answers:
        del each["the number of warnings"]  # absent rows are worth a word
    require_same_answers(answers[0], answers[1], "with other values in place of absent rows")


@law("a fit and its saved copy", Kind.ROUTES, Scope.FIT)
def saved_copy(case: Case) -> None:
    known = case.model.family_name in FAMILIES
    known &= all(type(part).__name__ in PROCESSES for part in case.model.process.parts)
    applies_if(known, "only a registered family and process can be loaded")
    with tempfile.TemporaryDirectory() as folder:
        case.fit.save(Path(folder) / "saved.fit")
        copy = load(Path(folder) / "saved.fit")
    require_same_answers(case.answers_to(case.questions), ask(copy, case.specimen, case.questions), "once saved")
    require(copy.warnings == case.fit.warnings, "the saved copy has other warnings")
