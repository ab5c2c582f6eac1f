"""White noise."""

from dataclasses import dataclass

import numpy as np

from latentarma.models.processes.base import Process, Proxy
from latentarma.numerics.arrays import Floats
from latentarma.statespace.form import StateSpace
from latentarma.statespace.linearised import Linearised

FORM = Linearised(np.array([[0.0, 1.0, 1.0]]), 1)


@dataclass(frozen=True)
class Noise(Process):
    """Independent values. Added to another process, it shrinks every autocorrelation by the same factor."""

    place = 2

    def state_space(self, values: Floats) -> StateSpace:
        return FORM.form

    def linearised(self, values: Floats) -> Linearised:
        return FORM

    def starts(self, proxy: Proxy) -> list[Floats]:
        return [np.empty(0)]

    def mirrored(self, values: Floats) -> Floats:
        return values
