"""An interruption loses and invents nothing: not in a fit, and not in a study that is stopped, split or edited."""

import errno
import tempfile
from collections.abc import Callable
from contextlib import suppress
from contextvars import ContextVar
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from latentarma.comparison.study.design import Scenario
from latentarma.comparison.study.merging import merge_studies
from latentarma.comparison.study.study import Study
from latentarma.errors import InputError, SetupError
from latentarma.laws.case import Case
from latentarma.laws.law import Broken, Kind, Scope, applies_if, law, refusing, require, require_close
from latentarma.models.estimate import Estimate, Estimator
from latentarma.models.model import Model
from latentarma.models.problem import Problem
from latentarma.numerics.progress import listening

REPLICATES = 2
COMPARED = ["estimate", "se", "lower", "upper"]


class Rehearsal(KeyboardInterrupt):
    """A pretended Ctrl-C, so that a real one still stops the checks."""


@law("Ctrl-C in a fit", Kind.INTERRUPTION, Scope.FIT)
def interrupted_fit(case: Case) -> None:
    """The press comes at a report of progress, chosen at random."""
    clean = case.fit
    applies_if(case.reports, "the fit is over before it reports any progress")
    pressed_at = np.random.default_rng(case.seed).integers(len(case.reports))
    heard = []

    def press(*report: Any) -> None:
        heard.append(report)
        if len(heard) == pressed_at + 1:
            raise Rehearsal

    with suppress(Rehearsal), listening(press):
        case.refit(case.specimen)
        require(len(heard) <= pressed_at, "the fit went on to the end")
    require_close("the next fit's estimates", case.refit(case.specimen).params, clean.params)


_trouble: ContextVar[Callable[[], None] | None] = ContextVar("trouble", default=None)


@dataclass(frozen=True)
class Troubled(Estimator):
    """Another estimator, which may first meet some trouble that is no part of it."""

    name = "troubled"

    inner: Estimator

    def unsupported(self, model: Model) -> str | None:
        return self.inner.unsupported(model)

    def estimate(self, problem: Problem, rng: np.random.Generator) -> Estimate:
        if trouble := _trouble.get():
            trouble()
        return self.inner.estimate(problem, rng)


def _study(case: Case, estimator: Estimator, **scenario: Any) -> Study:
    table = case.specimen.table

    def generate(n: int, params: dict[str, float], rng: np.random.Generator) -> pd.DataFrame:
        return table.assign(y=table["y"].mask(table.index == rng.integers(10, 20)))

    design = Scenario("s", case.model, case.specimen.truth, n=len(table), generate=generate, **scenario)
    return Study(design, {"method": estimator}, REPLICATES, seed=case.seed)


def _run(study: Study, folder: Path, **options: Any) -> pd.DataFrame:
    return study.run(folder, workers=0, write=False, **options).estimates


def _require_same_results(what: str, one: pd.DataFrame, other: pd.DataFrame) -> None:
    require(one["status"].tolist() == other["status"].tolist(), f"{what}: fits are stored as {set(one['status'])}")
    require_close(what, one[COMPARED], other[COMPARED])


@law("merged parts and one run", Kind.ROUTES, Scope.ESTIMATOR)
def merged_parts(case: Case) -> None:
    applies_if(case.problem.names, "the model has no parameters")
    with tempfile.TemporaryDirectory() as name:
        root = Path(name)
        study = _study(case, case.estimator)
        whole = _run(study, root / "whole")
        require(study.run(root / "whole", workers=0, write=False).new == 0, "an unchanged study runs again")
        parts = [root / f"part{k}" for k in range(REPLICATES)]
        for k, part in enumerate(parts):
            _run(study, part, only=range(k, k + 1))
        _require_same_results("the merged parts", merge_studies(parts, root / "merged", write=False).estimates, whole)
        other = _study(case, case.estimator, truth={case.problem.names[0]: 99.0})
        _run(other, root / "other", only=range(1, 2))
        with refusing("a part with another truth"):
            merge_studies([parts[0], root / "other"], root / "mixed", write=False)


def _wrapped_ctrl_c() -> BaseException:
    """As a compiled kernel reports it."""
    error = SystemError("a kernel returned a result with an exception set")
    error.__cause__ = Rehearsal()
    return error


@law("Ctrl-C or a full disk in a study", Kind.INTERRUPTION, Scope.ESTIMATOR)
def interrupted_study(case: Case) -> None:
    study = _study(case, Troubled(case.estimator))
    faults = [Rehearsal(), _wrapped_ctrl_c(), OSError(errno.ENOSPC, "No space left on device"), MemoryError()]
    with tempfile.TemporaryDirectory() as name:
        root = Path(name)
        clean = _run(study, root / "clean")
        _run(study, root / "troubled", only=range(1))
        for fault in faults:
            _require_stop(study, root / "troubled", fault)
        _require_same_results("once resumed", _run(study, root / "troubled"), clean)


def _require_stop(study: Study, folder: Path, fault: BaseException) -> None:
    met = []

    def trouble() -> None:
        met.append(fault)
        raise fault

    token = _trouble.set(trouble)
    try:
        _run(study, folder)
    except (KeyboardInterrupt, SetupError, InputError):
        if not met:
            raise
    else:
        raise Broken(f"{fault!r} is stored as a fault of the method")
    finally:
        _trouble.reset(token)
