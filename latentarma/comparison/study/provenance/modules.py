"""Which modules are the user's, and what their source says."""

import ast
import importlib
import importlib.util
import sys
import sysconfig
from collections.abc import Collection, Mapping
from contextlib import suppress
from pathlib import Path
from types import ModuleType
from typing import Any

from latentarma.comparison.study.provenance.bytecode import Import

STANDARD_LIBRARY = Path(sysconfig.get_path("stdlib"))
BINDINGS = ("_cython", "pybind11", "nanobind")  # modules with no file, which compiled libraries make
LIBRARY_FOLDERS = {"site-packages", "dist-packages"}


def _is_users_place(name: str, file: str | None, own_packages: Collection[str]) -> bool:
    package = name.partition(".")[0]
    if package == "latentarma":
        return False
    if package == "__main__" or package in own_packages:
        return True
    if not file or file in ("built-in", "frozen"):
        return package not in sys.stdlib_module_names and not package.startswith(BINDINGS)
    return not (LIBRARY_FOLDERS.intersection(Path(file).parts) or Path(file).is_relative_to(STANDARD_LIBRARY))


def is_users(namespace: Mapping[str, Any], own_packages: Collection[str] = ()) -> bool:
    """Whether a module with these globals is the user's. `own_packages` are so even if they are installed."""
    name = namespace.get("__name__") or "__main__"
    parent = sys.modules.get(name.partition(".")[0])
    folders = namespace.get("__path__") or getattr(parent, "__path__", None) or ()
    return _is_users_place(name, namespace.get("__file__") or next(iter(folders), None), own_packages)


def namespace_of(cls: type) -> Mapping[str, Any]:
    """The globals of the module that defines the class."""
    module = sys.modules.get(cls.__module__)
    return vars(module) if module else {"__name__": cls.__module__}


def imported(statement: Import, namespace: Mapping[str, Any], own_packages: Collection[str]) -> list[ModuleType]:
    """The user's modules that an import inside a function will load. They are loaded now, and libraries are not."""
    # A module that cannot be imported is the fit's to complain of.
    with suppress(Exception):
        name = importlib.util.resolve_name("." * statement.level + statement.module, namespace.get("__package__"))
        package = name.partition(".")[0]
        if package in sys.modules:
            is_own = is_users(vars(sys.modules[package]), own_packages)
        else:
            spec = importlib.util.find_spec(package)
            places = [spec.origin, *(spec.submodule_search_locations or ())] if spec else []
            is_own = bool(spec) and _is_users_place(package, next(filter(None, places), None), own_packages)
        if is_own:
            return [__import__(name, fromlist=statement.names), sys.modules[package]]
    return []


def initial_value(name: str, namespace: Mapping[str, Any]) -> str:
    """The source of a global's first value, for one whose present value says only what has been run so far."""
    try:
        statements = ast.parse(Path(namespace["__file__"]).read_bytes()).body
    except (KeyError, TypeError, OSError, SyntaxError, ValueError):
        return ""
    values = []
    for statement in statements:
        if isinstance(statement, ast.Assign | ast.AnnAssign) and statement.value:
            targets = statement.targets if isinstance(statement, ast.Assign) else [statement.target]
            if any(getattr(node, "id", None) == name for target in targets for node in ast.walk(target)):
                values.append(ast.unparse(statement.value))
    return "\n".join(values)
