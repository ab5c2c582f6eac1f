"""Numba decorators with the project's settings, and a cache that notices changed helpers."""

import contextlib
import hashlib
import logging
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar

import numba
from llvmlite import ir
from numba.core import cgutils, sigutils, types
from numba.core.caching import FunctionCache
from numba.core.ccallback import CFunc
from numba.core.dispatcher import Dispatcher
from numba.extending import intrinsic

SMALL = 40  # more than the largest state
F = TypeVar("F", bound=Callable[..., Any])


@cache
def _source_files(function: Any) -> frozenset[str]:
    """The files of a kernel and of every kernel that it calls."""
    files = {function.__code__.co_filename}
    for name in function.__code__.co_names:
        callee = function.__globals__.get(name)
        if isinstance(callee, Dispatcher) and callee.py_func is not function:
            files |= _source_files(callee.py_func)
    return frozenset(files)


@cache
def _digest(path: str) -> str:
    return hashlib.sha256(Path(path).read_bytes()).hexdigest()


@cache
def _announce() -> None:
    logging.getLogger("latentarma").warning("latentarma is compiling kernels. This happens only on first use.")


class _CalleeAwareCache(FunctionCache):
    """Numba checks only a kernel's own file, so it would keep stale copies of inlined helpers."""

    def _index_key(self, sig: Any, codegen: Any) -> Any:
        digests = sorted(_digest(path) for path in _source_files(self._py_func))
        return (*super()._index_key(sig, codegen), *digests)

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        found = super().load_overload(sig, target_context)
        if found is None:
            _announce()
        return found

    def save_overload(self, sig: Any, data: Any) -> None:
        from filelock import FileLock

        # Two processes saving at once could give two signatures the same file.
        with contextlib.suppress(OSError), FileLock(Path(self.cache_path) / "kernels.lock", timeout=60):
            super().save_overload(sig, data)


def _compiler(cached: bool, **options: Any) -> Callable[[F], F]:
    settings = {"nogil": True, "error_model": "numpy", "fastmath": {"contract"}, "no_cfunc_wrapper": True}

    def decorate(function: F) -> F:
        dispatcher = numba.njit(**settings | options)(function)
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
def small_vector(context: Any) -> Any:
    """Room for one state on the stack, which the compiler can keep in registers as it cannot an array."""

    def build(_context: Any, builder: Any, _signature: Any, _arguments: Any) -> Any:
        return cgutils.alloca_once(builder, ir.DoubleType(), size=SMALL)

    return types.CPointer(types.float64)(), build


def kernel(function: F) -> F:
    """A cached kernel that may allocate."""
    return _compiler(True, _nrt=True)(function)


def loop(function: F) -> F:
    """A cached kernel that allocates nothing, so slicing costs no reference counting."""
    return _compiler(True, _nrt=False)(function)


def inline(function: F) -> F:
    """A helper that is inlined, so that the loops that call it can be vectorised."""
    return _compiler(False, forceinline=True, _nrt=False)(function)


def reduction(function: F) -> F:
    """An inlined sum or maximum of finite numbers, which may be taken in any order."""
    return _compiler(False, forceinline=True, _nrt=False, fastmath=True)(function)
