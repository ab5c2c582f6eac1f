"""The priors as PyMC variables, which make the raw values."""

import inspect
import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.shape_utils import change_dist_size
from pytensor.graph.replace import clone_replace, graph_replace

from latentarma.bayes.names import variable_name
from latentarma.bayes.ops import WithoutGradient
from latentarma.bayes.raw import VECTOR_WIDTH, Layout, correlation_shapes, partial_name, vector_priors
from latentarma.errors import InputError, unknown_name
from latentarma.models.parameters import Parameter, Polynomial, Shares
from latentarma.models.problem import Problem
from latentarma.models.vector_parameters import VectorTerms


def _distribution(name: str, prior: Sequence[Any]) -> Any:
    """From ("StudentT", 3, 0, 1). PyMC takes some parameters by keyword only, so all are named in their order."""
    known = [each for each in pm.distributions.__all__ if hasattr(getattr(pm, each, None), "dist")]
    if prior[0] not in known:
        raise unknown_name("distribution", prior[0], known)
    make = getattr(pm, prior[0]).dist
    words = [word for word, each in inspect.signature(make).parameters.items() if not str(each).startswith("*")]
    try:
        return make(**dict(zip(words[: len(prior) - 1], prior[1:], strict=True)))
    except (TypeError, ValueError) as error:
        detail = "too many values" if len(prior) - 1 > len(words) else str(error).rstrip(".")
        raise InputError(
            f"The prior {prior!r} for '{name}' is wrong ({detail}). {prior[0]} takes {', '.join(words)}."
        ) from None


def _variable(name: str, prior: Any, shape: tuple[int, ...] = ()) -> Any:
    """A prior is `pm.Normal.dist(0, 1)`, ("Normal", 0, 1), or a function of the name that makes a variable."""
    label = name if shape else f"{variable_name(name)}_prior"
    if isinstance(prior, Sequence) and not isinstance(prior, str) and len(prior):
        prior = _distribution(name, prior)
    if isinstance(prior, pt.TensorVariable):
        if prior.ndim > len(shape):
            raise InputError(f"The prior for '{name}' has {prior.ndim} dimensions, and may have {len(shape)}.")
        # Resizing makes a copy with random numbers of its own, so that one prior can serve several names.
        return pm.modelcontext(None).register_rv(
            change_dist_size(prior, () if prior.ndim else shape, expand=True), label
        )
    if callable(prior):
        return pt.as_tensor_variable(prior(label)) * np.ones(shape)
    raise InputError(f"The prior for '{name}' must be like pm.Normal.dist(0, 1) or ('Normal', 0, 1), not {prior!r}.")


def _marginal(layout: Layout, unit: Any, priors: Mapping[str, Any], start: Any) -> list[Any]:
    parts = []
    if layout.normal:
        parts.append(pm.Normal("standardised", shape=len(layout.normal), initval=start))
    if layout.ordered:
        cuts = np.linspace(-0.3, 0.3, len(layout.ordered))
        parts.append(
            pm.Normal("thresholds", shape=len(cuts), transform=pm.distributions.transforms.ordered, initval=cuts)
        )
    for k in layout.rest:
        own = layout.declared.get(k)
        value = _single(layout.problem, own.name if own else layout.problem.names[k], own, unit, priors)
        link = {"positive": pt.log, "unit": pm.math.logit}.get(own.scale) if own else None
        parts.append((link(value) if link else value)[None])
    return parts


def _single(problem: Problem, name: str, parameter: Parameter | None, unit: Any, priors: Mapping[str, Any]) -> Any:
    if name in problem.fixed:
        return pt.as_tensor_variable(np.float64(problem.fixed[name]))
    if name in priors or parameter is None:
        return _variable(name, priors[name])
    return parameter.default_prior.variable(pm, name, unit)


def _partials(layout: Layout, block: Polynomial, priors: Mapping[str, Any]) -> Any:
    if (held := layout.held_partials(block)) is not None:
        return pt.as_tensor_variable(held)
    if (name := partial_name(block)) in priors:
        return _variable(name, priors[name], (block.order,))
    return pm.Uniform(name, -1.0, 1.0, shape=block.order)


def _vector(layout: Layout, block: VectorTerms, unit: Any, priors: Mapping[str, Any]) -> list[Any]:
    if (held := layout.held_partials(block)) is not None:
        return [pt.as_tensor_variable(held)]
    parts, shapes = [], correlation_shapes(block)
    for name, span in vector_priors(block).items():
        size = span.stop - span.start
        if name in priors:
            parts.append(_variable(name, priors[name], (size,)))
        elif span == block.spans[0]:
            parts.append(VECTOR_WIDTH * pm.Normal(name, shape=size))
        elif span == block.spans[1]:
            parts.append(2 * pm.Beta(name, shapes, shapes, shape=size) - 1)
        else:
            parts.append((unit * pm.Exponential(f"{name}_root", 1.0, shape=size)) ** 2)
    return parts


def _shares(problem: Problem, block: Shares, priors: Mapping[str, Any]) -> list[Any]:
    """Those with no prior of their own are uniform on the simplex that the others leave."""
    shares = {
        name: _single(problem, name, None, 1.0, priors) for name in block.names if name in {*priors, *problem.fixed}
    }
    left, usual = 1.0 - sum(shares.values()), [name for name in block.names if name not in shares]
    for k, name in enumerate(usual):
        shares[name] = left * pm.Beta(f"{name}_prior", 1.0, float(len(usual) - k))
        left = left - shares[name]
    return [shares[name][None] for name in block.names]


def raw_parts(layout: Layout, priors: Mapping[str, Any], unit: Any, start: Any = None) -> list[Any]:
    """Make the variables in the current model. Joined, the parts are the raw values."""
    parts = _marginal(layout, unit, priors, start)
    for block, _ in layout.problem.dependence.blocks:
        if isinstance(block, Polynomial):
            parts.append(_partials(layout, block, priors))
        elif isinstance(block, VectorTerms):
            parts += _vector(layout, block, unit, priors)
        elif isinstance(block, Shares):
            parts += _shares(layout.problem, block, priors)
        elif isinstance(block, Parameter):
            parts.append(_single(layout.problem, block.name, block, unit, priors)[None])
    return [pt.cast(part, "float64") for part in parts]


def parameter_values(layout: Layout, raw: Any) -> list[Any]:
    """`Layout.params`, as a graph."""
    theta = (layout.affine[:, :-1] * raw[: layout.split]).sum(axis=1) + layout.affine[:, -1]
    values = [theta[k] for k in range(layout.split)]
    for k, parameter in layout.own.items():
        if inverse := {"positive": pt.exp, "unit": pt.sigmoid}.get(parameter.scale):
            values[k] = inverse(values[k])
    for block, span in layout.problem.dependence.blocks:
        if isinstance(block, VectorTerms):
            shape = (pt.tensor(dtype="float64", shape=(len(block.names),)).type,)
            found = WithoutGradient(lambda own, block=block: (block.from_raw(own[None])[0],), shape)(
                raw[layout.split :]
            )
            return values + [found[k] for k in range(len(block.names))]
        terms: list[Any] = []
        for k in range(layout.split + span.start, layout.split + span.stop):
            if isinstance(block, Polynomial):
                terms = [term - block.sign * raw[k] * mirror for term, mirror in zip(terms, terms[::-1])]
            terms.append(raw[k])
        values += terms
    return values


def at_point(model: pm.Model, outputs: list[Any], point: Any) -> list[Any]:
    """Graphs of the model's value variables, with consecutive slices of one vector in their place."""
    slices, doubles, first = {}, {}, 0
    for variable, shape in zip(model.value_vars, value_shapes(model)):
        size = math.prod(shape)
        part = point[first : first + size].reshape(shape) if shape else point[first]
        if variable.dtype != "float64":
            doubles[variable] = pt.tensor(dtype="float64", shape=variable.type.shape)
        slices[doubles.get(variable, variable)], first = pt.specify_shape(part, shape), first + size
    # A prior that was made in single precision would be too rough for differences.
    outputs = clone_replace(outputs, doubles, rebuild_strict=False) if doubles else outputs
    return graph_replace(outputs, slices, strict=False)


def value_shapes(model: pm.Model) -> list[tuple[int, ...]]:
    shapes = [variable.type.shape for variable in model.value_vars]
    if any(None in shape for shape in shapes):
        found = model.eval_rv_shapes()
        return [tuple(map(int, found[variable.name])) for variable in model.value_vars]
    return shapes
