"""Sphinx extension: generated reference text, and JavaScript from ``_vendor`` when offline."""

import argparse
import os
import platform
import re
import sys
from importlib.metadata import version
from pathlib import Path
from typing import Any

import nbformat
from docutils import nodes
from sphinx.application import Sphinx
from sphinx.config import Config
from sphinx.util.docutils import SphinxDirective

from loglrtr._toolbox.cli.parser import build_parser

ROOT = Path(__file__).parents[2]
sys.path.append(str(ROOT / "notebooks"))


class Recorded(SphinxDirective):
    """``{recorded} NAME`` shows a table from the results folder."""

    required_arguments = 1

    def run(self) -> list[nodes.Node]:
        import bookkit

        self.env.note_dependency(str(bookkit.RESULTS / "tables" / f"{self.arguments[0]}.json"))
        return self.parse_text_to_nodes(bookkit.markdown(bookkit.rows(self.arguments[0])))


class RecordedPicture(SphinxDirective):
    """``{recorded-picture} NAME`` shows a figure from the results folder."""

    required_arguments = 1
    option_spec = {"alt": str, "columns": int}

    def run(self) -> list[nodes.Node]:
        import bookkit

        self.env.note_dependency(str(bookkit.RESULTS / "figures" / f"{self.arguments[0]}.png"))
        markup = bookkit.picture_html(self.arguments[0], **self.options)
        return [nodes.raw(text=markup, format="html")]


class CommandHelp(SphinxDirective):
    """``{command-help} NAME`` shows what ``loglrtr NAME --help`` prints."""

    required_arguments = 1

    def run(self) -> list[nodes.Node]:
        commands = next(a for a in build_parser()._actions if a.dest == "command")
        parser = commands.choices[self.arguments[0]]
        parser.formatter_class = lambda prog: argparse.HelpFormatter(prog, width=84)
        return [nodes.literal_block(text=parser.format_help(), language="text")]


class Versions(SphinxDirective):
    """``{versions}`` names the software that ran the chapters."""

    def run(self) -> list[nodes.Node]:
        names = "loglrtr", "numpy", "scipy", "matplotlib", "ipywidgets", "jupyter-book"
        listed = ", ".join(f"{name} {version(name)}" for name in names)
        return [nodes.paragraph(text=f"Python {platform.python_version()}, {listed}.")]


def _configure(app: Sphinx, config: Config) -> None:
    os.environ["LOGLRTR_MEDIUM"] = "site"  # Tells the chapters to draw every frame of a widget.
    if os.environ.get("LOGLRTR_OFFLINE"):
        config.html_static_path.append(str(ROOT / "_vendor"))
        config.mathjax_path = "tex-svg-full.js"
        config.nb_ipywidgets_js = {"require.js": {}, "embed-amd.js": {}}


def _outline_others(app: Sphinx, page: str, source: list[str]) -> None:
    """In a preview, keep only the headings of the pages that were not asked for."""
    wanted = os.environ.get("LOGLRTR_PREVIEW", "").split()
    if not wanted or page in (*wanted, "book/glossary", "book/bibliography"):
        return
    if str(app.env.doc2path(page)).endswith(".ipynb"):
        cells = nbformat.reads(source[0], 4).cells
        prose = "\n".join(cell.source for cell in cells if cell.cell_type == "markdown")
        outline = nbformat.v4.new_markdown_cell(_headings(prose))
        source[0] = nbformat.writes(nbformat.v4.new_notebook(cells=[outline]))
    else:
        source[0] = _headings(source[0])


def _headings(text: str) -> str:
    prose = re.sub(r"(?ms)^```.*?^```", "", text)
    return "\n\n".join(re.findall(r"(?m)^#+ .*", prose))


def _skip_execution(app: Sphinx, config: Config) -> None:
    """In a preview, run only the chapters that were asked for."""
    if os.environ.get("LOGLRTR_PREVIEW"):
        wanted = os.environ.get("LOGLRTR_PREVIEW_RUN", "").split()
        config.nb_execution_excludepatterns = [
            path.name
            for path in (ROOT / "notebooks").glob("*.ipynb")
            if f"notebooks/{path.stem}" not in wanted
        ]


def _spell_status(app: Sphinx, doctree: nodes.document, page: str) -> None:
    """Put words for the emoji in the table of executed chapters, which not every font has."""
    if page != "book/status":
        return
    words = {"✅": "ran", "❌": "failed"}
    for text in list(doctree.findall(nodes.Text)):
        if text in words:
            text.parent.replace(text, nodes.Text(words[text]))


def _trim_scripts(
    app: Sphinx, page: str, template: str, context: dict[str, Any], doctree: object
) -> None:
    """Drop the scripts of Thebe, which this book does not use and which load twice."""
    # The widgets' state is a script too, and its encoded pictures can spell any word.
    context["script_files"][:] = [
        script
        for script in context["script_files"]
        if "thebe" not in str(script.filename)
        and not script.attributes.get("body", "").startswith("const THEBE_JS_URL")
    ]


def setup(app: Sphinx) -> None:
    app.add_directive("recorded", Recorded)
    app.add_directive("recorded-picture", RecordedPicture)
    app.add_directive("command-help", CommandHelp)
    app.add_directive("versions", Versions)
    app.add_css_file("book.css")
    app.add_js_file("widgets.js")
    app.connect("config-inited", _configure)
    app.connect("config-inited", _skip_execution)
    app.connect("source-read", _outline_others)
    app.connect("doctree-resolved", _spell_status)
    app.connect("html-page-context", _trim_scripts, priority=900)
