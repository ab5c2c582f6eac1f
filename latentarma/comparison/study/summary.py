"""A study folder, finished or not: its estimates and its summary."""

import re
from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from latentarma.comparison.study import measures, store
from latentarma.comparison.study.failures import ABSENT, RULES, sources
from latentarma.comparison.study.nulls import stored_nulls
from latentarma.comparison.study.store import Fits
from latentarma.data.files import Place
from latentarma.errors import InputError, listing, require_choice
from latentarma.numerics.arrays import Flags, Floats, Ints

CHUNK = 5000
DEPENDENCE = re.compile(r"s?(ar|ma)\d+(_\d+)?|\w+_share")
COLUMNS = [
    *("scenario", "n", "replicate", "method", "parameter", "truth"),
    *("estimate", "se", "lower", "upper", "status", "reason", "seconds"),
]
DIFFERENCE_KEYS = ["scenario", "n", "method", "reference", "parameter", "pairs"]


def dependence_terms(cell: dict[str, Any]) -> list[bool]:
    """What a combined MSE adds up: the ARMA terms and shares, or every parameter if there are none."""
    parameters = [name not in cell.get("estimands", ()) for name in cell["truth"]]
    chosen = [own and bool(DEPENDENCE.fullmatch(name)) for name, own in zip(cell["truth"], parameters)]
    return chosen if any(chosen) else parameters


def _with_errors(found: Mapping[str, measures.Measure]) -> dict[str, float]:
    return {name + suffix: value for name, pair in found.items() for suffix, value in zip(("", "_mcse"), pair)}


class Paired(NamedTuple):
    """One method on one cell, with a place for every replicate, so that methods line up. NaN marks one not used."""

    status: Ints  # of the method's own fit
    used: Flags
    numbers: Floats
    scores: dict[str, Floats]  # the seconds among them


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
    def progress(self) -> tuple[int, int]:
        """The fits that are done, and that are planned."""
        return sum(self.versions.values()), sum(cell["replicates"][method] for cell, method in self.pairs())

    @property
    def warnings(self) -> list[str]:
        notes = []
        if len(self.versions) > 1:
            shares = " and ".join(f"{count:,} fits from {version}" for version, count in self.versions.items())
            notes.append(
                f"This study mixes versions of latentarma: {shares}. A release may correct a method, a default prior "
                "or the reading of a formula. Use a new folder to have them all from one."
            )
        for cell in self.plan["cells"]:
            if cell.get("doubtful"):
                notes.append(
                    f"In scenario '{cell['name']}', the fitted model cannot reproduce the one that makes the data, so "
                    f"it may not aim at the generating value of {listing(cell['doubtful'])}. Bias and coverage are "
                    "measured from that value. Give the values that you mean in truth."
                )
        return list(dict.fromkeys(notes))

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

    @property
    def rule(self) -> str:
        """For failed fits."""
        return self.plan.get("failures", "omit")

    def _extras(self, kept: store.Store, cell: dict[str, Any], method: str) -> dict[int, dict[str, Any]]:
        return kept.extras(cell["key"], self.plan["methods"][method], cell["replicates"][method])

    def paired(self, cell: dict[str, Any], rule: str | None = None) -> dict[str, Paired]:
        """Every method's fits of this cell, after the rule for failures."""
        labels, count = list(cell["replicates"]), max(cell["replicates"].values())
        statuses = {label: np.full(count, ABSENT) for label in labels}
        # One more method, with nothing in it, is the source of a fit that is not used.
        numbers = np.full((len(labels) + 1, count, 4, len(cell["truth"])), np.nan)
        scores: dict[str, Floats] = defaultdict(lambda: np.full((len(labels) + 1, count), np.nan))
        with store.opened(self.folder) as kept:
            for k, label in enumerate(labels):
                fits = kept.fits(
                    cell["key"], self.plan["methods"][label], cell["replicates"][label], len(cell["truth"])
                )
                statuses[label][fits.replicates], numbers[k, fits.replicates] = fits.status, fits.numbers
                scores["seconds"][k, fits.replicates] = fits.seconds
                for replicate, extras in self._extras(kept, cell, label).items():
                    for name in extras.keys() & measures.SCORES:
                        scores[name][k, replicate] = extras[name]
        chosen, each = sources(statuses, rule or self.rule, self.plan["reference"]), np.arange(count)
        names = [name for name in ("seconds", *measures.SCORES) if name in scores]
        return {
            label: Paired(
                statuses[label],
                source != ABSENT,
                numbers[source, each],
                {name: scores[name][source, each] for name in names},
            )
            for label, source in chosen.items()
        }

    @cached_property
    def summary(self) -> pd.DataFrame:
        """A row for each scenario, n, method and parameter, with each measure and its Monte Carlo error."""
        return self.summarise()

    def summarise(self, reference: str | None = None, failures: str | None = None) -> pd.DataFrame:
        """The summary, with another reference method or another rule for failed fits."""
        rows = []
        for cell, method, own, other in self._beside(reference, failures):
            truth = np.array(list(cell["truth"].values()))
            squares, rival = ((each.numbers[:, 0] - truth) ** 2 for each in (own, other))
            added = dependence_terms(cell)
            nulls = stored_nulls(cell)
            whole = {
                "combined_mse": measures.mean(squares[:, added].sum(axis=1)),
                "combined_efficiency": measures.ratio(rival[:, added].sum(axis=1), squares[:, added].sum(axis=1)),
                **{name: measures.mean(values) for name, values in own.scores.items()},
            }
            statuses = np.bincount(own.status[own.status >= 0], minlength=5)
            counts = {"planned": cell["replicates"][method], "replicates": statuses.sum()}
            counts |= dict(zip(("warned", "not_converged", "failed", "unsupported"), statuses[1:]))
            lost = int(np.sum((own.status == store.FAILED) & ~own.used)) * ((failures or self.rule) != "omit-series")
            for k, (name, value) in enumerate(cell["truth"].items()):
                numbers = own.numbers[own.used, :, k]
                row = {
                    "scenario": cell["scenario"],
                    "n": cell["n"],
                    "method": method,
                    "parameter": name,
                    "truth": value,
                }
                row |= counts | {"no_interval": int(np.isnan(numbers[:, 2:]).any(axis=1).sum()), "used": len(numbers)}
                of_parameter = measures.of_parameter(numbers, value, rival[own.used, k], lost, nulls[name])
                rows.append(row | _with_errors(of_parameter | whole) | {"null": nulls[name]})
        return pd.DataFrame(rows)

    def _beside(self, reference: str | None, rule: str | None) -> Iterator[tuple[dict[str, Any], str, Paired, Paired]]:
        """Each cell and method, with its fits and the reference's."""
        reference = reference or self.plan["reference"]
        require_choice("reference method", reference, list(self.plan["methods"]))
        require_choice("rule for failures", rule or self.rule, list(RULES))
        for cell in self.plan["cells"]:
            fits = self.paired(cell, rule)
            yield from ((cell, label, fits[label], fits[reference]) for label in fits if cell["replicates"][label])

    def differences(self, reference: str | None = None, failures: str | None = None) -> pd.DataFrame:
        """Each method's measures less the reference's, on the series that both fitted, with Monte Carlo errors."""
        rows, reference = [], reference or self.plan["reference"]
        for cell, method, own, other in self._beside(reference, failures):
            if method == reference or not cell["replicates"][reference]:
                continue
            nulls = stored_nulls(cell)
            scores = {name: measures.mean(values - other.scores[name]) for name, values in own.scores.items()}
            for k, (name, value) in enumerate(cell["truth"].items()):
                gaps = measures.differences(own.numbers[:, :, k], other.numbers[:, :, k], value, nulls[name]) | scores
                place = (cell["scenario"], cell["n"], method, reference, name, int(np.sum(own.used & other.used)))
                rows.append(dict(zip(DIFFERENCE_KEYS, place)) | _with_errors(gaps))
        return pd.DataFrame(rows, columns=None if rows else DIFFERENCE_KEYS)

    def _all_extras(self) -> Iterator[tuple[dict[str, Any], str, dict[str, Any]]]:
        with store.opened(self.folder) as kept:
            for cell, method in self.pairs():
                yield from ((cell, method, extras) for extras in self._extras(kept, cell, method).values())

    @property
    def selections(self) -> pd.DataFrame:
        """For methods that select a model: how often each was chosen."""
        chosen = [
            (cell["scenario"], cell["n"], label, each["chosen"])
            for cell, label, each in self._all_extras()
            if "chosen" in each
        ]
        keys = ["scenario", "n", "method"]
        table = pd.DataFrame(
            [(*key, count) for key, count in Counter(chosen).items()], columns=[*keys, "model", "fits"]
        )
        total = table.groupby(keys)["fits"].transform("sum")
        share = table["fits"].astype(float) / total.astype(float)
        return table.assign(share=share, share_mcse=np.sqrt(share * (1 - share) / total.astype(float)))

    @property
    def setup_seconds(self) -> dict[str, float]:
        """By method: all the compiling and importing, which its times leave out."""
        totals = dict.fromkeys(self.plan["methods"], 0.0)
        for _, method, extras in self._all_extras():
            totals[method] += extras.get("setup", 0.0)
        return totals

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
