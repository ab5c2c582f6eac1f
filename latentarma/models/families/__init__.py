"""The families, by name."""

from latentarma.errors import unknown_name
from latentarma.models.families import discrete
from latentarma.models.families.base import Digitised, Family
from latentarma.models.families.beta import Beta
from latentarma.models.families.categories import Empirical, Ordinal, Ranked
from latentarma.models.families.cmp import ConwayMaxwellPoisson
from latentarma.models.families.continuous import Censored, Gaussian
from latentarma.models.families.discrete import Count, DistributionFamily
from latentarma.models.families.gamma import Gamma
from latentarma.models.families.garch import Garch
from latentarma.models.families.ingarch import Ingarch, NegativeBinomialIngarch
from latentarma.models.families.observation_driven import ObservationDriven
from latentarma.models.families.parameter_driven import ParameterDriven, PoissonLognormal, StochasticVolatility
from latentarma.models.families.poisson_gamma import PoissonGamma
from latentarma.models.parameters import Parameter

__all__ = [
    "FAMILIES",
    "Censored",
    "Count",
    "Digitised",
    "DistributionFamily",
    "Empirical",
    "Family",
    "Garch",
    "Ingarch",
    "ObservationDriven",
    "Ordinal",
    "Parameter",
    "ParameterDriven",
    "Ranked",
    "family_class",
    "register_family",
]  # fmt: skip

FAMILIES: dict[str, type[Family]] = {}
LONG_NAMES = {
    "negative-binomial": "negbin",
    "negbin-ingarch": "ingarch-negbin",
    "conway-maxwell-poisson": "cmp",
    "beta-binomial": "betabinomial",
    "zero-inflated-poisson": "zip",
    "zero-inflated-negbin": "zinb",
    "zero-inflated-negative-binomial": "zinb",
    "zero-inflated-binomial": "zib",
    "zero-inflated-betabinomial": "zibb",
    "zero-inflated-beta-binomial": "zibb",
}


def register_family(family: type[Family]) -> type[Family]:
    """Make a family available by its name, as saved fits and study files need. Use it as a class decorator.

    Parameters
    ----------
    family : type
        A subclass of `Family`.

    Returns
    -------
    type
        The same class.

    Examples
    --------
    >>> import numpy as np
    >>> from scipy import stats
    >>> @la.register_family
    ... class Geometric(la.DistributionFamily):
    ...     name = "geometric"
    ...
    ...     def distribution(self, trials, predictors):
    ...         return stats.geom(1 / (1 + np.exp(predictors[:, 0])), loc=-1)
    >>> la.Model("y ~ 1", "geometric").label
    'geometric ARMA(1, 0)'
    """
    FAMILIES[family.name] = family
    return family


def family_class(name: str) -> type[Family]:
    found = FAMILIES.get(LONG_NAMES.get(name, name)) if isinstance(name, str) else None
    if found is None:
        raise unknown_name("family", name, FAMILIES)
    return found


for _family in (
    discrete.Bernoulli,
    discrete.Binomial,
    discrete.Poisson,
    discrete.NegativeBinomial,
    discrete.BetaBinomial,
    discrete.ZeroInflatedPoisson,
    discrete.ZeroInflatedNegativeBinomial,
    discrete.ZeroInflatedBinomial,
    discrete.ZeroInflatedBetaBinomial,
    ConwayMaxwellPoisson,
    Ordinal,
    Empirical,
    Censored,
    Beta,
    Gamma,
    PoissonLognormal,
    StochasticVolatility,
    Gaussian,
    Ingarch,
    NegativeBinomialIngarch,
    PoissonGamma,
    Garch,
):
    register_family(_family)
