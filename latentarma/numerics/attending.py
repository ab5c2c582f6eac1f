"""What every public call that may be slow gets: progress once it proves so, and a Ctrl-C that ends it."""

import inspect
from collections.abc import Callable
from contextlib import nullcontext
from functools import cached_property, wraps
from typing import Any, TypeVar, cast

from latentarma.numerics.interrupts import heeding_ctrl_c
from latentarma.numerics.progress import is_attended
from latentarma.numerics.progress_display import showing_progress

F = TypeVar("F", bound=Callable[..., Any])
C = TypeVar("C", bound=type)


def attended(function: F) -> F:
    """For a public function. Inside another, it reports to the same display."""

    @wraps(function)
    def call(*arguments: Any, **keywords: Any) -> Any:
        with heeding_ctrl_c(), nullcontext() if is_attended() else showing_progress():
            return function(*arguments, **keywords)

    return cast(F, call)


def attended_methods(cls: C) -> C:
    """`attended`, for each public method and each cached property of a class, whether its own or inherited."""
    for name in dir(cls):
        member = inspect.getattr_static(cls, name)
        if name.startswith("_"):
            continue
        if inspect.isfunction(member):
            setattr(cls, name, attended(member))
        elif isinstance(member, cached_property):
            replacement = cached_property(attended(member.func))
            replacement.__set_name__(cls, name)
            setattr(cls, name, replacement)
    return cls
