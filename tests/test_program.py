"""The program that the book's reader builds: notebooks/loglrtr_numpy.py."""

import ast
import json
import runpy
from pathlib import Path

import loglrtr
from loglrtr.metrics import psnr

NOTEBOOKS = Path(__file__).parents[1] / "notebooks"
PROGRAM = NOTEBOOKS / "loglrtr_numpy.py"
NUMPY = "import numpy as np"


def cells(chapters, tag):
    return [
        "".join(cell["source"])
        for path in sorted(NOTEBOOKS.glob(f"{chapters}-*.ipynb"))
        for cell in json.loads(path.read_text("utf-8"))["cells"]
        if tag in cell["metadata"].get("tags", [])
    ]


def test_the_file_is_the_chapters_code():
    _, code = PROGRAM.read_text("utf-8").split(NUMPY)
    wanted = "\n\n\n".join(cells("*", "keep"))
    assert code.strip() == wanted, "Run: python book/chapters.py program"


def test_chapter_7_repeats_the_earlier_chapters_word_for_word():
    assert all(cells(f"0{number}", "keep") for number in range(2, 8))
    assert cells("07", "recap") == ["\n\n\n".join([NUMPY, *cells("0[2-6]", "keep")])]


def test_it_imports_numpy_alone():
    nodes = ast.walk(ast.parse(PROGRAM.read_text("utf-8")))
    assert [ast.unparse(n) for n in nodes if isinstance(n, ast.Import | ast.ImportFrom)] == [NUMPY]


def test_it_rivals_the_package_on_an_oblong_scene_in_other_units():
    program = runpy.run_path(str(PROGRAM))
    pines = loglrtr.datasets.indian_pines()
    truth, wavelengths = pines.data[90:135, 20:80, ::5], pines.wavelengths[::5]
    pair = loglrtr.simulate(truth, 3, "ikonos", wavelengths=wavelengths)
    theirs = loglrtr.fuse(*pair, operators=pair.operators, method="loglrtr", progress=False)
    ours = program["fuse"](255 * pair.hsi, 255 * pair.msi, list(pair.operators), (3, 32, 3)) / 255
    assert psnr(truth, ours) > psnr(truth, theirs.image) - 0.5
