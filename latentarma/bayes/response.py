"""The response as an observed variable of the PyMC model, for predictive draws and pointwise log-likelihoods.

The likelihood does not factorise, so the terms that LOO needs do not add up to it. They are the variable's
log-probability, and a potential takes their sum away again. A rewrite cancels the two, so sampling pays nothing.
"""

from dataclasses import replace
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.graph.rewriting.basic import node_rewriter
from pytensor.tensor.math import Sum
from pytensor.tensor.rewriting.basic import register_specialize

from latentarma.bayes.names import period_labels, variable_name
from latentarma.bayes.ops import WithoutGradient
from latentarma.likelihood.pointwise import leave_one_out
from latentarma.models.problem import Problem
from latentarma.models.simulation import predictive_series
from latentarma.numerics.arrays import Floats


def _is_total(variable: Any) -> bool:
    node = variable.owner
    return bool(
        node and isinstance(node.op, Sum) and isinstance(getattr(node.inputs[0].owner, "op", 0), WithoutGradient)
    )


@register_specialize
@node_rewriter([pt.add])
def _cancel_pointwise_terms(graph: Any, node: Any) -> list[Any] | None:
    """total + (-total) + rest -> rest, which PyTensor does not see by itself."""
    for total in filter(_is_total, node.inputs):
        for other in node.inputs:
            if other.owner and other.owner.op == pt.neg and other.owner.inputs[0] is total:
                rest = [each for each in node.inputs if each is not total and each is not other]
                return [pt.cast(pt.add(0.0, *rest), node.outputs[0].dtype)]
    return None


def add_response(problem: Problem, params: Any, extra: Any) -> None:
    seen, family = problem.observed, problem.family

    def shifted(term: Floats) -> Problem:
        return problem.changed(rows=replace(problem.rows, offset=problem.rows.offset + term)) if term.any() else problem

    def terms(values: Floats, term: Floats) -> tuple[Floats]:
        with np.errstate(all="ignore"):
            return (np.nan_to_num(leave_one_out(shifted(term), values[None])[0], nan=-1e6).clip(min=-1e6),)

    def random(values: Floats, term: Floats, length: Floats, rng: np.random.Generator, size: Any) -> Floats:
        values = values.copy()
        values[problem.thresholds] = np.sort(values[problem.thresholds])
        return predictive_series(shifted(term), values, rng)[seen]

    pointwise = WithoutGradient(terms, (pt.tensor(dtype="float64", shape=(problem.nobs,)).type,))

    def logp(value: Any, values: Any, term: Any, length: Any = None) -> Any:
        return pointwise(values, term)

    params, extra = pt.cast(params, "float64"), pt.cast(extra, "float64")
    pm.modelcontext(None).add_coord("period", period_labels(problem)["period"][seen])
    pm.CustomDist(
        variable_name(problem.model.response),
        *(params, extra, pt.zeros(problem.nobs)),  # the last only gives the length
        random=random,
        logp=logp,
        signature="(p),(n),(m)->(m)",
        support_point=lambda *_: pt.zeros(problem.nobs),
        dtype="float64",
        observed=family.values(problem.y)[seen],
        dims="period",
    )
    pm.Potential("pointwise_offset", -logp(None, params, extra).sum())
