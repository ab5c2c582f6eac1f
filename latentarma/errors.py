"""The errors that bad input raises."""

import difflib
import errno
import inspect
import warnings
from collections.abc import Iterable, Iterator, Sequence

# A full or failing disk, or too little memory, or too many processes or open files.
MACHINE_ERRORS = ("ENOSPC", "EDQUOT", "EFBIG", "EIO", "EROFS", "ESTALE", "ENOMEM", "EAGAIN", "EMFILE", "ENFILE")
INNER_MODULES = ("latentarma", "functools", "contextlib")


class InputError(ValueError):
    """The model, data or options cannot be used. The message names the cause. It is a `ValueError`.

    Examples
    --------
    >>> try:
    ...     la.Model("y ~ 1", "binomial")
    ... except la.InputError as error:
    ...     print(error)
    The binomial family needs trials= (--trials): a column name or a number.
    """


class UnsupportedError(InputError):
    """The method cannot fit this model, or the fit cannot answer this question. It is an `InputError`.

    Examples
    --------
    >>> try:
    ...     la.fit(la.Model("cases ~ 1", "poisson"), la.datasets.polio(), "laplace")
    ... except la.UnsupportedError as error:
    ...     print(str(error).partition(":")[0])
    Method 'laplace' cannot fit poisson ARMA(1, 0)
    """


class SetupError(InputError):
    """This machine cannot run the method. A study stops, rather than record a failure that is not the method's."""


def _chain(error: BaseException) -> Iterator[BaseException]:
    """The error, and each that it was raised from or during, even where `from None` hides it."""
    waiting: list[BaseException | None] = [error]
    seen = set()
    while waiting:
        link = waiting.pop()
        if link is not None and id(link) not in seen:
            seen.add(id(link))
            yield link
            waiting += [link.__cause__, link.__context__]
            waiting += link.exceptions if isinstance(link, BaseExceptionGroup) else []


def is_interruption(error: BaseException) -> bool:
    """Whether Ctrl-C lies behind the error. Compiled code reports it as a `SystemError`."""
    return any(isinstance(link, KeyboardInterrupt) for link in _chain(error))


def is_machine_fault(error: BaseException) -> bool:
    """Whether the same work could succeed on a machine with more room."""
    return any(
        isinstance(link, MemoryError | SetupError)
        or (isinstance(link, OSError) and errno.errorcode.get(link.errno or 0) in MACHINE_ERRORS)
        for link in _chain(error)
    )


def warn_all(texts: Iterable[str], category: type[Warning] = UserWarning) -> None:
    """The warnings point to the line, outside the package, that made the call."""
    level = 1
    frame = inspect.currentframe()
    while frame is not None and frame.f_globals.get("__name__", "").partition(".")[0] in INNER_MODULES:
        level += 1
        frame = frame.f_back
    for text in texts:
        warnings.warn(text, category, stacklevel=level)


def unknown_name(kind: str, name: object, known: Iterable[object]) -> InputError:
    """An error for a misspelt name, offering the nearest one."""
    names = [str(each) for each in known]
    by_folded = {each.casefold(): each for each in names}
    nearest = difflib.get_close_matches(str(name).casefold(), by_folded, n=1, cutoff=0.5)
    hint = f" Did you mean '{by_folded[nearest[0]]}'?" if nearest else ""
    return InputError(f"Unknown {kind} '{name}'.{hint} Choose from: {listing(names, 30) or '(none)'}.")


def listing(items: Sequence[object], most: int = 5) -> str:
    """The first few items, and how many more there are."""
    shown = ", ".join(str(item) for item in items[:most])
    return shown if len(items) <= most else f"{shown} and {len(items) - most} more"


def require_choice(kind: str, value: object, choices: Sequence[object]) -> None:
    if value not in choices:
        raise unknown_name(kind, value, choices)


def require_count(name: str, value: object, least: int = 1) -> None:
    """Refuse anything but a whole number of at least `least`."""
    if isinstance(value, bool) or not hasattr(value, "__index__") or value.__index__() < least:
        raise InputError(f"{name} must be a whole number of at least {least}, not {value!r}.")


def require_level(level: object) -> None:
    if not isinstance(level, int | float) or not 0 < level < 1:
        raise InputError(f"level must lie between 0 and 1, such as 0.95, not {level!r}.")
