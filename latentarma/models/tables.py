"""Whatever the user gives as data, as a table of plain columns."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from latentarma.data import limits
from latentarma.data.columns import as_numbers, find_column, holds_numbers, numeric_column, with_index_as_columns
from latentarma.errors import InputError
from latentarma.numerics.arrays import Flags


def as_frame(data: Any, response: str) -> pd.DataFrame:
    """A table whose index is the row number, from 1. A bare series takes the response's name."""
    if isinstance(data, str) or hasattr(data, "__fspath__"):
        raise InputError(f"The data must be a table, not a path: read it with la.read_table({str(data)!r}).")
    try:
        if isinstance(data, Mapping) or hasattr(data, "to_pandas"):
            data = pd.DataFrame(data) if isinstance(data, Mapping) else data.to_pandas()
        if not isinstance(data, pd.DataFrame):
            if np.ndim(data) != 1:
                raise ValueError(f"it has {np.ndim(data)} dimensions")
            data = pd.Series(data).rename(response).to_frame()
    except (TypeError, ValueError) as error:
        raise InputError(f"The data must be a DataFrame or one series of values: {error}.") from None
    if not 0 < len(data) <= limits.MOST_ROWS:
        raise InputError(f"The data have {len(data):,} rows; there must be from 1 to {limits.MOST_ROWS:,}.")
    if data.attrs.get("headerless") and data.shape[1] == 1:
        data = data.set_axis([response], axis=1)
    return with_index_as_columns(data).set_axis(pd.RangeIndex(1, len(data) + 1))


def has_column(name: str, columns: Any) -> bool:
    try:
        find_column(name, columns)
    except InputError:
        return False
    return True


def plain_column(table: pd.DataFrame, name: str) -> pd.Series:
    """The column with NumPy's types, in place of the nullable, sparse and Arrow ones."""
    column = table[find_column(name, table.columns)]
    dtype = column.dtype
    if dtype.kind == "O" and any(map(pd.api.types.is_list_like, column.dropna().iloc[:100])):
        raise InputError(f"Column '{column.name}' holds lists or records. Give each of their values a row or a column.")
    if isinstance(dtype, np.dtype) and dtype.kind in "iu" and dtype.itemsize < 8:
        # Stata and Parquet keep whole numbers in as few bits as they can, and their squares would overflow.
        return column.astype(np.int64)
    if isinstance(dtype, np.dtype | pd.CategoricalDtype | pd.PeriodDtype | pd.DatetimeTZDtype):
        return column
    if isinstance(dtype, pd.ArrowDtype):
        import pyarrow

        return pyarrow.array(column).to_pandas(date_as_object=False).set_axis(column.index).rename(column.name)
    if dtype.kind in "iuf" and column.hasnans:
        return pd.Series(column.to_numpy(float, na_value=np.nan), column.index, name=column.name)
    return pd.Series(column.to_numpy(object, na_value=np.nan), column.index, name=column.name).infer_objects()


def conformed(column: pd.Series, fitted: pd.Series) -> tuple[pd.Series, Flags]:
    """Later values in the fitted column's type, and which of them are categories that it does not have.

    A file may give 3 for the label "3", or 1 for "yes", and those are the same categories.
    """
    if fitted.dtype.kind in "iuf":
        return pd.Series(numeric_column(column), column.index, name=column.name), np.zeros(len(column), dtype=bool)
    categorical = isinstance(fitted.dtype, pd.CategoricalDtype)
    levels = pd.Series(fitted.cat.categories if categorical else fitted.dropna().unique(), dtype=object)
    codes, distinct = pd.factorize(column.astype(object))
    values = pd.Series(distinct, dtype=object)
    for form in (_folded, lambda each: pd.Series(as_numbers(each)), lambda each: each):
        keys = form(levels)
        single = keys.notna() & ~keys.duplicated(keep=False)
        places = pd.Index(keys[single]).get_indexer(form(pd.Series(distinct, dtype=object)))
        values[places >= 0] = levels[single].to_numpy()[places[places >= 0]]
    found = pd.Series(np.append(values.to_numpy(), np.nan)[codes], column.index, name=column.name, dtype=object)
    new = (found.notna() & ~found.isin(levels)).to_numpy() & (fitted.dtype.kind == "b" or not holds_numbers(fitted))
    return found.astype(fitted.dtype) if categorical and not new.any() else found, new


def _folded(values: pd.Series) -> pd.Series:
    return values.map(lambda value: str(value).strip().casefold())
