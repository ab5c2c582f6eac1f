"""Bayesian estimators. PyMC is imported only when it is needed."""

from latentarma.bayes.gibbs import Gibbs
from latentarma.bayes.importance import BayesImportance
from latentarma.bayes.nuts import Bayes

__all__ = ["Bayes", "BayesImportance", "Gibbs"]
