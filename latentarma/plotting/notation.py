"""Parameters' names as mathematics, in TeX that both matplotlib and LaTeX read."""

import re
from collections.abc import Mapping

Notation = bool | Mapping[str, str]  # True for the usual symbols; a mapping adds to them, or replaces some
SYMBOLS = {"Intercept": r"\beta_0", "sigma2": r"\sigma^2", "sigma": r"\sigma", "dispersion": r"\kappa", "n": "n"}
LAGGED = {"ar": r"\phi", "ma": r"\theta", "sar": r"\Phi", "sma": r"\Theta"}


def pieces(text: str, notation: Notation) -> list[str]:
    """Plain text and TeX in turn, starting and ending with plain text."""
    if not notation:
        return [text]
    given = {name: tex.strip("$") for name, tex in notation.items()} if isinstance(notation, Mapping) else {}
    symbols = SYMBOLS | given
    names = "|".join(map(re.escape, sorted(symbols, key=len, reverse=True)))
    parts = re.split(rf"(?<![\w'-])({names}|s?(?:ar|ma)\d+)(?![\w'])", text)
    for k in range(1, len(parts), 2):
        kind = parts[k].rstrip("0123456789")
        parts[k] = symbols.get(parts[k]) or f"{LAGGED[kind]}_{{{parts[k].removeprefix(kind)}}}"
    return parts
