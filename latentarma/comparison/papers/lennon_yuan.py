"""Lennon & Yuan (2019), Estimation of a digitised Gaussian ARMA model by Monte Carlo expectation maximisation."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from latentarma.comparison.document import Document
from latentarma.comparison.papers import designs, findings
from latentarma.comparison.papers.common import Beside, Run, measure, outcomes
from latentarma.comparison.study.description import add_design
from latentarma.comparison.study.report import add_both_ways
from latentarma.comparison.study.results import StudyResults
from latentarma.data import datasets
from latentarma.fitting.api import fit
from latentarma.fitting.result import Fit
from latentarma.mcem import PaperMCEM
from latentarma.models.diagnostics import GIVEN_MARGINAL
from latentarma.models.model import Model
from latentarma.plotting.style import GREY, INK, panels, shared_legend

TABLE_1 = {
    "ar1": {
        "mean": "0.676 0.677 0.685 0.632 0.660 0.677",
        "variance": "0.022 0.017 0.010 0.053 0.013 0.004",
        "bias": "-0.024 -0.023 -0.015 -0.068 -0.040 -0.023",
        "mse": "0.022 0.018 0.011 0.058 0.014 0.005",
        "rmse": "0.149 0.133 0.103 0.241 0.119 0.071",
    },
    "ma1": {
        "mean": "-0.481 -0.482 -0.489 -0.428 -0.458 -0.476",
        "variance": "0.033 0.023 0.013 0.056 0.017 0.007",
        "bias": "0.019 0.018 0.011 0.072 0.042 0.024",
        "mse": "0.033 0.023 0.013 0.062 0.018 0.008",
        "rmse": "0.183 0.152 0.115 0.248 0.136 0.087",
    },
}
# The estimate and standard error by MCEM, then by simulated likelihood.
TABLE_2 = {
    "ar1": "-0.5664 0.260 -0.5229 0.220",
    "ar2": "0.2701 0.099 0.3046 0.090",
    "ma1": "0.7214 0.272 0.6959 0.229",
    "dispersion": "0.5671 0.484 0.5700 0.170",
    "Intercept": "0.2093 0.096 0.2095 0.121",
    "trend": "-4.3318 1.895 -4.3151 2.284",
    "cos12": "-0.1430 0.129 0.1215 0.147",
    "sin12": "-0.5025 0.138 -0.4967 0.157",
    "cos6": "0.1682 0.131 0.1903 0.129",
    "sin6": "-0.4214 0.132 -0.4030 0.128",
}
POLIO_DRAWS = (10, 50, 100, 500, 1000, 5000, 10_000, 50_000, 100_000)


def table_1(run: Run, results: StudyResults, document: Document) -> None:
    table = Beside(run, "table-1", ("parameter", "measure", "n"))
    for parameter, measures in TABLE_1.items():
        for name, printed in measures.items():
            for k, n in enumerate(designs.LENNON_YUAN_SIZES):
                row, where = (parameter, name, n), {"parameter": parameter, "n": n}
                for method, value in zip(("MCEM", "Simulated likelihood"), printed.split()[k::3]):
                    table.add(row, method, measure(results, name, method=method, **where), value)
                for method in ("ml", "oracle"):
                    table.show(row, method, measure(results, name, method=method, **where))
    shortest = designs.LENNON_YUAN_SIZES[0]
    found = results.estimates.query("n == @shortest and parameter == 'ar1'").groupby("method")["estimate"]
    explain = partial(findings.lennon_yuan_1, short_estimates=found.get_group("MCEM").to_numpy())
    table.write(document, "Negative binomial counts (size 5, probability 0.5) with ar1 = 0.7 and ma1 = -0.5.", explain)
    gap = results.differences("MCEM").query("n == @shortest and parameter == 'ar1' and method == 'ml'").iloc[0]
    negative = found.apply(lambda estimates: np.mean(estimates < 0))
    if gap["rmse"] > 2 * gap["rmse_mcse"] and negative["ml"] > negative["MCEM"]:
        document.text(
            f"At n = {shortest}, ml's RMSE for ar1 is above MCEM's by {gap['rmse']:.3f} ({gap['rmse_mcse']:.3f}). It "
            f"seeks the highest peak from several starts, and ends at a negative ar1 in {negative['ml']:.1%} of the "
            f"series, against {negative['MCEM']:.1%}."
        )


def _louis_se(em: Fit) -> pd.Series:
    """The paper's errors for the ARMA terms, which take the marginal as known."""
    return pd.Series(np.sqrt(np.diag(em.diagnostics[GIVEN_MARGINAL])), em.problem.names)


def _spread(values: Any) -> tuple[float, float]:
    """The first value, and the standard deviation of all."""
    return float(values[0]), float(np.std(values, ddof=1))


def table_2(run: Run, document: Document) -> Fit:
    model, data = Model(**datasets.MODELS["polio"]), datasets.polio()
    schedule = tuple((10, draws) for draws in POLIO_DRAWS[: 4 if run.quick else None])
    em = fit(model, data, PaperMCEM(schedule=schedule), seed=run.seed)
    # Short runs from the estimate, at the last sample size, measure its Monte Carlo error.
    again = PaperMCEM(schedule=((2, schedule[-1][1]),), iterations=2, start=em.params.to_dict())
    repeats = [em, *(fit(model, data, again, seed=run.seed + k) for k in range(1, 3 if run.quick else 8))]
    simulated = [fit(model, data, "ghk", seed=run.seed + k) for k in range(3 if run.quick else 20)]
    exact, table = (fit(model, data, seed=run.seed), Beside(run, "table-2", ("parameter", "quantity")))
    naive = dict(zip(em.problem.names, em.diagnostics["naive_marginal_se"]))
    # The paper's regression errors are glm.nb's, from the expected information.
    design, mean = em.problem.rows.regressors, em.fitted().to_numpy()
    naive |= zip(
        em.problem.names,
        np.sqrt(np.diag(np.linalg.inv(design.T * mean / (1 + em.params["dispersion"] * mean) @ design))),
    )
    for name, printed in TABLE_2.items():
        for k, (label, attribute) in enumerate((("estimate", "params"), ("se", "se"))):
            ours = (
                (naive[name], 0.0)
                if k and name in naive
                else _spread([(_louis_se(each) if k else each.params)[name] for each in repeats])
            )
            table.add((name, label), "MCEM", ours, printed.split()[k])
            table.add(
                (name, label),
                "Simulated likelihood",
                _spread([getattr(each, attribute)[name] for each in simulated]),
                printed.split()[2 + k],
            )
            table.show((name, label), "ml", (getattr(exact, attribute)[name], 0.0), 4 - k)
    printed_fit = {name: float(values.split()[0]) for name, values in TABLE_2.items()}
    at_printed = fit(model, data, fixed=printed_fit).loglik
    table.write(
        document,
        "Polio, negative binomial ARMA(2, 1). As in the paper, MCEM's marginal standard errors ignore the dependence.",
        partial(findings.lennon_yuan_2, at_ours=em.loglik, at_printed=at_printed),
    )
    document.text(
        f"Log-likelihoods: {exact.loglik:.3f} by ml, {simulated[0].loglik:.3f} at our simulated-likelihood estimate, "
        f"{em.loglik:.3f} at our MCEM estimate and {at_printed:.3f} at the printed MCEM estimate."
    )
    return em


def build(run: Run) -> Document:
    document = Document("Lennon & Yuan (2019) reproduced")
    results = run.study(designs.lennon_yuan(run.quick, run.seed))
    document.text(
        "MCEM is the paper's algorithm, and simulated likelihood is Masarotto & Varin's. Beside them are exact maximum "
        "likelihood (ml) and Gaussian maximum likelihood on the undigitised series (oracle). A printed value is taken "
        "to have the same Monte Carlo error as ours."
    )
    document.heading("Design")
    add_design(document, results, list(TABLE_1["ar1"]))
    document.heading("Table 1: the simulation study")
    table_1(run, results, document)
    document.table("outcomes", outcomes(results), "How the fits went.")
    add_both_ways(document, results, ("bias", "rmse"))
    document.figure("rmse", results.plot("rmse", "ar1"), "The RMSE of ar1, with bars of two Monte Carlo errors.")
    document.figure("distributions", results.plot("distributions", "ar1"), "The sampling distributions of ar1.")
    document.heading("Table 2: polio")
    trace = table_2(run, document).diagnostics["trace"]
    document.heading("Figures 1 and 2: the iterations")
    with panels(1, height=2.6) as (figure, (axes,)):
        for name, style in (("ar1", "-"), ("ar2", "--"), ("ma1", ":")):
            axes.plot(trace.index, trace[name], ls=style, label=name)
        axes.set(xlabel="iteration", ylabel="estimate")
        shared_legend(figure)
    document.figure(
        "figure-1", figure, f"Figure 1. The sample grows every ten iterations, from 10 to {trace['draws'].max():,.0f}."
    )
    with panels(1, height=2.6) as (figure, (axes,)):
        axes.axhline(0, color=GREY, lw=0.6)
        axes.plot(trace.index[2:], trace["loglik_change"][2:], ".-", color=INK, lw=0.7)
        axes.set(xlabel="iteration", ylabel="change in log-likelihood")
    document.figure(
        "figure-2",
        figure,
        f"Figure 2. Chan & Ledolter's estimate of the change. The first, {trace['loglik_change'][1]:.1f}, is left off.",
    )
    return document
