"""The models that `bayes` samples, compiled for nutpie. Data are shared variables, so one serves many data sets."""

import contextlib
import inspect
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import nutpie
import pymc as pm
import pytensor
import pytensor.tensor as pt

from latentarma.bayes.compiled import kept, model_key, quiet_pytensor
from latentarma.bayes.model import add_likelihood, latent_variable, prefers_centred, quick_estimate, shared_unit
from latentarma.bayes.packed import Entry, Packed, entry_point, pack
from latentarma.bayes.raw import Layout
from latentarma.bayes.target import Target
from latentarma.bayes.variables import at_point, raw_parts
from latentarma.numerics.arrays import Floats
from latentarma.numerics.progress import report
from latentarma.numerics.threads import thread_count
from latentarma.numerics.warning_scopes import silenced

STATISTICS = ("diverging", "energy", "n_steps", "step_size", "depth")
POLL = 0.25  # seconds


class Run(NamedTuple):
    draws: int
    tune: int
    chains: int
    target_accept: float


class Sampler(NamedTuple):
    compiled: Any
    variable: str  # the one that is recorded
    entry: Entry  # of its likelihood


def _compile(model: pm.Model, name: str, **options: Any) -> Any:
    report("compiling the PyMC model")
    return nutpie.compile_pymc_model(model, var_names=[name], freeze_model=False, **options)


def _with_data(compiled: Any, layout: Layout, data: Packed, **more: Floats) -> Any:
    # Only some priors use the unit, and nutpie does not know of data that go unused.
    with contextlib.suppress(KeyError):
        compiled = compiled.with_data(data_unit=np.array(layout.unit, dtype=float))
    return compiled.with_data(data_floats=data.floats, data_ints=data.ints, **more)


def integrated_sampler(target: Target, priors: Mapping[str, Any], centre: Floats, root: Floats) -> Sampler:
    """Its variable is z, and the model's own are centre + root z, so that NUTS has a posterior that is nearly round."""
    layout, size = target.layout, len(centre)
    data, whitening = pack(layout, target.start, target.correction), np.column_stack([root, centre])

    def build() -> Any:
        with pm.Model(model=None) as model:
            add_likelihood(layout, data, raw_parts(layout, priors, shared_unit(layout)))
        with pm.Model(model=None) as whitened:
            affine = pytensor.shared(whitening, "whitening", shape=whitening.shape)
            point = (affine[:, :-1] * pm.Flat("z", shape=size)).sum(axis=1) + affine[:, -1]
            pm.Potential("posterior", at_point(model, [model.logp()], point)[0])
        return _compile(whitened, "z")

    with quiet_pytensor():
        compiled = kept(("integrated", *model_key(layout, priors)), priors, build)
    return Sampler(_with_data(compiled, layout, data, whitening=whitening), "z", target.entry)


def latent_sampler(layout: Layout, priors: Mapping[str, Any]) -> Sampler:
    """The parameters and the latent series together. It records the raw values, and then their log prior."""
    problem = layout.problem
    near = quick_estimate(problem)
    centred = prefers_centred(problem, near)
    data = pack(layout, sampled=True, centred=centred)

    def build() -> tuple[Any, Any]:
        start = pytensor.shared(np.zeros(len(layout.normal)), "start")
        with pm.Model(model=None) as model:
            parts = raw_parts(layout, priors, shared_unit(layout), start)
            log_prior = sum((pm.logp(each, each).sum() for each in model.free_RVs), pt.zeros(1))
            add_likelihood(layout, data, [*parts, latent_variable(problem.n, centred)], sampled=True)
            pm.Deterministic("raw", pt.concatenate([*parts, log_prior]))
        return _compile(
            model, "raw", jitter_rvs={each for each in model.free_RVs if each.name != "standardised"}
        ), start

    with quiet_pytensor():
        compiled, start = kept(("sampled", problem.n, centred, *model_key(layout, priors)), priors, build)
    # The regression starts at the quick estimate: a random start may be thousands of errors away.
    start.set_value(layout.raw(near)[: len(layout.normal)].clip(-2, 2))
    entry = entry_point(problem.family, problem.dependence.process, True)
    return Sampler(_with_data(compiled, layout, data), "raw", entry)


def _wait(running: Any, errors: list[BaseException], done: list[int], total: int | None) -> Any:
    """Left to wait by itself, nutpie takes Ctrl-C as a wish for the draws so far, and an error as a divergence."""
    trace = None
    while trace is None and not errors:
        report("sampling", done[0], total)
        with contextlib.suppress(TimeoutError):
            trace = running.wait(timeout=POLL)
    if errors:
        raise errors[0]
    return trace


def run_chains(sampler: Sampler, run: Run, rng: np.random.Generator) -> tuple[Floats, dict[str, Floats]]:
    """The draws of its variable (chain x draw x value), and the sampler's statistics."""
    options: dict[str, Any] = run._asdict()
    done = [0]
    total = None

    def note_progress(chains: Any) -> None:
        done[0] = sum(each.finished_draws for each in chains)

    # Older versions of nutpie cannot say how far they are.
    if "progress_callback" in inspect.signature(nutpie.sample).parameters:
        total = run.chains * (run.draws + run.tune)
        options["progress_callback"] = note_progress
    with silenced(), sampler.entry.watching() as errors:
        running = nutpie.sample(
            sampler.compiled, cores=min(run.chains, thread_count()), seed=int(rng.integers(1 << 62)),
            progress_bar=False, save_warmup=False, blocking=False, **options,
        )  # fmt: skip
        try:
            trace = _wait(running, errors, done, total)
        except BaseException as error:
            with contextlib.suppress(Exception):
                running.cancel()
            if errors and isinstance(error, Exception):
                raise errors[0] from None  # nutpie knows only that it found no point to start from
            raise
    stats = {each: trace["sample_stats"][each].to_numpy() for each in STATISTICS if each in trace["sample_stats"]}
    return trace["posterior"][sampler.variable].to_numpy(), stats
