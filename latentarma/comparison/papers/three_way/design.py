"""The designs of the map: a Graeco-Latin fraction of marginal x process x length x complication, and a few more.

Each process meets every marginal, every length and every complication once.
"""

import math
from typing import Any

import numpy as np
import pandas as pd

from latentarma.bayes import Bayes, BayesImportance
from latentarma.comparison.method import Method
from latentarma.comparison.study.design import Scenario
from latentarma.comparison.study.study import Study
from latentarma.models.model import Model

MAIN = ["ml", "mcem", "spectral", "bayes-importance"]
MARGINALS: dict[str, tuple[str, dict[str, float]]] = {
    "binary": ("bernoulli", {"Intercept": -0.5}),
    "rare binary": ("bernoulli", {"Intercept": -1.5}),
    "Poisson": ("poisson", {"Intercept": math.log(5)}),
    "negbin": ("negbin", {"Intercept": math.log(2), "dispersion": 0.5}),
}
PROCESSES = {
    "AR 0.2": {"ar1": 0.2},
    "AR 0.6": {"ar1": 0.6},
    "AR 0.9": {"ar1": 0.9},
    "AR 0.97": {"ar1": 0.97},
    "AR −0.7": {"ar1": -0.7},
    "MA 0.5": {"ma1": 0.5},
    "MA −0.8": {"ma1": -0.8},
    "ARMA": {"ar1": 0.7, "ma1": 0.4},
    "near-cancelling": {"ar1": 0.8, "ma1": -0.6},
    "complex roots": {"ar1": 1.2, "ar2": -0.7},
}
SIZES = (50, 125, 300, 800)
LONG = 3000
COMPLICATIONS = ("plain", "covariates", "gaps", "groups")
WRONG = ("wrong marginal", "wrong order")
DOUBLED = (0, 2, 3, 1)  # in the field of four elements, whose sum is exclusive or
GROUP_LENGTH = 25
REPLICATES, NUTS_REPLICATES, PAPER_REPLICATES = 200, 8, 25
AIMS = (
    "To find where each estimator is accurate, where its intervals hold, and what it costs. The designs are a "
    "Graeco-Latin fraction of marginal, process, length and complication, with two long series and four wrong models."
)


def _scenario(marginal: str, process: str, n: int, complication: str, **options: Any) -> Scenario:
    (family, params), terms = MARGINALS[marginal], PROCESSES[process]
    model = Model("y ~ 1", family, (sum("ar" in name for name in terms), sum("ma" in name for name in terms)))
    if complication in ("covariates", *WRONG):
        model, params = model.replace(formula="y ~ x + slope"), params | {"x": 0.3, "slope": 0.4}
        options |= {"covariates": {"x": "normal"}, "data": pd.DataFrame({"slope": np.linspace(-0.5, 0.5, n)})}
    elif complication == "gaps":
        options["missing"] = 0.25
    elif complication == "groups":
        model, options["data"] = model.replace(group="group"), pd.DataFrame({"group": np.arange(n) // GROUP_LENGTH})
    if fitted := options.pop("fitted", None):
        options["fit"] = model.replace(**fitted)
    with_paper = process.startswith("AR ") and n <= SIZES[2] and complication not in WRONG
    return Scenario(
        ", ".join([marginal, process, *([options.pop("note", complication)] if complication != "plain" else [])]),
        model,
        params | terms,
        n,
        methods=None if with_paper else [*MAIN, "bayes"],
        factors={"process": process, "marginal": marginal, "complication": complication},
        **options,
    )


def scenarios() -> list[Scenario]:
    fraction = [
        _scenario(marginal, process, SIZES[i ^ j % 4], COMPLICATIONS[DOUBLED[i] ^ j % 4 ^ j // 4])
        for j, process in enumerate(PROCESSES)
        for i, marginal in enumerate(MARGINALS)
    ]
    long = [_scenario(marginal, "AR 0.9", LONG, "plain") for marginal in ("binary", "Poisson")]
    n, cycle = SIZES[2], PROCESSES["complex roots"]
    # An AR(1) that is fitted to another process aims at its lag-1 correlation.
    too_low: dict[str, Any] = {"fitted": {"order": (1, 0)}, "truth": {"ar1": cycle["ar1"] / (1 - cycle["ar2"])}}
    as_poisson: dict[str, Any] = {"fitted": {"family": "poisson"}, "note": "fitted as Poisson"}
    wrong = [
        _scenario("negbin", "AR 0.6", n, "wrong marginal", **as_poisson),
        _scenario("negbin", "MA 0.5", n, "wrong marginal", **as_poisson),
        _scenario("Poisson", "complex roots", n, "wrong order", note="fitted as AR(1)", **too_low),
        _scenario("binary", "AR 0.6", n, "wrong order", note="fitted as ARMA", fitted={"order": (1, 1)}),
    ]
    return fraction + long + wrong


def study(quick: bool, seed: int) -> Study:
    chosen = scenarios()
    methods = [
        *MAIN[:3],
        BayesImportance(draws=1000),
        Method(Bayes(draws=100 if quick else 400), replicates=1 if quick else NUTS_REPLICATES),
        Method("mcem-paper", replicates=PAPER_REPLICATES),
    ]
    if quick:
        # These share a PyMC model, which is slow to compile.
        chosen = [each for each in chosen if each.model == Model("y ~ 1", "bernoulli") and each.n != LONG]
    return Study(chosen, methods, 3 if quick else REPLICATES, seed, aims=AIMS)
