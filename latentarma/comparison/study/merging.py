"""Join the folders of one study that was run in parts."""

import math
import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

from latentarma.comparison.digests import digest
from latentarma.comparison.study import store
from latentarma.comparison.study.provenance.keys import changed_parts, keys_in
from latentarma.comparison.study.results import StudyResults, results_in
from latentarma.data.files import Place, make_folder
from latentarma.errors import InputError, listing, warn_all
from latentarma.numerics.attending import attended

Plan = dict[str, Any]
SHARED = {"seed": "seed", "level": "level", "reference": "reference method", "failures": "rule for failures"}
OF_CELL = {
    "model": "model", "formula": "formula", "fitted": "fitted model", "fitted_formula": "fitted formula",
    "params": "params", "estimands": "estimands", "holdout": "holdout", "truth": "truth", "nulls": "nulls",
}  # fmt: skip


class Part(NamedTuple):
    folder: Path
    plan: Plan
    earlier_keys: dict[str, str]
    renamed: dict[str, str]  # the keys that its results have in the whole, where those differ

    @classmethod
    def read(cls, folder: Path) -> "Part":
        with store.opened(folder) as kept:
            earlier = kept.earlier_keys()
        # Up to version 3 a key stood for whatever code the folder saw first. With its fingerprint it is unambiguous.
        renamed = {key: digest(key, fingerprint) for key, fingerprint in earlier.items() if fingerprint}
        return cls(folder, results_in(folder).plan, earlier, renamed)

    def key(self, own: str) -> str:
        return self.renamed.get(own, own)


def _is_same(first: Any, second: Any) -> bool:
    if isinstance(first, float) and isinstance(second, float):
        return math.isclose(first, second, rel_tol=1e-9) or (math.isnan(first) and math.isnan(second))
    return bool(first == second)


def _difference(first: Any, second: Any) -> str:
    """In words, or empty if there is none."""
    if not (isinstance(first, dict) and isinstance(second, dict)):
        return "" if _is_same(first, second) else f"{first} against {second}"
    pairs = {name: (first.get(name, "none"), second.get(name, "none")) for name in first | second}
    return listing(
        [f"{name} is {one} against {other}" for name, (one, other) in pairs.items() if not _is_same(one, other)]
    )


def _cells_of(plan: Plan) -> dict[str, dict[str, Any]]:
    return {f"'{cell['scenario']}' at n = {cell['n']}": cell for cell in plan["cells"]}


def _settings_that_differ(first: Plan, second: Plan) -> str:
    """The first that does. An earlier release did not record them all."""
    cells = _cells_of(first)
    twins = _cells_of(second)
    for name, ours, theirs in (("methods", first["methods"], second["methods"]), ("scenarios", cells, twins)):
        if alone := sorted(set(ours) ^ set(theirs)):
            return f"their {name} (only one has {listing(alone)})"
    pairs = {f"their {words}": (first.get(name), second.get(name)) for name, words in SHARED.items()}
    for place, cell in cells.items():
        for name, words in OF_CELL.items():
            pairs[f"the {words} of scenario {place}"] = cell.get(name), twins[place].get(name)
    for words, pair in pairs.items():
        if None not in pair and (difference := _difference(*pair)):
            return f"{words} ({difference})"
    return ""


def _sources_that_differ(first: Part, other: Part) -> str:
    """The first that does. The keys of an earlier release that match are noted in `other.renamed`."""
    theirs = keys_in(other.plan)
    for what, key in keys_in(first.plan).items():
        own = theirs[what]
        if other.key(own) == first.key(key):
            continue
        source = first.plan.get("sources", {}).get(key)
        if (
            source
            and "sources" not in other.plan
            and other.key(own) in (source["former"][0], digest(*source["former"]))
        ):
            other.renamed[own] = key
        elif names := changed_parts(first.plan, other.plan, what):
            return f"the code or data of {what} ({listing(names)})"
        else:
            options = _difference(first.plan.get("descriptions", {}), other.plan.get("descriptions", {}))
            is_method = what.startswith("method")
            return (
                f"the options of {what} ({options})"
                if options and is_method
                else f"the settings, data or code of {what}"
            )
    return ""


def _joint_plan(parts: list[Part]) -> Plan:
    first, *others = sorted(parts, key=lambda part: "sources" not in part.plan)
    plan = first.plan
    for other in others:
        if difference := _settings_that_differ(plan, other.plan) or _sources_that_differ(first, other):
            raise InputError(
                f"'{first.folder}' and '{other.folder}' are not parts of one study: they differ in {difference}. "
                "Run one and the same study in each folder, which remakes only what it must, and then merge them."
            )
        twins = _cells_of(other.plan)
        for place, cell in _cells_of(plan).items():
            counts = twins[place]["replicates"]
            cell["replicates"] = {label: max(count, counts[label]) for label, count in cell["replicates"].items()}
    cells = [cell | {"key": first.key(cell["key"])} for cell in plan["cells"]]
    return plan | {"cells": cells, "methods": {label: first.key(key) for label, key in plan["methods"].items()}}


def _gather(kept: store.Store, part: Part, plan: Plan, is_target: bool) -> None:
    if is_target:
        for old, new in part.renamed.items():
            kept.rename(old, new)
    else:
        with store.opened(part.folder) as own:
            kept.add(each._replace(cell=part.key(each.cell), method=part.key(each.method)) for each in own.records())
    kept.add_earlier_keys(key for key in map(part.key, part.earlier_keys) if key not in plan.get("sources", ()))


def _unchecked(parts: list[Part]) -> list[str]:
    """A warning for the parts whose record of the user's code is incomplete."""
    has_code = any(source["parts"] for part in parts for source in part.plan.get("sources", {}).values())
    folders = [f"'{part.folder}'" for part in parts if "sources" not in part.plan]
    if not (folders and has_code):
        return []
    return [
        f"An earlier release made {listing(folders)}, and kept no record of the modules and arrays that your code "
        "uses, so those were not compared. To check them, run the study in each such folder before merging."
    ]


@attended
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
    places = list(dict.fromkeys(Path(each).resolve() for each in listed))
    target = Path(out).resolve()
    if not places:
        raise InputError("Give at least one study folder to merge.")
    parts = [Part.read(folder) for folder in places]
    seconds = sum(part.plan.get("seconds", 0.0) for part in parts)
    if target not in places and store.has_started(target):
        parts.append(Part.read(target))
        seconds = max(seconds, parts[-1].plan.get("seconds", 0.0))
    plan = _joint_plan(parts) | {"seconds": seconds}
    with store.locked(make_folder(out)), store.opened(target, create=True) as kept:
        before = kept.count()
        for part in sorted(parts, key=lambda part: part.folder != target):
            _gather(kept, part, plan, part.folder == target)
        kept.set_plan(plan)
        new = kept.count() - before
    warn_all(_unchecked(parts))
    results = results_in(out, new)
    if write:
        results.write()
    return results
