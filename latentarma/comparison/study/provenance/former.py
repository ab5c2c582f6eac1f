"""The keys of folders up to version 3, by which their results are found again. Nothing here may change."""

import dis
import hashlib
import inspect
import os
import sys
import sysconfig
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from types import CodeType
from typing import Any

import numpy as np

from latentarma.comparison.digests import digest, source_of
from latentarma.comparison.external import External
from latentarma.comparison.method import Method
from latentarma.comparison.study.design import Cell, GeneratedCell

INSTALLED = tuple({sysconfig.get_path(name) for name in ("stdlib", "purelib", "platlib")})
CONSTANTS = (int, float, complex, str, bytes, type(None), np.generic)


def _is_users(value: Any) -> bool:
    module = getattr(value, "__module__", None) or ""
    file = getattr(sys.modules.get(module), "__file__", None) or ""
    return module.partition(".")[0] not in ("latentarma", *sys.stdlib_module_names) and not file.startswith(INSTALLED)


def _blocks(code: CodeType) -> Iterator[CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _blocks(constant)


class _Walk:
    """Collects named parts. A name that the code assigns to holds its state, such as a counter, and is left out."""

    def __init__(self) -> None:
        self.parts: list[tuple[str, str]] = []
        self.assigned: set[str] = set()
        self.seen: set[int] = set()

    def add(self, name: str, value: Any) -> None:
        if isinstance(value, CONSTANTS):
            self.parts.append((name, repr(value)))
        elif isinstance(value, tuple | frozenset):
            for item in value if isinstance(value, tuple) else sorted(value, key=repr):
                self.add(name, item)
        elif isinstance(value, property | staticmethod | classmethod | partial):
            self.add(name, tuple(getattr(value, part, None) for part in ("fget", "__func__", "func", "args")))
        elif id(value) not in self.seen and callable(value) and _is_users(value):
            self.seen.add(id(value))
            value = inspect.unwrap(value)
            if inspect.isclass(value):
                self._add_class(value)
            elif inspect.isfunction(value):
                self._add_function(name, value)
        elif callable(value) and not _is_users(value):
            self.parts.append((name, getattr(value, "__name__", "")))

    def _add_class(self, owner: type) -> None:
        for base in filter(_is_users, owner.__mro__):
            for name, member in vars(base).items():
                if not name.startswith(("__", "_abc")) or name in ("__post_init__", "__call__"):
                    self.add(name, member)

    def _add_function(self, name: str, function: Any) -> None:
        self.add(name, (function.__defaults__, tuple((function.__kwdefaults__ or {}).values())))
        used = dict(inspect.getclosurevars(function).nonlocals)
        for code in _blocks(function.__code__):
            for step in dis.get_instructions(code):
                if step.opname in ("STORE_GLOBAL", "STORE_ATTR", "STORE_DEREF"):
                    self.assigned.add(step.argval)
                self.parts.append(("", step.opname))
                self.add("", None if isinstance(step.argval, CodeType) else step.argval)
            used |= {each: function.__globals__[each] for each in code.co_names if each in function.__globals__}
        for each, value in sorted(used.items()):
            self.add(each, value)


def fingerprint(owner: Any) -> str | None:
    """Of a class or function, and the user's functions and constants that it uses. None for one that is installed."""
    if not _is_users(getattr(owner, "func", owner)):
        return None
    walk = _Walk()
    walk.add("", owner)
    return hashlib.sha256(repr([part for part in walk.parts if part[0] not in walk.assigned]).encode()).hexdigest()[:32]


def former_cell_key(cell: Cell, seed: int, level: float) -> tuple[str, str]:
    """With the fingerprint of its families and processes."""
    scenario = cell.scenario
    key = digest(cell.identity, scenario.fit and scenario.fit.options(), seed, level)
    estimands = [
        (one.name, fingerprint(one.definition) if callable(one.definition) else one.definition, cell.probe(one))
        for one in cell.estimands
    ]
    if estimands or scenario.holdout:
        key = digest(key, estimands, scenario.holdout)
    if isinstance(cell, GeneratedCell):
        key = digest(key, fingerprint(scenario.generate), cell.trial_series())
    models = [model for model in (scenario.model, scenario.fit) if model]
    owners = [each for model in models for each in (model.observation, *model.process.parts)]
    return key, "".join(fingerprint(type(each)) or "" for each in owners)


def former_method_key(method: Method) -> tuple[str, str]:
    """With the fingerprint of its class."""
    estimator = method.estimator
    if method.built_in and not isinstance(estimator, External):
        return method.key, ""
    if isinstance(estimator, External) and method.built_in:
        words = estimator.command[Path(estimator.command[0]).is_absolute() :]
        files = [path for word in words if os.path.isfile(path := Path(estimator.folder, word))]
        code = hashlib.sha256(b"".join(path.read_bytes() for path in files)).hexdigest()
    else:
        code = source_of(type(estimator))
    return method.with_study_options(digest(method.identity, code)), fingerprint(type(estimator)) or ""
