"""Where `LatentARMA`'s approximate likelihood errs: a warning beforehand, and a correction afterwards."""

from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
import pytensor
import xarray

from latentarma.bayes.compiled import INTERPRETED
from latentarma.bayes.idata import SAMPLE, inference_data
from latentarma.bayes.random_variable import LatentARMAVariable
from latentarma.bayes.series_law import SeriesLaw
from latentarma.errors import InputError, warn_all
from latentarma.likelihood.estimators.approximate import harmful_shift
from latentarma.likelihood.search import approximate_maximum
from latentarma.models.binding import bind
from latentarma.models.estimability import require_estimable
from latentarma.models.model import Model
from latentarma.models.parameter_space import ParameterSpace
from latentarma.numerics.arrays import Floats
from latentarma.numerics.attending import attended
from latentarma.numerics.progress import report
from latentarma.numerics.uniforms import new_key
from latentarma.numerics.weights import LARGEST_PARETO_K, pareto_smoothed, resample


@attended
def warn_if_shifted(name: str, law: SeriesLaw, y: Floats, trials: Floats) -> None:
    """If the approximation would shift the estimate of a model of the same series with no covariates."""
    if law.family.is_exact:
        return
    y, trials = np.broadcast_arrays(y, trials)
    table = pd.DataFrame({"y": y.ravel(), "trials": trials.ravel(), "series": np.arange(y.size) // y.shape[-1]})
    try:
        model = Model(
            "y ~ 1",
            law.family,
            process=law.process,
            group="series",
            trials="trials" if law.family.needs_trials else None,
        )
        problem = bind(model, table)
        require_estimable(problem)
        space = ParameterSpace(problem)
        with np.errstate(all="ignore"):
            shift = harmful_shift(space, approximate_maximum(space))
    except InputError:
        return
    if shift:
        note = (
            f"'{name}' is coarse and persistent, so the approximate likelihood may put the posterior {shift:.1f} "
            "deviations off. After sampling, use la.LatentARMA.corrected(idata, model)."
        )
        warn_all([note])


@attended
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
            report("correcting the draws", k, len(logs))
            logs[k] += variable.owner.op.law.error(*arguments(*point), new_key(rng))
    log_weights, pareto_k = pareto_smoothed(logs)
    if pareto_k > LARGEST_PARETO_K:
        warn_all([f"The correction is unreliable (Pareto k {pareto_k:.2f}). Use la.pymc_model."])
    chosen = resample(np.exp(log_weights), len(logs), rng).reshape(posterior.sizes["chain"], -1)
    resampled = flat.isel(sample=xarray.DataArray(chosen, dims=SAMPLE))
    return inference_data({"posterior": resampled.assign_coords({name: posterior[name] for name in SAMPLE})})
