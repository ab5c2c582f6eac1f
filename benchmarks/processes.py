"""Seasonal terms, group levels and sums: what they cost, and whether their intervals cover.

Run it with `cost`, `coverage` or `posterior`, or with none for the first two.
"""

import sys
from functools import partial

import numpy as np
import pandas as pd
from timing import fastest, finish, in_yardsticks, outside_data, show

import latentarma as la

LEVEL, SEASONAL = la.ARMA(1, 0) + la.GroupLevel(), la.ARMA(1, 0, seasonal=(1, 0, 12))
# The family, the process, the parameters, the number of groups, and their length.
DESIGNS: list[tuple[str, la.Process, list[float], int, int]] = [
    ("poisson", SEASONAL, [1.5, 0.3, 0.5, 0.5], 1, 600),
    ("gaussian", la.ARMA(1, 0, seasonal=(0, 1, 12)), [1.0, 0.3, 0.6, 0.5, 1.0], 1, 600),
    ("bernoulli", la.GroupLevel() + la.Noise(), [-0.3, 0.3, 0.5], 100, 8),
    ("negbin", LEVEL, [1.5, 0.3, 0.4, 0.5, 0.4], 80, 12),
    ("poisson-lognormal", LEVEL, [1.5, 0.3, 0.5, 0.2, 0.3], 80, 12),
    ("poisson", la.ARMA(1, 0) + la.Noise(), [1.5, 0.3, 0.85, 0.3], 1, 1000),
    ("gaussian", la.ARMA(2, 0) + la.Noise(), [1.0, 0.3, 1.2, -0.7, 1.0, 1.0], 1, 600),
]

# NUTS is cheap enough for a study only where there is no latent series to sample.
GAUSSIAN = [DESIGNS[1], ("gaussian", LEVEL, [1.0, 0.3, 0.5, 1.0, 1.0], 50, 12), DESIGNS[-1]]


def panel(model: la.Model, params: list[float], groups: int, length: int, seed: int) -> pd.DataFrame:
    rng = np.random.default_rng(seed)
    table = pd.DataFrame({"g": np.arange(groups).repeat(length), "x": rng.standard_normal(groups * length)})
    return la.simulate(model, params, data=table, seed=rng)


def seconds(model: la.Model, data: pd.DataFrame, repeats: int = 3) -> float:
    return fastest(partial(la.fit, model, data, seed=1), repeats)


def cost() -> None:
    for family, params in {"negbin": [1.5, 0.3, 0.4, 0.5, 0.4], "bernoulli": [-0.3, 0.3, 0.5, 0.4]}.items():
        model, times = la.Model("y ~ x", family, process=LEVEL, group="g"), {}
        for groups in (50, 500, 1000, 5000):
            data = panel(model, params, groups, 8, 1)
            times[groups] = seconds(model, data)
            ratio = times[groups] / seconds(model.replace(process=la.ARMA(1, 0)), data)
            show(f"{family}, AR(1) + level over AR(1), {groups:,} groups of 8", ratio, most=4)
        show("  its time for 5,000 groups over that for 500", times[5000] / times[500], most=13)
        show("  and over that for 1,000", times[5000] / times[1000], most=6.5)
    if (epilepsy := outside_data("epilepsy.csv")) is not None:
        model = la.Model("counts ~ visit * trt", "negbin", offset="log(time)", group="id")
        for process in (la.GroupLevel() + la.Noise(), LEVEL):
            ratio = seconds(model.replace(process=process), epilepsy) / seconds(model, epilepsy)
            show(f"epilepsy, {process} over AR(1)", ratio, most=4)
    if (influenza := outside_data("influenza.csv")) is not None:
        for process in (
            la.ARMA(p, q, (over, under, 52)) for p, q, over, under in ((1, 0, 1, 0), (1, 1, 1, 0), (1, 1, 1, 1))
        ):
            work = partial(la.fit, la.Model("cases ~ cos52 + sin52", "negbin", process=process), influenza, seed=1)
            show(f"influenza, {process}, in yardsticks", in_yardsticks(work, len(influenza), 2), most=300)


def cover(
    methods: dict[str, int], designs: list[tuple[str, la.Process, list[float], int, int]], **options: int
) -> None:
    for family, process, params, groups, length in designs:
        model = la.Model("y ~ x", family, process=process, group="g")
        for method, count in methods.items():
            if la.estimator(method).unsupported(model):
                continue
            tables = (panel(model, params, groups, length, seed) for seed in range(count))
            fits = [la.fit(model, table, method, seed=seed, **options) for seed, table in enumerate(tables)]
            estimates, limits = np.array([fit.params for fit in fits]), np.array([fit.conf_int() for fit in fits])
            # A fit that gives no interval counts as a miss.
            covered = ((limits[..., 0] < params) & (params < limits[..., 1])).mean(axis=0)
            bias = np.abs(estimates.mean(axis=0) - params) / estimates.std(axis=0)
            print(
                f"{model.label} by {method}, {count} series; {np.mean([bool(fit.warnings) for fit in fits]):.0%} warned"
            )
            show(f"  least coverage, of {fits[0].params.index[covered.argmin()]}", covered.min(), least=0.9)
            show("  greatest coverage", covered.max(), most=0.99)
            show("  greatest bias, in standard deviations", bias.max())


if __name__ == "__main__":
    parts = {
        "cost": cost,
        "coverage": partial(cover, {"ml": 400, "spectral": 400, "mcem": 200}, DESIGNS),
        "posterior": partial(cover, {"bayes": 100}, GAUSSIAN, draws=300, tune=200),
    }
    with la.threads(1):
        for part in sys.argv[1:] or ("cost", "coverage"):
            parts[part]()
    finish()
