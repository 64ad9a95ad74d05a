"""Tools for whoever writes a chapter.

python book/chapters.py store [PAGE ...]      run chapters, and keep their outputs in them
python book/chapters.py program               write the reader's program from the chapters
python book/chapters.py preview PAGE ...      build only these pages, and photograph them
python book/chapters.py photograph [PAGE ...] photograph pages of the whole offline build

A page is a chapter's number, or a name such as "glossary". With none, all are taken.
"""

import argparse
import os
import shutil
import subprocess
import sys
from io import BytesIO
from itertools import pairwise
from pathlib import Path
from typing import TYPE_CHECKING

import nbformat
import yaml
from nbclient import NotebookClient
from PIL import Image

if TYPE_CHECKING:
    from playwright.sync_api import Browser

ROOT = Path(__file__).resolve().parents[1]
TOC = yaml.safe_load((ROOT / "_toc.yml").read_text("utf-8"))
PAGES = [TOC["root"], *(c["file"] for part in TOC["parts"] for c in part["chapters"])]
CHAPTERS = [page for page in PAGES if page.startswith("notebooks/")]
PROGRAM = ROOT / "notebooks" / "loglrtr_numpy.py"
PROGRAM_HEAD = '''"""LogLRTR in plain NumPy, as chapters 2 to 7 of the loglrtr book build it.

    cube = fuse(hsi, msi, (u1, u2, u3), rank=(3, 39, 3))

Cubes are (rows, columns, bands). Numbers in brackets are the book's equations.
The initialisation and the momentum are the book's, and not the paper's.
"""

import numpy as np'''
SHOTS = ROOT / "_build" / "shots"
ARTICLE = "article.bd-article"
#: The window's width, and the colour scheme.
VIEWS = {
    "desktop": (1280, "light"),
    "desktop-dark": (1280, "dark"),
    "phone": (390, "light"),
    "phone-dark": (390, "dark"),
}
SHEET = (1700, 1500)  # A long page is cut into strips, which lie side by side on such sheets.


def find(name: str) -> str:
    """Return the page with this number or name."""
    for page in PAGES:
        stem = Path(page).name
        if name in (page, stem) or stem.startswith(f"{name:0>2}-"):
            return page
    raise argparse.ArgumentTypeError(f"_toc.yml has no page {name!r}")


def kept(page: str) -> list[str]:
    """Return a chapter's share of the reader's program: its cells tagged ``keep``."""
    cells = nbformat.read(ROOT / f"{page}.ipynb", 4).cells
    return [cell.source for cell in cells if "keep" in cell.metadata.get("tags", [])]


def program() -> str:
    """Return the reader's program."""
    return "\n\n\n".join([PROGRAM_HEAD, *(cell for page in CHAPTERS for cell in kept(page))]) + "\n"


def tidy(cell: nbformat.NotebookNode, before: str) -> None:
    """Make JupyterLab fold what the site folds, and let nbval compare all but what varies."""
    tags = set(cell.metadata.get("tags", [])) - {"nbval-ignore-output"}
    if "varies" in tags:
        tags.add("nbval-ignore-output")
    cell.metadata = nbformat.NotebookNode({"tags": sorted(tags)} if tags else {})
    if tags & {"hide-input", "remove-input"}:
        cell.metadata.jupyter = {"source_hidden": True}
    if "hide-cell" in tags:
        cell.metadata.jupyter = {"source_hidden": True, "outputs_hidden": True}
        cell.metadata.collapsed = True
        what = "solution's code" if before.endswith("</details>") else "solution"
        cell.metadata.mystnb = {
            "code_prompt_show": f"Show the {what}",
            "code_prompt_hide": f"Hide the {what}",
        }


def store(page: str) -> None:
    """Run a chapter, and replace it only if it ran to its end."""
    path = ROOT / f"{page}.ipynb"
    notebook = nbformat.read(path, 4)
    NotebookClient(
        notebook,
        record_timing=False,
        store_widget_state=False,
        coalesce_streams=True,
        resources={"metadata": {"path": path.parent}},
    ).execute(env=os.environ | {"LOGLRTR_MEDIUM": "stored"})
    for before, cell in pairwise(notebook.cells):  # The first cell is the title.
        if cell.cell_type == "code":
            cell.outputs = [o for o in cell.outputs if not _is_widget(o)]  # Progress bars.
            tidy(cell, before.source)
    nbformat.write(notebook, path)
    print(f"{path.name}: {path.stat().st_size / 1e6:.2f} MB")


def _is_widget(output: nbformat.NotebookNode) -> bool:
    return "application/vnd.jupyter.widget-view+json" in output.get("data", {})


def preview(pages: list[str], run: bool) -> Path:
    """Build a site in which all other pages are only headings, and return its folder."""
    if not (ROOT / "_vendor").exists():
        subprocess.run([sys.executable, ROOT / "book" / "_ext" / "vendor.py"], check=True)
    folder = ROOT / "_build" / "preview"
    shutil.rmtree(folder / "_build" / ".doctrees", ignore_errors=True)
    settings = {
        "LOGLRTR_OFFLINE": "1",
        "LOGLRTR_PREVIEW": " ".join(pages),
        "LOGLRTR_PREVIEW_RUN": " ".join(pages) if run else "",
    }
    command = [Path(sys.executable).with_name("jupyter-book"), "build", "-q", ROOT]
    subprocess.run(
        [*command, "--path-output", folder],
        env=os.environ | settings,
        stdout=subprocess.DEVNULL,
        check=True,
    )
    return folder / "_build" / "html"


def photograph(site: Path, pages: list[str], views: list[str]) -> None:
    """Write each page's text, and its pictures in each view, to ``_build/shots``."""
    from playwright.sync_api import sync_playwright  # Storing chapters needs no browser.

    SHOTS.mkdir(exist_ok=True)
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
        for page in pages:
            path = site / f"{page}.html"
            _write_text(browser, path)
            for view in views:
                _write_sheets(_screenshot(browser, path, view), path.stem, view)


def _write_text(browser: "Browser", path: Path) -> None:
    """Write the text as a reader first meets it, and with everything unfolded."""
    with browser.new_context(java_script_enabled=False) as context:
        tab = context.new_page()
        tab.goto(path.as_uri())
        article = tab.locator(ARTICLE)
        (SHOTS / f"{path.stem}.txt").write_text(article.inner_text(), "utf-8")
        tab.evaluate("document.querySelectorAll('details').forEach(d => d.open = true)")
        (SHOTS / f"{path.stem}-unfolded.txt").write_text(article.inner_text(), "utf-8")


def _screenshot(browser: "Browser", path: Path, view: str) -> bytes:
    width, scheme = VIEWS[view]
    size = {"width": width, "height": 900}
    with browser.new_context(viewport=size, color_scheme=scheme) as context:
        tab = context.new_page()
        tab.set_default_timeout(120_000)
        tab.goto(path.as_uri(), wait_until="networkidle")
        tab.evaluate("window.MathJax?.startup?.promise")
        if tab.locator("script[type*='widget-view']").count():
            tab.wait_for_selector(".jupyter-widgets", state="attached")
            tab.wait_for_timeout(1500)
        # The capture resizes the window, which would set the sidebar sliding.
        tab.add_style_tag(content="* { transition: none !important; }")
        return tab.screenshot(full_page=True, clip=tab.locator(ARTICLE).bounding_box())


def _write_sheets(png: bytes, name: str, view: str) -> None:
    for old in SHOTS.glob(f"{name}-{view}-[0-9]*.png"):
        old.unlink()
    whole = Image.open(BytesIO(png))
    width, height = whole.width + 12, SHEET[1]
    tops = range(0, whole.height, height)
    across = SHEET[0] // width
    for number, first in enumerate(range(0, len(tops), across), 1):
        strips = tops[first : first + across]
        sheet = Image.new("RGB", (width * len(strips), min(height, whole.height)), "grey")
        for place, top in enumerate(strips):
            strip = whole.crop((0, top, whole.width, min(top + height, whole.height)))
            sheet.paste(strip, (place * width, 0))
        sheet.save(path := SHOTS / f"{name}-{view}-{number}.png")
        print(path)


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("action", choices=["store", "program", "preview", "photograph"])
    parser.add_argument("pages", nargs="*", type=find, metavar="PAGE")
    parser.add_argument("--views", nargs="*", choices=VIEWS, default=["desktop"])
    parser.add_argument("--stored", action="store_true", help="preview the stored outputs")
    options = parser.parse_args()
    pages = options.pages or PAGES
    if options.action == "store":
        for page in pages:
            if page in CHAPTERS:
                store(page)
    elif options.action == "program":
        PROGRAM.write_text(program(), "utf-8")
    elif options.action == "preview":
        photograph(preview(pages, run=not options.stored), pages, options.views)
    else:
        photograph(ROOT / "_build" / "html", pages, options.views)


if __name__ == "__main__":
    main()
