"""`Study`: plan the grid, find what is not yet stored, and run it."""

import copy
import platform
import time
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import replace
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import latentarma
from latentarma.comparison.digests import digest
from latentarma.comparison.method import Method, as_methods
from latentarma.comparison.study import store
from latentarma.comparison.study.cluster import run_on_dask
from latentarma.comparison.study.design import Cell, PriorCell, Scenario
from latentarma.comparison.study.estimands import Definition
from latentarma.comparison.study.failures import RULES
from latentarma.comparison.study.fingerprint import fingerprint
from latentarma.comparison.study.power import MOST_SEARCHES, next_sizes, require_power
from latentarma.comparison.study.precision import checked_targets, replicates_needed
from latentarma.comparison.study.replicate import RANKS, Replicate
from latentarma.comparison.study.results import StudyResults, results_in
from latentarma.comparison.study.tasks import Batch, Queue, run_batch
from latentarma.data.files import Place, make_folder
from latentarma.errors import InputError, require_choice, require_count, require_level
from latentarma.fitting.result import Fit
from latentarma.numerics.progress import report
from latentarma.numerics.threads import available_cores, threads

MOST_FITS = 100_000_000
TIME_KEPT_EVERY = 30  # seconds, so that a run that is killed still counts its time


def versions() -> dict[str, str]:
    libraries = {name: version(name) for name in ("numpy", "scipy", "numba", "pymc", "nutpie")}
    return {"latentarma": latentarma.__version__, "Python": platform.python_version(), **libraries}


class Study:
    """A simulation study: every method on the same simulated series.

    Parameters
    ----------
    scenarios : Scenario or list
    methods : list or mapping
        Names, estimators or `Method` objects.
    replicates : int
        The series for each design.
    seed : int
    reference : str, optional
        The method that efficiency is relative to. By default, the first.
    level : float
        Of the intervals.
    title, aims : str
        For the report.
    estimands : mapping, optional
        Functions of the parameters, for every scenario; see `Scenario`.
    failures : {"omit", "omit-series", "replace"}
        Omit a failed fit; omit a series on which any method failed or did not converge; or replace such a fit by the
        reference's.
    target_mcse : mapping, optional
        Such as {"coverage": 0.01}. Each design goes on from `replicates` until its Monte Carlo errors are that small.
    max_replicates : int
        Where it stops regardless.

    Examples
    --------
    >>> scenario = la.Scenario("counts", la.Model("y ~ 1", "poisson"), {"Intercept": 1, "ar1": 0.5}, n=200)
    >>> results = la.Study(scenario, ["ml", "spectral"], replicates=10).run("study", workers=0, write=False)
    >>> results.new
    20
    """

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
        aims: str = "",
        estimands: Mapping[str, Definition] | None = None,
        failures: str = "omit",
        target_mcse: Mapping[str, float] | None = None,
        max_replicates: int = 10_000,
    ) -> None:
        require_count("replicates", replicates)
        require_count("seed", seed, least=0)
        require_level(level)
        require_choice("rule for failures", failures, list(RULES))
        self.aims, self.failures, self.max_replicates = aims, failures, max_replicates
        self.power: dict[str, Any] | None = None
        self.methods, self.replicates, self.seed = as_methods(methods), int(replicates), int(seed)
        self.reference, self.level, self.title = reference or self.methods[0].label, level, title
        labels = [method.label for method in self.methods]
        require_choice("reference method", self.reference, labels)
        self.cells: list[Cell] = []
        for scenario in [scenarios] if isinstance(scenarios, Scenario) else scenarios:
            try:
                for label in scenario.methods or ():
                    require_choice("method", label, labels)
                cells = replace(scenario, estimands={**(estimands or {}), **scenario.estimands}).cells()
                # Asking for the truth builds the cell, which checks its parameters and columns.
                self.cells += [cell for cell in cells if cell.truth is not None]
            except InputError as error:
                raise InputError(f"In scenario '{scenario.name}': {error}") from None
        if len({isinstance(cell, PriorCell) for cell in self.cells}) > 1:
            raise InputError("Give priors in every scenario, for simulation-based calibration, or in none.")
        places = [(cell.label, cell.n) for cell in self.cells]
        if len(set(places)) < max(len(places), 1):
            raise InputError("Give at least one scenario, each with its own name and no value listed twice.")
        if isinstance(self.cells[0], PriorCell) and (target_mcse or any(m.study_options for m in self.methods)):
            raise InputError("Calibration keeps only ranks, so leave out target_mcse, interval and select.")
        self.target_mcse = checked_targets(target_mcse or {}, [name for cell in self.cells for name in cell.truth])
        if self.target_mcse:
            require_count("With target_mcse, replicates", replicates, least=10)
            require_count("max_replicates", max_replicates, least=replicates)
        if len(places) * len(labels) * (max_replicates if target_mcse else replicates) > MOST_FITS:
            raise InputError(f"This study has more than the limit of {MOST_FITS:,} fits.")

    @classmethod
    def from_file(cls, path: Place) -> "Study":
        """The study that a TOML file describes."""
        from latentarma.comparison.study.file import read_study

        return cls(**read_study(Path(path)))

    def _wanted(self, cell: Cell, method: Method, count: int) -> int:
        chosen = cell.scenario.methods
        return 0 if chosen and method.label not in chosen else min(method.replicates or count, count)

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

    def _cell_plan(self, cell: Cell, key: str, count: int) -> dict[str, Any]:
        each, fitted = cell.scenario, cell.scenario.fit or cell.scenario.model
        wanted = {method.label: self._wanted(cell, method, count) for method in self.methods}
        return {
            "name": each.name, "scenario": cell.label, "n": cell.n, "key": key, "truth": cell.truth,
            "replicates": wanted, "model": each.model.label, "formula": each.model.formula, "params": each.params,
            "fitted": fitted.label, "fitted_formula": fitted.formula, "factors": {**each.factors, "n": cell.n},
            "details": cell.details, "estimands": {one.name: one.text for one in cell.estimands},
            "holdout": each.holdout,
        }  # fmt: skip

    def _plan(self, cell_keys: list[str], method_keys: list[str], counts: list[int]) -> dict[str, Any]:
        names = ("title", "aims", "seed", "reference", "level", "failures", "target_mcse", "max_replicates", "power")
        plan = {name: getattr(self, name) for name in names} | {
            "versions": versions(),
            "methods": {method.label: key for method, key in zip(self.methods, method_keys)},
            "descriptions": {method.label: method.description for method in self.methods},
            "cells": [self._cell_plan(*each) for each in zip(self.cells, cell_keys, counts)],
        }
        return plan | {"ranks": RANKS} if isinstance(self.cells[0], PriorCell) else plan

    def _outstanding(self, kept: store.Store, plan: dict[str, Any], only: range | None) -> tuple[list[Batch], int]:
        """The work left, and the number of stored fits that belong to this plan."""
        methods, stored, cells = {plan["methods"][method.label]: method for method in self.methods}, 0, {}
        most = max(max(entry["replicates"].values()) for entry in plan["cells"])
        needs: dict[str, np.ndarray] = {}
        # Two labels for the same thing share their results.
        for cell, entry in zip(self.cells, plan["cells"]):
            needed, cells[entry["key"]] = needs.setdefault(entry["key"], np.zeros((most, len(methods)), bool)), cell
            for label, count in entry["replicates"].items():
                needed[:count, list(methods).index(plan["methods"][label])] = True
        elsewhere = np.zeros(most, dtype=bool) if only is None else ~np.isin(np.arange(most), only)
        for key, needed in needs.items():
            done = np.column_stack([kept.done(key, method, most) for method in methods])
            stored += int((needed & done).sum())
            needed[done | elsewhere[:, None]] = False
        shared = self.seed, self.level, list(methods.values()), list(methods)
        return [Batch(cells[key], key, *shared, [], needed) for key, needed in needs.items()], stored

    def _fill(
        self, folder: Path, counts: list[int], only: range | None, workers: int, scheduler: str | None
    ) -> StudyResults:
        """Bring each cell up to its count of replicates."""
        started = timed = time.perf_counter()
        with store.opened(folder, create=True) as kept:
            earlier = (kept.plan or {}).get("seconds", 0.0)
            kept.set_plan(plan := self._plan(*self._keys(kept), counts) | {"seconds": earlier})
            work, stored = self._outstanding(kept, plan, only)
            queue, set_aside = Queue(work), kept.count() - stored
            new = sum(queue.left.values())

            def keep_time() -> None:
                kept.set_plan(plan | {"seconds": earlier + (time.perf_counter() - started) * bool(new)})

            def keep(records: list[store.Record]) -> None:
                nonlocal timed
                kept.add(records)
                if time.perf_counter() > timed + TIME_KEPT_EVERY:
                    timed = time.perf_counter()
                    keep_time()
                queue.finished(records)
                report(f"{stored + new - sum(queue.left.values()):,} of {stored + new:,} fits", queue.share_done(), 1.0)

            report(f"{stored:,} of {stored + new:,} fits", 0.0, 1.0)
            try:
                if new and (workers or scheduler):
                    run_on_dask(queue, workers, scheduler, keep)
                for batch in queue:
                    keep(run_batch(batch))
            finally:
                keep_time()
        return results_in(folder, new, set_aside)

    def _check_range(self, only: range) -> None:
        if not isinstance(only, range) or not only or min(only) < 0 or min(only) >= self.replicates:
            raise InputError(f"only must be a range within the replicates 0 to {self.replicates - 1}, not {only!r}.")
        if self.target_mcse:
            raise InputError("With target_mcse the number of replicates is not known ahead, so it cannot be split.")

    def run(
        self,
        out: Place,
        workers: int | None = None,
        scheduler: str | None = None,
        write: bool = True,
        *,
        only: range | None = None,
    ) -> StudyResults:
        """Run what the folder does not yet hold, and then write the tables and report.

        Parameters
        ----------
        out : path
            The folder.
        workers : int, optional
            By default one for each core. 0 stays in this process.
        scheduler : str, optional
            The address of a Dask cluster to use instead.
        write : bool
            False leaves out the tables and report.
        only : range, optional
            The replicates to run here, such as range(0, 100). `merge_studies` joins the folders.

        Returns
        -------
        StudyResults
        """
        workers = available_cores() if workers is None else workers
        require_count("workers", workers, least=0)
        if only is not None:
            self._check_range(only)
        folder, counts, new = make_folder(out), [self.replicates] * len(self.cells), 0
        with store.locked(folder):
            while True:
                results = self._fill(folder, counts, only, workers, scheduler)
                results.new = new = new + results.new
                if (needed := replicates_needed(results, counts)) == counts:
                    break
                counts = needed
            for text in results.warnings:
                warnings.warn(text, stacklevel=2)
            if write:
                results.write()
        return results

    def sample_size(
        self,
        out: Place,
        parameter: str,
        power: float = 0.8,
        *,
        max_n: int = 20_000,
        workers: int | None = None,
        scheduler: str | None = None,
        write: bool = True,
    ) -> pd.DataFrame:
        """The n at which the parameter's interval excludes zero with this probability, by scenario and method.

        Starting from each scenario's own n, it adds lengths to the study until two lie close about each answer.
        """
        require_count("max_n", max_n)
        require_power(power, self.level)
        require_choice("parameter", parameter, list(dict.fromkeys(name for cell in self.cells for name in cell.truth)))
        if isinstance(self.cells[0], PriorCell) or all(cell.truth.get(parameter, 0) == 0 for cell in self.cells):
            raise InputError(f"Power needs a scenario in which {parameter} has one true value, other than zero.")
        search, by_label = copy.copy(self), {cell.label: cell for cell in self.cells}
        search.power = {"parameter": parameter, "power": power}
        # Fixed covariates cannot be made longer.
        limits = {
            k: max_n if c.scenario.data is None else min(max_n, len(c.scenario.data)) for k, c in by_label.items()
        }
        for _ in range(MOST_SEARCHES):
            results = search.run(out, workers, scheduler, write=False)
            if not (added := next_sizes(results, parameter, power, limits)):
                break
            more = [cell for label, n in added for cell in replace(by_label[label].scenario, name=label, n=n).cells()]
            search.cells = sorted(search.cells + more, key=lambda cell: (list(by_label).index(cell.label), cell.n))
        if write:
            results.write()
        return results.sample_size(parameter, power)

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
        with threads(1):
            return Replicate(cell, self.seed, int(replicate), self.level).fit(by_label[method])
