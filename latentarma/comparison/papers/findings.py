"""What was found out about each printed cell that differs from ours."""

from typing import Any


def lennon_yuan_1(row: tuple[Any, ...], column: str) -> str | None:
    return None


def lennon_yuan_2(row: tuple[Any, ...], column: str) -> str | None:
    return None


def allcroft_glasbey_1(row: tuple[Any, ...], column: str) -> str | None:
    if (*row, column) == ("ARMA(1,1)", 10, "α"):
        return "The exact value is -0.024499..., so the printed one was probably rounded twice."
    return None


def allcroft_glasbey_2(row: tuple[Any, ...], column: str) -> str | None:
    if row == ("AR(1)", 100, "Spectral (G)"):
        return (
            "One process dominates this cell: φ = 0.9 with threshold 1, where a series of 100 may have only one or "
            "two events. Its tetrachoric correlations are then near -1, and the cell depends on how those are "
            "bounded, which the paper does not say. We allow them to reach -0.99999."
        )
    if row[0] == "MA(1)":
        return (
            "The paper runs this method for MA(1) only at n' = 2, and there (the shortest n') we agree. Longer "
            "windows pull its estimate towards zero, which hindsight rewards when the truth is zero."
        )
    return (
        "Choosing n' for each process from its own 100 replicates flatters every method, and how much depends on "
        "the windows tried, which the paper does not list. At the shortest n', where nothing is chosen, ours is "
        "within three combined errors of the printed value."
    )


def davis_simulation(row: tuple[Any, ...], column: str) -> str | None:
    return None


def davis_glm(row: tuple[Any, ...], column: str) -> str | None:
    return None


def davis_polio(row: tuple[Any, ...], column: str) -> str | None:
    return None


def davis_asthma(row: tuple[Any, ...], column: str) -> str | None:
    return None
