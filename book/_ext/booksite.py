"""Sphinx extension: generated reference text, and JavaScript from ``_vendor`` when offline."""

import argparse
import os
import platform
import sys
from importlib.metadata import version
from pathlib import Path
from typing import Any

from docutils import nodes
from sphinx.util.docutils import SphinxDirective

from loglrtr._cli.parser import build_parser

ROOT = Path(__file__).parents[2]
sys.path.append(str(ROOT / "notebooks"))


class Recorded(SphinxDirective):
    """``{recorded} NAME`` shows a table from the results folder."""

    required_arguments = 1

    def run(self) -> list[nodes.Node]:
        import bookkit

        self.env.note_dependency(str(bookkit.RESULTS / "tables" / f"{self.arguments[0]}.json"))
        return self.parse_text_to_nodes(bookkit.markdown(bookkit.rows(self.arguments[0])))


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


def _configure(app: Any, config: Any) -> None:
    os.environ["LOGLRTR_STATIC"] = "1"  # Tells the chapters to draw every frame of a widget.
    if os.environ.get("LOGLRTR_OFFLINE"):
        config.html_static_path.append(str(ROOT / "_vendor"))
        config.mathjax_path = "tex-svg-full.js"
        config.nb_ipywidgets_js = {"require.js": {}, "embed-amd.js": {}}


def _trim_scripts(app: Any, page: str, template: str, context: Any, doctree: Any) -> None:
    """Drop the scripts of Thebe, which this book does not use and which load twice."""
    scripts = context["script_files"]
    scripts[:] = [s for s in scripts if "thebe" not in f"{s.filename}{s.attributes}".lower()]


def setup(app: Any) -> None:
    app.add_directive("recorded", Recorded)
    app.add_directive("command-help", CommandHelp)
    app.add_directive("versions", Versions)
    app.add_css_file("book.css")
    app.add_js_file("widgets.js")
    app.connect("config-inited", _configure)
    app.connect("html-page-context", _trim_scripts, priority=900)
