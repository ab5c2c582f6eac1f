"""Arithmetic on parameters, such as exp(x) or ar1 / (1 - ar2). The text is parsed, and never run as code."""

import ast
import operator
import re
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from itertools import permutations
from typing import Any, NamedTuple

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
DOMAINS = {"log": (0, np.inf), "sqrt": (0, np.inf), "logit": (0, 1), "qnorm": (0, 1)}
QUOTED = re.compile(r"`([^`]*)`")
ALIKE = {"'": "['\"]", "^": r"(?:\^|\*\*)"}
MOST_REORDERED = 4  # the factors of a coefficient's name that may come in any order
Supports = Mapping[str, tuple[float, float]]  # the least and greatest value of each parameter that has any


def spelling(name: object) -> str:
    """What two ways of writing a term have in common: spaces, the kind of quote and ^ for ** do not matter."""
    return "".join(str(name).replace('"', "'").split()).replace("**", "^")


def factors_in(term: object) -> list[str]:
    """The spelling of each factor. A colon inside brackets or quotes, as in a time of day, divides nothing."""
    factors = [""]
    depth = 0
    for piece in re.findall(r"'[^']*'|`[^`]*`|.", spelling(term)):
        depth += (piece in ("(", "[", "{")) - (piece in (")", "]", "}"))
        if piece == ":" and not depth:
            factors.append("")
        else:
            factors[-1] += piece
    return factors


def term_among(text: str, terms: Iterable[str]) -> str | None:
    """The term that `text` names, with its factors in any order. If no other fits, g stands for C(g)."""

    def as_written(term: str) -> list[str]:
        return [factor.strip("`") for factor in factors_in(term)]

    def in_any_order(term: str) -> list[str]:
        return sorted(as_written(term))

    def without_c(term: str) -> list[str]:
        return sorted(re.sub(r"^C\(`?([^(),`]+)`?(,.*)?\)$", r"\1", factor) for factor in as_written(term))

    terms = list(terms)
    for key in (as_written, in_any_order, without_c):
        matches = [term for term in terms if key(term) == key(text)]
        if len(matches) == 1:
            return matches[0]
    return None


def with_names_quoted(text: str, names: Iterable[str]) -> str:
    """Put backticks round each of these names, the longest first. "a = b" becomes a - b."""
    known = {spelling(name): name for name in names}
    for name in list(known.values()):
        if len(factors := factors_in(name)) <= MOST_REORDERED:
            for order in permutations(factors):
                known.setdefault(":".join(order), name)
    written = spelling(text)
    present = sorted((key for key in known if key in written), key=len, reverse=True)
    spellings = [r"\s*".join(ALIKE.get(mark, re.escape(mark)) for mark in key) for key in present]
    pattern = rf"`[^`]*`|(?<![\w.])(?:{'|'.join(spellings) or '(?!)'})(?![\w(\[])|==?"
    sides = [""]
    for between, match in zip(re.split(pattern, text), [*re.findall(pattern, text), ""]):
        sides[-1] += between
        if match.startswith("="):
            sides.append("")
        else:
            meant = known.get(spelling(match.strip("`")))
            sides[-1] += f"`{meant}`" if meant else match
    return f"({sides[0]}) - ({sides[1]})" if len(sides) == 2 else "=".join(sides)


class Range(NamedTuple):
    """Bounds on a value. They may be wider than the values that it takes."""

    low: float = -np.inf
    high: float = np.inf

    @classmethod
    def of(cls, *values: float) -> "Range":
        return cls() if np.isnan(values).any() else cls(float(min(values)), float(max(values)))

    def times(self, other: "Range") -> "Range":
        return Range.of(*(a * b if a and b else 0.0 for a in self for b in other))

    def reciprocal(self) -> "Range":
        if self.low < 0 < self.high:
            return Range()
        infinity = np.inf if self.high > 0 else -np.inf
        return Range.of(*(1 / end if end else infinity for end in self))

    def through(self, function: str) -> "Range":
        """Every function but abs rises."""
        if function == "abs":
            return Range(max(self.low, -self.high, 0.0), max(-self.low, self.high))
        return Range.of(*FUNCTIONS[function](np.clip(self, *DOMAINS.get(function, Range()))))

    def power(self, other: "Range") -> "Range":
        if other.low != other.high or other.low % 1:
            return self.through("log").times(other).through("exp")
        base = self if other.low % 2 else self.through("abs")
        raised = Range.of(*np.power(base, abs(other.low)))
        return raised if other.low >= 0 else raised.reciprocal()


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

    def range(self, supports: Supports) -> Range:
        """By interval arithmetic. A parameter that is not in `supports` may have any value."""
        with np.errstate(all="ignore"):
            return self._range(self._parsed[0], supports)

    def can_be(self, value: float, supports: Supports) -> bool:
        """Whether it can lie on either side of this value and pass through it, as a two-sided test needs."""
        with np.errstate(all="ignore"):
            low, high = self.range(supports)
            return low < value < high and (value != 0 or self._can_vanish(self._parsed[0], supports))

    def _can_vanish(self, node: ast.expr, supports: Supports) -> bool:
        """1 / x takes both signs, and yet is never zero."""
        match node:
            case ast.BinOp(left, ast.Div(), _) | ast.UnaryOp(_, left):
                return self._can_vanish(left, supports)
            case ast.BinOp(left, ast.Mult(), right):
                return self._can_vanish(left, supports) or self._can_vanish(right, supports)
            case ast.BinOp(_, ast.Pow(), right) if self._range(right, supports).high < 0:
                return False
        low, high = self._range(node, supports)
        return low < 0 < high

    def _range(self, node: ast.expr, supports: Supports) -> Range:
        match node:
            case ast.Constant(value=int() | float() as number):
                return Range.of(number)
            case ast.Name(id=word):
                return Range(*supports.get(self._parsed[1].get(word, word), Range()))
            case ast.UnaryOp(sign, operand):
                return self._range(operand, supports).times(Range.of(-1 if isinstance(sign, ast.USub) else 1))
            case ast.Call(ast.Name(id=name), [argument], []) if name in FUNCTIONS:
                return self._range(argument, supports).through(name)
            case ast.BinOp(left, sign, right):
                first = self._range(left, supports)
                second = self._range(right, supports)
                match sign:
                    case ast.Add():
                        return Range.of(first.low + second.low, first.high + second.high)
                    case ast.Sub():
                        return Range.of(first.low - second.high, first.high - second.low)
                    case ast.Mult():
                        # A square is never negative, though a product of two such ranges may be.
                        return first.power(Range.of(2)) if ast.dump(left) == ast.dump(right) else first.times(second)
                    case ast.Div():
                        return first.times(second.reciprocal())
                    case ast.Pow():
                        return first.power(second)
        return Range()
