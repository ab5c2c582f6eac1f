"""Simulation-based calibration of the Bayesian methods."""

from latentarma.bayes import Bayes, BayesImportance
from latentarma.comparison.document import Document
from latentarma.comparison.papers.common import Run
from latentarma.comparison.study.description import add_design
from latentarma.comparison.study.design import Scenario
from latentarma.comparison.study.ranks import add_ranks
from latentarma.comparison.study.report import add_problems
from latentarma.comparison.study.study import Study
from latentarma.models.model import Model

LENGTH = 100
REPLICATES = 510  # a few binary series are constant, and cannot be fitted
SCENARIOS = [
    Scenario(
        "binary",
        Model("y ~ 1", "bernoulli"),
        n=LENGTH,
        priors={"Intercept": ("Normal", 0, 0.5), "ar_partial": ("Uniform", -0.5, 0.98)},
    ),
    Scenario(
        "negbin",
        Model("y ~ 1", "negbin"),
        n=LENGTH,
        priors={"Intercept": ("Normal", 1, 0.5), "dispersion": ("Gamma", 2, 4), "ar_partial": ("Uniform", -0.5, 0.95)},
    ),
    Scenario(
        "lognormal",
        Model("y ~ 1", "poisson-lognormal"),
        n=LENGTH,
        priors={"Intercept": ("Normal", 0.5, 0.5), "ar_partial": ("Uniform", -0.5, 0.9), "sigma2": ("Gamma", 3, 10)},
    ),
]


def build(run: Run) -> Document:
    methods = [BayesImportance(draws=1000), *([] if run.quick else [Bayes(draws=400)])]
    results = run.study(Study(SCENARIOS, methods, 2 if run.quick else REPLICATES, run.seed))
    document = Document("Simulation-based calibration")
    document.heading("Design")
    add_design(document, results)
    document.heading("Ranks")
    add_ranks(document, results)
    add_problems(document, results)
    return document
