"""Partial pooling across districts: each has its own level and trend, and they share the dependence."""

import arviz as az
import numpy as np
import pymc as pm

import latentarma as la

DISTRICTS, WEEKS = 8, 60
rng = np.random.default_rng(1)
time = np.linspace(-0.5, 0.5, WEEKS)
true_eta = rng.normal(1.2, 0.5, (DISTRICTS, 1)) + rng.normal(0.4, 0.3, (DISTRICTS, 1)) * time
cases = pm.draw(la.LatentARMA.dist("negbin", true_eta, ar=[0.6], dispersion=0.3), random_seed=rng)

with pm.Model(coords={"district": range(DISTRICTS), "week": range(WEEKS)}) as model:
    level, level_sd = pm.Normal("level", 1, 1), pm.HalfNormal("level_sd", 1)
    trend, trend_sd = pm.Normal("trend", 0, 1), pm.HalfNormal("trend_sd", 0.5)
    levels = pm.Normal("levels", level, level_sd, dims="district")
    trends = pm.Deterministic("trends", trend + trend_sd * pm.Normal("trend_scores", dims="district"), dims="district")
    la.LatentARMA(
        "cases",
        family="negbin",
        eta=levels[:, None] + trends[:, None] * time,
        ar=[pm.Uniform("ar1", -1, 1)],
        dispersion=pm.Exponential("dispersion", 1),
        observed=cases,
        dims=("district", "week"),
    )

if __name__ == "__main__":
    with model:
        idata = pm.sample(500, tune=500, random_seed=1)
        pm.sample_posterior_predictive(idata, extend_inferencedata=True)
    print(az.summary(idata, ["level", "level_sd", "trend", "trend_sd", "ar1", "dispersion"]))
