"""The PyTensor random variable behind `LatentARMA`, with its log-probability."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pymc.distributions.distribution import _support_point
from pymc.logprob.abstract import _logprob
from pytensor.gradient import DisconnectedType, grad_undefined
from pytensor.tensor.random.op import RandomVariable

from latentarma.bayes.ops import PythonOp
from latentarma.bayes.series_law import SeriesLaw
from latentarma.numerics.arrays import Floats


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
