"""Davis's slides, The Innovations Algorithm and Parameter Driven Models."""

import math
from collections.abc import Iterable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from latentarma.classical.counts import sandwich
from latentarma.comparison.document import Document
from latentarma.comparison.method import Method
from latentarma.comparison.papers import findings
from latentarma.comparison.papers.common import Beside, Run, measure, outcomes
from latentarma.comparison.papers.independent import Logliks
from latentarma.comparison.selection import select
from latentarma.comparison.study.description import add_design
from latentarma.comparison.study.design import Scenario
from latentarma.comparison.study.report import add_both_ways
from latentarma.comparison.study.results import StudyResults
from latentarma.comparison.study.study import Study
from latentarma.data import datasets
from latentarma.fitting.api import fit, loglik
from latentarma.fitting.result import Fit
from latentarma.likelihood.estimators.importance import ImportanceSampling
from latentarma.likelihood.first_stage import marginal_fit
from latentarma.models.model import Model
from latentarma.models.simulation import simulate
from latentarma.numerics.lag_sums import times_covariance

FAMILY = "poisson-lognormal"
POLIO = Model(datasets.MODELS["polio"]["formula"], FAMILY)
RECODED = Model("cases ~ trend(1000) + harmonic(12, 2)", FAMILY)
EXAMPLE = Model("y ~ 1", FAMILY), {"Intercept": 0.7, "ar1": 0.5, "sigma2": 0.3}
PRINTED_REPLICATES = 1000
SIMULATION = {
    "IS": ("0.6982 0.4718 0.3008", "0.1059 0.1476 0.0899"),
    "AL": ("0.7036 0.4579 0.2962", "0.0951 0.1365 0.0784"),
}
GLM_TABLE = {
    "Zeger": "0.17 -4.35 -0.11 -0.048 0.20 -0.41",
    "Zeger s.e.": "0.13 2.68 0.16 0.17 0.14 0.14",
    "GLM": "0.207 -4.80 -0.15 -0.53 0.169 -0.432",
    "GLM s.e.": "0.075 1.40 0.097 0.109 0.098 0.101",
    "asymptotic s.e.": "0.205 4.12 0.157 0.168 0.122 0.125",
    "simulated mean": "0.150 -4.89 -0.145 -0.531 0.167 -0.440",
    "simulated s.d.": "0.213 3.94 0.144 0.168 0.123 0.125",
}
# The estimate, and the mean and standard deviation in simulations from the printed AL fit.
LIKELIHOOD_TABLE = {
    "IS": (
        "0.203 -2.675 0.110 -0.456 0.399 0.015 0.865 0.088",
        "0.223 -2.778 0.103 -0.456 0.401 0.024 0.777 0.100",
        "0.381 3.979 0.124 0.151 0.123 0.118 0.198 0.068",
    ),
    "AL": (
        "0.202 -2.690 0.113 -0.454 0.396 0.016 0.845 0.104",
        "0.210 -2.720 0.111 -0.454 0.400 0.012 0.764 0.114",
        "0.343 3.415 0.123 0.143 0.114 0.110 0.165 0.075",
    ),
}
ASTHMA_TERMS = (
    "sunday monday cosannual sinannual t1_1990 t2_1990 t1_1991 t2_1991 t1_1992 t2_1992 t1_1993 t2_1993 h7 no2max"
)
ASTHMA_TABLE = {
    "IS": "0.590 0.138 0.229 -0.218 0.200 0.188 0.183 0.080 0.177 0.223 0.243 0.379 0.127 0.009 -0.125 0.385 0.053",
    "AL": "0.591 0.138 0.231 -0.218 0.179 0.198 0.130 0.075 0.164 0.221 0.239 0.397 0.111 0.010 -0.107 0.788 0.010",
    "mean": "0.593 0.139 0.230 -0.217 0.181 0.194 0.129 0.070 0.157 0.214 0.237 0.394 0.108 0.007 -0.108 0.468 0.018",
    "s.d.": (
        "0.0658 0.0531 0.0495 0.0415 0.0437 0.0638 0.0664 0.0733 0.0665 0.0667 0.0620 0.0625 0.0682 0.0032 0.0347 "
        "0.3790 0.0153"
    ),
}


def _values(printed: str, names: Iterable[str]) -> dict[str, float]:
    return dict(zip(names, map(float, printed.split())))


def _simulated(
    table: Beside, results: StudyResults, rows: dict[str, tuple[str, ...]], printed: tuple[str, ...], **where: Any
) -> None:
    """The mean and standard deviation of each parameter's estimates."""
    count = results.summary.query("method == @where['method']")["replicates"].iloc[0]
    for k, (parameter, row) in enumerate(rows.items()):
        for column, name, values in zip(("mean", "s.d."), ("mean", "empirical_se"), printed):
            ours = measure(results, name, parameter=parameter, **where)
            table.add(row, column, ours, values.split()[k], ours[1] * math.sqrt(count / PRINTED_REPLICATES))


def _simulated_ar1(results: StudyResults, scenario: str) -> dict[str, pd.Series]:
    """By method."""
    found = results.estimates.query("scenario == @scenario and parameter == 'ar1'").dropna(subset="estimate")
    return {method: rows["estimate"] for method, rows in found.groupby("method")}


def _repeated(model: Model, data: Any, run: Run, count: int) -> list[Fit]:
    return [fit(model, data, "importance", seed=run.seed + k) for k in range(2 if run.quick else count)]


def _spread(fits: list[Fit], name: str) -> tuple[float, float]:
    return fits[0].params[name], float(np.std([each.params[name] for each in fits], ddof=1))


def likelihood_study(run: Run, polio: pd.DataFrame, names: list[str]) -> StudyResults:
    scenarios = [
        Scenario("example", *EXAMPLE, 200),
        Scenario("polio", RECODED, _values(LIKELIHOOD_TABLE["AL"][0], names), len(polio)),
    ]
    relative = ImportanceSampling(100 if run.quick else 1000, relative=True)
    methods = [Method("laplace", "AL"), Method(relative, "IS", replicates=100), Method("ml", replicates=100)]
    aims = "To repeat the slides' simulations of the two likelihood methods, and see whether their figures hold."
    return run.study(Study(scenarios, methods, 3 if run.quick else PRINTED_REPLICATES, run.seed, aims=aims))


def simulation_table(run: Run, results: StudyResults, document: Document) -> None:
    table = Beside(run, "simulation", ("method", "parameter"))
    for method, printed in SIMULATION.items():
        _simulated(
            table, results, {name: (method, name) for name in EXAMPLE[1]}, printed, scenario="example", method=method
        )
    for name in EXAMPLE[1]:
        for column, kind in (("mean", "mean"), ("s.d.", "empirical_se")):
            table.show(("ml", name), column, measure(results, kind, scenario="example", method="ml", parameter=name), 4)
    table.write(
        document,
        "Intercept 0.7, ar1 0.5, sigma2 0.3 and n = 200. The slides do not give the number of replicates; 1000 is "
        "assumed, as for polio.",
    )
    document.table(
        "outcomes",
        outcomes(results),
        "Fits here and in the polio simulations. As in the slides, IS stops after ten rounds, settled or not.",
    )
    add_both_ways(document, results, ["mean", "empirical_se"])
    example = fit(EXAMPLE[0], simulate(*EXAMPLE, 200, seed=run.seed), seed=run.seed)
    document.figure(
        "likelihood",
        example.plot("likelihood"),
        "Slices of one such series' log-likelihood: exact, approximate, and relative to each of three points.",
    )


def glm_table(run: Run, polio: pd.DataFrame, document: Document) -> None:
    glm, gee = (fit(POLIO, polio, method, seed=run.seed) for method in ("glm", "gee"))
    plain, zeger = (each.diagnostics["marginal_mean_regression"] for each in (glm, gee))
    first, variance, phi = marginal_fit(glm.problem), 0.57, 0.82
    dependence = {"ar1": phi, "sigma2": variance * (1 - phi**2)}
    asymptotic = sandwich(
        glm.problem, first.mean(), np.array(list(dependence.values())), glm.problem.filled.regressors @ first.bread
    )
    truth = first.named | {"Intercept": first.params[0] - variance / 2} | dependence
    scenario = Scenario("polio GLM", POLIO, truth, data=polio, fit=POLIO.replace(family="poisson", order=(0, 0)))
    results = run.study(Study(scenario, {"GLM": "ep"}, 3 if run.quick else PRINTED_REPLICATES, run.seed), "study-glm")
    columns = [
        zeger["estimate"],
        zeger["se"],
        plain["estimate"],
        plain["naive_se"],
        pd.Series(np.sqrt(np.diag(asymptotic)), plain.index),
    ]
    table = Beside(run, "polio-glm", ("quantity", "term"))
    for k, (quantity, printed) in enumerate(GLM_TABLE.items()):
        for name, value in zip(plain.index, printed.split()):
            ours = (
                (columns[k][name], 0.0)
                if k < len(columns)
                else measure(results, ("mean", "empirical_se")[k - len(columns)], parameter=name)
            )
            table.add((quantity, name), "value", ours, value)
    mean, lever, lags = first.mean(), glm.problem.filled.regressors @ first.bread, np.arange(len(polio))
    scaled = lever * mean[:, None]
    geometric = lever.T @ scaled + scaled.T @ times_covariance(0.77 ** (1 + lags), lags, scaled)
    for name, spread in zip(plain.index, np.diag(geometric)):
        table.show(("asymptotic s.e.", name), "with geometric decay", (math.sqrt(spread), 0.0))
    table.write(
        document,
        "Regressions for the marginal mean. The asymptotic errors and the simulation use the slides' latent "
        "process: variance 0.57 and ar1 0.82.",
        findings.davis_glm,
    )
    latent = [
        f"{each.problem.process(each.estimate.params).variance:.2f} and {each.params['ar1']:.2f}" for each in (glm, gee)
    ]
    document.text(
        f"Our moment estimates of that variance and ar1 are {latent[0]} from the GLM, and {latent[1]} from the "
        "estimating equations. "
        f"The test for a latent process gives z = {glm.diagnostics['latent_test_statistic']:.1f}."
    )


def likelihood_table(run: Run, polio: pd.DataFrame, results: StudyResults, document: Document) -> None:
    fits = {"IS": _repeated(RECODED, polio, run, 10), "AL": [fit(RECODED, polio, "laplace")] * 2}
    table, names = Beside(run, "polio-likelihood", ("method", "term")), fits["AL"][0].problem.names
    for method, (estimates, *printed) in LIKELIHOOD_TABLE.items():
        for name, value in zip(names, estimates.split()):
            table.add((method, name), "estimate", _spread(fits[method], name), value)
        _simulated(
            table, results, {name: (method, name) for name in names}, tuple(printed), scenario="polio", method=method
        )
    at_printed = {
        method: loglik(RECODED, polio, _values(values[0], names), draws=4096, seed=run.seed).value
        for method, values in LIKELIHOOD_TABLE.items()
    }
    logliks = Logliks("polio lognormal", at_printed, {method: fits[method][0].loglik for method in at_printed})
    table.write(
        document,
        "Polio with time coded as in these columns of the slides, t = 1 to 168. Means and deviations are from "
        "simulations of the printed AL fit.",
        partial(findings.davis_polio, logliks=logliks, simulated_ar1=_simulated_ar1(results, "polio")),
    )
    document.text(
        f"The exact log-likelihood is {logliks} The GLM column of this slide repeats the table "
        "above, but with the trend misprinted as -4.18."
    )
    timed = fit(POLIO.replace(time="month"), polio, "laplace", seed=run.seed)
    document.figure(
        "polio-conditional-mean",
        timed.plot("conditional-mean"),
        "Polio: the counts and their conditional mean under the approximate-likelihood fit.",
    )


def ranking(run: Run, polio: pd.DataFrame, document: Document) -> None:
    orders = [(1, 0)] if run.quick else [(0, 0), (1, 0), (2, 0), (1, 1), (2, 1)]
    found = select(POLIO, polio, orders=orders, families=["poisson", "negbin", FAMILY], seed=run.seed).table()
    shown = (
        found[["loglik", "aic", "bic", "difference"]]
        .map("{:.2f}".format)
        .set_axis(["log-likelihood", "AIC", "BIC", "AIC above best"], axis=1)
    )
    shown = pd.concat([found["parameters"], shown, found["warnings"].str.split(". ", regex=False).str[0]], axis=1)
    document.table(
        "polio-ranking",
        shown.reset_index(),
        "Exact maximum likelihood with the same covariates. poisson and negbin are digitised; poisson-lognormal is "
        "parameter-driven.",
    )


def asthma_table(run: Run, document: Document) -> None:
    model = Model(f"count ~ {' + '.join(ASTHMA_TERMS.split())}", FAMILY)
    laplace, sampled = fit(model, run.data, "laplace", seed=run.seed), _repeated(model, run.data, run, 4)
    names, table = laplace.problem.names, Beside(run, "asthma-estimates", ("term",))
    scenario = Scenario("asthma", model, laplace.params.to_dict(), data=run.data)
    results = run.study(Study(scenario, {"AL": "laplace"}, 3 if run.quick else 300, run.seed), "study-asthma")
    for k, name in enumerate(names):
        table.add((name,), "IS", _spread(sampled, name), ASTHMA_TABLE["IS"].split()[k])
        table.add((name,), "AL", (laplace.params[name], 0.0), ASTHMA_TABLE["AL"].split()[k])
    _simulated(
        table, results, {name: (name,) for name in names}, (ASTHMA_TABLE["mean"], ASTHMA_TABLE["s.d."]), method="AL"
    )
    printed = {method: _values(ASTHMA_TABLE[method], names) for method in ("IS", "AL")}
    at_printed = {
        method: loglik(model, run.data, values | {"h7": 20 * values["h7"]}, seed=run.seed).value
        for method, values in printed.items()
    }
    logliks = Logliks("asthma lognormal", at_printed, {"IS": sampled[0].loglik, "AL": laplace.loglik})
    table.write(
        document,
        "Daily asthma presentations in Campbelltown (Davis, Dunsmuir & Streett 2003; R package glarma). Means and "
        f"deviations are from {results.progress[0]:,} simulations of our AL fit.",
        partial(findings.davis_asthma, logliks=logliks, simulated_ar1=_simulated_ar1(results, "asthma")["AL"]),
    )
    document.text(f"With humidity rescaled by 20, the exact log-likelihood is {logliks}")
    document.figure(
        "asthma-conditional-mean", laplace.plot("conditional-mean"), "Asthma: the counts and their conditional mean."
    )


def build(run: Run) -> Document:
    document, polio = Document("Davis's parameter-driven models reproduced"), datasets.polio()
    results = likelihood_study(run, polio, fit(RECODED, polio, "laplace").problem.names)
    document.text(
        "AL is the approximate likelihood (method laplace) and IS is importance sampling (method importance). In the "
        "simulations IS is the slides' relative-likelihood iteration with 1000 draws; on real data it is our default, "
        "which refits the sampler at each point."
    )
    document.heading("Design")
    add_design(document, results, ["mean", "empirical_se"])
    document.heading("The simulation study")
    simulation_table(run, results, document)
    document.heading("Polio: GLM and Zeger's estimating equations")
    glm_table(run, polio, document)
    document.heading("Polio: importance sampling and the approximate likelihood")
    likelihood_table(run, polio, results, document)
    document.heading("Polio: digitised against parameter-driven models")
    ranking(run, polio, document)
    if run.data is not None:
        document.heading("Asthma")
        asthma_table(run, document)
    return document
