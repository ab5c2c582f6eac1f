"""Rewrite a factor's tree, so that whatever reads a column or learns from one goes through the evaluation's `_run`."""

import ast
import copy
from typing import Any

from latentarma.models.formulas.parsing import ColumnName, Factor, called_name
from latentarma.models.formulas.trust import TRANSFORMS

FILLERS = ("fillna", "ffill", "bfill", "interpolate", "nan_to_num", "isna", "isnull", "isnan", "notna", "notnull")


def routed(factor: Factor) -> ast.Expression:
    return ast.fix_missing_locations(ast.Expression(_Instrument().visit(copy.deepcopy(factor.tree))))


class _Instrument(ast.NodeTransformer):
    """Route columns, lags, transforms and possible summaries through a `_Run`. Inner expressions become lambdas."""

    def __init__(self) -> None:
        self.count, self.scoped = 0, False

    def _route(self, method: str, *arguments: ast.expr, keywords: Any = ()) -> ast.expr:
        self.count += 1
        return _run_call(method, self.count, *arguments, keywords=keywords)

    def visit(self, node: ast.AST) -> Any:
        if isinstance(node, ColumnName):
            return self._route("column", ast.Constant(node.id), ast.Constant(node.raw))
        outer = self.scoped
        # Inside a lambda or a comprehension, a single number is a value for one row, and no summary.
        self.scoped |= isinstance(node, ast.Lambda | ast.ListComp | ast.GeneratorExp | ast.SetComp | ast.DictComp)
        self.generic_visit(node)
        self.scoped = outer
        if outer or not isinstance(node, ast.Call | ast.Subscript | ast.Attribute):
            return node
        name = called_name(node)
        if isinstance(node, ast.Call) and isinstance(node.func, ast.Name) and node.args:
            if name == "lag":
                return self._route("lag", _deferred(node.args[0]), *node.args[1:], keywords=node.keywords)
            if name in TRANSFORMS:
                return self._route("transform", ast.Constant(name), *node.args, keywords=node.keywords)
        if name in FILLERS:
            return self._route("filled", _deferred(node))
        self._mark_operands(node, key=self.count + 1)
        return self._route("summary", _deferred(node))

    @staticmethod
    def _mark_operands(node: ast.Call | ast.Subscript | ast.Attribute, key: int) -> None:
        """Let the run cut what a summary is taken of down to the counted rows."""

        def marked(operand: ast.expr) -> ast.expr:
            if isinstance(operand, ast.Starred | ast.Slice | ast.Tuple):
                return operand
            return _run_call("operand", key, operand)

        if not isinstance(node, ast.Call):
            node.value = marked(node.value)
        if isinstance(node, ast.Subscript):
            node.slice = marked(node.slice)
        if isinstance(node, ast.Call):
            node.args = [marked(each) for each in node.args]
            for keyword in node.keywords:
                keyword.value = marked(keyword.value)
            if isinstance(node.func, ast.Attribute):
                node.func.value = marked(node.func.value)

    def generic_visit(self, node: ast.AST) -> ast.AST:
        function = getattr(node, "func", None)
        if not (isinstance(node, ast.Call) and isinstance(function, ast.Attribute)):
            return super().generic_visit(node)
        # A method keeps its name, so that the call can be recognised.
        node.func = ast.Constant(None)
        super().generic_visit(node)
        node.func = ast.Attribute(self.visit(function.value), function.attr, ast.Load())
        return node


def _run_call(method: str, key: int, *arguments: ast.expr, keywords: Any = ()) -> ast.expr:
    function = ast.Attribute(ast.Name("_run", ast.Load()), method, ast.Load())
    return ast.Call(function, [ast.Constant(key), *arguments], list(keywords))


def _deferred(node: ast.expr) -> ast.expr:
    return ast.Lambda(ast.arguments([], [], None, [], [], None, []), node)
