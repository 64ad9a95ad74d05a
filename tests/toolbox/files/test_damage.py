"""A damaged file is bad input. An error in our own code is not."""

import warnings
from contextlib import suppress
from pathlib import Path

import h5py
import numpy as np
import pytest
import tifffile
import xarray as xr
from PIL import Image
from scipy import io

from loglrtr import Cube, InputError, read, write
from loglrtr._toolbox.files.formats import arrays, hdf, tiff

CUBE = np.random.default_rng(0).integers(1, 250, (8, 7, 5)).astype("i2")
LABELLED = xr.Dataset({"rho": (("y", "x", "band"), CUBE, {"valid_min": 0})})


def hdf5(name):
    with h5py.File(name, "w") as file:
        file["cube"], file["wavelengths"] = CUBE, np.arange(400, 900, 100)


WRITERS = {
    "a.tif": lambda name: tifffile.imwrite(name, CUBE.transpose(2, 0, 1)),
    "imagej.tif": lambda name: tifffile.imwrite(name, CUBE.transpose(2, 0, 1), imagej=True),
    "a.png": lambda name: Image.fromarray(CUBE[..., :3].astype("u1")).save(name),
    "a.jpg": lambda name: Image.fromarray(CUBE[..., :3].astype("u1")).save(name),
    "geo.tif": lambda name: write(name, Cube(CUBE, np.arange(400, 900, 100), crs="EPSG:32633")),
    "a.hdr": lambda name: write(name, Cube(CUBE, np.arange(400, 900, 100), -9)),
    "a.npy": lambda name: np.save(name, CUBE),
    "a.npz": lambda name: np.savez_compressed(name, cube=CUBE, wl=np.arange(400, 900, 100)),
    "a.mat": lambda name: io.savemat(name, {"cube": CUBE}, do_compression=True),
    "a.h5": hdf5,
    "a.nc": lambda name: LABELLED.to_netcdf(name, engine="scipy"),
}


@pytest.mark.parametrize("name", WRITERS)
def test_a_damaged_file_is_read_or_refused(name, rng):
    WRITERS[name](name)
    whole = Path(name).read_bytes()
    for trial in range(30):
        damaged, place = bytearray(whole), rng.integers(len(whole))
        if trial % 2:
            del damaged[place:]
        else:
            damaged[place] = rng.choice([0, 1, 255])
        Path(name).write_bytes(damaged)
        with suppress(InputError), warnings.catch_warnings(action="ignore"):
            read(name, max_gb=0.01)


@pytest.mark.parametrize(
    ("name", "module", "function"),
    [("a.tif", tiff, "_labels"), ("a.npz", arrays, "_metadata"), ("a.h5", hdf, "_attributes")],
)
@pytest.mark.parametrize("slip", [None, np.concatenate])
def test_an_error_of_ours_is_not_called_damage(name, module, function, slip, monkeypatch):
    WRITERS[name](name)
    monkeypatch.setattr(module, function, slip)
    with pytest.raises(Exception) as raised:
        read(name)
    assert raised.type is not InputError
