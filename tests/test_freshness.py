"""Records go stale with a change of behaviour, and with nothing else."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import loglrtr
from loglrtr.experiments import _freshness as freshness
from loglrtr.experiments.trials import Trial

TRIALS = Trial("flowers", "loglrtr"), Trial("flowers", "auto")


def fresh_after(folder, file, old, new):
    """Edit a copy of the package, and ask it about records that today's code would make."""
    shutil.copytree(Path(loglrtr.__file__).parent, folder / "loglrtr")
    path = folder / "loglrtr" / file
    source, count = re.subn(old, new, path.read_text("utf-8"))
    assert count
    path.write_text(source, "utf-8")
    records = [{"trial": t.plain(), "behaviour": freshness.behaviour(t)} for t in TRIALS]
    script = f"import {freshness.__name__} as f; print(*map(f.is_fresh, {records}))"
    variables = os.environ | {"PYTHONPATH": str(folder)}
    printed = subprocess.check_output([sys.executable, "-c", script], cwd=folder, env=variables)
    return [word == b"True" for word in printed.split()]


@pytest.mark.parametrize(
    ("file", "old", "new", "fresh"),
    [
        ("algorithm.py", r"\bolder\b", "earlier", [True, True]),
        ("algorithm.py", r"beta / s\.mu", "1.2 * beta / s.mu", [False, True]),
        ("_toolbox/auto/settings.py", r"0\.15, 0\.8,", "0.15, 0.7,", [True, False]),
        (
            "_toolbox/calibration/model.py",
            r"_MOST_MISSING = 0\.1",
            "_MOST_MISSING = 0.6",
            [False, False],
        ),
    ],
    ids=["a variable's name", "a weight in the ring", "a weight in auto", "the handling of gaps"],
)
def test_an_edit(tmp_path, file, old, new, fresh):
    assert fresh_after(tmp_path, file, old, new) == fresh
