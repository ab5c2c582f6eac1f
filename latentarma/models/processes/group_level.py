"""A random level for each group."""

from dataclasses import dataclass

import numpy as np

from latentarma.models.processes.base import Process, Proxy
from latentarma.numerics.arrays import Floats
from latentarma.statespace.form import StateSpace


@dataclass(frozen=True)
class GroupLevel(Process):
    """One normal value for each group, the same in all its periods. With `Noise`, the correlation is exchangeable.

    Examples
    --------
    >>> la.Model("y ~ 1", "poisson", process=la.ARMA(1, 0) + la.GroupLevel(), group="patient").label
    'poisson ARMA(1, 0) + GroupLevel()'
    """

    place, is_constant = 1, True

    @property
    def label(self) -> str:
        return "group"

    def state_space(self, values: Floats) -> StateSpace:
        return StateSpace(phi=np.ones((1, 1)), noise=np.zeros((1, 1, 1)), start=np.ones((1, 1)))

    def removed_from(self, proxy: Proxy) -> Proxy:
        group, seen = np.cumsum(proxy.position == 0) - 1, proxy.series != 0
        means = np.bincount(group, proxy.series) / (np.bincount(group, seen) + 1)
        return Proxy((proxy.series - means[group]) * seen, proxy.position)
