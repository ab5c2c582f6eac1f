"""Compile on a second core. When a fit finds a kernel missing, a helper process starts on those that it needs later.

The two meet in the cache on disk. The helper calls kernels on tiny arrays, so that it need not load pandas.
"""

import atexit
import os
import signal
import subprocess
import sys
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager, suppress
from functools import partial
from pathlib import Path
from typing import Any

import numba
import numpy as np

from latentarma.models.families.base import NO_LATENT
from latentarma.numerics.kernel_cache import on_cache_miss
from latentarma.numerics.threads import thread_count
from latentarma.statespace.block_sampler import sweep
from latentarma.statespace.evidence import DENSITY, EXACT, INTERVAL
from latentarma.statespace.form import StateSpace
from latentarma.statespace.innovations import Innovations, innovations_of
from latentarma.statespace.kalman_filter import Axis, cross_products
from latentarma.statespace.kalman_smoother import smoothed_workspace
from latentarma.statespace.particle_filter import increments
from latentarma.statespace.proposal import Proposal, path_weights, plan

_helpers: dict[tuple[str, ...], subprocess.Popen[bytes] | None] = {}


def _tiny_proposal() -> Proposal:
    form, steps = Innovations(np.zeros((1, 1)), np.ones(1), np.zeros((1, 1))), np.array([[0.0, 1.0, 1.0]])
    return Proposal(form, np.arange(1), np.array([[-1.0], [1.0]]), 0.0, np.zeros((2, 1)), steps, False, 0.0)


def _tiny_form() -> StateSpace:
    return StateSpace(np.zeros((1, 1)), np.ones((1, 1, 1)), np.ones((1, 1)))


def _filter() -> None:
    increments(_tiny_proposal(), 4, 0)


def _proposal() -> None:
    plan(innovations_of(_tiny_form(), 1), np.arange(1), np.zeros((2, 1)))
    smoothed_workspace(_tiny_form(), np.arange(1), np.zeros((2, 1)))


def _sampler() -> None:
    sweep(_tiny_proposal(), np.zeros((1, 4)), np.arange(2), 0)
    path_weights(_tiny_proposal(), np.full((1, 4), 0.5))


def _kalman_filter() -> None:
    axis, column = Axis(np.arange(1), np.ones(1, dtype=bool), 0), np.zeros((1, 1))
    cross_products(_tiny_form(), axis, column)


def _posterior(way: int, sampled: bool) -> None:
    from latentarma.bayes.packed import compiled_entry

    compiled_entry(way, sampled)


TASKS: dict[str, Callable[[], None]] = {
    "filter": _filter,
    "proposal": _proposal,
    "sampler": _sampler,
    "kalman filter": _kalman_filter,
    **{f"posterior {way}": partial(_posterior, way, False) for way in (INTERVAL, DENSITY, EXACT)},
    **{f"sampled posterior {way}": partial(_posterior, way, True) for way in (INTERVAL, DENSITY)},
}


def tasks_for(methods: Sequence[str], way: int) -> tuple[str, ...]:
    """For these methods and a family seen in this way. Every fit ends with the filter, for its log-likelihood."""
    if way == NO_LATENT:
        return ()
    posterior = [f"posterior {way}"] if {"bayes", "bayes-importance"} & set(methods) else []
    if way == EXACT:
        return "kalman filter", *posterior
    if "mcem" in methods:
        return *posterior, "sampler", "proposal", "filter"
    return *posterior, "filter", "proposal"


def turn_of(method: str) -> int:
    """The order in which to run several methods, so that neither core waits: the posterior's kernel is the slowest."""
    return {"mcem": 1, "bayes-importance": 2, "bayes": 2}.get(method, 0)


def start_python(module: str, *arguments: str, **options: Any) -> subprocess.Popen[bytes]:
    """Run one of our modules, from this installation and with this cache."""
    paths = [str(Path(__file__).parents[2]), os.environ.get("PYTHONPATH", "")]
    settings = {"PYTHONPATH": os.pathsep.join(filter(None, paths)), "LATENTARMA_THREADS": "1"}
    if folder := getattr(numba.config, "CACHE_DIR", ""):
        settings["NUMBA_CACHE_DIR"] = folder
    command = [sys.executable, "-P", "-m", module, *arguments]
    return subprocess.Popen(
        command, env=os.environ | settings, stdin=subprocess.DEVNULL, stdout=subprocess.DEVNULL, **options
    )


def compiling_ahead(methods: Sequence[str], way: int) -> AbstractContextManager[None]:
    tasks = tasks_for(methods, way)

    def start() -> None:
        if not tasks or tasks in _helpers or thread_count() < 2 or getattr(sys, "frozen", False):
            return
        _helpers[tasks] = None
        # The helper only saves time, so the fit goes on without it if it cannot start.
        with suppress(OSError, TypeError):
            _helpers[tasks] = helper = start_python(__name__, *tasks, stderr=subprocess.DEVNULL)
            atexit.register(helper.terminate)

    return on_cache_miss(start)


if __name__ == "__main__":
    signal.signal(signal.SIGTERM, lambda *_: sys.exit())  # so that locks are released
    for name in sys.argv[1:]:
        TASKS[name]()
