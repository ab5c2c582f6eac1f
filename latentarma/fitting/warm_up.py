"""Compile every kernel ahead of use, by small fits, on all cores."""

import subprocess
import sys
import tempfile
from collections.abc import Callable
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from latentarma.bayes.packed import entry_point, evaluate_rows, pack
from latentarma.bayes.raw import Layout
from latentarma.bayes.unpacked import MOVING
from latentarma.data import datasets
from latentarma.errors import SetupError
from latentarma.fitting.api import fit
from latentarma.fitting.compile_ahead import TASKS, start_python
from latentarma.fitting.result import Fit
from latentarma.models.binding import bind
from latentarma.models.model import Model
from latentarma.models.processes import ARMA, VAR, Noise, parse_process
from latentarma.numerics.attending import attended
from latentarma.numerics.kernel_cache import KernelCache, writable_cache
from latentarma.numerics.progress import listening, report
from latentarma.numerics.threads import thread_count, threads

# A family, and the methods that it is fitted by. Between them they call every kernel.
FITS = (
    ("negbin", "ml"), ("gaussian", "ml"), ("negbin", "mcem"), ("poisson-lognormal", "importance"),
    ("negbin", "spectral"), ("poisson", "gibbs"), ("negbin", "ghk"), ("negbin", "mcem-paper"), ("negbin", "gls"),
    ("bernoulli", "spectral"), ("cmp", "ep"), ("ingarch", "ml"),
)  # fmt: skip
SHORT_RUNS: dict[str, dict[str, Any]] = {"gibbs": {"draws": 10, "burn_in": 0}, "bayes": {"draws": 10, "tune": 10}}


def _fit(family: str, method: str, process: str = "ARMA(2, 1)") -> Fit:
    data = datasets.polio()
    data["y"] = data["cases"].clip(upper=1 if family == "bernoulli" else None)
    model = Model("y ~ 1" if family == "bernoulli" else "y ~ trend()", family, process=parse_process(process))
    return fit(model, data, method, seed=1, **SHORT_RUNS.get(method, {}))


def _follow_up(family: str) -> None:
    found = _fit(family, "ml", "ARMA(1, 0) + Noise()")
    found.forecast(1).distribution.log_score(np.ones(1))
    found.portmanteau()
    found.latent()


def _posterior_of_a_sum(family: str) -> None:
    """The kernels that `bayes` calls from Python."""
    problem = bind(Model("cases ~ 1", family, process=ARMA(2, 0) + Noise()), datasets.polio())
    for sampled in {False, not problem.family.is_exact}:
        data = pack(Layout(problem), sampled=sampled)
        evaluate_rows(
            entry_point(problem.family, problem.model.process, sampled), data, np.full((1, data.ints[MOVING]), 0.1)
        )


def _gaussian_vector() -> None:
    data = datasets.polio().assign(half=lambda table: table.index % 2)[["cases", "half"]]
    fit(Model("cases ~ 1", "gaussian", process=VAR(1), group="half"), data, seed=1)


def _steps(pymc: bool) -> list[Callable[[], Any]]:
    steps: list[Callable[[], Any]] = [partial(_fit, *pair) for pair in FITS]
    steps.append(_gaussian_vector)
    for family in ("poisson", "poisson-lognormal", "gaussian"):
        steps += [partial(_follow_up, family), partial(_posterior_of_a_sum, family)]
    steps += [task for name, task in TASKS.items() if "posterior" in name]
    if pymc:
        steps.append(partial(_fit, "negbin", "bayes"))
    return steps


def _work(steps: list[Callable[[], Any]], claims: Path) -> None:
    """Take each step that no other process has claimed."""
    for k, step in enumerate(steps):
        try:
            (claims / str(k)).touch(exist_ok=False)
        except FileExistsError:
            continue
        report("compiling kernels", k, len(steps))
        with listening(None), threads(1):
            step()


@attended
def warm_up(pymc: bool = True) -> Path:
    """Compile every kernel now, so that no later fit waits for it. It takes a few minutes, once.

    Parameters
    ----------
    pymc : bool
        Fill PyMC's own cache too.

    Returns
    -------
    pathlib.Path
        The folder of compiled kernels.

    Examples
    --------
    >>> la.warm_up(pymc=False).is_dir()
    True
    """
    store = writable_cache(_work)
    if not isinstance(store, KernelCache):
        raise SetupError("There is nowhere to keep compiled kernels. Set NUMBA_CACHE_DIR to a writable folder.")
    with tempfile.TemporaryDirectory() as claims, ExitStack() as running:
        arguments = (claims, "pymc") if pymc else (claims,)
        others = min(thread_count(), len(FITS)) - 1
        helpers = [
            running.enter_context(start_python(__name__, *arguments, stderr=subprocess.PIPE)) for _ in range(others)
        ]
        for helper in helpers:
            running.callback(helper.terminate)
        _work(_steps(pymc), Path(claims))
        for helper in helpers:
            errors = helper.communicate()[1].decode(errors="replace").strip()
            if helper.returncode:
                raise SetupError(f"A process that was compiling kernels failed: {errors.rpartition(chr(10))[2]}")
    return _cache_root(store)


def _cache_root(store: KernelCache) -> Path:
    """Each folder of the package has its own cache: in itself, or side by side under one root."""
    own = Path(store.cache_path)
    return own.parents[1] if own.name == "__pycache__" else own.parent


if __name__ == "__main__":
    _work(_steps("pymc" in sys.argv[2:]), Path(sys.argv[1]))
