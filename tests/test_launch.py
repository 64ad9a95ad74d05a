"""The buttons that open a chapter elsewhere, and the copies of the notebooks that they open."""

import ast
import re
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import colab
import lite
import nbformat
import pytest

ROOT = Path(__file__).parents[1]
CHAPTER = "notebooks/01-problem"
REPOSITORY = "https://github.com/OWNER/NAME"


@pytest.fixture
def build_page(tmp_path, monkeypatch):
    """Build a book of one chapter's title with our extension, and return the page's links."""
    pytest.importorskip("jupyter_book")
    monkeypatch.setenv("LOGLRTR_PREVIEW", CHAPTER)
    monkeypatch.delenv("LOGLRTR_PYODIDE", raising=False)
    monkeypatch.delenv("LOGLRTR_REPOSITORY", raising=False)
    (tmp_path / "notebooks").mkdir()
    notebook = nbformat.v4.new_notebook(cells=[nbformat.v4.new_markdown_cell("# Title")])
    nbformat.write(notebook, tmp_path / f"{CHAPTER}.ipynb")
    (tmp_path / "_toc.yml").write_text(f"format: jb-book\nroot: {CHAPTER}\n")
    (tmp_path / "_config.yml").write_text(
        "execute: {execute_notebooks: 'off'}\n"
        f"sphinx: {{local_extensions: {{launch: '{ROOT / 'book' / '_ext'}'}}}}\n",
        "utf-8",
    )

    def build():
        program = "from jupyter_book.cli.main import main; main()"
        subprocess.run([sys.executable, "-c", program, "build", "-qW", tmp_path], check=True)
        page = (tmp_path / "_build" / "html" / f"{CHAPTER}.html").read_text("utf-8")
        return re.findall(r'<a [^>]*?href="([^"#]+)"', page)

    return build


def test_a_book_that_knows_no_repository_links_to_none(build_page):
    links = build_page()
    assert f"../live/lab/index.html?path={CHAPTER}.ipynb" in links
    assert [link for link in links if re.search("github|colab|binder", link)] == []


def test_a_book_that_knows_its_repository_links_to_source_binder_and_colab(build_page, monkeypatch):
    monkeypatch.setenv("LOGLRTR_REPOSITORY", REPOSITORY)
    monkeypatch.setenv("LOGLRTR_BRANCH", "trunk")
    assert set(build_page()) >= {
        REPOSITORY,
        f"{REPOSITORY}/blob/trunk/{CHAPTER}.ipynb?plain=1",
        f"https://mybinder.org/v2/gh/OWNER/NAME/trunk?urlpath=lab/tree/{CHAPTER}.ipynb",
        f"https://colab.research.google.com/github/OWNER/NAME/blob/{colab.BRANCH}/{CHAPTER}.ipynb",
    }


def test_the_workflow_pushes_the_branch_that_colab_opens():
    workflow = (ROOT / ".github" / "workflows" / "book.yml").read_text("utf-8")
    assert f"git push --force origin {colab.BRANCH}\n" in workflow


def test_a_colab_copy_is_the_chapter_after_a_cell_that_installs_it(tmp_path):
    branch = "it's"
    colab.write_copies(REPOSITORY, branch, tmp_path)
    set_up, *cells = nbformat.read(tmp_path / f"{CHAPTER}.ipynb", 4).cells
    assert cells == nbformat.read(ROOT / f"{CHAPTER}.ipynb", 4).cells
    texts = {n.value for n in ast.walk(ast.parse(set_up.source)) if isinstance(n, ast.Constant)}
    assert {REPOSITORY, branch} <= texts


def test_a_live_copy_keeps_every_cell_and_no_output():
    stored = nbformat.read(ROOT / f"{CHAPTER}.ipynb", 4)
    live = lite.ready_to_run(ROOT / f"{CHAPTER}.ipynb")
    nbformat.validate(live)
    assert [cell.source for cell in live.cells[1:]] == [cell.source for cell in stored.cells]
    assert any(cell.get("outputs") for cell in stored.cells)
    assert not any(cell.get("outputs") for cell in live.cells)


def test_a_folder_without_pyodide_is_refused(tmp_path, monkeypatch):
    monkeypatch.setenv("LOGLRTR_PYODIDE", str(tmp_path))
    with pytest.raises(FileNotFoundError, match="holds no pyodide.js"):
        lite.local_pyodide()


def test_widgets_are_kept_even_if_their_pictures_spell_thebe():
    booksite = pytest.importorskip("booksite")
    state = SimpleNamespace(filename="", attributes={"body": '{"state": "base64,6mthebEi0"}'})
    scripts = [
        SimpleNamespace(filename="_static/sphinx-thebe.js", attributes={}),
        SimpleNamespace(filename="", attributes={"body": 'const THEBE_JS_URL = "index.js"'}),
        state,
    ]
    booksite._trim_scripts(None, "page", "page.html", {"script_files": scripts}, None)
    assert scripts == [state]
