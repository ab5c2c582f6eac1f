"""Run independent kernels on several cores. Each task is self-contained, so results do not depend on how many."""

import math
import os
import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from functools import cache
from pathlib import Path
from typing import TypeVar

from latentarma.errors import InputError, require_count
from latentarma.numerics.interrupts import stop_this_thread_on
from latentarma.numerics.progress import still_working

A = TypeVar("A")
B = TypeVar("B")

CONTROL_GROUPS = Path("/sys/fs/cgroup")
WORTH_A_THREAD = 200_000  # elementary steps in a task; below this, handing over costs more than it saves
_limit: ContextVar[int | None] = ContextVar("threads", default=None)


def _cpu_quota(root: Path) -> float:
    """The cores' worth of time that a container allows, under either version of Linux's control groups."""
    for names in (["cpu.max"], ["cpu/cpu.cfs_quota_us", "cpu/cpu.cfs_period_us"]):
        with suppress(OSError, ValueError):
            quota, period = (int(word) for name in names for word in (root / name).read_text().split())
            if quota > 0:
                return quota / period
    return math.inf


@cache
def _allowed_cores(root: Path) -> float:
    """The tightest quota on this process's control group and those above it."""
    groups = [root]
    with suppress(OSError, IndexError):
        own = Path(Path("/proc/self/cgroup").read_text().split("0::/")[1].strip())
        groups += [root / each for each in (own, *own.parents)]
    return min(_cpu_quota(group) for group in groups)


def available_cores() -> int:
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return math.ceil(min(cores, _allowed_cores(CONTROL_GROUPS)))


def thread_count() -> int:
    if limit := _limit.get():
        return limit
    setting = os.environ.get("LATENTARMA_THREADS") or os.environ.get("NUMBA_NUM_THREADS")
    if setting and not (setting.isdigit() and int(setting) > 0):
        raise InputError(f"LATENTARMA_THREADS must be a positive whole number, not '{setting}'.")
    return int(setting) if setting else available_cores()


@contextmanager
def threads(count: int) -> Iterator[None]:
    """Limit the threads that fits use inside the block, as LATENTARMA_THREADS does for a whole process.

    Parameters
    ----------
    count : int

    Examples
    --------
    >>> with la.threads(1):
    ...     fit = la.fit(la.Model("cases ~ 1"), la.datasets.polio(), seed=1)
    """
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
        results = []
        for task in tasks:
            still_working()
            results.append(function(task))
        return results

    def alone(task: A) -> B:
        with threads(1):
            return function(task)

    abandoned = threading.Event()
    pool = ThreadPoolExecutor(workers, initializer=stop_this_thread_on, initargs=(abandoned,))
    try:
        futures = [pool.submit(alone, task) for task in tasks]
        while wait(futures, timeout=0.25).not_done:
            still_working()
        return [future.result() for future in futures]
    finally:
        abandoned.set()
        pool.shutdown(cancel_futures=True)
