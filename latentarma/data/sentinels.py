"""Numbers such as -999 that stand for a missing value: declared ones are blanked, and likely ones pointed out."""

import re
from collections.abc import Collection

import numpy as np
import pandas as pd

from latentarma.data.notes import note
from latentarma.errors import listing
from latentarma.numerics.arrays import Flags, Floats

# A run of nines, as in 99, -9999 and -99.9; -888 and -7777; and the ends of the machine's whole numbers.
SENTINEL = re.compile(
    r"-?9{2,}(\.9+)?|-9(\.9+)?|-?8{3,}|-7{3,}|-3276[78]|32767|65535|-214748364[78]|2147483647|-?(1|9\.9\d+)e\+[23]\d"
)
LOOK = 5  # of the smallest values, and of the largest


def declared(numbers: Floats, missing: Collection[str]) -> Flags:
    """By value, so that -999 also stands for -999.0; and in the numbers' own precision, which may be single."""
    codes = pd.to_numeric(pd.Series(list(missing), dtype=object), errors="coerce").dropna().to_numpy(dtype=float)
    return np.isin(numbers, codes.astype(numbers.dtype) if numbers.dtype.kind == "f" else codes)


def _written(value: float) -> str:
    return str(value).removesuffix(".0")


def _stands_apart(value: float, rest: Floats) -> bool:
    """`rest` is in order. Beyond it by more than chance would give, or negative where nothing else is."""
    spread = float(rest[-1]) - float(rest[0])
    gap = max(float(rest[0]) - value, value - float(rest[-1]))
    if abs(value) < 100:
        # A count may well reach 99, and a temperature -9.
        return gap > max(spread, 8) * (1 if value < 0 else 3) and len(rest) > 1
    if value < 0 <= rest[0] or abs(value) > 2 * np.abs(rest).max():
        return True
    return gap > (1 if value < 0 else 3) * spread and len(rest) > 4


def note_sentinels(name: str, numbers: Floats) -> None:
    distinct = np.unique(numbers[np.isfinite(numbers)])
    extremes = np.unique(np.concatenate([distinct[:LOOK], distinct[-LOOK:]]))
    suspects = [value for value in extremes if SENTINEL.fullmatch(_written(value))]
    rest = distinct[~np.isin(distinct, suspects)]
    if apart := [_written(value) for value in suspects if len(rest) and _stands_apart(float(value), rest)]:
        note(
            f"Column '{name}' has {listing(apart)}, far from its other values. If that means missing, give missing= "
            "(--missing)."
        )
