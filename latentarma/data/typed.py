"""The tables of Parquet and Stata files. Their numbers and dates are taken as they are; only text is read."""

import decimal
from typing import Any

import numpy as np
import pandas as pd

from latentarma.data.cells import Conventions, is_missing, tidy, typed_table
from latentarma.data.columns import find_column, with_index_as_columns
from latentarma.data.notes import note
from latentarma.data.sentinels import declared, note_sentinels
from latentarma.errors import InputError, listing


def tidied(table: pd.DataFrame, given: Conventions) -> pd.DataFrame:
    labels = {tidy(name): each for name, each in table.attrs.pop("value_labels", {}).items()}
    table = with_index_as_columns(table).reset_index(drop=True).rename(columns=lambda name: tidy(str(name)))
    given = given._replace(verbatim=[find_column(str(name), table.columns) for name in given.verbatim])
    nested = [name for name, column in table.items() if pd.api.types.is_list_like(_first_value(column))]
    if len(nested) == table.shape[1]:
        raise InputError("The table has no column of single values. Give each value of a list a row of its own.")
    if nested:
        note(f"Column {listing([repr(name) for name in nested])} holds lists or records, and was left out.")
    table = table.drop(columns=nested)
    for place, (name, column) in enumerate(list(table.items())):
        column = _column(column, given)
        table.isetitem(place, _labelled(column, labels[name], name in given.verbatim) if name in labels else column)
    return table


def _first_value(column: pd.Series) -> Any:
    place = column.first_valid_index() if column.dtype.kind == "O" else None
    return None if place is None else column[place]


def _column(column: pd.Series, given: Conventions) -> pd.Series:
    name = str(column.name)
    if isinstance(_first_value(column), decimal.Decimal):
        column = column.astype(float)
    if isinstance(column.dtype, pd.CategoricalDtype):
        return column.cat.remove_categories([c for c in column.cat.categories if str(c).casefold() in given.missing])
    if column.dtype.kind in "iuf":
        numbers = column.to_numpy(
            dtype=f"f{column.dtype.itemsize}" if column.dtype.kind == "f" else float, na_value=np.nan
        )
        blank = declared(numbers, given.missing)
        note_sentinels(name, numbers[~blank])
        return column.mask(blank) if blank.any() else column
    if column.dtype.kind != "O" or isinstance(column.dtype, pd.PeriodDtype):
        return column
    cells = [_as_text(cell) for cell in column.to_numpy(object, na_value=None)]
    return typed_table([name], [cells], given).iloc[:, 0]


def _as_text(cell: Any) -> str:
    if isinstance(cell, bytes):
        return cell.decode(errors="backslashreplace")
    return "" if cell is None or cell != cell else str(cell)


def _labelled(codes: pd.Series, labels: dict[Any, str], wanted: bool) -> pd.Series:
    """A label only describes a number, so the numbers stay unless the labels are `wanted`."""
    values = np.sort(codes.dropna().unique())
    names = [labels.get(value, f"{value:g}") for value in values]
    if wanted:
        return codes.map(dict(zip(values, names))).astype(pd.CategoricalDtype(list(dict.fromkeys(names)), ordered=True))
    gaps = [f"{value:g} '{name}'" for value, name in zip(values, names) if _means_no_answer(name)]
    if gaps:
        note(f"Column '{codes.name}' has the code {listing(gaps)}. If that means missing, give missing= (--missing).")
    if len(values) > 2 and all(value in labels for value in values):
        pairs = listing([f"{value:g} '{name}'" for value, name in zip(values, names)], 3)
        note(
            f"Column '{codes.name}' has labels ({pairs}), and its codes were kept. For categories, write "
            f"C({codes.name}) in a formula, or give text='{codes.name}' (--text)."
        )
    return codes


def _means_no_answer(label: str) -> bool:
    text = label.casefold()
    signs = ("missing", "refus", "know", "no answer", "applicable")
    return (is_missing(text) and text != "none") or any(sign in text for sign in signs)
