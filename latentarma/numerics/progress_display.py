"""Show progress on standard error: a bar on a terminal, and elsewhere a line now and then."""

import os
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from typing import Any

from latentarma.numerics.progress import listening

SECONDS_BEFORE_BAR = 1.5
SECONDS_BEFORE_LINE = 4
SECONDS_BETWEEN_LINES = 15


class Countdown:
    """The time left, from the progress made since this stage was first seen."""

    def __init__(self) -> None:
        self.total: float | None = None
        self.first = 0.0
        self.started = time.monotonic()

    def left(self, done: float, total: float | None) -> str:
        if total != self.total or done == 0:
            self.total = total
            self.first = done
            self.started = time.monotonic()
        if not total or done <= self.first:
            return ""
        seconds = round((time.monotonic() - self.started) * (total - done) / (done - self.first))
        return f"about {seconds // 3600}:{seconds // 60 % 60:02}:{seconds % 60:02} remaining"


class Lines:
    """For a log or a notebook."""

    def __init__(self) -> None:
        self.countdown = Countdown()
        self.due = time.monotonic() + SECONDS_BEFORE_LINE

    def __call__(self, stage: str, done: float, total: float | None) -> None:
        left = self.countdown.left(done, total)
        if time.monotonic() > self.due:
            self.due = time.monotonic() + SECONDS_BETWEEN_LINES
            with suppress(OSError, ValueError):  # a closed stream must not end the work
                print(f"{stage}, {left}" if left else stage, file=sys.stderr, flush=True)

    def close(self) -> None:
        pass


class Bar:
    """It appears only once the work has proved slow, and leaves no trace."""

    def __init__(self) -> None:
        self.countdown = Countdown()
        self.due = time.monotonic() + SECONDS_BEFORE_BAR
        self.shown: Any = None

    def _open(self) -> None:
        from rich.console import Console
        from rich.progress import BarColumn, Progress, SpinnerColumn, TextColumn, TimeElapsedColumn

        self.shown = Progress(
            SpinnerColumn(),
            TextColumn("{task.description}", markup=False),
            BarColumn(),
            TimeElapsedColumn(),
            TextColumn("{task.fields[left]}"),
            console=Console(stderr=True),
            transient=True,
            redirect_stdout=False,
        )
        self.shown.add_task("working", total=None, left="")
        self.shown.start()

    def __call__(self, stage: str, done: float, total: float | None) -> None:
        left = self.countdown.left(done, total)
        if time.monotonic() < self.due:
            return
        if self.shown is None:
            self._open()
        task = self.shown.tasks[0]
        task.total = total
        description = stage if total or not done else f"{stage} {done:g}"
        self.shown.update(task.id, description=description, completed=done, left=left)

    def close(self) -> None:
        if self.shown is not None:
            self.shown.stop()


def _has_terminal() -> bool:
    """A terminal holds one bar, so it goes to the main thread."""
    with suppress(AttributeError, ValueError):
        return sys.stderr.isatty() and threading.current_thread() is threading.main_thread()
    return False


@contextmanager
def showing_progress() -> Iterator[None]:
    """LATENTARMA_PROGRESS=0 hides it."""
    if os.environ.get("LATENTARMA_PROGRESS") == "0" or sys.stderr is None:
        with listening(None):
            yield
        return
    display = Bar() if _has_terminal() else Lines()
    with closing(display), listening(display):
        yield
