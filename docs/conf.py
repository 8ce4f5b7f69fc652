"""The manual as a site: `make docs`. Its pages are the Markdown files, with the README first."""

import re
import shutil
from pathlib import Path

from docutils import nodes
from docutils.utils.math.latex2mathml import tex2mathml
from sphinx.application import Sphinx
from sphinx.writers.html5 import HTML5Translator

project = html_title = "evorc"
extensions = ["myst_parser"]
root_doc = "README"
include_patterns = ["README.md", "docs/**.md"]
exclude_patterns = [".*", "runs", "site"]
myst_heading_anchors = 3
# Equations are written as GitHub reads them.
myst_enable_extensions = ["dollarmath"]
myst_fence_as_directive = ["math"]
html_math_renderer = "mathml"
smartquotes = False  # it would turn --set into a dash
highlight_language = "text"
html_theme = "furo"
html_static_path = ["site.css"]
html_css_files = ["site.css"]
html_show_copyright = html_copy_source = html_use_index = False

#: Roughly, the characters of a table's row that fit side by side.
FITS_A_PHONE = 40


def add_navigation(app: Sphinx, name: str, source: list[str]) -> None:
    """The README's tables of pages are also the site's menu."""
    if name != root_doc:
        return
    for caption, rows in re.findall(r"\| (.+) \| Covers \|\n((?:\|.*\n)+)", source[0]):
        links = re.findall(r"(?m)^\| \[(.+?)]\((.+?)\.md\)", rows)
        entries = "\n".join(f"{title} <{page}>" for title, page in links)
        source[0] += f"\n```{{toctree}}\n:hidden:\n:caption: {caption}\n\n{entries}\n```\n"


def write_mathml(page: HTML5Translator, equation: nodes.Element) -> None:
    """Browsers typeset MathML by themselves, so the site needs no script and no network."""
    page.body.append(tex2mathml(equation.astext(), as_block=isinstance(equation, nodes.math_block)))
    raise nodes.SkipNode


def name_columns(app: Sphinx, page: nodes.document, name: str) -> None:
    """Repeat each column's name in its cells, for site.css to show on a narrow screen."""
    for table in page.findall(nodes.table):
        header, *rows = table.findall(nodes.row)
        longest = max(map(len, table.astext().split()))
        if len(header) * longest < FITS_A_PHONE and len(header) < 5:
            continue
        table["classes"].append("wide")
        for row in rows:
            for column, cell in zip(header, row, strict=True):
                if column.astext() and cell.astext():
                    label = nodes.inline(text=f"{column.astext()}: ", classes=["column-name"])
                    cell[0].insert(0, label)


def add_index(app: Sphinx, failure: Exception | None) -> None:
    if failure is None:
        shutil.copy(Path(app.outdir, f"{root_doc}.html"), Path(app.outdir, "index.html"))


def setup(app: Sphinx) -> None:
    app.add_html_math_renderer("mathml", (write_mathml, None), (write_mathml, None))
    app.connect("source-read", add_navigation)
    app.connect("doctree-resolved", name_columns)
    app.connect("build-finished", add_index)
