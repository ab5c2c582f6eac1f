"""Writing files so that a failure leaves the old one whole."""

import os
import secrets
import shutil
import stat
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

from latentarma.errors import InputError

Place = str | os.PathLike[str]


@contextmanager
def replacing(path: Place) -> Iterator[BinaryIO]:
    """A file that takes the place of `path` only once it is complete, and keeps its owner and permissions."""
    target = Path(path).resolve()
    partial = target.with_name(f".{target.name[:200]}.{secrets.token_hex(4)}")
    try:
        old = os.stat(path) if os.path.exists(path) else None
        if old and not stat.S_ISREG(old.st_mode):
            # A pipe or a device is written to, not replaced.
            with open(path, "wb") as file:
                yield file
            return
        with open(partial, "xb", opener=lambda name, flags: os.open(name, flags, 0o600 if old else 0o666)) as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        if old:
            with suppress(OSError, AttributeError):
                os.chown(partial, old.st_uid, old.st_gid)
            shutil.copymode(target, partial)
        partial.replace(target)
    except OSError as error:
        raise InputError(f"Cannot write '{path}': {error.strerror}.") from None
    finally:
        with suppress(OSError):
            partial.unlink()


def write_text(path: Place, text: str) -> None:
    with replacing(path) as file:
        file.write(text.encode())


def make_folder(path: Place) -> Path:
    try:
        Path(path).mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"Cannot make the folder '{path}': {error.strerror}.") from None
    return Path(path)
