"""The simulation designs of the reproductions."""

import math

from latentarma.comparison.study.design import Method, Scenario
from latentarma.comparison.study.study import Study
from latentarma.fitting.registry import estimator
from latentarma.models.model import Model

# Allcroft & Glasbey's (phi, theta), whose theta is -ma1.
THRESHOLD_PROCESSES = {
    "AR(1)": [{"ar1": phi} for phi in (0.0, 0.3, 0.6, 0.9)],
    "MA(1)": [{"ma1": ma} for ma in (0.0, 0.3, 0.6, 0.9)],
    "ARMA(1,1)": [
        {"ar1": phi, "ma1": 0.0 - theta}
        for phi, theta in ((0.3, 0), (0, -0.6), (0.6, 0.3), (0.6, -0.3), (0.3, -0.3), (0.9, 0.6))
    ],
}
FAST_METHODS = {
    "LS (B)": "ls", "LS (G)": "ls-latent", "Spectral (B)": "spectral", "Spectral (G)": "spectral-latent",
    "WLS": "wls", "GLS": "gls", "Pair": "pairwise",
}  # fmt: skip
WINDOWS = (2, 4, 6, 10, 20, 50)
THREE_WAY_SIZE = 300


def lennon_yuan(quick: bool, seed: int) -> Study:
    params = {"Intercept": math.log(5), "dispersion": 0.2, "ar1": 0.7, "ma1": -0.5}
    scenario = Scenario("negbin", Model("y ~ 1", "negbin", (1, 1)), params, [250, 500, 1000])
    methods = {"MCEM": "mcem-paper", "Simulated likelihood": "ghk", "ml": "ml", "oracle": "oracle"}
    return Study(scenario, methods, 3 if quick else 1000, seed, reference="ml")


def threshold_scenario(process: str, arma: dict[str, float], threshold: int) -> str:
    return f"{process} " + " ".join(f"{name}={value:g}" for name, value in arma.items()) + f" T={threshold}"


def allcroft_glasbey(quick: bool, seed: int) -> Study:
    sampler = estimator("gibbs", marginal="two-stage", **({"draws": 200, "burn_in": 50} if quick else {}))
    methods, windows = [Method(sampler, "MCMC")], WINDOWS[:3] if quick else WINDOWS
    for label, name in FAST_METHODS.items():
        methods.append(Method(estimator(name, replicates=0), label))
        methods += [Method(estimator(name, n_prime=w, replicates=0), f"{label} n'={w}", shared=True) for w in windows]
    scenarios = []
    for process, grid in THRESHOLD_PROCESSES.items():
        for arma in grid:
            model = Model("y ~ 1", "bernoulli", (int("ar1" in arma), int("ma1" in arma)))
            usable = [m.label for m in methods if (getattr(m.estimator, "n_prime", None) or 99) >= 2 * len(arma)]
            for threshold in (0, 1):
                name, params = (threshold_scenario(process, arma, threshold), {"Intercept": 0.0 - threshold, **arma})
                scenarios.append(Scenario(name, model, params, [100, 1000], methods=usable))
    return Study(scenarios, methods, 2 if quick else 100, seed)


def three_way(quick: bool, seed: int) -> Study:
    strengths = {"ar1": [0.3, 0.9] if quick else [0.3, 0.6, 0.9]}
    scenarios = [
        Scenario("binary", Model("y ~ 1", "bernoulli"), {"Intercept": -0.5, **strengths}, THREE_WAY_SIZE),
        Scenario(
            "count",
            Model("y ~ 1", "negbin"),
            {"Intercept": math.log(2), "dispersion": 0.5, **strengths},
            THREE_WAY_SIZE,
        ),
    ]
    sampler = estimator("bayes", draws=100 if quick else 500, tune=100 if quick else 400)
    methods = ["ml", "mcem", "spectral", Method(sampler, replicates=2 if quick else 50), "mcem-paper"]
    return Study(scenarios, methods, 3 if quick else 200, seed)
