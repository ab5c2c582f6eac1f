"""Tables that have a series in each row, and times across the top."""

import re
from collections.abc import Sequence

import numpy as np

from latentarma.data.cells import is_date
from latentarma.data.words import month_number
from latentarma.errors import InputError

FEWEST_TIMES = 3


def is_time_heading(cell: str) -> bool:
    return is_date(cell) or bool(re.fullmatch(r"(1[89]|20)\d\d", cell.strip()))


def _is_part_of_year(cell: str) -> bool:
    """A month, quarter or week, whose year is in the row."""
    text = cell.strip().casefold()
    return bool(re.fullmatch(r"(q|qtr|m|w|wk|week) ?\d\d?", text)) or (
        text.rstrip(".").isalpha() and month_number(text) > 0
    )


def _time_headings(names: Sequence[str]) -> list[int]:
    """The places of whichever kind of time the header has most of."""
    kinds = (is_time_heading, _is_part_of_year, lambda name: name.isdecimal() and int(name) <= 366)
    return max(([k for k, name in enumerate(names) if is_kind(name)] for is_kind in kinds), key=len)


def looks_wide(names: Sequence[str]) -> bool:
    """Whether most names are dates, months, or years at even steps."""
    if len(names) < 24 and len({month_number(name) for name in names if _is_part_of_year(name)} - {0}) == 12:
        return True
    times = [name for name in names if is_time_heading(name)]
    if len(times) < max(FEWEST_TIMES, len(names) / 2):
        return False
    steps = set(np.diff([int(name) for name in times if not is_date(name)]))
    return steps <= {1} or steps == {-1} or steps == {5} or steps == {10}


def lengthened(names: list[str], columns: Sequence[Sequence[str]]) -> tuple[list[str], list[Sequence[str]]]:
    """The other columns, then `time` and `value`, with a row for each cell under a time."""
    times = _time_headings(names)
    others = [k for k in range(len(names)) if k not in times]
    if len(times) < 2:
        raise InputError("wide=True needs a header of dates, months, quarters, weeks or years.")
    if taken := {names[k] for k in others} & {"time", "value"}:
        raise InputError(f"wide=True makes columns named time and value, but there is a column '{min(taken)}' already.")
    labels = [np.array(columns[k], dtype=object).repeat(len(times)).tolist() for k in others]
    values = [cell for row in zip(*(columns[k] for k in times)) for cell in row]
    return [*(names[k] for k in others), "time", "value"], [
        *labels,
        [names[k] for k in times] * len(columns[0]),
        values,
    ]
