"""Join the folders of one study that was run in parts."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from latentarma.comparison.study import store
from latentarma.comparison.study.results import StudyResults, results_in
from latentarma.data.files import Place, make_folder
from latentarma.errors import InputError


def _plan_in(folder: Path) -> dict[str, Any]:
    return results_in(folder).plan


def _settings(plan: dict[str, Any]) -> dict[str, Any]:
    """What the parts must share."""
    cells = [(cell["scenario"], cell["n"], cell["key"]) for cell in plan["cells"]]
    return {"seed": plan["seed"], "level": plan["level"], "methods": plan["methods"], "scenarios": cells}


def _joint_plan(plans: dict[Path, dict[str, Any]]) -> dict[str, Any]:
    (first, plan), *others = plans.items()
    for folder, other in others:
        for name, value in _settings(other).items():
            if value != _settings(plan)[name]:
                raise InputError(f"'{first}' and '{folder}' are not parts of one study: they differ in their {name}.")
        for cell, twin in zip(plan["cells"], other["cells"]):
            cell["replicates"] = {
                label: max(count, twin["replicates"][label]) for label, count in cell["replicates"].items()
            }
    return plan


def merge_studies(folders: Sequence[Place], out: Place, write: bool = True) -> StudyResults:
    """Gather the parts of a study in one folder, with the results of a single run.

    Parameters
    ----------
    folders : list of path
        They are left as they are.
    out : path
        It may be one of them.
    write : bool
        False leaves out the tables and report.

    Returns
    -------
    StudyResults

    Examples
    --------
    >>> scenario = la.Scenario("counts", la.Model("y ~ 1", "poisson"), {"Intercept": 1, "ar1": 0.5}, n=200)
    >>> study = la.Study(scenario, ["ml"], replicates=4)
    >>> for name, part in {"first": range(2), "second": range(2, 4)}.items():
    ...     _ = study.run(name, workers=0, write=False, only=part)
    >>> la.merge_studies(["first", "second"], "whole", write=False).estimates["replicate"].nunique()
    4
    """
    listed = [folders] if isinstance(folders, str | os.PathLike) else folders
    parts, target = list(dict.fromkeys(Path(each).resolve() for each in listed)), Path(out).resolve()
    if not parts:
        raise InputError("Give at least one study folder to merge.")
    plans = {folder: _plan_in(folder) for folder in parts}
    seconds = sum(plan.get("seconds", 0.0) for plan in plans.values())
    if (target / store.FILE).exists():
        plans[target] = _plan_in(target)
        seconds = max(seconds, plans[target].get("seconds", 0.0))
    plan = _joint_plan(plans) | {"seconds": seconds}
    with store.locked(make_folder(out)), store.opened(target, create=True) as kept:
        before = kept.count()
        kept.set_plan(plan)
        for folder in (each for each in parts if each != target):
            with store.opened(folder) as part:
                kept.add(part.records())
                for key, fingerprint in part.fingerprints().items():
                    kept.first_fingerprint(key, fingerprint)
        new = kept.count() - before
    results = results_in(out, new)
    if write:
        results.write()
    return results
