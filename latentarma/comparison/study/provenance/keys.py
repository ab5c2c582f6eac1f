"""The keys under which results are stored. Each digests the settings, and the user's code and data, that make them."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from latentarma.comparison.digests import digest
from latentarma.comparison.external import External
from latentarma.comparison.method import Method
from latentarma.comparison.study import store
from latentarma.comparison.study.design import Cell
from latentarma.comparison.study.provenance.files import FILE
from latentarma.comparison.study.provenance.former import former_cell_key, former_method_key
from latentarma.comparison.study.provenance.ingredients import Ingredients, differing, ingredients, without_modules
from latentarma.comparison.study.tasks import KILLED_WORKER, Batch, run_batch
from latentarma.errors import InputError, SetupError

OUTSIDE = "outside_code"


class Source(NamedTuple):
    """What a cell's or a method's results are made from."""

    key: str
    parts: Ingredients
    former: tuple[str, str]  # its key in a folder of version 3 or less, and the fingerprint that went with that


class Sources(NamedTuple):
    cells: list[Source]
    methods: list[Source]

    def by_key(self) -> dict[str, dict[str, Any]]:
        """For the plan."""
        return {each.key: {"parts": each.parts, "former": each.former} for each in self.cells + self.methods}


def _ingredients_of(cell: Cell) -> Ingredients:
    scenario = cell.scenario
    roots: dict[str, Any] = {"generate": scenario.generate} if scenario.generate else {}
    roots |= {f"estimand {one.name}": one.definition for one in cell.estimands if callable(one.definition)}
    for role, model in {"": scenario.model, "fitted ": scenario.fit}.items():
        if model is not None:
            roots[f"the {role}family"] = model.observation
            roots |= {f"part {k} of the {role}process": part for k, part in enumerate(model.process.parts, 1)}
    parts = ingredients(roots)
    # The order of a column's categories sets the coding, and the cell's identity does not hold it.
    for name, column in () if scenario.data is None else scenario.data.items():
        if isinstance(column.dtype, pd.CategoricalDtype):
            parts[f"the categories of {name}"] = digest(column.cat.categories.tolist())
    return parts


def cell_sources(cells: list[Cell], seed: int, level: float) -> Iterator[Source]:
    # The cells of a grid share their code, which is read once.
    read: dict[tuple[Any, ...], Ingredients] = {}
    for cell in cells:
        each = cell.scenario
        shared = (*each.estimands, *map(id, [each.model, each.fit, each.generate, each.data, *each.estimands.values()]))
        if shared not in read:
            read[shared] = _ingredients_of(cell)
        parts = read[shared]
        key = cell.key(seed, level)
        yield Source(digest(key, without_modules(parts)) if parts else key, parts, former_cell_key(cell, seed, level))


def method_source(method: Method) -> Source:
    estimator = method.estimator
    parts = ingredients({"the estimator": estimator, "select": method.select})
    if isinstance(estimator, External):
        parts |= {FILE + name: content for name, content in estimator.programs.items()}
    if (outside_code := estimator.outside_code) is not None:
        parts[OUTSIDE] = digest(outside_code)
    key = digest(method.key, without_modules(parts)) if parts else method.key
    return Source(key, parts, former_method_key(method))


def _earlier_key(kept: store.Store, source: Source) -> str | None:
    """Under which an earlier release may have stored these results."""
    key, fingerprint = source.former
    earlier = kept.earlier_keys()
    if digest(key, fingerprint) in earlier:
        return digest(key, fingerprint)
    return key if key != source.key and earlier.get(key) in (fingerprint, "") else None


def _agree(first: store.Record, second: store.Record) -> bool:
    """In their estimates and standard errors, where both have them."""
    if len(first.numbers) != len(second.numbers):
        return False
    one, other = (np.frombuffer(each.numbers, "<f8").reshape(4, -1)[:2] for each in (first, second))
    both = np.isfinite(one) & np.isfinite(other)
    return bool(np.allclose(one[both], other[both], rtol=1e-3, atol=1e-4))


def _is_outdated(kept: store.Store, key: str, method: Method, cells: dict[str, Cell], seed: int, level: float) -> bool:
    """Earlier releases kept no record of imported modules or of arrays. So one stored fit is made again."""
    for cell_key, cell in cells.items():
        stored = kept.soundest(cell_key, key)
        if stored is None or stored.reason == KILLED_WORKER:
            continue
        batch = Batch(cell, cell_key, seed, level, [method], [key], [stored.replicate], np.ones((1, 1), dtype=bool))
        with suppress(SetupError):
            (fresh,) = run_batch(batch)
            # A method that does not repeat itself says nothing by differing.
            return not _agree(stored, fresh) and _agree(fresh, run_batch(batch)[0])
    return False


class SourceReader:
    """For one study. What its own fits did to the user's objects, as in `self.last = ...`, is no edit."""

    def __init__(self) -> None:
        self.before_fits: dict[str, Source] = {}

    def _now(self, cells: list[Cell], methods: list[Method], seed: int, level: float) -> list[Source]:
        return [*cell_sources(cells, seed, level), *map(method_source, methods)]

    @contextmanager
    def reading(self, cells: list[Cell], methods: list[Method], seed: int, level: float) -> Iterator[Sources]:
        sources = [self.before_fits.get(each.key, each) for each in self._now(cells, methods, seed, level)]
        try:
            yield Sources(sources[: len(cells)], sources[len(cells) :])
        finally:
            with suppress(InputError, OSError):
                later = self._now(cells, methods, seed, level) if any(each.parts for each in sources) else []
                for before, after in zip(sources, later):
                    if not any(name.startswith((FILE, OUTSIDE)) for name in differing(before.parts, after.parts)):
                        self.before_fits[after.key] = before


def adopted(
    kept: store.Store, sources: Sources, cells: list[Cell], methods: list[Method], seed: int, level: float
) -> Sources:
    """Results that an earlier release stored for these are moved to the present keys."""
    if not kept.earlier_keys():
        return sources
    for source in sources.cells:
        if earlier := _earlier_key(kept, source):
            kept.rename(earlier, source.key)
    by_key = {source.key: cell for source, cell in zip(sources.cells, cells)}
    for k, (method, source) in enumerate(zip(methods, sources.methods)):
        earlier = _earlier_key(kept, source)
        if method.estimator.first_defaults and not source.parts and kept.holds(method.first_key, "0.1.0"):
            sources.methods[k] = source._replace(key=method.first_key)
        elif earlier and not kept.holds(source.key) and not _is_outdated(kept, earlier, method, by_key, seed, level):
            kept.rename(earlier, source.key)
    return sources


def keys_in(plan: dict[str, Any]) -> dict[str, str]:
    """By what each is the key of, in words."""
    cells = {f"scenario '{cell['scenario']}' at n = {cell['n']}": cell["key"] for cell in plan["cells"]}
    return cells | {f"method '{label}'": key for label, key in plan["methods"].items()}


def changed_parts(first: dict[str, Any], second: dict[str, Any], what: str) -> list[str]:
    """Of the user's code and data, between two plans. `what` is as in `keys_in`."""
    sources = [plan.get("sources", {}).get(keys_in(plan).get(what)) for plan in (first, second)]
    return differing(*(source["parts"] for source in sources)) if all(sources) else []


def changes_since(before: dict[str, Any] | None, plan: dict[str, Any]) -> list[str]:
    if before is None:
        return []
    earlier = keys_in(before)
    edited = [what for what, key in keys_in(plan).items() if earlier.get(what, key) != key]
    return sorted({name for what in edited for name in changed_parts(before, plan, what)})
