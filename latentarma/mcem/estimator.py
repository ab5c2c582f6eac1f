"""The MCEM estimator: its options, its iterations and its starts."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np

from latentarma.data import limits
from latentarma.errors import InputError, require_choice, require_count
from latentarma.likelihood.evaluate import standard_loglik
from latentarma.likelihood.first_stage import marginal_fit
from latentarma.likelihood.first_stage_error import with_first_stage_error
from latentarma.likelihood.fit_warnings import conclude, regular_axes, withhold
from latentarma.likelihood.ghk import effective_size
from latentarma.likelihood.maximum import Maximum, curvature
from latentarma.likelihood.modes import higher_mode_warnings
from latentarma.likelihood.proposals import approximation
from latentarma.likelihood.search import approximate_maximum
from latentarma.likelihood.starts import starting_values
from latentarma.mcem.joint import JointEM
from latentarma.mcem.paper import Sample
from latentarma.mcem.stopping import Trace, loglik_change, scheduled
from latentarma.models.defaults import UsualChoice
from latentarma.models.estimate import Estimate, Estimator
from latentarma.models.model import Model
from latentarma.models.parameter_space import ParameterSpace
from latentarma.models.problem import Problem
from latentarma.numerics.arrays import Floats
from latentarma.numerics.progress import report
from latentarma.statespace.block_sampler import CHAINS
from latentarma.statespace.evidence import DENSITY

PAPER_SCHEDULE = ((5, 100), (1, 500))
PRECISION = 0.05  # Monte Carlo error allowed in the estimate (in standard errors) and the information (relative)
MOST_DRAWS = 8192
MOST_STARTS = 1000
SETTLED_ITERATES = 4
RELIABLE_SHARE = 0.05
ZERO = UsualChoice("zero")  # a study stores start="zero" apart from the default, as it did when that was "ep"


@dataclass(frozen=True)
class MCEM(Estimator):
    """Monte Carlo EM with GHK draws. This is method "mcem".

    EM is expectation-maximisation. The defaults are consistent, and choose their own sample sizes.

    Parameters
    ----------
    e_step : {"chain", "ghk", "weighted"}
        "chain" refreshes GHK draws by Metropolis steps. The other two are Lennon & Yuan's.
    marginal : {"joint", "two-stage"}
        "two-stage" holds it at the fit that ignores dependence, as the paper's E-steps always do.
    schedule : list, optional
        (iterations, draws) pairs. The last size continues until the stopping rule is met.
    tolerance : float
        A change in log-likelihood below this is small.
    patience : int
        Stop after this many small changes running.
    iterations : int
        The most to run.
    start : str or mapping
        "zero" for no dependence, "ep" for the approximation's maximum, or parameters by name.
    starts : int
        How many to try. The best is kept.
    accelerate : bool
        Turn each EM step into a Newton step, by Louis's identity.

    Examples
    --------
    >>> fit = la.fit(la.Model("cases ~ 1", "negbin"), la.datasets.polio(), la.MCEM(), seed=1)
    >>> fit.diagnostics["trace"]["ar1"].iloc[[0, -1]].round(1).tolist()
    [0.0, 0.3]
    """

    name = "mcem"
    kinds: ClassVar[tuple[str, ...]] = ("digitised", "driven")
    first_defaults: ClassVar[tuple[tuple[str, Any], ...]] = (("start", "ep"),)

    e_step: str = "chain"
    marginal: str = "joint"
    schedule: tuple[tuple[int, int], ...] | None = None
    tolerance: float = 0.02
    patience: int = 2
    iterations: int = 100
    start: str | Mapping[str, float] = ZERO
    starts: int = 1
    accelerate: bool = True

    def __post_init__(self) -> None:
        require_choice("E-step", self.e_step, ("chain", "ghk", "weighted"))
        require_choice("marginal", self.marginal, ("joint", "two-stage"))
        if isinstance(self.start, str):
            require_choice("start", self.start, ("ep", "zero"))
        for option in ("patience", "iterations", "starts"):
            require_count(option, getattr(self, option))
        limits.require_within("starts", self.starts, MOST_STARTS)
        if not self.tolerance > 0:
            raise InputError(f"tolerance must be positive, not {self.tolerance}.")
        if self.schedule is not None:
            if np.ndim(self.schedule) != 2 or np.shape(self.schedule)[1] != 2:
                raise InputError("schedule must list (iterations, draws) pairs, such as [(5, 100), (10, 500)].")
            for length, draws in self.schedule:
                require_count("The iterations in a schedule", length)
                limits.require_draws("The draws in a schedule", draws, least=2)
            object.__setattr__(self, "schedule", tuple(map(tuple, self.schedule)))

    @property
    def _two_stage(self) -> bool:
        return self.marginal == "two-stage" or self.e_step != "chain"

    @property
    def is_quick(self) -> bool:
        return self._two_stage

    @property
    def maximises_likelihood(self) -> bool:
        return not self._two_stage

    def unsupported(self, model: Model) -> str | None:
        if self._two_stage and model.observation.seen_as == DENSITY:
            return "the paper's E-steps and two-stage marginal are for digitised families"
        return super().unsupported(model)

    def estimate(self, problem: Problem, rng: np.random.Generator) -> Estimate:
        for _, draws in self.schedule or ():
            limits.require_draws("The draws in a schedule", draws, periods=problem.n)
        first = marginal_fit(problem) if self._two_stage else None
        space = ParameterSpace(problem.changed(fixed={**first.named, **problem.fixed}) if first else problem)
        run = self._run_chain if self.e_step == "chain" else self._run_paper
        fits = [
            run(space, start, rng) if not start.pinned.all() else conclude(space, start, {})
            for start in self._starts(space, rng)
        ]
        best = fits[0]
        if len(fits) > 1:
            values = [standard_loglik(problem, each.params).value for each in fits]
            best = fits[int(np.nanargmax(values))]
            best = replace(best, diagnostics={**best.diagnostics, "loglik_by_start": values})
        if first is None:
            return best
        best = with_first_stage_error(problem, best, first.covariance(best.params, rng))
        assert best.cov is not None
        diagnostics = {**best.diagnostics, "naive_marginal_se": np.sqrt(np.diag(first.bread)).tolist()}
        warnings = [*withhold(problem, best.cov, first.fit_warnings), *best.warnings]
        return replace(best, converged=best.converged and first.converged, warnings=warnings, diagnostics=diagnostics)

    def _starts(self, space: ParameterSpace, rng: np.random.Generator) -> list[Maximum]:
        maxima = [approximate_maximum(space)] if self.start == "ep" else []
        if len(maxima) == self.starts:
            return maxima
        problem, usual = space.problem, starting_values(space.problem)
        arma = np.array([kind in ("ar", "ma", "vector") for kind in space.kinds], dtype=bool)
        given = usual[0].copy()
        for index, (block, place) in problem.blocks.items():
            given[index] = 0.0 if block.is_zero_if_independent(place) else given[index]
        if not isinstance(self.start, str):
            given = problem.vector({**dict(zip(problem.names, given)), **self.start})
        points = [space.point(each) for each in ([given] if not maxima else []) + usual[len(maxima) :]]
        points += [np.where(arma, rng.normal(0, 0.7, space.size), space.point(given)) for _ in range(self.starts)]
        objective, pinned = space.objective(approximation(problem)), np.zeros(space.size, dtype=bool)
        for point in points[: self.starts - len(maxima)]:
            information = curvature(objective, point, pinned) if self.e_step == "chain" else np.eye(space.size)
            maxima.append(Maximum(point, -np.inf, True, pinned, information))
        return maxima

    def _run_chain(self, space: ParameterSpace, start: Maximum, rng: np.random.Generator) -> Estimate:
        trace = Trace(space.problem.names)
        reached, diagnostics, warnings = self._iterate(space, start, trace, rng)
        # A start at the approximation's maximum has already met the edges, saddles and other modes.
        if not np.isfinite(start.value):
            nearest = approximate_maximum(space, [space.params(reached.point)])
            if nearest.pinned.all():
                reached = nearest
            elif nearest.pinned.any() or np.linalg.eigvalsh(reached.information)[0] < 0:
                # EM never arrives at an edge, nor leaves a saddle.
                reached, diagnostics, warnings = self._iterate(space, nearest, trace, rng)
            best = approximate_maximum(space)
            reached = replace(reached, value=nearest.value, rivals=((best.value, best.point), *best.rivals))
            warnings += higher_mode_warnings(space, reached)
        diagnostics |= {"iterations": len(trace.rows), "trace": trace.frame()}
        return conclude(space, reached, diagnostics, warnings)

    def _iterate(
        self, space: ParameterSpace, start: Maximum, trace: Trace, rng: np.random.Generator
    ) -> tuple[Maximum, dict[str, Any], list[str]]:
        em, draws, done = JointEM(space, start, rng), CHAINS, False
        planned = sum(length for length, _ in self.schedule or ())
        for iteration in range(max(self.iterations, planned)):
            report("MCEM iteration", iteration)
            draws = scheduled(self.schedule, iteration) if self.schedule else draws
            found = em.expect(draws)
            noise = float(found.slope_error.max())
            if not np.isfinite(found.hessian.sum() + noise):
                break
            trace.add(space.params(em.maximum.point), found.scores[0].size, found.change, found.effective_size)
            distance, rough = (em.maximise(found, self.accelerate), max(noise, found.curvature_error) / PRECISION)
            # Near the maximum, noise alone changes the log-likelihood by about half its squared size.
            slack = self.tolerance + 4 * float(found.slope_error @ found.slope_error)
            spent = bool(self.schedule) or draws >= MOST_DRAWS
            # `distance` is the Newton step, so a crawl of small EM steps is not taken for convergence.
            done = trace.settled(slack, self.patience) and distance**2 / 2 < slack and (rough < 1 or spent)
            if done and iteration + 1 >= planned:
                break
            if distance < max(1.0, 4 * noise):
                draws = int(np.clip(1.3 * draws * rough**2, min(2 * draws, 256), min(4 * draws, MOST_DRAWS)))
        diagnostics = {"draws": draws, "mc_error_in_se": noise, "acceptance": em.chains.acceptance}
        warnings = []
        if max(noise, found.curvature_error) > 0.2 or em.chains.acceptance < 0.1:
            warnings.append(f"The sampler mixed poorly: the Monte Carlo error is {noise:.2f} standard errors or more.")
        return replace(em.maximum, converged=done), diagnostics, warnings

    def _run_paper(self, space: ParameterSpace, start: Maximum, rng: np.random.Generator) -> Estimate:
        schedule, trace = self.schedule or PAPER_SCHEDULE, Trace(space.problem.names)
        planned, point, done = sum(length for length, _ in schedule), start.point, False
        previous: Floats | None = None
        inverse: Floats | None = None
        points = []
        for iteration in range(max(self.iterations, planned)):
            report("MCEM iteration", iteration)
            params, draws = space.params(point), scheduled(schedule, iteration)
            sample, change = Sample(space, params, draws, self.e_step == "weighted", rng), np.nan
            if previous is not None:
                change = loglik_change(sample.log_densities(previous), sample.log_densities(params), sample.log_weights)
            trace.add(params, draws, change, size := effective_size(sample.importance))
            (point, inverse), previous = sample.maximise(point, inverse), params
            points.append(point)
            if (done := trace.settled(self.tolerance, self.patience)) and iteration + 1 >= planned:
                break
        maximum = Maximum(point, np.nan, done, np.zeros(space.size, dtype=bool), sample.louis_information(point))
        warnings = []
        if size < max(RELIABLE_SHARE * draws, min(10, draws / 2)):
            warnings.append(
                f"The GHK weights are degenerate (effective size {size:.1f} of {draws}), so this E-step is "
                "unreliable and the estimate may be badly biased. Use the default E-step."
            )
        diagnostics = {"iterations": len(trace.rows), "draws": draws, "effective_size": size, "trace": trace.frame()}
        # Once EM has settled, its last iterates differ by noise alone.
        offsets = np.array(points[-SETTLED_ITERATES:]) - point
        in_errors = offsets @ maximum.information @ regular_axes(maximum.information, maximum.pinned)[0]
        spread = np.sqrt(np.sum(in_errors**2, axis=0) / max(2 * (len(offsets) - 1), 1))
        return conclude(space, maximum, diagnostics | {"mc_error_in_se": float(spread.max(initial=0.0))}, warnings)


@dataclass(frozen=True)
class PaperMCEM(MCEM):
    """Lennon & Yuan's MCEM as published: plain GHK averages, two stages, a start at zero.

    This is method "mcem-paper". It is biased for coarse, strongly dependent series. Its options are those of `MCEM`.

    Examples
    --------
    >>> fit = la.fit(la.Model("cases ~ 1", "negbin"), la.datasets.polio(), la.PaperMCEM(), seed=1)
    >>> list(fit.params.index)
    ['Intercept', 'dispersion', 'ar1']
    """

    name, kinds = "mcem-paper", ("digitised",)
    first_defaults = ()

    e_step: str = "ghk"
    marginal: str = "two-stage"
    patience: int = 5
    start: str | Mapping[str, float] = "zero"
