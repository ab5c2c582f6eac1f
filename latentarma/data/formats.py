"""Tell a file's format from its bytes, take off any compression, and read the formats that hold typed columns."""

import bz2
import gzip
import io
import lzma
import re
import zipfile
import zlib
from collections.abc import Callable
from pathlib import PurePosixPath
from typing import IO, Any

import pandas as pd

from latentarma.data import limits
from latentarma.errors import InputError, listing
from latentarma.numerics.warning_scopes import silenced

ZIP = b"PK\x03\x04"
COMPRESSIONS: dict[bytes, Callable[[IO[bytes]], Any]] = {
    b"\x1f\x8b": gzip.open,
    **{b"BZh%d1AY" % level: bz2.open for level in range(1, 10)},
    b"\xfd7zXZ": lzma.open,
}
DOCUMENTATION = re.compile(r"read_?me|licen[cs]e|citation|meta_?data|codebook|\.(md|pdf|html?|docx?|xml|json)$", re.I)
SAVE_AS_CSV = "Save it as CSV."
UNREAD = {
    (b"\xd0\xcf\x11\xe0",): "an old .xls workbook, or one with a password. Save it as .xlsx or CSV.",
    (b"RDX2\n", b"RDX3\n", b"RDA2\n", b"RDA3\n"): "an R data file (.RData). Write the table from R with write.csv().",
    (b"X\n\0\0\0",): "an R data file (.rds). Write the table from R with write.csv().",
    (b"$FL2", b"$FL3"): f"an SPSS file. {SAVE_AS_CSV}",
    (bytes(12) + b"\xc2\xea\x81\x60", b"HEADER RECORD*******"): f"a SAS file. {SAVE_AS_CSV}",
    (b"ARROW1", b"FEA1"): "a Feather file. Save it as Parquet or CSV.",
    (b"\x89HDF", b"CDF\x01", b"CDF\x02"): f"an HDF5 or netCDF file. {SAVE_AS_CSV}",
    (b"MATLAB 5.0",): f"a MATLAB file. {SAVE_AS_CSV}",
    (b"SQLite format 3",): f"an SQLite database. {SAVE_AS_CSV}",
    (b"%PDF-",): f"a PDF document. Copy the table into a spreadsheet. {SAVE_AS_CSV}",
    (b"7z\xbc\xaf", b"Rar!\x1a", b"\x28\xb5\x2f\xfd"): "a 7z, RAR or Zstandard archive. Unpack it first.",
    (b"\x80\x04\x95", b"\x80\x05\x95"): f"a Python pickle, which is never opened. {SAVE_AS_CSV}",
}


def is_saved_fit(start: bytes) -> bool:
    """By the name of the first member, so that a fit that was cut short is known too."""
    return start.startswith(ZIP) and start[30:].startswith((b"arrays/0.npy", b"fit.json"))


def within_size_limit(data: bytes) -> bytes:
    if len(data) > limits.MOST_FILE_BYTES:
        raise InputError(f"The file is larger than the limit of {limits.MOST_FILE_BYTES // 10**6} MB.")
    return data


def unpacked(data: bytes) -> bytes:
    """The contents of a compressed file, or the one table in a zip archive. A workbook stays as it is."""
    try:
        for mark, opener in COMPRESSIONS.items():
            if data.startswith(mark):
                data = within_size_limit(opener(io.BytesIO(data)).read(limits.MOST_FILE_BYTES + 1))
        if is_saved_fit(data):
            raise InputError("This is a saved fit, not a table. Open it with la.load, or: latentarma forecast FILE.")
        if data.startswith(ZIP):
            data = _from_zip(data)
    except (OSError, EOFError, zlib.error, lzma.LZMAError, zipfile.BadZipFile, NotImplementedError) as error:
        kind = "zip archive or xlsx workbook" if data.startswith(ZIP) else "compressed file"
        raise InputError(f"The {kind} is damaged or cut short ({error}).") from None
    for marks, what in UNREAD.items():
        if data.startswith(marks):
            raise InputError(f"This is {what}")
    return data


def _from_zip(data: bytes) -> bytes:
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        names = archive.namelist()
        if "xl/workbook.bin" in names:
            raise InputError("This is a binary Excel workbook (.xlsb). Save it as .xlsx or CSV.")
        if "content.xml" in names or "mimetype" in names:
            raise InputError("This is an OpenDocument (.ods) file. Save it as .xlsx or CSV.")
        if any(name.startswith("xl/") for name in names):
            return data
        if "[Content_Types].xml" in names or any(name.startswith("Index/") for name in names):
            raise InputError("This is a Word, PowerPoint or Numbers document. Save the table as .xlsx or CSV.")
        files = [name for name in names if name[-1] != "/" and not PurePosixPath(name).name.startswith(".")]
        tables = [name for name in files if not DOCUMENTATION.search(PurePosixPath(name).name)] or files
        if len(tables) != 1:
            raise InputError(f"The zip archive holds {len(tables)} files ({listing(tables)}). Unpack the one to read.")
        if archive.getinfo(tables[0]).flag_bits & 1:
            raise InputError("The zip archive has a password. Unpack it first.")
        with archive.open(tables[0]) as member:
            return within_size_limit(member.read(limits.MOST_FILE_BYTES + 1))


def typed_columns(data: bytes) -> pd.DataFrame | None:
    """The table in a Parquet or Stata file, or None for any other."""
    if data.startswith(b"PAR1"):
        return _parquet(data)
    # Before Stata 13 the file began with its version, its byte order and a 1.
    old_stata = len(data) > 109 and 104 <= data[0] <= 115 and data[1:3] in (b"\x01\x01", b"\x02\x01")
    if not (data.startswith(b"<stata_dta>") or old_stata):
        return None
    try:
        with silenced():
            table = _stata(data)
    except Exception as error:
        raise InputError(f"The Stata file is damaged, or cannot be read ({error}).") from None
    limits.require_table_size(*table.shape)
    return table


def _stata(data: bytes) -> pd.DataFrame:
    """With the codes of labelled values, and each column's labels in `attrs`."""
    with pd.read_stata(io.BytesIO(data), convert_categoricals=False, iterator=True) as file:
        table = file.read()
        sets = file.value_labels()
        # Several columns may share one set of labels, and pandas has no public name for which they use.
        used = getattr(file, "_lbllist", table.columns)
    table.attrs["value_labels"] = {column: sets[name] for column, name in zip(table.columns, used) if name in sets}
    return table


def _parquet(data: bytes) -> pd.DataFrame:
    import pyarrow
    from pyarrow import parquet

    try:
        file = parquet.ParquetFile(io.BytesIO(data))
        limits.require_table_size(file.metadata.num_rows, file.metadata.num_columns)
        return file.read().to_pandas(date_as_object=False)
    except (pyarrow.ArrowException, OSError) as error:
        raise InputError(f"The Parquet file is damaged ({str(error).splitlines()[0]}).") from None
