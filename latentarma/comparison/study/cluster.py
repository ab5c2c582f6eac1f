"""Run batches on Dask: local worker processes, or an existing cluster."""

import logging
import os
import signal
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from queue import Empty, SimpleQueue
from typing import Any

from latentarma.comparison.study.provenance.loaded import require_loaded
from latentarma.comparison.study.store import Record
from latentarma.comparison.study.tasks import KILLED_WORKER, Batch, Queue, run_batch
from latentarma.errors import InputError, SetupError, listing
from latentarma.numerics.progress import report, still_working

# Ctrl-C reaches every process; only the client should act on it.
LEAVE_CTRL_C = "import signal\nsignal.signal(signal.SIGINT, signal.SIG_IGN)\n"
LONGEST_WAIT = 120  # seconds with no local worker
RESTART_SECONDS = 3
# An adaptive cluster grows with the work that its scheduler can see, so it is shown far more than it can run.
LEAST_SHOWN = 256  # batches
SHOWN_PER_THREAD = 16
MOST_ROWS_SHOWN = 20_000_000  # of fixed covariates, which each batch carries
MOST_LOST = 3  # fits whose workers are killed from outside, before the study stops
KILLED_FROM_OUTSIDE = (-signal.SIGTERM, -9)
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
def _client(workers: int, scheduler: str | None, exit_codes: list[int]) -> Iterator[Any]:
    """Each local worker that dies adds to `exit_codes`."""
    import dask
    from distributed import Client, LocalCluster, Nanny

    class Witness(Nanny):
        def _on_worker_exit_sync(self, exitcode: int) -> None:
            exit_codes.append(exitcode)
            super()._on_worker_exit_sync(exitcode)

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
                worker_class=Witness,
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
            still_working()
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


class _Abandoned(BaseException):
    """No `except Exception` in a method catches it."""


def _run_on_worker(batch: Batch, loaded: dict[str, str]) -> list[Record]:
    """A worker cannot stop a task, so this stops itself, and any outside program, once nobody waits for it."""
    from distributed import get_worker

    worker = get_worker()
    task = worker.state.tasks.get(worker.get_current_task())

    def stop_if_abandoned(*_: Any) -> None:
        if worker.status.name in ("closing", "closed") or (task is not None and task.state == "cancelled"):
            raise _Abandoned

    try:
        records = run_batch(batch, stop_if_abandoned)
    except _Abandoned:
        return []
    except KeyboardInterrupt:
        # Dask would take it as an order to shut the worker down.
        raise SetupError("A fit was interrupted on its worker.") from None
    # Only now have the imports inside functions been made.
    require_loaded(loaded)
    return records


def _records(future: Any) -> list[Record] | None:
    """None if the worker died, or gave the batch up."""
    from concurrent.futures import CancelledError

    from distributed import KilledWorker

    try:
        return future.result() or None
    except KilledWorker:
        return None
    except CancelledError:
        raise InputError(SCHEDULER_LOST) from None
    except ImportError as error:
        raise InputError(f"A worker lacks something that the study needs ({error}). Install it on them all.") from None
    finally:
        future.release()


class _Dispatcher:
    """A bounded number of batches are in flight at once, so memory does not grow with the study."""

    def __init__(self, client: Any, workers: int, exit_codes: list[int], loaded: dict[str, str]) -> None:
        self.loaded = loaded
        self.client = client
        self.workers = workers
        self.exit_codes = exit_codes
        self.watch = _Watch(client, workers)
        self.flying: dict[Any, Batch] = {}
        self.arrivals: SimpleQueue[Any] = SimpleQueue()
        self.lost: list[str] = []

    def submit(self, batch: Batch) -> None:
        future = self.client.submit(_run_on_worker, batch, self.loaded, pure=False)
        self.flying[future] = batch
        future.add_done_callback(self.arrivals.put)

    def room_after(self, batch: Batch) -> int:
        if self.client.cluster is not None:
            return 2 * self.workers + 1
        threads = max(sum(self.client.nthreads().values()), 1)
        data = batch.cell.scenario.data
        affordable = MOST_ROWS_SHOWN // (1 if data is None else max(data.size, 1))
        return max(2 * threads + 1, min(max(LEAST_SHOWN, SHOWN_PER_THREAD * threads), affordable))

    def next_finished(self) -> tuple[Batch, list[Record] | None]:
        while True:
            with suppress(Empty):
                future = self.arrivals.get(timeout=1)
                self.watch.worked_at = time.monotonic()
                return self.flying.pop(future), _records(future)
            self.watch.check()

    def _crashed(self, deaths_before: int) -> bool:
        """Whether the workers since then ended by their own doing. Of another's cluster that cannot be known."""
        deadline = time.monotonic() + RESTART_SECONDS
        # The scheduler may hear of a death before the nanny does.
        while self.client.cluster and len(self.exit_codes) < deaths_before + 2 and time.monotonic() < deadline:
            time.sleep(0.05)
        codes = self.exit_codes[deaths_before:]
        return bool(codes) and codes[-1] not in KILLED_FROM_OUTSIDE

    def run_alone(self, batch: Batch, keep: Callable[[list[Record]], None]) -> None:
        """A batch that was on a worker when it died. Only a fit that crashes with nothing else running is blamed."""
        single = batch.needed.sum() == 1
        deaths_before = len(self.exit_codes)
        for _ in range(2 if single else 1):
            self.submit(batch)
            if (records := self.next_finished()[1]) is not None:
                return keep(records)
        if not single:
            for each in batch.singles():
                self.run_alone(each, keep)
        elif self._crashed(deaths_before):
            keep(batch.failed(KILLED_WORKER))
        else:
            row, column = (int(each[0]) for each in batch.needed.nonzero())
            self.lost.append(f"series {batch.replicates[row]} of '{batch.cell.label}' by {batch.methods[column].label}")
            if len(self.lost) >= MOST_LOST:
                self.require_none_lost()

    def require_none_lost(self) -> None:
        if self.lost:
            raise SetupError(
                f"A worker was killed each time that it fitted {listing(self.lost)}, as happens when memory runs out. "
                "Use fewer workers, or give them more memory."
            )


def run_on_dask(
    queue: Queue, workers: int, scheduler: str | None, keep: Callable[[list[Record]], None], loaded: dict[str, str]
) -> None:
    """`loaded` describes the user's modules as this process has them."""
    exit_codes: list[int] = []
    with _client(workers, scheduler, exit_codes) as client:
        dispatcher = _Dispatcher(client, workers, exit_codes, loaded)
        # The first batch runs alone, so that kernels are compiled once and then read from the cache.
        room = 1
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
                room = dispatcher.room_after(batch)
            elif suspects:
                dispatcher.run_alone(suspects.pop(), keep)
            else:
                return dispatcher.require_none_lost()
