"""Time a fit apart from its set-up: compiling, loading compiled code and importing, which happen once."""

import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager


class _SetupClock:
    """Runs while any thread is setting up, so that nested and parallel set-up count once."""

    def __init__(self) -> None:
        self.lock, self.depth, self.since, self.total = threading.Lock(), 0, 0.0, 0.0

    def move(self, step: int) -> float:
        """Enter (1) or leave (-1) a set-up, or only read the clock (0)."""
        with self.lock:
            now = time.perf_counter()
            if self.depth:
                self.total += now - self.since
            self.depth, self.since = self.depth + step, now
            return self.total


_clock = _SetupClock()


@contextmanager
def setting_up() -> Iterator[None]:
    _clock.move(1)
    try:
        yield
    finally:
        _clock.move(-1)


class Stopwatch:
    def __init__(self) -> None:
        self.started, self.earlier_setup = time.perf_counter(), _clock.move(0)

    def read(self, outside_setup: float = 0.0) -> tuple[float, float]:
        """The seconds of work, and of set-up. `outside_setup` is what another program spent in starting."""
        setup = _clock.move(0) - self.earlier_setup + outside_setup
        return max(time.perf_counter() - self.started - setup, 0.0), setup
