"""A joint prior with the user's own PyMC distributions in it."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
from pymc.logprob.utils import local_check_parameter_to_ninf_switch
from pytensor.graph.fg import FunctionGraph
from pytensor.graph.replace import vectorize_graph
from pytensor.graph.rewriting.basic import in2out
from scipy import optimize

from latentarma.bayes.compiled import INTERPRETED, kept, model_key, quiet_pytensor
from latentarma.bayes.correction import features, ranges
from latentarma.bayes.priors import JointPrior, Mapped
from latentarma.bayes.raw import Layout
from latentarma.bayes.variables import at_point, raw_parts, value_shapes
from latentarma.errors import InputError, UnsupportedError
from latentarma.numerics.arrays import Floats

STEP = 1e-6
TRIED = 300  # points, for the nearest to a start


class _Functions:
    """Of the model's variables. They are interpreted, not compiled, as each call takes many points."""

    def __init__(self, layout: Layout, priors: Mapping[str, Any]) -> None:
        self.unit = pytensor.shared(np.array(layout.unit, dtype=float))
        with pm.Model(model=None) as self.model:
            self.raw = pt.concatenate(raw_parts(layout, priors, self.unit))
        if discrete := self.model.discrete_value_vars:
            raise InputError(f"The prior '{discrete[0].name}' is discrete. Priors must be continuous.")
        self.size = sum(map(math.prod, value_shapes(self.model)))
        point, points = pt.dvector(), pt.dmatrix()
        outputs = [*self.model.replace_rvs_by_values([self.raw]), self.model.logp(), self.model.logp(jacobian=False)]
        rows = vectorize_graph(at_point(self.model, without_checks(outputs), point), {point: points})
        unit = pt.dscalar()
        self.at = pytensor.function(
            [points, unit], rows, givens={self.unit: unit}, mode=INTERPRETED, on_unused_input="ignore"
        )
        self.centre = np.concatenate(list(self.model.initial_point().values()), axis=None)
        flat = [pm.Flat.rv_type, pm.HalfFlat.rv_type]
        self.is_proper = not self.model.potentials and not any(
            isinstance(each.owner.op, tuple(flat)) for each in self.model.free_RVs
        )


def without_checks(outputs: list[Any]) -> list[Any]:
    """So that a density is zero outside its range, and raises no error."""
    graph = FunctionGraph(outputs=outputs, clone=False)
    in2out(local_check_parameter_to_ninf_switch).rewrite(graph)
    return list(graph.outputs)


class PymcPrior(JointPrior):
    def __init__(self, layout: Layout, priors: Mapping[str, Any]) -> None:
        self.layout = layout
        with quiet_pytensor():
            self.functions = kept(("prior", *model_key(layout, priors)), priors, lambda: _Functions(layout, priors))
        self.size, self.is_proper = self.functions.size, self.functions.is_proper
        self.log_orders = math.lgamma(len(layout.ordered) + 1)  # only one order of the thresholds is allowed

    def __call__(self, points: Floats) -> Mapped:
        raw, log_density, log_prior = self.functions.at(points, self.layout.unit)
        raw = np.broadcast_to(raw, (len(points), len(self.layout.problem.names))).copy()
        return Mapped(raw, log_density + self.log_orders, log_prior + self.log_orders)

    def points(self, params: Floats) -> Floats:
        """By least squares, from the best of some random points, and drawn a little towards the prior's bulk."""
        limits = ranges(self.layout.problem)
        tried = np.vstack(
            [self.functions.centre, self.functions.centre + np.random.default_rng(0).uniform(-2, 2, (TRIED, self.size))]
        )

        def misses(points: Floats, wanted: Floats) -> Floats:
            raw, log_density, _ = self(points)
            away = np.column_stack(
                [features(raw, limits) - wanted, 0.03 * np.sqrt(np.maximum(top + 10 - log_density, 0.0))]
            )
            return np.nan_to_num(away, nan=1e6).clip(-1e6, 1e6)

        def slopes(point: Floats, wanted: Floats) -> Floats:
            found = misses(np.vstack([point, point + STEP * np.eye(self.size)]), wanted)
            return (found[1:] - found[0]).T / STEP

        top, found = np.nanmax(self(tried).log_density), []
        for wanted in features(self.layout.raw(params), limits):
            start = tried[np.argmin(np.sum(misses(tried, wanted) ** 2, axis=1))]
            found.append(
                optimize.least_squares(
                    lambda point, to: misses(point[None], to)[0], start, slopes, args=(wanted,), ftol=1e-3, max_nfev=25
                ).x
            )
        return np.array(found)

    def draw(self, rng: np.random.Generator, count: int) -> Floats:
        if not self.is_proper:
            raise UnsupportedError("An improper prior cannot be drawn from.")
        self.functions.unit.set_value(np.array(self.layout.unit, dtype=float))
        with quiet_pytensor():
            raw = pm.draw(self.functions.raw, count, random_seed=rng, mode=INTERPRETED).reshape(count, -1)
        raw[:, len(self.layout.normal) : len(self.layout.normal + self.layout.ordered)].sort(axis=1)
        return self.layout.params(raw)
