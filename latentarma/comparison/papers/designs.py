"""The simulation designs of the reproductions."""

import math
from itertools import product

from latentarma.comparison.method import Method
from latentarma.comparison.study.design import Scenario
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
DETERMINANT_WINDOWS = {"": None, " n'=10": 10}  # each with what it adds to a method's label
LENNON_YUAN = {"Intercept": math.log(5), "dispersion": 0.2, "ar1": 0.7, "ma1": -0.5}
LENNON_YUAN_SIZES = (250, 500, 1000)


def lennon_yuan(quick: bool, seed: int) -> Study:
    scenario = Scenario("negbin", Model("y ~ 1", "negbin", (1, 1)), LENNON_YUAN, LENNON_YUAN_SIZES)
    methods = {"MCEM": "mcem-paper", "Simulated likelihood": "ghk", "ml": "ml", "oracle": "oracle"}
    aims = "To repeat the paper's comparison of MCEM with simulated likelihood, and see whether its figures hold."
    return Study(scenario, methods, 3 if quick else 1000, seed, reference="ml", aims=aims)


def threshold_scenario(process: str, arma: dict[str, float], threshold: int) -> str:
    return f"{process} " + " ".join(f"{name}={value:g}" for name, value in arma.items()) + f" T={threshold}"


def allcroft_glasbey(quick: bool, seed: int) -> Study:
    sampler = estimator("gibbs", marginal="two-stage", **({"draws": 200, "burn_in": 50} if quick else {}))
    methods, windows = [Method(sampler, "MCMC")], WINDOWS[:3] if quick else WINDOWS
    for label, name in FAST_METHODS.items():
        methods.append(Method(estimator(name, replicates=0), label))
        methods += [Method(estimator(name, n_prime=w, replicates=0), f"{label} n'={w}", shared=True) for w in windows]
    for label, (suffix, window) in product(("WLS", "GLS"), DETERMINANT_WINDOWS.items()):
        if window is None or window in windows:
            chosen = estimator(FAST_METHODS[label], n_prime=window, replicates=0, determinant=True)
            methods.append(Method(chosen, f"{label} with log det{suffix}", shared=window is not None))
    scenarios = []
    for process, grid in THRESHOLD_PROCESSES.items():
        for arma in grid:
            model = Model("y ~ 1", "bernoulli", (int("ar1" in arma), int("ma1" in arma)))
            usable = [m.label for m in methods if (getattr(m.estimator, "n_prime", None) or 99) >= 2 * len(arma)]
            for threshold in (0, 1):
                name, params = (threshold_scenario(process, arma, threshold), {"Intercept": 0.0 - threshold, **arma})
                scenarios.append(Scenario(name, model, params, [100, 1000], methods=usable))
    aims = "To repeat the paper's comparison of quick estimators with MCMC, and see whether its figures hold."
    return Study(scenarios, methods, 2 if quick else 100, seed, aims=aims)
