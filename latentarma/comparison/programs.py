"""Run an outside program so that nothing that it starts outlives a timeout, Ctrl-C or the death of this process."""

import os
import signal
import subprocess
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress

import psutil

from latentarma.errors import InputError, SetupError
from latentarma.numerics.progress import still_working

TICK = 0.1  # seconds
MOST_OUTPUT = 50_000_000  # bytes
# A killed process cannot clear up. This outlives it, finds that its pipe has closed, and ends the program's group.
WATCHDOG = 'read finished || kill -s KILL -- "-$0"'


def _end_tree(process: "subprocess.Popen[bytes]") -> None:
    """The group holds the orphans, and the tree holds those that left the group."""
    descendants = []
    if process.returncode is None:
        with suppress(psutil.Error):
            descendants = psutil.Process(process.pid).children(recursive=True)
    if os.name == "posix":
        with suppress(OSError):
            os.killpg(process.pid, signal.SIGKILL)
    for each in [*descendants, process]:
        with suppress(psutil.Error, OSError):
            each.kill()


@contextmanager
def _watched(group: int) -> Iterator[None]:
    if os.name != "posix":
        yield
        return
    command = ["/bin/sh", "-c", WATCHDOG, str(group)]
    quiet = subprocess.DEVNULL
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=quiet, stderr=quiet, start_new_session=True) as dog:
        try:
            yield
        finally:
            dog.communicate(b"\n")


def _output_of(process: "subprocess.Popen[bytes]", timeout: float) -> tuple[bytes, bytes]:
    deadline = time.monotonic() + timeout
    while (left := deadline - time.monotonic()) > 0:
        try:
            return process.communicate(timeout=min(TICK, left))
        except subprocess.TimeoutExpired as so_far:
            printed = len(so_far.stdout or b"") + len(so_far.stderr or b"")
        if printed > MOST_OUTPUT:
            raise InputError(f"The program printed more than the limit of {MOST_OUTPUT:,} bytes.")
        still_working()
    raise InputError(f"The program gave no answer in {timeout:g} seconds.")


def run_program(words: Sequence[str], folder: str, timeout: float) -> "subprocess.CompletedProcess[str]":
    if not os.path.isdir(folder):
        raise SetupError(f"Cannot run '{words[0]}' in '{folder}': there is no such folder on this machine.")
    pipe = subprocess.PIPE
    try:
        process = subprocess.Popen(
            words, cwd=folder, stdin=subprocess.DEVNULL, stdout=pipe, stderr=pipe, start_new_session=True
        )
    except OSError as error:
        raise SetupError(f"Cannot run '{words[0]}': {error.strerror}.") from None
    with process:
        try:
            with _watched(process.pid):
                output = _output_of(process, timeout)
        except BaseException:
            _end_tree(process)
            raise
    stdout, stderr = (each.decode("utf-8-sig", "replace") for each in output)
    return subprocess.CompletedProcess(words, process.returncode, stdout, stderr)
