"""The unit of work: some replicates of one cell, by the methods that each still needs."""

import json
from collections import deque
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from threadpoolctl import ThreadpoolController

import latentarma
from latentarma.comparison.faults import raise_unless_methods, reason_for
from latentarma.comparison.method import Method
from latentarma.comparison.study import store
from latentarma.comparison.study.design import Cell
from latentarma.comparison.study.replicate import Replicate
from latentarma.comparison.study.store import Record
from latentarma.errors import InputError, UnsupportedError
from latentarma.models.diagnostics import OUTSIDE_SETUP
from latentarma.numerics.arrays import Flags
from latentarma.numerics.interrupts import stop_if_interrupted
from latentarma.numerics.progress import Listener, listening
from latentarma.numerics.stopwatch import Stopwatch
from latentarma.numerics.threads import threads

BATCH_SECONDS = 1.0
LARGEST_BATCH = 2000
KILLED_WORKER = "The fit killed its worker each time it was tried."


class Outcome(NamedTuple):
    status: int
    reason: str
    seconds: float = 0.0
    numbers: bytes = b""
    extras: dict[str, Any] | None = None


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
        return [self.record(j, self.replicates[i], Outcome(store.FAILED, reason)) for i, j in places]

    def record(self, method: int, replicate: int, outcome: Outcome) -> Record:
        status, reason, seconds, numbers, extras = outcome
        place = self.key, self.method_keys[method], replicate
        text = json.dumps(extras) if extras else None
        return Record(*place, status, reason[:1000], seconds, numbers, latentarma.__version__, text)


@cache
def _libraries() -> ThreadpoolController:
    return ThreadpoolController()


def fits_of(batch: Batch) -> Iterator[Record]:
    for number, needed in zip(batch.replicates, batch.needed):
        replicate = Replicate(batch.cell, batch.seed, number, batch.level)
        try:
            replicate.whole  # noqa: B018
        except InputError as error:
            raise_unless_methods(error, f"make series {number} of '{batch.cell.label}'")
            yield from replace(batch, replicates=[number], needed=needed[None]).failed(str(error))
            continue
        for k in np.flatnonzero(needed).tolist():
            outcome = _outcome(replicate, batch.methods[k])
            # A method that swallowed Ctrl-C has not given its own answer.
            stop_if_interrupted()
            yield batch.record(k, number, outcome)


@contextmanager
def on_one_core(listener: Listener | None) -> Iterator[None]:
    with threads(1), listening(listener), _libraries().limit(limits=1):
        yield


def run_batch(batch: Batch, listener: Listener | None = None) -> list[Record]:
    with on_one_core(listener):
        return list(fits_of(batch))


def _outcome(replicate: Replicate, method: Method) -> Outcome:
    """Its seconds cover the estimate and its intervals."""
    watch = Stopwatch()
    try:
        fit = replicate.fit(method)
        numbers, notes = replicate.numbers(method, fit)
        seconds, setup = watch.read(fit.diagnostics.get(OUTSIDE_SETUP, 0.0))
        extras = replicate.scores(method, fit)
    except (Exception, SystemExit) as error:
        raise_unless_methods(error, f"fit series {replicate.number} of '{replicate.cell.label}' by {method.label}")
        status = store.UNSUPPORTED if isinstance(error, UnsupportedError) else store.FAILED
        return Outcome(status, reason_for(error), watch.read()[0])
    notes = [*fit.warnings, *notes]
    status = store.NOT_CONVERGED if not fit.converged else store.WARNED if notes else store.OK
    extras |= {"setup": setup} if setup > 1e-3 else {}
    return Outcome(status, " ".join(notes), seconds, numbers.astype("<f8").tobytes(), extras)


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
