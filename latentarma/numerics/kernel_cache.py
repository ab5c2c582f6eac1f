"""Compiled kernels on disk: a cache that notices changed helpers, and that several processes can fill at once."""

import contextlib
import gc
import hashlib
import logging
from collections.abc import Callable, Iterator
from contextvars import ContextVar
from functools import cache, partial
from pathlib import Path
from types import CodeType, ModuleType
from typing import Any

import numpy as np
from numba.core.caching import CompileResultCacheImpl, FunctionCache, NullCache
from numba.core.dispatcher import Dispatcher

from latentarma.numerics.progress import report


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


LONGEST_WAIT = 90  # seconds for another process to finish a kernel, before compiling it here too
_on_miss: ContextVar[Callable[[], None] | None] = ContextVar("on a cache miss", default=None)


def _places(**overrides: Any) -> type:
    """Numba's list of cache folders. A file is known by its content, as its time may change when it is copied."""
    members = {"get_source_stamp": lambda self: _digest(self._py_file), **overrides}
    locators = [type(each.__name__, (each,), members) for each in CompileResultCacheImpl._locator_classes]
    return type("Places", (CompileResultCacheImpl,), {"_locator_classes": locators})


def _index_or_nothing(load: Callable[[], dict[Any, str]]) -> dict[Any, str]:
    """An index left by another version may name classes that have moved, and then cannot be unpickled."""
    try:
        return load()
    except Exception:
        return {}


class KernelCache(FunctionCache):
    """Numba checks only a kernel's own file, so it would keep stale copies of inlined helpers and constants."""

    _impl_class = _places()

    def __init__(self, function: Any) -> None:
        super().__init__(function)
        self._cache_file._load_index = partial(_index_or_nothing, self._cache_file._load_index)

    def _index_key(self, sig: Any, codegen: Any) -> Any:
        compiler = _digest(str(Path(__file__).with_name("jit.py")))
        return (*super()._index_key(sig, codegen), compiler, *sorted(_ingredients(self._py_func)))

    def holds(self, sig: Any, codegen: Any) -> bool:
        return self._index_key(sig, codegen) in self._cache_file._load_index()

    def save_overload(self, sig: Any, data: Any) -> None:
        with contextlib.suppress(OSError):
            super().save_overload(sig, data)


class _PreparedCache(KernelCache):
    """The first choice of folder, which may have been filled by someone else and be read-only."""

    _impl_class = _places(ensure_cache_path=lambda self: None)


def writable_cache(function: Any) -> KernelCache | NullCache:
    """With no writable cache folder, a kernel is compiled in each process."""
    try:
        return KernelCache(function)
    except (RuntimeError, OSError):
        return NullCache()


def cache_for(function: Any, sig: Any, codegen: Any) -> KernelCache | NullCache:
    with contextlib.suppress(RuntimeError, OSError):
        if (prepared := _PreparedCache(function)).holds(sig, codegen):
            return prepared
    return writable_cache(function)


@contextlib.contextmanager
def on_cache_miss(action: Callable[[], None]) -> Iterator[None]:
    """Call `action` whenever a kernel inside the block has to be compiled. An outer block's action prevails."""
    token = _on_miss.set(_on_miss.get() or action)
    try:
        yield
    finally:
        _on_miss.reset(token)


@contextlib.contextmanager
def taking_turns(store: KernelCache | NullCache, name: str, sig: Any, codegen: Any) -> Iterator[None]:
    """Around loading or compiling a kernel. If another process is compiling it, wait, and then find it on disk."""
    with contextlib.ExitStack() as stack:
        if isinstance(store, _PreparedCache) or (isinstance(store, KernelCache) and store.holds(sig, codegen)):
            yield
            return
        _announce()
        report(f"compiling {name.strip('_')}, on first use only")
        if isinstance(store, KernelCache):
            from latentarma.numerics.locks import holding_lock

            if action := _on_miss.get():
                action()
            with contextlib.suppress(OSError):
                stack.enter_context(holding_lock(Path(store.cache_path) / f"{name}.lock", LONGEST_WAIT))
        with without_garbage_collection():
            yield


@contextlib.contextmanager
def without_garbage_collection() -> Iterator[None]:
    """A compiler makes many objects that last, and searching them for garbage takes a tenth of its time."""
    enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if enabled:
            gc.enable()
