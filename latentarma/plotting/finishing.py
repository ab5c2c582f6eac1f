"""Changes to a finished drawing: colours to greys, and names to symbols."""

from typing import Any

import numpy as np
from matplotlib import ticker
from matplotlib.artist import Artist
from matplotlib.axis import Axis
from matplotlib.collections import Collection
from matplotlib.colors import to_rgba_array
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.text import Text

from latentarma.plotting.notation import Notation, pieces

LUMINANCE = np.array([0.2126, 0.7152, 0.0722])
COLOURED = {
    Line2D: ("color", "markerfacecolor", "markeredgecolor"),
    Patch: ("facecolor", "edgecolor"),
    Collection: ("facecolor", "edgecolor"),
    Text: ("color",),
}


def to_grey(root: Artist) -> None:
    for kind, names in COLOURED.items():
        for artist, name in ((artist, name) for artist in root.findobj(kind) for name in names):
            colours = to_rgba_array(getattr(artist, f"get_{name}")()).copy()
            if np.ptp(colours[:, :3], axis=1).any():
                colours[:, :3] = np.clip(colours[:, :3] @ LUMINANCE, 0, 1)[:, None]
                artist.set(**{name: colours if kind is Collection else tuple(colours[0])})


def _marked(text: str, notation: Notation) -> str | None:
    """For matplotlib's own TeX, or None if the text names no parameter."""
    if len(parts := pieces(text, notation)) == 1:
        return None
    return "".join(f"${part}$" if k % 2 else part.replace("$", r"\$") for k, part in enumerate(parts))


def to_mathematics(root: Artist, notation: Notation) -> None:
    axis: Any
    for axis in root.findobj(Axis):
        # Tick labels are written afresh at each drawing, so they are changed at their source.
        if isinstance(axis.get_major_formatter(), ticker.FuncFormatter | ticker.FixedFormatter):
            labels = [each.get_text() for each in axis.get_majorticklabels()]
            if any(marked := [_marked(label, notation) for label in labels]):
                shown = [new or old.replace("$", r"\$") for new, old in zip(marked, labels)]
                axis.set_ticks(axis.get_majorticklocs(), shown, parse_math=True)
    for text in root.findobj(Text):
        if not (text.get_parse_math() and "$" in text.get_text()) and (new := _marked(text.get_text(), notation)):
            text.set(text=new, parse_math=True)
