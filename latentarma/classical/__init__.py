"""Classical estimators: Poisson regression and estimating equations, and those for an observed ARMA series."""

from latentarma.classical.correlogram import acf, choose_ar_order, pacf
from latentarma.classical.counts import GEE, GLM
from latentarma.classical.observed import InnovationsEstimator, Oracle, UnconditionalLeastSquares, YuleWalker

__all__ = [
    "GEE", "GLM", "InnovationsEstimator", "Oracle", "UnconditionalLeastSquares", "YuleWalker", "acf",
    "choose_ar_order", "pacf",
]  # fmt: skip
