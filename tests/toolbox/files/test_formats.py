"""What we write opens here and in other software, and is never half there."""

import subprocess
import sys

import numpy as np
import pytest
import rasterio
import spectral
from numpy.testing import assert_allclose, assert_array_equal

from loglrtr import Cube, InputError, read, write
from loglrtr._toolbox.files import values

TRANSFORM = (10.0, 0.0, 500000.0, 0.0, -10.0, 4000000.0)


@pytest.fixture
def cube(rng):
    data = rng.random((70, 9, 4), np.float32)
    data[2, 3] = np.nan
    wavelengths, bad = np.array([450.5, 550, 650, 2200.25]), np.arange(4) == 1
    return Cube(data, wavelengths, -9999.0, TRANSFORM, "EPSG:32631", bad, "W/(m² sr µm)")


@pytest.mark.parametrize("name", ["a.tif", "a.hdr", "a.b.img", "a.mat", "a.npz", "Ä b.TIF"])
def test_round_trip(tmp_path, cube, name):
    write(tmp_path / name, cube)
    found = read(tmp_path / name)
    for field in ("data", "wavelengths", "nodata", "transform", "bad_bands", "units"):
        assert_array_equal(getattr(found, field), getattr(cube, field))
    assert rasterio.CRS.from_user_input(found.crs).to_epsg() == 32631


@pytest.mark.parametrize("name", ["a.tif", "a.hdr", "a.mat", "a.npz", "a.npy"])
@pytest.mark.parametrize("dtype", ["u1", "i1", ">i2", "u4", "f2", "f8"])
@pytest.mark.parametrize("shape", [(3, 5, 2), (3, 5, 1)])
def test_bare_arrays_of_any_type(tmp_path, name, dtype, shape):
    data = np.arange(np.prod(shape)).reshape(shape).astype(dtype)
    write(tmp_path / name, data)
    assert_array_equal(read(tmp_path / name).data, data)


@pytest.mark.parametrize("name", ["a.tif", "a.img"])
def test_gdal_opens_our_output(tmp_path, cube, name):
    write(tmp_path / name, cube)
    with rasterio.open(tmp_path / name) as opened:
        assert (opened.transform[:6], opened.crs.to_epsg()) == (TRANSFORM, 32631)
        assert_allclose(
            [float(opened.tags(b)["wavelength"]) for b in opened.indexes], cube.wavelengths
        )
        assert_array_equal(opened.read(masked=True).filled(np.nan).transpose(1, 2, 0), cube.data)


def test_spectral_python_opens_our_output(tmp_path, cube):
    write(tmp_path / "a.hdr", cube)
    opened = spectral.open_image(str(tmp_path / "a.hdr"))
    assert_allclose(opened.bands.centers, cube.wavelengths)
    assert [float(v) for v in opened.metadata["map info"][3:7]] == [500000, 4000000, 10, 10]
    assert_array_equal(opened[:, :, :], np.nan_to_num(cube.data, nan=-9999))


@pytest.mark.parametrize("name", ["a.tif", "a.hdr", "a.mat", "a.npz"])
@pytest.mark.parametrize("centres", [[1.0, 2, 3], [50.0, 60, 70], [4e4, 5e4, 6e4]])
def test_our_own_wavelengths_come_back_however_odd(name, centres):
    write(name, Cube(np.ones((2, 2, 3)), np.array(centres)))
    assert_array_equal(read(name).wavelengths, centres)


def test_units_stay_text_in_a_header(tmp_path):
    write(tmp_path / "a.hdr", Cube(np.ones((2, 2, 3)), units="x}\nbands = 1"))
    assert read(tmp_path / "a.hdr").data.shape == (2, 2, 3)


def test_a_failed_write_leaves_the_old_file(tmp_path, cube, monkeypatch):
    write(tmp_path / "a.tif", cube)
    with pytest.raises(InputError, match="overwrite"):
        write(tmp_path / "a.tif", cube)
    monkeypatch.setattr(values, "stored", lambda *_: 1 / 0)
    with pytest.raises(ZeroDivisionError):
        write(tmp_path / "a.tif", np.zeros((2, 2, 2)), overwrite=True)
    assert [path.name for path in tmp_path.iterdir()] == ["a.tif"]
    assert_array_equal(read(tmp_path / "a.tif").data, cube.data)


@pytest.mark.parametrize("name", ["a.tif", "a.img", "a.mat", "a.npz", "a.npy"])
def test_truncated_and_oversized_files(tmp_path, cube, name):
    path = tmp_path / name
    write(path, cube)
    with pytest.raises(InputError, match="--max-gb"):
        read(path, max_gb=1e-6)
    path.write_bytes(path.read_bytes()[:5000])
    with pytest.raises(InputError, match="truncated"):
        read(path)


def test_a_missing_extra_gives_the_pip_line(tmp_path, cube, monkeypatch):
    monkeypatch.setitem(sys.modules, "rasterio", None)
    with pytest.raises(InputError, match=r'pip install ".\[geo\]"'):
        write(tmp_path / "a.tif", cube)


def test_a_geotiff_with_scale_nodata_and_near_infrared_as_alpha(tmp_path, rng):
    stored = rng.integers(1, 255, (4, 5, 6), dtype=np.uint8)
    stored[:, 0, 0] = 0
    profile = {"width": 6, "height": 5, "count": 4, "dtype": "uint8", "nodata": 0}
    with rasterio.open(
        tmp_path / "a.tif", "w", transform=rasterio.Affine(*TRANSFORM), **profile
    ) as out:
        out.write(stored)
        out.scales, out.offsets = [0.5] * 4, [-1] * 4
    wanted = np.where(stored == 0, np.nan, stored / 2 - 1).transpose(1, 2, 0)
    assert_allclose(read(tmp_path / "a.tif").data, wanted)


def test_a_reader_is_loaded_only_when_its_format_is_met(tmp_path):
    np.save(tmp_path / "cube.npy", np.ones((4, 4, 3)))
    program = "import loglrtr, sys; loglrtr.read(sys.argv[1]); print(*sys.modules)"
    done = subprocess.run(
        [sys.executable, "-c", program, tmp_path / "cube.npy"], capture_output=True, check=True
    )
    loaded = {name.removeprefix("loglrtr._toolbox.files.") for name in done.stdout.decode().split()}
    readers = {
        f"formats.{name}" for name in ("arrays", "envi", "hdf", "pictures", "raster", "tiff")
    }
    assert loaded & {*readers, "rasterio", "h5py"} == {"formats.arrays"}
