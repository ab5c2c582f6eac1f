"""What a posterior costs, in yardsticks on one core, with tuning and without compilation.

Run it with any of `methods`, `long`, `plain` and `cold`, or with none for all four.
"""

import json
import os
import subprocess
import sys
import tempfile
import time
from statistics import median
from typing import Any

import arviz as az
import numpy as np
import nutpie
import pymc as pm
import pytensor
import pytensor.tensor as pt
from timing import bundled, finish, outside_data, show
from yardstick import yardstick

import latentarma as la

# The most that 1,000 effective draws may cost by bayes, and by bayes-importance.
SERIES = {"binary_ar1": (60, 25), "negbin_arma11": (60, 25), "polio": (700, 700)}


def cost(model: la.Model, data: Any, method: str, seeds: int, **options: Any) -> tuple[float, float]:
    """Of a whole fit, and the least effective size that it reaches: the medians over the seeds."""
    with la.threads(1):
        la.fit(model, data[: len(data) if options else 2000], method, draws=20, seed=0, **options)
        fits = [la.fit(model, data, method, seed=seed, **options) for seed in range(1, seeds + 1)]
    unit = yardstick(len(data), repeats=7 if len(data) < 5000 else 2)
    return median(fit.seconds for fit in fits) / unit, median(fit.diagnostics["effective_size"] for fit in fits)


def methods() -> None:
    for name, targets in SERIES.items():
        for method, target in zip(("bayes", "bayes-importance"), targets):
            spent, size = cost(*bundled(name), method, 3)
            show(f"1,000 effective draws: {name} by {method}", 1000 * spent / size, most=target)


def long() -> None:
    cattle = outside_data("cattle_feeding.csv")
    for method in () if cattle is None else ("bayes", "bayes-importance"):
        spent, size = cost(la.Model("feeding ~ 1", "bernoulli"), cattle, method, 1)
        show(f"a whole fit: cattle_feeding, AR(1), by {method}", spent, most=100)
        show("  its least effective size", size, least=400)


def plain_binary(y: np.ndarray) -> pm.Model:
    """The latent values are sampled, each on its own side of the threshold."""
    with pm.Model() as model:
        level, ar1 = pm.Normal("Intercept", 0, 2.5), pm.Uniform("ar1", -1, 1)
        x = (2 * y - 1) * pm.HalfFlat("distance", shape=len(y)) - level
        later = pm.logp(pm.Normal.dist(ar1 * x[:-1], pt.sqrt(1 - ar1**2)), x[1:])
        pm.Potential("process", pm.logp(pm.Normal.dist(), x[0]) + later.sum())
    return model


def plain_negbin(y: np.ndarray) -> pm.Model:
    """Each count's position within its step of the cdf is sampled. The ARMA(1, 1) starts from no innovation."""
    with pm.Model() as model:
        level, root = pm.Normal("Intercept", 0, 2.5), pm.Exponential("root")
        ar1, ma1 = pm.Uniform("ar1", -1, 1), pm.Uniform("ma1", -1, 1)
        masses = pt.exp(pm.logp(pm.NegativeBinomial.dist(pt.exp(level), root**-2), np.arange(y.max() + 1)))
        x = pm.math.probit(pt.cumsum(masses)[y] - pm.Uniform("position", shape=len(y)) * masses[y])
        shocks = pytensor.scan(
            lambda step, last, ma: step - ma * last, x[1:] - ar1 * x[:-1], pt.zeros(()), ma1, return_updates=False
        )
        sd = pt.sqrt((1 - ar1**2) / (1 + 2 * ar1 * ma1 + ma1**2))
        copula = pm.logp(pm.Normal.dist(0, sd), shocks).sum() - pm.logp(pm.Normal.dist(), x[1:]).sum()
        pm.Potential("likelihood", copula + pt.log(masses[y]).sum())
    return model


def plain() -> None:
    for name, build in (("binary_ar1", plain_binary), ("negbin_arma11", plain_negbin)):
        model, data = bundled(name)
        built = build(data[model.response].to_numpy())
        names = [each.name for each in built.free_RVs if not each.ndim]
        compiled, started = nutpie.compile_pymc_model(built), time.perf_counter()
        trace = nutpie.sample(compiled, draws=1000, tune=400, chains=2, cores=1, seed=1, progress_bar=False)
        spent = (time.perf_counter() - started) / yardstick(len(data))
        size = min(float(az.ess(trace["posterior"][each].to_numpy())) for each in names)
        show(f"1,000 effective draws: {name} by a plain PyMC model", 1000 * spent / size)
        spent, size = cost(model, data, "bayes", 1, latent="sampled", chains=2, target_accept=0.9)
        show(f"1,000 effective draws: {name} by bayes, latent='sampled'", 1000 * spent / size)


def cold() -> None:
    """A new process, with our kernels cached but nothing of PyTensor's."""
    la.warm_up(pymc=False)
    with tempfile.TemporaryDirectory() as empty:
        started, settings = time.perf_counter(), {"PYTENSOR_FLAGS": f"base_compiledir={empty}"}
        command = [sys.executable, "-m", "latentarma", "fit", "polio", "--method", "bayes", "--seed", "1", "--json"]
        found = json.loads(subprocess.run(command, check=True, capture_output=True, env=os.environ | settings).stdout)
        seconds = time.perf_counter() - started
    show("bayes on polio, compilation included, in yardsticks of n = 1000", seconds / yardstick(1000), most=1000)
    show("  its least effective size", found["diagnostics"]["least_effective_size"], least=400)


if __name__ == "__main__":
    for part in sys.argv[1:] or ("methods", "long", "plain", "cold"):
        {"methods": methods, "long": long, "plain": plain, "cold": cold}[part]()
    finish()
