"""Make sure that Ctrl-C ends the work.

Python raises `KeyboardInterrupt` in whatever code is running. A callback from compiled code or a destructor drops it,
and a kernel that is returning an array turns it into a `SystemError`. So each press is also noted, and raised again.
"""

import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from types import FrameType

from latentarma.errors import is_interruption


def _is_returning_from_kernel(frame: FrameType | None) -> bool:
    """Numba runs Python to wrap a kernel's results, and crashes the process if that raises."""
    while frame is not None:
        module = frame.f_globals.get("__name__", "")
        if module == "numba.core.serialize" or module.startswith("namedtuple_"):
            return True
        frame = frame.f_back
    return False


class _Handler:
    pressed = False

    def __call__(self, number: int, frame: FrameType | None) -> None:
        self.pressed = True
        if not _is_returning_from_kernel(frame):  # or else the next report of progress raises it
            raise KeyboardInterrupt


def _in_main_thread() -> bool:
    return threading.current_thread() is threading.main_thread()


_handlers: list[_Handler] = []  # the one that is installed, if any
_abandoned: ContextVar[threading.Event | None] = ContextVar("abandoned", default=None)


def stop_this_thread_on(event: threading.Event) -> None:
    """Only the main thread receives Ctrl-C, so it sets an event for those that work for it."""
    _abandoned.set(event)


def stop_if_interrupted() -> None:
    """Raise a Ctrl-C that was lost, unless this is the clearing up after one. A helper thread stops when told to."""
    abandoned = _abandoned.get()
    if abandoned is not None and abandoned.is_set():
        raise KeyboardInterrupt
    if _handlers and _handlers[-1].pressed and _in_main_thread():
        handled = sys.exception()
        if handled is None or not is_interruption(handled):
            raise KeyboardInterrupt


@contextmanager
def _noting_presses() -> Iterator[None]:
    """A handler that the user installed is left alone."""
    if _handlers or not _in_main_thread() or signal.getsignal(signal.SIGINT) is not signal.default_int_handler:
        yield
        return
    handler = _Handler()
    try:
        _handlers.append(handler)
        signal.signal(signal.SIGINT, handler)
        yield
    finally:
        _handlers.clear()
        if signal.getsignal(signal.SIGINT) is handler:
            signal.signal(signal.SIGINT, signal.default_int_handler)


@contextmanager
def heeding_ctrl_c() -> Iterator[None]:
    """After a press, the block ends in `KeyboardInterrupt`, and never in a result or another error."""
    with _noting_presses():
        try:
            yield
        except Exception as error:
            pressed = bool(_handlers) and _handlers[-1].pressed and _in_main_thread()
            if pressed or (isinstance(error, SystemError) and is_interruption(error)):
                raise KeyboardInterrupt from None
            raise
        stop_if_interrupted()
