"""Compiled kernels on disk: a cache that notices changed helpers, and that several processes can fill at once."""

import contextlib
import gc
import glob
import hashlib
import logging
import pickle
import secrets
from collections.abc import Callable, Iterator
from contextvars import ContextVar
from functools import cache
from pathlib import Path
from types import CodeType, ModuleType
from typing import Any

import numpy as np
from numba.core.caching import CompileResultCacheImpl, FunctionCache, IndexDataCacheFile, NullCache
from numba.core.dispatcher import Dispatcher

from latentarma.numerics.progress import report


def _names_in(code: CodeType) -> set[str]:
    return set(code.co_names).union(*(_names_in(inner) for inner in code.co_consts if isinstance(inner, CodeType)))


@cache
def _ingredients(function: Any) -> frozenset[str]:
    """Digests of all that is compiled into a kernel: its file, the constants it reads, and the kernels it calls."""
    ingredients = {source_digest(function.__code__.co_filename)}
    names = _names_in(function.__code__)
    used = [(name, function.__globals__[name]) for name in names if name in function.__globals__]
    modules = [value for _, value in used if isinstance(value, ModuleType)]
    used += [(name, vars(module)[name]) for module in modules for name in names if name in vars(module)]
    for name, value in used:
        if isinstance(value, Dispatcher) and value.py_func is not function:
            ingredients |= _ingredients(value.py_func)
        elif isinstance(value, np.ndarray):
            ingredients.add(f"{name}={value.dtype}{value.shape}{hashlib.sha256(value.tobytes()).hexdigest()}")
        elif isinstance(value, int | float | complex | str | tuple | np.generic):
            ingredients.add(f"{name}={value!r}")
        elif isinstance(value, type) and issubclass(value, tuple):
            ingredients.add(f"{name}={getattr(value, '_fields', ())}")
        elif (definition := getattr(value, "_defn", None)) is not None:  # an intrinsic
            ingredients.add(source_digest(definition.__code__.co_filename))
    return frozenset(ingredients)


@cache
def source_digest(path: str) -> str:
    """Of the file as it was when first asked for, which is as its kernels are declared: it may be edited later."""
    return hashlib.sha256(Path(path).read_bytes()).hexdigest()


@cache
def _announce() -> None:
    logging.getLogger("latentarma").warning("latentarma is compiling kernels. This happens only on first use.")


LONGEST_WAIT = 90  # seconds for another process to finish a kernel, before compiling it here too
_on_miss: ContextVar[Callable[[], None] | None] = ContextVar("on a cache miss", default=None)


def _places(**overrides: Any) -> type:
    """Numba's list of cache folders. A file is known by its content, as its time may change when it is copied."""
    members = {"get_source_stamp": lambda self: source_digest(self._py_file), **overrides}
    locators = [type(each.__name__, (each,), members) for each in CompileResultCacheImpl._locator_classes]
    return type("Places", (CompileResultCacheImpl,), {"_locator_classes": locators})


class _Files(IndexDataCacheFile):
    """Numba numbers its files of machine code, reuses the numbers, and lists a file before it writes it.

    A failed write then leaves the old code under the new key. Here a name is never reused, and is listed last.
    """

    def _load_index(self) -> dict[Any, str]:
        try:
            return super()._load_index()
        except Exception:  # cut short, or left by a version whose classes have moved
            return {}

    def load(self, key: Any) -> Any:
        try:
            return super().load(key)
        except (pickle.UnpicklingError, EOFError):
            return None

    def save(self, key: Any, data: Any) -> None:
        name = self._data_name(secrets.randbits(48))
        self._save_data(name, data)
        index = self._load_index() | {key: name}
        self._save_index(index)
        stem = glob.escape(self._index_name.removesuffix(".nbi"))
        for path in Path(self._cache_path).glob(f"{stem}.*.nbc"):
            if path.name not in index.values():
                path.unlink(missing_ok=True)


class KernelCache(FunctionCache):
    """Numba checks only a kernel's own file, so it would keep stale copies of inlined helpers and constants."""

    _impl_class = _places()

    def __init__(self, function: Any) -> None:
        super().__init__(function)
        self._cache_file = _Files(self._cache_path, self._impl.filename_base, self._impl.locator.get_source_stamp())

    def _index_key(self, sig: Any, codegen: Any) -> Any:
        compiler = source_digest(str(Path(__file__).with_name("jit.py")))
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
