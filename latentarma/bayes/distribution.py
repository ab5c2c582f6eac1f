"""`LatentARMA`: the model as a PyMC distribution, for users' own regressions, hierarchies and priors."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
import pytensor
import pytensor.tensor as pt

from latentarma.bayes.compiled import INTERPRETED
from latentarma.bayes.random_variable import LatentARMAVariable
from latentarma.bayes.reweighting import corrected_posterior, warn_if_shifted
from latentarma.bayes.series_law import SeriesLaw
from latentarma.errors import InputError, listing, unknown_name
from latentarma.models.families import Empirical, Family, Ranked, family_class
from latentarma.models.model import Model
from latentarma.models.orders import checked_process
from latentarma.models.processes import ARMA, Process
from latentarma.models.simulation import Seed, generator


def _called(variable: LatentARMAVariable, params: Sequence[Any], size: Any) -> Any:
    """With a generator of its own, which PyTensor 3 wants to be given."""
    node = variable.make_node(pytensor.shared(np.random.default_rng()), size, *params)
    return node.outputs[1]


def _tensor(value: Any) -> Any:
    if not isinstance(value, pt.TensorVariable | list | tuple):
        value = np.asarray(value, dtype=float)
    return pt.cast(pt.as_tensor_variable(value), "float64")


def _for_each_series(value: Any, eta: Any) -> Any:
    """A parameter of the process has no time axis, but may be written with an empty one, as phi[:, None]."""
    return value[..., 0] if value.ndim == eta.ndim > 1 and value.type.shape[-1] == 1 else value


def _terms(given: Any) -> list[Any]:
    """A list of terms, each perhaps one for each series; or an array with the terms on its last axis."""
    if isinstance(given, list | tuple):
        return list(given)
    if (array := _tensor(given)).ndim == 0:
        return [array]
    return [array[..., k] for k in range(array.type.shape[-1] or int(array.shape[-1].eval()))]


def _stacked(parts: Sequence[Any]) -> Any:
    return pt.stack(pt.broadcast_arrays(*parts), axis=-1) if parts else pt.zeros(0, dtype="float64")


def _family(family: str | Family, named: dict[str, Any], link: str | None, threshold: float | None) -> Family:
    kind = type(family) if isinstance(family, Family) else family_class(family)
    if issubclass(kind, Empirical):
        raise InputError("The empirical family is not parametric; use family='ordinal'.")
    count = sum(name.startswith("threshold") for name in named)
    levels = tuple(range(max(count, 1) + 1)) if issubclass(kind, Ranked) else None
    trials = 1 if kind.needs_trials else None
    return Model("y ~ 1", family, link=link, threshold=threshold, levels=levels, trials=trials).observation


class LatentARMA(pm.Distribution):
    """A PyMC distribution for a series, with its latent process integrated out.

    The last axis is time, and any others are independent series.

    Parameters
    ----------
    name : str
    family : str or Family
    eta : tensor
        The regression on the link scale, which for counts is the log of the mean.
    ar, ma : list
        The terms. Each is one value, or one for each series.
    process : Process or str, optional
        Any other process. Give its parameters by name, such as sar1= and noise_share=.
    trials, link, threshold : optional
        As for `Model`, but `trials` holds numbers.
    thresholds : list
        Those of the ordinal family, whose values are 0, 1, 2 and so on.
    **options
        The family's parameters by name, such as dispersion=, zero= and sigma2=; and PyMC's own, such as observed= and
        dims=. A NaN in `observed` is a missing value.

    Examples
    --------
    >>> import pymc as pm
    >>> cases = la.datasets.polio()["cases"]
    >>> with pm.Model() as model:
    ...     level, ar1 = pm.Normal("level"), pm.Uniform("ar1", -1, 1)
    ...     y = la.LatentARMA("cases", "negbin", eta=level, ar=[ar1], dispersion=0.8, observed=cases)
    >>> [each.name for each in model.observed_RVs]
    ['cases']
    """

    def __new__(cls, name: str, family: str | Family = "poisson", eta: Any = None, **options: Any) -> Any:
        observed, dims = options.get("observed"), options.get("dims")
        if observed is not None and not isinstance(observed, pt.TensorVariable):
            y = np.asarray(observed.to_numpy(float, na_value=np.nan) if hasattr(observed, "iloc") else observed, float)
            y = np.where(np.ma.getmaskarray(observed), np.nan, y) if np.ma.isMA(observed) else y
            # As a constant it is neither rounded nor imputed, which the likelihood has no need of.
            options |= {"observed": pt.constant(y), "dtype": "float64"} if (y % 1 != 0).any() else {"observed": y}
        if observed is not None:
            options["steps"] = pt.as_tensor_variable(options["observed"]).shape[-1]
        elif dims is not None:
            options["steps"] = pm.modelcontext(None).dim_lengths[dims if isinstance(dims, str) else dims[-1]]
        variable = super().__new__(cls, name, family, eta, **options)
        if observed is not None:
            law = variable.owner.op.law
            y = np.asarray(pt.as_tensor_variable(options["observed"]).eval(mode=INTERPRETED), dtype=float)
            law.family.read(pd.Series(y.ravel(), name=name))
            trials = options.get("trials")
            sizes = _tensor(1.0 if trials is None else trials).eval(mode=INTERPRETED)
            warn_if_shifted(name, law, y, sizes)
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
        law = SeriesLaw(_family(family, named, link, threshold), process)
        if process.is_vector or not law.family.has_latent:
            raise InputError("LatentARMA needs a latent process for one series. For a VAR, use la.pymc_model.")
        wanted = [each.name for each in law.family.parameters] + law.dependence.names
        if surplus := [each for each in named if each not in wanted]:
            raise unknown_name(f"parameter of {law.family.name} {process.text}", surplus[0], wanted)
        absent = ["eta"] * (eta is None) + ["trials"] * (law.family.needs_trials and trials is None)
        if absent := absent + [each for each in wanted if each not in named]:
            raise InputError(
                f"LatentARMA needs {listing([f'{each}=' for each in absent])} for {law.family.name} {process.text}."
            )
        eta, trials = _tensor(eta), _tensor(1.0 if trials is None else trials)
        steps = steps if shape is None else shape[-1] if isinstance(shape, tuple | list) else shape
        if eta.ndim == 0 or eta.type.shape[-1] == 1:
            if steps is None:
                raise InputError("LatentARMA needs the length of the series: give observed=, shape= or dims=.")
            eta = eta + pt.zeros((steps,), dtype="float64")
        links = {"positive": pt.log, "unit": pm.math.logit}
        own = [links.get(each.scale, _tensor)(_tensor(named[each.name])) for each in law.family.parameters]
        if isinstance(law.family, Ranked):
            own = [each[..., None] for each in own]
        params = (
            _stacked([eta, *own]),
            trials + pt.zeros_like(eta),
            _stacked([_for_each_series(_tensor(named[each]), eta) for each in law.dependence.names]),
        )
        variable = LatentARMAVariable(law, dtype=dtype or ("int64" if law.family.discrete else "float64"))
        if shape is not None:
            size = tuple(shape[:-1]) if isinstance(shape, tuple | list) else ()
        return _called(variable, params, size)

    @staticmethod
    def corrected(idata: Any, model: pm.Model | None = None, seed: Seed = None) -> Any:
        """The posterior draws, resampled by the particle filter's likelihood over the approximate one."""
        return corrected_posterior(idata, pm.modelcontext(model), generator(seed))
