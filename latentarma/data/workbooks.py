"""From an xlsx workbook to rows of text cells."""

import datetime
import io
import zipfile
from collections.abc import Iterable
from typing import Any

from latentarma.data import limits
from latentarma.data.cells import TypedNumber
from latentarma.data.sources import Grid, limited
from latentarma.errors import InputError, listing, unknown_name


def _as_text(value: Any) -> str:
    if isinstance(value, datetime.datetime):
        # Spreadsheets store times as fractions of a day, which leaves them a little off the second.
        return (value + datetime.timedelta(milliseconds=500)).isoformat(" ", "seconds").removesuffix(" 00:00:00")
    return TypedNumber(value) if type(value) in (int, float) else str(value)


def workbook_rows(data: bytes, sheet: str | None) -> Grid:
    import openpyxl

    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        if sum(member.file_size for member in archive.infolist()) > limits.MOST_UNPACKED_BYTES:
            raise InputError(f"The workbook unpacks to more than the limit of {limits.MOST_UNPACKED_BYTES:,} bytes.")
        # A program that writes formulas without working them out asks for that to be done on opening.
        stale = any(
            b'fullCalcOnLoad="1"' in archive.read(name) for name in archive.namelist() if name == "xl/workbook.xml"
        )
    values, formulas = (
        openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=only) for only in (True, False)
    )
    for page in (*values.worksheets, *formulas.worksheets):
        page.reset_dimensions()
    if sheet is None:
        visible = [page for page in values.worksheets if page.sheet_state == "visible"]
        numbers = {
            page.title: sum(
                any(isinstance(cell, int | float) for cell in row)
                for row in page.iter_rows(max_row=60, values_only=True)
            )
            for page in visible
        }
        tables = [name for name, count in numbers.items() if count > 3] or [
            max(numbers, key=lambda name: numbers[name])
        ]
        if len(tables) > 1:
            raise InputError(
                f"The workbook has data on several sheets ({listing(tables)}). Choose with sheet= (--sheet)."
            )
        sheet = tables[0]
    if sheet not in values.sheetnames:
        raise unknown_name("sheet", sheet, values.sheetnames)
    grid = limited(
        ["" if cell is None else _as_text(cell) for cell in row] for row in values[sheet].iter_rows(values_only=True)
    )
    if any("" in row or (stale and "0" in row) for row in grid):
        _show_uncalculated(grid, formulas[sheet].iter_rows(values_only=True), stale)
    return grid


def _show_uncalculated(grid: Grid, written: Iterable[tuple[Any, ...]], stale: bool) -> None:
    """A formula that was never calculated has no value, or holds 0. It must pass neither for missing nor for zero."""
    columns: dict[int, list[tuple[list[str], str]]] = {}
    for row, texts in zip(grid, written):
        for k, text in enumerate(texts[: len(row)]):
            if isinstance(text := getattr(text, "text", text), str) and text.startswith("="):
                columns.setdefault(k, []).append((row, text))
    for k, cells in columns.items():
        all_zero = stale and all(row[k] in ("", "0") for row, _ in cells)
        for row, text in cells:
            if (row[k] == "0" and all_zero) or (not row[k] and '""' not in text):
                row[k] = text
