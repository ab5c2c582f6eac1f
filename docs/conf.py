"""The manual as a site. Its pages are the repository's own Markdown, so the source folder is the repository."""

import logging
import re
from pathlib import Path
from typing import Any

from docutils import nodes
from latex2mathml.converter import convert
from sphinx.application import Sphinx

import latentarma

logging.getLogger("arviz.preview").disabled = True  # it lists its optional packages as it is imported

project = html_title = "latentarma"
release = latentarma.__version__
root_doc = "README"
include_patterns = ["README.md", "CONTRIBUTING.md", "docs/**", "reports/*/README.md", "reports/*/tables/*.md"]
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
default_role = "py:obj"
smartquotes = False

html_theme = "furo"
html_show_copyright = html_copy_source = False
html_static_path = ["static"]
html_css_files = ["manual.css"]
html_math_renderer = "mathml"

myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3

autodoc_typehints = "none"  # the docstrings give the types in words
autodoc_member_order = "bysource"
napoleon_use_rtype = False
napoleon_use_ivar = True
add_module_names = False
toc_object_entries_show_parents = "hide"


def add_contents(app: Sphinx, name: str, source: list[str]) -> None:
    """The README's own list of pages is the site's menu."""
    if name != root_doc:
        return
    listed = source[0].partition("## Manual")[2]
    sections = {
        title: re.findall(r"\]\(([\w/-]+)\.(?:md|rst)\)", links)
        for title, links in re.findall(r"^- \*\*(.+?)\.\*\*(.*?)(?=^- |^$)", listed, re.MULTILINE | re.DOTALL)
    }
    for title, pages in sections.items():
        source[0] += "\n".join(["", "```{toctree}", ":hidden:", f":caption: {title}", *pages, "```", ""])


def title_a_table(app: Sphinx, name: str, source: list[str]) -> None:
    """A report links to its long tables, which have no title and no place in the menu."""
    if found := re.fullmatch(r"reports/(.+)/tables/(.+)", name):
        source[0] = f"---\norphan: true\n---\n# {found[1]}: {found[2]}\n\n{source[0]}"


def write_mathml(writer: Any, node: nodes.Element) -> None:
    """Browsers draw MathML themselves, so the site needs no script from the network."""
    block = isinstance(node, nodes.math_block)
    markup = convert(node.astext(), display="block" if block else "inline")
    writer.body.append(f'<div class="formula">{markup}</div>' if block else markup)
    raise nodes.SkipNode


def write_front_page(app: Sphinx, error: Exception | None) -> None:
    if error is None:
        Path(app.outdir, "index.html").write_bytes(Path(app.outdir, "README.html").read_bytes())


def setup(app: Sphinx) -> None:
    app.add_html_math_renderer("mathml", (write_mathml, None), (write_mathml, None))
    app.connect("source-read", add_contents)
    app.connect("source-read", title_a_table)
    app.connect("build-finished", write_front_page)
