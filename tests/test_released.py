"""What each release offered and wrote. ``released/make.py`` recorded it from that release."""

import json
import pickle
import runpy
import shutil
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from rasterio.crs import CRS

import loglrtr
from loglrtr._toolbox.cli import main
from loglrtr.experiments.lab import Lab

FOLDER = Path(__file__).with_name("released")
VERSIONS = "0.1.0", "0.2.0"
THEN = {v: json.loads((FOLDER / v / "interface.json").read_text("utf-8")) for v in VERSIONS}
MAKE = runpy.run_path(str(FOLDER / "make.py"))

RING = {"rank": (2, 6, 2), "lam": 1.0, "eta": 0.9, "iterations": 1, "tol": 1e-3, "start_scale": 2}
SMOOTH = RING | {"alpha": 1e-4, "mu": 0.1, "inner_steps": 2, "eps": 1e-9, "momentum": 0.5}
KRIGING = {"passes": 1, "rank": 2, "weights": (0.2, 0.7, 0.1), "match_hsi": False}
TUCKER = {"rank": (8, 8, 3), "sparsity": 1e-3, "lam": 2, "eta": 2, "mu": 0.1, "inner_steps": 2}
#: Every option in those versions' book/methods.md, and every word that one could be given.
OPTIONS = [
    ("auto", KRIGING | {"hsi_noise": 0.01, "msi_noise": (0.01, 0.02, 0.01), "match_msi": True}),
    ("loglrtr", SMOOTH | {"beta": (1, 1, 0), "fft_mode": 1, "threshold": "global"}),
    ("loglrtr", RING | {"start": "pca", "solver": "split", "penalty": "log", "dtype": "float32"}),
    ("loglrtr", RING | {"start": "als", "solver": "cg", "penalty": "tnn", "threshold": "local"}),
    ("loglrtr", RING | {"start": "svd", "solver": "pcg", "penalty": "none", "cg_steps": 3}),
    ("fstrd", SMOOTH | {"start": "pca", "solver": "pcg", "cg_steps": 3, "dtype": "float64"}),
    ("ctrf", RING | {"start": "als", "cg_steps": 3, "nuclear": 0.01}),
    ("cstf", TUCKER | {"iterations": 1, "tol": 1e-3}),
    ("auto", {"caution": 0.5}),
    ("loglrtr", RING | {"start": "guided", "patience": 2}),
    ("cstf", TUCKER | {"patience": 1}),
    ("glp", {}),
]


@pytest.fixture(params=VERSIONS)
def version(request):
    return request.param


@pytest.fixture(scope="module")
def interface():
    return MAKE["interface"]()


@pytest.fixture(scope="module")
def behaviour():
    return MAKE["behaviour"]()


@pytest.mark.parametrize(("version", "name"), [(v, n) for v in THEN for n in THEN[v]["names"]])
def test_a_name_takes_its_old_arguments(interface, version, name):
    assert name in interface["names"]
    old, new = THEN[version]["names"][name] or [], interface["names"][name] or []
    by_position = [argument for argument in old if argument[1].startswith("POSITIONAL")]
    assert new[: len(by_position)] == by_position
    assert [argument for argument in old if argument not in new] == []
    added = [argument for argument in new if argument not in old]
    assert [n for n, kind, default in added if default is None and "VAR" not in kind] == []


@pytest.mark.parametrize(("version", "command"), [(v, c) for v in THEN for c in THEN[v]["flags"]])
def test_a_command_takes_its_old_flags(interface, version, command):
    old, new = THEN[version]["flags"][command], interface["flags"][command]
    for flag, then in old.items():
        assert new[flag] | {"choices": None} == then | {"choices": None}, flag
        if new[flag]["choices"] is not None:
            assert set(then["choices"]) <= set(new[flag]["choices"]), flag
    assert [flag for flag in new.keys() - old.keys() if new[flag]["required"]] == []


def test_results_keep_their_keys(behaviour, version):
    lost = {
        name: set(keys) - set(behaviour["keys"][name])
        for name, keys in THEN[version]["keys"].items()
    }
    assert {name: keys for name, keys in lost.items() if keys} == {}


def test_presets_simulation_and_scores_mean_what_they_did(behaviour, version):
    assert behaviour["PRESETS"] == THEN[version]["PRESETS"]
    assert THEN[version]["LITERAL"].items() <= behaviour["LITERAL"].items()
    for name, scores in THEN[version]["scores"].items():
        assert behaviour["scores"][name] == pytest.approx(scores, rel=1e-3), name


@pytest.mark.parametrize(("method", "options"), OPTIONS)
@pytest.mark.filterwarnings("ignore:start_scale has no effect")  # With start="svd" it never had.
def test_old_options_are_used(method, options):
    pair = loglrtr.simulate(MAKE["scene"](16, 16), 4)
    result = loglrtr.fuse(*pair, operators=pair.operators, method=method, **options)
    assert np.isfinite(result.image).all()
    for name, value in options.items():
        if isinstance(value, str):
            assert result.settings[name] == value
        else:
            assert_allclose(result.settings[name], value, err_msg=name)


@pytest.mark.filterwarnings("ignore:start_scale has no effect")
def test_a_ring_starts_from_the_cores_of_another():
    pair = loglrtr.simulate(MAKE["scene"](16, 16), 4)
    given = {"operators": pair.operators, "method": "loglrtr", **RING}
    first = loglrtr.fuse(*pair, **given)
    second = loglrtr.fuse(*pair, **given, start=first.cores)
    assert second.history[-1].objective < first.history[-1].objective


@pytest.mark.parametrize("name", MAKE["FORMATS"])
def test_an_old_file_opens(version, name):
    written, cube = MAKE["cube"](), loglrtr.read(FOLDER / version / "files" / name)
    assert_array_equal(cube.data, written.data)
    if not name.endswith(".npy"):
        assert_array_equal(cube.wavelengths, written.wavelengths)
        assert_array_equal(cube.bad_bands, written.bad_bands)
        assert (tuple(cube.transform), cube.units) == (written.transform, written.units)
        assert CRS.from_user_input(cube.crs).to_epsg() == 32633


def test_an_old_simulation_is_fused_with_its_tables(tmp_path, version):
    hsi, msi, srf, psf = (
        str(FOLDER / version / "pair" / name)
        for name in ("hsi.npy", "msi.npy", "srf.csv", "psf.csv")
    )
    out, truth = str(tmp_path / "out.npy"), np.load(FOLDER / version / "files" / "scene.npy")
    assert main(["fuse", hsi, msi, "-o", out, "--srf", srf, "--psf", psf]) == 0
    cubic = loglrtr.degradation.upsample(np.load(hsi), 4)
    assert loglrtr.metrics.psnr(truth, np.load(out)) > loglrtr.metrics.psnr(truth, cubic) + 3


def test_an_old_interrupted_job_is_finished(tmp_path, version):
    """Another version's tiles are fused again: two methods are never blended."""
    folder = shutil.copytree(FOLDER / version / "job", tmp_path / "job")
    assert list(folder.glob("out.npy.tiles/tile-*.npy"))
    hsi, msi = folder / "hsi.npy", folder / "msi.npy"
    with pytest.warns(UserWarning, match="cannot be resumed.* version"):
        report = loglrtr.fuse_files(hsi, msi, folder / "out.npy", tile=32)
    assert (report.tiles, report.resumed) == (2, 0)
    assert not (folder / "out.npy.tiles").exists()
    assert set(THEN[version]["keys"]["auto settings"]) <= set(report.settings)
    assert set(THEN[version]["keys"]["auto fit"]) <= set(report.fit)
    loglrtr.fuse_files(hsi, msi, folder / "afresh.npy", tile=32)
    assert_array_equal(np.load(folder / "out.npy"), np.load(folder / "afresh.npy"))


def test_an_old_record_opens_and_is_reused(tmp_path, version):
    lab = Lab(
        "example", True, shutil.copytree(FOLDER / version / "results", tmp_path / "results"), False
    )
    (row,) = lab.load("example").to_dict("records")
    assert (row["method"], row["label"], row["psnr"]) == ("cubic", "a floor", 26.441325)
    assert lab.run(lab.trial("indian_pines_visible", "cubic"))["versions"]["loglrtr"] == version


def assert_holds(now, then, where=""):
    """Today's object may have gained fields, but has lost or changed none."""
    if isinstance(then, dict):
        for key, value in then.items():
            assert_holds(now[key], value, f"{where}/{key}")
    else:
        assert_array_equal(now, then, err_msg=where)


def test_old_pickles_open_in_a_new_interpreter(version):
    program = "import pickle, sys; print(pickle.load(open(sys.argv[1], 'rb'))[0]['auto'])"
    command = [sys.executable, "-c", program, FOLDER / version / "objects.pickle"]
    done = subprocess.run(command, cwd=FOLDER.parents[1], capture_output=True, text=True)
    assert done.stdout.startswith("<Result of auto: shape (16, 16, 6)"), done.stderr


def test_old_pickles_are_whole_and_usable(tmp_path, version):
    old, contents = pickle.loads((FOLDER / version / "objects.pickle").read_bytes())
    assert_holds(MAKE["contents"](old), contents)
    assert_holds(MAKE["contents"](pickle.loads(pickle.dumps(old))), contents)
    for name in "Cube", "Pair", "Report", "Step", "InputError", "DataUnavailableError":
        assert type(old[name]) is getattr(loglrtr, name)
    for cube in old["Cube"], old["read Cube"], old["auto"].cube:
        loglrtr.write(tmp_path / "cube.tif", replace(cube), overwrite=True)
        assert_array_equal(loglrtr.read(tmp_path / "cube.tif").data, cube.data)
    pair, ring = old["Pair"], old["loglrtr"]
    assert [image.sizes["y"] for image in (*pair.to_xarray(), ring.to_xarray())] == [4, 16, 16]
    given = {"operators": ring.operators, "method": "loglrtr", "start": ring.cores}
    assert_allclose(loglrtr.fuse(*pair, **given, iterations=1).image, ring.image, atol=0.1)


def test_old_settings_run_as_they_did():
    old, _ = pickle.loads((FOLDER / "0.2.0" / "objects.pickle").read_bytes())
    pair = old["Pair"]
    assert replace(old["default Settings"]) == loglrtr.algorithm.Settings()
    for settings in old["Settings"], replace(old["Settings"], seed=0):
        *_, last = loglrtr.algorithm.solve(*pair, pair.operators, settings)
        assert_allclose(last.image, old["Iterate"].image, atol=1e-3)
