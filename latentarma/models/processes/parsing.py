"""A process from text such as "ARMA(1, 0) + Noise()". The text is parsed, and never evaluated."""

import ast

from latentarma.errors import InputError, unknown_name
from latentarma.models.processes.base import PROCESSES, Process

EXAMPLE = "ARMA(1, 0, seasonal=(1, 0, 12)) + Noise()"


def parse_process(text: str) -> Process:
    try:
        return _process(ast.parse(text.strip(), mode="eval").body)
    except InputError:
        raise
    except (SyntaxError, ValueError, TypeError, RecursionError, MemoryError):
        raise InputError(f"Cannot read the process {text!r:.80}. Write it like '{EXAMPLE}'.") from None


def _process(node: ast.expr) -> Process:
    match node:
        case ast.BinOp(left=left, op=ast.Add(), right=right):
            return _process(left) + _process(right)
        case ast.Call(func=ast.Name(id=name) | ast.Attribute(value=ast.Name(id="la"), attr=name)):
            if name not in PROCESSES:
                raise unknown_name("process", name, PROCESSES)
            options = {str(each.arg): ast.literal_eval(each.value) for each in node.keywords}
            return PROCESSES[name](*map(ast.literal_eval, node.args), **options)
    raise ValueError
