"""PyTensor Ops, with numba implementations for nutpie."""

from collections.abc import Callable
from itertools import accumulate, pairwise
from typing import Any

import numba
import numpy as np
import pytensor.tensor as pt
from pytensor.gradient import DisconnectedType, grad_undefined
from pytensor.graph.basic import Apply
from pytensor.graph.op import Op
from pytensor.link.numba.dispatch import numba_funcify
from pytensor.link.numba.dispatch.basic import generate_fallback_impl

from latentarma.bayes.callbacks import FAILED, UNFINISHED, Interrupted
from latentarma.bayes.packed import MOVING, Packed, entry_point, evaluate_rows
from latentarma.models.families import Family
from latentarma.models.processes import Process
from latentarma.numerics.arrays import Floats
from latentarma.numerics.interrupts import heeding_ctrl_c
from latentarma.numerics.warning_scopes import silenced


class LatentLikelihood(Op):
    """(floats, ints, *parts) -> the log-likelihood and its gradient in the joined parts; see `packed`.

    The parts are joined here, since PyTensor's gradient of a join takes seconds to compile.
    """

    __props__ = ("family", "process", "sampled")

    def __init__(self, family: Family, process: Process, sampled: bool) -> None:
        self.family, self.process, self.sampled = family, process, sampled

    def make_node(self, *inputs: Any) -> Apply:
        variables = [pt.as_tensor_variable(each) for each in inputs]
        sizes = [part.type.shape[0] for part in variables[2:]]
        return Apply(
            self, variables, [pt.dscalar(), pt.tensor(dtype="float64", shape=(None if None in sizes else sum(sizes),))]
        )

    @heeding_ctrl_c()
    def perform(self, node: Any, inputs: Any, outputs: Any) -> None:
        floats, ints, *parts = map(np.ascontiguousarray, inputs)
        entry = entry_point(self.family, self.process, self.sampled)
        (out,) = evaluate_rows(entry, Packed(floats, ints), np.concatenate(parts)[None])
        outputs[0][0] = np.array(out[0])
        outputs[1][0] = out[1:]

    def L_op(self, inputs: Any, outputs: Any, cotangents: Any) -> list[Any]:
        if not isinstance(cotangents[1].type, DisconnectedType):
            raise NotImplementedError("The latent likelihood has no second derivatives.")
        ends = [0, *accumulate(part.type.shape[0] or part.shape[0] for part in inputs[2:])]
        by_parts = [cotangents[0] * outputs[1][start:stop] for start, stop in pairwise(ends)]
        return [*(grad_undefined(self, k, inputs[k]) for k in (0, 1)), *by_parts]

    pullback = L_op  # its name from PyTensor 3 on

    def function(self) -> Any:
        """For numba to compile."""
        call = entry_point(self.family, self.process, self.sampled).pointer

        def evaluate(floats: Any, ints: Any, *parts: Any) -> Any:
            moving = np.concatenate(parts)
            out = np.full(ints[MOVING] + 1, UNFINISHED)
            call(moving.ctypes, np.ascontiguousarray(floats).ctypes, np.ascontiguousarray(ints).ctypes, out.ctypes)
            if out[0] == UNFINISHED and out[1] == FAILED:
                raise RuntimeError("The family or the process raised an error, which is printed above.")
            if out[0] == UNFINISHED:
                raise Interrupted
            return np.array(out[0]), out[1:]

        return evaluate


@numba_funcify.register(LatentLikelihood)
def _compile(op: LatentLikelihood, **options: Any) -> Any:
    return numba.njit(no_cpython_wrapper=True, no_cfunc_wrapper=True)(op.function())


class PythonOp(Op):
    """A Python function of arrays. Compiled code calls back into Python for it."""

    __props__ = ("function", "types")

    def __init__(self, function: Callable[..., tuple[Floats, ...]], types: tuple[Any, ...]) -> None:
        self.function, self.types = function, types

    def make_node(self, *inputs: Any) -> Apply:
        return Apply(self, [pt.as_tensor_variable(each) for each in inputs], [each() for each in self.types])

    @heeding_ctrl_c()
    def perform(self, node: Any, inputs: Any, outputs: Any) -> None:
        for output, value in zip(outputs, self.function(*inputs)):
            output[0] = np.asarray(value, dtype=float)


class WithoutGradient(PythonOp):
    def connection_pattern(self, node: Any) -> list[list[bool]]:
        return [[False] for _ in node.inputs]

    def L_op(self, inputs: Any, outputs: Any, cotangents: Any) -> list[Any]:
        return [DisconnectedType()() for _ in inputs]

    pullback = L_op  # its name from PyTensor 3 on


@numba_funcify.register(PythonOp)
def _call_back(op: PythonOp, node: Any, **options: Any) -> Any:
    # PyTensor warns that this is slow, but the time goes in the kernels that the function calls.
    with silenced():
        return generate_fallback_impl(op, node=node, **options)
