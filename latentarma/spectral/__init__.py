"""Estimators that match autocorrelations (Allcroft & Glasbey 2002)."""

from latentarma.spectral.estimators import (
    GeneralisedLeastSquares,
    LatentLeastSquares,
    LatentSpectral,
    LatentWhittle,
    LeastSquares,
    Pairwise,
    Spectral,
    WeightedLeastSquares,
    Whittle,
)

__all__ = [
    "GeneralisedLeastSquares", "LatentLeastSquares", "LatentSpectral", "LatentWhittle",
    "LeastSquares", "Pairwise", "Spectral",
    "WeightedLeastSquares", "Whittle",
]  # fmt: skip
