"""Let compiled code call a Python function without losing its errors.

A ctypes callback prints an exception and returns as if nothing had happened, so the sampler would take the point as
impossible and give another posterior. Here the caller marks `out` beforehand, and raises if the mark is still there.
The error itself goes to whoever is `watching`, which may be another thread.
"""

import ctypes
import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager

import numpy as np

from latentarma.numerics.arrays import Floats

PROTOTYPE = ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * 4)
UNFINISHED = math.inf  # in place of the log-likelihood, which is never this
FAILED = 1.0  # after it, unless the cause was Ctrl-C


class Interrupted(KeyboardInterrupt, Exception):
    """Ctrl-C, in a form that numba can raise."""


def view(address: int, size: int, kind: type = np.float64) -> Floats:
    return np.frombuffer((ctypes.c_char * (8 * size)).from_address(address), dtype=kind)  # type: ignore[call-overload]


class Callback:
    """`pointer` is a C function of four addresses, the last of which is `out`."""

    def __init__(self, function: Callable[[int, int, int, int], None]) -> None:
        self.function = function
        self.pointer = PROTOTYPE(self._call)
        self._watchers: dict[int, list[BaseException]] = {}

    def _call(self, moving_at: int, floats_at: int, ints_at: int, out_at: int) -> None:
        try:
            self.function(moving_at, floats_at, ints_at, out_at)
        except BaseException as error:
            view(out_at, 2)[:] = UNFINISHED, FAILED * (not isinstance(error, KeyboardInterrupt))
            watchers = list(self._watchers.values())
            if not watchers:
                raise  # for ctypes to print
            for errors in watchers:
                errors[:] = errors or [error]

    @contextmanager
    def watching(self) -> Iterator[list[BaseException]]:
        """The list receives the first error."""
        errors: list[BaseException] = []
        self._watchers[id(errors)] = errors
        try:
            yield errors
        finally:
            del self._watchers[id(errors)]
