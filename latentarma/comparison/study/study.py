"""`Study`: plan the grid, find what is not yet stored, and run it."""

import platform
import time
import warnings
from collections.abc import Mapping, Sequence
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import latentarma
from latentarma.comparison.study import store
from latentarma.comparison.study.cluster import run_on_dask
from latentarma.comparison.study.design import RANKS, Cell, Method, PriorCell, Scenario, as_methods, digest, stream
from latentarma.comparison.study.fingerprint import fingerprint
from latentarma.comparison.study.results import StudyResults, results_in
from latentarma.comparison.study.tasks import Batch, Queue, run_batch
from latentarma.data.files import Place, make_folder
from latentarma.errors import InputError, require_choice, require_count, require_level
from latentarma.fitting.api import fit_problem
from latentarma.fitting.result import Fit
from latentarma.numerics.progress import report
from latentarma.numerics.threads import available_cores, threads

MOST_FITS = 100_000_000


def versions() -> dict[str, str]:
    libraries = {name: version(name) for name in ("numpy", "scipy", "numba", "pymc", "nutpie")}
    return {"latentarma": latentarma.__version__, "Python": platform.python_version(), **libraries}


class Study:
    """Every method on the same simulated series. Efficiency is relative to `reference`, by default the first."""

    def __init__(
        self,
        scenarios: Scenario | Sequence[Scenario],
        methods: Sequence[Any] | Mapping[str, Any],
        replicates: int = 200,
        seed: int = 1,
        *,
        reference: str | None = None,
        level: float = 0.95,
        title: str = "Simulation study",
    ) -> None:
        require_count("replicates", replicates)
        require_count("seed", seed, least=0)
        require_level(level)
        self.methods, self.replicates, self.seed = as_methods(methods), int(replicates), int(seed)
        self.reference, self.level, self.title = reference or self.methods[0].label, level, title
        labels = [method.label for method in self.methods]
        require_choice("reference method", self.reference, labels)
        self.cells: list[Cell] = []
        for scenario in [scenarios] if isinstance(scenarios, Scenario) else scenarios:
            try:
                for label in scenario.methods or ():
                    require_choice("method", label, labels)
                # Asking for the truth builds the cell, which checks its parameters and columns.
                self.cells += [cell for cell in scenario.cells() if cell.truth is not None]
            except InputError as error:
                raise InputError(f"In scenario '{scenario.name}': {error}") from None
        if len({type(cell) for cell in self.cells}) > 1:
            raise InputError("Give priors in every scenario, for simulation-based calibration, or in none.")
        places = [(cell.label, cell.n) for cell in self.cells]
        if len(set(places)) < max(len(places), 1):
            raise InputError("Give at least one scenario, each with its own name and no value listed twice.")
        if len(places) * len(labels) * replicates > MOST_FITS:
            raise InputError(f"This study has more than the limit of {MOST_FITS:,} fits.")

    @classmethod
    def from_file(cls, path: Place) -> "Study":
        from latentarma.comparison.study.file import read_study

        return cls(**read_study(Path(path)))

    def _wanted(self, cell: Cell, method: Method) -> int:
        chosen = cell.scenario.methods
        return (
            0 if chosen and method.label not in chosen else min(method.replicates or self.replicates, self.replicates)
        )

    def _keys(self, kept: store.Store) -> tuple[list[str], list[str]]:
        """What each cell's and each method's results are stored under. Editing a user's code changes it."""

        def settled(key: str, *owners: Any) -> str:
            found = "".join(fingerprint(type(each)) or "" for each in owners)
            return digest(key, found) if found and kept.first_fingerprint(key, found) != found else key

        def owners(cell: Cell) -> list[Any]:
            models = [model for model in (cell.scenario.model, cell.scenario.fit) if model]
            return [each for model in models for each in (model.observation, *model.process.parts)]

        cells = [settled(cell.key(self.seed, self.level), *owners(cell)) for cell in self.cells]
        return cells, [
            method.first_key
            if method.estimator.first_defaults and kept.holds(method.first_key, "0.1.0")
            else settled(method.key, method.estimator)
            for method in self.methods
        ]

    def _plan(self, cell_keys: list[str], method_keys: list[str]) -> dict[str, Any]:
        cells = [
            {
                "scenario": cell.label, "n": cell.n, "key": key, "truth": cell.truth,
                "model": cell.scenario.model.label, "fitted": (cell.scenario.fit or cell.scenario.model).label,
                "replicates": {method.label: self._wanted(cell, method) for method in self.methods},
            }
            for cell, key in zip(self.cells, cell_keys)
        ]  # fmt: skip
        settings = {name: getattr(self, name) for name in ("title", "seed", "reference", "level")}
        methods = {method.label: key for method, key in zip(self.methods, method_keys)}
        settings |= {"ranks": RANKS} if isinstance(self.cells[0], PriorCell) else {}
        return {**settings, "versions": versions(), "methods": methods, "cells": cells}

    def _outstanding(self, kept: store.Store, cell_keys: list[str], method_keys: list[str]) -> tuple[list[Batch], int]:
        """The work left, and the number of stored fits that belong to this plan."""
        methods, cells, stored = dict(zip(method_keys, self.methods)), dict(zip(cell_keys, self.cells)), 0
        needs: dict[str, np.ndarray] = {}
        # Two labels for the same thing share their results.
        for cell, key in zip(self.cells, cell_keys):
            needed = needs.setdefault(key, np.zeros((self.replicates, len(methods)), dtype=bool))
            for method, method_key in zip(self.methods, method_keys):
                needed[: self._wanted(cell, method), list(methods).index(method_key)] = True
        for key, needed in needs.items():
            done = np.column_stack([kept.done(key, method, self.replicates) for method in methods])
            stored, needed[done] = stored + int((needed & done).sum()), False
        shared = self.seed, self.level, list(methods.values()), list(methods)
        return [Batch(cells[key], key, *shared, [], needed) for key, needed in needs.items()], stored

    def run(
        self, out: Place, workers: int | None = None, scheduler: str | None = None, write: bool = True
    ) -> StudyResults:
        """Run what `out` does not yet hold, then write the tables and report. workers=0 stays in this process."""
        workers = available_cores() if workers is None else workers
        require_count("workers", workers, least=0)
        folder, started = make_folder(out), time.perf_counter()
        with store.locked(folder):
            with store.opened(folder, create=True) as kept:
                earlier = (kept.plan or {}).get("seconds", 0.0)
                keys = self._keys(kept)
                kept.set_plan(plan := self._plan(*keys) | {"seconds": earlier})
                work, stored = self._outstanding(kept, *keys)
                queue, set_aside = Queue(work), kept.count() - stored
                new = sum(queue.left.values())

                def keep(records: list[store.Record]) -> None:
                    kept.add(records)
                    queue.finished(records)
                    report(
                        f"{stored + new - sum(queue.left.values()):,} of {stored + new:,} fits", queue.share_done(), 1.0
                    )

                report(f"{stored:,} of {stored + new:,} fits", 0.0, 1.0)
                try:
                    if new and (workers or scheduler):
                        run_on_dask(queue, workers, scheduler, keep)
                    for batch in queue:
                        keep(run_batch(batch))
                finally:
                    kept.set_plan(plan | {"seconds": earlier + (time.perf_counter() - started) * bool(new)})
            results = results_in(folder, new, set_aside)
            for text in results.warnings:
                warnings.warn(text, stacklevel=2)
            if write:
                results.write()
        return results

    def _cell(self, scenario: str, n: int | None) -> Cell:
        require_choice("scenario", scenario, list(dict.fromkeys(cell.label for cell in self.cells)))
        found = [cell for cell in self.cells if cell.label == scenario and n in (None, cell.n)]
        if len(found) != 1:
            raise InputError(f"Give n as one of {[cell.n for cell in self.cells if cell.label == scenario]}.")
        return found[0]

    def data(self, scenario: str, replicate: int, n: int | None = None) -> pd.DataFrame:
        """One replicate's data, made again. Replicates count from 0."""
        require_count("replicate", replicate, least=0)
        return self._cell(scenario, n).data(self.seed, int(replicate))

    def refit(self, scenario: str, replicate: int, method: str, n: int | None = None) -> Fit:
        """One fit of the study, made again with the same random numbers."""
        require_count("replicate", replicate, least=0)
        by_label, cell = {each.label: each for each in self.methods}, self._cell(scenario, n)
        require_choice("method", method, list(by_label))
        rng = stream(self.seed, cell.identity, int(replicate), by_label[method].identity)
        with threads(1):
            return fit_problem(cell.problem(self.seed, int(replicate)), cell.estimator(by_label[method]), rng)
