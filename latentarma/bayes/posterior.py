"""From draws to an `Estimate`, with its warnings."""

from abc import abstractmethod
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import ndimage, signal

from latentarma.bayes.imports import load_library
from latentarma.data.limits import MOST_VALUES, require_within
from latentarma.errors import listing
from latentarma.models.diagnostics import effective_sizes
from latentarma.models.estimate import Estimate, Estimator
from latentarma.models.families import Empirical
from latentarma.models.model import Model
from latentarma.models.problem import Problem
from latentarma.numerics.arrays import Floats
from latentarma.numerics.warning_scopes import silenced

LARGEST_R_HAT = 1.01
LEAST_EFFECTIVE_SIZE = 400
GOOD_JUMPS = 0.2  # their acceptance rate
BINS = 120
DEEPEST_SHOULDER = 0.7  # a trough below this share of the lower peak's height parts two modes
LEAST_MODE = 0.05  # of the mass


class BayesianEstimator(Estimator):
    """Samples a stationary problem: a differenced one is left without the differences that span a gap."""

    def unsupported(self, model: Model) -> str | None:
        if isinstance(model.observation, Empirical):
            return "the empirical family is not parametric"
        return super().unsupported(model)

    @abstractmethod
    def sample(self, problem: Problem, rng: np.random.Generator) -> Estimate: ...

    def estimate(self, problem: Problem, rng: np.random.Generator) -> Estimate:
        stationary = problem.differenced()
        estimate = self.sample(stationary, rng)
        if stationary.nobs < problem.nobs - problem.model.d * (problem.timeline.series[-1] + 1):
            return replace(estimate, warnings=[*estimate.warnings, "Differences that span a gap were left out."])
        return estimate


def require_draws(problem: Problem, count: int) -> None:
    require_within("draws x parameters", int(count) * len(problem.names), MOST_VALUES)


def by_name(names: list[str], draws: Floats) -> dict[str, Floats]:
    return {name: draws[..., k] for k, name in enumerate(names)}


def modes_of(values: Floats, size: float) -> list[tuple[float, float]]:
    """The place and the mass of each mode of one parameter's draws, which are worth `size` independent ones."""
    low, high = np.quantile(values, [0.002, 0.998])
    if not (low < high and size > 20):
        return []
    counts, edges = np.histogram(values, BINS, (low, high))
    width = 0.7 * min(values.std(), (high - low) / 6) * size**-0.2 / (edges[1] - edges[0])
    heights = np.pad(ndimage.gaussian_filter1d(counts * size / len(values), width), 1)
    peaks, found = signal.find_peaks(heights, prominence=0)
    # The square root of a smoothed count has the same error at every height.
    error, troughs = 1 / np.sqrt(8 * np.sqrt(np.pi) * width), heights[peaks] - found["prominences"]
    clear = np.sqrt(heights[peaks]) - np.sqrt(np.maximum(troughs, 0.0)) > 3.5 * np.sqrt(2) * error
    peaks = peaks[clear & (troughs < DEEPEST_SHOULDER * heights[peaks])]
    borders = [first + int(np.argmin(heights[first:second])) for first, second in zip(peaks, peaks[1:])]  # noqa: RUF007
    masses = np.add.reduceat(heights, [0, *borders]) / heights.sum()
    return [((edges[k - 1] + edges[k]) / 2, mass) for k, mass in zip(peaks, masses) if mass > LEAST_MODE]


def _several_modes(problem: Problem, flat: Floats, sizes: Mapping[str, float]) -> list[str]:
    for k in reversed(np.flatnonzero(problem.free)):
        if len(modes := modes_of(flat[:, k], np.nan_to_num(sizes[problem.names[k]]))) > 1:
            places = " and ".join(f"{place:.3g} ({mass:.0%})" for place, mass in modes)
            return [
                f"The posterior has several modes: {problem.names[k]} lies near {places}. Its mean may lie in the "
                "trough between them, so look at the draws, or lower the order."
            ]
    return []


def moments(problem: Problem, draws: Floats, diagnostics: dict[str, Any]) -> Estimate:
    """The posterior mean and covariance of chain x draw x parameter."""
    flat = draws.reshape(-1, draws.shape[-1])
    mean, notes = flat.mean(axis=0), _several_modes(problem, flat, diagnostics["effective_size_by_parameter"])
    mean[~problem.free] = [problem.fixed[name] for name in problem.names if name in problem.fixed]
    if problem.dependence.fault(mean[problem.marginal_count :]):
        mean = flat[np.argmin((((flat - mean) / (flat.std(axis=0) + 1e-300)) ** 2).sum(axis=1))]
        notes.append("The posterior mean is not stationary, so the draw nearest to it is reported.")
    return Estimate(mean, np.atleast_2d(np.cov(flat.T)), True, notes, diagnostics, draws)


def has_mixed(diagnostics: Mapping[str, Any]) -> bool:
    agree = all(value < LARGEST_R_HAT for value in diagnostics["r_hat"].values())
    return agree and diagnostics["effective_size"] >= LEAST_EFFECTIVE_SIZE and not _has_diverged(diagnostics)


def _has_diverged(diagnostics: Mapping[str, Any]) -> bool:
    """Jumps reach the places that a few divergent transitions miss."""
    jumped = diagnostics.get("jump_acceptance", 0.0) > GOOD_JUMPS
    return diagnostics["divergences"] > (
        0.03 * np.size(diagnostics["sample_stats"].get("diverging", 0)) if jumped else 0
    )


def summarise(problem: Problem, draws: Floats, diagnostics: dict[str, Any], stats: Mapping[str, Floats]) -> Estimate:
    """For Markov chains."""
    arviz, notes = load_library("arviz"), []
    moving = {name: values for name, values in by_name(problem.names, draws).items() if name not in problem.fixed}
    with silenced():
        # One chain is judged by its two halves.
        halves = {name: v if len(v) > 1 else v[0, : v.size // 2 * 2].reshape(2, -1) for name, v in moving.items()}
        r_hat = {name: float(arviz.rhat(values)) for name, values in halves.items()}
        sizes = {name: float(arviz.ess(values)) for name, values in moving.items()}
    if apart := [f"{name} {value:.3f}" for name, value in r_hat.items() if not value < LARGEST_R_HAT]:
        notes.append(f"The chains disagree (R-hat: {listing(apart)}). Take more draws.")
    if few := [f"{name} {value:.0f}" for name, value in sizes.items() if not value >= LEAST_EFFECTIVE_SIZE]:
        notes.append(f"The effective sample size is small ({listing(few)}). Take more draws.")
    divergences = int(np.sum(stats.get("diverging", 0)))
    found = diagnostics | {
        "r_hat": r_hat,
        **effective_sizes(sizes),
        "divergences": divergences,
        "sample_stats": dict(stats),
    }
    if _has_diverged(found):
        notes.append(f"{divergences} of {draws[..., 0].size} transitions were divergent. Try a higher target_accept.")
    estimate = moments(problem, draws, found)
    converged = all(value < 1.05 for value in r_hat.values()) and divergences < 0.05 * draws[..., 0].size
    return replace(estimate, converged=converged, warnings=[*notes, *estimate.warnings])
