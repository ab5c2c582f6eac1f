"""Do intervals cover, do warnings fire only when they should, and does the portmanteau test keep its size?

Run it with any of `intervals`, `warnings`, `cost` and `portmanteau`, or with none for all four.
"""

import sys
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from timing import fastest, finish, show

import latentarma as la
from latentarma.inference.assumptions import marginal_warnings

LOG_5 = np.log(5)
POISSON, BINARY, NEGBIN = (la.Model("y ~ 1", family) for family in ("poisson", "bernoulli", "negbin"))
ASSUMPTION_WARNINGS = ("marginal does not fit", "another mode", "below its maximum", "running total", "Offset")
Maker = Callable[[int], pd.DataFrame]


def series(model: la.Model, params: list[float], n: int, missing: float = 0.0, group_size: int | None = None) -> Maker:
    def make(seed: int) -> pd.DataFrame:
        rng = np.random.default_rng(seed)
        covariates = pd.DataFrame({"x": rng.standard_normal(n), "g": np.arange(n) // (group_size or n)})
        data = la.simulate(model, params, data=covariates, seed=rng)
        return data.assign(y=data["y"].mask(rng.random(n) < missing))

    return make


def fits(model: la.Model, make: Maker, count: int, method: str = "ml") -> Iterator[la.Fit]:
    return (la.fit(model, make(seed), method, seed=seed) for seed in range(count))


def coverage(found: Iterator[la.Fit], name: str, truth: float, kind: str = "wald") -> float:
    limits = np.array([fit.conf_int(kind=kind).loc[name] for fit in found])
    return float(np.mean((limits[:, 0] < truth) & (truth < limits[:, 1])))


def levelled_groups(seed: int) -> pd.DataFrame:
    """30 groups of 20 periods. Each has a level of its own, and a covariate that has no effect."""
    rng = np.random.default_rng(seed)
    data = pd.DataFrame({"g": range(30), "x": rng.standard_normal(30), "level": rng.normal(0, 0.5, 30)})
    return la.simulate(
        la.Model(offset="level", group="g"), [LOG_5, 0.3], data=data.loc[data.index.repeat(20)], seed=rng
    )


def intervals() -> None:
    for method in ("ml", "mcem"):
        for ar1 in (0.6, 0.9):
            found = fits(la.Model("y ~ 1", "empirical"), series(POISSON, [LOG_5, ar1], 1000), 500, method)
            show(f"coverage: empirical by {method}, ar1 {ar1}, n = 1000", coverage(found, "ar1", ar1), least=0.9)
    found = fits(la.Model("y ~ x", group="g"), levelled_groups, 500)
    show("coverage: sandwich, 30 groups that differ in level", coverage(found, "x", 0.0, "sandwich"), least=0.9)
    for n in (200, 1000):
        for missing in (0.0, 0.3):
            found = fits(POISSON, series(POISSON, [LOG_5, 0.9], n, missing), 500, "spectral")
            what = f"coverage: spectral, Poisson(5), ar1 0.9, n = {n}, {missing:.0%} missing"
            show(what, coverage(found, "ar1", 0.9), least=0.9)


RIGHT: dict[str, tuple[la.Model, list[float]]] = {
    "Poisson(5), ar1 0.5": (POISSON, [LOG_5, 0.5]),
    "Poisson(5), ar1 0.9": (POISSON, [LOG_5, 0.9]),
    "Poisson(0.5) with a covariate, ar1 -0.5": (la.Model("y ~ x"), [-0.7, 0.4, -0.5]),
    "negbin, ar1 0.8": (NEGBIN, [LOG_5, 0.5, 0.8]),
    "negbin ARMA(0.7, -0.5)": (NEGBIN.replace(order=(1, 1)), [LOG_5, 0.2, 0.7, -0.5]),
    "binomial, ar1 0.6": (la.Model("y ~ x", "binomial", trials=8), [-0.5, 0.3, 0.6]),
    "zip, ar1 0.6": (la.Model("y ~ 1", "zip"), [1.5, 0.3, 0.6]),
    "binary, ar1 0.9": (BINARY, [0.0, 0.9]),
    "poisson-lognormal, ar1 0.7": (la.Model("y ~ 1", "poisson-lognormal"), [0.5, 0.7, 0.3]),
}
BINOMIAL = la.Model("y ~ 1", "binomial", trials=12, link="logit")
WRONG: dict[str, tuple[la.Model, list[float], la.Model]] = {
    "Binomial(12, 0.8), independent, as poisson": (BINOMIAL, [1.4, 0.0], POISSON),
    "Binomial(12, 0.8), ar1 0.3, as poisson": (BINOMIAL, [1.4, 0.3], POISSON),
    "Binomial(12, 0.8), ar1 0.3, as negbin": (BINOMIAL, [1.4, 0.3], NEGBIN),
    "Binomial(12, 0.5), ar1 0.3, as poisson": (BINOMIAL, [0.0, 0.3], POISSON),
    "negbin(10,000, 0.02), ar1 0.6, as poisson": (NEGBIN, [9.2, 0.02, 0.6], POISSON),
    "negbin(5, 0.2), ar1 0.6, as poisson": (NEGBIN, [LOG_5, 0.2, 0.6], POISSON),
    "negbin(1, 1), ar1 0.3, as poisson": (NEGBIN, [0.0, 1.0, 0.3], POISSON),
    "zip(4.5, 0.2), ar1 0.6, as poisson": (la.Model("y ~ 1", "zip"), [1.5, 0.2, 0.6], POISSON),
}


def share_warned(found: Iterator[la.Fit], phrases: tuple[str, ...]) -> float:
    return float(np.mean([any(phrase in text for text in fit.warnings for phrase in phrases) for fit in found]))


def warnings() -> None:
    for name, (model, params) in RIGHT.items():
        for method, n in (("ml", 200), ("ml", 1000), ("spectral", 200)):
            found = fits(model, series(model, params, n), 300, method)
            show(f"quiet: {name}, {method}, n = {n}", 1 - share_warned(found, ASSUMPTION_WARNINGS), least=0.95)
    for name, (source, params, model) in WRONG.items():
        found = fits(model, series(source, params, 200), 300)
        show(f"warned: {name}", share_warned(found, ASSUMPTION_WARNINGS[:1]), least=0.9)


def cost() -> None:
    def total(calls: list[Callable[[], Any]]) -> float:
        return fastest(lambda: [call() for call in calls], 3)

    for name, (model, params) in RIGHT.items():
        for n in (200, 1000):
            tables = [series(model, params, n)(seed) for seed in range(30)]
            calls: list[Callable[[], Any]] = [partial(la.fit, model, table, seed=1) for table in tables]
            checks = total(
                [partial(marginal_warnings, fit.problem, fit.estimate.params) for fit in (c() for c in calls)]
            )
            show(f"added to the time of ml: {name}, n = {n}", checks / (total(calls) - checks), most=0.25)


def portmanteau() -> None:
    def rejected(model: la.Model, make: Maker, count: int) -> float:
        return float(np.mean([fit.portmanteau().p_value <= 0.05 for fit in fits(model, make, count)]))

    binary, volatility = BINARY.replace(order=(1, 1)), la.Model("y ~ 1", "stochastic-volatility")
    sizes = {
        "Poisson(5), ar1 0.6, 100 groups of 5": (POISSON.replace(group="g"), [LOG_5, 0.6], 5),
        "binary, ar1 0.9": (BINARY, [0.0, 0.9], None),
        "binary ARMA(0.9, -0.5)": (binary, [0.0, 0.9, -0.5], None),
        "volatility, ar1 0.9": (volatility, [0.0, 0.9, 0.05], None),
    }
    for name, (model, params, group_size) in sizes.items():
        size = rejected(model, series(model, params, 500, group_size=group_size), 600)
        show(f"size in %: {name}, n = 500", 100 * size, least=3, most=7)
    for n in (500, 1000):
        power = rejected(BINARY, series(binary, [0.0, 0.9, -0.5], n), 200)
        show(f"power: binary ARMA(0.9, -0.5) as AR(1), n = {n}", power, least=0.7)
    power = rejected(volatility.replace(order=(0, 0)), series(volatility, [0.0, 0.9, 0.05], 500), 100)
    show("power: volatility with ar1 0.9 as independent, n = 500", power)


if __name__ == "__main__":
    with la.threads(1):
        for part in sys.argv[1:] or ("intervals", "warnings", "cost", "portmanteau"):
            {"intervals": intervals, "warnings": warnings, "cost": cost, "portmanteau": portmanteau}[part]()
    finish()
