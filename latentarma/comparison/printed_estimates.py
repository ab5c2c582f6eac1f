"""Read, and check, the table of estimates that an outside program prints."""

import csv
import math
import re
from typing import Any

import numpy as np

from latentarma.errors import InputError, require_choice
from latentarma.models.diagnostics import OUTSIDE_SETUP
from latentarma.models.estimate import Estimate
from latentarma.models.problem import Problem
from latentarma.numerics.arrays import Floats

# R's write.csv puts a column of row names first, and pandas its index.
HEADER = re.compile(r'\s*(("")?,\s*)?"?parameter"?\s*,', re.IGNORECASE)
NUMBERS = ("estimate", "se", "lower", "upper")
MISSING = ("", "na", "nan", "n/a", "null", "none", "missing", ".")
ANSWERS = dict.fromkeys(("true", "t", "yes", "y"), True) | dict.fromkeys(("false", "f", "no", "n"), False)
Row = dict[str, str]


def _cells(line: str) -> list[str]:
    try:
        return [cell.strip() for cell in next(csv.reader([line], skipinitialspace=True))]
    except csv.Error:
        return [line]


def _rows(printed: str, names: list[str]) -> dict[str, Row]:
    """By parameter. Text may come before the table and after it."""
    lines = [line for line in printed.splitlines() if line.strip()]
    starts = [k for k, line in enumerate(lines) if HEADER.match(line)]
    if not starts:
        raise InputError(f"The program must print CSV headed parameter,estimate,se. It printed {printed[:200]!r}.")
    header = [name.lower() for name in _cells(lines[starts[0]])]
    if "estimate" not in header or len(set(header)) < len(header) or len(starts) > 1:
        raise InputError("The program must print one table, with a column named estimate and no column twice.")
    rows: dict[str, Row] = {}
    for line in lines[starts[0] + 1 :]:
        cells = _cells(line)
        row = dict.fromkeys(header, "") | dict(zip(header, cells))
        name = row["parameter"]
        if name not in names and not _looks_like_row(cells):
            continue
        require_choice("parameter from the program", name, names)
        if len(cells) > len(header):
            raise InputError(f"The program's row {line[:100]!r} has more values than its header. Is a comma decimal?")
        if name in rows:
            raise InputError(f"The program's CSV must have one row for each parameter, and has two for '{name}'.")
        rows[name] = row
    if not rows:
        raise InputError("The program printed a header, and no estimates.")
    return rows


def _as_number(text: str) -> float | None:
    try:
        return math.nan if text.lower() in MISSING else float(text)
    except ValueError:
        return None


def _looks_like_row(cells: list[str]) -> bool:
    """Rather than like a message."""
    return any(cell and _as_number(cell) is not None for cell in cells[1:])


def _number(row: Row, column: str) -> float:
    value = _as_number(row.get(column, ""))
    if value is None:
        raise InputError(
            f"The program gave {row[column][:40]!r} as the {column} of '{row['parameter']}': not a number."
        )
    return value


def _converged(rows: dict[str, Row]) -> bool:
    """It may be given on the first row alone. Where it is a column with no value, convergence is not shown."""
    if not any("converged" in row for row in rows.values()):
        return True
    answers = []
    for text in (row["converged"].lower() for row in rows.values()):
        number = _as_number(text)
        if text in ANSWERS or number in (0, 1):
            answers.append(ANSWERS.get(text, number == 1))
        elif text not in MISSING:
            raise InputError(f"The program gave converged as {text[:40]!r}. Give TRUE or FALSE, or 1 or 0.")
    return bool(answers) and all(answers)


def _require_sense(problem: Problem, numbers: Floats) -> None:
    for name, (_, se, lower, upper) in zip(problem.names, numbers.T):
        if se < 0:
            raise InputError(f"The program gave '{name}' a negative standard error, {se:g}.")
        if lower > upper:
            raise InputError(f"The program gave '{name}' a lower limit, {lower:g}, above its upper limit, {upper:g}.")


def _impossible(problem: Problem, params: Floats) -> list[str]:
    """An unconstrained estimator may truly give such a value, so it is kept, with a warning."""
    notes = []
    for k, (block, place) in problem.blocks.items():
        low, high = block.support(place)
        if params[k] < low or params[k] > high:
            notes.append(
                f"The program gave {problem.names[k]} = {params[k]:g}, which is outside its range of {low:g} to "
                f"{high:g}. Check that the program prints it on this scale."
            )
    if not notes and np.isfinite(params).all() and not problem.allows(params):
        notes.append("The program's estimates are no valid model. Check their signs, and their scale.")
    return notes


def read_estimate(printed: str, problem: Problem, level: float, elapsed: float) -> Estimate:
    rows = _rows(printed, problem.names)
    first = next(iter(rows.values()))
    numbers = np.array([[_number(rows.get(name, {}), column) for name in problem.names] for column in NUMBERS])
    _require_sense(problem, numbers)
    if ("lower" in first) != ("upper" in first):
        raise InputError("The program must print both of the columns lower and upper, or neither.")
    diagnostics: dict[str, Any] = {"estimates": list(rows)}
    if "lower" in first:
        diagnostics |= {"limits": numbers[2:], "level": level}
    seconds = _number(first, "seconds")
    if seconds < 0:
        raise InputError(f"The program gave its time as {seconds:g} seconds.")
    if math.isfinite(seconds):
        diagnostics[OUTSIDE_SETUP] = max(elapsed - seconds, 0.0)
    # Only the variances are known.
    cov = np.where(np.eye(len(problem.names)), numbers[1] ** 2, np.nan) if "se" in first else None
    return Estimate(numbers[0], cov, _converged(rows), _impossible(problem, numbers[0]), diagnostics)
