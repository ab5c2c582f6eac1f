"""What a table's rows of data look like, so that a title, a total or a footnote can be told from them."""

import re
from collections import Counter
from collections.abc import Collection
from itertools import compress

import numpy as np

from latentarma.data.cells import RULE, is_date, is_missing, is_number, is_value, tidy
from latentarma.data.sources import Grid

TOTAL = re.compile(
    r"(grand |sub-?|year(ly)? )?(totals?|totale|totaal|sum|summe|somme|suma|gesamt\w*|insgesamt|average|mean|all|"
    r"overall|итого)\b.*|=sum\(.*",
    re.IGNORECASE,
)
TOTAL_ALONE = re.compile(r"(grand |sub-? ?)?(totals?|totale|totaal|summe|gesamt|insgesamt|итого):?", re.IGNORECASE)
LOOK = 200  # rows examined to learn what a data row looks like


def filled(row: list[str]) -> int:
    return sum(1 for cell in row if cell.strip())


def _are_dates(cells: list[str]) -> bool:
    return 2 * sum(map(is_date, cells)) > len(cells)


def _are_times(cells: list[str]) -> bool:
    """Dates, or whole numbers that mostly step by one."""
    if _are_dates(cells):
        return True
    steps = np.diff([int(cell) for cell in cells if cell.strip().isdecimal() and len(cell) < 12])
    return len(steps) > 2 and max(np.mean(steps == 1), np.mean(steps == -1)) > 0.7


def _without_prose(rows: Grid) -> Grid:
    """Titles and footnotes may outnumber the table's rows, and must have no say in what those look like."""
    valued = [any(map(is_value, row)) for row in rows]
    widths = Counter(map(filled, compress(rows, valued)))
    if widths.total() < 3:
        return rows
    usual = widths.most_common(1)[0][0]

    def is_prose(row: list[str]) -> bool:
        return filled(row) != usual or (usual == 1 and len("".join(row).split()) > 2)

    return [row for row, has_value in zip(rows, valued) if has_value or not is_prose(row)]


class Shape:
    """What the body of the table looks like."""

    def __init__(self, grid: Grid, missing: Collection[str]) -> None:
        self.missing = missing
        top = [row for row in grid[: 2 * LOOK] if filled(row)]
        table = _without_prose(top)
        sample = table[min(len(table) // 3, 30) :]
        self.seen = [Counter(tidy(row[k]).casefold() for row in top if k < len(row)) for k in range(max(map(len, top)))]
        cells = [
            [row[k] for row in sample if k < len(row) and not is_missing(row[k], missing)]
            for k in range(len(self.seen))
        ]
        self.used = [k for k, column in enumerate(cells) if len(column) > 0.1 * len(sample)] or [0]
        # A column of notes holds nothing but the labels of totals.
        self.notes = [k for k, column in enumerate(cells) if all(TOTAL_ALONE.fullmatch(tidy(cell)) for cell in column)]
        self.typed = [k for k in self.used if 2 * sum(map(is_value, cells[k])) > len(cells[k])]
        self.labels = {k: set(cells[k]) for k in self.used if k not in self.typed}
        self.time = next((k for k in self.typed if _are_times(cells[k])), None)
        self.dated = self.time is not None and _are_dates(cells[self.time])

    def has_time(self, row: list[str]) -> bool:
        """Whether the row has a time like the others', and something beside it. Such a row is data."""
        if self.time is None or self.time >= len(row) or filled(row) < 2:
            return False
        cell = row[self.time].strip()
        if is_date(cell):
            return self.dated and len(cell) < 40 and not re.search(r"\d\W+[^\W\d]{2,}\W+[^\W\d]{2,} ", cell)
        return not self.dated and cell.isdecimal()

    def lacks_time(self, row: list[str]) -> bool:
        is_time = is_date if self.dated else is_value
        return self.time is not None and not (self.time < len(row) and is_time(row[self.time]))

    def is_total(self, row: list[str]) -> bool:
        """Labelled as one: in place of its time or first number, or elsewhere if it lacks some label or its time."""
        if not self.typed:
            return False
        first = row[self.typed[0]] if self.typed[0] < len(row) else ""
        if first[:1].isalpha() and TOTAL.fullmatch(first):
            return True
        numbered = self.time is None or (self.time < len(row) and row[self.time][:1].isdigit())
        if not numbered and any(TOTAL_ALONE.fullmatch(cell.strip()) for cell in row) and self.lacks_time(row):
            return True
        for k in self.notes:
            if k < len(row) and row[k] and TOTAL_ALONE.fullmatch(row[k].strip()):
                return any(place >= len(row) or not row[place].strip() for place in self.used)
        return False

    def is_footnote(self, row: list[str]) -> bool:
        """For the last rows of a table of several columns: words or a rule, with no number where the data have one."""
        cells = [cell.strip() for cell in row if cell.strip()]
        if not (self.typed and cells) or self.has_time(row):
            return False
        if len(cells) == 1 and RULE.fullmatch(cells[0]):
            return True
        if any(k < len(row) and row[k] in labels for k, labels in self.labels.items()):
            return False
        words = [cell for cell in cells if not is_value(cell) and not is_missing(cell, self.missing)]
        if len(cells) == 1 and words:
            return len(row) == 1 or self.lacks_time(row)
        if len(row) > self.used[-1] + 1 and len(words) > 2 * (len(cells) - len(words)):
            # A sentence, split at its spaces or commas.
            return self.lacks_time(row) or self.words_in_typed(row) > 1
        numbers = any(k < len(row) and k != self.time and is_number(row[k]) for k in self.typed)
        return bool(words) and not numbers and self.lacks_time(row)

    def words_in_typed(self, row: list[str]) -> int:
        return sum(k < len(row) and not is_value(row[k]) and not is_missing(row[k], self.missing) for k in self.typed)

    def is_data(self, row: list[str]) -> bool:
        if self.dated and self.has_time(row):
            return True
        if 2 * sum(k < len(row) and bool(row[k].strip()) for k in self.used) < len(self.used) + (
            len(row) <= self.used[-1]
        ):
            return False
        if self.typed:
            values = sum(k < len(row) and is_value(row[k]) for k in self.typed)
            return self.words_in_typed(row) == 0 or (values > self.words_in_typed(row) and not self._names(row))
        return all(
            self.seen[k][tidy(row[k]).casefold()] > 1 or is_missing(row[k]) for k in self.used[-1:] if k < len(row)
        )

    def _names(self, row: list[str]) -> bool:
        """A header such as id, 2020, 2021."""
        return all(re.fullmatch(r"(19|20)\d\d", cell.strip()) for cell in row[1:] if is_value(cell))
