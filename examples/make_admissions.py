"""Simulate admissions.csv: a made-up hospital series, with a policy from July 2021 whose true effect is known."""

from pathlib import Path

import numpy as np
import pandas as pd

import latentarma as la

months = pd.period_range("2014-01", "2023-12", freq="M")
table = pd.DataFrame(
    {"month": months.astype(str), "population": np.round(np.linspace(240_000, 265_000, len(months)), -2)}
)
table["cold_days"] = np.random.default_rng(1).poisson(4 * (1 + np.cos(2 * np.pi * (months.month - 1) / 12)))
formula = "admissions ~ trend(12) + harmonic(12) + cold_days + step('2021-07') + ramp('2021-07', 12)"
model = la.Model(formula, "negbin", (1, 0), time="month", offset="log(population)")
# The policy multiplies the rate by 0.8 at once, and by a further 0.95 each year.
params = [-7.4, 0.01, 0.1, 0.05, 0.02, np.log(0.8), np.log(0.95), 0.02, 0.4]
la.simulate(model, params, data=table, seed=1).astype({"population": int}).to_csv(
    Path(__file__).with_name("admissions.csv"), index=False
)
