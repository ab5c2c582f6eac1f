"""Finding a column by name, and naming the rows that break a rule."""

import re
import unicodedata
from collections.abc import Iterable

import numpy as np
import pandas as pd

from latentarma.errors import InputError, listing, unknown_name
from latentarma.numerics.arrays import Flags, Floats

TRUTH_WORDS = {"yes": 1.0, "true": 1.0, "y": 1.0, "no": 0.0, "false": 0.0, "n": 0.0}


def plain_name(name: object) -> str:
    """The name without accents, capitals or punctuation: 'Température max' is temperature_max."""
    letters = (c for c in unicodedata.normalize("NFKD", str(name)) if not unicodedata.combining(c))
    return re.sub(r"[\W_]+", "_", "".join(letters).casefold()).strip("_")


def find_column(name: str, columns: Iterable[object]) -> object:
    """The column with exactly this name, or else the only one with the same plain name."""
    known = list(columns)
    found = [each for each in known if str(each) == name]
    found = found or [each for each in known if plain_name(each) == plain_name(name)]
    if not found:
        raise unknown_name("column", name, known)
    if len(found) > 1:
        raise InputError(f"'{name}' could mean any of the columns {listing(found)}. Give them distinct names.")
    return found[0]


def refuse_rows(column: pd.Series, bad: Flags, rule: str, remedy: str = "") -> None:
    """The column's index holds the user's row numbers, counted from 1."""
    if bad.any():
        found = column[np.asarray(bad)]
        cells = [f"row {row} has {_shown(value)}" for row, value in found.iloc[:3].items()]
        more = f", and {len(found) - 3} more" if len(found) > 3 else ""
        raise InputError(f"Column '{column.name}' {rule}: {listing(cells)}{more}. {remedy}".strip())


def _shown(value: object) -> str:
    if isinstance(value, str):
        return repr(value[:40])
    return "no value" if pd.isna(value) else f"{value:.10g}" if isinstance(value, float) else str(value)


def as_numbers(column: pd.Series) -> Floats:
    """NaN for whatever is not a number. Yes and no count as 1 and 0."""
    if column.dtype.kind not in "biuf":
        codes, cells = pd.factorize(column.astype(object))
        words = [str(cell).strip().casefold() for cell in cells]
        numbers = pd.to_numeric(pd.Series([TRUTH_WORDS.get(w, w) for w in words], dtype=object), errors="coerce")
        return np.append(numbers.to_numpy(dtype=float), np.nan)[codes]
    return column.to_numpy(dtype=float, na_value=np.nan, copy=True)


def numeric_column(column: pd.Series) -> Floats:
    """Finite numbers, NaN where missing."""
    values = as_numbers(column)
    if column.dtype.kind not in "biuf":
        unread = np.isnan(values) & column.notna().to_numpy()
        formulas = unread.any() and str(column[unread].iloc[0]).startswith("=")
        remedy = "These formulas were never calculated: open the workbook and save it." if formulas else ""
        refuse_rows(column, unread, "must hold numbers", remedy)
    refuse_rows(column, np.isinf(values), "must be finite")
    return values


def holds_numbers(column: pd.Series) -> bool:
    """Whether the column is meant as numbers, so that one typo cannot turn it into categories."""
    if column.dtype.kind in "biuf":
        return True
    if isinstance(column.dtype, pd.CategoricalDtype):
        return False
    values = as_numbers(column)
    # N beside S is a direction, not a no.
    words = {str(cell).strip().casefold() for cell in column[~np.isnan(values)].unique()}
    lone = len(words) == 1 and words <= TRUTH_WORDS.keys() and np.sum(~np.isnan(values)) < column.count()
    return not lone and 2 * np.sum(~np.isnan(values)) >= column.count()


def with_index_as_columns(table: pd.DataFrame) -> pd.DataFrame:
    """Each level of the index that has a name, or holds times, becomes a column. An unnamed one is called time."""
    levels = {}
    for k, name in enumerate(table.index.names):
        values = table.index.get_level_values(k)
        label = "time" if name is None and isinstance(values, pd.DatetimeIndex | pd.PeriodIndex) else name
        if label is not None and label not in table.columns:
            levels[label] = values
    return pd.concat([pd.DataFrame(levels), table.reset_index(drop=True)], axis=1) if levels else table
