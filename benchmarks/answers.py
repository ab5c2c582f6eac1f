"""Do the limits for cases averted, and for forecast totals, hold their level when the series is dependent?

Give a number of series (500 if not given), and perhaps the numbers of the designs to run, as in `500 0 2`.

Or give the path of london_ozone.csv (Bhaskaran et al. 2013), to time a counterfactual beside its fit.
"""

import sys
import time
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
OZONE = (
    ("negbin", "bs(trend(), df=35)"),
    ("poisson", "bs(trend(), df=35)"),
    ("negbin", "cr(trend(), df=35) + cr(temperature, df=4)"),
    ("negbin", "bs(trend(), df=10)"),
)


def covered(model: la.Model, params: list[float], n: int, seed: int) -> dict[str, bool]:
    """One latent path makes both the series and what it would have been."""
    whole = la.simulate(model, params, n + AHEAD, seed=seed)["y"].to_numpy()
    fit = la.fit(model, whole[:n], seed=seed)
    truth = pd.Series(params, fit.params.index)
    undone = truth.mask(truth.index.str.contains("step|ramp"), 0.0)
    averted = (la.simulate(model, undone, n + AHEAD, seed=seed)["y"].to_numpy() - whole)[:n].sum()
    actual, without = (la.fit(model, whole[:n], fixed=dict(each)).fitted().sum() for each in (truth, undone))
    result = fit.counterfactual(paths=1000)
    plain = fit.forecast(AHEAD).total()
    totals = fit.forecast(AHEAD, parameter_uncertainty=True).paths(1200).sum()
    ranges = {
        "cases averted": (averted, *result.averted[1:]),
        "the change in the mean": (actual - without, *result.change_in_mean[["lower", "upper"]]),
        "the total, with parameter uncertainty": (whole[n:].sum(), *totals.quantile([0.025, 0.975], "nearest")),
        "plug-in": (whole[n:].sum(), *plain.interval(0.95)),
    }
    return {name: low <= value <= high for name, (value, low, high) in ranges.items()} | {"warns": bool(plain.warnings)}


def coverage(count: int, chosen: list[int]) -> None:
    for k, (design, arguments) in enumerate(DESIGNS.items()):
        if k in chosen or not chosen:
            hits = pd.DataFrame([covered(*arguments, seed) for seed in range(1, count + 1)])
            print(f"{design}: coverage of 95% limits over {count} series")
            for name in hits.columns[:3]:
                show(f"  {name} ({hits[name].mean():.3f})", hits[name].mean(), least=0.92, most=0.98)
            show(f"  the plug-in total ({np.mean(hits['warns']):.0%} warn)", hits["plug-in"].mean())


def ozone_times(path: str) -> None:
    data = la.read_table(path)
    for family, terms in OZONE:
        model = la.Model(f"numdeaths ~ ozone + {terms}", family, time="date")
        la.fit(model, data[:400], seed=1)  # so that nothing is loaded while it is timed
        started = time.process_time()
        fit = la.fit(model, data, seed=1)
        fitted = time.process_time()
        result = fit.counterfactual({"ozone": 0})
        answered = time.process_time()
        by_hand = data["numdeaths"].sum() - fit.predict(data.assign(ozone=0))["mean"].sum()
        print(f"{family}, {terms}: the fit takes {fitted - started:.2f} CPU seconds")
        show("  the counterfactual's time, in fits", (answered - fitted) / (fitted - started), most=5)
        show("  its total, less the one by hand", abs(result.total["difference"] - by_hand), most=0.01)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    first, *rest = sys.argv[1:] or ["500"]
    with la.threads(1):
        if first.isdigit():
            coverage(int(first), list(map(int, rest)))
        else:
            ozone_times(first)
    finish()
