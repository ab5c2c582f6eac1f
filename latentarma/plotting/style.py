"""One journal style for every figure, in Okabe & Ito's colour-blind-safe palette."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, fields, replace
from typing import Any

import matplotlib
import numpy as np
from matplotlib import pyplot, ticker
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.text import Text

from latentarma.errors import InputError, require_choice
from latentarma.plotting.finishing import to_grey, to_mathematics
from latentarma.plotting.notation import Notation

COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000", "#999999")
GREYS = ("#000000", "#777777", "#3a3a3a", "#a0a0a0")
MARKERS = "os^Dv<>PX"
LINES = ("-", "--", ":", "-.")
BLUE, RED, GREY, INK = COLOURS[0], COLOURS[1], "#8c8c8c", "#222222"
WIDTHS = {"single": 3.4, "double": 7.2}  # inches
FONT_SIZE = 8.5
SETTINGS: dict[str, Any] = {
    "axes.titlelocation": "left",
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.linewidth": 0.7,
    "lines.linewidth": 1.2,
    "lines.markersize": 4,
    "legend.frameon": False,
    "date.converter": "concise",
    "text.hinting": "none",  # so that text is as wide at every resolution
    "text.parse_math": False,  # a label with dollar signs is still text
    "pdf.fonttype": 42,  # embedded TrueType, since journals refuse Type 3
    "ps.fonttype": 42,
    "svg.hashsalt": "latentarma",
}


@dataclass(frozen=True)
class Style:
    width: str | float = "double"
    font_size: float = FONT_SIZE
    greyscale: bool = False
    math: Notation = False
    dpi: float = 300

    def __post_init__(self) -> None:
        if isinstance(self.width, str):
            require_choice("width", self.width, list(WIDTHS))
        for name, value, low, high in (
            ("width", self.inches, 1.5, 40),
            ("font_size", self.font_size, 4, 40),
            ("dpi", self.dpi, 30, 2400),
        ):
            if not (isinstance(value, int | float) and low <= value <= high):
                raise InputError(f"{name} must be a number from {low} to {high}, not {value!r}.")
        if not isinstance(self.math, bool | Mapping):
            raise InputError(f"math must be True, False or symbols by name, not {self.math!r}.")

    @property
    def inches(self) -> float:
        return WIDTHS[self.width] if isinstance(self.width, str) else self.width

    @property
    def room(self) -> float:
        """How much text fits across, as a share of what does in the usual figure."""
        return self.inches / WIDTHS["double"] * FONT_SIZE / self.font_size

    @property
    def settings(self) -> dict[str, Any]:
        cycle = pyplot.cycler(color=GREYS if self.greyscale else COLOURS)
        sizes = {"font.size": self.font_size, "axes.titlesize": self.font_size + 0.5, "savefig.dpi": self.dpi}
        return SETTINGS | sizes | {"axes.prop_cycle": cycle}


USUAL = Style()
_style: ContextVar[Style] = ContextVar("figure style", default=USUAL)
_users_axes: ContextVar[list[Axes] | None] = ContextVar("the user's axes", default=None)


def current_style() -> Style:
    return _style.get()


def users_axes() -> list[Axes] | None:
    return _users_axes.get()


@contextmanager
def figure_style(**options: Any) -> Iterator[None]:
    """Set the look of every figure and report made inside the block. Each `plot` method takes the same options.

    Parameters
    ----------
    width : str or float
        "single" or "double" column, or inches.
    font_size : float
        In points.
    greyscale : bool
        Tell methods apart by marker and line alone.
    math : bool or mapping
        True for symbols in place of parameters' names, or TeX by name.
    dpi : int
        Of a saved bitmap.

    Examples
    --------
    >>> with la.figure_style(width="single", greyscale=True):
    ...     figure = la.plot_correlogram(la.datasets.polio()["cases"])
    >>> float(figure.get_figwidth())
    3.4
    """
    for name in options:
        require_choice("option of a figure", name, [each.name for each in fields(Style)])
    token = _style.set(replace(_style.get(), **options))
    try:
        yield
    finally:
        _style.reset(token)


@contextmanager
def drawing(ax: Any, options: Mapping[str, Any]) -> Iterator[None]:
    """For a `plot` method: with these options, and into the user's axes if there are any."""
    given = None if ax is None else list(np.ravel(np.array(ax, dtype=object)))
    if given is not None and not (given and all(isinstance(each, Axes) for each in given)):
        raise InputError(f"ax must be matplotlib axes, or several, not {ax!r:.60}.")
    token = _users_axes.set(given)
    try:
        with figure_style(**options):
            yield
    finally:
        _users_axes.reset(token)


def look(k: int) -> dict[str, Any]:
    """Colour and marker both change, so that figures survive printing in grey."""
    palette = GREYS if current_style().greyscale else COLOURS
    return {"color": palette[k % len(palette)], "marker": MARKERS[k % len(MARKERS)]}


def line_look(k: int) -> dict[str, Any]:
    return look(k) | {"ls": LINES[k % len(LINES)] if current_style().greyscale else "-"}


@contextmanager
def _with_settings(settings: Any) -> Iterator[None]:
    """Only our settings are put back. `rc_context` would also undo what a notebook's backend sets as it starts."""
    before: Any = {name: matplotlib.rcParams[name] for name in settings}
    matplotlib.rcParams.update(settings)
    try:
        yield
    finally:
        matplotlib.rcParams.update(before)


class StyledFigure(Figure):
    """It is saved in the style in which it was drawn: at that resolution, and with its fonts embedded."""

    style = USUAL

    def savefig(self, *args: Any, **options: Any) -> None:
        with _with_settings(self.style.settings):
            super().savefig(*args, **options)


def _finish(artists: list[Any], axes: list[Axes]) -> None:
    style = current_style()
    for each in axes:
        # Ticks are made when first asked for, and must be made in this style.
        each.xaxis.get_majorticklabels()
        each.yaxis.get_majorticklabels()
    for artist in artists:
        if style.math:
            to_mathematics(artist, style.math)
        if style.greyscale:
            to_grey(artist)


@contextmanager
def canvas(height: float) -> Iterator[Figure]:
    """`height` is in inches at the usual font size."""
    style = current_style()
    if users_axes():
        raise InputError("This figure lays out its own panels, so it cannot be drawn into your axes.")
    with _with_settings(style.settings):
        size = style.inches, height * style.font_size / FONT_SIZE
        figure: Any = pyplot.figure(figsize=size, layout="constrained", FigureClass=StyledFigure)
        figure.style = style
        try:
            yield figure
        except BaseException:
            pyplot.close(figure)
            raise
        _finish([figure], figure.axes)


@contextmanager
def _in_users_axes(given: list[Axes], count: int) -> Iterator[tuple[Any, list[Axes]]]:
    """Their fonts and frames stay as they set them."""
    if len(given) != count:
        raise InputError(f"This figure has {count} panels, and ax has {len(given)}. Give one for each, or plot less.")
    kept = ("axes.titlelocation", "lines.markersize", "legend.frameon", "text.parse_math")
    before = {id(child) for axes in given for child in axes.get_children()}
    figure: Any = given[0].figure
    with _with_settings({name: SETTINGS[name] for name in kept}):
        yield figure.figure, given
        ours = [child for axes in given for child in axes.get_children() if id(child) not in before]
        labels = [part for axes in given for part in (axes.xaxis, axes.yaxis, *axes.findobj(_is_title(axes)))]
        _finish([*ours, *labels], given)


def _is_title(axes: Axes) -> Any:
    return lambda artist: isinstance(artist, Text) and artist.get_text() == axes.get_title("left")


@contextmanager
def panels(
    count: int, columns: int = 3, height: float = 2.0, fixed: bool = False, **options: Any
) -> Iterator[tuple[Figure, list[Axes]]]:
    """A narrower figure has fewer columns, unless they are `fixed`."""
    if given := users_axes():
        with _in_users_axes(given, count) as found:
            yield found
        return
    columns = max(min(columns if fixed else round(columns * min(current_style().room, 1)), count), 1)
    rows = max(-(-count // columns), 1)
    with canvas(rows * height + 0.4) as figure:
        grid = list(np.ravel(figure.subplots(rows, columns, **options)))
        for unused in grid[max(count, 1) :]:
            unused.remove()
        yield figure, grid[:count]


def log_axis(axis: Any, ticks: Any = None) -> None:
    getattr(axis.axes, f"set_{axis.axis_name}scale")("log")
    low, high = axis.get_view_interval()
    if ticks is not None:
        axis.set_major_locator(ticker.FixedLocator(ticks))
    elif high < 10 * low:
        axis.set_major_locator(ticker.MaxNLocator(4, steps=[1, 2, 5, 10]))
        axis.set_minor_locator(ticker.NullLocator())
    else:
        axis.set_major_locator(ticker.LogLocator(subs=(1, 3) if high < 100 * low else (1,)))
    axis.set_major_formatter(ticker.FormatStrFormatter("%g"))
    axis.set_minor_formatter(ticker.NullFormatter())


def shared_legend(figure: Figure, columns: int = 5) -> None:
    own = users_axes() or figure.axes
    entries = {label: handle for axes in own for handle, label in zip(*axes.get_legend_handles_labels())}
    if entries and users_axes():
        own[-1].legend(entries.values(), entries, fontsize="small")
    elif entries:
        fitting = int(125 * current_style().room / (max(map(len, entries)) + 8))
        figure.legend(
            entries.values(), entries, loc="outside lower center", ncols=max(min(columns, len(entries), fitting), 1)
        )


def shared_labels(figure: Figure, x: str = "", y: str = "") -> None:
    if given := users_axes():
        given[-1].set_xlabel(x or given[-1].get_xlabel())
        given[0].set_ylabel(y or given[0].get_ylabel())
        return
    for label, write in ((x, figure.supxlabel), (y, figure.supylabel)):
        if label:
            write(label, size="medium")


def save_figure(figure: Figure, target: Any, form: str, **options: Any) -> None:
    """With no date in it, so that the same figure gives the same file."""
    if form in ("pdf", "svg"):
        options["metadata"] = {"CreationDate" if form == "pdf" else "Date": None}
    figure.savefig(target, format=form, **options)
