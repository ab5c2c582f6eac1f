"""Do calibrated intervals, and forecasts with parameter uncertainty, hold their level on short series?

Run it with `intervals`, `forecasts` or both, and perhaps a number of series (1,000 if not given).
"""

import sys
import warnings
from collections.abc import Iterator

import numpy as np
import pandas as pd
from timing import finish, show

import latentarma as la

TREND, STEPS = la.Model("y ~ t", "negbin"), 10
DESIGNS: dict[str, tuple[la.Model, list[float], int]] = {
    "negbin, ar1 0.8, trend, n = 60": (TREND, [1.6, 0.5, 0.3, 0.8], 60),
    "negbin, ar1 0.3, trend, n = 48": (TREND, [1.6, 0.5, 0.3, 0.3], 48),
    "binary, ar1 0.97, n = 300": (la.Model("y ~ 1", "bernoulli"), [0.0, 0.97], 300),
    "interrupted, ar1 0.5, n = 48": (la.Model("y ~ t + post + since", "negbin"), [2.3, 0.4, -0.4, -0.5, 0.15, 0.5], 48),
}


def fits(model: la.Model, params: list[float], n: int, count: int) -> Iterator[tuple[la.Fit, pd.DataFrame]]:
    """Each with the periods that follow. A constant series cannot be fitted, and is passed over."""
    t, seed = np.arange(n + STEPS) / n, 0
    covariates = pd.DataFrame({"t": t, "post": 1.0 * (t >= 0.5), "since": np.maximum(t - 0.5, 0)})
    for _ in range(count):
        while (data := la.simulate(model, params, data=covariates, seed=(seed := seed + 1)))["y"][:n].nunique() < 2:
            pass
        yield la.fit(model, data[:n], seed=seed), data[n:]


def intervals(count: int) -> None:
    for design, (model, params, n) in DESIGNS.items():
        limits, short, rough = [], 0, 0
        for fit, _ in fits(model, params, n, count):
            limits.append([fit.conf_int(kind=kind).to_numpy().T for kind in ("wald", "calibrated")])
            short, rough = short + ("effective_length" in fit.diagnostics), rough + bool(fit.reference.warnings)
        lower, upper = np.array(limits).transpose(2, 1, 0, 3)
        coverage, ratios = np.mean((lower < params) & (params < upper), axis=1), np.divide(*(upper - lower)[::-1])
        print(
            f"{design}: {short / count:.0%} warn that the series is short, {rough / count:.1%} that sampling was rough"
        )
        for k, name in enumerate(fit.params.index):
            bounds = {"Intercept": {"least": 0.9}, "dispersion": {}}.get(name, {"least": 0.92, "most": 0.98})
            show(
                f"  {name}: coverage (Wald's is {coverage[0, k]:.3f}, and this {coverage[1, k]:.3f})",
                coverage[1, k],
                **bounds,
            )
            show(f"  {name}: median width over Wald's", np.nanmedian(ratios[:, k]), most=2 if bounds else None)


def forecasts(count: int) -> None:
    covered, warned = [], 0
    for fit, later in fits(TREND, [1.6, 0.5, 0.3, 0.8], 50, count):
        both = [fit.forecast(data=later.drop(columns="y"), parameter_uncertainty=each) for each in (False, True)]
        lasts = [each.distribution.take(np.array([STEPS - 1])).quantile(np.array([0.05, 0.95])) for each in both]
        covered.append([low[0] <= later["y"].iloc[-1] <= high[0] for low, high in lasts])
        warned += bool(both[0].warnings)
    plain, full = np.mean(covered, axis=0)
    show("90% limits at ten steps, negbin, ar1 0.8, trend, n = 50: plug-in", plain)
    show("  the share of those that warn", warned / count, least=0.9)
    show("  with parameter uncertainty", full, least=0.86)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    series = next((int(word) for word in sys.argv[1:] if word.isdigit()), 1000)
    with la.threads(1):
        for part in [word for word in sys.argv[1:] if not word.isdigit()] or ("intervals", "forecasts"):
            {"intervals": intervals, "forecasts": forecasts}[part](series)
    finish()
