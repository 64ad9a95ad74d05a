from pathlib import Path

import numpy as np
import pytest
import rasterio
from numpy.testing import assert_array_equal
from PIL import Image

from loglrtr import InputError, read


def save(*names):
    for value, name in enumerate(names):
        Image.new("L", (2, 2), value).save(name)


def test_bands_with_names_after_their_numbers():
    save("B1_blue.tif", "B2_green.TIF", "B3_red.tiff", "B5_swir1.tif", "B10_swir2.tif")
    assert_array_equal(read(".").data[0, 0], range(5))


def test_files_that_are_left_out_are_named():
    save("SR_B1.png", "SR_B2.png", "SR_B3.png", "SR_B4.jpg", "ST_B10.png", "QA.png", "RGB.png")
    Path("notes.txt").write_text("no image")
    with pytest.warns(UserWarning, match=r"Left out: QA.png, SR_B4.jpg, ST_B10.png\.$"):
        assert_array_equal(read(".").data[0, 0], range(3))


def test_sentinel_2_in_jpeg_2000(raster):
    for value, band in enumerate(("02", "08", "8A", "11")):
        name = f"T33UUP_20200101T100000_B{band}_20m.jp2"
        raster(name, np.full((32, 32), value, "u2"), "JP2OpenJPEG", quality=100, reversible=True)
    with pytest.warns(UserWarning, match="is missing: MTD_MSIL"):
        cube = read(".")
    assert_array_equal(cube.data[0, 0], range(4))
    assert cube.wavelengths is None and cube.transform[0] == 10


@pytest.mark.parametrize(
    "other",
    [
        {"transform": rasterio.Affine(10, 0, 5e5 + 5, 0, -10, 4e6)},
        {"transform": rasterio.Affine(20, 0, 5e5, 0, -20, 4e6)},
        {"transform": None, "crs": None},
        {"crs": "EPSG:32634"},
    ],
)
def test_bands_must_share_a_grid(raster, other):
    raster("b1.tif", np.ones((4, 4), "u2"))
    raster("b2.tif", np.ones((4, 4), "u2"), **other)
    with pytest.raises(InputError, match="b2.tif does not lie on the map grid"):
        read(".")


def test_each_band_keeps_its_own_metadata(raster):
    stored = np.array([[1, 2]], "u2")
    raster("b1.tif", stored, then={"descriptions": ["490 nm"], "scales": [2]}, nodata=1)
    raster("b2.tif", stored, then={"descriptions": ["560 nm"]}, nodata=4)
    cube = read(".")
    assert_array_equal(cube.data, [[[np.nan, 1], [4, 2]]])
    assert_array_equal(cube.wavelengths, [490, 560])


@pytest.mark.parametrize(
    ("pattern", "numbers", "wanted"),
    [
        ("scene_{}", [400, 410, 420], [400, 410, 420]),
        ("leaf2_{}nm", [475, 560, 717], [475, 560, 717]),
        ("wl{}", [475, 560, 717], [475, 560, 717]),
        ("{}um", [0.45, 0.55, 2.2], [450, 550, 2200]),
        ("IMG_{}", [400, 410, 420], None),
        ("a_{:04}", [400, 410, 420], None),
        ("a_{}", [401, 405, 420], None),
        ("a_{}", [2000, 2005, 2010], None),
        ("a_{}ms", [400, 500, 600], None),
    ],
)
def test_which_numbers_in_names_are_wavelengths(pattern, numbers, wanted):
    save(*(pattern.format(number) + ".png" for number in numbers))
    assert_array_equal(read(".").wavelengths, wanted)


@pytest.mark.parametrize(
    ("names", "message"),
    [("b1 b01 b2", "same number"), ("s1_b1 s1_b2 s2_b1 s2_b2", "several scenes"), ("r g", "g.png")],
)
def test_folders_that_are_not_one_scene(names, message):
    save(*(f"{name}.png" for name in names.split()))
    with pytest.raises(InputError, match=message):
        read(".")
