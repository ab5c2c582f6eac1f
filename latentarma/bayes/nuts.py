"""The PyMC model, sampled by nutpie's NUTS."""

import contextlib
import inspect
import warnings
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from latentarma.bayes.imports import load_library
from latentarma.bayes.posterior import summarise
from latentarma.bayes.raw import from_raw
from latentarma.errors import InputError, require_count
from latentarma.likelihood.laplace import Laplace
from latentarma.likelihood.search import approximate_maximum, gaussian_maximum
from latentarma.likelihood.starts import starting_values
from latentarma.models.estimate import Estimate, Estimator
from latentarma.models.families import Empirical
from latentarma.models.model import Model
from latentarma.models.parameter_space import ParameterSpace
from latentarma.models.problem import Problem
from latentarma.numerics.arrays import Floats
from latentarma.numerics.kernel_cache import without_garbage_collection
from latentarma.numerics.progress import current_listener, report
from latentarma.numerics.threads import thread_count
from latentarma.statespace.evidence import DENSITY
from latentarma.statespace.kalman_smoother import TAU

KEPT_MODELS = 16
STATISTICS = ("diverging", "energy", "n_steps", "step_size", "depth")
_compiled: dict[Any, tuple[Any, Any, Any]] = {}


def quick_estimate(problem: Problem) -> Floats:
    space = ParameterSpace(problem)
    gaussian = problem.family.is_exact
    return space.params(
        (gaussian_maximum(space) if gaussian else approximate_maximum(space, starting_values(problem)[:1])).point
    )


def prefers_centred(problem: Problem, params: Floats) -> bool:
    """Sample the signal itself where each observation says more about it than its past does."""
    if problem.family.seen_as != DENSITY:
        return False
    function = Laplace(problem)
    function(params)
    return bool(np.median(function.sites[TAU]) * problem.process(params).innovations.sd[-1] ** 2 > 1)


def unpack(problem: Problem, affine: Floats, raw: Floats) -> Floats:
    """From the model's raw values to the parameters; the last axis holds them."""
    params, split = raw.copy(), problem.marginal_count
    flat = params.reshape(-1, params.shape[-1])
    flat[:, :split] = flat[:, :split] @ affine[:, :-1].T + affine[:, -1]
    for design, span in zip(problem.rows.designs, problem.rows.spans):
        if design.parameter:
            flat[:, span.start] = [design.parameter.from_link(value) for value in flat[:, span.start]]
    for row in flat:
        row[split:] = from_raw(problem.dependence, row[split:])[0]
    return params


@dataclass(frozen=True)
class Bayes(Estimator):
    """The posterior mean from NUTS. `priors` replaces default priors by name; see docs/estimators.md."""

    name = "bayes"

    draws: int = 3000
    tune: int = 600
    chains: int = 2
    target_accept: float = 0.9
    priors: Mapping[str, Any] = field(default_factory=dict)

    def __post_init__(self) -> None:
        require_count("draws", self.draws, least=10)
        require_count("tune", self.tune, least=10)
        require_count("chains", self.chains)
        if not 0 < self.target_accept < 1:
            raise InputError(f"target_accept must lie between 0 and 1, not {self.target_accept}.")

    def unsupported(self, model: Model) -> str | None:
        return "the empirical family is not parametric" if isinstance(model.observation, Empirical) else None

    def _sampler(self, problem: Problem, near: Floats) -> Any:
        import nutpie

        from latentarma.bayes.model import build_model, model_data, standardised_start

        centred = prefers_centred(problem, near)
        priors = tuple((name, repr(p) if isinstance(p, list | tuple) else id(p)) for name, p in self.priors.items())
        key = (
            problem.family,
            problem.model.process,
            tuple(problem.names),
            problem.n,
            tuple(problem.fixed.items()),
            priors,
            centred,
        )
        if key not in _compiled:
            report("compiling the PyMC model")
            model = build_model(problem, self.priors, centred, named=False)
            if len(_compiled) >= KEPT_MODELS:
                del _compiled[next(iter(_compiled))]
            # The regression starts at the quick estimate: a random start may be thousands of errors away.
            shaken = {each for each in model.free_RVs if each.name != "standardised"}
            # All is compiled by numba, so PyTensor need not build its C extensions.
            with without_garbage_collection(), load_library("pytensor").config.change_flags(cxx=""):
                compiled = nutpie.compile_pymc_model(model, var_names=["raw"], freeze_model=False, jitter_rvs=shaken)
            # Holding the priors keeps their ids from being reused.
            _compiled[key] = compiled, model, dict(self.priors)
        compiled, model, _ = _compiled[key]
        if "start" in model.named_vars:
            model["start"].set_value(standardised_start(problem, self.priors, near))
        data = model_data(problem, self.priors, centred)
        unit = data.pop("data_unit")
        # Only some priors use the unit, and nutpie does not know of data that go unused.
        with contextlib.suppress(KeyError):
            compiled = compiled.with_data(data_unit=unit)
        return compiled.with_data(**data)

    def estimate(self, problem: Problem, rng: np.random.Generator) -> Estimate:
        stationary = problem.differenced()
        near = quick_estimate(stationary)
        report("loading PyMC")
        load_library("latentarma.bayes.model")
        with warnings.catch_warnings(action="ignore"):
            import nutpie

            from latentarma.bayes.model import affine_map

            sampler, listener, total = (
                self._sampler(stationary, near),
                current_listener(),
                self.chains * (self.draws + self.tune),
            )
            options: dict[str, Any] = {"draws": self.draws, "tune": self.tune, "chains": self.chains}
            report("sampling")
            # Older versions of nutpie cannot say how far they are.
            if listener and "progress_callback" in inspect.signature(nutpie.sample).parameters:
                options["progress_callback"] = lambda chains: listener(
                    "sampling", sum(c.finished_draws for c in chains), total
                )
            # Left to wait by itself, nutpie takes Ctrl-C as a wish for the draws so far.
            running = nutpie.sample(
                sampler, cores=min(self.chains, thread_count()), seed=int(rng.integers(1 << 62)), progress_bar=False,
                save_warmup=False, target_accept=self.target_accept, blocking=False, **options,
            )  # fmt: skip
            try:
                trace = running.wait()
            except BaseException:
                with contextlib.suppress(Exception):
                    running.cancel()
                raise
        stats = {name: trace["sample_stats"][name].to_numpy() for name in STATISTICS if name in trace["sample_stats"]}
        draws = unpack(problem, affine_map(stationary, self.priors), trace["posterior"]["raw"].to_numpy())
        estimate = summarise(problem, draws, {}, stats)
        if stationary.nobs < problem.nobs - problem.model.d * (problem.timeline.series[-1] + 1):
            return replace(estimate, warnings=[*estimate.warnings, "Differences that span a gap were left out."])
        return estimate
