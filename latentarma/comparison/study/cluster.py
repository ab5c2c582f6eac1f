"""Run batches on Dask: local worker processes, or an existing cluster."""

import logging
import os
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from queue import Empty, SimpleQueue
from typing import Any

from latentarma.comparison.study.store import Record
from latentarma.comparison.study.tasks import Batch, Queue, run_batch
from latentarma.errors import InputError
from latentarma.numerics.progress import report

# Ctrl-C reaches every process; only the client should act on it.
LEAVE_CTRL_C = "import signal\nsignal.signal(signal.SIGINT, signal.SIG_IGN)\n"
LONGEST_WAIT = 120  # seconds with no local worker
RESTART_SECONDS = 3
SCHEDULER_LOST = "The Dask scheduler was lost. Run the same command to resume."
SETTINGS = {
    "distributed.scheduler.allowed-failures": 0,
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
def _environment_kept() -> Iterator[None]:
    """Dask limits its workers' threads by setting variables in this process, and leaves them set."""
    import dask

    names = (
        *dask.config.get("distributed.nanny.pre-spawn-environ"),
        "PYTHONHASHSEED",
        "DASK_PARENT",
        "__DASK_PARENT_PID",
    )
    before = {name: os.environ.get(name) for name in names}
    try:
        yield
    finally:
        for name, value in before.items():
            if value is None:
                os.environ.pop(name, None)
            else:
                os.environ[name] = value


def _require_package(client: Any) -> None:
    """Both the scheduler and the workers unpack each task, so all of them need latentarma."""

    def problem() -> str:
        # Dask sends a nested function by value, so it runs where latentarma cannot be imported.
        try:
            __import__("latentarma.comparison.study.tasks")
        except Exception as error:
            return f"{type(error).__name__}: {error}"
        return ""

    found = {"the scheduler": client.run_on_scheduler(problem)}
    found |= {f"worker {address}": text for address, text in client.run(problem).items()}
    for place, text in found.items():
        if text:
            raise InputError(f"On {place}, latentarma cannot be imported ({text}). Install it on the whole cluster.")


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
            _require_package(client)
        else:
            stack.enter_context(_environment_kept())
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


class _Watch:
    """Replaces a nanny that has given up, as one does if the worker that it restarts dies while starting."""

    def __init__(self, client: Any, wanted: int) -> None:
        self.client, self.wanted = client, wanted
        self.whole_at = self.worked_at = time.monotonic()

    def check(self) -> None:
        if self.client.status != "running":
            raise InputError(SCHEDULER_LOST)
        now, cluster = time.monotonic(), self.client.cluster
        if self.client.nthreads():
            self.worked_at = now
        else:
            report("waiting for a worker")
        if cluster is None:
            return
        if now - self.worked_at > LONGEST_WAIT:
            raise InputError(
                "The workers will not start. Run the same command to resume, or give workers=0 (--workers 0)."
            )
        lost = self.wanted - sum(nanny.is_alive() for nanny in list(cluster.workers.values()))
        if lost <= 0:
            self.whole_at = now
        elif now - self.whole_at > RESTART_SECONDS:
            cluster.scale(len(cluster.worker_spec) + 1)
            self.whole_at = now


def _records(future: Any) -> list[Record] | None:
    """None if the worker died."""
    from concurrent.futures import CancelledError

    from distributed import KilledWorker

    try:
        return future.result()
    except KilledWorker:
        return None
    except CancelledError:
        raise InputError(SCHEDULER_LOST) from None
    except ImportError as error:
        raise InputError(f"A worker lacks something that the study needs ({error}). Install it on them all.") from None
    finally:
        future.release()


class _Dispatcher:
    """Only a few batches are in flight at once, so memory does not grow with the study."""

    def __init__(self, client: Any, workers: int) -> None:
        self.client, self.watch = client, _Watch(client, workers)
        self.flying: dict[Any, Batch] = {}
        self.arrivals: SimpleQueue[Any] = SimpleQueue()

    def submit(self, batch: Batch) -> None:
        future = self.client.submit(run_batch, batch, pure=False)
        self.flying[future] = batch
        future.add_done_callback(self.arrivals.put)

    def next_finished(self) -> tuple[Batch, list[Record] | None]:
        while True:
            with suppress(Empty):
                future = self.arrivals.get(timeout=1)
                self.watch.worked_at = time.monotonic()
                return self.flying.pop(future), _records(future)
            self.watch.check()

    def run_alone(self, batch: Batch, keep: Callable[[list[Record]], None]) -> None:
        """A batch that was on a worker when it died. Only a fit that kills one with nothing else running is blamed."""
        single = batch.needed.sum() == 1
        for _ in range(2 if single else 1):
            self.submit(batch)
            if (records := self.next_finished()[1]) is not None:
                return keep(records)
        if single:
            return keep(batch.failed("The fit killed its worker each time it was tried."))
        for each in batch.singles():
            self.run_alone(each, keep)


def run_on_dask(queue: Queue, workers: int, scheduler: str | None, keep: Callable[[list[Record]], None]) -> None:
    with _client(workers, scheduler) as client:
        # The first batch runs alone, so that kernels are compiled once and then read from the cache.
        dispatcher, room = _Dispatcher(client, workers), 1
        suspects: list[Batch] = []
        while True:
            while not suspects and len(dispatcher.flying) < room and (batch := next(queue, None)):
                dispatcher.submit(batch)
            if dispatcher.flying:
                batch, records = dispatcher.next_finished()
                if records is None:
                    suspects.append(batch)
                else:
                    keep(records)
                room = 2 * (max(sum(client.nthreads().values()), 1) if scheduler else workers) + 1
            elif suspects:
                dispatcher.run_alone(suspects.pop(), keep)
            else:
                return
