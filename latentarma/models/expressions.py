"""Arithmetic on parameters, such as exp(x) or ar1 / (1 - ar2). The text is parsed, and never run as code."""

import ast
import operator
import re
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import special

from latentarma.errors import InputError, listing, unknown_name

OPERATORS: dict[type, Callable[..., Any]] = {
    ast.Add: operator.add, ast.Sub: operator.sub, ast.Mult: operator.mul, ast.Div: operator.truediv,
    ast.Pow: operator.pow, ast.USub: operator.neg, ast.UAdd: operator.pos,
}  # fmt: skip
FUNCTIONS: dict[str, Callable[[Any], Any]] = {
    "exp": np.exp, "log": np.log, "sqrt": np.sqrt, "abs": np.abs, "tanh": np.tanh, "expit": special.expit,
    "logit": special.logit, "pnorm": special.ndtr, "qnorm": special.ndtri,
}  # fmt: skip
QUOTED = re.compile(r"`([^`]*)`")


def spelling(name: object) -> str:
    """What two ways of writing a term have in common: spaces and the kind of quote do not matter."""
    return "".join(str(name).replace('"', "'").split())


def with_names_quoted(text: str, names: Iterable[str]) -> str:
    """Put backticks round each of these names, the longest first. "a = b" becomes a - b."""
    known = {spelling(name): name for name in sorted(names, key=len, reverse=True)}
    spellings = [r"\s*".join("['\"]" if mark == "'" else re.escape(mark) for mark in key) for key in known]
    pattern = rf"`[^`]*`|(?<![\w.])(?:{'|'.join(spellings) or '(?!)'})(?![\w(\[])|==?"
    sides = [""]
    for between, found in zip(re.split(pattern, text), [*re.findall(pattern, text), ""]):
        name = known.get(spelling(found.strip("`")))
        sides[-1] += between + ("" if found.startswith("=") else f"`{name}`" if name else found)
        sides += [""] if found.startswith("=") else []
    return f"({sides[0]}) - ({sides[1]})" if len(sides) == 2 else "=".join(sides)


@dataclass(frozen=True)
class Expression:
    """A name that is not a plain word goes in backticks."""

    text: str

    @cached_property
    def _parsed(self) -> tuple[ast.expr, dict[str, str]]:
        """The tree, and the quoted name that each stand-in replaces."""
        stand_ins = {name: f"quoted__{k}" for k, name in enumerate(QUOTED.findall(self.text))}
        # R users write powers with ^, which in Python binds too loosely.
        plain = QUOTED.sub(lambda match: stand_ins[match[1]], self.text).replace("^", "**")
        try:
            return ast.parse(plain.strip(), mode="eval").body, {short: name for name, short in stand_ins.items()}
        except (SyntaxError, ValueError, RecursionError):
            raise InputError(f"Cannot read '{self.text}' as arithmetic. Put an awkward name in backticks.") from None

    def __call__(self, values: Mapping[str, Any]) -> Any:
        """The values may be arrays."""
        with np.errstate(all="ignore"):
            return self._value(self._parsed[0], values)

    def _value(self, node: ast.expr, values: Mapping[str, Any]) -> Any:
        match node:
            case ast.Constant(value=int() | float() as number):
                return np.float64(number)
            case ast.Name(id=word):
                if (name := self._parsed[1].get(word, word)) not in values:
                    raise unknown_name("parameter", name, values.keys())
                return np.asarray(values[name], dtype=float)
            case ast.BinOp(left, sign, right) if type(sign) in OPERATORS:
                return OPERATORS[type(sign)](self._value(left, values), self._value(right, values))
            case ast.UnaryOp(sign, operand) if type(sign) in OPERATORS:
                return OPERATORS[type(sign)](self._value(operand, values))
            case ast.Call(ast.Name(id=name), [argument], []) if name in FUNCTIONS:
                return FUNCTIONS[name](self._value(argument, values))
        raise InputError(
            f"'{self.text}' may hold only parameters, numbers, arithmetic and {listing(list(FUNCTIONS), 20)}. Put an "
            "awkward name in backticks."
        )
