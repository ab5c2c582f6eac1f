"""Estimators that match autocorrelations (Allcroft & Glasbey 2002)."""

from latentarma.spectral.estimators import (
    LatentLeastSquares,
    LatentSpectral,
    LatentWhittle,
    LeastSquares,
    Pairwise,
    Spectral,
    Whittle,
)
from latentarma.spectral.weighted import GeneralisedLeastSquares, WeightedLeastSquares

__all__ = [
    "GeneralisedLeastSquares", "LatentLeastSquares", "LatentSpectral", "LatentWhittle",
    "LeastSquares", "Pairwise", "Spectral",
    "WeightedLeastSquares", "Whittle",
]  # fmt: skip
