"""The PyMC model."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt

from latentarma.bayes.adaptation import LARGE_ERROR, Adaptation
from latentarma.bayes.names import variable_name
from latentarma.bayes.ops import LatentLikelihood
from latentarma.bayes.packed import Packed, pack
from latentarma.bayes.priors import joint_prior
from latentarma.bayes.raw import Layout
from latentarma.bayes.response import add_response
from latentarma.bayes.target import Target
from latentarma.bayes.variables import parameter_values, raw_parts
from latentarma.errors import warn_all
from latentarma.likelihood.laplace import Laplace
from latentarma.likelihood.search import approximate_maximum, gaussian_maximum
from latentarma.likelihood.starts import starting_values
from latentarma.models.parameter_space import ParameterSpace
from latentarma.models.problem import Problem
from latentarma.numerics.arrays import Floats
from latentarma.statespace.evidence import DENSITY
from latentarma.statespace.kalman_smoother import TAU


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


def shared_unit(layout: Layout) -> Any:
    return pytensor.shared(np.array(layout.unit, dtype=float), "data_unit")


def latent_variable(n: int, centred: bool) -> Any:
    return pm.Flat("latent_signal", shape=n) if centred else pm.Normal("latent_noise", shape=n)


def add_likelihood(layout: Layout, data: Packed, moving: list[Any], sampled: bool = False) -> None:
    """The data are not `pm.Data`, which may round them to single precision and refuses a missing response."""
    floats, ints = pytensor.shared(data.floats, "data_floats"), pytensor.shared(data.ints, "data_ints")
    likelihood = LatentLikelihood(layout.problem.family, layout.problem.dependence.process, sampled)
    pm.Potential("likelihood", likelihood(floats, ints, *(pt.cast(part, "float64") for part in moving))[0])


def _corrected_target(problem: Problem, priors: Mapping[str, Any], extended: bool) -> Target:
    adaptation = Adaptation(Target(joint_prior(problem, priors)), np.random.default_rng(0))
    notes = adaptation.warnings()
    if extended and np.std(adaptation.target.correction(adaptation.spread_out(100))) > LARGE_ERROR:
        notes.append(
            "The approximate likelihood is corrected only where the extra term is small. Use latent='sampled'."
        )
    warn_all(notes)
    return adaptation.target


def build_model(problem: Problem, priors: Mapping[str, Any], latent: str, extra: Callable[[], Any] | None) -> pm.Model:
    """`extra()` may make further variables, and returns a term to add to the regression at each time."""
    layout, is_exact = Layout(problem, priors), problem.family.is_exact
    sampled = latent == "sampled" and not is_exact
    centred = sampled and problem.family.seen_as == DENSITY and prefers_centred(problem, quick_estimate(problem))
    if sampled or is_exact:
        data = pack(layout, sampled=sampled, centred=centred, extra=bool(extra))
    else:
        target = _corrected_target(problem, priors, bool(extra))
        data = pack(layout, target.start, target.correction, extra=bool(extra))
    with pm.Model(model=None) as model:
        parts = raw_parts(layout, priors, shared_unit(layout))
        series = [latent_variable(problem.n, centred)] if sampled else []
        added = [extra() * np.ones(problem.n)] if extra else []
        add_likelihood(layout, data, parts + series + added, sampled)
        values = parameter_values(layout, pt.concatenate(parts))
        for name, value in zip(problem.names, values):
            pm.Deterministic(variable_name(name), value)
        add_response(problem, pt.stack(values), added[0] if added else pt.zeros(problem.n))
    return model
