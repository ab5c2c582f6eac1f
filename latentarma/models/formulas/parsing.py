"""From text to factors and their syntax trees. Nothing here evaluates anything.

A plain sum of columns does not need formulaic, which is slow to import.
"""

import ast
import re
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

from latentarma.data import limits
from latentarma.errors import InputError
from latentarma.models.formulas.dialects import STRING_OR_QUOTED_NAME, refuse_foreign, terms_with_powers, with_powers
from latentarma.numerics.warning_scopes import silenced

NAME = r"(?:[^\W\d]\w*|`[^`]+`)"
PLAIN_SUM = re.compile(rf"(?:1|{NAME})(?:\s*\+\s*{NAME})*")
MODULES = ("np", "contr")
CONTRASTS = ("Treatment", "Sum", "Helmert", "Diff", "Poly")
MOST_EXPANDED = 40 * limits.MOST_TERMS  # terms, before those that repeat are merged
UNREADABLE = (SyntaxError, ValueError, AttributeError, TypeError, KeyError, IndexError, RecursionError, MemoryError)


class ColumnName(ast.Name):
    """A reference to a column. A `raw` one is wanted as it is, and not as numbers."""

    raw = False


@dataclass(frozen=True, eq=False)
class Factor:
    text: str
    tree: ast.expr

    @property
    def columns(self) -> list[str]:
        nodes = sorted(
            (node for node in ast.walk(self.tree) if isinstance(node, ColumnName)), key=lambda n: n.col_offset
        )
        return list(dict.fromkeys(node.id for node in nodes))

    def calls(self, name: str) -> bool:
        return any(called_name(node) == name for node in ast.walk(self.tree))


def called_name(node: ast.AST) -> str | None:
    """The name of the function or method, if the node is a call."""
    if not isinstance(node, ast.Call):
        return None
    return getattr(node.func, "id", None) or getattr(node.func, "attr", None)


class _FindColumns(ast.NodeTransformer):
    """Every name is a column, unless it is called, is a module or a contrast, or is bound in the expression."""

    def __init__(self, tree: ast.AST, quoted: dict[str, str]) -> None:
        self.quoted = quoted
        self.others = {node.arg for node in ast.walk(tree) if isinstance(node, ast.arg)} | set(MODULES)
        self.others |= {
            node.id for node in ast.walk(tree) if isinstance(node, ast.Name) and isinstance(node.ctx, ast.Store)
        }

    def visit_Name(self, node: ast.Name) -> ast.AST:
        return node if node.id in self.others else _column(self.quoted.get(node.id, node.id), node.col_offset)

    def visit_Call(self, node: ast.Call) -> ast.AST:
        name, first = called_name(node), next(iter(node.args), None)
        if name == "Q" and isinstance(first, ast.Constant) and isinstance(first.value, str):
            return _column(first.value, node.col_offset)
        kept = {"C": CONTRASTS, "astype": ("int", "float", "bool", "str")}.get(name or "", ())

        def visit(argument: Any) -> Any:
            return argument if getattr(argument, "id", None) in kept else self.visit(argument)

        node.func = node.func if isinstance(node.func, ast.Name) else self.visit(node.func)
        node.args = [self.visit(each) if name == "C" and each is first else visit(each) for each in node.args]
        for keyword in node.keywords:
            keyword.value = visit(keyword.value)
        if name == "C" and node.args:
            _mark_raw(node.args[0])
        return node

    def visit_Compare(self, node: ast.Compare) -> ast.AST:
        self.generic_visit(node)
        if any(
            isinstance(side, ast.Constant) and isinstance(side.value, str) for side in (node.left, *node.comparators)
        ):
            for side in (node.left, *node.comparators):
                _mark_raw(
                    side.args[0] if isinstance(side, ast.Call) and called_name(side) == "lag" and side.args else side
                )
        return node


def _column(name: str, place: int = 0) -> ColumnName:
    return ColumnName(id=name, ctx=ast.Load(), lineno=1, col_offset=place)


def _mark_raw(node: ast.AST) -> None:
    while isinstance(node, ast.BinOp | ast.Compare):
        node = node.left
    if isinstance(node, ColumnName):
        node.raw = True


def parse_expression(text: str) -> Factor:
    """Python, in which a name in backticks is a column."""
    refuse_foreign(text)
    quoted: dict[str, str] = {}

    def placeholder(found: re.Match[str]) -> str:
        if found[1] is None:
            return found[0]
        quoted[name := f"_quoted_{len(quoted)}"] = found[1]
        return name

    try:
        with silenced():
            tree = ast.parse(STRING_OR_QUOTED_NAME.sub(placeholder, with_powers(text)).strip(), mode="eval").body
        return Factor(text, _FindColumns(tree, quoted).visit(tree))
    except UNREADABLE as error:
        raise InputError(f"Cannot read '{text}': {_first_line(error)}") from None


def _first_line(error: BaseException) -> str:
    return next(iter(str(error).splitlines()), type(error).__name__)


def _expanded_size(node: Any) -> float:
    """A bound on the number of terms that formulaic's syntax tree expands to."""
    sizes = [_expanded_size(each) for each in getattr(node, "args", ())]
    symbol = node.operator.symbol if len(sizes) == 2 else "+"
    if symbol in ("**", "^"):
        power = getattr(node.args[1], "token", "")
        power = int(power) if power.isdigit() else 1
        return max(min(sizes[0], MOST_EXPANDED) ** min(power, 16), power)
    return max(sum(sizes), 1.0) if symbol in "+-" else sizes[0] * sizes[1] + sum(sizes) * (symbol != ":")


@lru_cache(maxsize=256)
def parse_terms(terms: str) -> tuple[Any, dict[str, Factor]]:
    """formulaic's terms, and their factors by text, less the literal ones."""
    from formulaic import Formula
    from formulaic.errors import FormulaicError
    from formulaic.parser import DefaultFormulaParser
    from formulaic.parser.algos import tokenize

    refuse_foreign(terms)
    try:
        # formulaic evaluates parts of a left-hand side while it parses, so it must never see one.
        if any(token.kind is token.Kind.OPERATOR and set(token.token) & set("~|") for token in tokenize(terms)):
            raise SyntaxError(
                "it may have only one ~, and no |. For several series, use group=; random slopes are not fitted."
            )
        if _expanded_size(DefaultFormulaParser().get_ast(terms)) > MOST_EXPANDED:
            raise SyntaxError(f"it expands beyond the limit of {limits.MOST_TERMS} terms.")
        with silenced():
            formula = list(Formula(terms_with_powers(terms)))
        kinds = {factor.expr: factor.eval_method.value for term in formula for factor in term.factors}
    except (FormulaicError, *UNREADABLE) as error:
        cause = _first_line(error)
        if re.search(r"\(\s*\d{4}-0\d", terms):
            cause = "put the date in quotes."
        elif cause.startswith("invalid syntax"):
            cause = "invalid syntax. What is inside a call must be Python, with ~, & and | for not, and, or."
        raise InputError(f"Cannot read the formula '{terms}': {cause}") from None
    factors = {
        text: parse_expression(text) if kind == "python" else Factor(text, _column(text))
        for text, kind in kinds.items()
        if kind != "literal"
    }
    return formula, factors


def factors_of(terms: str) -> list[Factor]:
    if PLAIN_SUM.fullmatch(terms):
        names = dict.fromkeys(name.strip("`") for name in re.findall(NAME, terms))
        return [Factor(name, _column(name)) for name in names]
    return list(parse_terms(str(terms))[1].values())


def columns_of(terms: str) -> list[str]:
    """The columns that the terms use, as the formula spells them."""
    return list(dict.fromkeys(name for factor in factors_of(terms) for name in factor.columns))
