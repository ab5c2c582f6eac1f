"""Find what a plan needs that the store lacks, and run it."""

import time
from contextlib import suppress
from sqlite3 import DatabaseError
from typing import Any

import numpy as np

from latentarma.comparison.method import Method
from latentarma.comparison.study import store
from latentarma.comparison.study.cluster import run_on_dask
from latentarma.comparison.study.design import Cell
from latentarma.comparison.study.provenance.loaded import loaded_here
from latentarma.comparison.study.tasks import Batch, Queue, fits_of, on_one_core
from latentarma.numerics.arrays import Flags
from latentarma.numerics.progress import current_listener, report

TIME_KEPT_EVERY = 30  # seconds, so that a run that is killed still counts its time


def _outstanding(
    kept: store.Store, plan: dict[str, Any], cells: list[Cell], methods: list[Method], only: range | None
) -> tuple[list[Batch], int]:
    """The work left, and the number of stored fits that belong to this plan."""
    # Two labels for the same thing share their results.
    method_of = {plan["methods"][method.label]: method for method in methods}
    cell_of = {entry["key"]: cell for cell, entry in zip(cells, plan["cells"])}
    most = max(max(entry["replicates"].values()) for entry in plan["cells"])
    needs: dict[str, Flags] = {key: np.zeros((most, len(method_of)), dtype=bool) for key in cell_of}
    for entry in plan["cells"]:
        for label, count in entry["replicates"].items():
            needs[entry["key"]][:count, list(method_of).index(plan["methods"][label])] = True
    elsewhere = np.full(most, only is not None)
    if only is not None:
        ascending = only if only.step > 0 else only[::-1]
        elsewhere[ascending.start : min(ascending.stop, most) : ascending.step] = False
    stored = 0
    for key, needed in needs.items():
        done = np.column_stack([kept.done(key, method, most) for method in method_of])
        stored += int((needed & done).sum())
        needed[done | elsewhere[:, None]] = False
    shared = plan["seed"], plan["level"], list(method_of.values()), list(method_of)
    return [Batch(cell_of[key], key, *shared, [], needed) for key, needed in needs.items()], stored


class _Keeper:
    """Stores fits as they arrive, and says how far the study is."""

    def __init__(self, kept: store.Store, plan: dict[str, Any], queue: Queue, stored: int) -> None:
        self.kept = kept
        self.plan = plan
        self.queue = queue
        self.total = stored + sum(queue.left.values())
        self.started = self.timed = time.perf_counter()
        self.listener = current_listener()
        self._report()

    def _report(self) -> None:
        done = self.total - sum(self.queue.left.values())
        self.latest = f"{done:,} of {self.total:,} fits", self.queue.share_done() if self.queue.timings else 0.0, 1.0
        report(*self.latest)

    def _repeat(self, *_: Any) -> None:
        """During a long fit, the study's progress is shown in place of the fit's."""
        if self.listener:
            self.listener(*self.latest)

    def keep_time(self) -> None:
        self.timed = time.perf_counter()
        self.kept.set_plan(self.plan | {"seconds": self.plan["seconds"] + self.timed - self.started})

    def keep(self, records: list[store.Record]) -> None:
        self.kept.add(records)
        if time.perf_counter() > self.timed + TIME_KEPT_EVERY:
            self.keep_time()
        self.queue.finished(records)
        self._report()

    def run_here(self, batch: Batch) -> None:
        """The fits that finished before an interruption or a fault are kept too."""
        records = []
        try:
            with on_one_core(self._repeat):
                for record in fits_of(batch):
                    records.append(record)
        except BaseException:
            with suppress(DatabaseError):
                self.kept.add(records)
            raise
        self.keep(records)


def run_plan(
    kept: store.Store,
    plan: dict[str, Any],
    cells: list[Cell],
    methods: list[Method],
    only: range | None,
    workers: int,
    scheduler: str | None,
) -> tuple[int, int]:
    """Returns the number of new fits, and of stored ones that the plan does not use."""
    plan = plan | {"seconds": (kept.plan or {}).get("seconds", 0.0)}
    kept.set_plan(plan)
    work, stored = _outstanding(kept, plan, cells, methods, only)
    queue = Queue(work)
    set_aside = kept.count() - stored
    new = sum(queue.left.values())
    if new:
        keeper = _Keeper(kept, plan, queue, stored)
        try:
            if workers or scheduler:
                loaded = loaded_here(source["parts"] for source in plan["sources"].values())
                run_on_dask(queue, workers, scheduler, keeper.keep, loaded)
            for batch in queue:
                keeper.run_here(batch)
        finally:
            # A full disk must not hide the error, or the Ctrl-C, that ended the run.
            with suppress(DatabaseError):
                keeper.keep_time()
    return new, set_aside
