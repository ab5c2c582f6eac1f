"""The contract between an estimator and everything that uses one."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar

import numpy as np

from latentarma.models.model import Model
from latentarma.models.problem import Problem
from latentarma.numerics.arrays import Floats


@dataclass(frozen=True, eq=False)
class Estimate:
    """What an estimator returns.

    Parameters
    ----------
    params : numpy.ndarray
        In the order of `Problem.names`.
    cov : numpy.ndarray, optional
        Their covariance. Leave it out, or NaN, where there is no valid one.
    converged : bool
    warnings : list of str
        What is doubtful, and the remedy.
    diagnostics : mapping
        Anything else, for `Fit.diagnostics`.
    draws : numpy.ndarray, optional
        Posterior draws, as chain x draw x parameter.
    idata : optional
        The posterior for ArviZ, if it should not be made from `draws`.

    Examples
    --------
    >>> import numpy as np
    >>> la.Estimate(np.array([0.0, 0.5]), cov=0.01 * np.eye(2)).converged
    True
    """

    params: Floats
    cov: Floats | None = None
    converged: bool = True
    warnings: Sequence[str] = ()
    diagnostics: Mapping[str, Any] = field(default_factory=dict)
    draws: Floats | None = None  # posterior draws: chain x draw x parameter
    idata: Any = None


class Estimator(ABC):
    """A way to fit models. Subclass it as a frozen dataclass whose fields are the options.

    Give it a `name` and `estimate`. It can then be fitted, compared and studied like any other.

    Examples
    --------
    >>> import numpy as np
    >>> class SignRule(la.Estimator):
    ...     name = "sign-rule"
    ...
    ...     def estimate(self, problem, rng):
    ...         switches = np.nanmean(np.abs(np.diff(problem.y)))
    ...         return la.Estimate(np.array([0.0, np.cos(np.pi * switches)]))
    >>> fit = la.fit(la.Model("y ~ 1", "bernoulli"), la.datasets.load("binary_ar1"), SignRule())
    >>> round(float(fit.params["ar1"]), 1)
    0.9
    """

    name: ClassVar[str]
    kinds: ClassVar[tuple[str, ...]] = ("digitised", "driven", "gaussian")
    needs_plain_arma: ClassVar[bool] = False  # whether it works on ar and ma terms, and not on any process
    first_defaults: ClassVar[tuple[tuple[str, Any], ...]] = ()  # options whose defaults in version 0.1.0 were others

    @property
    def is_quick(self) -> bool:
        """Whether it stands in for maximum likelihood, and so should warn when it falls far short of the maximum."""
        return False

    @property
    def maximises_likelihood(self) -> bool:
        return False

    @property
    def outside_code(self) -> str | None:
        """A digest of any program that it runs, so that a study notices an edit."""
        return None

    def unsupported(self, model: Model) -> str | None:
        """Why the model cannot be fitted, or None if it can."""
        if model.kind not in self.kinds and not model.observation.has_latent:
            return f"it works on a latent Gaussian process, and the {model.family_name} family has none"
        if model.kind not in self.kinds:
            return f"it does not fit the {model.family_name} family"
        if self.needs_plain_arma and not model.is_plain_arma:
            return "it is defined only for a plain ARMA process"
        return None

    @abstractmethod
    def estimate(self, problem: Problem, rng: np.random.Generator) -> Estimate:
        """Fit the problem, taking all randomness from `rng`."""
