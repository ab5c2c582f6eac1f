"""`order` and `process`, the two ways to state the dependence, and how each becomes the other."""

from dataclasses import replace
from functools import reduce
from typing import Any

from latentarma.data import limits
from latentarma.errors import InputError, require_count
from latentarma.models.processes import ARMA, VAR, Noise, Process, parse_process


def checked_order(order: Any) -> tuple[int, ...]:
    if not isinstance(order, tuple | list) or len(order) not in (2, 3):
        hint = " Give a process as process=." if isinstance(order, Process | str) else ""
        raise InputError(f"order must be (p, q), or (p, d, q) for the gaussian family, not {order!r}.{hint}")
    for part in order:
        require_count("Each part of order", part, least=0)
    order = tuple(int(part) for part in order)
    if max(order[0], order[-1]) > limits.MOST_ORDER or sum(order[1:-1]) > limits.MOST_DIFFERENCES:
        raise InputError(
            f"order {order} is beyond the limit: p and q up to {limits.MOST_ORDER}, d up to {limits.MOST_DIFFERENCES}."
        )
    return order


def checked_process(process: Any) -> Process:
    process = parse_process(process) if isinstance(process, str) else process
    if not isinstance(process, Process):
        raise InputError(f"process must be like la.ARMA(1, 0) + la.Noise(), or that as text, not {process!r:.60}.")
    if len(process.parts) > 1 and any(part.is_vector for part in process.parts):
        raise InputError(f"A VAR cannot be added to another process, as in {process.text}.")
    if len(process.parts) > limits.MOST_PARTS:
        raise InputError(f"A sum of {len(process.parts)} processes is beyond the limit of {limits.MOST_PARTS}.")
    if sum(part.reach for part in process.parts) > 2 * limits.LONGEST_LAG:
        raise InputError(f"The lags of {process.text} add up to more than the limit of {2 * limits.LONGEST_LAG}.")
    return process


def order_of(process: Process) -> tuple[int, int]:
    if isinstance(process, VAR):
        return process.p, 0
    return next(((part.p, part.q) for part in process.parts if isinstance(part, ARMA)), (0, 0))


def with_order(process: Process, p: int, q: int) -> Process:
    """With its first ARMA part changed, or with one added. Beside Noise(), an ARMA(0, 0) would only repeat it."""
    if isinstance(process, VAR):
        if q:
            raise InputError(f"A VAR has no MA terms, so its order is (p, 0), not ({p}, {q}).")
        return VAR(p)
    parts = list(process.parts)
    first = next((part for part in parts if isinstance(part, ARMA)), None)
    changed = ARMA(p, q) if first is None else replace(first, p=p, q=q)
    place = 0 if first is None else parts.index(first)
    parts[place : place + (first is not None)] = [changed]
    if changed == ARMA(0, 0) and (first is None or Noise() in parts):
        del parts[place]
    return reduce(Process.__add__, parts)
