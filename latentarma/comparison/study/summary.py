"""A study folder, finished or not: its estimates and its summary."""

import re
from collections import Counter
from collections.abc import Iterator
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from latentarma.comparison.study import measures, store
from latentarma.comparison.study.store import Fits
from latentarma.data.files import Place
from latentarma.errors import InputError, require_choice
from latentarma.numerics.arrays import Floats

CHUNK = 5000
COLUMNS = [
    "scenario",
    "n",
    "replicate",
    "method",
    "parameter",
    "truth",
    "estimate",
    "se",
    "lower",
    "upper",
    "status",
    "reason",
    "seconds",
]


def dependence_terms(names: list[str]) -> list[bool]:
    """What a combined MSE adds up: the ARMA terms and shares, or every parameter if there are none."""
    chosen = [bool(re.fullmatch(r"s?(ar|ma)\d+(_\d+)?|\w+_share", name)) for name in names]
    return chosen if any(chosen) else [True] * len(names)


class StudyTables:
    columns = tuple(COLUMNS)

    def __init__(self, folder: Place, new: int = 0, set_aside: int = 0) -> None:
        self.folder, self.new, self.set_aside = Path(folder), new, set_aside
        with store.opened(self.folder) as kept:
            plan = kept.plan
        if plan is None:
            raise InputError(f"The study in '{folder}' has not started.")
        self.plan: dict[str, Any] = plan

    def fits(self, cell: dict[str, Any], method: str) -> Fits:
        with store.opened(self.folder) as kept:
            return kept.fits(cell["key"], self.plan["methods"][method], cell["replicates"][method], len(cell["truth"]))

    def pairs(self) -> Iterator[tuple[dict[str, Any], str]]:
        return ((cell, method) for cell in self.plan["cells"] for method, count in cell["replicates"].items() if count)

    @cached_property
    def versions(self) -> dict[str, int]:
        """How many of the fits in use each version of latentarma made."""
        counts: Counter[str] = Counter()
        with store.opened(self.folder) as kept:
            for cell, method in self.pairs():
                counts += Counter(kept.versions(cell["key"], self.plan["methods"][method], cell["replicates"][method]))
        return dict(sorted(counts.items(), key=str))

    @property
    def warnings(self) -> list[str]:
        if len(self.versions) < 2:
            return []
        shares = " and ".join(f"{count:,} fits from {version}" for version, count in self.versions.items())
        return [f"This study mixes versions of latentarma: {shares}. Use a new folder to have them all from one."]

    def squared_errors(self, cell: dict[str, Any], method: str) -> Floats:
        """Replicate x parameter, NaN where there is no estimate, so that methods can be paired."""
        fits, truth = self.fits(cell, method), np.array(list(cell["truth"].values()))
        out = np.full((max(cell["replicates"].values()), len(truth)), np.nan)
        out[fits.replicates] = (fits.numbers[:, 0] - truth) ** 2
        return out

    def estimate_chunks(self) -> Iterator[pd.DataFrame]:
        for cell, method in self.pairs():
            fits, width = self.fits(cell, method), len(cell["truth"])
            for first in range(0, len(fits.replicates), CHUNK):
                part = Fits(*(column[first : first + CHUNK] for column in fits))  # type: ignore[arg-type]
                size = len(part.replicates)
                truths = (np.tile(list(each), size) for each in (cell["truth"], cell["truth"].values()))
                outcome = (np.array(store.STATUSES, object)[part.status], np.array(part.reasons, object), part.seconds)
                values = (cell["scenario"], cell["n"], part.replicates.repeat(width), method, *truths)
                numbers = part.numbers.swapaxes(0, 1).reshape(4, -1)
                yield pd.DataFrame(dict(zip(COLUMNS, (*values, *numbers, *(each.repeat(width) for each in outcome)))))

    @property
    def estimates(self) -> pd.DataFrame:
        """A row for each fit and parameter, failed fits included."""
        return pd.concat(list(self.estimate_chunks()) or [pd.DataFrame(columns=self.columns)], ignore_index=True)

    @cached_property
    def summary(self) -> pd.DataFrame:
        """A row for each scenario, n, method and parameter. Fits that did not converge are counted and included."""
        return self.summarise()

    def summarise(self, reference: str | None = None) -> pd.DataFrame:
        reference, rows = reference or self.plan["reference"], []
        require_choice("reference method", reference, list(self.plan["methods"]))
        for cell, method in self.pairs():
            fits, truth = self.fits(cell, method), cell["truth"]
            other, added = (self.squared_errors(cell, reference)[fits.replicates], dependence_terms(list(truth)))
            combined = ((fits.numbers[:, 0] - list(truth.values())) ** 2)[:, added].sum(axis=1)
            whole = {
                "combined_mse": measures.mean(combined),
                "combined_efficiency": measures.ratio(other[:, added].sum(axis=1), combined),
                "seconds": measures.mean(fits.seconds[fits.status < store.FAILED]),
            }
            counts = dict(
                zip(("warned", "not_converged", "failed", "unsupported"), np.bincount(fits.status, minlength=5)[1:])
            )
            for k, (name, value) in enumerate(truth.items()):
                row = {
                    "scenario": cell["scenario"],
                    "n": cell["n"],
                    "method": method,
                    "parameter": name,
                    "truth": value,
                }
                row |= {"planned": cell["replicates"][method], "replicates": len(fits.replicates), **counts}
                row["no_interval"] = int(np.sum(np.isnan(fits.numbers[:, 2, k]) & (fits.status < store.FAILED)))
                for measure, (found, error) in (
                    measures.of_parameter(fits.numbers[:, :, k], value, other[:, k]) | whole
                ).items():
                    row |= {measure: found, f"{measure}_mcse": error}
                rows.append(row)
        return pd.DataFrame(rows)

    @property
    def problems(self) -> pd.DataFrame:
        """How often each method failed, did not converge or warned, and why. Numbers in a reason become #."""
        counts: Counter[tuple[str, str, str]] = Counter()
        for cell, method in self.pairs():
            fits = self.fits(cell, method)
            for status, reason in zip(fits.status, fits.reasons):
                if status:
                    counts[
                        method,
                        store.STATUSES[status],
                        re.sub(r"(?<![a-z\d])-?\d+(\.\d+)?j?", "#", reason.split(". ")[0]),
                    ] += 1
        return pd.DataFrame(
            [(*key, count) for key, count in counts.most_common()], columns=["method", "status", "reason", "fits"]
        )
