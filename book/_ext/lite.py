"""Build the JupyterLite site in which the chapters run.

The site serves all that a chapter needs, except Pyodide, which comes from its CDN. To serve
that too, name a folder that holds a copy of it in ``LOGLRTR_PYODIDE``.
"""

import json
import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import nbformat

ROOT = Path(__file__).resolve().parents[2]
DOWNLOADS = ROOT / ".wheel_cache"

#: JupyterLite's kernel works with one series of Pyodide: change this and its pin together.
PYODIDE_VERSION = "0.27.7"
PYODIDE_URL = f"https://cdn.jsdelivr.net/pyodide/v{PYODIDE_VERSION}/full/pyodide.js"
#: What the kernel loads as it starts, so that no chapter has an install line. The first three
#: are the kernel's own needs, which it would otherwise fetch one after another.
FROM_PYODIDE = ("micropip", "ipython", "jedi", "numpy", "scipy", "matplotlib", "threadpoolctl")
#: Pure wheels, in versions that suit that Pyodide. TensorLy holds Indian Pines.
FROM_PYPI = {
    "comm": "0.2.2",
    "ipywidgets": "8.1.9",
    "tensorly": "0.10.0",
    "tifffile": "2026.3.3",
    "tqdm": "4.70.2",
}
#: The kernel resolves a wheel's address against its own script, four folders below the site's
#: root. An address from the root would tie the site to one place on its server.
WHEELS_FROM_KERNEL = "../../../../pypi"

#: What the chapters import, read or link to.
BESIDE_THE_NOTEBOOKS = (
    "notebooks/bookkit/*.py",
    "notebooks/loglrtr_numpy.py",
    "results/*.json",
    "results/tables/*",
    "results/figures/*",
    "book/*.md",
    "book/*.bib",
    "data/README.md",
)
#: The kernel runs this as it starts, so the slow imports are done while the reader reads.
START_UP = """\
def _start_up():
    import logging

    # Matplotlib would say in red, in every chapter, that it is listing its fonts.
    logging.getLogger("matplotlib.font_manager").setLevel(logging.ERROR)
    import ipywidgets, loglrtr.plots

_start_up()
del _start_up
"""
HOW_TO_RUN = (
    "> **This notebook runs in your browser.** Choose *Run*, then *Run All Cells*, or press "
    "Shift+Enter in each cell. The first cell waits for Python to load."
)


def run(*arguments: str | Path, folder: Path = ROOT) -> None:
    """Run a Python module, and show what it said only if it fails."""
    command = [sys.executable, "-m", *map(str, arguments)]
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True, errors="replace")
    if done.returncode:
        raise RuntimeError(f"{' '.join(command)} failed:\n{done.stdout}{done.stderr}")


def gather_wheels(folder: Path) -> list[str]:
    """Put our wheel and those of :data:`FROM_PYPI` in a folder, and return their names."""
    run("hatchling", "build", "--target", "wheel", "--directory", folder)
    for name, version in FROM_PYPI.items():
        pattern = f"{name}-{version}-*.whl"
        if not any(DOWNLOADS.glob(pattern)):
            options = "--no-deps", "--only-binary=:all:", "--dest", DOWNLOADS
            run("pip", "download", *options, f"{name}=={version}")
        shutil.copy(next(DOWNLOADS.glob(pattern)), folder)
    return sorted(wheel.name for wheel in folder.glob("*.whl"))


def ready_to_run(path: Path) -> nbformat.NotebookNode:
    """Return a notebook with no stored output, for the browser's kernel."""
    notebook = nbformat.read(path, as_version=4)
    notebook.metadata = {
        "kernelspec": {"name": "python", "display_name": "Python (Pyodide)", "language": "python"}
    }
    for cell in notebook.cells:
        if cell.cell_type == "code":
            cell.update(outputs=[], execution_count=None)
    notebook.cells.insert(0, nbformat.v4.new_markdown_cell(HOW_TO_RUN, id="how-to-run"))
    return notebook


def gather_files(folder: Path) -> None:
    """Copy what the reader sees in the file browser, laid out as in the repository."""
    for pattern in BESIDE_THE_NOTEBOOKS:
        for path in ROOT.glob(pattern):
            target = folder / path.relative_to(ROOT)
            target.parent.mkdir(parents=True, exist_ok=True)
            shutil.copyfile(path, target)
    (folder / "start_up.py").write_text(START_UP, "utf-8")
    for path in ROOT.glob("notebooks/*.ipynb"):
        nbformat.write(ready_to_run(path), folder / "notebooks" / path.name)


def configuration(wheels: list[str]) -> dict[str, object]:
    """Return the content of ``jupyter-lite.json``."""
    packages = [*FROM_PYODIDE, *(f"{WHEELS_FROM_KERNEL}/{wheel}" for wheel in wheels)]
    kernel = {
        "pyodideUrl": PYODIDE_URL,  # JupyterLite replaces it if it finds static/pyodide.
        "disablePyPIFallback": True,
        "loadPyodideOptions": {
            "packages": packages,
            "env": {"PYTHONSTARTUP": "/drive/start_up.py"},
        },
    }
    return {
        "jupyter-lite-schema-version": 0,
        "jupyter-config-data": {
            "appName": "loglrtr",
            "exposeAppInBrowser": True,  # The tests read the notebook's state through it.
            "litePluginSettings": {"@jupyterlite/pyodide-kernel-extension:kernel": kernel},
            "settingsOverrides": {
                "@jupyterlab/docmanager-extension:plugin": {
                    "defaultViewers": {"markdown": "Markdown Preview"}
                }
            },
        },
    }


def local_pyodide() -> Path | None:
    """Return the copy of Pyodide that ``LOGLRTR_PYODIDE`` names, if it names one."""
    named = os.environ.get("LOGLRTR_PYODIDE")
    if not named:
        return None
    folder = Path(named).expanduser()
    if not (folder / "pyodide.js").is_file():
        raise FileNotFoundError(
            f"LOGLRTR_PYODIDE names {folder}, which holds no pyodide.js. Unpack Pyodide "
            f"{PYODIDE_VERSION} there, or unset the variable to take Pyodide from its CDN."
        )
    return folder


def build(site: Path) -> None:
    """Write the site into a folder, in place of what was there."""
    with tempfile.TemporaryDirectory() as scratch:
        source = Path(scratch)
        if pyodide := local_pyodide():
            shutil.copytree(pyodide, source / "static" / "pyodide")
        gather_files(source / "files")
        settings = configuration(gather_wheels(source / "pypi"))
        (source / "jupyter-lite.json").write_text(json.dumps(settings), "utf-8")
        options = "--apps=lab", "--no-sourcemaps", "--no-unused-shared-packages"
        run("jupyterlite_core", "build", *options, "--output-dir=site", folder=source)
        if site.exists():
            shutil.rmtree(site)
        shutil.copytree(source / "site", site)
