"""Profile-likelihood intervals and likelihood-ratio tests."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from scipy import special

from latentarma.errors import InputError, UnsupportedError
from latentarma.fitting.comparability import why_incomparable, why_not_nested
from latentarma.likelihood.estimators.ml import MaximumLikelihood
from latentarma.likelihood.evaluate import standard_loglik
from latentarma.likelihood.first_stage_error import GIVEN_MARGINAL
from latentarma.numerics.progress import report
from latentarma.statespace.arma import is_stationary

if TYPE_CHECKING:
    from latentarma.fitting.result import Fit

MAXIMISERS = ("ml", "mcem", "ep", "ghk", "laplace", "importance")


@dataclass(frozen=True)
class Test:
    statistic: float
    df: int
    p_value: float
    warnings: tuple[str, ...] = ()


def require_maximum(fit: "Fit", what: str) -> None:
    if fit.method not in MAXIMISERS or fit.options.get("marginal") == "two-stage" or "e_step" in fit.options:
        raise UnsupportedError(f"{what} needs a maximum likelihood fit, such as method 'ml', not '{fit.method}'.")


def _inflation(fit: "Fit", names: list[str]) -> float:
    """How much an estimated marginal inflates the likelihood ratio for these parameters (Liang & Self 1996)."""
    if GIVEN_MARGINAL not in fit.diagnostics:
        return 1.0
    places = [fit.problem.names.index(name) for name in names]
    given, total = (cov[np.ix_(places, places)] for cov in (fit.diagnostics[GIVEN_MARGINAL], fit.cov.to_numpy()))
    return float(np.trace(np.linalg.solve(given, total))) / len(names) if np.isfinite(given + total).all() else 1.0


def _support(fit: "Fit", name: str) -> tuple[float, float]:
    own = {d.names[0]: d.parameter.scale for d in fit.problem.rows.designs if d.parameter} | {"sigma2": "positive"}
    if own.get(name) in ("positive", "unit"):
        return 0.0, 1.0 if own[name] == "unit" else np.inf
    for kind, order in (("ar", fit.model.p), ("ma", fit.model.q)):
        if name in fit.problem.names[fit.problem.marginal_count :] and name.startswith(kind):
            reach = float(special.binom(order, int(name[2:])))
            return -reach, reach
    return -np.inf, np.inf


def profile_intervals(fit: "Fit", names: list[str], level: float) -> pd.DataFrame:
    """Where the log-likelihood, maximised over the other parameters, has fallen by half the chi-square point."""
    require_maximum(fit, "A profile interval")
    target, limits = special.ndtri((1 + level) / 2), np.full((len(names), 2), np.nan)
    for row, name in enumerate(names):
        report("profiling", row, len(names))
        if name not in fit.problem.fixed:
            with np.errstate(all="ignore"):
                reach = target * np.sqrt(_inflation(fit, [name]))
                limits[row] = [_profile_limit(fit, name, sign, reach) for sign in (-1, 1)]
    return pd.DataFrame(limits, names, ["lower", "upper"])


def _profile_limit(fit: "Fit", name: str, sign: int, target: float) -> float:
    """Solve root deviance = target, which is nearly linear, by secants kept inside a bracket."""
    k, best = fit.problem.names.index(name), fit.estimate.params
    edge, start = _support(fit, name)[sign > 0], best
    room, se = abs(edge - best[k]) * (1 - 1e-5), fit.se.iloc[k] / np.sqrt(_inflation(fit, [name]))
    if room < 1e-5 * (se if se > 0 else 1.0):
        return edge
    inside, outside = (0.0, 0.0), (np.inf, np.inf)
    distance = min(target * (se if se > 0 else 0.05 * max(abs(best[k]), 1.0)), 0.9 * room)
    for _ in range(25):
        try:
            held = fit.problem.holding({name: best[k] + sign * distance})
            found = MaximumLikelihood().estimate(held, fit.random(), start=start).params
            root = float(np.sqrt(2 * max(fit.loglik - standard_loglik(held, found).value, 0.0)))
        except InputError:
            root = np.inf
        if abs(root - target) < 0.01:
            break
        if root < target:
            inside, start = (distance, root), found if is_stationary(held.process(found).ar) else start
        else:
            outside = (distance, root if root > target else np.inf)
        if inside[0] >= room:
            return edge
        if outside[0] == np.inf:
            distance = min(distance * min(target / max(root, 1e-9), 4.0), room)
        elif outside[0] - inside[0] < 1e-3 * outside[0]:
            break
        else:
            share = (target - inside[1]) / (outside[1] - inside[1]) if outside[1] < np.inf else 0.5
            distance = inside[0] + float(np.clip(share, 0.05, 0.95)) * (outside[0] - inside[0])
    return float(best[k] + sign * distance) if outside[0] < np.inf or abs(root - target) < 0.01 else sign * np.inf


def lr_test(first: "Fit", second: "Fit") -> Test:
    """The likelihood-ratio test of the smaller of two nested fits against the larger."""
    small, large = sorted((first, second), key=lambda fit: fit.df)
    for fit in (small, large):
        require_maximum(fit, "A likelihood-ratio test")
    if reason := why_incomparable(small.problem, large.problem):
        raise InputError(f"The two likelihoods cannot be compared: {reason}.")
    reason = "they have as many parameters" if small.df == large.df else why_not_nested(small.problem, large.problem)
    if reason:
        raise InputError(f"The two models are not nested: {reason}. Compare them by AIC instead.")
    statistic, df, warnings = 2 * (large.loglik - small.loglik), large.df - small.df, []
    if statistic < -0.02 - 6 * np.hypot(small.loglik_mcse, large.loglik_mcse):
        warnings.append("The larger model fits worse, so it is not at its maximum or the models are not nested.")
    inner, outer = ([name for name in fit.problem.names if name not in fit.problem.fixed] for fit in (small, large))
    statistic = max(statistic, 0.0) / _inflation(large, [name for name in outer if name not in inner])
    p_value = float(special.chdtrc(df, statistic))
    if {each.name for each in large.problem.family.parameters} - {
        each.name for each in small.problem.family.parameters
    }:
        p_value = (p_value + (float(special.chdtrc(df - 1, statistic)) if df > 1 else float(statistic == 0))) / 2
        warnings.append("The smaller model is on the boundary, so the p-value is from a 50:50 mixture of chi-squares.")
    if large.model.p > small.model.p and large.model.q > small.model.q:
        warnings.append("Adding AR and MA terms together leaves a root unidentified, so the p-value is too small.")
    return Test(statistic, df, p_value, tuple(warnings))
