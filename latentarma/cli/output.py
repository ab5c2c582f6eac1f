"""What commands write: folders, reports, CSV and JSON."""

import json
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Any

import latentarma as la
from latentarma.cli.console import say
from latentarma.errors import require_choice

if TYPE_CHECKING:
    import pandas as pd

FIGURE_FORMATS = ("pdf", "eps", "svg", "png", "tif", "tiff")


def prepare(out: Path | None, figure: Path | None = None) -> None:
    """Find out that the folder cannot be made, or the figure saved, before the work and not after."""
    from latentarma.data.files import make_folder

    if figure:
        figure_format(figure)
    if out:
        make_folder(out)


def write_report(out: Path | None, fit: "la.Fit", **answers: Any) -> None:
    if out:
        say(f"Wrote {la.report(fit, out, **answers)}")


def write_csv(table: "pd.DataFrame", out: Path | None) -> None:
    from latentarma.comparison.tables import csv_text
    from latentarma.data.files import write_text

    if out:
        write_text(out, csv_text(table))
    else:
        # This is data, so no label may be replaced to suit the console.
        sys.stdout.buffer.write(csv_text(table).encode())


def figure_format(path: Path) -> str:
    require_choice("format of a figure", form := path.suffix.lower().removeprefix("."), FIGURE_FORMATS)
    return form


def write_figure(figure: Any, path: Path) -> None:
    from latentarma.data.files import replacing
    from latentarma.plotting.style import save_figure

    with replacing(path) as file:
        save_figure(figure, file, figure_format(path))
    say(f"Wrote {path}")


def records(table: "pd.DataFrame") -> Any:
    return json.loads(table.reset_index().to_json(orient="records", date_format="iso", double_precision=15))
