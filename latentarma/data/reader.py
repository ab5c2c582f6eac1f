"""`read_table`: CSV, TSV, xlsx, Parquet, Stata or a bare column, as people save them."""

import io
from collections.abc import Sequence
from typing import IO, Any

import pandas as pd

from latentarma.data import limits
from latentarma.data.cells import Conventions, typed_table
from latentarma.data.columns import find_column
from latentarma.data.files import Place
from latentarma.data.formats import ZIP, typed_columns, unpacked, within_size_limit
from latentarma.data.layout import find_table
from latentarma.data.notes import note, note_unused
from latentarma.data.sources import Grid, decode, text_rows
from latentarma.data.spellings import mixed_frequencies
from latentarma.data.typed import tidied
from latentarma.data.wide import lengthened, looks_wide
from latentarma.data.workbooks import workbook_rows
from latentarma.errors import InputError, require_choice
from latentarma.numerics.attending import attended
from latentarma.numerics.warning_scopes import silenced


@attended
def read_table(
    source: Place | IO[Any],
    *,
    sheet: str | None = None,
    encoding: str | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    header: int | None = None,
    missing: str | Sequence[Any] = (),
    blank: str | None = None,
    totals: bool = True,
    text: str | Sequence[str] = (),
    wide: bool = False,
) -> pd.DataFrame:
    r"""Read a text file, workbook, Parquet or Stata file. The options are needed only when a message asks for one.

    Parameters
    ----------
    source : path or file
    sheet : str, optional
        Of a workbook.
    encoding : str, optional
        Such as "cp1250".
    delimiter : str, optional
        The character between columns.
    decimal : {".", ","}, optional
        The decimal mark.
    header : int, optional
        The line, from 1, that holds the names; 0 if there is none.
    missing : list
        Further spellings of a missing value, such as -999.
    blank : {"missing", "skip"}, optional
        What a blank line means in a file of one column.
    totals : bool
        False keeps a row that looks like a total.
    text : list of str
        Columns to keep as they are written, so that NA or 007 is a label. In a Stata file, by their labels.
    wide : bool
        True for a series in each row, under a header of times. It gives columns `time` and `value`.

    Returns
    -------
    pandas.DataFrame

    Examples
    --------
    >>> import io
    >>> la.read_table(io.BytesIO(b"week;rate\n1;0,5\n2;1,25\n"))["rate"].tolist()
    [0.5, 1.25]
    """
    require_choice("decimal mark", decimal or ".", (".", ","))
    require_choice("meaning of a blank line", blank or "skip", ("missing", "skip"))
    extra = {str(each).casefold() for each in ([missing] if isinstance(missing, str | int | float) else missing)}
    verbatim = [text] if isinstance(text, str) else list(text)
    data = unpacked(_contents(source))
    if (table := typed_columns(data)) is not None:
        if wide:
            raise InputError("wide=True is for text files and workbooks. Use DataFrame.melt for this table.")
        layout = {"header": header, "blank": blank, "totals": None if totals else False}
        note_unused("a Parquet or Stata file", sheet=sheet, encoding=encoding, delimiter=delimiter, **layout)
        return tidied(table, Conventions("\t", decimal, extra, verbatim))
    if data.startswith(ZIP):
        note_unused("a workbook", encoding=encoding, delimiter=delimiter)
        grid = _workbook(data, sheet)
        delimiter = "\t"
    else:
        note_unused("a text file", sheet=sheet)
        grid, delimiter = text_rows(decode(data, encoding), delimiter, decimal)
    names, cells = find_table(grid, header, blank, totals, extra)
    columns: Sequence[Sequence[str]] = cells
    if len(columns) > 1:
        note_unused("a table of several columns", blank=blank)
    if wide:
        names, columns = lengthened(names or [], columns)
    elif names and looks_wide(names):
        note("The header holds times. To read a series from each row, give wide=True (--wide).")
    limits.require_table_size(len(columns[0]), len(columns))
    shown = names or (["y"] if len(columns) == 1 else [f"column{k + 1}" for k in range(len(columns))])
    table = typed_table(
        shown, columns, Conventions(delimiter, decimal, extra, [find_column(n, shown) for n in verbatim])
    )
    if mixture := mixed_frequencies(table.iloc[:, 0].set_axis(table.index + 1)):
        note(mixture)
    if not names:
        table.attrs["headerless"] = True
    return table


def _contents(source: Place | IO[Any]) -> bytes:
    try:
        if hasattr(source, "read"):
            data = source.read(limits.MOST_FILE_BYTES + 1)
        else:
            with open(source, "rb") as file:
                if file.seekable() and file.seek(0, io.SEEK_END) > limits.MOST_FILE_BYTES + file.seek(0):
                    raise InputError(f"The file is larger than the limit of {limits.MOST_FILE_BYTES // 10**6} MB.")
                data = file.read(limits.MOST_FILE_BYTES + 1)
    except OSError as error:
        raise InputError(f"Cannot read '{source}': {error.strerror or error}.") from None
    return within_size_limit(data.encode() if isinstance(data, str) else data)


def _workbook(data: bytes, sheet: str | None) -> Grid:
    try:
        with silenced():
            grid = workbook_rows(data, sheet)
    except InputError:
        raise
    except Exception as error:
        raise InputError(f"The file is not an xlsx workbook, or it is damaged ({error}).") from None
    if any(cell.startswith("=") and not cell.upper().startswith(('="', "=SUM(")) for row in grid for cell in row):
        note("The workbook has formulas that were never calculated. Open it in a spreadsheet program and save it.")
    return [row if any(row) else [] for row in grid]
