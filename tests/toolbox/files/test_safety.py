"""A full disk, a killed run, a second run and an old sidecar spoil nothing."""

import contextlib
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import rasterio
from numpy.testing import assert_array_equal

from loglrtr import Cube, InputError, read, write
from loglrtr._toolbox.cli import main
from loglrtr._toolbox.files.formats import geotiff

NEW = Cube(np.random.default_rng(0).random((60, 50, 9), "f4"), np.arange(400.0, 490, 10))
OLD = np.ones((4, 4, 2), "f4")
FORMATS = ["a.tif", "a.hdr", "a.img", "a.mat", "a.npy", "a.npz"]


def contents():
    return {path: path.is_file() and path.read_bytes() for path in Path().rglob("*")}


@contextlib.contextmanager
def size_limit(size):
    resource = pytest.importorskip("resource")
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, before[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)


@pytest.mark.parametrize("name", FORMATS)
@pytest.mark.parametrize("can_reserve", [True, False])
def test_a_write_that_is_stopped_anywhere_keeps_the_old_file(name, can_reserve, monkeypatch):
    if not can_reserve:
        monkeypatch.setattr(geotiff, "_try_room", lambda *_: None)
    write(name, NEW)
    size = max(path.stat().st_size for path in Path().iterdir())
    write(name, OLD, overwrite=True)
    before = contents()
    for limit in 0, 100, 5000, size // 2, size - 3000, size - 200, size - 1:
        with pytest.raises(OSError, match="Nothing was replaced"), size_limit(limit):
            write(name, NEW, overwrite=True)
        assert contents() == before


@pytest.mark.parametrize("name", FORMATS)
def test_the_command_fails_on_a_full_disk(name, pair, capsys):
    np.save("hsi.npy", pair.hsi)
    np.save("msi.npy", pair.msi)
    write(name, OLD)
    before = contents()
    line = f"fuse hsi.npy msi.npy -o {name} --overwrite --srf nikon-d700 --psf gaussian:7:2"
    with size_limit(200_000):
        status = main([*line.split(), "--method", "loglrtr", "--set", "iterations=1"])
    printed = capsys.readouterr()
    assert (status, printed.out, contents()) == (1, "", before)
    assert printed.err.startswith(f"error: Could not write {Path(name).stem}")


def test_fuse_replaces_all_of_its_files_or_none(pair, capsys):
    np.save("hsi.npy", pair.hsi[:4, :4, ::4])
    np.save("msi.npy", pair.msi[:16, :16])
    for name in "a.tif", "error.hdr":
        write(name, OLD)
    before = contents()
    line = "fuse hsi.npy msi.npy -o a.tif --error-map error.hdr --quicklook look.png --overwrite"
    with size_limit(20_000):  # Only the picture is larger.
        assert main(line.split()) == 1
    assert capsys.readouterr().err.startswith("error: Could not write look.png")
    assert contents() == before


def test_simulate_replaces_all_of_its_files_or_none(scene):
    np.save("scene.npy", scene)
    assert main(["simulate", "scene.npy", "-o", "pair"]) == 0
    before = contents()
    with size_limit(30_000):
        assert main(["simulate", "scene.npy", "-o", "pair", "--overwrite", "--seed", "1"]) == 1
    assert contents() == before


@pytest.mark.parametrize("failing", range(4))
def test_an_interrupt_between_header_and_data_is_undone(failing, monkeypatch):
    write("a.hdr", OLD)
    before, replace, calls = contents(), Path.replace, iter(range(99))

    def interrupted(self, target):
        if next(calls) == failing:
            raise KeyboardInterrupt
        return replace(self, target)

    monkeypatch.setattr(Path, "replace", interrupted)
    with pytest.raises(KeyboardInterrupt):
        write("a.hdr", NEW, overwrite=True)
    assert contents() == before


def test_a_live_run_keeps_its_output_and_a_killed_one_leaves_nothing():
    program = """
from pathlib import Path
from loglrtr._toolbox.files.atomic import claim, staged
with claim(Path("a.hdr")), staged(Path("a.hdr")) as (draft,):
    draft.write_text("half")
    print(flush=True)
    input()
"""
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", program], **pipes) as other:
        other.stdout.readline()
        with pytest.raises(InputError, match="Another run is writing"):
            write("a.img", NEW)
        write("b.npy", NEW)
        assert b"half" in contents().values()
        other.kill()
    write("a.img", NEW)
    assert sorted(map(str, contents())) == ["a.hdr", "a.img", "b.npy"]


def test_writing_works_where_there_are_no_locks(monkeypatch):
    monkeypatch.setitem(sys.modules, "fcntl", None)
    write("a.hdr", NEW)
    assert sorted(map(str, contents())) == ["a.hdr", "a.img"]


def test_no_sidecar_of_the_old_tiff_outlives_it(raster):
    raster("a.tif", np.ones((60, 50, 9), "f4"))
    outside = rasterio.Env(GDAL_TIFF_INTERNAL_MASK=False, TIFF_USE_OVR=True)
    with outside, rasterio.open("a.tif", "r+") as out:
        out.write_mask(np.tri(60, 50, dtype=bool))
        out.build_overviews([2])
    Path("a.tfw").write_text("1\n0\n0\n-1\n5\n5\n")
    Path("a.tif.aux.xml").write_text("<PAMDataset/>")
    Path("a.hdr").write_text("ENVI\nfile type = TIFF\ndata gain values = {2}")
    assert len(contents()) >= 6
    write("a.tif", NEW, overwrite=True)
    assert list(contents()) == [Path("a.tif")]


@pytest.mark.parametrize(
    ("data", "header", "name"),
    [("a.img", "a.img.hdr", "a.img"), ("a.dat", "a.hdr", "a.hdr"), ("a.img", "a.HDR", "a.img")],
)
def test_no_part_of_an_old_envi_image_outlives_it(data, header, name):
    write(data, OLD)
    Path("a.hdr").rename(header)
    write(name, NEW, overwrite=True)
    assert len(contents()) == 2
    for path in contents():
        assert_array_equal(read(path).data, NEW.data)


def test_a_namesake_keeps_its_header():
    write("a.dat", OLD)
    write("a.tif", OLD)
    write("a.tif", NEW, overwrite=True)
    with pytest.raises(InputError, match="header of a.dat"):
        write("a.img", NEW, overwrite=True)
    assert_array_equal(read("a.dat").data, OLD)


def test_the_light_formats_import_no_optional_library():
    program = """
import sys
for name in "rasterio h5py distributed dask xarray tifffile fcntl".split():
    sys.modules[name] = None
import numpy as np, loglrtr
from PIL import Image
for name in "a.npy", "a.npz", "a.mat", "a.hdr":
    loglrtr.write(name, np.eye(4))
    loglrtr.write(name, loglrtr.read(name), overwrite=True)
Image.fromarray(np.eye(4, dtype="u1")).save("b.png")
assert loglrtr.score(loglrtr.read("a.hdr"), loglrtr.read("b.png"))["psnr"] == np.inf
"""
    subprocess.run([sys.executable, "-c", program], check=True)
