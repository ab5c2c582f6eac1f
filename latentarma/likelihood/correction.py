"""Measure the error of a smooth approximation to the likelihood, and remove it from the maximum.

The error, delta = filter - approximation, is far flatter than the likelihood itself, so a quadratic through
a few filter runs describes it well. The estimate maximises approximation + quadratic. Axes are scaled to
standard errors, so the slope of delta is the distance, in standard errors, by which the approximation is off.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from latentarma.likelihood.fit_warnings import regular_axes
from latentarma.likelihood.maximum import Maximum, curvature, held_box, positive_inverse
from latentarma.likelihood.proposals import FILTER_TEMPER, approximation, make_proposal
from latentarma.likelihood.surface import second_differences, star
from latentarma.models.parameter_space import ParameterSpace
from latentarma.models.processes.arma_starts import LONG_SERIES
from latentarma.numerics.arrays import Floats
from latentarma.numerics.optimise import maximise
from latentarma.numerics.progress import report
from latentarma.statespace.particle_filter import block_sums, increments

PILOT_PARTICLES = 32
MOST_ROUNDS = 8
MOST_CROSSED = 6
LONGEST_AXIS = 0.5


@dataclass(frozen=True, eq=False)
class Discrepancy:
    """delta near `centre`, in coordinates s with point = centre + axes s. Axis k is `reach[k]` errors long."""

    centre: Floats
    axes: Floats
    reach: Floats
    level: float
    slope: Floats
    slope_error: Floats
    hessian: Floats

    @property
    def noise(self) -> float:
        """The Monte Carlo error of the corrected estimate, in standard errors."""
        return float((self.slope_error / np.maximum(self.reach, 0.5)).max())

    @property
    def size(self) -> float:
        return float(max(np.linalg.norm(self.slope / self.reach), np.abs(np.diag(self.hessian) / self.reach**2).max()))


def _with_error(runs: Floats) -> tuple[Floats, Floats]:
    """The mean of two runs and its standard error. The last two axes are the run and the block of time."""
    return runs.sum(axis=-1).mean(axis=-1), np.sqrt((np.diff(runs, axis=-2)[..., 0, :] ** 2).sum(axis=-1)) / 2


def measure(space: ParameterSpace, maximum: Maximum, particles: int, key: int, crossed: bool) -> Discrepancy:
    problem, axes = space.problem, regular_axes(maximum.information, maximum.pinned)[0]
    # A long series has a noisier filter and a more nearly quadratic delta, so it takes longer steps.
    reach = np.minimum(max(1.0, (problem.n / 1000) ** 0.25), LONGEST_AXIS / np.abs(axes).max(axis=0))
    for k in range(len(reach)):
        while not all(space.allows(space.params(maximum.point + s * reach[k] * axes[:, k])) for s in (-2, 2)):
            reach[k] /= 2
    axes, central = axes * reach, approximation(problem)
    central(space.params(maximum.point))

    def delta(step: Floats) -> Floats:
        params, function = space.params(maximum.point + axes @ step), central.fork(rough=True)
        value = function(params)[0]
        proposal = make_proposal(problem, params, FILTER_TEMPER * function.sites)
        blocks = block_sums(np.array([increments(proposal, particles, key + run) for run in range(2)]), shortest=25)
        return blocks + (proposal.constant - value) / blocks.shape[1]

    work = 2 * particles * problem.n
    around = star(delta, len(reach), work)
    slope, slope_error = _with_error((around[1] - around[2]) / 2)
    activity = np.abs(slope) + np.abs(_with_error(around[1] + around[2] - 2 * around[0])[0])
    active = sorted(np.argsort(-activity)[: MOST_CROSSED * crossed].tolist())
    hessian, hessian_error = _with_error(second_differences(delta, around, active, work))
    # Along a shortened axis, noise would be magnified into a large false correction.
    short = reach < 0.7
    slope[short & (np.abs(slope) < 2 * slope_error)] = 0.0
    hessian[(short[:, None] | short) & (np.abs(hessian) < 3 * hessian_error)] = 0.0
    return Discrepancy(maximum.point, axes, reach, float(_with_error(around[0])[0]), slope, slope_error, hessian)


def corrected(space: ParameterSpace, maximum: Maximum, delta: Discrepancy) -> tuple[Maximum, float]:
    """The maximum of approximation + delta, and how many axis lengths it lies from where delta was measured."""
    smooth, to_steps = space.objective(approximation(space.problem)), np.linalg.pinv(delta.axes)

    def objective(point: Floats) -> tuple[float, Floats]:
        (value, gradient), step = smooth(point), to_steps @ (point - delta.centre)
        bend = delta.hessian @ step
        return value + delta.level + step @ (delta.slope + bend / 2), gradient + (delta.slope + bend) @ to_steps

    low, high = held_box(space, maximum.point, maximum.pinned)
    trust = 3 * np.linalg.norm(delta.axes, axis=1)
    box = np.maximum(low, maximum.point - trust), np.minimum(high, maximum.point + trust)
    optimum = maximise(objective, maximum.point, box, positive_inverse(maximum.information), tolerance=1e-5)
    if not np.isfinite(optimum.value):
        return maximum, np.inf
    information = curvature(objective, optimum.point, maximum.pinned)
    rivals = tuple((value + optimum.value - maximum.value, point) for value, point in maximum.rivals)
    moved = replace(maximum, point=optimum.point, value=optimum.value, information=information, rivals=rivals)
    return moved, float(np.linalg.norm(to_steps @ (optimum.point - delta.centre)))


def cautiously_corrected(space: ParameterSpace, maximum: Maximum, delta: Discrepancy) -> tuple[Maximum, float]:
    """On a short series' curved ridge the quadratic soon fails, so a long move is reined in and measured again."""
    moved, travel = corrected(space, maximum, delta)
    if travel < 1 or space.problem.n > LONG_SERIES:
        return moved, travel
    rein = np.diag(delta.reach**2) * min(travel, 3.0) / 2
    return replace(
        corrected(space, maximum, replace(delta, hessian=delta.hessian - rein))[0], information=maximum.information
    ), travel


def refine(
    space: ParameterSpace, maximum: Maximum, tolerance: float, key: int
) -> tuple[Maximum, dict[str, Any], list[str]]:
    """Check the maximum with the filter, and correct it if need be."""
    n, first, particles = space.problem.n, maximum, PILOT_PARTICLES
    most = int(np.clip(1_000_000 / n, 128, 2048) * max(1.0, 0.05 / tolerance))
    outcome, noise, level, used, travel = "not checked", 0.0, np.nan, 0, 0.0
    for attempt in range(MOST_ROUNDS):
        if not regular_axes(maximum.information, maximum.pinned)[0].size:
            break
        report("checking with the particle filter", attempt)
        if (
            regular_axes(maximum.information, maximum.pinned)[0].size
            < regular_axes(first.information, first.pinned)[0].size
        ):
            # A direction that the last correction flattened must still be measured.
            maximum = replace(maximum, information=first.information)
        delta = measure(space, maximum, particles, key + 2 * attempt, crossed=attempt > 0)
        if not np.isfinite(delta.size + delta.noise):
            return (first, {"correction": "failed"}, ["The particle filter failed, so the estimate is unchecked."])
        noise, level, used = delta.noise, delta.level, 2 * particles
        if outcome != "corrected" and max(delta.size, 2 * noise) < tolerance:
            outcome = "not needed"
            break
        if attempt:
            (maximum, travel), outcome = cautiously_corrected(space, maximum, delta), "corrected"
            flattened = regular_axes(maximum.information, maximum.pinned)[0].shape[1] < len(delta.slope)
            if travel < (0.2 if flattened else 1.0) and (noise < tolerance or particles >= most):
                break
        elif np.linalg.norm(delta.slope) > max(0.5, 3 * np.linalg.norm(delta.slope_error)):
            maximum, outcome = (
                cautiously_corrected(space, maximum, replace(delta, hessian=0 * delta.hessian))[0],
                "corrected",
            )
        wanted = particles * (4 * noise / tolerance) ** 1.2
        particles = most if n > LONG_SERIES else int(np.clip(32 * np.ceil(wanted / 32), particles, most))
    away = maximum.point - first.point
    diagnostics = {
        "correction": outcome,
        "shift_in_se": float(np.sqrt(abs(away @ maximum.information @ away))),
        "mc_error_in_se": noise,
        "approximation_error": -level,
        "particles": used,
    }
    warnings = [f"The Monte Carlo error is {noise:.2f} standard errors; lower the tolerance."] if noise > 0.2 else []
    return replace(maximum, converged=maximum.converged and travel < 1.0), diagnostics, warnings
