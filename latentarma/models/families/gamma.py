"""The gamma family, for positive amounts."""

import numpy as np
from scipy import special

from latentarma.models.families.densities import DensityFamily
from latentarma.numerics.arrays import Floats


class Gamma(DensityFamily):
    """Variance dispersion * mu^2. Its shapes are the shape and the rate."""

    name, links = "gamma", ("log", "identity")

    def shapes(self, natural: Floats, dispersion: Floats) -> tuple[Floats, Floats]:
        return 1 / dispersion, np.exp(-natural) / dispersion

    def log_density(self, y: Floats, a: Floats, b: Floats) -> Floats:
        return a * np.log(b * y) - b * y - special.gammaln(a)

    def tail(self, y: Floats, a: Floats, b: Floats, upper: bool) -> Floats:
        return (special.gammaincc if upper else special.gammainc)(a, b * y)

    def inverse_tail(self, probability: Floats, a: Floats, b: Floats, upper: bool) -> Floats:
        return (special.gammainccinv if upper else special.gammaincinv)(a, probability) / b
