"""Workers import the user's modules for themselves, and so may hold other code than that which the keys describe."""

import ast
import inspect
import sys
from collections.abc import Iterable
from importlib.machinery import SourceFileLoader
from typing import Any

from latentarma.comparison.study.provenance.bytecode import read_code
from latentarma.comparison.study.provenance.modules import initial_value
from latentarma.errors import SetupError, listing

STATE = "state "  # starts the digest of a counter or a cache


def _is_literal(source: str) -> bool:
    try:
        ast.literal_eval(source)
    except (ValueError, SyntaxError, TypeError):
        return False
    return True


def _as_loaded(label: str) -> str | None:
    """Of a function or a plain constant. Anything else may rightly differ between processes."""
    module_name, _, path = label.partition(":")
    module = sys.modules.get(module_name)
    if not (path and isinstance(getattr(module, "__loader__", None), SourceFileLoader)):
        return None
    value: Any = module
    for name in path.split("."):
        value = getattr(value, "__dict__", {}).get(name)
    if isinstance(value, int | float | str) and _is_literal(initial_value(path, vars(module))):
        return repr(value)
    function = inspect.unwrap(value) if inspect.isfunction(value) else None
    return read_code(function.__code__).digest if inspect.isfunction(function) else None


def loaded_here(all_parts: Iterable[dict[str, str]]) -> dict[str, str]:
    labels = {label for parts in all_parts for label, text in parts.items() if not text.startswith(STATE)}
    return {label: text for label in sorted(labels) if (text := _as_loaded(label)) is not None}


def require_loaded(expected: dict[str, str]) -> None:
    others = [label.replace(":", ".") for label, text in expected.items() if _as_loaded(label) not in (text, None)]
    if others:
        raise SetupError(
            f"A worker has another version of {listing(others)} than this process. Workers import your modules from "
            "their files. After an edit, start Python and any cluster again; and pass a value that is set while the "
            "program runs as an option of the estimator."
        )
