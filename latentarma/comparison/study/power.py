"""The length of series that gives a stated power.

A z statistic grows as the root of n, so near the answer the probit of the power is a line in that root. The line is
fitted to the counts of rejections by maximum likelihood, and its error is carried to n by the delta method.
"""

import math
from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special, stats

from latentarma.comparison.study.summary import StudyTables
from latentarma.errors import InputError, require_choice
from latentarma.numerics.arrays import Floats

MOST_SEARCHES = 10
NEAR = 1.7  # the ratio to the answer within which a length bears on it
SIDES = (0.75, 1.3)  # where lengths are added, as ratios to the answer
MOST_GROWTH = 4.0
SHORTEST = 10


class Curve(NamedTuple):
    """A series with no interval counts as one that does not reject."""

    n: Floats
    rejections: Floats
    replicates: Floats


def require_power(power: float, level: float) -> None:
    if not (isinstance(power, float) and 2 * (1 - level) < power < 1):
        raise InputError(f"power must lie between {2 * (1 - level):.2g} and 1, such as 0.8, not {power!r}.")


def _curves(results: StudyTables, parameter: str) -> Iterator[tuple[str, str, Curve]]:
    require_choice("parameter", parameter, results.summary["parameter"].unique().tolist())
    rows = results.summary.dropna(subset="null").query(
        "parameter == @parameter and truth != null and replicates > unsupported"
    )
    for (scenario, method), own in rows.groupby(["scenario", "method"], sort=False):
        rejections = (own["rejection"].fillna(0) * (own["used"] - own["no_interval"])).round()
        yield scenario, method, Curve(*(each.to_numpy(float) for each in (own["n"], rejections, own["replicates"])))


def _rough_size(curve: Curve, power: float, level: float) -> float:
    """From the length whose power is nearest, as if the test had its nominal size."""
    z, critical = special.ndtri((curve.rejections + 0.5) / (curve.replicates + 1)), special.ndtri((1 + level) / 2)
    # Among lengths that always or never reject, the nearest is the one at the end.
    k = np.lexsort((np.where(z > special.ndtri(power), curve.n, -curve.n), np.abs(z - special.ndtri(power))))[0]
    ratio = ((special.ndtri(power) + critical) / max(z[k] + critical, 1e-3)) ** 2
    return float(curve.n[k] * np.clip(ratio, 1 / MOST_GROWTH, MOST_GROWTH))


def _fitted_size(curve: Curve, power: float) -> tuple[float, float]:
    """With its Monte Carlo error; NaN unless the power rises."""
    design, counts = np.column_stack([np.ones(len(curve.n)), np.sqrt(curve.n)]), curve.replicates
    # Half a rejection either way keeps the line finite.
    shares = (curve.rejections + 0.5) / (counts + 1)
    z = special.ndtri(shares)
    for _ in range(25):
        chance, slope = special.ndtr(z), stats.norm.pdf(z)
        weights = counts * slope**2 / (chance * (1 - chance))
        cov = np.linalg.inv(design.T * weights @ design)
        line = cov @ (design.T * weights @ (z + (shares - chance) / slope))
        z = np.clip(design @ line, -6, 6)
    root = (special.ndtri(power) - line[0]) / line[1]
    if not (line[1] > 0 and root > 0):
        return math.nan, math.nan
    gradient = 2 * root * np.array([1, root]) / line[1]
    return float(root**2), float(np.sqrt(gradient @ cov @ gradient))


def size_for(curve: Curve, power: float, level: float) -> tuple[float, float]:
    """From the lengths near the answer, and the nearest on each side. The error is NaN if the answer is only rough."""
    rough = size = _rough_size(curve, power, level)
    for _ in range(3):
        ratios = np.log(curve.n / size)
        nearest = [ratios[side][np.argmin(np.abs(ratios[side]))] for side in (ratios <= 0, ratios > 0) if side.any()]
        used = (np.abs(ratios) < math.log(NEAR)) | np.isin(ratios, nearest)
        used[np.argsort(np.abs(ratios))[:2]] = True
        if used.sum() < 2:
            return rough, math.nan
        size, error = _fitted_size(Curve(*(each[used] for each in curve)), power)
        if not curve.n.min() <= size <= curve.n.max():
            return rough, math.nan
    return size, error


def next_sizes(results: StudyTables, parameter: str, power: float, limits: Mapping[str, int]) -> list[tuple[str, int]]:
    """The scenarios and lengths to add, so that each answer has one close on either side."""
    added: list[tuple[str, int]] = []
    for scenario, _, curve in _curves(results, parameter):
        size = size_for(curve, power, results.plan["level"])[0]
        for side in SIDES:
            n = int(np.clip(round(side * size), SHORTEST, limits[scenario]))
            known = np.array([*curve.n, *(length for name, length in added if name == scenario)])
            if np.abs(np.log(known / n)).min() > 0.18:
                added.append((scenario, n))
    return added


def sample_sizes(results: StudyTables, parameter: str, power: float) -> pd.DataFrame:
    require_power(power, results.plan["level"])
    rows = []
    for scenario, method, curve in _curves(results, parameter):
        size, error = size_for(curve, power, results.plan["level"])
        note = ""
        if math.isnan(error):
            shares = curve.rejections / curve.replicates
            size, note = math.nan, (
                f"Not found between n = {curve.n.min():.0f} and {curve.n.max():.0f}, where the power is "
                f"{shares.min():.2f} to {shares.max():.2f}. Add other lengths, or more replicates."
            )  # fmt: skip
        rows.append((scenario, method, parameter, power, np.ceil(size), error, note))
    return pd.DataFrame(rows, columns=["scenario", "method", "parameter", "power", "n", "n_mcse", "note"])
