"""From factors to a design matrix, in the same way for the fitted rows and for any later ones."""

import math
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from latentarma.data import limits
from latentarma.data.columns import holds_numbers, numeric_column, refuse_rows
from latentarma.errors import InputError, listing
from latentarma.models.formulas.dialects import DATE_PARTS
from latentarma.models.formulas.evaluation import (
    Axis,
    Categories,
    Evaluated,
    Memory,
    Roles,
    evaluate,
    require_room,
    spans_intercept,
)
from latentarma.models.formulas.parsing import PLAIN_SUM, Factor, factors_of, parse_terms
from latentarma.models.formulas.routing import FILLERS
from latentarma.models.formulas.trust import is_harmless, require_harmless
from latentarma.numerics.arrays import Flags, Floats, Ints


class Encoded(NamedTuple):
    """`matrix` has NaN where there is no value.

    `unlagged` marks the rows that a lag of numbers leaves so, or a value that only uncounted rows had. `unknown` also
    marks those that a lag of categories leaves so.
    """

    names: list[str]
    matrix: Floats
    unlagged: Flags
    unknown: Flags


class Encoder:
    """Terms, or one expression. Its first table settles the columns' types, the levels and what transforms learn.

    `counted` marks the rows of that table to learn from. None is the way of earlier releases: every complete row.
    """

    def __init__(self, source: str | Factor, trusted: bool, counted: Flags | None = None) -> None:
        self.source = source
        self.counted = counted
        self.last_t: float | None = None  # of the first table
        self.factors = [source] if isinstance(source, Factor) else factors_of(source)
        if not trusted:
            require_harmless(self.factors)
        self.columns = list(dict.fromkeys(name for factor in self.factors for name in factor.columns))
        self.lagged = any(factor.calls("lag") for factor in self.factors)
        self.numeric: dict[str, bool] = {}
        self.memories: dict[str, Memory] = {factor.text: {} for factor in self.factors}
        self.levels: dict[str, list[Any]] = {}
        self.uncounted_levels: dict[str, list[Any]] = {}
        self.terms = {name: [name] for name in self.columns}  # the columns of the design that each term makes
        self.notes: list[str] = []
        self.cycles: dict[str, float] = {}  # the period of each factor that has one

    def encode(self, frame: pd.DataFrame, axis: Axis) -> Encoded:
        for name in self.columns:
            if frame[name].dtype.kind in "Mm":
                raise InputError(f"Column '{name}' holds dates. {DATE_PARTS}")
            self.numeric.setdefault(name, holds_numbers(frame[name]))
        n = len(frame)
        unlagged = np.zeros(n, dtype=bool)
        unknown = np.zeros(n, dtype=bool)
        if isinstance(self.source, str) and PLAIN_SUM.fullmatch(self.source) and all(self.numeric.values()):
            require_room(self.source, len(self.columns) + 1, n)
            columns = [np.ones(n), *(numeric_column(frame[name]) for name in self.columns)]
            return Encoded(["Intercept", *self.columns], np.column_stack(columns), unlagged, unknown)
        rows = self._usable(frame)
        if not len(rows):
            raise InputError(f"No row has a value for each of {listing(self.columns, 20)}.")
        roles = self._roles(axis, rows)
        evaluated = {
            factor.text: self._evaluate(factor, frame.iloc[rows], axis.take(rows), roles, self.memories[factor.text])
            for factor in self.factors
        }
        for each in evaluated.values():
            unknown[rows] |= each.unlagged
        if isinstance(self.source, Factor):
            names = [self.source.text]
            values = _one_column(self.source, evaluated[self.source.text], len(rows))
        else:
            names, values = self._terms(self.source, evaluated, frame.index[rows], roles)
        matrix = values
        if len(rows) < n:
            matrix = np.full((n, len(names)), np.nan)
            matrix[rows] = values
        self.notes = [note for each in evaluated.values() for note in each.notes]
        self.cycles = {text: period for text, each in evaluated.items() for period in each.periods}
        for each in evaluated.values():
            unlagged[rows] |= each.unlagged
        return Encoded(names, matrix, unlagged, unknown)

    def _usable(self, frame: pd.DataFrame) -> Ints:
        """The complete rows; but lag() must see every period, and fillna() the blanks."""
        fills = self.counted is not None and any(factor.calls(name) for factor in self.factors for name in FILLERS)
        return np.flatnonzero(frame[self.columns].notna().all(axis=1).to_numpy() | self.lagged | fills)

    def _roles(self, axis: Axis, rows: Ints) -> Roles:
        every = np.ones(len(rows), dtype=bool)
        if self.counted is None:
            return Roles(every, ~every, follow_lags=False)
        if self.last_t is None:
            self.last_t = axis.t.max()
            counted = self.counted[rows]
            return Roles(counted if counted.any() else every, every)
        # Only a table that repeats the fitted one is excused. Any other asks for values, and is told why it gets none.
        return Roles(every, (axis.t[rows] <= self.last_t) & (len(axis.t) > self.counted.sum()))

    def _evaluate(
        self, factor: Factor, frame: pd.DataFrame, axis: Axis, roles: Roles, memory: Memory, lagging: bool = True
    ) -> Evaluated:
        def column(name: str, raw: bool) -> pd.Series:
            values = frame[name]
            if self.numeric[name] and not raw:
                return pd.Series(numeric_column(values))
            whole = values.dtype.kind == "f" and (values.dropna() % 1 == 0).all() and values.abs().max() < 2**53
            return (values.astype("Int64") if whole else values).reset_index(drop=True)

        return evaluate(factor, column, axis, roles, memory, lagging)

    def uncarried(self, frame: pd.DataFrame, axis: Axis) -> list[str]:
        """The factors whose value in one row depends on which other rows are there, as a rank or a running sum does."""
        texts = []
        for factor in (each for each in self.factors if not is_harmless(each)):
            rows = self._usable(frame)
            some = np.random.default_rng(0).permutation(len(rows))[: (len(rows) + 1) // 2]
            memory = Memory()
            try:
                whole = self._unlagged_table(factor, frame, axis, rows, memory)
                part = self._unlagged_table(factor, frame, axis, rows[some], memory)
                pd.testing.assert_frame_equal(
                    whole.iloc[some].reset_index(drop=True), part, check_dtype=False, check_categorical=False, rtol=1e-9
                )
            except (AssertionError, IndexError, ValueError, TypeError):
                texts.append(factor.text)
        return texts

    def _unlagged_table(
        self, factor: Factor, frame: pd.DataFrame, axis: Axis, rows: Ints, memory: Memory
    ) -> pd.DataFrame:
        every = np.ones(len(rows), dtype=bool)
        counted = every if self.counted is None else self.counted[rows]
        roles = Roles(counted, every)
        return _as_table(self._evaluate(factor, frame.iloc[rows], axis.take(rows), roles, memory, lagging=False).values)

    def _learn_levels(self, text: str, values: pd.Series, counted: Flags, stated: Any) -> None:
        """A category that is seen only where nothing is counted has no coefficient."""
        seen = set(values[counted])
        uncounted = [level for level in values[~counted].unique() if level not in seen]
        if stated is None:
            stated = [level for level in pd.Categorical(values).categories if level not in uncounted]
        self.levels[text] = list(stated)
        self.uncounted_levels[text] = uncounted

    def _categories(self, text: str, evaluated: Evaluated, index: pd.Index, roles: Roles) -> tuple[Any, Evaluated]:
        """The factor as formulaic wants it, with a level standing in where there is none, and which rows those are."""
        from formulaic.transforms import C

        given = evaluated.values if isinstance(evaluated.values, Categories) else Categories(evaluated.values)
        if np.ndim(given.values) != 1 or len(given.values) != len(index):
            raise InputError(f"'{text}' must give one value for each row.")
        values = pd.Series(given.values).set_axis(index).rename(text)
        missing = evaluated.missing | values.isna().to_numpy()
        learnt = text in self.levels
        if not learnt:
            self._learn_levels(text, values[~missing], roles.counted[~missing], given.levels)
        levels = self.levels[text]
        if not 0 < len(levels) <= limits.MOST_TERMS:
            raise InputError(f"'{text}' has {len(levels):,} categories; the limit is {limits.MOST_TERMS}.")
        codes = pd.Index(levels, dtype=object).get_indexer(values.astype(object))
        excused = (codes < 0) & roles.excused & values.isin(self.uncounted_levels[text]).to_numpy()
        missing |= excused
        rule = (
            "a category that the fitted data did not have" if learnt else f"a category other than {listing(levels, 10)}"
        )
        refuse_rows(values, (codes < 0) & ~missing, f"has {rule}")
        coded = pd.Series(pd.Categorical.from_codes(np.where(missing, 0, codes), levels))
        if isinstance(evaluated.values, Categories):
            coded = C(coded, given.contrasts, levels=levels, spans_intercept=given.spans_intercept)
        return coded, evaluated._replace(missing=missing, unlagged=excused)

    def _terms(
        self, terms: str, evaluated: dict[str, Evaluated], index: pd.Index, roles: Roles
    ) -> tuple[list[str], Floats]:
        from formulaic import SimpleFormula, model_matrix
        from formulaic.parser.types import Factor as Lookup
        from formulaic.parser.types import Term

        formula, values, widths = parse_terms(str(terms))[0], {}, {}
        try:
            for text, each in evaluated.items():
                if _is_categorical(each.values):
                    values[text], evaluated[text] = self._categories(text, each, index, roles)
                    widths[text] = len(self.levels[text]) - 1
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
            for factor in (factor for factor in term.factors if factor.expr in evaluated):
                matrix[np.ix_(evaluated[factor.expr].missing, places)] = np.nan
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
        return values, len(values) - spans_intercept(values)
    if np.shape(values)[:1] != (n,):
        raise InputError(f"'{text}' must give one value for each row.")
    if np.ndim(values) > 1:
        return values, np.shape(values)[1]
    return pd.Series(values).to_numpy(dtype=float, na_value=np.nan), 1


def _one_column(factor: Factor, evaluated: Evaluated, n: int) -> Floats:
    values = np.full(n, evaluated.values) if isinstance(evaluated.values, int | float) else evaluated.values
    if isinstance(values, dict) or _is_categorical(values) or np.shape(values) != (n,):
        raise InputError(f"'{factor.text}' must give one column of numbers.")
    return np.where(evaluated.missing, np.nan, _numbers(factor.text, values, n)[0])[:, None]


def _as_table(values: Any) -> pd.DataFrame:
    values = values.values if isinstance(values, Categories) else values
    values = getattr(values, "__wrapped__", values)
    table = pd.DataFrame(values).reset_index(drop=True)
    return table.set_axis(range(table.shape[1]), axis=1)
