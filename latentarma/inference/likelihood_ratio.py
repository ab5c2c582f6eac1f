"""The likelihood-ratio test of two nested fits."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from latentarma.errors import InputError
from latentarma.inference.comparability import why_incomparable, why_not_nested
from latentarma.inference.family_nesting import family_nesting
from latentarma.inference.fitted import Fitted
from latentarma.models.diagnostics import GIVEN_MARGINAL
from latentarma.models.parameters import Polynomial, Weights
from latentarma.models.problem import Problem


@dataclass(frozen=True)
class Test:
    """The result of a test.

    Attributes
    ----------
    statistic : float
    df : int
        The degrees of freedom.
    p_value : float
    warnings : tuple of str
    """

    statistic: float
    df: int
    p_value: float
    warnings: tuple[str, ...] = ()


def variance_inflation(fit: Fitted, names: list[str]) -> float:
    """How much an estimated marginal inflates the likelihood ratio for these parameters (Liang & Self 1996)."""
    if GIVEN_MARGINAL not in fit.diagnostics:
        return 1.0
    places = [fit.problem.names.index(name) for name in names]
    given, total = (cov[np.ix_(places, places)] for cov in (fit.diagnostics[GIVEN_MARGINAL], fit.cov.to_numpy()))
    return float(np.trace(np.linalg.solve(given, total))) / len(names) if np.isfinite(given + total).all() else 1.0


def _on_boundary(small: Problem, large: Problem) -> bool:
    """Whether the larger adds a dispersion, extra zeros, a weight or a part of a sum, none of which can be negative."""
    weights = [name for block, _ in large.dependence.blocks if isinstance(block, Weights) for name in block.names]
    if any(name not in large.fixed and not small.fixed.get(name, name in small.names) for name in weights):
        return True
    return family_nesting(small, large).on_boundary or len(large.dependence.parts) > len(small.dependence.parts)


def _unidentified(small: Problem, large: Problem) -> str | None:
    """A warning if the smaller model leaves some of the larger's parameters without meaning."""
    added = [block for block, _ in large.dependence.blocks if block.names[-1] not in small.names]
    lags = {
        kind: {each.spacing for each in added if isinstance(each, Polynomial) and each.kind == kind}
        for kind in ("ar", "ma")
    }
    if lags["ar"] & lags["ma"]:
        return "Adding AR and MA terms together leaves a root unidentified, so the p-value is too small."
    if not large.family.has_latent and large.model.q and not small.model.p:
        return "Without past observations, the weights of past states are unidentified, so the p-value is too small."
    inner, outer = small.model.process.parts, large.model.process.parts
    if len(outer) > len(inner) and sum(part.size > 0 for part in outer) > sum(part.size > 0 for part in inner):
        return "A part with no variance leaves its terms unidentified, so the p-value is only approximate."
    return None


def likelihood_ratio_test(first: Fitted, second: Fitted) -> Test:
    small, large = sorted((first, second), key=lambda fit: fit.df)
    if reason := why_incomparable(small.problem, large.problem):
        raise InputError(f"The two likelihoods cannot be compared: {reason}.")
    reason = "they have as many parameters" if small.df == large.df else why_not_nested(small.problem, large.problem)
    if reason:
        raise InputError(f"The two models are not nested: {reason}. Compare them by AIC instead.")
    statistic, df, warnings = 2 * (large.loglik - small.loglik), large.df - small.df, []
    if statistic < -0.02 - 6 * np.hypot(small.loglik_mcse, large.loglik_mcse):
        warnings.append("The larger model fits worse, so it is not at its maximum or the models are not nested.")
    inner, outer = ([name for name in fit.problem.names if name not in fit.problem.fixed] for fit in (small, large))
    statistic = max(statistic, 0.0) / variance_inflation(large, [name for name in outer if name not in inner])
    p_value = float(special.chdtrc(df, statistic))
    if _on_boundary(small.problem, large.problem):
        p_value = (p_value + (float(special.chdtrc(df - 1, statistic)) if df > 1 else float(statistic == 0))) / 2
        warnings.append("The smaller model is on the boundary, so the p-value is from a 50:50 mixture of chi-squares.")
    if caveat := _unidentified(small.problem, large.problem):
        warnings.append(caveat)
    return Test(statistic, df, p_value, tuple(warnings))
