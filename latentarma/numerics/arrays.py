"""Array type names."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

# The dtype is left open: numpy's stubs lose it in most arithmetic.
Floats = NDArray[Any]
Ints = NDArray[Any]
Flags = NDArray[Any]
Dates = NDArray[Any]


def evenly_spaced(rows: Floats, count: int) -> Floats:
    """At most `count` of the rows."""
    return rows[np.linspace(0, len(rows) - 1, min(count, len(rows))).astype(int)]


def for_kernel(values: Floats) -> Floats:
    """As the one type of array that kernels are compiled for, copied only if need be."""
    return values if values.flags.carray and values.dtype == float else np.array(values, float, order="C")
