"""Progress and messages, on standard error."""

import json
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from latentarma.numerics.progress import listening

QUIET_SECONDS = 15


def say(text: str) -> None:
    print(text, file=sys.stderr, flush=True)


def print_json(content: Any) -> None:
    print(json.dumps(content, indent=2, allow_nan=False, default=str))


class Clock:
    """The time left, from the progress made since this stage was first seen."""

    def __init__(self) -> None:
        self.total: float | None = None
        self.first, self.started = 0.0, time.monotonic()

    def left(self, done: float, total: float | None) -> str:
        if total != self.total or done == 0:
            self.total, self.first, self.started = total, done, time.monotonic()
        if not total or done <= self.first:
            return ""
        seconds = round((time.monotonic() - self.started) * (total - done) / (done - self.first))
        return f"about {seconds // 3600}:{seconds // 60 % 60:02}:{seconds % 60:02} remaining"


@contextmanager
def showing_progress() -> Iterator[None]:
    """A bar on a terminal; elsewhere, a line now and then."""
    clock, last = Clock(), time.monotonic()
    if not sys.stderr.isatty():

        def line(stage: str, done: float, total: float | None) -> None:
            nonlocal last
            left = clock.left(done, total)
            if time.monotonic() - last > QUIET_SECONDS:
                last = time.monotonic()
                say(f"{stage}, {left}" if left else stage)

        with listening(line):
            yield
        return
    from rich.console import Console
    from rich.progress import BarColumn, Progress, SpinnerColumn, TextColumn, TimeElapsedColumn

    columns = (
        SpinnerColumn(),
        TextColumn("{task.description}", markup=False),
        BarColumn(),
        TimeElapsedColumn(),
        TextColumn("{task.fields[left]}"),
    )
    with Progress(*columns, console=Console(stderr=True), transient=True, redirect_stdout=False) as bar:
        task = bar.add_task("working", total=None, left="")

        def update(stage: str, done: float, total: float | None) -> None:
            bar.tasks[0].total = total
            bar.update(
                task,
                description=stage if total or not done else f"{stage} {done:g}",
                completed=done,
                left=clock.left(done, total),
            )

        with listening(update):
            yield
