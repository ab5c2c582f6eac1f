"""A new process: a damped cycle (Harvey 1989), which turns by a fixed angle in each period."""

from dataclasses import dataclass

import numpy as np

import latentarma as la


@la.register_process
@dataclass(frozen=True)
class Cycle(la.Process):
    period: float = 12

    @property
    def parameters(self) -> list[la.Parameter]:
        return [la.Parameter("damping", "unit")]

    def state_space(self, values: np.ndarray) -> la.StateSpace:
        cos, sin = np.cos(2 * np.pi / self.period), np.sin(2 * np.pi / self.period)
        return la.StateSpace.from_matrices(values[0] * np.array([[cos, sin], [-sin, cos]]), noise=np.eye(2))


model = la.Model("y ~ 1", "poisson", process=Cycle(10) + la.Noise())
data = la.simulate(model, {"Intercept": 1.5, "damping": 0.9, "noise_share": 0.3}, n=500, seed=1)
print(la.compare(model, data, ["ml", "mcem", "spectral"], seed=1))
