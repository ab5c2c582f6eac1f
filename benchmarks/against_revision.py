"""This checkout's times over those of another, in one run: `python benchmarks/against_revision.py FOLDER`.

FOLDER is a checkout of the other revision, as made by `git worktree add FOLDER REVISION`. Two processes take
turns at each piece of work, so that both meet the same load.
"""

import os
import subprocess
import sys
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd
from timing import SHARED_DATA, bundled, fastest, finish, show

import latentarma as la


def workloads() -> dict[str, tuple[Callable[[], Any], int]]:
    """Each with the number of times to run it."""
    found: dict[str, tuple[Callable[[], Any], int]] = {
        "GHK evaluation": (partial(la.loglik, *bundled("negbin_arma11"), [1.6, 0.2, 0.7, -0.5], "ghk", 1000, 1), 30)
    }
    pairs = [("ml", "negbin_arma11"), ("ml", "polio"), ("ml", "binary_ar1"), ("mcem", "negbin_arma11")]
    for method, name in [*pairs, ("spectral", "binary_ar1"), ("ghk", "polio"), ("gibbs", "binary_ar1")]:
        found[f"{method} on {name}"] = partial(la.fit, *bundled(name), method, seed=1), 15 if method == "ml" else 6
    model, polio = bundled("polio")
    found["laplace on polio"] = (
        partial(la.fit, model.replace(family="poisson-lognormal", order=(1, 0)), polio, "laplace"),
        15,
    )
    for order, params in (((1, 0), [0.6]), ((2, 1), [0.5, 0.2, 0.4])):
        gaussian = la.Model("y ~ 1", "gaussian", order)
        data = la.simulate(gaussian, [0, *params, 1], 1000, seed=1)
        found[f"gaussian ARMA{order}"] = partial(la.fit, gaussian, data), 30
    if (SHARED_DATA / "cattle_feeding.csv").exists():
        for order in ((1, 0), (2, 1)):
            cattle = la.Model("feeding ~ 1", "bernoulli", order), pd.read_csv(SHARED_DATA / "cattle_feeding.csv")
            found[f"ml on cattle_feeding, ARMA{order}"] = partial(la.fit, *cattle, seed=1), 2
    found["bayes on polio, compiled"] = partial(la.fit, model, polio, "bayes", draws=500, seed=1), 3
    command = [sys.executable, "-P", "-m", "latentarma", "fit", "polio"]
    found["latentarma fit polio"] = partial(subprocess.run, command, check=True, capture_output=True), 4
    return found


def serve() -> None:
    work = workloads()
    with la.threads(1):
        for name in sys.stdin:
            print(fastest(work[name.strip()][0], 1), flush=True)


def compare(other: Path) -> None:
    options: dict[str, Any] = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True, "bufsize": 1}
    servers: list[Any] = [
        subprocess.Popen([sys.executable, __file__, "--serve"], env=os.environ | {"PYTHONPATH": str(root)}, **options)
        for root in (Path(__file__).resolve().parents[1], other.resolve())
    ]

    def seconds(server: Any, name: str) -> float:
        server.stdin.write(f"{name}\n")
        return float(server.stdout.readline())

    for name, (_, repeats) in workloads().items():
        ours, theirs = map(min, zip(*([seconds(server, name) for server in servers] for _ in range(repeats))))
        show(f"{name} ({1e3 * ours:,.1f} ms)", ours / theirs, most=1.3)
    for server in servers:
        server.communicate()
    finish()


if __name__ == "__main__":
    serve() if sys.argv[1] == "--serve" else compare(Path(sys.argv[1]))
