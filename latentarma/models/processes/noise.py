"""White noise."""

from dataclasses import dataclass

import numpy as np

from latentarma.models.processes.base import Process
from latentarma.numerics.arrays import Floats
from latentarma.statespace.form import StateSpace


@dataclass(frozen=True)
class Noise(Process):
    """Independent values. Added to another process, it shrinks every autocorrelation by the same factor.

    Examples
    --------
    >>> model = la.Model("y ~ 1", "negbin", process=la.ARMA(1, 0) + la.Noise())
    >>> list(la.fit(model, la.datasets.load("negbin_arma11"), "ep").params.index)
    ['Intercept', 'dispersion', 'ar1', 'noise_share']
    """

    place = 2

    def state_space(self, values: Floats) -> StateSpace:
        return StateSpace(phi=np.zeros((1, 1)), noise=np.ones((1, 1, 1)), start=np.ones((1, 1)))

    def mirrored(self, values: Floats) -> Floats:
        return values
