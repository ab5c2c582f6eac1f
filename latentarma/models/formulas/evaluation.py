"""Evaluate one factor, learning from the fitted rows whatever later rows will need.

What is learnt is kept in a `Memory`: the state of transforms such as scale(), and every value that sums up a
column, such as x.mean(). Evaluating again with the same memory applies these, and learns nothing new. Only the rows
that count in the likelihood teach anything, so a value beside a missing response has no effect.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from latentarma.data import limits
from latentarma.data.timeline import Timeline
from latentarma.errors import InputError, require_count, unknown_name
from latentarma.models.formulas.dialects import DATE_PARTS, added_truths_note
from latentarma.models.formulas.interruptions import INTERRUPTIONS, Interruptions
from latentarma.models.formulas.parsing import Factor
from latentarma.models.formulas.routing import routed
from latentarma.models.formulas.trust import ELEMENTWISE, FUNCTIONS
from latentarma.numerics.arrays import Flags, Floats, Ints
from latentarma.numerics.warning_scopes import silenced

Memory = dict[int, Any]  # by the place of the node in the factor's tree
Columns = Callable[[str, bool], pd.Series]  # by name, and whether raw; indexed from 0
ONE_ARGUMENT = "the function takes one argument. For a logarithm's base, write log2(x) or log10(x)."
WORDS = "it does arithmetic on a column of words. Use C() for categories, or a comparison such as I(g == 'a')."
REMEDIES = {  # by a sign in the message of the error
    "beyond upper": (
        "a value lies beyond the fitted range, where a B-spline is not defined. Fit it with "
        "bs(..., extrapolation='clip') to hold its end value, or with cr(), which continues in a straight line."
    ),
    ".dt accessor": DATE_PARTS,
    "truth value of a": "it needs a value for each row. Write minimum(), maximum() or where(), and & or | for logic.",
    "Cannot perform 'r": "put each comparison in brackets, as in (a > 1) & (b > 2).",
    "item assignment": ONE_ARGUMENT,
    "argument 'base'": ONE_ARGUMENT,
    "return arrays must be": ONE_ARGUMENT,
    "dtype 'str'": WORDS,
    "type str": WORDS,
    "'str' and": WORDS,
    "argument: 'period'": "give the period, counted in the series' own steps, as in season(12) or harmonic(52.18).",
    "for abs()": "a lag is one whole number. For several, write lag(x, 1) + lag(x, 2).",
}


class Axis(NamedTuple):
    """For each row: t, which is 1 in the first period; t by the wall clock; and the periods since its series began.

    Dates in a formula are read by `timeline`. The interruptions in the factors that are `undone` never happened.
    """

    t: Floats
    wall: Floats
    position: Ints
    timeline: Timeline
    undone: frozenset[str] = frozenset()

    def take(self, index: Any) -> "Axis":
        return self._replace(t=self.t[index], wall=self.wall[index], position=self.position[index])


class Roles(NamedTuple):
    """The rows that are `counted` are learnt from.

    A value that only uncounted rows had may lie beyond what was learnt. In a row that is `excused` it gives no value,
    and in any other it is refused.
    """

    counted: Flags
    excused: Flags
    follow_lags: bool = True  # whether, inside a lag, only the values that reach a counted row are learnt from


class _Learnt(NamedTuple):
    """A transform's state, a value to stand in where there is none, and the uncounted values that it cannot take."""

    state: dict[str, Any]
    stand_in: Any
    beyond: Floats


@dataclass(frozen=True, eq=False)
class Categories:
    """What C() gives."""

    values: Any
    contrasts: Any = None
    levels: Any = None
    spans_intercept: bool = True


class Evaluated(NamedTuple):
    """`missing` marks the rows with no value, and `unlagged` those that a lag could not fill, or that are excused."""

    values: Any
    missing: Flags
    unlagged: Flags
    notes: list[str]
    periods: list[float]  # of its cycles


def _harmonic(t: Floats, period: float, count: int = 1) -> dict[str, Floats]:
    require_count("The number of harmonics", count)
    if not 2 * count <= min(period, limits.MOST_TERMS):
        raise InputError(f"harmonic({period:g}, {count}) asks for more than period / 2 harmonics.")
    require_room(f"harmonic({period:g}, {count})", 2 * count, len(t))
    waves = [(k, wave) for k in range(1, count + 1) for wave in (np.cos, np.sin)]
    # At half the period the sine is zero at every whole t.
    kept = waves[:-1] if 2 * count == period else waves
    return {f"{wave.__name__}{k}": wave(2 * np.pi * k * t / period) for k, wave in kept}


def _season(t: Floats, period: int) -> pd.Series:
    require_count("The period of season()", period, least=2)
    if period > limits.MOST_TERMS:
        raise InputError(f"season({period}) is beyond the limit of {limits.MOST_TERMS} terms; use harmonic().")
    return pd.Series(pd.Categorical.from_codes((np.round(t).astype(int) - 1) % period, range(1, period + 1)))


def require_room(what: str, terms: int, rows: int) -> None:
    if terms > limits.MOST_TERMS or terms * rows > limits.MOST_DESIGN_CELLS:
        raise InputError(
            f"'{what}' makes at least {terms:,} terms of {rows:,} rows; the limits are {limits.MOST_TERMS} terms and "
            f"{limits.MOST_DESIGN_CELLS:,} cells."
        )


class _Run:
    def __init__(self, columns: Columns, axis: Axis, roles: Roles, memory: Memory, lagging: bool) -> None:
        self.columns = columns
        self.axis = axis
        self.roles = roles
        self.memory = memory
        self.lagging = lagging
        self.n = len(axis.t)
        self.missing = self.unlagged = np.zeros(self.n, dtype=bool)
        self.summed_rows: dict[int, Flags] = {}  # for each summary that is being learnt

    def column(self, _: int, name: str, raw: bool) -> pd.Series:
        values = self.columns(name, raw)
        self.missing = self.missing | values.isna().to_numpy()
        return values.copy()

    def summary(self, key: int, work: Callable[[], Any]) -> Any:
        if key in self.memory:
            return self.memory[key]
        before, value = (self.missing, self.unlagged), work()
        listed = isinstance(value, list | tuple | np.ndarray | pd.Series | pd.Index)
        if np.isscalar(value) or (listed and getattr(value, "shape", None) == ()) or (listed and len(value) != self.n):
            if not self.roles.counted.all():
                self.summed_rows[key] = self.roles.counted
                value = work()
            self.memory[key] = value
            self.missing, self.unlagged = before
        return value

    def operand(self, key: int, values: Any) -> Any:
        by_row = isinstance(values, np.ndarray | pd.Series) and values.shape[:1] == (self.n,)
        if not (by_row and key in self.summed_rows):
            return values
        kept = values[self.summed_rows[key]]
        return kept.reset_index(drop=True) if isinstance(kept, pd.Series) else kept

    def filled(self, _: int, work: Callable[[], Any]) -> Any:
        before, value = (self.missing, self.unlagged), work()
        self.missing, self.unlagged = before
        return value

    def lag(self, _: int, work: Callable[[], Any], offset: int = 1, k: int | None = None) -> Any:
        """The value `offset` periods earlier in the same series."""
        offset = offset if k is None else k
        require_count("The size of a lag", abs(offset), least=0)
        if not self.lagging:
            return work()
        places = min(max(offset * self.axis.timeline.stride, -self.n), self.n)
        source = np.clip(np.arange(self.n) - places, 0, self.n - 1)
        position = self.axis.position
        lost = (position - position[source] != offset) | (np.arange(self.n) - source != places)
        outer_missing = self.missing
        outer_unlagged = self.unlagged
        outer_roles = self.roles
        reaching = np.isin(np.arange(self.n), source[outer_roles.counted & ~lost])
        if outer_roles.follow_lags and reaching.any():
            self.roles = outer_roles._replace(counted=reaching)
        self.missing = np.zeros(self.n, dtype=bool)
        values = work()
        lost |= self.missing[source]
        self.roles = outer_roles
        self.missing = outer_missing | lost
        self.unlagged = outer_unlagged | lost
        return _shifted(values, source, lost)

    def transform(self, key: int, name: str, values: Any, *arguments: Any, **options: Any) -> Any:
        """One of formulaic's stateful transforms, which must learn from the finite, counted values alone."""
        from formulaic.transforms import TRANSFORMS as functions

        if name in ("poly", "bs", "cr", "cs", "cc"):
            sizes = [options.get("df"), options.get("degree"), *arguments[:3]]
            require_room(name, max((size for size in sizes if isinstance(size, int)), default=1), self.n)
        function = partial(functions[name], **options)
        if isinstance(values, dict):
            if key not in self.memory:
                counted = {field: np.asarray(each)[self.roles.counted] for field, each in values.items()}
                function(counted, *arguments, _state=self.memory.setdefault(key, {}))
            return function(values, *arguments, _state=self.memory[key])
        values = np.array(values, dtype=float)
        finite = np.isfinite(values).reshape(len(values), -1).all(axis=1)
        if key not in self.memory:
            state: dict[str, Any] = {}
            taught = values[finite & self.roles.counted]
            function(taught, *arguments, _state=state)
            beyond = np.zeros(0)
            if name == "bs" and options.get("extrapolation", "raise") == "raise":
                beyond = values[(values < state["lower_bound"]) | (values > state["upper_bound"])]
            self.memory[key] = _Learnt(state, taught[0], beyond)
        learnt = self.memory[key]
        if len(learnt.beyond):
            excused = np.isin(values, learnt.beyond) & self.roles.excused
            finite &= ~excused
            self.unlagged = self.unlagged | excused
        values[~finite] = learnt.stand_in
        result = function(values, *arguments, _state=learnt.state)
        self.missing = self.missing | ~finite
        if isinstance(result, np.ndarray):
            result[~finite] = np.nan
        elif name in ("cr", "cs", "cc") and learnt.state.get("constraints") is None:
            # These bases sum to one, so beside an intercept one column must go.
            result = type(result)(result, spans_intercept=True, drop_field=next(iter(result)))
        return result


def spans_intercept(basis: Any) -> bool:
    return hasattr(basis, "__wrapped__") and bool(basis.__formulaic_metadata__.spans_intercept)


def _shifted(values: Any, source: Ints, lost: Flags) -> Any:
    if isinstance(values, Categories):
        return replace(values, values=_shifted(values.values, source, lost))
    if isinstance(values, dict):
        basis = {name: _shifted(each, source, lost) for name, each in values.items()}
        if spans_intercept(values):
            return type(values)(basis, metadata=values.__formulaic_metadata__)  # type: ignore[attr-defined]
        return basis
    if np.ndim(values) == 2:
        return np.where(lost[:, None], np.nan, np.asarray(values, dtype=float)[source])
    return pd.Series(values).iloc[source].reset_index(drop=True).mask(lost)


def evaluate(
    factor: Factor, columns: Columns, axis: Axis, roles: Roles, memory: Memory, lagging: bool = True
) -> Evaluated:
    """Without `lagging`, lag() does nothing."""
    from formulaic.transforms import TRANSFORMS as functions

    run = _Run(columns, axis, roles, memory, lagging)
    names = {**functions, **{name: getattr(np, name) for name in ELEMENTWISE}, "C": Categories, "_run": run}
    periods: list[float] = []

    def cycle(terms: Callable[..., Any], period: float, *arguments: Any, **options: Any) -> Any:
        periods.append(period)
        return terms(axis.wall, period, *arguments, **options)

    names |= {"harmonic": partial(cycle, _harmonic), "season": partial(cycle, _season)}
    names["trend"] = lambda per=1.0: axis.t / per
    events = Interruptions(factor.text, axis.timeline, axis.t - 1, factor.text not in axis.undone)
    names |= {name: getattr(events, name) for name in INTERRUPTIONS}
    try:
        with silenced():
            values = eval(compile(routed(factor), "<formula>", "eval"), names)
        notes = [*events.notes, *filter(None, [added_truths_note(factor.tree, factor.text)])]
        return Evaluated(values, run.missing, run.unlagged, notes, periods)
    except InputError:
        raise
    except Exception as error:
        raise InputError(f"Cannot evaluate '{factor.text}': {_cause(error)}") from None


def _cause(error: Exception) -> str:
    if isinstance(error, NameError):
        return str(unknown_name("function", error.name, sorted(FUNCTIONS - set(ELEMENTWISE)) + list(ELEMENTWISE)))
    remedy = next((remedy for sign, remedy in REMEDIES.items() if sign in str(error)), None)
    return remedy or next(iter(str(error).splitlines()), repr(error))
