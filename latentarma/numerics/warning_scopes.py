"""Silence or collect one thread's warnings.

`warnings.catch_warnings` swaps the list of filters for the whole process. Two threads that use it can restore each
other's copy, and leave every warning off for good. A scope here is one entry that matches only in its own thread, and
only while its block lasts, so the filters that the user set hold everywhere else and are never replaced.
"""

import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any


class _Scope:
    """Stands for both the pattern and the category of a filter, which Python consults in that order."""

    pattern = ""  # for libraries that copy the filters by their patterns

    def __init__(self, category: type[Warning]) -> None:
        self.category = category
        self.thread: int | None = threading.get_ident()
        self.texts: list[str] = []
        self.latest = ""

    def match(self, text: str) -> bool:
        if threading.get_ident() != self.thread:
            return False
        self.latest = text
        return True

    def __subclasscheck__(self, category: type) -> bool:
        caught = threading.get_ident() == self.thread and issubclass(category, self.category)
        if caught:
            self.texts.append(self.latest)
        return caught


def _remove_ended_scopes(filters: Any) -> None:
    for entry in list(filters):
        if isinstance(entry[1], _Scope) and entry[1].thread is None:
            with suppress(ValueError):
                filters.remove(entry)


@contextmanager
def silenced(category: type[Warning] = Warning) -> Iterator[list[str]]:
    """Hide this thread's warnings of a category. The list receives their texts."""
    scope = _Scope(category)
    filters: Any = warnings.filters
    try:
        filters.insert(0, ("ignore", scope, scope, None, 0))
        yield scope.texts
    finally:
        scope.thread = None
        _remove_ended_scopes(filters)
        _remove_ended_scopes(warnings.filters)  # a library may have copied the list meanwhile


@contextmanager
def recorded(category: type[Warning] = UserWarning) -> Iterator[list[str]]:
    """Collect the texts of this thread's warnings in place of showing them, even those that were shown before."""
    # Python skips a warning that it has already shown, until it is told to look at the filters again.
    getattr(warnings, "_filters_mutated", lambda: None)()
    with silenced(category) as texts:
        yield texts


@contextmanager
def without_new_filters() -> Iterator[None]:
    """For importing a library that sets filters for the whole process as it loads."""
    before = list(warnings.filters)
    try:
        yield
    finally:
        filters: Any = warnings.filters
        for entry in list(filters):
            if entry not in before and not isinstance(entry[1], _Scope):
                filters.remove(entry)
