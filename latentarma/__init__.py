"""Counts and binary series as a latent Gaussian ARMA process: one model, many estimators.

Write a `Model`, `fit` it, and ask the `Fit` for a summary, a forecast or a contrast. `compare` sets estimators side by
side on one series, and a `Study` on many simulated ones.
"""

import ast as _ast
from importlib import import_module as _import_module
from pathlib import Path as _Path
from typing import Any

__version__ = "0.3.0"

# Each name is imported on first use, so that `import latentarma` and `--help` are immediate. The stub lists them,
# where type checkers and editors see them too.
_MODULES = {
    alias.name: str(line.module)
    for line in _ast.parse(_Path(__file__).with_suffix(".pyi").read_text()).body
    if isinstance(line, _ast.ImportFrom)
    for alias in line.names
}
__all__ = sorted(_MODULES)


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module 'latentarma' has no attribute '{name}'")
    if name == "datasets":
        globals()[name] = _import_module(f"{_MODULES[name]}.{name}")
    else:
        globals()[name] = getattr(_import_module(_MODULES[name]), name)
    return globals()[name]


def __dir__() -> list[str]:
    return __all__
