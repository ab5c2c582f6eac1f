"""A lock between processes that works on every file system."""

import errno
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from filelock import BaseFileLock, FileLock, SoftFileLock

NO_FLOCK = ("ENOLCK", "ENOSYS", "EOPNOTSUPP", "ENOTSUP", "EINVAL")


@contextmanager
def holding_lock(path: Path, seconds: float) -> Iterator[None]:
    """Raises TimeoutError if another process holds the lock for longer than `seconds`."""
    lock: BaseFileLock = FileLock(path, timeout=seconds)
    try:
        lock.acquire()
    except (NotImplementedError, OSError) as error:
        if isinstance(error, OSError) and errno.errorcode.get(error.errno or 0) not in NO_FLOCK:
            raise
        # Some network file systems have no flock. There the lock is a file that exists while it is held.
        lock = SoftFileLock(path.with_name(f"{path.name}.held"), timeout=seconds)
        lock.acquire()
    try:
        yield
    finally:
        lock.release()
