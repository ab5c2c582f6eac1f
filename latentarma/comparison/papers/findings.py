"""What was found out about each printed cell that differs from ours."""

from typing import Any


def lennon_yuan_1(row: tuple[Any, ...], column: str) -> str | None:
    return None


def lennon_yuan_2(row: tuple[Any, ...], column: str) -> str | None:
    return None


def allcroft_glasbey_1(row: tuple[Any, ...], column: str) -> str | None:
    return None


def allcroft_glasbey_2(row: tuple[Any, ...], column: str) -> str | None:
    return None


def allcroft_glasbey_3(row: tuple[Any, ...], column: str) -> str | None:
    return None


def davis_simulation(row: tuple[Any, ...], column: str) -> str | None:
    return None


def davis_glm(row: tuple[Any, ...], column: str) -> str | None:
    return None


def davis_polio(row: tuple[Any, ...], column: str) -> str | None:
    return None


def davis_asthma(row: tuple[Any, ...], column: str) -> str | None:
    return None
