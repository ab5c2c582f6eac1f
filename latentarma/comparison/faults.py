"""Whose fault an error is. Only a method's own is recorded against it."""

import os
from collections.abc import Iterator
from contextlib import contextmanager

from latentarma.errors import InputError, SetupError, is_interruption, is_machine_fault
from latentarma.numerics.interrupts import stop_if_interrupted

COULD_NOT = "This machine could not"
RESUME = "Finished fits are kept, and nothing is stored of this one. Put that right, and run it again to resume."


def reason_for(error: BaseException) -> str:
    return str(error) if isinstance(error, InputError) else f"{type(error).__name__}: {error}"


def _lacks_something(error: BaseException | None) -> bool:
    """A package, program, file or folder, or the right to use it."""
    while error is not None:
        if isinstance(error, ImportError | FileNotFoundError | NotADirectoryError | PermissionError):
            return True
        error = error.__cause__
    return False


def raise_interruption(error: BaseException) -> None:
    """If Ctrl-C lies behind the error, or came before it and was swallowed."""
    if is_interruption(error):
        raise KeyboardInterrupt from None
    stop_if_interrupted()


def machines_fault(error: BaseException, work: str) -> str | None:
    """In words; or None if the error would recur on any machine."""
    if not (is_machine_fault(error) or _lacks_something(error)):
        return None
    reason = "There is not enough memory" if isinstance(error, MemoryError) else reason_for(error).rstrip(".")
    return f"{COULD_NOT} {work}. {reason}."


def raise_unless_methods(error: BaseException, work: str) -> None:
    raise_interruption(error)
    if fault := machines_fault(error, work):
        raise SetupError(fault) from error


@contextmanager
def resumable(folder: str | os.PathLike[str]) -> Iterator[None]:
    """Say what to do about a fault of the machine that stops a study."""
    try:
        yield
    except (SetupError, MemoryError, OSError) as error:
        raise_interruption(error)
        raise SetupError(f"{reason_for(error)} The study in '{folder}' has stopped. {RESUME}") from error
