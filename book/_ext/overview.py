"""Sphinx extension: the method in one diagram, and each chapter's place in it.

``{overview}`` shows the whole diagram. A chapter holds no directive, so it has a paragraph such as
``*In the [overview](../book/index.md#overview): the cores and the solver.*``. The site puts the
diagram above it, with all other parts faded.
"""

import re
from collections.abc import Collection
from pathlib import Path

from docutils import nodes
from sphinx.application import Sphinx
from sphinx.util import logging
from sphinx.util.docutils import SphinxDirective

DRAWING = Path(__file__).parents[1] / "_static" / "overview.svg"
PART = re.compile(r'data-part="(\w+)"')
OPENING = "In the overview:"
ALT = (
    "A solver fits three cores, under two priors, to a coarse HSI and a sharp MSI. "
    "The cores make the result, which is scored against the true scene."
)
LOG = logging.getLogger(__name__)


def _diagram(faded: Collection[str] = ()) -> nodes.raw:
    svg = DRAWING.read_text("utf-8")
    for part in faded:
        svg = svg.replace(f'data-part="{part}"', 'class="faded"')
    kind = "overview small" if faded else "overview"
    markup = f'<div class="{kind}" role="img" aria-label="{ALT}">{svg}</div>'
    return nodes.raw(text=markup, format="html")


class Overview(SphinxDirective):
    def run(self) -> list[nodes.Node]:
        self.env.note_dependency(str(DRAWING))
        return [_diagram()]


def _mark_place(app: Sphinx, doctree: nodes.document) -> None:
    parts = set(PART.findall(DRAWING.read_text("utf-8")))
    for line in list(doctree.findall(nodes.paragraph)):
        if line.astext().startswith(OPENING):
            named = parts & set(re.findall(r"\w+", line.astext()))
            if not named:
                LOG.warning(f"Name a part of the overview: {sorted(parts)}.", location=line)
            line["classes"].append("place")
            line.parent.insert(line.parent.index(line), _diagram(faded=parts - named))


def setup(app: Sphinx) -> None:
    app.add_directive("overview", Overview)
    app.connect("doctree-read", _mark_place)
