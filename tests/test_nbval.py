"""nbval, as notebooks/conftest.py sets it up, notices a changed number and forgives rounding."""

import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

nbformat = pytest.importorskip("nbformat")
pytest.importorskip("nbval")

# What was stored, what comes out now, and whether the two agree.
CASES = [
    ("PSNR 31.0 dB", "PSNR 31.1 dB", True),
    ("PSNR 31.0 dB", "PSNR 31.2 dB", False),
    ("PSNR 31.0 dB", "SAM 31.0 dB", False),
    ("gain 0.3 dB", "gain -0.3 dB", False),
    ("gain 0.0 dB", "gain -0.0 dB", True),
    ("18 iterations", "19 iterations", False),
    ("error 3e-16", "error 2e-14", True),
    ("error 3e-16", "error 2e-04", False),
    ("took 0.4 s", "took 12.0 s", True),
    ("4 steps", "12 steps", False),
]


def test_printed_and_displayed_numbers_are_compared(tmp_path):
    new_cell, new_output = nbformat.v4.new_code_cell, nbformat.v4.new_output
    cells = []
    for stored, new, _ in CASES:
        printed = new_output("stream", text=stored + "\n")
        cells.append(new_cell(f"print({new!r})", outputs=[printed], execution_count=1))
        shown = new_output("display_data", {"text/markdown": stored})
        source = f"display({{'text/markdown': {new!r}}}, raw=True)"
        cells.append(new_cell(source, outputs=[shown], execution_count=1))
    nbformat.write(nbformat.v4.new_notebook(cells=cells), tmp_path / "chapter.ipynb")
    shutil.copy(Path(__file__).parents[1] / "notebooks" / "conftest.py", tmp_path)
    command = [sys.executable, "-m", "pytest", "--nbval", "--nbval-current-env", "-v"]
    report = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True).stdout
    passed = [word == "PASSED" for word in re.findall(r"Cell \d+ (PASSED|FAILED)", report)]
    assert passed == [agree for *_, agree in CASES for _ in range(2)], report
