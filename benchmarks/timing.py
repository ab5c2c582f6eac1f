"""What the benchmarks share: timing beside the yardstick, the data, and the printed table."""

import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import pandas as pd
from yardstick import yardstick

import latentarma as la

SHARED_DATA = Path(__file__).resolve().parents[2] / "shared" / "data"
_missed: list[str] = []


def fastest(work: Callable[[], Any], repeats: int = 5) -> float:
    times = []
    for _ in range(repeats):
        started = time.perf_counter()
        work()
        times.append(time.perf_counter() - started)
    return min(times)


def in_yardsticks(work: Callable[[], Any], n: int, repeats: int = 5) -> float:
    """On one core. The first repeat warms the kernels, and the fastest counts."""
    with la.threads(1):
        return fastest(work, repeats) / yardstick(n, repeats=7 if n < 5000 else 2)


def bundled(name: str) -> tuple[la.Model, pd.DataFrame]:
    return la.Model(**la.datasets.MODELS[name]), la.datasets.load(name)


def outside_data(name: str) -> pd.DataFrame | None:
    if (SHARED_DATA / name).exists():
        return pd.read_csv(SHARED_DATA / name)
    print(f"skipped: {name} is not in ../shared/data")
    return None


def show(what: str, value: float, *, most: float | None = None, least: float | None = None) -> None:
    met = (most is None or value <= most) and (least is None or value >= least)
    bounds = {"at least": least, "at most": most}
    target = ", ".join(f"{words} {bound:g}" for words, bound in bounds.items() if bound is not None)
    print(f"{what:66}{value:10.2f}  {target}{'' if met else '  MISSED'}", flush=True)
    _missed.extend([what] * (not met))


def finish() -> None:
    sys.exit(1 if _missed else 0)
