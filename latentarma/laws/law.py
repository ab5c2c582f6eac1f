"""What a law is, and the two ways in which it can fail to hold."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from enum import Enum
from typing import Any

import numpy as np

from latentarma.errors import InputError

SAME = 1e-7  # the relative difference that rounding may leave


class Kind(Enum):
    CANNOT_MATTER = "what cannot matter does not"
    ONE_ANSWER = "one model gives one answer"
    ROUTES = "routes agree"
    MONTE_CARLO = "Monte Carlo error is stated"
    USED = "what is given is used or refused"
    INTERRUPTION = "an interruption loses and invents nothing"


class Scope(Enum):
    """What a law depends on. It is put once to each."""

    FAMILY = 1
    MODEL = 2  # a family and a process
    ANSWERS = 3  # a model, with a point estimate and again with a posterior
    FIT = 4  # a model and an estimator
    ESTIMATOR = 5


class Broken(Exception):
    """The message says what disagreed, and by how much."""


class Inapplicable(Exception):
    """The case lacks what the law is about."""


@dataclass(frozen=True)
class Law:
    name: str
    kind: Kind
    scope: Scope
    test: Callable[[Any], None]


LAWS: list[Law] = []


def law(name: str, kind: Kind, scope: Scope) -> Callable[[Callable[[Any], None]], Callable[[Any], None]]:
    """Register a function of a `Case`, which returns if the law holds."""

    def register(test: Callable[[Any], None]) -> Callable[[Any], None]:
        LAWS.append(Law(name, kind, scope, test))
        return test

    return register


def applies_if(condition: object, reason: str) -> None:
    if not condition:
        raise Inapplicable(reason)


def require(condition: object, fault: str) -> None:
    if not condition:
        raise Broken(fault)


def require_close(what: str, one: Any, other: Any, within: Any = None) -> None:
    """`within` is the difference allowed in each value; by default, only rounding. NaN must meet NaN."""
    one = np.asarray(one, dtype=float)
    other = np.asarray(other, dtype=float)
    require(one.shape == other.shape, f"{what}: {one.size} values against {other.size}")
    if within is None:
        within = SAME * (1 + np.abs(other))
    with np.errstate(invalid="ignore"):
        agree = (np.abs(one - other) <= within) | (one == other) | (np.isnan(one) & np.isnan(other))
    if not agree.all():
        worst = np.argmax(np.where(agree, -1.0, np.nan_to_num(np.abs(one - other), nan=np.inf)))
        raise Broken(f"{what}: {one.flat[worst]:.8g} against {other.flat[worst]:.8g}")


@contextmanager
def refusing(what: str) -> Iterator[None]:
    """The block must end in an `InputError`."""
    try:
        yield
    except InputError:
        return
    except Exception as error:
        raise Broken(f"{what} gives a raw {type(error).__name__}: {error}") from error
    raise Broken(f"{what} is accepted")
