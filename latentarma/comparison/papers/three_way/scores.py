"""Each method's standing in each design, and how far two methods agree."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from latentarma.comparison.study import measures, store
from latentarma.comparison.study.summary import Paired, StudyTables, dependence_terms
from latentarma.comparison.study.view import Cell
from latentarma.numerics.arrays import Floats

INEFFICIENT = 0.7
UNDERCOVERS = 0.9
OFTEN = 0.1  # of the series


def _efficiency(squares: dict[str, Floats], method: str) -> measures.Measure:
    """Relative to the method with the least MSE, on the series that both fitted."""
    best = min(squares.values(), key=lambda each: np.nan_to_num(measures.mean(each)[0], nan=np.inf))
    return measures.ratio(best, squares[method])


def _lowest(found: dict[str, measures.Measure]) -> tuple[str, float, float]:
    known = {name: pair for name, pair in found.items() if np.isfinite(pair[0])}
    name = min(known, key=lambda each: known[each][0], default="")
    return name, *known.get(name, measures.UNKNOWN)


def _standing(cell: Cell, fits: dict[str, Paired], method: str) -> dict[str, Any]:
    truth, own = np.array(list(cell["truth"].values())), fits[method]
    squares = {label: (each.numbers[:, 0] - truth) ** 2 for label, each in fits.items()}
    is_dependence = np.array(dependence_terms(cell))
    dependence = _efficiency({label: each[:, is_dependence].sum(axis=1) for label, each in squares.items()}, method)
    marginal = {
        name: _efficiency({label: each[:, k] for label, each in squares.items()}, method)
        for k, name in enumerate(cell["truth"])
        if not is_dependence[k]
    }
    hits = dict(zip(cell["truth"], measures.covers(own.numbers[:, 2], own.numbers[:, 3], truth).T))
    worst, coverage, coverage_error = _lowest({name: measures.share(each) for name, each in hits.items()})
    # A series that no method can fit, such as a constant one, is no method's fault.
    possible = np.any([each.used for each in fits.values()], axis=0)
    lacking = np.isnan(own.numbers[:, 2:]).any(axis=(1, 2)) | (own.status == store.NOT_CONVERGED)
    misses = hits[worst] == 0 if worst else np.zeros(len(own.status), dtype=bool)
    return {
        **dict(zip(("dependence", "dependence_mcse"), dependence)),
        **dict(zip(("marginal_parameter", "marginal", "marginal_mcse"), _lowest(marginal))),
        **{"coverage_parameter": worst, "coverage": coverage, "coverage_mcse": coverage_error},
        "incomplete": lacking[possible].mean() if possible.any() else np.nan,
        "intervals": int(np.isfinite(hits[worst]).sum()) if worst else 0,
        "misses": int(misses.sum()),
        "warned_misses": int(np.sum(misses & (own.status != store.OK))),
        "seconds": measures.mean(own.scores["seconds"])[0],
    }


def standings(results: StudyTables, methods: list[str]) -> pd.DataFrame:
    """A row for each design and method. A fault is counted only if it is beyond two Monte Carlo errors of none."""
    rows = []
    for cell in results.plan["cells"]:
        fits = {label: each for label, each in results.paired(cell).items() if label in methods}
        place = {"scenario": cell["scenario"], **{f"{name}_level": level for name, level in cell["factors"].items()}}
        rows += [place | {"n": cell["n"], "method": method} | _standing(cell, fits, method) for method in methods]
    table, level = pd.DataFrame(rows), results.plan["level"]

    def short_of(name: str, limit: float, ideal: float) -> pd.Series:
        return (table[name] < limit) & (table[name] + 2 * table[f"{name}_mcse"] < ideal)

    table["efficiency"] = table[["dependence", "marginal"]].min(axis=1)
    table["inefficient"] = short_of("dependence", INEFFICIENT, 1) | short_of("marginal", INEFFICIENT, 1)
    table["undercovers"] = short_of("coverage", UNDERCOVERS, level)
    table["often_incomplete"] = ~(table["incomplete"] <= OFTEN)
    return table.assign(sound=~table[["inefficient", "undercovers", "often_incomplete"]].any(axis=1))


class Agreement(NamedTuple):
    """Over the series that both methods fitted, with distances in the second one's standard errors."""

    series: int
    close: float  # the share of series in which every estimate is within CLOSE
    se_ratio: float  # the median


CLOSE = 0.25


def agreement(results: StudyTables, method: str, other: str) -> Agreement:
    distances, ratios = [], []
    for cell in results.plan["cells"]:
        fits = results.paired(cell)
        own, theirs = fits[method].numbers, fits[other].numbers
        with np.errstate(all="ignore"):
            apart = np.abs(own[:, 0] - theirs[:, 0]) / theirs[:, 1]
            ratio = own[:, 1] / theirs[:, 1]
        distances += [np.nanmax(row) for row in apart if np.isfinite(row).any()]
        ratios += ratio[np.isfinite(ratio)].tolist()
    if not (distances and ratios):
        return Agreement(0, np.nan, np.nan)
    return Agreement(len(distances), float(np.mean(np.array(distances) < CLOSE)), float(np.median(ratios)))
