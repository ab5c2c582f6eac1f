"""How often is a pulse on one period of independent Poisson(1) counts significant at 5%? The count is often a zero.

Run it with a number of series (500 if not given), and any of `bayes-importance`, `bayes`, `gibbs` and `calibrated`, or
with none for all four. `calibrated` also counts what an `ml` fit prints by default.
"""

import sys
import warnings

import numpy as np
import pandas as pd
from timing import finish, show

import latentarma as la

MODEL = la.Model("y ~ pulse(50)", "poisson")
METHODS = ("bayes-importance", "bayes", "gibbs", "calibrated")
LENGTH = 100


def verdicts(method: str, seed: int) -> dict[str, bool]:
    """Whether each way of asking finds an effect."""
    data = pd.DataFrame({"y": np.random.default_rng(seed).poisson(1, LENGTH)})
    kind = "calibrated" if method == "calibrated" else None
    fit = la.fit(MODEL, data, "ml" if kind else method, seed=seed)
    lower, upper = fit.conf_int(kind=kind or "wald").iloc[1]
    significant = {
        f"{method}, by the interval": lower > 0 or upper < 0,
        f"{method}, by the p-value": fit.ratios(kind=kind)["p_value"].iloc[0] < 0.05,
    }
    if kind:
        significant["ml, as ratios() prints it"] = fit.ratios()["p_value"].iloc[0] < 0.05
    return significant


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    series = next((int(word) for word in sys.argv[1:] if word.isdigit()), 500)
    with la.threads(1):
        for method in [word for word in sys.argv[1:] if not word.isdigit()] or METHODS:
            shares = pd.DataFrame([verdicts(method, seed) for seed in range(series)]).mean()
            for what, share in shares.items():
                show(f"% of {series} significant: {what}", 100 * share, most=8)
    finish()
