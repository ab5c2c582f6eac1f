"""Do the limits for cases averted, and for forecast totals, hold their level when the series is dependent?

Give a number of series (500 if not given), and perhaps the numbers of the designs to run, as in `500 0 2`.
"""

import sys
import warnings

import numpy as np
import pandas as pd
from timing import finish, show

import latentarma as la

AHEAD = 12
DESIGNS: dict[str, tuple[la.Model, list[float], int]] = {
    "negbin, ar1 0.5, trend, step and ramp, n = 120": (
        la.Model("y ~ trend(100) + step(85) + ramp(85, 12)", "negbin"),
        [2.3, 0.2, -0.3, -0.05, 0.1, 0.5],
        120,
    ),
    "Poisson, ar1 0.8, step, n = 200": (la.Model("y ~ step(141)", "poisson"), [1.6, -0.4, 0.8], 200),
    "Poisson, ar1 0.5, trend and step, n = 48": (la.Model("y ~ trend(48) + step(31)"), [2.3, 0.3, -0.4, 0.5], 48),
    "binary, ar1 0.7, step, n = 300": (la.Model("y ~ step(201)", "bernoulli"), [0.0, -0.5, 0.7], 300),
}


def covered(model: la.Model, params: list[float], n: int, seed: int) -> dict[str, bool]:
    """One latent path makes both the series and what it would have been."""
    whole = la.simulate(model, params, n + AHEAD, seed=seed)["y"].to_numpy()
    fit = la.fit(model, whole[:n], seed=seed)
    truth = pd.Series(params, fit.params.index)
    undone = truth.mask(truth.index.str.contains("step|ramp"), 0.0)
    averted = (la.simulate(model, undone, n + AHEAD, seed=seed)["y"].to_numpy() - whole)[:n].sum()
    actual, without = (la.fit(model, whole[:n], fixed=dict(each)).fitted().sum() for each in (truth, undone))
    found = fit.counterfactual(paths=1000)
    plain = fit.forecast(AHEAD).total()
    totals = fit.forecast(AHEAD, parameter_uncertainty=True).paths(1200).sum()
    ranges = {
        "cases averted": (averted, *found.averted[1:]),
        "the change in the mean": (actual - without, *found.change_in_mean[["lower", "upper"]]),
        "the total, with parameter uncertainty": (whole[n:].sum(), *totals.quantile([0.025, 0.975], "nearest")),
        "plug-in": (whole[n:].sum(), *plain.interval(0.95)),
    }
    return {name: low <= value <= high for name, (value, low, high) in ranges.items()} | {"warns": bool(plain.warnings)}


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    count, *chosen = map(int, sys.argv[1:] or [500])
    with la.threads(1):
        for k, (design, arguments) in enumerate(DESIGNS.items()):
            if k in chosen or not chosen:
                found = pd.DataFrame([covered(*arguments, seed) for seed in range(1, count + 1)])
                print(f"{design}: coverage of 95% limits over {count} series")
                for name in found.columns[:3]:
                    show(f"  {name} ({found[name].mean():.3f})", found[name].mean(), least=0.92, most=0.98)
                show(f"  the plug-in total ({np.mean(found['warns']):.0%} warn)", found["plug-in"].mean())
    finish()
