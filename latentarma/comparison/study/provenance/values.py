"""What a value holds, for a digest of it."""

import hashlib
import inspect
from dataclasses import MISSING, fields, is_dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

SCALARS = (int, float, complex, bytes, type(None), np.generic, range)


def hashed(*parts: Any) -> str:
    return hashlib.sha256(repr(parts).encode(errors="backslashreplace")).hexdigest()[:32]


def settings_of(instance: Any) -> dict[str, Any]:
    """Its attributes, without cached ones, and without fields at their defaults, to which a release may add."""
    cls = type(instance)
    slots = [name for name in dir(cls) if inspect.ismemberdescriptor(inspect.getattr_static(cls, name, None))]
    given = {name: getattr(instance, name, None) for name in slots} | getattr(instance, "__dict__", {})
    for each in fields(instance) if is_dataclass(instance) else ():
        is_usual = each.default is not MISSING and isinstance(each.default, (*SCALARS, str, tuple))
        if each.metadata.get("local") or (is_usual and repr(given.get(each.name)) == repr(each.default)):
            given.pop(each.name, None)
    cached = [name for name in given if isinstance(inspect.getattr_static(cls, name, None), cached_property)]
    return {name: value for name, value in given.items() if name not in cached}


def cell_contents(cell: Any) -> Any:
    try:
        return cell.cell_contents
    except ValueError:
        return None


def bytes_of(array: np.ndarray) -> str:
    return hashlib.sha256(array.tobytes()).hexdigest()


def are_plain(values: np.ndarray) -> bool:
    return all(isinstance(value, (*SCALARS, str, pd.Period, pd.Timestamp)) for value in values)
