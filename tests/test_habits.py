"""What people do at a command line without thinking about it."""

import signal
import subprocess
import sys

import numpy as np
import pytest

import loglrtr
from loglrtr._toolbox.cli import main, parser


def test_a_tilde_in_every_path(tmp_path, monkeypatch, scene):
    (home := tmp_path / "home").mkdir()
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("HOME", str(home))
    monkeypatch.setenv("USERPROFILE", str(home))
    np.save(home / "scene.npy", scene)
    np.savetxt(home / "wl.txt", np.arange(400, 701, 10))
    for line in (
        "simulate ~/scene.npy --output=~/pair --ratio 4 --wavelengths=~/wl.txt",
        "fuse ~/pair/hsi.npy ~/pair/msi.npy -o ~/a.npy --srf=~/pair/srf.csv --psf=~/pair/psf.csv",
        "score ~/scene.npy ~/a.npy",
    ):
        assert main(line.split()) == 0
    assert list(tmp_path.iterdir()) == [home]


def test_any_letter_case_and_any_negative_number():
    line = "fuse a b -o c --method LogLRTR --boundary Wrap --set Rank=TRUE --hsi-nodata -3.4e38"
    found = parser.build_parser().parse_args(line.split())
    assert (found.method, found.boundary, found.options) == ("loglrtr", "wrap", [("rank", True)])
    assert found.hsi_nodata == -3.4e38


@pytest.mark.skipif(sys.platform == "win32", reason="Windows has no SIGINT to send to a child")
@pytest.mark.parametrize("module", ["numpy._core.multiarray", "scipy", "tensorly.base"])
def test_ctrl_c_during_an_import_gives_one_line(module, tmp_path):
    with subprocess.Popen(
        [sys.executable, "-X", "importtime", "-m", "loglrtr", "demo", "-o", tmp_path],
        stderr=subprocess.PIPE,
        text=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as child:
        next(line for line in child.stderr if line.split("|")[-1].strip() == module)
        child.send_signal(signal.SIGINT)
        said = [line for line in child.stderr if not line.startswith("import time")]
    assert child.returncode == 130
    assert len(said) == 1 and said[0].startswith("Interrupted")


def test_running_out_of_memory_gives_advice(monkeypatch, capsys):
    monkeypatch.setattr(loglrtr, "fuse_files", lambda *_, **__: np.empty(2**58))
    assert main(["fuse", "a", "b", "-o", "c"]) == 1
    assert "--tile" in capsys.readouterr().err


def test_every_public_name_loads():
    assert all(getattr(loglrtr, name) is not None for name in loglrtr.__all__)
    assert not hasattr(loglrtr, "fusee")


def test_a_name_that_the_log_file_cannot_hold(tmp_path, scene, monkeypatch):
    monkeypatch.setenv("PYTHONIOENCODING", "cp1252")
    np.save(tmp_path / "a.npy", scene)
    command = [
        sys.executable,
        "-m",
        "loglrtr",
        "simulate",
        tmp_path / "a.npy",
        "-o",
        tmp_path / "图",
    ]
    assert b"\\u56fe" in subprocess.check_output(command)
