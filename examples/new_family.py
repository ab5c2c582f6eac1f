"""A new family: geometric counts with a log link."""

from typing import Any

import numpy as np
from scipy import stats

import latentarma as la


@la.register_family
class Geometric(la.DistributionFamily):
    name = "geometric"

    def distribution(self, trials: np.ndarray, predictors: np.ndarray) -> Any:
        return stats.geom(1 / (1 + np.exp(predictors[:, 0])), loc=-1)


model = la.Model("y ~ 1", "geometric", (1, 0))
data = la.simulate(model, {"Intercept": 1.0, "ar1": 0.6}, n=300, seed=1)
print(la.compare(model, data, ["ml", "mcem", "spectral"], seed=1))
