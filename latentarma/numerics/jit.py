"""Numba decorators with the project's settings, and a cache that notices changed helpers."""

import contextlib
import hashlib
import logging
from collections.abc import Callable
from functools import cache
from pathlib import Path
from types import CodeType, ModuleType
from typing import Any, TypeVar

import numba
import numpy as np
from llvmlite import ir
from numba.core import cgutils, sigutils, types
from numba.core.caching import FunctionCache
from numba.core.ccallback import CFunc
from numba.core.dispatcher import Dispatcher
from numba.extending import intrinsic

SMALL = 8  # a vector up to this long has a fixed place on the stack
F = TypeVar("F", bound=Callable[..., Any])


def _names_in(code: CodeType) -> set[str]:
    return set(code.co_names).union(*(_names_in(inner) for inner in code.co_consts if isinstance(inner, CodeType)))


@cache
def _ingredients(function: Any) -> frozenset[str]:
    """Digests of all that is compiled into a kernel: its file, the constants it reads, and the kernels it calls."""
    found = {_digest(function.__code__.co_filename)}
    names = _names_in(function.__code__)
    used = [(name, function.__globals__[name]) for name in names if name in function.__globals__]
    modules = [value for _, value in used if isinstance(value, ModuleType)]
    used += [(name, vars(module)[name]) for module in modules for name in names if name in vars(module)]
    for name, value in used:
        if isinstance(value, Dispatcher) and value.py_func is not function:
            found |= _ingredients(value.py_func)
        elif isinstance(value, np.ndarray):
            found.add(f"{name}={hashlib.sha256(value.tobytes()).hexdigest()}")
        elif isinstance(value, int | float | complex | str | tuple | np.generic):
            found.add(f"{name}={value!r}")
    return frozenset(found)


@cache
def _digest(path: str) -> str:
    return hashlib.sha256(Path(path).read_bytes()).hexdigest()


@cache
def _announce() -> None:
    logging.getLogger("latentarma").warning("latentarma is compiling kernels. This happens only on first use.")


class _CalleeAwareCache(FunctionCache):
    """Numba checks only a kernel's own file, so it would keep stale copies of inlined helpers and constants."""

    def _index_key(self, sig: Any, codegen: Any) -> Any:
        return (*super()._index_key(sig, codegen), _digest(__file__), *sorted(_ingredients(self._py_func)))

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        found = super().load_overload(sig, target_context)
        if found is None:
            _announce()
        return found

    def save_overload(self, sig: Any, data: Any) -> None:
        from latentarma.numerics.locks import holding_lock

        # Two processes saving at once could give two signatures the same file.
        with contextlib.suppress(OSError), holding_lock(Path(self.cache_path) / "kernels.lock", seconds=60):
            super().save_overload(sig, data)


def _compile_once_for_constants(dispatcher: Any) -> None:
    """Numba would compile a function again for each constant that another kernel passes to it."""
    template = dispatcher.get_call_template
    dispatcher.get_call_template = lambda args, keywords: template(tuple(map(types.unliteral, args)), keywords)


def _compiler(cached: bool, **options: Any) -> Callable[[F], F]:
    settings = {"nogil": True, "error_model": "numpy", "fastmath": {"contract"}, "no_cfunc_wrapper": True}

    def decorate(function: F) -> F:
        dispatcher = numba.njit(**settings | options)(function)
        if isinstance(dispatcher, Dispatcher):
            _compile_once_for_constants(dispatcher)
        if cached and isinstance(dispatcher, Dispatcher):
            # With no writable cache folder the kernel is compiled in each process.
            with contextlib.suppress(RuntimeError, OSError):
                dispatcher._cache = _CalleeAwareCache(function)
        return dispatcher

    return decorate


def c_function(function: Callable[..., Any], signature: str) -> CFunc:
    """Compile now, or load from the cache, a function that other compiled code calls by its address."""
    compiled = CFunc(function, sigutils.normalize_signature(signature), {}, {"error_model": "numpy"})
    with contextlib.suppress(RuntimeError, OSError):
        compiled._cache = _CalleeAwareCache(function)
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
    return _compiler(True, _nrt=True)(function)


def loop(function: F) -> F:
    """A cached kernel that allocates nothing, so slicing costs no reference counting."""
    return _compiler(True, _nrt=False)(function)


def inline(function: F) -> F:
    """A helper that is inlined, so that the loops that call it can be vectorised. It must not return an array."""
    return _compiler(False, forceinline=True, _nrt=False)(function)


def view(function: F) -> F:
    """A helper that returns slices. It is pasted into its caller, which alone knows whether to count references."""
    return _compiler(False, inline="always")(function)


def reduction(function: F) -> F:
    """An inlined sum, which may be taken in any order. NaN and infinity keep their meaning."""
    return _compiler(False, forceinline=True, _nrt=False, fastmath={"contract", "reassoc", "nsz"})(function)
