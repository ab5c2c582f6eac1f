"""`LatentARMA`: the model as a PyMC distribution, for users' own regressions, hierarchies and priors."""

import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
import pytensor
import pytensor.tensor as pt
import xarray
from pymc.distributions.distribution import _support_point
from pymc.logprob.abstract import _logprob
from pytensor.gradient import DisconnectedType, grad_undefined
from pytensor.tensor.random.op import RandomVariable

from latentarma.bayes.compiled import INTERPRETED
from latentarma.bayes.idata import SAMPLE, inference_data
from latentarma.bayes.ops import PythonOp
from latentarma.bayes.series_law import SeriesLaw
from latentarma.errors import InputError, listing, unknown_name
from latentarma.likelihood.estimators.ml import MaximumLikelihood
from latentarma.models.binding import bind
from latentarma.models.estimability import require_estimable
from latentarma.models.families import Empirical, Family, Ranked, family_class
from latentarma.models.model import Model
from latentarma.models.orders import checked_process
from latentarma.models.processes import ARMA, Process
from latentarma.models.simulation import Seed, generator
from latentarma.numerics.arrays import Floats
from latentarma.numerics.uniforms import new_key
from latentarma.numerics.weights import LARGEST_PARETO_K, pareto_smoothed, resample

LARGEST_SHIFT = 0.2  # of the approximation's maximum from the exact one, in standard errors


class _LogDensity(PythonOp):
    """(y, predictors, trials, values) -> `SeriesLaw.log_density`."""

    def L_op(self, inputs: Any, outputs: Any, cotangents: Any) -> list[Any]:
        if not all(isinstance(each.type, DisconnectedType) for each in cotangents[1:]):
            raise NotImplementedError("LatentARMA has no second derivatives.")
        by_predictors, by_values = cotangents[0][..., None, None] * outputs[1], cotangents[0][..., None] * outputs[2]
        return [grad_undefined(self, 0, inputs[0]), by_predictors, grad_undefined(self, 2, inputs[2]), by_values]

    pullback = L_op  # its name from PyTensor 3 on


class LatentARMAVariable(RandomVariable):
    name, signature, _print_name = "latent_arma", "(n,k),(n),(d)->(n)", ("LatentARMA", "\\operatorname{LatentARMA}")
    __props__ = (*RandomVariable.__props__, "law")

    def __init__(self, law: SeriesLaw, **options: Any) -> None:
        super().__init__(**options)
        self.law = law

    def rng_fn(self, rng: np.random.Generator, predictors: Floats, trials: Floats, values: Floats, size: Any) -> Floats:
        return self.law.random(predictors, trials, values, rng, size)


@_logprob.register(LatentARMAVariable)
def _log_probability(op: LatentARMAVariable, given: Sequence[Any], rng: Any, size: Any, *params: Any, **_: Any) -> Any:
    (y,), (predictors, trials, values) = given, params
    # Broadcast here, so that PyTensor sums the gradient over the series that share a parameter.
    zero = pt.zeros_like(y[..., 0] + predictors[..., 0, 0] + trials[..., 0] + values.sum(axis=-1), dtype="float64")
    predictors, values = predictors + zero[..., None, None], values + zero[..., None]
    density = _LogDensity(op.law.log_density, (zero.type, predictors.type, values.type))
    return density(pt.cast(y, "float64"), predictors, trials, values)[0]


@_support_point.register(LatentARMAVariable)
def _typical(op: LatentARMAVariable, variable: Any, *_: Any) -> Any:
    return pt.zeros_like(variable)


def _terms(given: Any) -> list[Any]:
    """A list of terms, each perhaps one for each series; or an array with the terms on its last axis."""
    if isinstance(given, list | tuple):
        return list(given)
    if (array := pt.as_tensor_variable(given)).ndim == 0:
        return [array]
    return [array[..., k] for k in range(array.type.shape[-1] or int(array.shape[-1].eval()))]


def _stacked(parts: Sequence[Any]) -> Any:
    parts = [pt.cast(pt.as_tensor_variable(each), "float64") for each in parts]
    return pt.stack(pt.broadcast_arrays(*parts), axis=-1) if parts else pt.zeros(0, dtype="float64")


def _family(
    family: str | Family, process: Process, named: dict[str, Any], link: str | None, threshold: float | None
) -> Family:
    kind = type(family) if isinstance(family, Family) else family_class(family)
    if issubclass(kind, Empirical):
        raise InputError("The empirical family is not parametric; use family='ordinal'.")
    count = sum(name.startswith("threshold") for name in named)
    levels = tuple(range(max(count, 1) + 1)) if issubclass(kind, Ranked) else None
    options = {"link": link, "threshold": threshold, "levels": levels, "trials": 1 if kind.needs_trials else None}
    return Model("y ~ 1", family, process=process, **options).observation


class LatentARMA(pm.Distribution):
    """A series whose last axis is time, with its latent process integrated out. Other axes are independent series.

    eta: the regression on the link scale, which is the log of the mean for counts.
    ar, ma: lists of terms. Each is one value, or one for each series.
    process: any other process; give its parameters by name, such as sar1= and noise_share=.
    thresholds: those of the ordinal family, whose values are 0, 1, 2 and so on.
    The family's parameters go by name, such as dispersion=, zero= and sigma2=. A NaN in `observed` is a missing value.
    """

    def __new__(cls, name: str, family: str | Family = "poisson", eta: Any = None, **options: Any) -> Any:
        observed, dims = options.get("observed"), options.get("dims")
        if observed is not None and not isinstance(observed, pt.TensorVariable):
            y = np.asarray(observed.to_numpy(float, na_value=np.nan) if hasattr(observed, "iloc") else observed, float)
            y = np.where(np.ma.getmaskarray(observed), np.nan, y) if np.ma.isMA(observed) else y
            # As a constant it is not imputed, which the likelihood has no need of.
            options |= {"observed": pt.constant(y), "dtype": "float64"} if np.isnan(y).any() else {"observed": y}
        if observed is not None:
            options["steps"] = pt.as_tensor_variable(options["observed"]).shape[-1]
        elif dims is not None:
            options["steps"] = pm.modelcontext(None).dim_lengths[dims if isinstance(dims, str) else dims[-1]]
        variable = super().__new__(cls, name, family, eta, **options)
        if observed is not None:
            _check_observed(name, variable, pt.as_tensor_variable(options["observed"]))
        return variable

    @classmethod
    def dist(
        cls,
        family: str | Family = "poisson",
        eta: Any = None,
        *,
        ar: Any = (),
        ma: Any = (),
        process: Process | str | None = None,
        trials: Any = None,
        thresholds: Any = (),
        link: str | None = None,
        threshold: float | None = None,
        shape: Any = None,
        size: Any = None,
        steps: Any = None,
        dtype: str | None = None,
        **named: Any,
    ) -> Any:
        lists = {"ar": _terms(ar), "ma": _terms(ma), "threshold": _terms(thresholds)}
        named |= {f"{prefix}{k}": term for prefix, terms in lists.items() for k, term in enumerate(terms, 1)}
        process = ARMA(len(lists["ar"]), len(lists["ma"])) if process is None else checked_process(process)
        law = SeriesLaw(_family(family, process, named, link, threshold), process)
        wanted = [each.name for each in law.family.parameters] + law.dependence.names
        if surplus := [each for each in named if each not in wanted]:
            raise unknown_name(f"parameter of {law.family.name} {process.text}", surplus[0], wanted)
        absent = ["eta"] * (eta is None) + ["trials"] * (law.family.needs_trials and trials is None)
        if absent := absent + [each for each in wanted if each not in named]:
            raise InputError(
                f"LatentARMA needs {listing([f'{each}=' for each in absent])} for {law.family.name} {process.text}."
            )
        eta, trials = (
            pt.cast(pt.as_tensor_variable(np.asarray(x) if hasattr(x, "iloc") else x), "float64")
            for x in (eta, 1.0 if trials is None else trials)
        )
        steps = steps if shape is None else shape[-1] if isinstance(shape, tuple | list) else shape
        if eta.ndim == 0 or eta.type.shape[-1] == 1:
            if steps is None:
                raise InputError("LatentARMA needs the length of the series: give observed=, shape= or dims=.")
            eta = eta + pt.zeros((steps,), dtype="float64")
        links = {"positive": pt.log, "unit": pm.math.logit}
        own = [links.get(each.scale, pt.as_tensor_variable)(named[each.name]) for each in law.family.parameters]
        if isinstance(law.family, Ranked):
            own = [each[..., None] for each in own]
        params = (
            _stacked([eta, *own]),
            trials + pt.zeros_like(eta),
            _stacked([named[each] for each in law.dependence.names]),
        )
        variable = LatentARMAVariable(law, dtype=dtype or ("int64" if law.family.discrete else "float64"))
        if shape is not None:
            size = tuple(shape[:-1]) if isinstance(shape, tuple | list) else ()
        return variable(*params, size=size)

    @staticmethod
    def corrected(idata: Any, model: pm.Model | None = None, seed: Seed = None) -> Any:
        """The posterior draws, resampled by the particle filter's likelihood over the approximate one."""
        return corrected_posterior(idata, pm.modelcontext(model), generator(seed))


def _check_observed(name: str, variable: Any, observed: Any) -> None:
    """Refuse impossible values, and warn if the approximation would shift a plain model of the same series."""
    law, y = variable.owner.op.law, np.asarray(observed.eval(mode=INTERPRETED), dtype=float)
    law.family.read(pd.Series(y.ravel(), name=name))
    if law.family.is_exact or np.nanmax(y) > 3 or law.family.needs_trials:
        return
    table = pd.DataFrame({"y": y.ravel(), "series": np.arange(y.size) // y.shape[-1]})
    try:
        problem = bind(Model("y ~ 1", law.family, process=law.process, group="series"), table)
        require_estimable(problem)
        with np.errstate(all="ignore"):
            found = MaximumLikelihood().estimate(problem, np.random.default_rng(0))
    except InputError:
        return
    if (shift := found.diagnostics.get("shift_in_se", 0.0)) > LARGEST_SHIFT:
        warnings.warn(
            f"'{name}' is coarse and persistent, so the approximate likelihood may put the posterior {shift:.1f} "
            "deviations off. After sampling, use la.LatentARMA.corrected(idata, model).",
            stacklevel=3,
        )


def corrected_posterior(idata: Any, model: pm.Model, rng: np.random.Generator) -> Any:
    variables = [each for each in model.observed_RVs if isinstance(each.owner.op, LatentARMAVariable)]
    if not variables:
        raise InputError("The model has no observed LatentARMA.")
    posterior = idata["posterior"]
    posterior = posterior.to_dataset() if hasattr(posterior, "to_dataset") else posterior
    flat = posterior.stack(sample=SAMPLE).transpose("sample", ...).drop_vars(["sample", *SAMPLE])
    draws = [flat[each.name].to_numpy() for each in model.free_RVs]
    logs = np.zeros(flat.sizes["sample"])
    for variable in (each for each in variables if not each.owner.op.law.family.is_exact):
        outputs = [model.rvs_to_values[variable], *variable.owner.op.dist_params(variable.owner)]
        arguments = pytensor.function(model.free_RVs, outputs, mode=INTERPRETED, on_unused_input="ignore")
        for k, point in enumerate(zip(*draws)):
            logs[k] += variable.owner.op.law.error(*arguments(*point), new_key(rng))
    log_weights, pareto_k = pareto_smoothed(logs)
    if pareto_k > LARGEST_PARETO_K:
        warnings.warn(f"The correction is unreliable (Pareto k {pareto_k:.2f}). Use la.pymc_model.", stacklevel=3)
    chosen = resample(np.exp(log_weights), len(logs), rng).reshape(posterior.sizes["chain"], -1)
    resampled = flat.isel(sample=xarray.DataArray(chosen, dims=SAMPLE))
    return inference_data({"posterior": resampled.assign_coords({name: posterior[name] for name in SAMPLE})})
