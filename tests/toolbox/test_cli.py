import json
import subprocess
import sys

import numpy as np
import pytest
from numpy.testing import assert_allclose
from PIL import Image

import loglrtr
from loglrtr._toolbox.cli import main


@pytest.fixture
def run(tmp_path, monkeypatch, scene, capsys):
    monkeypatch.chdir(tmp_path)
    np.save("scene.npy", 4000 * scene)

    def command(line, status=0):
        assert main(line.split()) == status
        printed = capsys.readouterr()
        return printed.err if status else printed.out

    command("simulate scene.npy -o pair --ratio 4 --srf nikon-d700 --snr 25 30 --seed 0")
    return command


def test_simulate_fuse_score_match_python(run, scene, pair):
    printed = run(
        "fuse pair/hsi.npy pair/msi.npy -o out.npy --srf pair/srf.csv --psf pair/psf.csv --offset 1"
        " --method loglrtr --set rank=3,20,3 --set iterations=4 --quicklook look.png"
    )
    assert "explains the HSI to 2" in printed
    options = {"method": "loglrtr", "rank": (3, 20, 3), "iterations": 4}
    wanted = loglrtr.fuse(*pair, operators=pair.operators, **options).image
    assert_allclose(np.load("out.npy") / 4000, wanted, atol=1e-4)
    scores = json.loads(run("score scene.npy out.npy --ratio 4 --json"))
    assert scores == pytest.approx(loglrtr.score(scene, wanted, 4), rel=1e-4)
    assert np.std(Image.open("look.png")) > 20


def test_with_no_options_the_sensors_are_estimated(run):
    assert "psf, offset, srf" in run("fuse pair/hsi.npy pair/msi.npy -o out.mat")


def test_json_stays_valid_for_a_perfect_score(run):
    assert json.loads(run("score scene.npy scene.npy --json"))["psnr"] is None


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("fuse nothing.npy pair/msi.npy -o out.npy", "does not exist"),
        ("fuse pair/msi.npy pair/hsi.npy -o out.npy", "HSI first"),
        ("fuse pair/hsi.npy pair/msi.npy -o out.png", "end the name in"),
        ("fuse pair/hsi.npy pair/msi.npy -o scene.npy/out.npy", "Cannot write in"),
        ("fuse pair/hsi.npy pair/msi.npy -o out.npy --set seed=1", "no method has"),
        ("fuse pair/hsi.npy pair/msi.npy -o out.npy --max-gb 1e-6", "--max-gb"),
        ("simulate scene.npy -o pair", "--overwrite"),
        ("score scene.npy pair/hsi.npy", "one shape"),
        ("reproduce --only table9", "table2"),
        ("reproduce --workers 0", "--workers"),
    ],
)
def test_bad_input(run, line, message, tmp_path):
    assert message in run(line, status=2)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["pair", "scene.npy"]


def test_demo(tmp_path):
    command = [sys.executable, "-m", "loglrtr", "demo", "-o", tmp_path]
    lines = subprocess.check_output(command, text=True).splitlines()
    cubic, paper, auto = (float(line.split()[-5]) for line in lines[3:6])
    assert cubic < 40 < paper < auto
    assert np.std(Image.open(tmp_path / "demo.png")) > 20
