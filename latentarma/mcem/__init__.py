"""Monte Carlo EM (Lennon & Yuan 2019; Chan & Ledolter 1995)."""

from latentarma.mcem.estimator import MCEM, PaperMCEM

__all__ = ["MCEM", "PaperMCEM"]
