"""Figures of a study's results."""

from collections.abc import Callable
from typing import Any

from matplotlib.figure import Figure

from latentarma.comparison.study.figures import by_design, heat_map, overviews
from latentarma.comparison.study.summary import StudyTables
from latentarma.comparison.study.view import View
from latentarma.errors import InputError, require_choice

# With the measure that each shows by default, or None if it takes none.
KINDS: dict[str, tuple[Callable[[View], Figure], str | None]] = {
    "rmse": (by_design.against_length, "rmse"),
    "efficiency": (overviews.lollipop, "efficiency"),
    "distributions": (by_design.distributions, None),
    "coverage": (by_design.zip_plot, None),
    "time": (by_design.against_time, "rmse"),
    "power": (by_design.power, None),
    "nested-loop": (overviews.nested_loop, "rmse"),
    "lollipop": (overviews.lollipop, "bias"),
    "heat-map": (heat_map.heat_map, "rmse"),
    "cost": (overviews.cost, "efficiency"),
}


def plot(results: StudyTables, kind: str, parameter: str | None, measure: Any = None, **part: Any) -> Figure:
    require_choice("plot", kind, list(KINDS))
    draw, usual = KINDS[kind]
    if measure and not usual:
        raise InputError(f"The {kind} plot takes no measure. A lollipop, nested-loop or heat-map shows any.")
    return draw(View.of(results, parameter, measure or usual or "mean", **part))
