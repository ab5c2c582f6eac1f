"""Sandwich covariances, profile-likelihood intervals and likelihood-ratio tests."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from scipy import special

from latentarma.errors import InputError, UnsupportedError
from latentarma.fitting.prediction import log_probabilities
from latentarma.likelihood.evaluate import standard_loglik
from latentarma.likelihood.ml import MaximumLikelihood
from latentarma.models.arma import is_stationary
from latentarma.models.progress import report
from latentarma.numerics.arrays import Floats

if TYPE_CHECKING:
    from latentarma.fitting.result import Fit

MAXIMISERS = ("ml", "mcem", "ep", "ghk", "laplace", "importance")


@dataclass(frozen=True)
class Test:
    statistic: float
    df: int
    p_value: float
    warnings: tuple[str, ...] = ()


def _require_maximum(fit: "Fit", what: str) -> None:
    if fit.method not in MAXIMISERS or fit.options.get("marginal") == "two-stage" or "e_step" in fit.options:
        raise UnsupportedError(f"{what} needs a maximum likelihood fit, such as method 'ml', not '{fit.method}'.")


def sandwich(fit: "Fit") -> Floats:
    """cov J cov, with J the Newey-West variance of the one-step scores.

    The scores come twice, from independent filters, so that their noise cancels in the cross products.
    """
    _require_maximum(fit, "A sandwich covariance")
    problem, params, cov = fit.problem, fit.estimate.params, fit.cov.to_numpy()
    usable, out = np.flatnonzero(np.diag(cov) > 0), np.full(cov.shape, np.nan)
    axes = np.zeros((len(params), len(usable)))
    axes[usable] = np.linalg.cholesky(cov[np.ix_(usable, usable)])
    scores = np.empty((2, problem.n, len(usable)))
    for k, axis in enumerate(axes.T):
        step = 1e-3 if problem.family.kind == "gaussian" else 0.3
        while not all(problem.allows(params + sign * 2 * step * axis) for sign in (-1, 1)):
            step /= 2
        for run in range(2):
            up, down = (log_probabilities(problem, params + sign * step * axis, fit.key + run) for sign in (1, -1))
            scores[run, :, k] = np.nan_to_num(up - down) / (2 * step)
    lags, (first, second) = (int(4 * (problem.nobs / 100) ** (2 / 9)), scores - scores.mean(axis=1, keepdims=True))
    meat = first.T @ second
    for lag in range(1, lags + 1):
        meat += (1 - lag / (lags + 1)) * (first[lag:].T @ second[:-lag] + first[:-lag].T @ second[lag:])
    out[np.ix_(usable, usable)] = axes[usable] @ (meat + meat.T) @ axes[usable].T / 2
    return out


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
    _require_maximum(fit, "A profile interval")
    target, limits = special.ndtri((1 + level) / 2), np.full((len(names), 2), np.nan)
    for row, name in enumerate(names):
        report("profiling", row, len(names))
        if name not in fit.problem.fixed:
            with np.errstate(all="ignore"):
                limits[row] = [_profile_limit(fit, name, sign, target) for sign in (-1, 1)]
    return pd.DataFrame(limits, names, ["lower", "upper"])


def _profile_limit(fit: "Fit", name: str, sign: int, target: float) -> float:
    """Solve root deviance = target, which is nearly linear, by secants kept inside a bracket."""
    k, best = fit.problem.names.index(name), fit.estimate.params
    edge, start = _support(fit, name)[sign > 0], best
    room, se = abs(edge - best[k]) * (1 - 1e-5), fit.se.iloc[k]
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
        _require_maximum(fit, "A likelihood-ratio test")
    if not np.array_equal(small.problem.y, large.problem.y, equal_nan=True) or small.model.d != large.model.d:
        raise InputError("The two fits must be of the same response, with the same differencing.")
    added = {name for name in large.problem.names if name not in large.problem.fixed}
    kept = {name for name in small.problem.names if name not in small.problem.fixed}
    stem = {name.removesuffix(":Intercept") for name in added}
    if small.df == large.df or small.model.kind != large.model.kind or not kept <= added | stem:
        raise InputError("The two models are not nested; compare them by AIC instead.")
    statistic, df, warnings = 2 * (large.loglik - small.loglik), large.df - small.df, []
    if statistic < -0.02 - 6 * np.hypot(small.loglik_mcse, large.loglik_mcse):
        warnings.append("The larger model fits worse, so it is not at its maximum or the models are not nested.")
    statistic = max(statistic, 0.0)
    p_value = float(special.chdtrc(df, statistic))
    if any(name in ("dispersion", "zero") and name not in small.problem.names for name in added):
        p_value = (p_value + (float(special.chdtrc(df - 1, statistic)) if df > 1 else float(statistic == 0))) / 2
        warnings.append("The smaller model is on the boundary, so the p-value is from a 50:50 mixture of chi-squares.")
    if large.model.p > small.model.p and large.model.q > small.model.q:
        warnings.append("Adding AR and MA terms together leaves a root unidentified, so the p-value is too small.")
    return Test(statistic, df, p_value, tuple(warnings))
