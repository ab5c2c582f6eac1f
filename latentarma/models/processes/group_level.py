"""A random level for each group."""

from dataclasses import dataclass

import numpy as np

from latentarma.models.processes.base import Process, Proxy
from latentarma.numerics.arrays import Floats
from latentarma.statespace.form import StateSpace
from latentarma.statespace.linearised import Linearised

FORM = Linearised(np.array([[1.0, 0.0, 1.0]]), 1)


@dataclass(frozen=True)
class GroupLevel(Process):
    """One normal value for each group, the same in all its periods. With `Noise()`, the correlation is exchangeable."""

    place, is_constant = 1, True

    @property
    def label(self) -> str:
        return "group"

    def state_space(self, values: Floats) -> StateSpace:
        return FORM.form

    def linearised(self, values: Floats) -> Linearised:
        return FORM

    def starts(self, proxy: Proxy) -> list[Floats]:
        return [np.empty(0)]

    def removed_from(self, proxy: Proxy) -> Proxy:
        group, seen = np.cumsum(proxy.position == 0) - 1, proxy.series != 0
        means = np.bincount(group, proxy.series) / (np.bincount(group, seen) + 1)
        return Proxy((proxy.series - means[group]) * seen, proxy.position)
