"""Long work says how far it is; whoever is listening decides whether to show it."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass

from latentarma.numerics.interrupts import stop_if_interrupted

Listener = Callable[[str, float, float | None], None]


@dataclass
class _Audience:
    listener: Listener | None
    latest: tuple[str, float, float | None] = ("working", 0, None)


_audience: ContextVar[_Audience | None] = ContextVar("progress", default=None)


def report(stage: str, done: float = 0, total: float | None = None) -> None:
    stop_if_interrupted()
    audience = _audience.get()
    if audience and audience.listener:
        audience.latest = (stage, done, total)
        audience.listener(stage, done, total)


def still_working() -> None:
    """For an inner loop, which does not know what it is part of: repeat the latest report."""
    stop_if_interrupted()
    audience = _audience.get()
    if audience and audience.listener:
        audience.listener(*audience.latest)


def current_listener() -> Listener | None:
    audience = _audience.get()
    return audience.listener if audience else None


def is_attended() -> bool:
    """Whether a caller has already chosen to listen, or not to."""
    return _audience.get() is not None


@contextmanager
def listening(listener: Listener | None) -> Iterator[None]:
    token = _audience.set(_Audience(listener))
    try:
        yield
    finally:
        _audience.reset(token)
