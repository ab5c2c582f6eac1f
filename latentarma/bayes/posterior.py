"""Draws to an `Estimate`. Everything that differs between ArviZ 0 and ArviZ 1 is here."""

import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np

from latentarma.bayes.imports import load_library
from latentarma.errors import listing
from latentarma.models.diagnostics import effective_sizes
from latentarma.models.estimate import Estimate
from latentarma.models.problem import Problem
from latentarma.numerics.arrays import Floats

LARGEST_R_HAT = 1.02
LEAST_EFFECTIVE_SIZE = 200


def inference_data(groups: Mapping[str, Mapping[str, Floats]]) -> Any:
    """An InferenceData, or from ArviZ 1 a DataTree. Arrays are chain x draw x ..., except the observed."""
    arviz = load_library("arviz")
    safe = {
        group: {name.replace("/", "|"): value for name, value in arrays.items()} for group, arrays in groups.items()
    }
    timed = [arrays for group, arrays in safe.items() if "predictive" in group or group == "observed_data"]
    dims = {name: ["period"] for arrays in timed for name in arrays}
    with warnings.catch_warnings(action="ignore"):
        return (
            arviz.from_dict(**safe, dims=dims)
            if arviz.__version__.startswith("0.")
            else arviz.from_dict(safe, dims=dims)
        )


def by_name(names: list[str], draws: Floats) -> dict[str, Floats]:
    return {name: draws[..., k] for k, name in enumerate(names)}


def summarise(problem: Problem, draws: Floats, diagnostics: dict[str, Any], stats: Mapping[str, Floats]) -> Estimate:
    """The posterior mean and covariance of chain x draw x parameter, with the sampler's warnings."""
    arviz, notes = load_library("arviz"), []
    moving = {name: values for name, values in by_name(problem.names, draws).items() if name not in problem.fixed}
    with warnings.catch_warnings(action="ignore"):
        # One chain is judged by its two halves.
        halves = {name: v if len(v) > 1 else v[0, : v.size // 2 * 2].reshape(2, -1) for name, v in moving.items()}
        r_hat = {name: float(arviz.rhat(values)) for name, values in halves.items()}
        sizes = {name: float(arviz.ess(values)) for name, values in moving.items()}
    if apart := [f"{name} {value:.3f}" for name, value in r_hat.items() if not value < LARGEST_R_HAT]:
        notes.append(f"The chains disagree (R-hat: {listing(apart)}). Take more draws.")
    if few := [f"{name} {value:.0f}" for name, value in sizes.items() if not value >= LEAST_EFFECTIVE_SIZE]:
        notes.append(f"The effective sample size is small ({listing(few)}). Take more draws.")
    if divergences := int(np.sum(stats.get("diverging", 0))):
        notes.append(f"{divergences} of {draws[..., 0].size} transitions were divergent. Try a higher target_accept.")
    flat = draws.reshape(-1, draws.shape[-1])
    mean = flat.mean(axis=0)
    if problem.dependence.fault(mean[problem.marginal_count :]):
        mean = flat[np.argmin((((flat - mean) / (flat.std(axis=0) + 1e-300)) ** 2).sum(axis=1))]
        notes.append("The posterior mean is not stationary, so the draw nearest to it is reported.")
    diagnostics |= {"r_hat": r_hat, **effective_sizes(sizes), "divergences": divergences, "sample_stats": dict(stats)}
    converged = all(value < 1.05 for value in r_hat.values()) and divergences < 0.05 * len(flat)
    return Estimate(mean, np.atleast_2d(np.cov(flat.T)), converged, notes, diagnostics, draws)
