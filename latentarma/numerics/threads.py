"""Run independent kernels on several cores. Each task is self-contained, so results do not depend on how many."""

import os
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TypeVar

from latentarma.errors import InputError, require_count

A = TypeVar("A")
B = TypeVar("B")

WORTH_A_THREAD = 200_000  # elementary steps in a task; below this, handing over costs more than it saves
_limit: ContextVar[int | None] = ContextVar("threads", default=None)


def available_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def thread_count() -> int:
    if limit := _limit.get():
        return limit
    setting = os.environ.get("LATENTARMA_THREADS") or os.environ.get("NUMBA_NUM_THREADS")
    if setting and not (setting.isdigit() and int(setting) > 0):
        raise InputError(f"LATENTARMA_THREADS must be a positive whole number, not '{setting}'.")
    return int(setting) if setting else available_cores()


@contextmanager
def threads(count: int) -> Iterator[None]:
    """Use at most `count` threads inside the block."""
    require_count("The number of threads", count)
    token = _limit.set(count)
    try:
        yield
    finally:
        _limit.reset(token)


def parallel_map(function: Callable[[A], B], items: Iterable[A], work: float) -> list[B]:
    """`function` of each item, in order. `work` is the rough number of elementary steps in one call."""
    tasks = list(items)
    workers = min(thread_count(), len(tasks))
    if workers < 2 or work < WORTH_A_THREAD:
        return [function(task) for task in tasks]

    def alone(task: A) -> B:
        with threads(1):
            return function(task)

    with ThreadPoolExecutor(workers) as pool:
        return list(pool.map(alone, tasks))
