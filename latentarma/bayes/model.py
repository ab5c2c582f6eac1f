"""The PyMC model. Data enter as `pm.Data`, so one compiled model serves every data set of the same shape."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from latentarma.bayes.ops import LatentLikelihood
from latentarma.bayes.packed import pack
from latentarma.bayes.priors import scaling
from latentarma.errors import InputError, UnsupportedError, unknown_name
from latentarma.models.families import Parameter
from latentarma.models.problem import Problem
from latentarma.numerics.arrays import Floats
from latentarma.statespace.arma import to_partial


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
        [k for k in usual if k not in own or own[k].scale == "real"],
        [k for k in usual if k in problem.thresholds],
    )
    if ordered and ordered != problem.thresholds:
        raise UnsupportedError("Give a prior, or a fixed value, for every threshold or for none.")
    return normal, ordered, [k for k in every if k not in normal + ordered]


def prior_names(problem: Problem) -> list[str]:
    """What a prior can be given for."""
    names = [name for name in problem.names if name not in problem.fixed]
    arma = problem.names[problem.marginal_count :][: problem.model.p + problem.model.q]
    partials = [f"{kind}_partial" for kind in ("ar", "ma") if f"{kind}1" in arma and f"{kind}1" in names]
    return [name for name in names if name not in arma] + partials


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
        if names[k] in problem.fixed:
            value = pt.as_tensor_variable(np.float64(problem.fixed[names[k]]))
        elif names[k] in priors:
            value = _variable(names[k], priors[names[k]])
        elif own[k].scale == "unit":
            value = pm.Uniform(f"{names[k]}_prior", 0.0, 1.0)
        elif names[k] == "sigma":
            value = pm.Exponential("sigma_prior", scale=unit)
        else:
            value = pm.Exponential(f"{names[k]}_root", 1.0) ** 2
        link = {"positive": pt.log, "unit": pm.math.logit}.get(own[k].scale) if k in own else None
        parts.append((link(value) if link else value)[None])
    return parts


def _partial(problem: Problem, unit: Any, priors: Mapping[str, Any]) -> list[Any]:
    parts = []
    for kind, size, sign in (("ar", problem.model.p, 1.0), ("ma", problem.model.q, -1.0)):
        held, name = [problem.fixed.get(f"{kind}{k + 1}") for k in range(size)], f"{kind}_partial"
        if size and None not in held:
            parts.append(sign * to_partial(sign * np.array(held)))
        elif any(value is not None for value in held):
            raise UnsupportedError(f"A Bayesian fit can hold all the {kind} terms fixed, or none.")
        elif size:
            parts.append(
                _variable(name, priors[name], (size,)) if name in priors else pm.Uniform(name, -1.0, 1.0, shape=size)
            )
    if "sigma2" in problem.fixed:
        parts.append(np.array([problem.fixed["sigma2"]]))
    elif "sigma2" in priors:
        parts.append(_variable("sigma2", priors["sigma2"])[None])
    elif "sigma2" in problem.names:
        parts.append((unit * pm.Exponential("sigma2_root", 1.0))[None] ** 2)
    return parts


def _name_parameters(problem: Problem, theta: Any, partial: Any) -> None:
    values, (p, q) = [], (problem.model.p, problem.model.q)
    for design, span in zip(problem.rows.designs, problem.rows.spans):
        inverse = {"positive": pt.exp, "unit": pt.sigmoid}.get(design.parameter.scale) if design.parameter else None
        values += [inverse(theta[k]) if inverse else theta[k] for k in range(span.start, span.stop)]
    for first, size, sign in ((0, p, -1.0), (p, q, 1.0)):
        terms: list[Any] = []
        for k in range(first, first + size):
            terms = [term + sign * partial[k] * mirror for term, mirror in zip(terms, terms[::-1])] + [partial[k]]
        values += terms
    for name, value in zip(problem.names, [*values, *([partial[p + q]] if "sigma2" in problem.names else [])]):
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
            [*_marginal(problem, unit, priors, named), *_partial(problem, unit, priors)],
            problem.marginal_count,
        )
        latent = []
        if problem.family.kind != "gaussian":
            latent.append(
                pm.Flat("latent_signal", shape=problem.n) if centred else pm.Normal("latent_noise", shape=problem.n)
            )
        if extra:
            latent.append(extra() * np.ones(problem.n))
        moving = pt.concatenate([*parts, *latent])
        pm.Potential("likelihood", LatentLikelihood(problem.family)(moving, floats, ints.astype("int64"))[0])
        raw = pt.concatenate(parts)
        if named:
            affine = affine_map(problem, priors)
            _name_parameters(problem, (affine[:, :-1] * raw[:count]).sum(axis=1) + affine[:, -1], raw[count:])
        else:
            pm.Deterministic("raw", raw)
    return model
