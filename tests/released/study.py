"""The study that made study.sqlite, with the first release. Its estimator's source is part of a stored key."""

import numpy as np
import pandas as pd

import latentarma as la


class LogMean(la.Estimator):
    name = "log-mean"

    def estimate(self, problem, rng):
        return la.Estimate(np.array([np.log(np.mean(problem.y)), 0.0, 0.0]))


def study(replicates):
    data = pd.DataFrame({"x": np.arange(40) % 5 / 4, "month": pd.period_range("2020-01", periods=40, freq="M")})
    model = la.Model("y ~ x", time="month")
    scenario = la.Scenario("s", model, {"Intercept": 1, "x": 0.3, "ar1": 0.5}, data=data)
    return la.Study(scenario, ["ep", LogMean()], replicates)
