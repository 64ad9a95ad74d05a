r"""Sphinx extension: turn the notebooks' plain Markdown into numbered, linked apparatus.

The notebooks hold no directive, so that they read well in JupyterLab and on GitHub. On the site:

- ``\tag{2.3}`` or ``\tag{2.3, paper §2 eq. 4}`` numbers an equation, and ``(2.3)`` links to it;
- a paragraph that opens with ``**Figure 2.1.**`` or ``**Table 2.1.**`` is a caption, and
  ``Figure 2.1`` links to it;
- a link into the glossary or the bibliography shows its entry under the pointer.
"""

import re
from functools import cache
from pathlib import Path

import nbformat
from docutils import nodes
from pybtex.database import parse_file
from pybtex.richtext import Text
from pybtex.style.formatting.unsrt import Style
from pybtex_docutils import Backend
from sphinx.application import Sphinx
from sphinx.util import logging
from sphinx.util.docutils import SphinxDirective

ROOT = Path(__file__).parents[2]
BIBTEX = ROOT / "book" / "references.bib"
NUMBER = r"[1-9]\d?\.[1-9]\d?"
TAG = re.compile(rf"\\tag\{{({NUMBER})(?:, (paper [^}}]+))?\}}")
CAPTION = re.compile(rf"(?m)^\*\*(Figure|Table) ({NUMBER})\.\*\*")
MENTION = re.compile(rf"\(({NUMBER})\)|\b(Figure|Table)\s({NUMBER})\b")
#: Text inside these is never made a link.
UNLINKED = (nodes.reference, nodes.literal, nodes.FixedTextElement, nodes.math, nodes.title)
LOG = logging.getLogger(__name__)


def anchor(kind: str, number: str) -> str:
    """Return the id of an equation, figure or table."""
    return f"{kind.lower()}-{number.replace('.', '-')}"


@cache
def targets() -> dict[str, str]:
    """Return the page of every numbered thing, by its id."""
    pages = {}
    for path in (ROOT / "notebooks").glob("*.ipynb"):
        cells = nbformat.read(path, 4).cells
        prose = "\n".join(cell.source for cell in cells if cell.cell_type == "markdown")
        equations = [("equation", number) for number, _ in TAG.findall(prose)]
        for kind, number in equations + CAPTION.findall(prose):
            pages[anchor(kind, number)] = f"notebooks/{path.stem}"
    return pages


@cache
def references() -> dict[str, Text]:
    """Return the formatted entries of the BibTeX file, by key, in the order of their authors."""
    style = Style(sorting_style="author_year_title", abbreviate_names=True)
    return {entry.key: entry.text for entry in style.format_bibliography(parse_file(BIBTEX))}


@cache
def definitions() -> dict[str, str]:
    """Return the glossary's entries as plain text, by their anchors."""
    text = (ROOT / "book" / "glossary.md").read_text("utf-8")
    return {
        nodes.make_id(term): " ".join(re.sub(r"\]\(.*?\)|[\[*`$]", "", entry).split())
        for term, entry in re.findall(r"(?ms)^## (.*?)\n(.*?)(?=^## |\Z)", text)
    }


class References(SphinxDirective):
    """``{references}`` lists the BibTeX file. Each entry's anchor is its key."""

    def run(self) -> list[nodes.Node]:
        self.env.note_dependency(str(BIBTEX))
        return [
            nodes.paragraph("", "", *text.render(Backend()), ids=[key], classes=["source"])
            for key, text in references().items()
        ]


def _number_equations(app: Sphinx, doctree: nodes.document) -> None:
    """Move each tag out of its formula, so that a phone can put it underneath."""
    for formula in list(doctree.findall(nodes.math_block)):
        if tag := TAG.search(formula.astext()):
            number, paper = tag.groups()
            formula[:] = [nodes.Text(TAG.sub("", formula.astext()).strip())]
            label = nodes.paragraph(text=f"({number})", classes=["number"])
            if paper:
                label += nodes.inline(text=paper, classes=["paper"])
            box = nodes.container(ids=[anchor("equation", number)], classes=["numbered"])
            formula.parent.replace(formula, box)
            box += [formula, label]


def _mark_captions(app: Sphinx, doctree: nodes.document) -> None:
    for bold in doctree.findall(nodes.strong):
        if found := CAPTION.fullmatch(f"**{bold.astext()}**"):
            bold.parent["ids"].append(anchor(*found.groups()))
            bold.parent["classes"].append("legend")


def _tie_punctuation(app: Sphinx, doctree: nodes.document) -> None:
    """Keep a comma or a full stop on the line of the formula before it."""
    for formula in list(doctree.findall(nodes.math)):
        after = formula.next_node(descend=False, siblings=True)
        if isinstance(after, nodes.Text) and (marks := re.match(r"[,.;:?)]+", after)):
            tied = nodes.inline(classes=["tied"])
            formula.parent.replace(after, nodes.Text(after[marks.end() :]))
            formula.parent.replace(formula, tied)
            tied += [formula, nodes.Text(marks[0])]


def _register_references(app: Sphinx, doctree: nodes.document) -> None:
    """Let a Markdown link reach an entry of the bibliography as it would a heading."""
    if app.env.docname == "book/bibliography":
        slugs = app.env.metadata[app.env.docname].setdefault("myst_slugs", {})
        slugs.update({key: (0, key, key) for key in references()})


def _may_link(text: nodes.Text) -> bool:
    """Say whether this is prose: not code, a formula, a caption's label or a computed table."""
    if isinstance(text.parent, nodes.strong) and CAPTION.fullmatch(f"**{text}**"):
        return False
    in_table = False
    node = text.parent
    while node is not None:
        in_table = in_table or isinstance(node, nodes.table)
        if isinstance(node, UNLINKED) or "number" in node["classes"]:
            return False
        if in_table and "cell_output" in node["classes"]:
            return False
        node = node.parent
    return True


def _link_mentions(app: Sphinx, doctree: nodes.document, page: str) -> None:
    for text in list(doctree.findall(nodes.Text)):
        if not MENTION.search(text) or not _may_link(text):
            continue
        pieces: list[nodes.Node] = []
        done = 0
        for found in MENTION.finditer(text):
            target = anchor(found[2] or "equation", found[1] or found[3])
            if target not in targets():
                LOG.warning(f"Nothing has the number {found[0]}.", location=page)
                continue
            address = f"{app.builder.get_relative_uri(page, targets()[target])}#{target}"
            pieces.append(nodes.Text(text[done : found.start()]))
            pieces.append(nodes.reference(text=found[0], refuri=address, internal=True))
            done = found.end()
        text.parent.replace(text, [*pieces, nodes.Text(text[done:])])


def _add_tooltips(app: Sphinx, doctree: nodes.document, page: str) -> None:
    for link in doctree.findall(nodes.reference):
        path, _, key = link.get("refuri", "").partition("#")
        if path.endswith("glossary.html") and key in definitions():
            link["reftitle"] = definitions()[key]
            link["classes"].append("term")
        elif path.endswith("bibliography.html") and key in references():
            link["reftitle"] = references()[key].render_as("text")


def setup(app: Sphinx) -> None:
    app.add_directive("references", References)
    for step in _number_equations, _mark_captions, _tie_punctuation, _register_references:
        app.connect("doctree-read", step)
    for step in _link_mentions, _add_tooltips:
        app.connect("doctree-resolved", step)
