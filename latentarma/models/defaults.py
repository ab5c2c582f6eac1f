"""Defaults of an estimator's options that can be told from the same values given by the user."""

from typing import Any


class Usual:
    def __repr__(self) -> str:
        return f"usually {super().__repr__()}"


class UsualCount(Usual, int):
    __str__ = int.__repr__


class UsualShare(Usual, float):
    __str__ = float.__repr__


class UsualChoice(Usual, str):
    pass


def given_or(option: Any, otherwise: Any) -> Any:
    return otherwise if isinstance(option, Usual) else option
