"""The study harness: two workers against one, and the memory and overhead of 100,000 fast fits."""

import sys
import tempfile
import time

import numpy as np
import psutil
from timing import finish, show

import latentarma as la
from latentarma.numerics.progress import listening

BINARY = la.Scenario("binary", la.Model("y ~ 1", "bernoulli"), {"Intercept": 0, "ar1": 0.6}, 200)


def run(study: la.Study, workers: int, write: bool) -> tuple[float, float, list[float]]:
    """Seconds in all, with start-up and any report; seconds inside fits; and the memory of all processes over time."""
    memory: list[float] = []
    me, last = psutil.Process(), 0.0

    def watch(stage: str, done: float, total: float | None) -> None:
        nonlocal last
        if done > last + 0.02:
            last = done
            memory.append(sum(each.memory_info().rss for each in (me, *me.children(recursive=True))) / 1e6)

    with tempfile.TemporaryDirectory() as folder, listening(watch):
        started = time.perf_counter()
        results = study.run(folder, workers, write=write)
        seconds = time.perf_counter() - started
        fits = results.summary.drop_duplicates(["scenario", "n", "method"])
        return seconds, float((fits["seconds"] * (fits["replicates"] - fits["failed"])).sum()), memory


def workers() -> None:
    study = la.Study(BINARY, ["mcem", "ml"], 1500)
    one, two = (run(study, count, write=False)[0] for count in (1, 2))
    show(f"two workers' speed over one's ({one:.0f} s and {two:.0f} s)", one / two, least=1.7)


def many() -> None:
    seconds, inside, memory = run(la.Study(BINARY, ["ep", la.Spectral(replicates=0)], 50_000), 2, write=True)
    show(
        f"100,000 fits of {inside / 100:.1f} ms: percent of the time outside them",
        100 * (1 - inside / 2 / seconds),
        most=20,
    )
    early, late = np.mean(memory[5:10]), np.mean(memory[-5:])
    show(f"  memory at the end over a seventh of the way in ({early:.0f} MB)", late / early, most=1.1)


if __name__ == "__main__":
    for part in sys.argv[1:] or ("workers", "many"):
        {"workers": workers, "many": many}[part]()
    finish()
