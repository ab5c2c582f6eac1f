"""`Study`: plan the grid, find what is not yet stored, and run it."""

import copy
import platform
from collections.abc import Mapping, Sequence
from dataclasses import replace
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import latentarma
from latentarma.comparison.faults import resumable
from latentarma.comparison.method import Method, as_methods
from latentarma.comparison.study import store
from latentarma.comparison.study.design import Cell, PriorCell, Scenario
from latentarma.comparison.study.estimands import Definition
from latentarma.comparison.study.failures import RULES
from latentarma.comparison.study.nulls import require_nulls
from latentarma.comparison.study.power import MOST_SEARCHES, next_sizes, require_power
from latentarma.comparison.study.precision import checked_targets, replicates_needed
from latentarma.comparison.study.provenance.keys import SourceReader, Sources, adopted, changes_since
from latentarma.comparison.study.replicate import RANKS, Replicate
from latentarma.comparison.study.results import StudyResults, results_in
from latentarma.comparison.study.running import run_plan
from latentarma.data import limits
from latentarma.data.files import Place, make_folder
from latentarma.errors import InputError, SetupError, require_choice, require_count, require_level, warn_all
from latentarma.fitting.result import Fit
from latentarma.numerics.attending import attended
from latentarma.numerics.threads import available_cores, threads

MOST_FITS = 100_000_000
MOST_REPLICATES = 10_000_000
MOST_WORKERS = 1000


def versions() -> dict[str, str]:
    libraries = {name: version(name) for name in ("numpy", "scipy", "numba", "pymc", "nutpie")}
    return {"latentarma": latentarma.__version__, "Python": platform.python_version(), **libraries}


def _with_nulls(cell: Cell, nulls: Mapping[str, float]) -> Cell:
    """Asking for its truths and nulls builds the cell, which checks its parameters and columns."""
    if shared := {name: value for name, value in nulls.items() if name in cell.truth}:
        cell = replace(cell, scenario=replace(cell.scenario, nulls={**shared, **cell.scenario.nulls}))
    cell.truth, cell.nulls  # noqa: B018
    return cell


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
    nulls : mapping, optional
        The values that are tested against, in every scenario that has the name; see `Scenario`.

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
        nulls: Mapping[str, float] | None = None,
    ) -> None:
        require_count("replicates", replicates)
        limits.require_within("replicates", replicates, MOST_REPLICATES)
        require_count("seed", seed, least=0)
        require_level(level)
        require_nulls({} if nulls is None else nulls)
        require_choice("rule for failures", failures, list(RULES))
        self.aims, self.failures, self.max_replicates = aims, failures, max_replicates
        self.power: dict[str, Any] | None = None
        self._reader = SourceReader()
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
                self.cells += [_with_nulls(cell, nulls or {}) for cell in cells]
            except SetupError:
                raise
            except InputError as error:
                raise InputError(f"In scenario '{scenario.name}': {error}") from None
        for name in nulls or ():
            require_choice("name in nulls", name, list(dict.fromkeys(k for cell in self.cells for k in cell.truth)))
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
            limits.require_within("max_replicates", max_replicates, MOST_REPLICATES)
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

    def _cell_plan(self, cell: Cell, key: str, count: int) -> dict[str, Any]:
        each, fitted = cell.scenario, cell.scenario.fit or cell.scenario.model
        wanted = {method.label: self._wanted(cell, method, count) for method in self.methods}
        return {
            "name": each.name, "scenario": cell.label, "n": cell.n, "key": key, "truth": cell.truth,
            "replicates": wanted, "model": each.model.label, "formula": each.model.formula, "params": each.params,
            "fitted": fitted.label, "fitted_formula": fitted.formula, "factors": {**each.factors, "n": cell.n},
            "details": cell.details, "estimands": {one.name: one.text for one in cell.estimands},
            "holdout": each.holdout, "nulls": cell.nulls, "doubtful": cell.doubtful,
        }  # fmt: skip

    def _plan(self, sources: Sources, counts: list[int]) -> dict[str, Any]:
        names = ("title", "aims", "seed", "reference", "level", "failures", "target_mcse", "max_replicates", "power")
        plan = {name: getattr(self, name) for name in names} | {
            "versions": versions(),
            "methods": {method.label: source.key for method, source in zip(self.methods, sources.methods)},
            "descriptions": {method.label: method.description for method in self.methods},
            "cells": [
                self._cell_plan(cell, each.key, count) for cell, each, count in zip(self.cells, sources.cells, counts)
            ],
            "sources": sources.by_key(),
        }
        return plan | {"ranks": RANKS} if isinstance(self.cells[0], PriorCell) else plan

    def _fill(
        self, folder: Path, counts: list[int], only: range | None, workers: int, scheduler: str | None
    ) -> StudyResults:
        """Bring each cell up to its count of replicates."""
        design = self.cells, self.methods, self.seed, self.level
        with self._reader.reading(*design) as sources, store.opened(folder, create=True) as kept:
            plan = self._plan(adopted(kept, sources, *design), counts)
            changed = changes_since(kept.plan, plan)
            new, set_aside = run_plan(kept, plan, self.cells, self.methods, only, workers, scheduler)
        results = results_in(folder, new, set_aside)
        results.changed = changed
        return results

    def _check_range(self, only: range) -> None:
        if not isinstance(only, range) or not only or not 0 <= min(only[0], only[-1]) < self.replicates:
            raise InputError(f"only must be a range within the replicates 0 to {self.replicates - 1}, not {only!r}.")
        if self.target_mcse:
            raise InputError("With target_mcse the number of replicates is not known ahead, so it cannot be split.")

    @attended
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
        limits.require_within("workers", workers, MOST_WORKERS)
        if only is not None:
            self._check_range(only)
        folder = make_folder(out)
        counts = [self.replicates] * len(self.cells)
        with store.locked(folder):
            with resumable(out):
                results = self._fill(folder, counts, only, workers, scheduler)
                while (needed := replicates_needed(results, counts)) != counts:
                    counts = needed
                    earlier = results
                    results = self._fill(folder, counts, only, workers, scheduler)
                    results.new += earlier.new
                    results.changed = earlier.changed
            warn_all(results.warnings)
            if write:
                results.write()
        return results

    @attended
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
        """The n at which the parameter's interval excludes its null with this probability, by scenario and method.

        Starting from each scenario's own n, it adds lengths to the study until two lie close about each answer.
        """
        require_count("max_n", max_n)
        require_power(power, self.level)
        require_choice("parameter", parameter, list(dict.fromkeys(name for cell in self.cells for name in cell.truth)))
        limits.require_within("max_n", max_n, limits.MOST_ROWS)
        tested = [cell for cell in self.cells if np.isfinite(cell.nulls.get(parameter, np.nan))]
        if not tested:
            raise InputError(f"{parameter} cannot be zero, so give the value that it is tested against in nulls.")
        if isinstance(self.cells[0], PriorCell) or all(
            each.truth[parameter] == each.nulls[parameter] for each in tested
        ):
            null = tested[0].nulls[parameter] or "zero"
            raise InputError(f"Power needs a scenario in which {parameter} has one true value, other than {null}.")
        search, by_label = copy.copy(self), {cell.label: cell for cell in self.cells}
        search.power = {"parameter": parameter, "power": power}
        # Fixed covariates cannot be made longer.
        longest = {
            k: max_n if c.scenario.data is None else min(max_n, len(c.scenario.data)) for k, c in by_label.items()
        }
        for _ in range(MOST_SEARCHES):
            results = search.run(out, workers, scheduler, write=False)
            if not (added := next_sizes(results, parameter, power, longest)):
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

    @attended
    def refit(self, scenario: str, replicate: int, method: str, n: int | None = None) -> Fit:
        """One fit of the study, made again with the same random numbers."""
        require_count("replicate", replicate, least=0)
        by_label, cell = {each.label: each for each in self.methods}, self._cell(scenario, n)
        require_choice("method", method, list(by_label))
        with threads(1):
            return Replicate(cell, self.seed, int(replicate), self.level).fit(by_label[method])
