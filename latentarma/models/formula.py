"""Formulas to design matrices, by formulaic. A plain sum of columns skips it, as it is slow to import."""

import ast
import re
import warnings
from typing import Any

import numpy as np
import pandas as pd

from latentarma.data import limits
from latentarma.data.columns import as_numbers, find_column, numeric_column, refuse_rows
from latentarma.errors import InputError, require_count
from latentarma.numerics.arrays import Floats

NAME = r"(?:[^\W\d]\w*|`[^`]+`)"
PLAIN_SUM = re.compile(rf"(?:1|{NAME})(?:\s*\+\s*{NAME})*")
HARMLESS_CALLS = {
    *("trend", "harmonic", "season", "C", "I", "center", "scale", "standardize", "poly", "bs", "cr", "cc", "lag"),
    *("log", "log2", "log10", "log1p", "exp", "sqrt", "abs", "sin", "cos", "minimum", "maximum", "where", "pi"),
    *("Treatment", "Sum", "treatment", "sum"),
}
HARMLESS_SYNTAX = (
    *(ast.Expression, ast.BinOp, ast.UnaryOp, ast.Compare, ast.Constant, ast.Name, ast.Load, ast.keyword),
    *(ast.List, ast.Tuple, ast.operator, ast.unaryop, ast.cmpop),
)


def time_helpers(t: Floats) -> dict[str, Any]:
    """The functions of time that a formula may call. t is 1 in the first period."""

    def trend(per: float = 1.0) -> Floats:
        return t / per

    def harmonic(period: float, count: int = 1) -> dict[str, Floats]:
        require_count("The number of harmonics", count)
        if not 2 * count <= min(period, limits.MOST_TERMS):
            raise InputError(f"harmonic({period:g}, {count}) asks for more than period / 2 harmonics.")
        waves = [(k, wave) for k in range(1, count + 1) for wave in (np.cos, np.sin)]
        # At half the period the sine is zero at every whole t.
        kept = waves[:-1] if 2 * count == period else waves
        return {f"{wave.__name__}{k}": wave(2 * np.pi * k * t / period) for k, wave in kept}

    def season(period: int) -> pd.Series:
        require_count("The period of season()", period, least=2)
        if period > limits.MOST_TERMS:
            raise InputError(f"season({period}) is beyond the limit of {limits.MOST_TERMS} terms; use harmonic().")
        return pd.Series(pd.Categorical((np.round(t).astype(int) - 1) % period + 1, categories=range(1, period + 1)))

    return {"trend": trend, "harmonic": harmonic, "season": season, "sqrt": np.sqrt, "abs": np.abs}


def _expressions(terms: str) -> list[tuple[str, ast.AST | None]]:
    """Each factor's text and, unless it is a bare column name, its syntax tree. Nothing is evaluated."""
    from formulaic import Formula
    from formulaic.errors import FormulaicError

    try:
        factors = {factor.expr: factor.eval_method.value for term in Formula(terms) for factor in term.factors}
        return [
            (text, ast.parse(re.sub("`[^`]*`", "None", text), mode="eval") if how == "python" else None)
            for text, how in factors.items()
            if how != "literal"
        ]
    except (FormulaicError, SyntaxError, AttributeError, TypeError) as error:
        raise InputError(f"Cannot read the formula '{terms}': {str(error).splitlines()[0]}") from None


def variables(terms: str) -> list[str]:
    """The columns that the terms use, as the formula spells them."""
    if PLAIN_SUM.fullmatch(terms):
        return list(dict.fromkeys(name.strip("`") for name in re.findall(NAME, terms)))
    found = []
    for text, tree in _expressions(terms):
        if tree is None:
            found.append(text)
            continue
        nodes = list(ast.walk(tree))
        called = [node.func for node in nodes if isinstance(node, ast.Call)]
        names = [node.id for node in nodes if isinstance(node, ast.Name) and node not in called]
        found += [name for name in names if name not in ("np", "contr")] + re.findall("`([^`]*)`", text)
    return list(dict.fromkeys(found))


def is_harmless(terms: str) -> bool:
    """Whether the terms hold only columns, arithmetic and known transforms."""

    def allowed(node: ast.AST) -> bool:
        if isinstance(node, ast.Attribute):
            return getattr(node.value, "id", "") in ("np", "contr") and node.attr in HARMLESS_CALLS
        if isinstance(node, ast.Call):
            return isinstance(node.func, ast.Attribute) or getattr(node.func, "id", "") in HARMLESS_CALLS
        return isinstance(node, HARMLESS_SYNTAX)

    if PLAIN_SUM.fullmatch(terms):
        return True
    return all(allowed(node) for _, tree in _expressions(terms) if tree for node in ast.walk(tree))


def _covariate(column: pd.Series, terms: str) -> pd.Series:
    """Numbers if the column is meant as numbers, so that one typo cannot turn it into categories."""
    if column.dtype.kind in "Mm":
        raise InputError(f"Column '{column.name}' holds dates. Name it with time= and use trend() in the formula.")
    explicit = isinstance(column.dtype, pd.CategoricalDtype) or re.search(rf"C\(`?{re.escape(str(column.name))}", terms)
    if not explicit and np.sum(~np.isnan(as_numbers(column))) * 2 >= column.count():
        return pd.Series(numeric_column(column), index=column.index, name=column.name)
    if (levels := column.nunique()) > limits.MOST_TERMS:
        raise InputError(f"Column '{column.name}' has {levels:,} categories; the limit is {limits.MOST_TERMS}.")
    whole = column.dtype.kind == "f" and (column.dropna() % 1 == 0).all()
    return column.astype("Int64") if whole else column


def _covariates(terms: str, frame: pd.DataFrame) -> pd.DataFrame:
    columns = {name: _covariate(frame[find_column(name, frame.columns)], terms).array for name in variables(terms)}
    return pd.DataFrame(columns, index=frame.index)


def design_matrix(
    terms: str, frame: pd.DataFrame, t: Floats, past: tuple[pd.DataFrame, Floats] | None = None
) -> tuple[list[str], Floats]:
    """Term names and values, NaN where a covariate is missing. Transforms learn from `past`, if given."""
    if PLAIN_SUM.fullmatch(terms):
        names = variables(terms)
        columns = [frame[find_column(name, frame.columns)] for name in names]
        learnt = [past[0][find_column(name, past[0].columns)] for name in names] if past else columns
        if all(column.dtype.kind in "biuf" for column in learnt):
            return ["Intercept", *names], np.column_stack([np.ones(len(frame)), *map(numeric_column, columns)])
    table, spec = _covariates(terms, frame), terms
    if past:
        earlier = _covariates(terms, past[0])
        spec = _evaluate(terms, terms, earlier, past[1])[0].model_spec
        for name in table:
            if earlier[name].dtype.kind != "f":
                new = table[name].notna() & ~table[name].isin(earlier[name].dropna().unique())
                refuse_rows(table[name], new.to_numpy(), "has a category that the fitted data did not have")
        if re.search(r"\blag\(", terms):
            table, t = pd.concat([earlier, table]), np.concatenate([past[1], t])
    values, rows = _evaluate(spec, terms, table, t)
    matrix = np.full((len(table), values.shape[1]), np.nan)
    matrix[rows] = np.asarray(values, dtype=float)
    return list(values.model_spec.column_names), matrix[len(table) - len(frame) :]


def _evaluate(spec: Any, terms: str, table: pd.DataFrame, t: Floats) -> tuple[Any, Floats]:
    from formulaic import model_matrix

    # Transforms such as center() must not see missing values, but lag() must see every period.
    rows = table.notna().all(axis=1).to_numpy() | bool(re.search(r"\blag\(", terms))
    options = {"na_action": "ignore", "output": "numpy"} if isinstance(spec, str) else {}
    try:
        with warnings.catch_warnings(action="ignore"):
            data = table[rows].reset_index(drop=True)
            return model_matrix(spec, data, context=time_helpers(t[rows]), **options), rows
    except Exception as error:
        cause = error.__cause__ or error
        if isinstance(cause, InputError):
            raise cause from None
        raise InputError(f"Cannot evaluate the formula '{terms}': {str(cause).splitlines()[0]}") from None
