"""Uniform numbers as a function of a key and a counter (SplitMix64), so that they vectorise."""

import numpy as np

from latentarma.numerics.arrays import Floats
from latentarma.numerics.jit import inline, loop


def new_key(rng: np.random.Generator) -> int:
    return int(rng.integers(1 << 62))


@inline
def uniform(key: int, counter: int) -> float:
    """Strictly between 0 and 1."""
    z = np.uint64(key) + np.uint64(counter) * np.uint64(0x9E3779B97F4A7C15)
    z = (z ^ (z >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    z = z ^ (z >> np.uint64(31))
    return (np.int64(z >> np.uint64(12)) + 0.5) * 2.0**-52  # type: ignore[return-value]


@loop
def _fill(key: int, out: Floats) -> None:
    for i in range(out.size):
        out[i] = uniform(key, i)


def uniforms(key: int, rows: int, columns: int) -> Floats:
    out = np.empty((rows, columns))
    _fill(key, out.reshape(-1))
    return out
