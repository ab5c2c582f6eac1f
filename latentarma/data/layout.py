"""Find the table among a file's rows: its header, and the titles, blanks, totals and footnotes around it."""

import re
from collections import Counter
from collections.abc import Collection
from itertools import pairwise

import numpy as np

from latentarma.data.cells import RULE, is_date, is_missing, is_number, is_value, tidy
from latentarma.data.notes import note
from latentarma.data.shape import LOOK, TOTAL, Shape, filled
from latentarma.data.sources import Grid
from latentarma.data.wide import looks_wide
from latentarma.errors import InputError, listing


def _is_metadata(above: Grid, shape: Shape) -> bool:
    """A block of labelled facts in place of a header, which begins with the series' titles, as the ONS publishes."""
    rows = [row for row in above if filled(row)]
    full = len(rows) > 3 and filled(rows[0]) == len(shape.used) > 1 and all(row[0].strip() for row in rows)
    return full and (filled(rows[-1]) == 1 or any(is_value(cell) for cell in rows[-1][1:]))


def _find_header(grid: Grid, shape: Shape) -> tuple[int | None, int]:
    """The header's place, if there is one, and the place of the first row after it."""
    first = next((k for k, row in enumerate(grid[:LOOK]) if shape.is_data(row)), None)
    for k, (row, below) in enumerate(pairwise(grid[: (first or 0) + 2])):
        if looks_wide(row) and not any(map(is_date, below)) and not looks_wide(below):
            return k, k + 1
    if first is not None and _is_metadata(grid[:first], shape):
        return next(k for k, row in enumerate(grid) if filled(row)), first
    if first is not None and grid[first] == ["y"] and not any(map(filled, grid[:first])):
        if ["y"] in grid[first + 1 : LOOK]:
            raise InputError("The first 'y' could be a name or a yes. Give header=1 or header=0 (--header).")
        return first, first + 1
    if first is None or not shape.typed:
        widest = max(filled(row) for row in grid[:LOOK])
        full = [k for k, row in enumerate(grid[: first or LOOK]) if filled(row) == widest]
        # Words give no sign of where data begin, so only a blank line separates a title from the header.
        place = next((k for k in full if k + 1 >= len(grid) or filled(grid[k + 1])), full[0] if full else None)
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
        return filled(row) > 0 and (bracketed or (len(shape.typed) > 1 and not any(map(is_value, row))))

    below = [cell.strip() for cell in grid[place + 1]]
    # Dashes for units could be missing values, but those would have a time, or one spelling.
    dashes = set(below) & set("-–—") and not any(map(is_value, below)) and (shape.time is not None or "" in below)
    return place, place + 1 + bool((place + 1 < first and is_units(below)) or (dashes and len(shape.typed) > 1))


def _whole_numbers(rows: Grid, column: int) -> list[int]:
    cells = (re.sub(r"\.0$|[,. ]", "", row[column]) for row in rows if column < len(row))
    return [int(cell) for cell in cells if cell.isascii() and cell.isdigit() and len(cell) < 16]


def _is_unlabelled_total(body: Grid) -> bool:
    """The last row is the sum of those above it, in some column of counts, and lacks a label or dwarfs them."""
    margin = 1.01 if filled(body[-1]) < min(map(filled, body[-6:-1]), default=0) else 3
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
        apart = len(kept) > 1 and not filled(grid[kept[-1] - 1])
        rule = len(words) == 1 and RULE.fullmatch(words[0].strip())
        prose = len(words) == 1 and (apart or rule or " " in words[0].strip() or words[0][0] in "#`")
        footnote = (
            bool(shape.typed)
            and prose
            and not any(map(is_number, row))
            and (single or not shape.is_data(row) or apart or filled(row) == 1)
        )
        footnote = footnote or (not single and shape.is_footnote(row))
        total = totals and bool(shape.typed) and (labelled or shape.is_total(row))
        if not (total or footnote or (single and not "".join(row).strip() and row != [""])):
            break
        kept.pop()
    if totals and kept and not _follows_in_time(grid, kept, shape) and _is_unlabelled_total([grid[k] for k in kept]):
        kept.pop()
        _trim_end(grid, kept, shape, single, totals=False)


def _after_comments(grid: Grid) -> int:
    """The place of the last of the comments with which a file begins, as that may hold the names."""
    starts = ((k, row[0]) for k, row in enumerate(grid) if filled(row))
    end = next((k for k, cell in starts if not cell.startswith("# ") and cell != "#"), 0)
    return end - 1 if end > 30 else 0


def find_table(
    grid: Grid, header: int | None, blank: str | None, totals: bool, missing: Collection[str]
) -> tuple[list[str] | None, list[tuple[str, ...]]]:
    """The names, if there is a header, and the columns. `header` counts lines from 1; 0 means none."""
    if not any(filled(row) for row in grid[:LOOK]):
        raise InputError("The file is empty, or begins with very many blank lines.")
    if header is not None and not 0 <= header <= len(grid):
        raise InputError(f"header must be a line number up to {len(grid)}, or 0 for none.")
    start = _after_comments(grid)
    top = grid[start : start + 2 * LOOK]
    shape = Shape(top, missing)
    if header is None:
        place, first = _find_header(top, shape)
        place = None if place is None else start + place
        first += start
    else:
        place = header - 1 if header else None
        first = header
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
    if aside := [k + 1 for k in unused if filled(grid[k]) and not grid[k][0].startswith("sep=")]:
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
    long = [k for k in kept if len(grid[k]) > width and filled(grid[k][width:])]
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
