"""Find the table among a file's rows: its header, and the titles, blanks, totals and footnotes around it."""

import re
from collections import Counter
from collections.abc import Collection
from itertools import compress, pairwise

import numpy as np

from latentarma.data.cells import RULE, is_date, is_missing, is_number, is_value, tidy
from latentarma.data.notes import note
from latentarma.data.sources import Grid
from latentarma.data.wide import looks_wide
from latentarma.errors import InputError, listing

TOTAL = re.compile(
    r"(grand |sub-?|year(ly)? )?(totals?|totale|totaal|sum|summe|somme|suma|gesamt\w*|insgesamt|average|mean|all|"
    r"overall|итого)\b.*|=sum\(.*",
    re.IGNORECASE,
)
TOTAL_ALONE = re.compile(r"(grand |sub-? ?)?(totals?|totale|totaal|summe|gesamt|insgesamt|итого):?", re.IGNORECASE)
LOOK = 200  # rows examined to learn what a data row looks like


def _filled(row: list[str]) -> int:
    return sum(1 for cell in row if cell.strip())


def _are_times(cells: list[str]) -> bool:
    """Dates, or whole numbers that mostly step by one."""
    if 2 * sum(map(is_date, cells)) > len(cells):
        return True
    steps = np.diff([int(cell) for cell in cells if cell.strip().isdecimal() and len(cell) < 12])
    return len(steps) > 2 and max(np.mean(steps == 1), np.mean(steps == -1)) > 0.7


def _without_prose(rows: Grid) -> Grid:
    """Titles and footnotes may outnumber the table's rows, and must have no say in what those look like."""
    valued = [any(map(is_value, row)) for row in rows]
    widths = Counter(map(_filled, compress(rows, valued)))
    if widths.total() < 3:
        return rows
    usual = widths.most_common(1)[0][0]

    def is_prose(row: list[str]) -> bool:
        return _filled(row) != usual or (usual == 1 and len("".join(row).split()) > 2)

    return [row for row, has_value in zip(rows, valued) if has_value or not is_prose(row)]


class Shape:
    """What the body of the table looks like."""

    def __init__(self, grid: Grid, missing: Collection[str]) -> None:
        self.missing = missing
        top = [row for row in grid[: 2 * LOOK] if _filled(row)]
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
        self.time = next((k for k in self.typed if _are_times(cells[k])), None)
        self.dated = self.time is not None and is_date(
            cells[self.time][-1] if is_value(cells[self.time][-1]) else cells[self.time][0]
        )

    def has_time(self, row: list[str]) -> bool:
        """Whether the row has a time like the others', and something beside it. Such a row is data."""
        if self.time is None or self.time >= len(row) or _filled(row) < 2:
            return False
        cell = row[self.time].strip()
        if is_date(cell):
            return self.dated and len(cell) < 40 and not re.search(r"\d\W+[^\W\d]{2,}\W+[^\W\d]{2,} ", cell)
        return not self.dated and cell.isdecimal()

    def lacks_time(self, row: list[str]) -> bool:
        return self.time is not None and not (self.time < len(row) and is_value(row[self.time]))

    def is_total(self, row: list[str]) -> bool:
        """Labelled as one: in place of its time or first number, or elsewhere if it lacks some label or its time."""
        if not self.typed:
            return False
        first = row[self.typed[0]] if self.typed[0] < len(row) else ""
        if first[:1].isalpha() and TOTAL.fullmatch(first):
            return True
        in_notes = any(k < len(row) and row[k] and TOTAL_ALONE.fullmatch(row[k].strip()) for k in self.notes)
        if in_notes and any(k >= len(row) or not row[k].strip() for k in self.used):
            return True
        unnumbered = self.time is not None and (self.time >= len(row) or not row[self.time].strip()[:1].isdigit())
        return unnumbered and any(TOTAL_ALONE.fullmatch(cell.strip()) for cell in row) and self.lacks_time(row)

    def is_footnote(self, row: list[str]) -> bool:
        """For the last rows of a table of several columns: words or a rule, with no number where the data have one."""
        cells = [cell.strip() for cell in row if cell.strip()]
        if not (self.typed and cells) or self.has_time(row):
            return False
        if len(cells) == 1 and RULE.fullmatch(cells[0]):
            return True
        words = [cell for cell in cells if not is_value(cell) and not is_missing(cell, self.missing)]
        if len(cells) == 1 and words:
            return len(row) == 1 or self.lacks_time(row)
        numbers = sum(k < len(row) and is_number(row[k]) for k in self.typed)
        sentence = len(row) > self.used[-1] + 1 and len(words) > 2 * (len(cells) - len(words))
        return bool(words) and (sentence or not numbers) and (self.lacks_time(row) or self.words_in_typed(row) > 1)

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


def _is_metadata(above: Grid, shape: Shape) -> bool:
    """A block of labelled facts in place of a header, which begins with the series' titles, as the ONS publishes."""
    rows = [row for row in above if _filled(row)]
    full = len(rows) > 3 and _filled(rows[0]) == len(shape.used) > 1 and all(row[0].strip() for row in rows)
    return full and (_filled(rows[-1]) == 1 or any(is_value(cell) for cell in rows[-1][1:]))


def _find_header(grid: Grid, shape: Shape) -> tuple[int | None, int]:
    """The header's place, if there is one, and the place of the first row after it."""
    first = next((k for k, row in enumerate(grid[:LOOK]) if shape.is_data(row)), None)
    for k, (row, below) in enumerate(pairwise(grid[: (first or 0) + 2])):
        if looks_wide(row) and not any(map(is_date, below)) and not looks_wide(below):
            return k, k + 1
    if first is not None and _is_metadata(grid[:first], shape):
        return next(k for k, row in enumerate(grid) if _filled(row)), first
    if first is not None and grid[first] == ["y"] and not any(map(_filled, grid[:first])):
        if ["y"] in grid[first + 1 : LOOK]:
            raise InputError("The first 'y' could be a name or a yes. Give header=1 or header=0 (--header).")
        return first, first + 1
    if first is None or not shape.typed:
        widest = max(_filled(row) for row in grid[:LOOK])
        full = [k for k, row in enumerate(grid[: first or LOOK]) if _filled(row) == widest]
        # Words give no sign of where data begin, so only a blank line separates a title from the header.
        place = next((k for k in full if k + 1 >= len(grid) or _filled(grid[k + 1])), full[0] if full else None)
        return (None, 0) if first == 0 or place is None else (place, place + 1)

    def merit(place: int) -> tuple[int, bool, int]:
        cells = [grid[place][k].strip() for k in shape.used if k < len(grid[place])]
        # A spoilt first value, such as "about 8", must not pass for the header below a title.
        spoilt = any(re.search(r"(^| )\d|^-?inf", cell, re.IGNORECASE) for cell in cells)
        return sum(bool(cell) and cell[0] not in "([" for cell in cells), not spoilt, place

    place = max(range(first), key=merit, default=None)
    if place is None or 2 * merit(place)[0] < len(shape.used) + (len(grid[place]) < len(shape.used) - 1):
        # Statistical offices leave the columns of labels unnamed, and name only the numbers to their right.
        named = first > 0 and len(grid[first - 1]) > shape.used[-1] and grid[first - 1][shape.used[-1]].strip()
        return (
            first - 1 if named and shape.used[-1] in shape.typed and not any(map(is_value, grid[first - 1])) else None
        ), first

    def is_units(row: list[str]) -> bool:
        bracketed = all(cell.strip()[:1] in "([" for cell in row)
        return _filled(row) > 0 and (bracketed or (len(shape.typed) > 1 and not any(map(is_value, row))))

    below = [cell.strip() for cell in grid[place + 1]]
    # Dashes for units could be missing values, but those would have a time, or one spelling.
    dashes = set(below) & set("-–—") and not any(map(is_value, below)) and (shape.time is not None or "" in below)
    return place, place + 1 + bool((place + 1 < first and is_units(below)) or (dashes and len(shape.typed) > 1))


def _whole_numbers(rows: Grid, column: int) -> list[int]:
    cells = (re.sub(r"\.0$|[,. ]", "", row[column]) for row in rows if column < len(row))
    return [int(cell) for cell in cells if cell.isascii() and cell.isdigit() and len(cell) < 16]


def _is_unlabelled_total(body: Grid) -> bool:
    """The last row is the sum of those above it, in some column of counts, and lacks a label or dwarfs them."""
    margin = 1.01 if _filled(body[-1]) < min(map(_filled, body[-6:-1]), default=0) else 3
    for k, last in enumerate(body[-1]):
        if re.fullmatch(r"[\d,. ]+", last) and len(body) > 5:
            total = sum(_whole_numbers(body[-1:], k))
            # A few rows nearly always settle it, which spares a pass over a long file.
            if total and sum(_whole_numbers(body[-LOOK:-1], k)) <= total:
                above = _whole_numbers(body[:-1], k)
                if sum(above) == total >= margin * max(above):
                    return True
    return False


def _follows_in_time(grid: Grid, kept: list[int], shape: Shape) -> bool:
    """Whether the last row has a date, or the next number, and so is no total."""
    if shape.time is None or not all(shape.has_time(grid[k]) for k in kept[-1 if shape.dated else -2 :]):
        return False
    return shape.dated or abs(int(grid[kept[-1]][shape.time]) - int(grid[kept[-2:][0]][shape.time])) <= 2


def _trim_end(grid: Grid, kept: list[int], shape: Shape, single: bool, totals: bool) -> None:
    while kept:
        row = grid[kept[-1]]
        if shape.has_time(row) and (shape.dated or not any(TOTAL.fullmatch(tidy(cell)) for cell in row)):
            break
        labelled = any(
            TOTAL.fullmatch(tidy(cell)) and shape.seen[k][tidy(cell).casefold()] < 2
            for k, cell in enumerate(row[: len(shape.seen)])
        )
        words = [cell for cell in row if cell.strip() and not is_value(cell) and not is_missing(cell, shape.missing)]
        apart = len(kept) > 1 and not _filled(grid[kept[-1] - 1])
        rule = len(words) == 1 and RULE.fullmatch(words[0].strip())
        prose = len(words) == 1 and (apart or rule or " " in words[0].strip() or words[0][0] in "#`")
        footnote = (
            bool(shape.typed)
            and prose
            and not any(map(is_number, row))
            and (single or not shape.is_data(row) or apart or _filled(row) == 1)
        )
        footnote = footnote or (not single and shape.is_footnote(row))
        total = totals and bool(shape.typed) and (labelled or shape.is_total(row))
        if not (total or footnote or (single and not "".join(row).strip() and row != [""])):
            break
        kept.pop()
    if totals and kept and not _follows_in_time(grid, kept, shape) and _is_unlabelled_total([grid[k] for k in kept]):
        kept.pop()
        _trim_end(grid, kept, shape, single, totals=False)


def find_table(
    grid: Grid, header: int | None, blank: str | None, totals: bool, missing: Collection[str]
) -> tuple[list[str] | None, list[tuple[str, ...]]]:
    """The names, if there is a header, and the columns. `header` counts lines from 1; 0 means none."""
    if not any(_filled(row) for row in grid[:LOOK]):
        raise InputError("The file is empty, or begins with very many blank lines.")
    if header is not None and not 0 <= header <= len(grid):
        raise InputError(f"header must be a line number up to {len(grid)}, or 0 for none.")
    shape = Shape(grid, missing)
    place, first = _find_header(grid, shape) if header is None else (header - 1 if header else None, header)
    names = None if place is None else [" ".join(tidy(cell).split()) for cell in grid[place]]
    single = len({*shape.used, *(k for k, name in enumerate(names or ()) if name)}) == 1
    kept = [
        k
        for k in range(first, len(grid))
        if (single or "".join(grid[k]).strip()) and (place is None or grid[k] != grid[place] or not shape.typed)
    ]
    _trim_end(grid, kept, shape, single, totals)
    if totals:
        kept = [k for k in kept if not shape.is_total(grid[k])]
    if single:
        kept = _blank_lines(grid, kept, blank)
    if not kept:
        raise InputError("The file has no rows of data.")
    unused = np.setdiff1d(np.arange(len(grid)), [*kept, -1 if place is None else place], assume_unique=True)
    if aside := [k + 1 for k in unused if _filled(grid[k]) and not grid[k][0].startswith("sep=")]:
        note(
            f"Line {listing(aside)}: left out as a title, total or footnote. See header= and totals= (--header, "
            "--no-totals)."
        )
    return _columns(grid, kept, names, shape, single)


def _blank_lines(grid: Grid, kept: list[int], blank: str | None) -> list[int]:
    """In one column a blank line may be a missing value, and dropping it would shift time."""
    present = [k for k in kept if "".join(grid[k]).strip()]
    if blank == "skip" or not present:
        return present
    inside = [k for k in kept if k >= present[0] or grid[k] == [""]]
    blanks = [k + 1 for k in inside if not "".join(grid[k]).strip()]
    if blank is None and len(present) > 2 and (np.diff(present) > 1).all():
        raise InputError(
            "Every other line is blank. Give blank='skip' if that is only spacing, or blank='missing' (--blank)."
        )
    if blank is None and blanks:
        note(
            f"Line {listing(blanks)}: blank, and kept as a missing value. If that is only spacing, give "
            "blank='skip' (--blank)."
        )
    return inside


def _ends_in_remark(row: list[str], width: int, shape: Shape) -> bool:
    """As "Provisional" after the last number. A stray delimiter would put a number there, or a word among them."""
    numbers = [cell for k, cell in enumerate(row[:width]) if k in shape.typed]
    in_place = width - 1 in shape.typed and all(is_value(cell) or is_missing(cell, shape.missing) for cell in numbers)
    remark = [cell for cell in row[width:] if cell.strip()]
    return (
        in_place and not is_value(remark[0]) and not is_missing(remark[0], shape.missing) and not remark[0][0].isdigit()
    )


def _columns(
    grid: Grid, kept: list[int], names: list[str] | None, shape: Shape, single: bool
) -> tuple[list[str] | None, list[tuple[str, ...]]]:
    usual = Counter(len(grid[k]) for k in kept if grid[k]).most_common(1)[0][0]
    # R writes row names with no heading above them.
    unheaded = names and len(names) == usual - 1 > 1 and usual - 1 in shape.used
    if names and unheaded and len({grid[k][0] for k in kept}) == len(kept):
        names = ["", *names]
    width = len(names) if names else usual
    long = [k for k in kept if len(grid[k]) > width and _filled(grid[k][width:])]
    for k in long:
        if not _ends_in_remark(grid[k], width, shape):
            raise InputError(
                f"Line {k + 1} has {len(grid[k])} fields, but the table has {width}. Look for a stray delimiter or an "
                "unquoted decimal comma, or give delimiter= (--delimiter) or header= (--header)."
            )
    if long:
        remarks = listing(list(dict.fromkeys(repr(" ".join(grid[k][width:]).strip()) for k in long)))
        note(
            f"Line {listing([k + 1 for k in long])}: the remark {remarks} follows the last column. The rows were kept."
        )
    if not single and (short := [k + 1 for k in kept if len(grid[k]) < min(usual, width)]):
        note(f"Line {listing(short)}: too few fields, so the last ones were taken as missing.")
    columns = list(zip(*(grid[k] if len(grid[k]) == width else (grid[k] + [""] * width)[:width] for k in kept)))
    wanted = [k for k in range(width) if (names and names[k]) or any(cell.strip() for cell in columns[k])]
    return names and [names[k] or f"column{k + 1}" for k in wanted], [columns[k] for k in wanted]
