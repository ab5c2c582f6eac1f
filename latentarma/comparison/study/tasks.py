"""The unit of work: some replicates of one cell, by the methods that each still needs."""

import time
from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cache

import numpy as np
from threadpoolctl import ThreadpoolController

import latentarma
from latentarma.comparison.study import store
from latentarma.comparison.study.design import Cell, Method, stream
from latentarma.comparison.study.store import Record
from latentarma.errors import InputError, SetupError, UnsupportedError
from latentarma.fitting.running import run
from latentarma.inference.intervals import standard_errors
from latentarma.models.problem import Problem
from latentarma.numerics.arrays import Flags
from latentarma.numerics.progress import listening
from latentarma.numerics.threads import threads

BATCH_SECONDS = 1.0
LARGEST_BATCH = 2000
_warm: set[tuple[str, str]] = set()


@dataclass(frozen=True, eq=False)
class Batch:
    cell: Cell
    key: str
    seed: int
    level: float
    methods: list[Method]
    method_keys: list[str]
    replicates: list[int]
    needed: Flags  # replicate x method

    def singles(self) -> list["Batch"]:
        """One batch for each fit."""
        unit = np.eye(len(self.methods), dtype=bool)
        return [replace(self, replicates=[self.replicates[i]], needed=unit[[j]]) for i, j in np.argwhere(self.needed)]

    def failed(self, reason: str) -> list[Record]:
        places = np.argwhere(self.needed)
        return [self.record(j, self.replicates[i], store.FAILED, reason, 0.0, b"") for i, j in places]

    def record(self, method: int, replicate: int, status: int, reason: str, seconds: float, numbers: bytes) -> Record:
        key = self.method_keys[method]
        return Record(self.key, key, replicate, status, reason[:1000], seconds, numbers, latentarma.__version__)


@cache
def _libraries() -> ThreadpoolController:
    return ThreadpoolController()


def run_batch(batch: Batch) -> list[Record]:
    records = []
    with threads(1), listening(None), _libraries().limit(limits=1):
        for replicate, needed in zip(batch.replicates, batch.needed):
            try:
                problem = batch.cell.problem(batch.seed, replicate)
            except InputError as error:
                records += replace(batch, replicates=[replicate], needed=needed[None]).failed(str(error))
                continue
            for k in np.flatnonzero(needed).tolist():
                records.append(batch.record(k, replicate, *_fit(batch, batch.methods[k], problem, replicate)))
    return records


def _fit(batch: Batch, method: Method, problem: Problem, replicate: int) -> tuple[int, str, float, bytes]:
    """The status, the reason, the seconds and the numbers."""
    kind = (type(method.estimator).__name__, problem.model.label)
    if method.built_in and kind not in _warm:
        # The first fit in a process loads or compiles kernels, which is not the method's time.
        _warm.add(kind)
        _fit(batch, replace(method, shared=False), problem, replicate)
    rng = stream(batch.seed, batch.cell.identity, replicate, method.identity)
    # Each method gets its own copy, so that one cannot spoil the series for the next.
    own = problem if method.shared else replace(problem, rows=replace(problem.rows, y=problem.y.copy()))
    started, numbers = time.perf_counter(), b""
    try:
        estimate = run(batch.cell.estimator(method), own, rng)
        outcome = batch.cell.outcome(own, estimate, batch.level, batch.seed, replicate)
        numbers = np.vstack([estimate.params, standard_errors(estimate.cov), outcome]).astype("<f8").tobytes()
        status = store.NOT_CONVERGED if not estimate.converged else store.WARNED if estimate.warnings else store.OK
        reason = " ".join(estimate.warnings)
    except SetupError:
        raise
    except (Exception, SystemExit) as error:
        status = store.UNSUPPORTED if isinstance(error, UnsupportedError) else store.FAILED
        reason = str(error) if isinstance(error, InputError) else f"{type(error).__name__}: {error}"
    return status, reason, time.perf_counter() - started, numbers


class Queue:
    """Deals out batches from each cell in turn, sized by how long that cell's fits have taken."""

    def __init__(self, work: list[Batch]) -> None:
        self.waiting = deque((whole, np.flatnonzero(whole.needed.any(axis=1))) for whole in work if whole.needed.any())
        self.left = {
            (whole.key, key): int(count)
            for whole in work
            for key, count in zip(whole.method_keys, whole.needed.sum(axis=0))
        }
        self.timings: dict[tuple[str, str], tuple[int, float]] = {}

    def __iter__(self) -> Iterator[Batch]:
        return self

    def __next__(self) -> Batch:
        if not self.waiting:
            raise StopIteration
        whole, rows = self.waiting.popleft()
        each = sum(
            self._seconds((whole.key, key), BATCH_SECONDS)
            for key, on in zip(whole.method_keys, whole.needed[rows[0]])
            if on
        )
        size = int(np.clip(BATCH_SECONDS / (each + 1e-4), 1, LARGEST_BATCH))
        if len(rows) > size:
            self.waiting.append((whole, rows[size:]))
        return replace(whole, replicates=rows[:size].tolist(), needed=whole.needed[rows[:size]])

    def _seconds(self, pair: tuple[str, str], default: float) -> float:
        count, total = self.timings.get(pair, (1, default))
        return total / count

    def finished(self, records: list[Record]) -> None:
        for record in records:
            count, total = self.timings.get(pair := (record.cell, record.method), (0, 0.0))
            self.timings[pair], self.left[pair] = (count + 1, total + record.seconds), self.left[pair] - 1

    def share_done(self) -> float:
        """Of the expected time, not of the number of fits, so that slow methods do not fool the clock."""
        count, spent = map(sum, zip((1e-9, 1e-9), *self.timings.values()))
        return spent / (spent + sum(left * self._seconds(pair, spent / count) for pair, left in self.left.items()))
