"""What a function does, read from its compiled code: a notebook keeps no source, and a file may change after import.

Comments, docstrings, layout and line numbers leave no mark on the result.
"""

import dis
import hashlib
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from types import CodeType
from typing import Any, NamedTuple

PADDING = ("NOP", "EXTENDED_ARG", "RESUME")
GLOBAL_LOADS = ("LOAD_GLOBAL", "LOAD_NAME")
ATTRIBUTE_LOADS = ("LOAD_ATTR", "LOAD_METHOD", "LOAD_SUPER_ATTR")
MUTATORS = ("append", "appendleft", "extend", "add", "insert", "clear")  # on any entry
ANY_KEY = "any key"


class Write(NamedTuple):
    """Code that changes a variable as it runs, as a counter or a cache does."""

    scope: str  # "global", "attribute", or "own" for a closure's variable or a default argument
    name: str
    key: str | None  # the repr of the entry that changes, or ANY_KEY; None if the variable is given a new value


class Import(NamedTuple):
    module: str
    level: int
    names: tuple[str, ...]


@dataclass
class Reading:
    digest: str = ""
    globals: set[str] = field(default_factory=set)
    attributes: set[str] = field(default_factory=set)
    texts: set[str] = field(default_factory=set)
    imports: set[Import] = field(default_factory=set)
    writes: set[Write] = field(default_factory=set)

    @property
    def names(self) -> set[str]:
        return self.globals | self.attributes


def _blocks(code: CodeType) -> Iterator[CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _blocks(constant)


def _constant_text(value: Any) -> str:
    if isinstance(value, CodeType):
        return "code"
    if isinstance(value, frozenset):
        return repr(sorted(map(_constant_text, value)))
    return repr(value)


def _texts_in(value: Any) -> set[str]:
    if isinstance(value, tuple | frozenset):
        return {text for item in value for text in _texts_in(item)}
    return {value} if isinstance(value, str) else set()


def _listing(steps: list[dis.Instruction]) -> Iterator[str]:
    """Jumps are given in steps, since their offsets move with the padding."""
    offsets = [step.offset for step in steps]
    for step in steps:
        if step.opcode in dis.hasjrel:
            yield f"{step.opname} {sum(offset < step.argval for offset in offsets)}"
        elif step.opname != "KW_NAMES":
            yield f"{step.opname} {_constant_text(step.argval)}"


def _entry_written(before: list[dis.Instruction]) -> str:
    """From the steps of `table[key] = ...`, or of `table[key] += ...`, that precede the store."""
    copies = [k for k, step in enumerate(before) if step.opname == "COPY"]
    last = before[copies[0] - 1] if copies else before[-1]
    return repr(last.argval) if last.opname == "LOAD_CONST" else ANY_KEY


def _write_in(target: list[dis.Instruction], steps: list[dis.Instruction]) -> Write | None:
    """`target` holds the steps whose source starts at one place, as do those of `a`, `a.b` and `a.b[k]`."""
    root = target[0]
    is_global = root.opname in GLOBAL_LOADS
    if not (is_global or "LOAD_FAST" in root.opname or root.opname == "LOAD_DEREF"):
        return None
    variable = root.argval[-1] if isinstance(root.argval, tuple) else root.argval
    has_lasting_attributes = is_global or variable in ("self", "cls") or root.opname == "LOAD_DEREF"
    holder = Write("global" if is_global else "own", variable, ANY_KEY)
    is_updated = any(step.opname == "BINARY_OP" and step.argrepr.endswith("=") for step in target)
    for step in target[1:]:
        if step.opname in ATTRIBUTE_LOADS and step.argval in MUTATORS:
            return holder
        if step.opname == "STORE_ATTR":
            return Write("attribute", step.argval, None) if is_updated else None
        if step.opname in ("STORE_SUBSCR", "STORE_SLICE"):
            return holder._replace(key=_entry_written(steps[steps.index(root) : steps.index(step)]))
        if step.opname in ATTRIBUTE_LOADS:
            if not has_lasting_attributes:
                return None
            holder = Write("attribute", step.argval, ANY_KEY)
    return None


def _writes(steps: list[dis.Instruction]) -> Iterator[Write]:
    by_start = defaultdict(list)
    for step in steps:
        if step.opname == "STORE_GLOBAL":
            yield Write("global", step.argval, None)
        elif step.opname == "STORE_DEREF":
            yield Write("own", step.argval, None)
        if step.positions and step.opname != "PUSH_NULL":
            by_start[step.positions.lineno, step.positions.col_offset].append(step)
    for target in by_start.values():
        # Python 3.13 joins two loads into one step, which has the place of the first.
        before = steps[steps.index(target[0]) - 1]
        if target[0].opname in ATTRIBUTE_LOADS and before.opname.endswith("_FAST_LOAD_FAST"):
            target.insert(0, before)
        if write := _write_in(target, steps):
            yield write


def read_code(code: CodeType) -> Reading:
    """Of the function, and those that are defined inside it."""
    reading = Reading()
    lines = []
    for block in _blocks(code):
        steps = [step for step in dis.get_instructions(block) if step.opname not in PADDING]
        lines.append(repr(block.co_varnames[: block.co_argcount + block.co_kwonlyargcount]))
        lines += _listing(steps)
        reading.writes.update(_writes(steps))
        for k, step in enumerate(steps):
            if step.opname in GLOBAL_LOADS:
                reading.globals.add(step.argval)
            elif step.opname in (*ATTRIBUTE_LOADS, "IMPORT_FROM"):
                reading.attributes.add(step.argval)
            elif step.opname == "IMPORT_NAME":
                reading.imports.add(Import(step.argval, steps[k - 2].argval, steps[k - 1].argval or ()))
            elif step.opname == "KW_NAMES":
                # Python 3.11 does not look up the names of keywords for us.
                lines.append(f"{k} {block.co_consts[step.arg or 0]}")
            elif step.opcode in dis.hasconst:
                reading.texts |= _texts_in(step.argval)
    reading.digest = hashlib.sha256("\n".join(lines).encode(errors="backslashreplace")).hexdigest()
    return reading
