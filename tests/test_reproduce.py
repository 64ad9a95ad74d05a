"""The running of the experiment notebooks, tried on small notebooks made here."""

import json
import os
import subprocess
import sys
import threading
import time

import nbformat
import pytest

from loglrtr._toolbox.cli import main
from loglrtr.experiments import _reproduce as pipeline
from loglrtr.experiments import lab, trials

RECORD = """
import json, os, pathlib, time
folder = pathlib.Path(output)
def wait_for(name):
    for _ in range(600):
        if (folder / name).exists():
            return
        time.sleep(0.1)
    raise TimeoutError(name)
(folder / "NAME.began").write_text(str(os.getpid()))
BODY
(folder / "NAME.json").write_text(json.dumps({"format": 2, "rows": []}))
"""


def write_notebook(folder, name, body):
    cells = [
        nbformat.v4.new_code_cell("quick = output = download = None"),
        nbformat.v4.new_code_cell(RECORD.replace("NAME", name).replace("BODY", body)),
    ]
    cells[0].metadata.tags = ["parameters"]
    kernel = {"name": "python3", "display_name": "Python", "language": "python"}
    book = nbformat.v4.new_notebook(cells=cells, metadata={"kernelspec": kernel})
    nbformat.write(book, folder / f"{name}.ipynb")


@pytest.fixture
def reproduce(tmp_path, monkeypatch):
    """Run the command on notebooks that hold these lines of code."""

    def run(workers, **bodies):
        for name, body in bodies.items():
            write_notebook(tmp_path, name, body)
        only = [f"--only={name}" for name in bodies]
        return main(["reproduce", *only, "-o", str(tmp_path / "out"), "--workers", str(workers)])

    monkeypatch.setattr(pipeline, "notebook", lambda name: tmp_path / f"{name}.ipynb")
    return run


def test_experiments_run_side_by_side_but_after_those_that_they_read(reproduce, capsys):
    status = reproduce(
        3,
        tuning="wait_for('gap.json')",
        gap="wait_for('tuning.began'); time.sleep(1); assert not any(folder.glob('table2.*'))",
        table2="assert (folder / 'tuning.json').exists()",
    )
    assert status == 0
    assert "[3/3] table2: 0 records" in capsys.readouterr().out


@pytest.mark.skipif(os.name != "posix", reason="signal 0 asks whether a process lives")
def test_a_failure_is_named_and_stops_the_other_experiments(reproduce, tmp_path, capsys):
    status = reproduce(2, tuning="wait_for('never')", gap="wait_for('tuning.began'); 1 / 0")
    assert status == 1
    assert "gap failed (ZeroDivisionError: division by zero)" in capsys.readouterr().err
    kernel = int((tmp_path / "out" / "tuning.began").read_text())
    with pytest.raises(ProcessLookupError):
        for _ in range(100):  # It is gone once the system has reaped it.
            os.kill(kernel, 0)
            time.sleep(0.1)


@pytest.mark.skipif(os.name != "posix", reason="Windows has no handler for this signal")
def test_an_experiment_ends_when_its_parent_is_gone(tmp_path):
    write_notebook(tmp_path, "gap", "wait_for('never')")
    command = [sys.executable, "-m", "loglrtr.experiments._execute", "gap.ipynb", "out.ipynb"]
    command.append(json.dumps({"output": str(tmp_path)}))
    pipes = {"stdin": subprocess.PIPE, "stderr": subprocess.PIPE}
    with subprocess.Popen(command, cwd=tmp_path, text=True, **pipes) as process:
        while not (tmp_path / "gap.began").exists() and process.poll() is None:
            time.sleep(0.1)
        _, errors = process.communicate()  # This closes its input, as a parent's death does.
    assert errors.splitlines()[-1] == "it was stopped"


def test_an_experiment_waits_for_every_search_that_it_uses():
    for name in pipeline.NAMES:
        cells = json.loads(pipeline.notebook(name).read_text("utf-8"))["cells"]
        if any("tuned(lab" in line for cell in cells for line in cell["source"]):
            assert "tuning" in pipeline._AFTER[name]


def test_two_experiments_never_fetch_a_scene_at_once(tmp_path, monkeypatch):
    events = []

    def fetch(name, download):
        events.append("begin")
        time.sleep(0.2)
        events.append("end")
        return trials.load_scene("indian_pines_visible", False)

    monkeypatch.setattr(lab, "load_scene", fetch)
    benches = [lab.Lab(name, False, tmp_path, True) for name in ("one", "two")]
    threads = [threading.Thread(target=bench.scene, args=["flowers"]) for bench in benches]
    for thread in threads:
        thread.start()
    for thread in threads:
        thread.join()
    assert events == ["begin", "end", "begin", "end"]


def test_new_records_are_compared_with_the_stored_ones(tmp_path, monkeypatch, capsys):
    for folder, options in {"new": {"lam": 5.0}, "stored": {}}.items():
        bench = lab.Lab("gap", True, tmp_path / folder, False)
        bench.add(bench.trial("indian_pines_visible", "cubic"))
        bench.add(bench.trial("indian_pines_visible", "ctrf", **options))
        bench.add(bench.trial("indian_pines_visible", "regression"), only_in=folder)
        bench.finish()
    new, stored = (lab.Lab("gap", True, tmp_path / f, False).load("gap") for f in ("new", "stored"))
    monkeypatch.setattr(pipeline, "_schedule", lambda *_: (event for event in ()))
    command = ["reproduce", "--only=gap", "-o", str(tmp_path / "new"), "--compare"]
    assert main([*command, str(tmp_path / "stored")]) == 0
    last = capsys.readouterr().out.splitlines()[-1].split()
    assert last[:4] == ["all", "2", "2", new.run[1]]
    assert float(last[-1]) == pytest.approx(new.psnr[1] - stored.psnr[1], abs=1e-3) != 0

    for wrong, words in {"new": "the output too", "absent": "has no records"}.items():
        assert main([*command, str(tmp_path / wrong)]) != 0
        assert words in capsys.readouterr().err
