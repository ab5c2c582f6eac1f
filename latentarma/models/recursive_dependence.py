"""The parameters of an observation-driven family's recursion, in the place of a latent process's."""

from latentarma.errors import UnsupportedError
from latentarma.models.dependence import Undivided
from latentarma.models.families import ObservationDriven
from latentarma.models.processes import Process
from latentarma.numerics.arrays import Floats
from latentarma.statespace.linearised import Linearised


class Recursive(Undivided):
    def __init__(self, family: ObservationDriven) -> None:
        super().__init__(Process(), False, family.recursion_parameters, family.variance_places)
        self.family = family

    def fault(self, values: Floats) -> str | None:
        return super().fault(values) or self.family.fault(values)

    def linearised(self, values: Floats) -> Linearised:
        raise UnsupportedError(
            f"This needs a latent Gaussian process, and the {self.family.name} family is observation-driven."
        )
