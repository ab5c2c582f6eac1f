"""Signs that a model can hardly be meant: a cycle counted in the wrong unit, or a label that is another misspelt."""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Iterator, Mapping

import pandas as pd

from latentarma.data.clock import DAY, Clock
from latentarma.data.columns import holds_numbers, plain_name
from latentarma.errors import listing
from latentarma.models.parameters import Polynomial
from latentarma.models.predictors import covariate_names
from latentarma.models.problem import Problem

YEAR = 365.25
DAYS_IN = {"year": YEAR, "quarter": YEAR / 4, "month": YEAR / 12, "week": 7.0, "day": 1.0, "hour": 1 / 24}
# The periods that people know by heart: the least and the most, the unit that they count, and the cycle.
FAMILIAR = (
    (364, 366, "day", "year"),
    (52, 53, "week", "year"),
    (12, 12, "month", "year"),
    (7, 7, "day", "week"),
    (24, 24, "hour", "day"),
    (168, 168, "hour", "week"),
    (8760, 8784, "hour", "year"),
)
# In days: the calendar's cycles, their first harmonics, and some small multiples.
NATURAL = (
    *(cycle / k for cycle in (1, 7, YEAR) for k in (1, 2, 3, 4, 6)),
    1 / 1440,
    1 / 24,
    14,
    28,
    YEAR / 12,
    2 * YEAR,
)
NEAR = 0.025
RARE = 0.1  # a stray label's count, as a share of the proper one's
SHORTEST_WORD = 4  # in which one wrong letter suggests a slip, and not another name


def _days_per_period(clock: Clock, time_columns: tuple[str, ...]) -> float | None:
    """None for plain numbers, unless their column is named for their unit."""
    if clock.unit == "number":
        unit = plain_name(time_columns[0]).removesuffix("s") if len(time_columns) == 1 else ""
        return clock.step * DAYS_IN[unit] if unit in DAYS_IN else None
    if clock.unit == "period":
        return clock.step * YEAR / clock.per_year
    return clock.step * {"month": YEAR / 12, "millisecond": 1 / DAY, "business": 7 / 5}[clock.unit]


def _duration(days: float) -> str:
    unit = next((name for name in ("year", "day") if days >= 1.5 * DAYS_IN[name]), "hour")
    return f"{days / DAYS_IN[unit]:.3g} {unit}s"


def _misfit(term: str, period: float, days: float) -> str | None:
    familiar = next((each for each in FAMILIAR if each[0] <= period <= each[1]), None)
    if familiar is None or any(abs(period * days / length - 1) < NEAR for length in NATURAL):
        return None
    unit, cycle = familiar[2:]
    if cycle == "week" and days >= YEAR:
        return None  # nobody looks for a week among years
    periods = DAYS_IN[cycle] / days
    if periods >= 2:
        remedy = f"For a cycle of one {cycle}, the period is {periods:.5g}, or {round(periods)} if it must be whole."
    else:
        remedy = f"A cycle of one {cycle} cannot be seen at this spacing."
    if periods >= 2 and abs(periods - round(periods)) < 1e-6:
        remedy = f"For a cycle of one {cycle}, the period is {round(periods)}."
    return (
        f"{term} repeats every {_duration(period * days)}, because its period counts the series' own steps, and these "
        f"are not {unit}s. {remedy}"
    )


def period_warnings(problem: Problem, cycles: Mapping[str, float]) -> list[str]:
    """`cycles` has the period of each harmonic() and season()."""
    days = _days_per_period(problem.timeline.clock, problem.model.time_columns)
    if days is None:
        return []
    seasonal = {
        f"The seasonal part of {part.text}": block.spacing
        for part in problem.model.process.parts
        if not part.is_vector
        for block in part.parameters
        if isinstance(block, Polynomial) and block.order
    }
    return [text for term, period in {**cycles, **seasonal}.items() if (text := _misfit(term, period, days))]


def _folded(label: str) -> str:
    """Without case, accents, or stray spaces and stops. A sign or a digit always tells labels apart."""
    letters = "".join(letter for letter in unicodedata.normalize("NFKD", label) if not _is_accent(letter))
    words = " ".join(letters.casefold().split()).rstrip(" .,;:'\"").lstrip("'\"")
    return re.sub(r"(?<=[^\W\d_])[ _.-]+(?=[^\W\d_])|(?<=[^\W\d_]) (?=\d)", "", words)


def _is_accent(letter: str) -> bool:
    """Those of the Latin, Greek and Cyrillic alphabets. In other scripts a mark makes another letter."""
    return "\u0300" <= letter <= "\u036f"


def _respelt(counts: Mapping[str, int]) -> Iterator[tuple[str, str]]:
    """Each label, with a commoner one that differs only in its spelling. `counts` has the commonest first."""
    proper: dict[str, str] = {}
    for label, count in counts.items():
        other = proper.setdefault(_folded(label), label)
        # Among short codes, such as the genotypes Aa and AA, case may be the whole difference.
        coded = len(label) <= 2 and label.casefold() == other.casefold() and count > max(RARE * counts[other], 1)
        if other != label and not coded:
            yield label, other


def _slips(label: str) -> set[str]:
    """The label, and each way of dropping a letter from a long word. Two labels a slip apart share one of these."""
    words = re.finditer(rf"[^\W\d_]{{{SHORTEST_WORD},}}", label)
    return {label, *(label[:k] + label[k + 1 :] for word in words for k in range(*word.span()))}


def _mistyped(counts: Mapping[str, int]) -> Iterator[tuple[str, str]]:
    """Each label of one or two rows, with a common one that is a slip of the finger away."""
    rare = [label for label, count in counts.items() if count <= 2]
    common = defaultdict(list)
    for label, count in counts.items():
        for slip in _slips(label) if rare and RARE * count >= 1 else ():
            common[slip].append(label)
    for label in rare:
        for other in sorted({each for slip in _slips(label) for each in common.get(slip, ())}):
            # siteA and siteB are a series of names.
            if counts[label] <= RARE * counts[other] and label[:-1] != other[:-1]:
                yield label, other


def label_warnings(problem: Problem) -> list[str]:
    model = problem.model
    warnings = []
    for name in dict.fromkeys([*model.group_columns, *covariate_names(model, problem.frame.columns)]):
        column = problem.frame[name]
        if column.dtype.kind != "O" or (name not in model.group_columns and holds_numbers(column)):
            continue
        tally = pd.Series(column[problem.observed], dtype=object).value_counts()
        counts = {label: int(count) for label, count in tally.items() if isinstance(label, str)}
        strays = dict(_mistyped(counts)) | dict(_respelt(counts))
        if strays:
            pairs = [
                f"{label!r} ({counts[label]:,}) beside {other!r} ({counts[other]:,})" for label, other in strays.items()
            ]
            kind = "series" if name in model.group_columns else "category"
            warnings.append(
                f"Column '{name}' has labels that look like one, with these numbers of rows: {listing(pairs, 3)}. Each "
                f"was taken as a {kind} of its own. If they are the same, correct the data."
            )
    return warnings
