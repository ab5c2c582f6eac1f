"""Profile-likelihood intervals."""

import numpy as np
import pandas as pd
from scipy import special

from latentarma.errors import InputError
from latentarma.inference.fitted import Fitted
from latentarma.inference.likelihood_ratio import variance_inflation
from latentarma.likelihood.estimators.ml import MaximumLikelihood
from latentarma.likelihood.evaluate import standard_loglik
from latentarma.models.problem import Problem
from latentarma.numerics.progress import report


def _support(problem: Problem, k: int) -> tuple[float, float]:
    block, place = problem.blocks.get(k, (None, 0))
    return block.support(place) if block else (-np.inf, np.inf)


def profile_intervals(fit: Fitted, names: list[str], level: float) -> pd.DataFrame:
    """Where the log-likelihood, maximised over the other parameters, has fallen by half the chi-square point."""
    target, limits = special.ndtri((1 + level) / 2), np.full((len(names), 2), np.nan)
    for row, name in enumerate(names):
        report("profiling", row, len(names))
        if name not in fit.problem.fixed:
            with np.errstate(all="ignore"):
                reach = target * np.sqrt(variance_inflation(fit, [name]))
                limits[row] = [_profile_limit(fit, name, sign, reach) for sign in (-1, 1)]
    return pd.DataFrame(limits, names, ["lower", "upper"])


def _profile_limit(fit: Fitted, name: str, sign: int, target: float) -> float:
    """Solve root deviance = target, which is nearly linear, by secants kept inside a bracket."""
    k, best = fit.problem.names.index(name), fit.estimate.params
    edge, start = _support(fit.problem, k)[sign > 0], best
    room, se = abs(edge - best[k]) * (1 - 1e-5), fit.se.iloc[k] / np.sqrt(variance_inflation(fit, [name]))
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
            inside, start = (distance, root), found if held.allows(found) else start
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
