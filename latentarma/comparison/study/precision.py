"""How many replicates give a stated Monte Carlo error."""

import math
from collections.abc import Mapping

import numpy as np
import pandas as pd

from latentarma.comparison.study.measures import MEASURES
from latentarma.comparison.study.summary import StudyTables
from latentarma.errors import InputError, listing, require_choice

MOST_GROWTH = 4  # in one round, since a small study's errors are themselves rough


def checked_targets(targets: Mapping[str, float], parameters: list[str]) -> dict[str, float]:
    if not isinstance(targets, Mapping):
        raise InputError(f"target_mcse must name its measures, as in {{'coverage': 0.01}}, not {targets!r}.")
    for key, error in targets.items():
        measure, _, parameter = key.partition(":")
        # Times differ from run to run, and the number of replicates must not.
        require_choice("measure in target_mcse", measure, [name for name in MEASURES if name != "seconds"])
        if parameter:
            require_choice("parameter in target_mcse", parameter, list(dict.fromkeys(parameters)))
        if not (isinstance(error, int | float) and error > 0):
            raise InputError(f"The target error of {key} must be a positive number, not {error!r}.")
    return dict(targets)


def _errors(rows: pd.DataFrame, measure: str) -> pd.Series:
    if not MEASURES[measure].is_share:
        return rows[f"{measure}_mcse"]
    # A share of 0 or 1 shows no error, so two of each outcome are added (Agresti & Coull 1998).
    count = rows["used"]
    share = (rows[measure] * count + 2) / (count + 4)
    return np.sqrt(share * (1 - share) / count.clip(lower=1)).where(rows[measure].isin((0, 1)), rows[f"{measure}_mcse"])


def excess(results: StudyTables) -> dict[tuple[str, int], float]:
    """For each design, the largest ratio of a Monte Carlo error to its target. A capped method does not count."""
    summary, ratios = results.summary, []
    rows = summary[summary["planned"] == summary.groupby(["scenario", "n"])["planned"].transform("max")]
    for key, target in results.plan["target_mcse"].items():
        measure, _, parameter = key.partition(":")
        if measure not in rows:
            raise InputError(f"target_mcse names {measure}, which this study does not measure.")
        ratios.append((_errors(rows, measure) / target).where((rows["parameter"] == parameter) | (not parameter)))
    worst = pd.concat(ratios, axis=1).max(axis=1).fillna(0.0)
    return worst.groupby([rows["scenario"], rows["n"]]).max().to_dict()


def replicates_needed(results: StudyTables, counts: list[int]) -> list[int]:
    """The counts for the next round, which are these ones if the study is done."""
    if not results.plan["target_mcse"]:
        return counts
    ratios, needed = excess(results), []
    for cell, count in zip(results.plan["cells"], counts):
        ratio = ratios.get((cell["scenario"], cell["n"]), 0.0)
        if ratio > 1 and max(cell["replicates"].values()) == count:
            wanted = max(math.ceil(count * min(1.05 * ratio**2, MOST_GROWTH)), count + 10)
            count = min(wanted, results.plan["max_replicates"])
        needed.append(count)
    return needed


def precision_warnings(results: StudyTables) -> list[str]:
    if not results.plan.get("target_mcse"):
        return []
    short = {design: ratio for design, ratio in excess(results).items() if ratio > 1}
    if not short:
        return []
    names = listing([f"{scenario} at n = {n}" for scenario, n in short], 3)
    return [
        f"The target Monte Carlo error is not met for {names}: an error is up to {max(short.values()):.2f} times its "
        "target. Resume the study, or raise max_replicates."
    ]
