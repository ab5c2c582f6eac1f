"""A lock between processes that works on every file system."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from filelock import BaseFileLock, FileLock, SoftFileLock


@contextmanager
def holding_lock(path: Path, seconds: float) -> Iterator[None]:
    """Raises TimeoutError if another process holds the lock for longer than `seconds`."""
    lock: BaseFileLock = FileLock(path, timeout=seconds)
    try:
        lock.acquire()
    except NotImplementedError:
        # Some network file systems have no flock. There the lock is a file that exists while it is held.
        lock = SoftFileLock(path.with_name(f"{path.name}.held"), timeout=seconds)
        lock.acquire()
    try:
        yield
    finally:
        lock.release()
