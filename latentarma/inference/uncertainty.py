"""The uncertainty of any function of the parameters: from draws if there are any, or else by the delta method."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import special

from latentarma.errors import InputError, UnsupportedError, listing, require_choice
from latentarma.inference import sandwich
from latentarma.inference.calibrated import is_quick, movable_rows, short_length
from latentarma.inference.fitted import Fitted
from latentarma.inference.intervals import require_coverage, standard_errors
from latentarma.inference.sensitivity import has_known_prior
from latentarma.models.diagnostics import BIAS, GIVEN_MARGINAL
from latentarma.models.families import Empirical
from latentarma.models.parameter_space import ParameterSpace
from latentarma.models.problem import Problem
from latentarma.models.rows import Rows
from latentarma.numerics.arrays import Floats

KINDS = ("wald", "sandwich", "calibrated")
DESCRIBED = {
    "wald": "Intervals are Wald's.",
    "sandwich": "Intervals are from the sandwich covariance.",
    "calibrated": "Intervals are calibrated, from the reference posterior.",
    "posterior": "Intervals are posterior quantiles.",
}
TOO_NARROW = "The series is short for its dependence, so these intervals may be too narrow. Try kind='calibrated'."
Function = Callable[[Floats], Floats]  # from rows of parameters to rows of values


def can_calibrate(fit: Fitted) -> bool:
    """Whether the reference posterior exists, and is quick to find."""
    problem = fit.problem
    if not (problem.family.has_latent and is_quick(problem, fit.estimate.params)):
        return False
    try:
        return len(fit.reference.draws) > 1
    except InputError:
        return False


def shows_calibrated(fit: Fitted) -> bool:
    if fit.estimate.draws is not None or fit.cov.isna().all(axis=None):
        return False
    return bool(short_length(fit.problem, fit.estimate.params)) and can_calibrate(fit)


def has_posterior(fit: Fitted) -> bool:
    """Draws made with the marginal held know nothing of its error."""
    return fit.estimate.draws is not None and GIVEN_MARGINAL not in fit.diagnostics


class Summary(NamedTuple):
    """Each has one entry for each value of the function. `p_value` is against zero."""

    estimate: Floats
    se: Floats
    lower: Floats
    upper: Floats
    p_value: Floats


@dataclass(frozen=True, eq=False)
class Uncertainty:
    """Parameters are those of `problem`, which for the empirical family has two more than the fit's."""

    problem: Problem
    kind: str  # a key of DESCRIBED
    params: Floats
    cov: Floats  # zero for what is fixed
    bias: Floats
    draws: Floats | None = None
    df: float = np.inf
    warnings: tuple[str, ...] = ()
    is_mean: bool = False  # whether an estimate is the draws' mean. Another method's draws may be a bootstrap's

    def adapted(self, rows: Rows) -> Rows:
        """Rows of the fit's model, as rows of this one."""
        return rows if len(rows.designs) == len(self.problem.rows.designs) else movable_rows(rows)

    def slopes(self, function: Function) -> Floats:
        """Parameter x value. It is zero for a parameter that is fixed, or that the function does not use."""
        sizes, se = np.abs(np.nan_to_num(self.params)), standard_errors(self.cov)
        steps = np.where(se > 0, 1e-5 * se, 1e-7 * sizes + 1e-12)
        for k in self.problem.blocks:
            steps[k] = min(steps[k], 1e-3 * sizes[k] or steps[k])  # a variance must stay positive
        up, down = (function(self.params + sign * np.diag(steps)) for sign in (1, -1))
        return np.where(self.problem.free[:, None], (up - down) / (2 * steps[:, None]), 0.0)

    def covariance(self, slopes: Floats, diagonal: bool = False) -> Floats:
        """Of the values that have these slopes; NaN for one that leans on a parameter with no standard error."""
        spread = np.nan_to_num(self.cov) @ slopes
        slopes = np.where(slopes[np.isnan(np.diag(self.cov))].any(axis=0), np.nan, slopes)
        return np.sum(slopes * spread, axis=0) if diagonal else slopes.T @ spread

    def summarise(self, function: Function, level: float) -> Summary:
        require_coverage(level)
        tails = np.array([1 - level, 1 + level]) / 2
        with np.errstate(all="ignore"):
            estimate = function(self.params[None])[0]
            if self.draws is not None:
                values = function(self.draws)
                fewer = np.minimum(np.sum(values <= 0, axis=0), np.sum(values >= 0, axis=0))
                se = np.where(np.ptp(values, axis=0) == 0, 0.0, values.std(axis=0, ddof=1))
                p_value = np.where(se > 0, np.minimum(2 * (fewer + 1) / (len(values) + 1), 1.0), np.nan)
                estimate = values.mean(axis=0) if self.is_mean else estimate
                return Summary(estimate, se, *np.quantile(values, tails, axis=0), p_value)  # type: ignore[call-arg]
            slopes = self.slopes(function)
            se, centre = np.sqrt(self.covariance(slopes, diagonal=True)), estimate - self.bias @ slopes
            lower, upper = centre + special.stdtrit(min(self.df, 1e12), tails)[:, None] * se
            p_value = np.where(se > 0, 2 * special.stdtr(min(self.df, 1e12), -np.abs(centre) / se), np.nan)
        return Summary(estimate, se, lower, upper, p_value)

    def notes(self, found: Summary) -> list[str]:
        """Its warnings, and one if a value has no interval."""
        if self.draws is not None or not (np.isfinite(found.estimate) & np.isnan(found.se)).any():
            return list(self.warnings)
        lacking = [name for name, variance in zip(self.problem.names, np.diag(self.cov)) if np.isnan(variance)]
        return [f"There is no interval, as the fit has no standard error for {listing(lacking)}. {self.remedy}"]

    @property
    def remedy(self) -> str:
        return "Try kind='calibrated'." if self.problem.family.has_latent else "Lower the order, or use fixed=."

    def sample(self, count: int, rng: np.random.Generator) -> Floats:
        """The draws, or normal ones in coordinates where every point is a valid model."""
        if self.draws is not None:
            return self.draws
        if lacking := [name for name, variance in zip(self.problem.names, np.diag(self.cov)) if np.isnan(variance)]:
            raise UnsupportedError(f"The fit has no standard error for {listing(lacking)}. {self.remedy}")
        space = ParameterSpace(self.problem)
        point = space.point(self.params)
        inverse = np.linalg.pinv(space.unpack(point)[1])
        cov = inverse @ self.cov[np.ix_(space.free, space.free)] @ inverse.T
        values, vectors = np.linalg.eigh((cov + cov.T) / 2)
        # Opposite pairs leave the centre exact.
        moves = rng.standard_normal((count // 2, space.size)) @ (vectors * np.sqrt(np.maximum(values, 0.0))).T
        draws = [space.params(np.clip(point + move, *space.box)) for move in (*moves, *-moves)]
        split, has_latent = self.problem.marginal_count, self.problem.family.has_latent
        valid = (params for params in draws if space.allows(params))
        return np.array([params for params in valid if has_latent or not self.problem.dependence.fault(params[split:])])


def uncertainty_of(fit: Fitted, kind: str | None = None, of_marginal: bool = False) -> Uncertainty:
    """By default, as the summary's intervals are. `of_marginal` asks that an empirical marginal be uncertain too."""
    problem, estimate = fit.problem, fit.estimate
    if kind is not None:
        require_choice("kind of interval", kind, KINDS)
    cov = np.where(problem.free[:, None] & problem.free, fit.cov.to_numpy(), 0.0)
    bias = np.nan_to_num(fit.diagnostics.get(BIAS, np.zeros(len(cov))))
    movable = of_marginal and isinstance(problem.family, Empirical)
    if kind == "calibrated" or movable or (kind is None and shows_calibrated(fit)):
        wider, draws, notes = fit.reference
        params = np.append(np.zeros(len(wider.names) - len(cov)), estimate.params)
        return Uncertainty(wider, "calibrated", params, np.atleast_2d(cov), bias, draws, warnings=tuple(notes))
    if kind == "sandwich":
        robust = np.where(problem.free[:, None] & problem.free, sandwich.sandwich(problem, estimate, fit.key), 0.0)
        groups = sandwich.clusters(problem)
        return Uncertainty(problem, kind, estimate.params, robust, 0 * bias, df=groups - 1 if groups else np.inf)
    if estimate.draws is not None and has_posterior(fit):
        draws = estimate.draws.reshape(-1, len(cov))
        return Uncertainty(problem, "posterior", estimate.params, cov, bias, draws, is_mean=has_known_prior(fit))
    short = kind is None and "effective_length" in fit.diagnostics
    notes = [TOO_NARROW] if short else []
    return Uncertainty(problem, "wald", estimate.params, cov, bias, warnings=tuple(notes))
