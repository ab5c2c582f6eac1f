"""The beta family, for rates and proportions (Ferrari & Cribari-Neto 2004)."""

import numpy as np
from scipy import special

from latentarma.models.families.densities import DensityFamily
from latentarma.numerics.arrays import Floats


class Beta(DensityFamily):
    """`dispersion` is one over the precision, so the variance is mu (1 - mu) dispersion / (1 + dispersion)."""

    name, links = "beta", ("logit", "probit", "identity")
    is_share = True

    def shapes(self, natural: Floats, dispersion: Floats) -> tuple[Floats, Floats]:
        return self.from_natural(natural) / dispersion, self.from_natural(-natural) / dispersion

    def log_density(self, y: Floats, a: Floats, b: Floats) -> Floats:
        return a * np.log(y) + b * np.log1p(-y) - special.betaln(a, b)

    def tail(self, y: Floats, a: Floats, b: Floats, upper: bool) -> Floats:
        if not upper:
            return special.betainc(a, b, y)
        # The mirrored law is much the quicker, but 1 - y forgets a very small y.
        tail, tiny = special.betainc(b, a, 1 - y), y < 1e-4
        tail[tiny] = special.betaincc(a[tiny], b[tiny], y[tiny])
        return tail

    def inverse_tail(self, probability: Floats, a: Floats, b: Floats, upper: bool) -> Floats:
        return (special.betainccinv if upper else special.betaincinv)(a, b, probability)
