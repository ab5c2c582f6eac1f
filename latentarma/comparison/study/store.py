"""A study's results on disk: one SQLite file, written a batch at a time. docs/formats.md describes it."""

import json
import sqlite3
from collections.abc import Iterable, Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from filelock import FileLock, Timeout

from latentarma.errors import InputError
from latentarma.numerics.arrays import Flags, Floats, Ints

VERSION = 1
FILE = "results.sqlite"
OK, WARNED, NOT_CONVERGED, FAILED, UNSUPPORTED = range(5)
STATUSES = ("ok", "warned", "not converged", "failed", "unsupported")
SCHEMA = f"""
BEGIN;
CREATE TABLE plan (id INTEGER PRIMARY KEY CHECK (id = 1), json TEXT NOT NULL);
CREATE TABLE fits (
    cell TEXT, method TEXT, replicate INTEGER, status INTEGER, reason TEXT, seconds REAL, numbers BLOB,
    PRIMARY KEY (cell, method, replicate)
) WITHOUT ROWID;
PRAGMA user_version = {VERSION};
COMMIT;
"""


class Record(NamedTuple):
    cell: str
    method: str
    replicate: int
    status: int
    reason: str
    seconds: float
    numbers: bytes  # little-endian doubles: estimates, standard errors, lower limits, upper limits


class Fits(NamedTuple):
    """One method on one cell. `numbers` is replicate x (estimate, se, lower, upper) x parameter."""

    replicates: Ints
    status: Ints
    reasons: list[str]
    seconds: Floats
    numbers: Floats


class Store:
    def __init__(self, connection: sqlite3.Connection) -> None:
        self.connection = connection

    @property
    def plan(self) -> dict[str, Any] | None:
        row = self.connection.execute("SELECT json FROM plan").fetchone()
        return json.loads(row[0]) if row else None

    def set_plan(self, plan: dict[str, Any]) -> None:
        with self.connection:
            self.connection.execute("INSERT OR REPLACE INTO plan VALUES (1, ?)", [json.dumps(plan)])

    def add(self, records: Iterable[Record]) -> None:
        with self.connection:
            self.connection.executemany("INSERT OR IGNORE INTO fits VALUES (?, ?, ?, ?, ?, ?, ?)", records)

    def count(self) -> int:
        return self.connection.execute("SELECT count(*) FROM fits").fetchone()[0]

    def done(self, cell: str, method: str, replicates: int) -> Flags:
        query, out = (
            "SELECT replicate FROM fits WHERE cell = ? AND method = ? AND replicate < ?",
            np.zeros(replicates, dtype=bool),
        )
        out[np.fromiter((row[0] for row in self.connection.execute(query, (cell, method, replicates))), int)] = True
        return out

    def fits(self, cell: str, method: str, replicates: int, parameters: int) -> Fits:
        query = (
            "SELECT replicate, status, reason, seconds, numbers FROM fits WHERE cell = ? AND method = ? AND "
            "replicate < ? ORDER BY replicate"
        )
        whole, seconds, numbers = (
            np.empty((2, replicates), dtype=int),
            np.empty(replicates),
            np.full((replicates, 4, parameters), np.nan),
        )
        reasons: list[str] = []
        for k, (whole[0, k], whole[1, k], reason, seconds[k], blob) in enumerate(
            self.connection.execute(query, (cell, method, replicates))
        ):
            reasons.append(reason)
            if blob:
                numbers[k] = np.frombuffer(blob, "<f8").reshape(4, parameters)
        size = len(reasons)
        return Fits(whole[0, :size], whole[1, :size], reasons, seconds[:size], numbers[:size])


@contextmanager
def opened(folder: Path, create: bool = False) -> Iterator[Store]:
    if not create and not (folder / FILE).is_file():
        raise InputError(f"'{folder}' holds no study: it has no {FILE}.")
    try:
        with closing(sqlite3.connect(folder / FILE, timeout=60)) as connection:
            version = connection.execute("PRAGMA user_version").fetchone()[0]
            if version > VERSION:
                raise InputError(
                    f"The study in '{folder}' has format version {version}; upgrade latentarma to read it."
                )
            if version == 0 and create:
                connection.executescript(SCHEMA)
            yield Store(connection)
    except sqlite3.DatabaseError as error:
        raise InputError(f"Cannot use '{folder / FILE}': {error}.") from None


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    """The system releases the lock when its process dies, however it dies."""
    lock = FileLock(folder / ".running", timeout=0)
    try:
        lock.acquire()
    except Timeout:
        raise InputError(f"Another run is using '{folder}'. Wait for it, or choose another folder.") from None
    try:
        yield
    finally:
        lock.release()
