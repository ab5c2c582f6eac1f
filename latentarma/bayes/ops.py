"""The likelihood as one PyTensor Op, with a numba implementation for nutpie."""

from typing import Any

import numba
import numpy as np
import pytensor.tensor as pt
from pytensor.gradient import DisconnectedType, grad_undefined
from pytensor.graph.basic import Apply
from pytensor.graph.op import Op
from pytensor.link.numba.dispatch import numba_funcify

from latentarma.bayes.packed import entry_point
from latentarma.models.families import Family
from latentarma.models.processes import Process


class LatentLikelihood(Op):
    """(moving, floats, ints) -> the log-likelihood and its gradient in `moving`; see `packed`."""

    __props__ = ("family", "process")

    def __init__(self, family: Family, process: Process) -> None:
        self.family, self.process = family, process

    def make_node(self, *inputs: Any) -> Apply:
        return Apply(self, [pt.as_tensor_variable(each) for each in inputs], [pt.dscalar(), pt.dvector()])

    def perform(self, node: Any, inputs: Any, outputs: Any) -> None:
        outputs[0][0], outputs[1][0] = self.function()(*inputs)

    def L_op(self, inputs: Any, outputs: Any, cotangents: Any) -> list[Any]:
        if not isinstance(cotangents[1].type, DisconnectedType):
            raise NotImplementedError("The latent likelihood has no second derivatives.")
        return [cotangents[0] * outputs[1], *(grad_undefined(self, k, inputs[k]) for k in (1, 2))]

    pullback = L_op  # its name from PyTensor 3 on

    def function(self) -> Any:
        call = entry_point(self.family, self.process)

        def evaluate(moving: Any, floats: Any, ints: Any) -> Any:
            moving, floats, ints = (
                np.ascontiguousarray(moving),
                np.ascontiguousarray(floats),
                np.ascontiguousarray(ints),
            )
            out = np.empty(len(moving) + 1)
            call(moving.ctypes, floats.ctypes, ints.ctypes, out.ctypes)
            return np.array(out[0]), out[1:]

        return evaluate


@numba_funcify.register(LatentLikelihood)
def _compile(op: LatentLikelihood, **options: Any) -> Any:
    return numba.njit(no_cpython_wrapper=True, no_cfunc_wrapper=True)(op.function())
