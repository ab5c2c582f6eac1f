"""A new estimator, compared with ours: the sign rule for a binary AR(1) with threshold zero."""

from dataclasses import dataclass

import numpy as np

import latentarma as la


@dataclass(frozen=True)
class SignRule(la.Estimator):
    name = "sign-rule"

    def unsupported(self, model: la.Model) -> str | None:
        return None if model == la.Model("y ~ 1", "bernoulli", (1, 0)) else "it fits only a binary AR(1)"

    def estimate(self, problem: la.Problem, rng: np.random.Generator) -> la.Estimate:
        switches = np.nanmean(np.abs(np.diff(problem.y)))
        return la.Estimate(np.array([0.0, np.cos(np.pi * switches)]))


model = la.Model("y ~ 1", "bernoulli", (1, 0))
print(la.compare(model, la.datasets.load("binary_ar1"), ["ml", SignRule()], seed=1))

scenario = la.Scenario("binary", model, {"Intercept": 0, "ar1": [0.3, 0.9]}, n=200)
results = la.Study(scenario, ["ml", "spectral", SignRule()], replicates=30).run("sign-rule-study")
print(results.summary.query("parameter == 'ar1'")[["scenario", "method", "rmse", "efficiency"]])
