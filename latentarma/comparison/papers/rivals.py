"""Digitised, parameter-driven and observation-driven models, ranked by their forecasts of three series."""

from collections.abc import Mapping
from os import PathLike
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from latentarma.comparison.document import Document
from latentarma.comparison.papers.common import Run
from latentarma.comparison.papers.davis import ASTHMA_TERMS
from latentarma.comparison.tables import with_error
from latentarma.data import datasets
from latentarma.data.reader import read_table
from latentarma.errors import InputError
from latentarma.fitting.backtest import backtest, difference_error
from latentarma.models.model import Model
from latentarma.numerics.progress import report
from latentarma.plotting.style import GREY, look, panels, shared_legend

# Held & Meyer (2019): mean log scores one week ahead, over rows 675 to 887.
PUBLISHED = {"hhh4": 7.71, "glarma": 7.71, "ARIMA": 7.73, "tscount": 7.88, "Prophet": 8.03}
KINDS = {"digitised": "digitised", "driven": "parameter-driven", "observation-driven": "observation-driven"}
CLEAR = 2.0  # standard errors


class Series(NamedTuple):
    formula: str
    start: int | float
    refit_every: int
    credit: str


# The asthma terms for each school term are left out, as the last year's could not be estimated before it.
ASTHMA_FORMULA = "count ~ " + " + ".join(term for term in ASTHMA_TERMS.split() if not term.startswith(("t1_", "t2_")))
SERIES = {
    "polio": Series("cases ~ trend + cos12 + sin12 + cos6 + sin6", 84, 6, "monthly cases in the US (Zeger 1988)"),
    "asthma": Series(ASTHMA_FORMULA, 1096, 73, "daily presentations in Campbelltown (Davis, Dunsmuir & Streett 2003)"),
    "swiss_ili": Series(
        "cases ~ harmonic(52.1775) + christmas",
        674,
        27,
        "weekly influenza-like illness in Switzerland (Held & Meyer 2019)",
    ),
}


def candidates(formula: str) -> list[Model]:
    """The same for every series, and fixed beforehand."""
    return [
        Model(formula, "negbin", (0, 0)),
        Model(formula, "negbin", (1, 0)),
        Model(formula, "negbin", (2, 1)),
        Model(formula, "poisson-lognormal", (1, 0)),
        Model(formula, "poisson-lognormal", (2, 1)),
        Model(formula, "ingarch", link="log"),
        Model(formula, "ingarch-negbin", link="log"),
        Model(formula, "poisson-gamma"),
    ]


def _tables(folder: object) -> dict[str, pd.DataFrame]:
    found = {"polio": datasets.polio()}
    if folder is None:
        return found
    if not (isinstance(folder, str | PathLike) and Path(folder).is_dir()):
        raise InputError("For rivals, the data are a folder that holds asthma.csv and swiss_ili.csv.")
    return found | {name: read_table(Path(folder, f"{name}.csv")) for name in list(SERIES)[1:]}


def ranking(run: Run, name: str, data: pd.DataFrame) -> pd.DataFrame:
    series, rows, scores = SERIES[name], [], []
    for k, model in enumerate(models := candidates(series.formula)):
        report(f"forecasting {name}", k, len(models))
        every = len(data) if run.quick else series.refit_every
        found = backtest(model, data, start=series.start, refit_every=every, seed=run.seed)
        scores.append(found.forecasts["log_score"])
        rows.append(
            {"series": name, "model": model.label, "kind": KINDS[model.kind], "forecasts": len(scores[-1])}
            | {"log_score": scores[-1].mean(), "rps": found.forecasts["rps"].mean(), "warned": bool(found.warnings)}
        )
    table = pd.DataFrame(rows)
    best = scores[int(np.argmin(table["log_score"]))]
    table["difference"], table["difference_se"] = (
        table["log_score"] - best.mean(),
        [difference_error(each, best) for each in scores],
    )
    return table.sort_values("log_score")


def verdict(table: pd.DataFrame) -> str:
    leaders, best = table.drop_duplicates("kind"), table.iloc[0]
    behind = leaders[leaders["difference"] > CLEAR * leaders["difference_se"]]
    opening = f"The lowest score is that of {best['model']}."
    if behind.empty:
        return f"{opening} The best model of each other kind is within two standard errors of it."
    return f"{opening} Even the best {' and the best '.join(behind['kind'])} model is over two standard errors behind."


def differences_figure(tables: Mapping[str, pd.DataFrame]) -> Figure:
    labels = [model.label for model in candidates("y ~ 1")]
    with panels(len(tables), height=2.6, sharey=True) as (figure, grid):
        for axes, (name, table) in zip(grid, tables.items()):
            # One hopeless model would hide the differences among the rest.
            limit = 3 * np.median(table["difference"] + CLEAR * table["difference_se"])
            axes.axvline(0, color=GREY, lw=0.6)
            for k, kind in enumerate(KINDS.values()):
                rows = table[table["kind"] == kind]
                places = [labels.index(each) for each in rows["model"]]
                axes.errorbar(
                    rows["difference"], places, xerr=CLEAR * rows["difference_se"], ls="", label=kind, **look(k)
                )
                for place, value in zip(places, rows["difference"]):
                    if value > limit:
                        axes.text(limit, place, f"{value:.3g} →", ha="right", va="center", backgroundcolor="white")
            axes.set(
                title=name, xlabel="log score, less lowest", xlim=(-limit / 3, limit), ylim=(len(labels) - 0.5, -0.5)
            )
            axes.set_yticks(range(len(labels)), labels)
        shared_legend(figure)
    return figure


def build(run: Run) -> Document:
    document = Document("Three kinds of model, ranked by their forecasts")
    document.text(
        "Each model is fitted by maximum likelihood to the periods before an origin, and forecasts one period ahead. "
        "The log score is minus the log of the probability that it gave to the count, and RPS is the ranked "
        "probability score; for both, lower is better. Differences in log score are from the lowest, on the same "
        "periods, with Diebold & Mariano's standard errors in brackets. As the lowest is picked in hindsight, they "
        "flatter it. The ingarch models have the log link."
    )
    tables = {name: ranking(run, name, data) for name, data in _tables(run.data).items()}
    run.summaries += tables.values()
    for name, table in tables.items():
        series = SERIES[name]
        document.heading(name)
        document.text(
            f"These are {series.credit}. The formula is {series.formula}. The first fit is to {series.start:,} "
            f"periods, and the next {table['forecasts'].iloc[0]:,} are forecast, with a fresh fit every "
            f"{series.refit_every}."
        )
        shown = table[["model", "kind"]].assign(**{
            "log score": table["log_score"].map("{:.3f}".format),
            "difference": [with_error(*pair, digits=3) for pair in zip(table["difference"], table["difference_se"])],
            "RPS": table["rps"].map("{:.4g}".format),
            "a fit warned": table["warned"].map({True: "yes", False: "no"}),
        })  # fmt: skip
        document.table(name.replace("_", "-"), shown, verdict(table))
    if "swiss_ili" in tables:
        ours = tables["swiss_ili"].drop_duplicates("kind")
        rows = [(*pair, "Held & Meyer") for pair in PUBLISHED.items()]
        rows += [(model, score, "here") for model, score in zip(ours["model"], ours["log_score"])]
        table = pd.DataFrame(rows, columns=["model", "log score", "source"]).sort_values("log score")
        caption = (
            "The published scores for the same weeks, beside our best of each kind. Their models have other terms, and "
            "their weekly scores are not to hand, so these differences have no standard errors."
        )
        document.table("published", table.assign(**{"log score": table["log score"].map("{:.2f}".format)}), caption)
    document.heading("All three")
    document.figure("differences", differences_figure(tables), "Bars are two standard errors.")
    return document
