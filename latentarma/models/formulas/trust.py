"""What a formula from a file may hold: columns, arithmetic, comparisons, and the functions listed here.

The tree that is checked is the tree that is evaluated, so the two cannot disagree about what the text means.
"""

import ast
from collections.abc import Iterable

from latentarma.errors import InputError
from latentarma.models.formulas.interruptions import INTERRUPTIONS
from latentarma.models.formulas.parsing import CONTRASTS, ColumnName, Factor

ELEMENTWISE = (
    *("log", "log2", "log10", "log1p", "exp", "exp2", "expm1", "sqrt", "abs", "sign", "floor", "ceil"),
    *("sin", "cos", "tan", "tanh", "minimum", "maximum", "where", "clip"),
)
SUMMARIES = ("mean", "median", "min", "max", "std", "var", "sum", "quantile")
TRANSFORMS = ("center", "scale", "standardize", "poly", "bs", "cr", "cs", "cc")
FUNCTIONS = {*ELEMENTWISE, *TRANSFORMS, *CONTRASTS, *INTERRUPTIONS, "trend", "harmonic", "season", "lag", "C", "I"}
MODULE_MEMBERS = {"np": {*ELEMENTWISE, *SUMMARIES, "pi"}, "contr": {"treatment", "sum", "helmert", "diff", "poly"}}
METHODS = {*SUMMARIES, "fillna"}
OPERATORS = (ast.Add, ast.Sub, ast.Mult, ast.Div, ast.FloorDiv, ast.Mod, ast.Pow, ast.BitAnd, ast.BitOr)
LARGEST_NUMBER = 10**18


class Untrusted(str):
    """Text from a file that holds other Python. A model that is given it will not evaluate it."""


def _is_number(node: ast.AST) -> bool:
    return isinstance(node, ast.Constant) and isinstance(node.value, int | float) and abs(node.value) < LARGEST_NUMBER


def _is_member(node: ast.AST) -> bool:
    module = getattr(node, "value", None)
    if not (isinstance(node, ast.Attribute) and isinstance(module, ast.Name)) or isinstance(module, ColumnName):
        return False
    return node.attr in MODULE_MEMBERS.get(module.id, ())


def _is_value(node: ast.AST) -> bool:
    match node:
        case ColumnName():
            return True
        case ast.UnaryOp(operand=operand):
            return _is_value(operand)
        case ast.BinOp(op=ast.Pow(), left=ast.Constant() as left, right=ast.Constant() as right):
            return _is_number(left) and _is_number(right) and abs(right.value) <= 64  # type: ignore[arg-type]
        case ast.BinOp(op=operator, left=left, right=right):
            # Python's integers have no ceiling, so a tower of powers would never finish.
            endless = isinstance(operator, ast.Pow) and not any(
                isinstance(n, ColumnName | ast.Call) for n in ast.walk(node)
            )
            return isinstance(operator, OPERATORS) and _is_value(left) and _is_value(right) and not endless
        case ast.Compare(left=left, comparators=others):
            return all(map(_is_argument, (left, *others)))
        case ast.Call(func=function, args=arguments, keywords=keywords):
            known = isinstance(function, ast.Name) and function.id in FUNCTIONS
            method = isinstance(function, ast.Attribute) and function.attr in METHODS and _is_value(function.value)
            named = all(each.arg and each.arg[0] != "_" and _is_argument(each.value) for each in keywords)
            return (known or method or _is_member(function)) and named and all(map(_is_argument, arguments))
    return _is_number(node) or _is_member(node)


def _is_argument(node: ast.AST) -> bool:
    if isinstance(node, ast.List | ast.Tuple):
        return all(map(_is_argument, node.elts))
    text = isinstance(node, ast.Constant) and isinstance(node.value, str | None)
    return text or _is_value(node) or (isinstance(node, ast.Name) and node.id in CONTRASTS)


def is_harmless(factor: Factor) -> bool:
    try:
        return _is_value(factor.tree)
    except RecursionError:
        return False


def require_harmless(factors: Iterable[Factor]) -> None:
    for factor in factors:
        if not is_harmless(factor):
            raise InputError(
                f"This saved fit's formula holds Python code, in '{factor.text}'. If you trust the file, load it "
                "with trust=True (--trust)."
            )
