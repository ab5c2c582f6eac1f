"""The study that made study.sqlite and its two parts, with release 0.2.0. This source is part of stored keys."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import study_helpers

import latentarma as la

WEIGHTS = np.array([1.0, 0.5])


@dataclass(frozen=True)
class Moments(la.Estimator):
    name = "moments"

    noise: float = 0.0

    def estimate(self, problem, rng):
        correlation = np.corrcoef(problem.y[1:], problem.y[:-1])[0, 1]
        params = WEIGHTS * [np.log(problem.y.mean()), study_helpers.shrunk(correlation)]
        return la.Estimate(params + self.noise * rng.standard_normal(2), 0.01 * np.eye(2))


def independent(n, params, rng):
    return rng.poisson(study_helpers.level(params), n)


def persistence(params):
    return 1 / (1 - study_helpers.shrunk(params["ar1"]))


def study(replicates):
    model = la.Model("y ~ 1", "poisson")
    scenarios = [
        la.Scenario("latent", model, {"Intercept": 1, "ar1": 0.5}, 50),
        la.Scenario("generated", model, {"mean": 3, "ar1": 0}, 50, generate=independent),
    ]
    program = la.External("sh study_program.sh {data}", folder=str(Path(__file__).parent))
    methods = ["ep", Moments(noise=0.01), program]
    return la.Study(scenarios, methods, replicates, estimands={"rate": "exp(Intercept)", "persistence": persistence})
