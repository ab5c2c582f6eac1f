"""Bayesian estimators. PyMC is imported only when one is run."""

from latentarma.bayes.gibbs import Gibbs
from latentarma.bayes.nuts import Bayes

__all__ = ["Bayes", "Gibbs"]
