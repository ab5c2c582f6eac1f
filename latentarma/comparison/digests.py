"""Keys and random streams that depend on what is asked for, and are the same in every process."""

import hashlib
import inspect
import json
import re
from typing import Any

import numpy as np


def digest(*parts: Any) -> str:
    def plain(value: Any) -> Any:
        return value.tolist() if isinstance(value, np.ndarray | np.generic) else described(value)

    return hashlib.sha256(json.dumps(parts, sort_keys=True, default=plain).encode()).hexdigest()[:32]


def described(value: Any) -> str:
    """Text that is the same in every process: no addresses, and no order that hashing decides."""
    if hasattr(value, "owner") and hasattr(value, "dprint"):
        return re.sub("0x[0-9a-fA-F]+", "", value.dprint(file="str", id_type=""))
    if isinstance(value, set | frozenset) and not all(isinstance(item, int | float) for item in value):
        return repr(sorted(map(described, value)))
    return source_of(value) if inspect.isfunction(value) else re.sub(" at 0x[0-9a-fA-F]+", "", repr(value))


def source_of(code: Any) -> str:
    try:
        return inspect.getsource(code)
    except (OSError, TypeError):
        inner = getattr(code, "estimate", code).__code__
        return inner.co_code.hex() + repr([each for each in inner.co_consts if not inspect.iscode(each)])


def stream(*parts: Any) -> np.random.Generator:
    """Random numbers that depend on these parts and on nothing else."""
    return np.random.default_rng(int(digest(*parts), 16))
