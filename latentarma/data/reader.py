"""`read_table`: CSV, TSV, xlsx, Parquet or a bare column, as people save them."""

import gzip
import io
import warnings
import zlib
from collections.abc import Sequence
from typing import IO, Any

import pandas as pd

from latentarma.data import limits
from latentarma.data.cells import tidy, typed_table
from latentarma.data.files import Place
from latentarma.data.layout import find_table
from latentarma.data.sources import decode, text_rows, workbook_rows
from latentarma.errors import InputError, require_choice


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
) -> pd.DataFrame:
    """Read a file into a DataFrame. The options are needed only when a message asks for one.

    header: the line, from 1, that holds the names; 0 if there is none.
    missing: further spellings of a missing value, such as -999.
    blank: in a one-column file, whether a blank line is "missing" or spacing to "skip".
    totals: False keeps a row that looks like a total.
    """
    require_choice("decimal mark", decimal or ".", (".", ","))
    require_choice("meaning of a blank line", blank or "skip", ("missing", "skip"))
    extra = {str(each).casefold() for each in ([missing] if isinstance(missing, str | int | float) else missing)}
    data = _contents(source)
    if data.startswith(b"PAR1"):
        return _parquet(data, decimal, extra)
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError("This is an old .xls workbook, or one with a password. Save it as .xlsx or CSV.")
    if data.startswith(b"PK\x03\x04"):
        try:
            with warnings.catch_warnings(action="ignore"):
                grid, delimiter = workbook_rows(data, sheet), "\t"
        except InputError:
            raise
        except Exception as error:
            raise InputError(f"The file is not an xlsx workbook, or it is damaged ({error}).") from None
        grid = [row if any(row) else [] for row in grid]
    else:
        grid, delimiter = text_rows(decode(data, encoding), delimiter, decimal)
    names, columns = find_table(grid, header, blank, totals, extra)
    made_up = ["y"] if len(columns) == 1 else [f"column{k + 1}" for k in range(len(columns))]
    table = typed_table(names or made_up, columns, delimiter, decimal, extra)
    if not names:
        table.attrs["headerless"] = True
    return table


def _contents(source: Place | IO[Any]) -> bytes:
    too_large = InputError(f"The file is larger than the limit of {limits.MOST_FILE_BYTES // 10**6} MB.")
    try:
        if hasattr(source, "read"):
            data = source.read(limits.MOST_FILE_BYTES + 1)
        else:
            with open(source, "rb") as file:
                if file.seekable() and file.seek(0, io.SEEK_END) > limits.MOST_FILE_BYTES + file.seek(0):
                    raise too_large
                data = file.read(limits.MOST_FILE_BYTES + 1)
        data = data.encode() if isinstance(data, str) else data
        if data.startswith(b"\x1f\x8b"):
            data = gzip.GzipFile(fileobj=io.BytesIO(data)).read(limits.MOST_FILE_BYTES + 1)
    except (OSError, EOFError, zlib.error) as error:
        raise InputError(f"Cannot read '{source}': {getattr(error, 'strerror', None) or error}.") from None
    if len(data) > limits.MOST_FILE_BYTES:
        raise too_large
    return data


def _parquet(data: bytes, decimal: str | None, missing: set[str]) -> pd.DataFrame:
    import pyarrow
    from pyarrow import parquet

    try:
        file = parquet.ParquetFile(io.BytesIO(data))
        rows, columns = file.metadata.num_rows, file.metadata.num_columns
        if rows > limits.MOST_ROWS or rows * columns > limits.MOST_CELLS:
            raise InputError(
                f"The table is beyond the limits of {limits.MOST_ROWS:,} rows and {limits.MOST_CELLS:,} cells."
            )
        table = file.read().to_pandas(date_as_object=False)
    except (pyarrow.ArrowException, OSError) as error:
        raise InputError(f"The Parquet file is damaged ({str(error).splitlines()[0]}).") from None
    table = table.reset_index(drop=table.index.name is None and table.index.dtype.kind != "M").rename(
        columns=lambda name: tidy(str(name))
    )
    for name, column in table.items():
        if column.dtype.kind == "O" and not isinstance(column.dtype, pd.CategoricalDtype | pd.PeriodDtype):
            cells = [
                "" if cell is None or cell != cell else str(cell) for cell in column.to_numpy(object, na_value=None)
            ]
            table[name] = typed_table([str(name)], [cells], "\t", decimal, missing).iloc[:, 0]
        elif missing and column.dtype.kind in "iuf":
            table[name] = column.mask(column.isin(pd.to_numeric(list(missing), errors="coerce")))
    return table
