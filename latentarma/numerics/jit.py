"""Numba decorators with the project's settings, arranged to compile as little as can be.

Numba would turn every function into machine code with a wrapper for Python, and then optimise it again inside each
caller. Here a function that a kernel calls is only translated. The kernel that Python calls is optimised, whole
and once, and cached.
"""

from collections.abc import Callable
from contextlib import suppress
from functools import cached_property
from typing import Any, TypeVar

from llvmlite import ir
from numba.core import cgutils, sigutils, types
from numba.core.ccallback import CFunc
from numba.core.compiler import Compiler
from numba.core.registry import CPUDispatcher
from numba.extending import intrinsic

from latentarma.numerics.kernel_cache import cache_for, source_digest, taking_turns
from latentarma.numerics.stopwatch import setting_up

SMALL = 8  # a vector up to this long has a fixed place on the stack
F = TypeVar("F", bound=Callable[..., Any])


# Every option is stated, as numba would otherwise take it from whichever caller came first.
SETTINGS = {
    "nopython": True,
    "nogil": True,
    "error_model": "numpy",
    "fastmath": {"contract"},
    "forceinline": False,
    "no_cfunc_wrapper": True,
}


class _KernelCompiler(Compiler):
    """Leaves out the passes over single functions, which those over the whole module repeat."""

    def prepare(self, library: Any) -> None:
        library.enable_object_caching()

    def compile_extra(self, function: Any) -> Any:
        library = self.state.library = self.state.targetctx.codegen().create_library(function.__qualname__)
        library._optimize_functions = lambda module: setattr(module, "data_layout", library.codegen._data_layout)
        self.prepare(library)
        return super().compile_extra(function)


class _CalleeCompiler(_KernelCompiler):
    """Stops at unoptimised LLVM code, for callers to link in."""

    def prepare(self, library: Any) -> None:
        library._optimize_final_module = lambda: None
        library._finalize_final_module = lambda: setattr(library, "_finalized", True)
        self.state.flags.no_compile = True


class _Callee(CPUDispatcher):
    def add_overload(self, result: Any) -> None:
        # Callers find a function by its entry point, and this one has no machine code to enter.
        stand_in = object()
        self.targetctx.insert_user_function(stand_in, result.fndesc, [result.library])
        self.overloads[tuple(result.signature.args)] = result._replace(entry_point=stand_in)

    def get_call_template(self, args: Any, keywords: Any) -> Any:
        # Numba would translate the function again for each constant that is passed to it.
        return super().get_call_template(tuple(map(types.unliteral, args)), keywords)


class _Kernel(CPUDispatcher):
    """What Python calls. Other kernels see its `_Callee`."""

    @cached_property
    def _callee(self) -> _Callee:
        return _Callee(self.py_func, {}, self.targetoptions | {"no_cpython_wrapper": True}, _CalleeCompiler)

    @property
    def _numba_type_(self) -> Any:
        return self._callee._numba_type_

    @setting_up()
    def _compile_for_args(self, *args: Any, **keywords: Any) -> Any:
        return super()._compile_for_args(*args, **keywords)

    def compile(self, sig: Any) -> Any:
        codegen = self.targetctx.codegen()
        self._cache = cache_for(self.py_func, sig, codegen)
        with taking_turns(self._cache, self.py_func.__name__.strip("<>"), sig, codegen):
            return super().compile(sig)


def _compiler(**options: Any) -> Callable[[F], F]:
    def declare(function: F) -> F:
        with suppress(OSError):
            source_digest(function.__code__.co_filename)
        return _Kernel(function, {}, SETTINGS | options, _KernelCompiler)

    return declare


@setting_up()
def c_function(function: Callable[..., Any], signature: str) -> CFunc:
    """Compile now, or load from the cache, a function that other compiled code calls by its address."""
    compiled = CFunc(function, sigutils.normalize_signature(signature), {}, {"error_model": "numpy"})
    codegen = compiled._targetdescr.target_context.codegen()
    compiled._cache = cache_for(function, compiled._sig, codegen)
    with taking_turns(compiled._cache, function.__name__, compiled._sig, codegen):
        compiled.compile()
    return compiled


@intrinsic
def stack_vector(context: Any, size: Any) -> Any:
    """Room for `size` numbers on the stack, which the compiler can keep in registers as it cannot an array."""

    def build(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        (size,), before = arguments, builder.block
        fixed = cgutils.alloca_once(builder, ir.DoubleType(), size=SMALL)
        with builder.if_then(builder.icmp_signed(">", size, size.type(SMALL))):
            measured, branch = builder.alloca(ir.DoubleType(), size=size), builder.block
        room = builder.phi(fixed.type)
        room.add_incoming(fixed, before)
        room.add_incoming(measured, branch)
        return room

    return types.CPointer(types.float64)(types.intp), build


def kernel(function: F) -> F:
    """A cached kernel that may allocate."""
    return _compiler(_nrt=True)(function)


def loop(function: F) -> F:
    """A cached kernel that allocates nothing, so slicing costs no reference counting."""
    return _compiler(_nrt=False)(function)


def inline(function: F) -> F:
    """A helper that is inlined, so that the loops that call it can be vectorised. It must not return an array."""
    return _compiler(forceinline=True, _nrt=False)(function)


def view(function: F) -> F:
    """A helper that returns slices. It is pasted into its caller, which alone knows whether to count references."""
    return _compiler(inline="always")(function)


def reduction(function: F) -> F:
    """An inlined sum, which may be taken in any order. NaN and infinity keep their meaning."""
    return _compiler(forceinline=True, _nrt=False, fastmath={"contract", "reassoc", "nsz"})(function)
