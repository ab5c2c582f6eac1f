"""The PyMC model. Data enter as `pm.Data`, so one compiled model serves every data set of the same shape."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from latentarma.bayes.ops import LatentLikelihood
from latentarma.bayes.packed import pack
from latentarma.bayes.priors import scaling
from latentarma.bayes.raw import to_raw
from latentarma.errors import InputError, UnsupportedError, unknown_name
from latentarma.models.families import Parameter
from latentarma.models.parameters import Polynomial, Shares
from latentarma.models.problem import Problem
from latentarma.numerics.arrays import Floats


def affine_map(problem: Problem, priors: Mapping[str, Any]) -> Floats:
    """From the raw values that `_marginal` makes to the marginal parameters, on their predictors' scales."""
    scales, (normal, ordered, rest) = scaling(problem), _roles(problem, priors)
    scaled = np.isin(np.arange(problem.marginal_count), normal + ordered)
    stretch = np.diag(np.where(scaled, scales.width, 1.0))[:, normal + ordered + rest]
    return (np.eye(len(scaled)) - scaled[:, None] * scales.shift) @ np.column_stack([stretch, scaled * scales.centre])


def model_data(problem: Problem, priors: Mapping[str, Any], centred: bool, extra: bool = False) -> dict[str, Floats]:
    floats, ints = pack(problem, affine_map(problem, priors), centred, extra)
    return {"data_floats": floats, "data_ints": ints, "data_unit": np.array(problem.family.unit(problem.y))}


def _own(problem: Problem) -> dict[int, Parameter]:
    return {span.start: d.parameter for d, span in zip(problem.rows.designs, problem.rows.spans) if d.parameter}


def _roles(problem: Problem, priors: Mapping[str, Any]) -> tuple[list[int], list[int], list[int]]:
    """The marginal parameters with the default normal prior, those with the ordered one, and the rest."""
    own, every = _own(problem), range(problem.marginal_count)
    usual = [k for k in every if problem.names[k] not in {*priors, *problem.fixed}]
    normal, ordered = (
        [k for k in usual if k not in own or (own[k].scale == "real" and not own[k].prior)],
        [k for k in usual if k in problem.thresholds],
    )
    if ordered and ordered != problem.thresholds:
        raise UnsupportedError("Give a prior, or a fixed value, for every threshold or for none.")
    return normal, ordered, [k for k in every if k not in normal + ordered]


def _partial_name(block: Polynomial) -> str:
    return f"{block.prefix}_partial{block.suffix}"


def prior_names(problem: Problem) -> list[str]:
    """What a prior can be given for."""
    names = [name for name in problem.names if name not in problem.fixed]
    for block, _ in problem.dependence.blocks:
        if isinstance(block, Polynomial):
            partial = [_partial_name(block)] if block.names[0] in names else []
            names = [name for name in names if name not in block.names] + partial
    return names


def _variable(name: str, prior: Any, shape: tuple[int, ...] = ()) -> Any:
    """A prior is `pm.Normal.dist(0, 1)`, ("Normal", 0, 1), or a function of the name that makes a variable."""
    label = f"{name}_prior" if not shape else name
    if isinstance(prior, Sequence) and not isinstance(prior, str) and len(prior):
        known = [each for each in pm.distributions.__all__ if hasattr(getattr(pm, each, None), "dist")]
        if prior[0] not in known:
            raise unknown_name("distribution", prior[0], known)
        prior = getattr(pm, prior[0]).dist(*prior[1:])
    if isinstance(prior, pt.TensorVariable):
        if shape:
            prior = pm.distributions.shape_utils.change_dist_size(prior, shape) if prior.ndim == 0 else prior
        return pm.modelcontext(None).register_rv(prior.owner.clone().default_output(), label)
    if callable(prior):
        return pt.as_tensor_variable(prior(label)) * np.ones(shape)
    raise InputError(f"The prior for '{name}' must be like pm.Normal.dist(0, 1) or ('Normal', 0, 1), not {prior!r}.")


def standardised_start(problem: Problem, priors: Mapping[str, Any], params: Floats) -> Floats:
    """The terms that have the default prior, at these parameters but within its bulk."""
    scales, marginal = scaling(problem), params[: problem.marginal_count]
    return np.clip((marginal + scales.shift @ marginal - scales.centre) / scales.width, -2, 2)[
        _roles(problem, priors)[0]
    ]


def _marginal(problem: Problem, unit: Any, priors: Mapping[str, Any], named: bool) -> list[Any]:
    (normal, ordered, rest), names, own, parts = _roles(problem, priors), problem.names, _own(problem), []
    if normal:
        first = None if named else pm.Data("start", np.zeros(len(normal)))
        parts.append(pm.Normal("standardised", shape=len(normal), initval=first))
    if ordered:
        start, transform = np.linspace(-0.3, 0.3, len(ordered)), pm.distributions.transforms.ordered
        parts.append(pm.Normal("thresholds", shape=len(ordered), transform=transform, initval=start))
    for k in rest:
        value = _single(problem, names[k], own.get(k), unit, priors)
        link = {"positive": pt.log, "unit": pm.math.logit}.get(own[k].scale) if k in own else None
        parts.append((link(value) if link else value)[None])
    return parts


def _single(problem: Problem, name: str, parameter: Parameter | None, unit: Any, priors: Mapping[str, Any]) -> Any:
    if name in problem.fixed:
        return pt.as_tensor_variable(np.float64(problem.fixed[name]))
    if name in priors or parameter is None:
        return _variable(name, priors[name])
    return parameter.default_prior.variable(pm, name, unit)


def _partials(problem: Problem, block: Polynomial, priors: Mapping[str, Any]) -> Any:
    held, name = [problem.fixed.get(each) for each in block.names], _partial_name(block)
    if None not in held:
        return to_raw(block, np.array(held))
    if any(value is not None for value in held):
        raise UnsupportedError(f"A Bayesian fit can hold all the {block.prefix} terms fixed, or none.")
    return (
        _variable(name, priors[name], (block.order,))
        if name in priors
        else pm.Uniform(name, -1.0, 1.0, shape=block.order)
    )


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


def _raw_dependence(problem: Problem, unit: Any, priors: Mapping[str, Any]) -> list[Any]:
    parts = []
    for block, _ in problem.dependence.blocks:
        if isinstance(block, Polynomial):
            parts.append(_partials(problem, block, priors))
        elif isinstance(block, Shares):
            parts += _shares(problem, block, priors)
        elif isinstance(block, Parameter):
            parts.append(_single(problem, block.name, block, unit, priors)[None])
    return parts


def _name_parameters(problem: Problem, theta: Any, raw: Any) -> None:
    values = []
    for design, span in zip(problem.rows.designs, problem.rows.spans):
        inverse = {"positive": pt.exp, "unit": pt.sigmoid}.get(design.parameter.scale) if design.parameter else None
        values += [inverse(theta[k]) if inverse else theta[k] for k in range(span.start, span.stop)]
    for block, span in problem.dependence.blocks:
        terms: list[Any] = []
        for k in range(span.start, span.stop):
            if isinstance(block, Polynomial):
                terms = [term - block.sign * raw[k] * mirror for term, mirror in zip(terms, terms[::-1])]
            terms.append(raw[k])
        values += terms
    for name, value in zip(problem.names, values):
        pm.Deterministic(name.replace("/", "|"), value)


def build_model(
    problem: Problem,
    priors: Mapping[str, Any],
    centred: bool = False,
    named: bool = True,
    extra: Callable[[], Any] | None = None,
) -> pm.Model:
    """`extra()` may make further variables, and returns a term to add to the regression at each time."""
    for name in priors:
        if name not in prior_names(problem):
            raise unknown_name("prior", name, prior_names(problem))
    with pm.Model() as model:
        data = model_data(problem, priors, centred, extra is not None)
        floats, ints, unit = (pm.Data(name, np.nan_to_num(value)) for name, value in data.items())
        floats.set_value(data["data_floats"])  # pm.Data refuses the NaN that marks a missing response
        parts, count = (
            _marginal(problem, unit, priors, named) + _raw_dependence(problem, unit, priors),
            problem.marginal_count,
        )
        latent = []
        if not problem.family.is_exact:
            latent.append(
                pm.Flat("latent_signal", shape=problem.n) if centred else pm.Normal("latent_noise", shape=problem.n)
            )
        if extra:
            latent.append(extra() * np.ones(problem.n))
        moving = [pt.cast(part, "float64") for part in parts + latent]
        likelihood = LatentLikelihood(problem.family, problem.model.process)
        pm.Potential("likelihood", likelihood(floats, ints.astype("int64"), *moving)[0])
        raw = pt.concatenate(parts)
        if named:
            affine = affine_map(problem, priors)
            _name_parameters(problem, (affine[:, :-1] * raw[:count]).sum(axis=1) + affine[:, -1], raw[count:])
        else:
            pm.Deterministic("raw", raw)
    return model
