"""From factors to a design matrix, in the same way for the fitted rows and for any later ones."""

import math
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from latentarma.data import limits
from latentarma.data.columns import holds_numbers, numeric_column, refuse_rows
from latentarma.errors import InputError, listing
from latentarma.models.formulas.evaluation import Axis, Categories, Evaluated, Memory, evaluate, require_room
from latentarma.models.formulas.parsing import PLAIN_SUM, Factor, factors_of, parse_terms
from latentarma.models.formulas.trust import is_harmless, require_harmless
from latentarma.numerics.arrays import Flags, Floats, Ints


class Encoded(NamedTuple):
    """`matrix` has NaN where there is no value. `unlagged` marks the rows that only a lag of numbers leaves so."""

    names: list[str]
    matrix: Floats
    unlagged: Flags


class Encoder:
    """Terms, or one expression. Its first table settles the columns' types, the levels and what transforms learn."""

    def __init__(self, source: str | Factor, trusted: bool) -> None:
        self.source = source
        self.factors = [source] if isinstance(source, Factor) else factors_of(source)
        if not trusted:
            require_harmless(self.factors)
        self.columns = list(dict.fromkeys(name for factor in self.factors for name in factor.columns))
        self.lagged = any(factor.calls("lag") for factor in self.factors)
        self.numeric: dict[str, bool] = {}
        self.memories: dict[str, Memory] = {factor.text: {} for factor in self.factors}
        self.levels: dict[str, list[Any]] = {}
        self.terms = {name: [name] for name in self.columns}  # the columns of the design that each term makes
        self.notes: list[str] = []

    def encode(self, frame: pd.DataFrame, axis: Axis) -> Encoded:
        for name in self.columns:
            if frame[name].dtype.kind in "Mm":
                raise InputError(f"Column '{name}' holds dates. Name it with time= and use trend() in the formula.")
            self.numeric.setdefault(name, holds_numbers(frame[name]))
        n, unlagged = len(frame), np.zeros(len(frame), dtype=bool)
        if isinstance(self.source, str) and PLAIN_SUM.fullmatch(self.source) and all(self.numeric.values()):
            require_room(self.source, len(self.columns) + 1, n)
            columns = [np.ones(n), *(numeric_column(frame[name]) for name in self.columns)]
            return Encoded(["Intercept", *self.columns], np.column_stack(columns), unlagged)
        rows = self._usable(frame)
        if not len(rows):
            raise InputError(f"No row has a value for each of {listing(self.columns, 20)}.")
        found = {
            f.text: self._evaluate(f, frame.iloc[rows], axis.take(rows), self.memories[f.text]) for f in self.factors
        }
        if isinstance(self.source, Factor):
            names, values = [self.source.text], _one_column(self.source, found[self.source.text], len(rows))
        else:
            names, values = self._terms(self.source, found, frame.index[rows])
        matrix = values
        if len(rows) < n:
            matrix = np.full((n, len(names)), np.nan)
            matrix[rows] = values
        self.notes = [note for each in found.values() for note in each.notes]
        for text, each in found.items():
            unlagged[rows] |= each.unlagged & (text not in self.levels)
        return Encoded(names, matrix, unlagged)

    def _usable(self, frame: pd.DataFrame) -> Ints:
        """Transforms learn from complete rows, but lag() must see every period."""
        return np.flatnonzero(frame[self.columns].notna().all(axis=1).to_numpy() | self.lagged)

    def _evaluate(
        self, factor: Factor, frame: pd.DataFrame, axis: Axis, memory: Memory, lagging: bool = True
    ) -> Evaluated:
        def column(name: str, raw: bool) -> pd.Series:
            values = frame[name]
            if self.numeric[name] and not raw:
                return pd.Series(numeric_column(values))
            whole = values.dtype.kind == "f" and (values.dropna() % 1 == 0).all() and values.abs().max() < 2**53
            return (values.astype("Int64") if whole else values).reset_index(drop=True)

        return evaluate(factor, column, axis, memory, lagging)

    def uncarried(self, frame: pd.DataFrame, axis: Axis) -> list[str]:
        """The factors whose value in one row depends on which other rows are there, as a rank or a running sum does."""
        found = []
        for factor in (each for each in self.factors if not is_harmless(each)):
            rows, memory = self._usable(frame), Memory()
            some = np.random.default_rng(0).permutation(len(rows))[: (len(rows) + 1) // 2]
            try:
                whole, part = (
                    _as_table(self._evaluate(factor, frame.iloc[each], axis.take(each), memory, lagging=False).values)
                    for each in (rows, rows[some])
                )
                pd.testing.assert_frame_equal(
                    whole.iloc[some].reset_index(drop=True), part, check_dtype=False, check_categorical=False, rtol=1e-9
                )
            except (AssertionError, IndexError, ValueError, TypeError):
                found.append(factor.text)
        return found

    def _categories(self, text: str, found: Evaluated, index: pd.Index) -> tuple[Any, Flags]:
        """The factor as formulaic wants it, with a level standing in where there is none, and those rows."""
        from formulaic.transforms import C

        given = found.values if isinstance(found.values, Categories) else Categories(found.values)
        if np.ndim(given.values) != 1 or len(given.values) != len(index):
            raise InputError(f"'{text}' must give one value for each row.")
        values = pd.Series(given.values).set_axis(index).rename(text)
        missing = found.missing | values.isna().to_numpy()
        learnt = text in self.levels
        if not learnt:
            levels = pd.Categorical(values[~missing]).categories if given.levels is None else given.levels
            self.levels[text] = list(levels)
        levels = self.levels[text]
        if not 0 < len(levels) <= limits.MOST_TERMS:
            raise InputError(f"'{text}' has {len(levels):,} categories; the limit is {limits.MOST_TERMS}.")
        codes = pd.Index(levels, dtype=object).get_indexer(values.astype(object))
        rule = (
            "a category that the fitted data did not have" if learnt else f"a category other than {listing(levels, 10)}"
        )
        refuse_rows(values, (codes < 0) & ~missing, f"has {rule}")
        coded = pd.Series(pd.Categorical.from_codes(np.where(missing, 0, codes), levels))
        explicit = isinstance(found.values, Categories)
        return C(
            coded, given.contrasts, levels=levels, spans_intercept=given.spans_intercept
        ) if explicit else coded, missing

    def _terms(self, terms: str, found: dict[str, Evaluated], index: pd.Index) -> tuple[list[str], Floats]:
        from formulaic import SimpleFormula, model_matrix
        from formulaic.parser.types import Factor as Lookup
        from formulaic.parser.types import Term

        formula, values, widths = parse_terms(str(terms))[0], {}, {}
        try:
            for text, each in found.items():
                if _is_categorical(each.values):
                    values[text], missing = self._categories(text, each, index)
                    found[text], widths[text] = each._replace(missing=missing), len(self.levels[text]) - 1
                else:
                    values[text], widths[text] = _numbers(text, each.values, len(index))
            # The terms are counted before any is made.
            fewest = sum(math.prod(widths.get(factor.expr, 1) for factor in term.factors) for term in formula)
            require_room(terms, fewest, len(index))
            lookups = [
                Term([Lookup(f.expr, eval_method="lookup") if f.expr in values else f for f in term.factors])
                for term in formula
            ]
            table, options = pd.DataFrame(index=range(len(index))), {"na_action": "ignore", "output": "numpy"}
            made = model_matrix(SimpleFormula(lookups, _ordering="none"), table, context=values, **options)
        except InputError:
            raise
        except Exception as error:
            cause = str(error.__cause__ or error).partition("\n")[0]
            raise InputError(f"Cannot evaluate the formula '{terms}': {cause}") from None
        matrix = np.array(made, dtype=float)
        for term, places in made.model_spec.term_indices.items():
            for factor in (factor for factor in term.factors if factor.expr in found):
                matrix[np.ix_(found[factor.expr].missing, places)] = np.nan
        names, places_of = list(made.model_spec.column_names), made.model_spec.term_indices
        self.terms = {
            ":".join(factor.expr for factor in term.factors): [names[k] for k in places]
            for term, places in places_of.items()
            if places and term.degree
        }
        return names, matrix


def _is_categorical(values: Any) -> bool:
    if isinstance(values, np.ndarray):
        return values.dtype.kind in "OUS"
    return isinstance(values, Categories) or (
        isinstance(values, pd.Series | pd.Categorical) and values.dtype.kind == "O"
    )


def _numbers(text: str, values: Any, n: int) -> tuple[Any, int]:
    """The values as formulaic wants them, and the fewest columns that they can make."""
    if isinstance(values, dict):
        return values, len(values) - (hasattr(values, "__wrapped__") and values.__formulaic_metadata__.spans_intercept)  # type: ignore[attr-defined]
    if np.shape(values)[:1] != (n,):
        raise InputError(f"'{text}' must give one value for each row.")
    if np.ndim(values) > 1:
        return values, np.shape(values)[1]
    return pd.Series(values).to_numpy(dtype=float, na_value=np.nan), 1


def _one_column(factor: Factor, found: Evaluated, n: int) -> Floats:
    values = np.full(n, found.values) if isinstance(found.values, int | float) else found.values
    if isinstance(values, dict) or _is_categorical(values) or np.shape(values) != (n,):
        raise InputError(f"'{factor.text}' must give one column of numbers.")
    return np.where(found.missing, np.nan, _numbers(factor.text, values, n)[0])[:, None]


def _as_table(values: Any) -> pd.DataFrame:
    values = values.values if isinstance(values, Categories) else values
    values = getattr(values, "__wrapped__", values)
    table = pd.DataFrame(values).reset_index(drop=True)
    return table.set_axis(range(table.shape[1]), axis=1)
