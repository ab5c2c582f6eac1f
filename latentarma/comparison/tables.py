"""Tables as CSV, Markdown, LaTeX and HTML. In each, a user's label stays text."""

import html
import math
import re
from collections.abc import Callable
from pathlib import Path

import pandas as pd

from latentarma.comparison.latex import escaped
from latentarma.data.files import Place, write_text
from latentarma.errors import require_choice
from latentarma.plotting.notation import Notation, pieces

NUMERIC = re.compile(r"-?\d[-\d.,e+ ()%*]*|-|fixed|")


def with_error(value: float, error: float, digits: int = 3) -> str:
    """0.123 (0.004)."""
    if not math.isfinite(value):
        return "-"
    if 0 < error < 10.0**-digits:
        digits = min(math.ceil(-math.log10(error)), digits + 1)
    shown = f"{value:.{digits}f}" if abs(value) < 1e7 else f"{value:.3g}"
    return f"{shown} ({error:.{digits}f})" if 0 < error < 1e7 else shown


def _for_spreadsheet(cell: object) -> object:
    """A spreadsheet would run text that starts like a formula."""
    risky = isinstance(cell, str) and re.match(r"\s*[-+=@]|[\t\r]", cell) and not NUMERIC.fullmatch(cell)
    return f"'{cell}" if risky else cell


def csv_text(table: pd.DataFrame, header: bool = True, digits: int | None = None) -> str:
    safe = table.rename(columns=_for_spreadsheet)
    for name in safe.columns[[dtype.kind == "O" for dtype in safe.dtypes]]:
        safe[name] = safe[name].map({cell: _for_spreadsheet(cell) for cell in safe[name].unique()})
    return safe.to_csv(index=False, header=header, lineterminator="\n", float_format=f"%.{digits}g" if digits else None)


def _cells(table: pd.DataFrame) -> tuple[list[list[str]], list[bool]]:
    """The header and rows as text, and which columns are numbers."""
    rows = [["" if pd.isna(cell) else str(cell) for cell in row] for row in table.itertuples(index=False)]
    numeric = [all(NUMERIC.fullmatch(row[k]) for row in rows) for k in range(table.shape[1])]
    return [[str(name) for name in table.columns], *rows], numeric


def markdown_escape(text: str) -> str:
    return re.sub(r"([\\`*\[\]|$]|(?<!\w)_|_(?!\w))", r"\\\1", html.escape(text, quote=False)).replace("\n", " ")


def markdown_text(table: pd.DataFrame) -> str:
    (header, *rows), numeric = _cells(table)
    lines = [list(map(markdown_escape, header)), ["--:" if right else ":--" for right in numeric]]
    lines += [list(map(markdown_escape, row)) for row in rows]
    return "".join(f"| {' | '.join(line)} |\n" for line in lines)


def latex_text(table: pd.DataFrame, notation: Notation = False) -> str:
    """A tabular for the booktabs package."""

    def cell(text: str) -> str:
        if NUMERIC.fullmatch(text) and notation:
            return re.sub(r"(?<![\de])-(?=\d)", "$-$", escaped(text))
        return "".join(f"${part}$" if k % 2 else escaped(part) for k, part in enumerate(pieces(text, notation)))

    (header, *rows), numeric = _cells(table)
    head, *body = (" & ".join(map(cell, row)) + r" \\" for row in (header, *rows))
    columns = "".join("r" if right else "l" for right in numeric)
    return "\n".join(
        [
            rf"\begin{{tabular}}{{{columns}}}",
            r"\toprule",
            head,
            r"\midrule",
            *body,
            r"\bottomrule",
            r"\end{tabular}",
            "",
        ]
    )


def html_text(table: pd.DataFrame) -> str:
    (header, *rows), numeric = _cells(table)

    def line(cells: list[str], tag: str) -> str:
        starts = [f'<{tag} class="number">' if right else f"<{tag}>" for right in numeric]
        return "<tr>" + "".join(f"{start}{html.escape(cell)}</{tag}>" for start, cell in zip(starts, cells)) + "</tr>"

    body = "\n".join(line(row, "td") for row in rows)
    return f"<table>\n<thead>{line(header, 'th')}</thead>\n<tbody>\n{body}\n</tbody>\n</table>\n"


FORMATS: dict[str, Callable[[pd.DataFrame], str]] = {
    "csv": csv_text,
    "md": markdown_text,
    "tex": latex_text,
    "html": html_text,
}


def write_table(table: pd.DataFrame, path: Place, notation: Notation = False) -> None:
    """In the format of the file's ending. Only LaTeX takes the notation."""
    require_choice("format of a table", form := Path(path).suffix.lower().removeprefix("."), list(FORMATS))
    write_text(path, latex_text(table, notation) if form == "tex" else FORMATS[form](table))
