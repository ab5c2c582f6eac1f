"""Allcroft & Glasbey's likelihood for several series: a thresholded VAR(1), and meningococcal disease by age."""

import math

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from latentarma.comparison.document import Document
from latentarma.comparison.papers.common import ALLOWED_ERRORS, Run, outcomes
from latentarma.comparison.study import measures
from latentarma.comparison.study.description import add_design
from latentarma.comparison.study.design import Scenario
from latentarma.comparison.study.report import add_problems
from latentarma.comparison.study.results import StudyResults
from latentarma.comparison.study.study import Study
from latentarma.comparison.tables import with_error
from latentarma.fitting import summary
from latentarma.fitting.api import fit
from latentarma.fitting.backtest import backtest, difference_error
from latentarma.models.model import Model
from latentarma.models.processes import ARMA, VAR
from latentarma.models.vector_parameters import VectorTerms
from latentarma.numerics.warning_scopes import silenced
from latentarma.plotting.style import GREY, look, panels, shared_legend

THRESHOLDED = Model("y ~ 0 + C(animal)", "bernoulli", process=VAR(1), group="animal", time="t")
DEPENDENCE = {"moderate": (0.5, 0.2, 0.3), "persistent": (0.85, 0.08, 0.5)}  # own lag, the neighbour's lag, rho
METHODS = ("ml", "spectral")
PERIODS = 500
TERMS = ("thresholds", "own lags", "cross lags", "rho")


def herd(m: int, dependence: str, periods: int) -> tuple[pd.DataFrame, dict[str, float]]:
    """The rows and the parameters. Each animal follows the next, and the thresholds are 0 and 0.5 by turns."""
    (own, neighbour, rho), animals = DEPENDENCE[dependence], tuple("abcdefgh"[:m])
    values = [*np.ravel(own * np.eye(m) + neighbour * np.eye(m, k=1)), *np.full(math.comb(m, 2), rho)]
    params = {f"C(animal)[{animal}]": 0.0 - 0.5 * (k % 2) for k, animal in enumerate(animals)}
    rows = pd.DataFrame({"t": np.arange(1, periods + 1).repeat(m), "animal": animals * periods})
    return rows, params | dict(zip(VectorTerms(1, animals, True).names, map(float, values)))


def design(quick: bool, seed: int) -> Study:
    scenarios = []
    for m in (2, 4):
        for dependence in list(DEPENDENCE)[: 1 if quick else None]:
            rows, params = herd(m, dependence, 150 if quick else PERIODS)
            scenarios.append(Scenario(f"m = {m}, {dependence}", THRESHOLDED, params, data=rows))
    aims = "To see what the multivariate spectral estimator loses against maximum likelihood, and what time it saves."
    return Study(scenarios, list(METHODS), 2 if quick else 100, seed, aims=aims)


def _kind(name: str) -> str:
    if not name.startswith("ar"):
        return "rho" if name.startswith("rho") else "thresholds"
    return "own lags" if len(set(name[4:-1].split(","))) == 1 else "cross lags"


def by_kind(results: StudyResults) -> pd.DataFrame:
    """Measures over each kind of term. Each series is first averaged over those terms, so the errors are honest."""
    rows = []
    for cell in results.plan["cells"]:
        found = {method: results.squared_errors(cell, method) for method in METHODS}
        own = results.summary[results.summary["scenario"] == cell["scenario"]]
        names = list(dict.fromkeys(own["parameter"]))
        for kind in TERMS:
            chosen = [name for name in names if _kind(name) == kind]
            squares = {method: each[:, np.isin(names, chosen)].mean(axis=1) for method, each in found.items()}
            row = {"design": cell["scenario"], "terms": kind}
            row["efficiency"] = measures.ratio(squares["ml"], squares["spectral"])
            for method in METHODS:
                covered = own[(own["method"] == method) & own["parameter"].isin(chosen)]
                row[f"RMSE, {method}"] = measures.root(measures.mean(squares[method]))
                row[f"coverage, {method}"] = covered["coverage"].mean(), covered["coverage_mcse"].mean()
            rows.append(row)
    return pd.DataFrame(rows)


def efficiency_figure(table: pd.DataFrame) -> Figure:
    columns = {"efficiency of spectral": ("efficiency", 1.0), "coverage of spectral": ("coverage, spectral", 0.95)}
    with panels(2, height=2.5) as (figure, grid):
        for axes, (label, (column, ideal)) in zip(grid, columns.items()):
            axes.axhline(ideal, color=GREY, lw=0.6)
            for k, (name, rows) in enumerate(table.groupby("design", sort=False)):
                values, errors = np.array(list(rows[column])).T
                axes.errorbar(np.arange(len(TERMS)) + 0.12 * (k - 1.5), values, errors, ls="", label=name, **look(k))
            axes.set_xticks(range(len(TERMS)), TERMS)
            axes.set_ylabel(label)
        shared_legend(figure, 4)
    return figure


def add_study(run: Run, document: Document) -> None:
    results = run.study(design(run.quick, run.seed))
    document.heading("Design")
    add_design(document, results, ["rmse", "efficiency", "coverage", "seconds"])
    document.text("In this design n counts the rows, which is m times the periods.")
    document.heading("Accuracy")
    table = by_kind(results)
    shown = table.assign(
        **{name: [with_error(value, error, digits=3) for value, error in table[name]] for name in table.columns[2:]}
    )
    caption = (
        "Efficiency is the mean squared error of ml over that of spectral, on the same series. Coverage is that of 95% "
        "intervals, averaged over the terms; its Monte Carlo error, in brackets, is that of one term."
    )
    document.table("accuracy", shown, caption)
    document.figure("efficiency", efficiency_figure(table), "Bars are one Monte Carlo error.")
    for method in METHODS:
        low = [row for row in table.to_dict("records") if _falls_short(row[f"coverage, {method}"])]
        places = "; ".join(f"{row['terms']} ({row['design']})" for row in low)
        document.text(
            f"{method} covers clearly less than 95% for: {places}."
            if low
            else f"No coverage of {method} is clearly below 95%."
        )
    document.heading("Time")
    seconds = results.summary.groupby(["scenario", "method"], sort=False)["seconds"].first().unstack()
    seconds["ratio"] = seconds["ml"] / seconds["spectral"]
    document.table(
        "times", seconds.map("{:.2f}".format).reset_index(names="design"), "Seconds for one fit, with standard errors."
    )
    document.table("outcomes", outcomes(results))
    add_problems(document, results, linked=True)


def _falls_short(coverage: measures.Measure) -> bool:
    return coverage[0] + ALLOWED_ERRORS * coverage[1] < 0.95


def add_meningococcal(run: Run, document: Document) -> None:
    document.heading("Meningococcal disease in four age groups")
    formula = "cases ~ 0 + C(age) + C(age):trend(120) + harmonic(12)"
    joint = Model(formula, "negbin", process=VAR(1), group="age", time="month")
    models = {
        "independent, no lags": joint.replace(process=ARMA(0, 0)),
        "independent AR(1)": joint.replace(process=ARMA(1, 0)),
        "VAR(0)": joint.replace(process=VAR(0)),
        "VAR(1)": joint,
    }
    document.text(
        f"Monthly cases in France, 1985 to 1997 (R package surveillance). Each model is negative binomial, with "
        f"{formula}. The independent series share one ar1. Forecasts are of each group, a month ahead, over the last "
        "30% of the months, with a fresh fit each year. A lower log score is better, and a difference is from the "
        "independent AR(1)."
    )
    fits = {label: fit(model, run.data, seed=run.seed) for label, model in models.items()}
    every = 48 if run.quick else 12
    scores = {
        label: backtest(model, run.data, refit_every=every, seed=run.seed).forecasts["log_score"]
        for label, model in models.items()
    }
    base, rows = scores["independent AR(1)"], []
    for label, each in fits.items():
        lower, upper = each.forecast(12, parameter_uncertainty=False).total(paths=4000).interval(0.9)
        difference = with_error(scores[label].mean() - base.mean(), difference_error(scores[label], base), digits=3)
        rows.append(
            (
                label,
                each.df,
                f"{each.loglik:.1f}",
                f"{each.aic:.1f}",
                f"{each.bic:.1f}",
                f"{scores[label].mean():.3f}",
                difference,
                f"{lower} to {upper}",
            )
        )
    columns = ["model", "parameters", "log-likelihood", "AIC", "BIC", "log score", "difference", "total in 1998"]
    caption = "The total is over all ages, with 90% limits that take the estimates as known."
    document.table("meningococcal", pd.DataFrame(rows, columns=columns), caption)
    best = {name: min(fits, key=lambda label, name=name: getattr(fits[label], name)) for name in ("aic", "bic")}  # type: ignore[misc]
    document.text(f"AIC chooses {best['aic']}, and BIC chooses {best['bic']}.")
    for label, each in fits.items():
        for text in each.warnings:
            document.text(f"{label}: {text}", warning=True)
    vector, quick = fits["VAR(1)"], fit(joint, run.data, "spectral", seed=run.seed)
    estimates = {
        each.method: [with_error(*pair, digits=2) for pair in zip(each.params, each.se)] for each in (vector, quick)
    }
    caption = "The VAR(1), with standard errors. ar1[a,b] is the weight of group b, a month earlier, in group a."
    document.table("meningococcal-estimates", pd.DataFrame({"parameter": vector.params.index, **estimates}), caption)
    tests = vector.granger_tests()
    clear = [
        f"{cause} helps to predict {effect}" for cause, effect in tests.index[tests["p_value"] < 0.05 / len(tests)]
    ]
    found = "; ".join(clear) or "no group clearly helps to predict another"
    verdict = f"At 5% over all {len(tests)} tests, by Bonferroni's bound: {found}."
    document.table("meningococcal-granger", summary.as_text(tests).reset_index(), verdict, linked=True)
    for label, name in (("independent AR(1)", "independent"), ("VAR(1)", "vector")):
        caption = f"Cross-correlations after the regression, beside those of series simulated from the {label}."
        document.figure(f"cross-correlations-{name}", fits[label].plot("cross-correlations"), caption)


def build(run: Run) -> Document:
    document = Document("A herd: several dependent series")
    add_study(run, document)
    if run.data is not None:
        with silenced(UserWarning):  # the caption says what the limits leave out
            add_meningococcal(run, document)
    return document
