"""Run batches on Dask: local worker processes, or an existing cluster."""

import logging
import sys
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

from latentarma.comparison.study.store import Record
from latentarma.comparison.study.tasks import Batch, Queue, run_batch
from latentarma.errors import InputError

# Ctrl-C reaches every process; only the client should act on it.
LEAVE_CTRL_C = "import signal\nsignal.signal(signal.SIGINT, signal.SIG_IGN)\n"
SETTINGS = {
    "distributed.worker.multiprocessing-method": "spawn",
    "distributed.worker.profile.enabled": False,
    "distributed.admin.tick.limit": "1h",
    "distributed.admin.system-monitor.gil.enabled": False,
    "distributed.admin.low-level-log-length": 10,
    "distributed.scheduler.worker-ttl": None,
    "distributed.scheduler.work-stealing": False,
    "distributed.scheduler.worker-saturation": 1.1,
}


@contextmanager
def _script_hidden() -> Iterator[None]:
    """A spawned worker would run the user's script again. It need not: what the script defines is sent to it."""
    main = vars(sys.modules["__main__"])
    hidden: dict[str, Any] = {name: main.pop(name) for name in ("__file__", "__spec__") if name in main}
    main["__spec__"] = None
    try:
        yield
    finally:
        main.update(hidden)


@contextmanager
def _client(workers: int, scheduler: str | None) -> Iterator[Any]:
    import dask
    from distributed import Client, LocalCluster

    with ExitStack() as stack:
        if scheduler:
            try:
                client = stack.enter_context(Client(scheduler, timeout=10, set_as_default=False))
            except (OSError, ValueError) as error:
                raise InputError(f"Cannot reach a Dask scheduler at '{scheduler}': {error}") from None
        else:
            stack.enter_context(dask.config.set(SETTINGS))
            stack.enter_context(_script_hidden())
            cluster = LocalCluster(
                n_workers=workers,
                threads_per_worker=1,
                host="127.0.0.1",
                dashboard_address=None,
                memory_limit=None,
                preload=[LEAVE_CTRL_C],
                silence_logs=logging.CRITICAL,
                scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
            )
            client = stack.enter_context(Client(stack.enter_context(cluster), set_as_default=False))
        yield client


def run_on_dask(queue: Queue, workers: int, scheduler: str | None, keep: Callable[[list[Record]], None]) -> None:
    """Only a few batches are in flight at once, so memory does not grow with the study."""
    from concurrent.futures import CancelledError

    from distributed import KilledWorker, as_completed

    with _client(workers, scheduler) as client:
        flying: dict[Any, Batch] = {}
        arrivals = as_completed(loop=client.loop)

        def top_up(room: int) -> None:
            while len(flying) < room and (batch := next(queue, None)):
                future = client.submit(run_batch, batch, pure=False)
                flying[future] = batch
                arrivals.add(future)

        # The first batch runs alone, so that kernels are compiled once and then read from the cache.
        top_up(1)
        for future in arrivals:
            batch = flying.pop(future)
            try:
                records = future.result()
            except KilledWorker:
                alone = batch.needed.sum() == 1
                records = batch.failed("The fit killed its worker each time it was tried.") if alone else []
                queue.retries += [] if alone else batch.singles()
            except CancelledError:
                raise InputError("The Dask scheduler was lost. Run the same command to resume.") from None
            future.release()
            keep(records)
            top_up(2 * (max(sum(client.nthreads().values()), 1) if scheduler else workers) + 1)
