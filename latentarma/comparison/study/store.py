"""A study's results on disk: one SQLite file, written a batch at a time. docs/formats.md describes it."""

import json
import sqlite3
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from latentarma.errors import InputError, SetupError
from latentarma.numerics.arrays import Flags, Floats, Ints
from latentarma.numerics.locks import holding_lock

VERSION = 4
FILE = "results.sqlite"
OK, WARNED, NOT_CONVERGED, FAILED, UNSUPPORTED = range(5)
STATUSES = ("ok", "warned", "not converged", "failed", "unsupported")
# Up to version 3, Ctrl-C in a kernel and a lack of memory or disk were stored as failed fits.
NOT_THE_METHODS_FAULT = f"""status = {FAILED} AND (
    reason LIKE 'SystemError: %returned a result with an exception set%' OR reason LIKE '%MemoryError: %'
    OR reason LIKE 'OSError: %No space left on device%' OR reason LIKE 'OSError: %File too large%'
    OR reason LIKE 'OSError: %Disk quota exceeded%'
)"""
MACHINE_CODES = ("SQLITE_FULL", "SQLITE_IOERR", "SQLITE_NOMEM", "SQLITE_CANTOPEN", "SQLITE_READONLY")
# Script k takes a store from version k to the next.
MIGRATIONS = (
    """
    CREATE TABLE plan (id INTEGER PRIMARY KEY CHECK (id = 1), json TEXT NOT NULL);
    CREATE TABLE fits (
        cell TEXT, method TEXT, replicate INTEGER, status INTEGER, reason TEXT, seconds REAL, numbers BLOB,
        PRIMARY KEY (cell, method, replicate)
    ) WITHOUT ROWID;
    """,
    """
    ALTER TABLE fits ADD COLUMN version TEXT;
    UPDATE fits SET version = (SELECT json_extract(json, '$.versions.latentarma') FROM plan);
    CREATE TABLE code (key TEXT PRIMARY KEY, fingerprint TEXT NOT NULL);
    """,
    "ALTER TABLE fits ADD COLUMN extras TEXT;",
    f"""
    INSERT OR IGNORE INTO code SELECT cell, '' FROM fits UNION SELECT method, '' FROM fits;
    DELETE FROM fits WHERE {NOT_THE_METHODS_FAULT};
    """,
)


class Record(NamedTuple):
    cell: str
    method: str
    replicate: int
    status: int
    reason: str
    seconds: float
    numbers: bytes  # little-endian doubles: estimates, standard errors, lower limits, upper limits
    version: str  # of latentarma, where the fit was made
    extras: str | None = None  # JSON: forecast scores, the model that was chosen, the seconds of set-up


class Fits(NamedTuple):
    """One method on one cell. `numbers` is replicate x (estimate, se, lower, upper) x parameter."""

    replicates: Ints
    status: Ints
    reasons: list[str]
    seconds: Floats
    numbers: Floats


def _plain(value: Any) -> Any:
    return value.item() if isinstance(value, np.generic) else str(value)


class Store:
    def __init__(self, connection: sqlite3.Connection) -> None:
        self.connection = connection
        self.version = connection.execute("PRAGMA user_version").fetchone()[0]

    @property
    def plan(self) -> dict[str, Any] | None:
        row = self.connection.execute("SELECT json FROM plan").fetchone()
        return json.loads(row[0]) if row else None

    def set_plan(self, plan: dict[str, Any]) -> None:
        with self.connection:
            self.connection.execute("INSERT OR REPLACE INTO plan VALUES (1, ?)", [json.dumps(plan, default=_plain)])

    def add(self, records: Iterable[Record]) -> None:
        with self.connection:
            self.connection.executemany("INSERT OR IGNORE INTO fits VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?)", records)

    def earlier_keys(self) -> dict[str, str]:
        """The keys that were made by the rules of version 3 or less, each with any fingerprint that went with it."""
        keys = dict(self.connection.execute("SELECT key, fingerprint FROM code")) if self.version > 1 else {}
        if self.version < 4:
            stored = self.connection.execute("SELECT cell, '' FROM fits UNION SELECT method, '' FROM fits")
            return dict(stored) | keys
        return keys

    def add_earlier_keys(self, keys: Iterable[str]) -> None:
        with self.connection:
            self.connection.executemany("INSERT OR IGNORE INTO code VALUES (?, '')", [(key,) for key in keys])

    def rename(self, old: str, new: str) -> None:
        """Move the results of a cell or a method from an earlier key."""
        with self.connection:
            self.connection.execute("UPDATE OR IGNORE fits SET cell = ? WHERE cell = ?", (new, old))
            self.connection.execute("UPDATE OR IGNORE fits SET method = ? WHERE method = ?", (new, old))
            self.connection.execute("UPDATE plan SET json = replace(json, ?, ?)", (old, new))
            self.connection.execute("DELETE FROM code WHERE key = ?", [old])

    def versions(self, cell: str, method: str, replicates: int) -> dict[str, int]:
        """How many of these fits each version of latentarma made."""
        if self.version == 1:
            return {(self.plan or {})["versions"]["latentarma"]: int(self.done(cell, method, replicates).sum())}
        query = "SELECT version, count(*) FROM fits WHERE cell = ? AND method = ? AND replicate < ? GROUP BY version"
        return dict(self.connection.execute(query, (cell, method, replicates)))

    def extras(self, cell: str, method: str, replicates: int) -> dict[int, dict[str, Any]]:
        """By replicate, for those that have any."""
        if self.version < 3:
            return {}
        query = "SELECT replicate, extras FROM fits WHERE cell = ? AND method = ? AND replicate < ? AND extras NOT NULL"
        return {number: json.loads(text) for number, text in self.connection.execute(query, (cell, method, replicates))}

    def records(self) -> Iterator[Record]:
        """All of them, as the present version would store them."""
        credit = [(self.plan or {})["versions"]["latentarma"]] if self.version == 1 else []
        condition = f"WHERE NOT ({NOT_THE_METHODS_FAULT})" if self.version < 4 else ""
        for row in self.connection.execute(f"SELECT * FROM fits {condition}"):
            yield Record(*row, *credit)

    def soundest(self, cell: str, method: str) -> Record | None:
        """The first fit of those with the best status."""
        query = "SELECT * FROM fits WHERE cell = ? AND method = ? ORDER BY status, replicate LIMIT 1"
        row = self.connection.execute(query, (cell, method)).fetchone()
        return Record(*row) if row else None

    def holds(self, method: str, version: str | None = None) -> bool:
        query = "SELECT 1 FROM fits WHERE method = ? AND version = coalesce(?, version) LIMIT 1"
        return self.connection.execute(query, (method, version)).fetchone() is not None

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
            if not (create or version):
                raise InputError(f"The study in '{folder}' has not started.")
            # A folder that is only read is left as it is.
            if create and version < VERSION:
                steps = "".join(MIGRATIONS[version:])
                connection.executescript(f"BEGIN; {steps} PRAGMA user_version = {VERSION}; COMMIT;")
            yield Store(connection)
    except sqlite3.DatabaseError as error:
        is_machines = getattr(error, "sqlite_errorname", "").startswith(MACHINE_CODES)
        kind = SetupError if is_machines else InputError
        hint = " Is the disk full, or read-only?" if is_machines else ""
        raise kind(f"Cannot use '{folder / FILE}': {error}.{hint}") from None


def has_started(folder: Path) -> bool:
    """A full disk may leave a file with no tables, or with no plan."""
    if not (folder / FILE).is_file() or not (folder / FILE).stat().st_size:
        return False
    with opened(folder) as kept:
        return kept.plan is not None


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    """The system releases the lock when its process dies, however it dies."""
    with ExitStack() as stack:
        try:
            stack.enter_context(holding_lock(folder / ".running", seconds=0))
        except TimeoutError:
            raise InputError(
                f"Another run is using '{folder}'. Wait for it, or choose another folder. If none is, delete its "
                "files named .running*."
            ) from None
        except OSError as error:
            raise SetupError(f"Cannot lock the folder '{folder}': {error.strerror}.") from error
        yield
