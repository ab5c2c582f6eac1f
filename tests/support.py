"""Independent computations and shared data for the tests."""

import json
import subprocess
import sys
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import linalg, special, stats
from statsmodels.tsa.arima_process import arma_acovf

import latentarma as la

ROOT = Path(__file__).parent.parent
SHARED = ROOT.parent / "shared"
CASES = ROOT / "tests" / "cases"
POLIO = "cases ~ trend + cos12 + sin12 + cos6 + sin6"
REFERENCE_SERIES = ["polio", "negbin_arma11", "binary_ar1", "binary_arma11", "driver_deaths", "influenza"]
COMMAND = [sys.executable, "-m", "latentarma"]


def shared(path):
    if not (SHARED / path).exists():
        pytest.skip(f"shared/{path} is not beside the checkout")
    return SHARED / path


def reference(name):
    """The model, its data, and the reference estimates, errors and log-likelihood."""
    entry = json.loads((ROOT / "tests/reference/maximum_likelihood.json").read_text())[name]
    formula = f"{entry['response']} ~ {' + '.join(entry['covariates']) or 1}"
    model = la.Model(formula, entry["family"], entry["order"], offset=entry.get("offset"))
    return (
        model,
        la.datasets.load(name) if name in la.datasets.MODELS else pd.read_csv(shared(f"data/{entry['file']}")),
        pd.Series(entry["estimate"]),
        pd.Series(entry["se"]),
        entry["loglik"],
    )


def bundled(name):
    return la.Model(**la.datasets.MODELS[name]), la.datasets.load(name)


def command(*arguments, **options):
    return subprocess.run([*COMMAND, *map(str, arguments)], capture_output=True, text=True, **options)


def rewritten(path, change):
    """Rewrite each member of a saved fit as change(name, content)."""
    with zipfile.ZipFile(path) as archive:
        members = {name: archive.read(name) for name in archive.namelist()}
    with zipfile.ZipFile(path, "w") as archive:
        for name, content in members.items():
            archive.writestr(name, change(name, content))


def dense_covariance(ar, ma, n, sigma2=None):
    covariance = arma_acovf([1, *-np.array(ar, float)], [1, *ma], n + 40)[:n]
    return linalg.toeplitz(covariance * (sigma2 or 1 / covariance[0]))


def ends_of(law, y):
    y = np.asarray(y, float)
    return np.where(np.isnan(y), [[-np.inf], [np.inf]], special.ndtri([law.cdf(y - 1), law.cdf(y)]))


def box_probability(low, high, covariance, error=1e-9):
    law = stats.multivariate_normal(np.zeros(len(low)), covariance, seed=1)
    law.abseps, law.releps, law.maxpts = error, 1e-4, 400_000
    return law.cdf(high, lower_limit=low)


def interval_filter(low, high, phi, nodes=60):
    """An AR(1) confined to intervals, by Gauss-Legendre quadrature: log L, and the last nodes and their masses."""
    unit, unit_weights = special.roots_sh_legendre(nodes)
    total, x, mass, sd = 0.0, np.zeros(1), np.ones(1), 1.0
    for a, b in zip(np.maximum(low, -7), np.minimum(high, 7)):
        new = a + (b - a) * unit
        mass = (
            np.exp(-0.5 * ((new[:, None] - phi * x) / sd) ** 2)
            @ mass
            * unit_weights
            * (b - a)
            / (sd * np.sqrt(2 * np.pi))
        )
        total, x, mass, sd = total + np.log(mass.sum()), new, mass / mass.sum(), np.sqrt(1 - phi**2)
    return total, x, mass


def density_filter(density, n, phi, sigma2):
    """An AR(1) seen through density(t, x), on a grid: log L, and the grid with its predicted masses."""
    spread = np.sqrt(sigma2 / (1 - phi**2))
    x = np.linspace(-8 * spread, 8 * spread, 401)
    step = stats.norm.pdf(x[:, None], phi * x, np.sqrt(sigma2)) * (x[1] - x[0])
    total, mass = 0.0, stats.norm.pdf(x, 0, spread) * (x[1] - x[0])
    for t in range(n):
        mass = mass * density(t, x)
        total, mass = total + np.log(mass.sum()), step @ mass / mass.sum()
    return total, x, mass


def lognormal_polio_loglik(params):
    data = la.datasets.polio()
    eta = params["Intercept"] + data.iloc[:, 2:].to_numpy() @ params.iloc[1:6].to_numpy()
    counts = data["cases"].to_numpy()
    return density_filter(
        lambda t, x: stats.poisson.pmf(counts[t], np.exp(eta[t] + x)), len(data), params["ar1"], params["sigma2"]
    )[0]


FAMILY_CASES = {
    "bernoulli": ({}, {"Intercept": -0.3}),
    "poisson": ({}, {"Intercept": 1.0}),
    "negbin": ({"dispersion": "x"}, {"Intercept": 1.5, "dispersion:Intercept": -1.0, "dispersion:x": 0.4}),
    "betabinomial": ({"trials": 12}, {"Intercept": -0.3, "dispersion": 0.25}),
    "zip": ({"zero": "x"}, {"Intercept": 1.5, "zero:Intercept": -1.0, "zero:x": 0.5}),
    "zinb": ({}, {"Intercept": 2.0, "dispersion": 0.25, "zero": 0.3}),
    "zib": ({"trials": 12, "link": "logit"}, {"Intercept": 0.2, "zero": 0.3}),
    "zibb": ({"trials": 20}, {"Intercept": 0.1, "dispersion": 0.1, "zero": 0.3}),
    "cmp": ({}, {"Intercept": 1.5, "dispersion": 0.5}),
    "beta": ({}, {"Intercept": -0.5, "dispersion": 0.1}),
    "gamma": ({}, {"Intercept": 1.0, "dispersion": 0.3}),
    "ordinal": ({}, {"threshold1": -0.7, "threshold2": 0.1, "threshold3": 1.0}),
    "censored": ({}, {"Intercept": 0.3, "sigma": 1.5}),
    "poisson-lognormal": ({}, {"Intercept": 1.0, "sigma2": 0.2}),
    "stochastic-volatility": ({}, {"Intercept": -0.5, "sigma2": 0.4}),
    "gaussian": ({}, {"Intercept": 2.0, "sigma2": 1.5}),
}


def family_case(family, n, seed, ar1=0.6):
    """A model with one covariate, its parameters, and data from it."""
    options, own = FAMILY_CASES[family]
    model, params = la.Model("y ~ x", family, (1, 0), **options), own | {"x": 0.3, "ar1": ar1}
    covariates = pd.DataFrame({"x": np.random.default_rng(seed).standard_normal(n)})
    return model, pd.Series(params), la.simulate(model, params, data=covariates, seed=seed + 1000)


# Each process with values of its own parameters, and the variance of each part.
PROCESS_CASES = {
    "seasonal": ("ARMA(1, 1, seasonal=(1, 1, 3))", {"ar1": 0.5, "ma1": 0.3, "sar1": 0.6, "sma1": -0.2}, {"arma": 1.0}),
    "exchangeable": ("GroupLevel() + Noise()", {}, {"group": 0.6, "noise": 0.4}),
    "level": ("ARMA(1, 0) + GroupLevel()", {"ar1": 0.5}, {"arma": 0.6, "group": 0.4}),
    "noisy cycle": ("ARMA(2, 0) + Noise()", {"ar1": 1.2, "ar2": -0.7}, {"arma": 0.7, "noise": 0.3}),
    "everything": (
        "ARMA(1, 0, seasonal=(1, 0, 4)) + ARMA(0, 1) + GroupLevel()",
        {"ar1": 0.7, "sar1": 0.4, "ma1_2": -0.5},
        {"arma": 0.5, "arma_2": 0.2, "group": 0.3},
    ),
}


def process_case(name, unit_variance, n, scale=1.0):
    """The process, its dependence parameters, and each part's dense covariance on n periods."""
    text, own, variances = PROCESS_CASES[name]
    process, params, parts = la.Model(process=text, group="g").process, dict(own), {}
    for k, (part, (label, variance)) in enumerate(zip(process.parts, variances.items())):
        shape = np.ones((n, n)) if label == "group" else np.eye(n)
        if isinstance(part, la.ARMA):
            polynomials = {"ar": np.ones(1), "ma": np.ones(1)}
            for block in part.parameters:
                factor = np.zeros(block.order * block.spacing + 1)
                factor[:: block.spacing] = [1, *(-block.sign * own[each + label[4:]] for each in block.names)]
                polynomials[block.kind] = np.convolve(polynomials[block.kind], factor)
            shape = dense_covariance(-polynomials["ar"][1:], polynomials["ma"][1:], n, 1.0)
        parts[label] = scale * variance * shape / shape[0, 0]
        if not unit_variance:
            params[label.replace("arma", "sigma2") if "arma" in label else f"{label}_variance"] = (
                scale * variance / shape[0, 0]
            )
        elif k != (0 if "arma" in variances else len(variances) - 1):
            params[f"{label}_share"] = variance
    return process, params, parts


def warnings_but_shortness(fit):
    return [text for text in fit.warnings if "effective length" not in text]
