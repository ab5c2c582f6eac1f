"""The user's code and data behind an object, as a digest for each named part.

The walk starts at an estimator, a family or a function. It follows the globals that each function loads, the
attributes that it takes from the user's modules, closures, defaults, classes and their bases. Libraries are named,
and not entered. Nothing depends on an address, or on the order of a set.

A variable that the code itself changes, such as a counter or a cache, is *state*. Its present value says only what has
been run so far, so the source of its first value stands for it. Which variables are state, and which attributes are
used, is known only at the end of a walk. So the walk is repeated until it learns nothing more.
"""

import copyreg
import inspect
import logging
import os
import random
import re
from collections import defaultdict, deque
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, is_dataclass
from enum import Enum
from functools import cached_property, partialmethod
from pathlib import Path, PurePath
from types import CodeType, FunctionType, MethodType, ModuleType
from typing import Any

import numpy as np
import pandas as pd

from latentarma.comparison.digests import described
from latentarma.comparison.study.provenance import files
from latentarma.comparison.study.provenance.bytecode import ANY_KEY, Import, Reading, read_code
from latentarma.comparison.study.provenance.loaded import STATE
from latentarma.comparison.study.provenance.modules import imported, initial_value, is_users, namespace_of
from latentarma.comparison.study.provenance.values import (
    SCALARS,
    are_plain,
    bytes_of,
    cell_contents,
    hashed,
    settings_of,
)
from latentarma.fitting.registry import ESTIMATORS
from latentarma.fitting.result import Fit
from latentarma.models.estimate import Estimator
from latentarma.models.families import FAMILIES, Family
from latentarma.models.processes.base import PROCESSES, Process

Ingredients = dict[str, str]
Namespace = Mapping[str, Any]
Keys = set[str | None]  # what is written in a variable, as in `Write.key`

CONTAINERS = (list, dict, set, deque, np.ndarray)
STATEFUL = (Iterator, np.random.Generator, np.random.RandomState, random.Random, logging.Logger, type(os.environ))
BOOKKEEPING = ("__repr__", "__setattr__", "__delattr__", "__hash__", "__annotate_func__")
LOOKUPS = {"getattr", "vars", "__dict__"}
DEEPEST = 100  # of values within values
LONGEST_NAME = 500


@dataclass
class _Learnt:
    """What a walk finds out about the code as a whole."""

    names: set[str] = field(default_factory=set)  # attributes, and words in text, that anything mentions
    writes: set[tuple[Any, str, str | None]] = field(default_factory=set)  # a scope, a name and a key
    file_uses: set[str] = field(default_factory=set)

    def size(self) -> int:
        return len(self.names) + len(self.writes) + len(self.file_uses)


class _Walk:
    def __init__(self, learnt: _Learnt, own_packages: set[str]) -> None:
        self.learnt = learnt
        self.own_packages = own_packages
        self.parts: dict[str, set[str]] = defaultdict(set)
        self.state: set[str] = set()
        self.modules: dict[int, Namespace] = {}
        self.done: set[Any] = set()
        self.known: dict[int, tuple[Any, str]] = {}  # each value is kept, so that its id is not used again
        self.waiting: deque[tuple[Namespace, str]] = deque()
        self.folder: Path | None = None  # of the code that is being read
        self.in_reader = False  # whether that code reads files, and writes none
        self.depth = 0

    def _is_new(self, *mark: Any) -> bool:
        is_new = mark not in self.done
        self.done.add(mark)
        return is_new

    def _is_users(self, cls: type) -> bool:
        return is_users(namespace_of(cls), self.own_packages)

    def _written(self, scope: Any, name: str) -> Keys:
        return {key for where, what, key in self.learnt.writes if (where, what) == (scope, name)}

    def finish(self) -> None:
        """Take in each global that is used, and whatever that uses."""
        while True:
            for namespace in self.modules.values():
                used = sorted(self.learnt.names.intersection(namespace))
                self.waiting += [(namespace, name) for name in used if (id(namespace), name) not in self.done]
            if not self.waiting:
                return
            while self.waiting:
                self._add_global(*self.waiting.popleft())

    def _add_global(self, namespace: Namespace, name: str) -> None:
        if not self._is_new(id(namespace), name) or name.startswith("__"):
            return
        self.folder = _folder_of(namespace)
        written = self._written(id(namespace), name) | self._written("attribute", name)
        if written:
            self.state.add(_label(namespace, name))
        if name in namespace or written:
            text = self._variable(namespace.get(name), written) or initial_value(name, namespace)
            if not isinstance(namespace.get(name), ModuleType) or not is_users(vars(namespace[name])):
                self.parts[_label(namespace, name)].add(text)

    def _variable(self, value: Any, written: Keys) -> str:
        """Empty if it is state."""
        if isinstance(value, STATEFUL) or (None in written and not inspect.isclass(value)):
            return ""
        if written and isinstance(value, CONTAINERS):
            if ANY_KEY in written or isinstance(value, set):
                return ""
            entries = value.items() if isinstance(value, dict) else enumerate(value)
            return self.describe({key: entry for key, entry in entries if repr(key) not in written})
        return self.describe(value)

    def describe(self, value: Any) -> str:
        if isinstance(value, Enum):
            return hashed(self.describe(type(value)), value.name, self.describe(value.value))
        if isinstance(value, SCALARS):
            return repr(value)
        if isinstance(value, str | PurePath):
            return self._text(str(value))
        if id(value) not in self.known:
            # This stands for a value that contains itself, or lies too deep.
            self.known[id(value)] = value, type(value).__name__
            if self.depth < DEEPEST:
                self.depth += 1
                self.known[id(value)] = value, hashed(type(value).__name__, self._content(value))
                self.depth -= 1
        return self.known[id(value)][1]

    def _text(self, text: str) -> str:
        """Text may name an attribute, a file, or something that the user registered."""
        if len(text) > LONGEST_NAME:
            return hashed(text)
        if text.isidentifier():
            self.learnt.names.add(text)
        named = [ESTIMATORS.get(text), FAMILIES.get(text), *map(PROCESSES.get, re.findall(r"(\w+)\(", text))]
        for cls in named:
            if cls is not None and self._is_users(cls):
                self.describe(cls)
        # A file that the code may write, such as a log, is no input.
        if self.in_reader or self.learnt.file_uses == {"reads"}:
            file = files.file_named(text, self.folder)
            if file and self._is_new(file):
                self.parts[files.FILE + file.name].add(files.content_of(file))
        return repr(files.portable(text, self.folder))

    def _content(self, value: Any) -> Any:
        if isinstance(value, ModuleType):
            return self._module(value)
        if isinstance(value, type):
            return self._class(value)
        if isinstance(value, FunctionType):
            return self._function(value)
        if isinstance(value, STATEFUL):
            return None
        if isinstance(value, np.ndarray) and not np.ma.isMaskedArray(value):
            entries = self.describe(value.tolist()) if value.dtype.hasobject else bytes_of(value)
            return value.dtype.str, value.shape, entries
        if isinstance(value, pd.DataFrame):
            return [
                self.describe(each) for each in (value.index, value.columns, *(column for _, column in value.items()))
            ]
        if isinstance(value, pd.Series | pd.Index | pd.Categorical):
            return self._column(value)
        if isinstance(value, list | tuple | deque):
            return self.describe(type(value)), [self.describe(item) for item in value]
        if isinstance(value, set | frozenset):
            return sorted(map(self.describe, value))
        if isinstance(value, Mapping):
            pairs = [(self.describe(key), self.describe(entry)) for key, entry in list(value.items())]
            is_listed = self.learnt.names & {"keys", "values", "items"}
            own = self._attributes(settings_of(value)) if isinstance(value, dict) else None
            return self.describe(type(value)), own, pairs if is_listed else sorted(pairs)
        return self._object(value)

    def _column(self, column: Any) -> Any:
        labels = self.describe(column.index) if isinstance(column, pd.Series) else None
        levels = self.describe(column.dtype.categories) if isinstance(column.dtype, pd.CategoricalDtype) else None
        values = np.asarray(column)
        entries = hashed(values.tolist()) if values.dtype.hasobject and are_plain(values) else self.describe(values)
        return getattr(column, "name", None), labels, levels, entries

    def _module(self, module: ModuleType) -> str:
        if not is_users(vars(module), self.own_packages):
            return module.__name__
        self.modules[id(module)] = vars(module)
        return ""

    def _class(self, cls: type) -> Any:
        for base in cls.__mro__:
            if self._is_users(base) and self._is_new(base):
                self._add_members(base)
        return [base.__name__ for base in cls.__mro__ if self._is_users(base) or base is cls]

    def _add_members(self, cls: type) -> None:
        bases = [self.describe(base) for base in cls.__bases__]
        self.parts[_label(namespace_of(cls), cls.__name__)].add(hashed(bases))
        for name, member in list(vars(cls).items()):
            is_special = name.startswith(("__", "_abc")) or (issubclass(cls, Enum) and name.startswith("_"))
            if name not in BOOKKEEPING and (not is_special or isinstance(member, FunctionType)):
                text = self._variable(member, self._written("attribute", name))
                self.parts[_label(namespace_of(cls), f"{cls.__name__}.{name}")].add(text)

    def _function(self, function: FunctionType) -> Any:
        code = function.__code__
        held = {name: cell_contents(cell) for name, cell in zip(code.co_freevars, function.__closure__ or ())}
        if not is_users(function.__globals__, self.own_packages):
            # A library's decorator or factory holds what it was given.
            wrapped = getattr(function, "__wrapped__", None)
            given = getattr(function, "registry", wrapped) or {k: v for k, v in held.items() if k != "__class__"}
            return function.__name__, self.describe(given)
        defaults = function.__defaults__ or ()
        held |= dict(zip(code.co_varnames[code.co_argcount - len(defaults) : code.co_argcount], defaults))
        held |= function.__kwdefaults__ or {}
        reading = read_code(code)
        self._follow(reading, code, function.__globals__)
        own = {name: {each.key for each in reading.writes if each[:2] == ("own", name)} for name in held}
        values = {name: self._variable(value, own[name]) for name, value in held.items()}
        self.parts.setdefault(_label(function.__globals__, function.__qualname__), set())
        return reading.digest, values, self._attributes(vars(function))

    def _follow(self, reading: Reading, code: CodeType, namespace: Namespace) -> None:
        """Note what a function uses and changes."""
        self.learnt.names |= reading.attributes
        self.waiting += [(namespace, name) for name in sorted(reading.globals)]
        # A method that only sets the object up changes nothing during a fit.
        is_setup = code.co_name in ("__init__", "__post_init__") or not self._may_run(code)
        for scope, name, key in reading.writes:
            if scope != "own" and not is_setup:
                self.learnt.writes.add((id(namespace) if scope == "global" else scope, name, key))
        modules = [namespace[name] for name in reading.globals if isinstance(namespace.get(name), ModuleType)]
        statements = set(reading.imports)
        if reading.names & {"import_module", "__import__"}:
            statements |= {Import(text, 0, ("__name__",)) for text in reading.texts}
        for statement in sorted(statements):
            modules += imported(statement, namespace, self.own_packages)
        for module in modules:
            if not self._module(module) and reading.names & LOOKUPS:
                self.waiting += [(vars(module), name) for name in vars(module)]
        if reading.attributes & {"eval", "query"}:  # pandas reads a variable from text such as "a + @K"
            self.waiting += [(namespace, name) for name in re.findall(r"@(\w+)", " ".join(sorted(reading.texts)))]
        if reading.globals & {"globals", "eval"}:
            self.modules[id(namespace)] = namespace
        self._follow_files(reading, namespace)

    def _may_run(self, code: CodeType) -> bool:
        is_method = code.co_varnames[:1] in (("self",), ("cls",))
        is_hook = code.co_name == "__call__" or any(hasattr(cls, code.co_name) for cls in (Estimator, Family, Process))
        return not is_method or is_hook or code.co_name in self.learnt.names

    def _follow_files(self, reading: Reading, namespace: Namespace) -> None:
        uses = {"reads": files.reads_files(reading), "writes": files.writes_files(reading)}
        self.learnt.file_uses |= {use for use, is_so in uses.items() if is_so}
        self.folder = _folder_of(namespace)
        self.in_reader = uses["reads"] and not uses["writes"]
        for text in [*reading.texts, *map(namespace.get, reading.globals)]:
            if isinstance(text, str | PurePath):
                self._text(str(text))
        self.in_reader = False

    def _attributes(self, attributes: Mapping[str, Any]) -> list[tuple[str, str]]:
        texts = {name: self._variable(value, self._written("attribute", name)) for name, value in attributes.items()}
        return sorted((name, text) for name, text in texts.items() if text)

    def _object(self, value: Any) -> Any:
        cls = type(value)
        if isinstance(value, Fit):
            # Not its seconds, which differ in every run.
            estimate = value.estimate
            kept = value.model, value.problem.frame, value.problem.y, estimate.params, estimate.cov, estimate.draws
            return self.describe(kept)
        if self._is_users(cls) or (is_dataclass(value) and cls.__module__.startswith("latentarma.")):
            return self.describe(cls), self._attributes(settings_of(value))
        if hasattr(cls, "dprint"):
            return described(value)
        if isinstance(value, MethodType | property | cached_property | partialmethod):
            parts = ("__func__", "__self__", "fget", "func", "args", "keywords")
            return [self.describe(getattr(value, part, None)) for part in parts]
        if hasattr(value, "__wrapped__"):
            return self.describe(value.__wrapped__)
        try:
            # What pickle would keep of it.
            reducer = copyreg.dispatch_table.get(cls)
            pieces = reducer(value) if reducer else value.__reduce_ex__(4)
        except Exception:
            return None
        if isinstance(pieces, str):
            return pieces
        return [self.describe(list(piece) if isinstance(piece, Iterator) else piece) for piece in pieces]


def _folder_of(namespace: Namespace) -> Path | None:
    file = namespace.get("__file__")
    return Path(file).absolute().parent if file else None


def _label(namespace: Namespace, name: str) -> str:
    module = namespace.get("__name__")
    return name if module in (None, "__main__") else f"{module}:{name}"


def _own_packages(roots: Mapping[str, Any]) -> set[str]:
    """An extension is the user's, wherever it is installed."""
    extensions = [root for root in roots.values() if isinstance(root, Estimator | Family | Process)]
    return {type(each).__module__.partition(".")[0] for each in extensions}


def ingredients(roots: Mapping[str, Any]) -> Ingredients:
    """Of the named objects. It is empty if they lead to no code of the user's."""
    learnt = _Learnt()
    size = -1
    while learnt.size() > size:
        size = learnt.size()
        walk = _Walk(learnt, _own_packages(roots))
        texts = {name: walk.describe(root) for name, root in roots.items()}
        walk.finish()
    if not walk.parts:
        return {}
    for label, versions in sorted(walk.parts.items()):
        if versions:
            texts[label] = STATE * (label in walk.state) + hashed(sorted(versions))
    return texts


def without_modules(parts: Ingredients) -> list[tuple[str, str]]:
    """A script is the same code whether it is run or imported."""
    return sorted((label.rpartition(":")[2], text) for label, text in parts.items())


def differing(first: Ingredients, second: Ingredients) -> list[str]:
    """The names of the parts that differ."""
    changed = {name for name, _ in set(without_modules(first)) ^ set(without_modules(second))}
    return sorted({label.replace(":", ".") for label in first | second if label.rpartition(":")[2] in changed})
