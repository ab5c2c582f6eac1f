"""A report of text, tables and figures, written as self-contained HTML and, if asked, as Markdown and files."""

import base64
import io
from collections.abc import Sequence
from importlib.resources import files
from pathlib import Path
from typing import Any

import pandas as pd
from jinja2 import Environment
from matplotlib import pyplot
from matplotlib.figure import Figure

from latentarma.comparison import tables
from latentarma.data.files import Place, make_folder, replacing, write_text
from latentarma.numerics.progress import report
from latentarma.plotting.style import current_style, save_figure

SCREEN_DPI = 130


class Document:
    def __init__(self, title: str) -> None:
        self.title = title
        self.blocks: list[dict[str, Any]] = []

    def heading(self, text: str) -> None:
        self.blocks.append({"kind": "heading", "text": text})

    def text(self, text: str, warning: bool = False) -> None:
        self.blocks.append({"kind": "warning" if warning else "text", "text": text})

    def items(self, lines: Sequence[str]) -> None:
        if lines:
            self.blocks.append({"kind": "items", "lines": list(lines)})

    def table(self, name: str, table: pd.DataFrame, caption: str = "", linked: bool = False) -> None:
        """Markdown gives only a link to a table that is `linked`, as a long one should be."""
        self.blocks.append({"kind": "table", "name": name, "table": table, "text": caption, "linked": linked})

    def figure(self, name: str, figure: Figure, caption: str) -> None:
        report(f"drawing {name}")
        pyplot.close(figure)
        self.blocks.append({"kind": "figure", "name": name, "figure": figure, "text": caption})

    def write(self, out: Place, markdown: str | None = None, figures: Sequence[str] = ()) -> Path:
        """report.html; with `markdown`, that file and tables/; with `figures`, those formats in figures/."""
        folder = make_folder(out)
        for k, block in enumerate(self.blocks):
            report("writing the report", k, len(self.blocks))
            if block["kind"] == "figure":
                save_figure(block["figure"], buffer := io.BytesIO(), "png", dpi=SCREEN_DPI)
                block["png"] = base64.b64encode(buffer.getvalue()).decode()
                # The layout takes as long as the drawing, and one serves every format.
                block["figure"].set_layout_engine(None)
                for form in figures:
                    save_figure(block["figure"], drawn := io.BytesIO(), form)
                    with replacing(make_folder(folder / "figures") / f"{block['name']}.{form}") as file:
                        file.write(drawn.getvalue())
            elif block["kind"] == "table":
                block["html"] = tables.html_text(block["table"])
                for form in tables.FORMATS if markdown else ():
                    path = make_folder(folder / "tables") / f"{block['name']}.{form}"
                    tables.write_table(block["table"], path, current_style().math)
        template = Environment(autoescape=True).from_string(
            (files("latentarma.comparison") / "report.html").read_text()
        )
        write_text(folder / "report.html", template.render(title=self.title, blocks=self.blocks))
        if markdown:
            write_text(
                folder / markdown,
                "\n\n".join([f"# {tables.markdown_escape(self.title)}", *map(_markdown, self.blocks)]) + "\n",
            )
        return folder / "report.html"


def _markdown(block: dict[str, Any]) -> str:
    text = tables.markdown_escape(block.get("text", ""))
    match block["kind"]:
        case "heading":
            return f"## {text}"
        case "items":
            return "\n".join(f"- {tables.markdown_escape(line)}" for line in block["lines"])
        case "table" if block["linked"]:
            return f"{text} See [the table](tables/{block['name']}.md).".strip()
        case "table":
            return f"{text}\n\n{tables.markdown_text(block['table'])}".strip()
        case "figure":
            return f"![{block['name']}](figures/{block['name']}.png)\n\n{text}"
    return text
