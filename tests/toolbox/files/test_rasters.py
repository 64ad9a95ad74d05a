"""Our reading of a raster against that of GDAL and tifffile."""

import sys
import tempfile
from pathlib import Path

import numpy as np
import pytest
import rasterio
import rasterio.shutil
import tifffile
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from PIL import Image

from loglrtr import InputError, read, write
from loglrtr._toolbox.files.cube import Request
from loglrtr._toolbox.files.formats import gdal
from loglrtr._toolbox.files.reading import open_source

CUBE = np.random.default_rng(0).integers(1, 250, (24, 20, 6)).astype("u2")
PAGES = CUBE.transpose(2, 0, 1)
GRID = (10, 0, 5e5, 0, -10, 4e6)
DRIVERS = {
    "GTiff": "tif",
    "ENVI": "img",
    "EHdr": "bil",
    "HFA": "img",
    "PCIDSK": "pix",
    "ERS": "ers",
}


@given(
    driver=st.sampled_from(sorted(DRIVERS)),
    dtype=st.sampled_from(["u1", "i2", "u2", "f4"]),
    shape=st.tuples(st.integers(2, 20), st.integers(2, 20), st.sampled_from([1, 2, 3, 5, 9])),
    nodata=st.sampled_from([None, 0, 7]),
    scale=st.sampled_from([1, 0.25]),
)
def test_any_raster_reads_as_gdal_reads_it(raster, driver, dtype, shape, nodata, scale):
    data = np.random.default_rng(0).integers(0, 12, shape).astype(dtype)
    with tempfile.TemporaryDirectory() as folder:
        then = {"scales": [scale] * shape[2], "offsets": [scale - 1] * shape[2]}
        path = raster(Path(folder, f"a.{DRIVERS[driver]}"), data, driver, then, nodata=nodata)
        with rasterio.open(path) as other:
            stored = other.read(masked=True).astype(float).filled(np.nan).transpose(1, 2, 0)
            wanted, transform = stored * other.scales + other.offsets, other.transform[:6]
        source = open_source(path, Request())
        assert_allclose(source.load().data, wanted)
        assert_allclose(source.window(slice(1, 2), slice(1, shape[1])), wanted[1:2, 1:])
        assert_allclose(source.meta.transform, transform)


@given(
    dtype=st.sampled_from(["u1", "u2", "f4"]),
    bands=st.sampled_from([2, 3, 4, 7]),
    options=st.sampled_from(
        [
            {"photometric": "minisblack"},
            {"photometric": "minisblack", "metadata": None, "compression": "zlib"},
            {"photometric": "minisblack", "bigtiff": True, "byteorder": ">", "tile": (16, 16)},
            {"photometric": "minisblack", "planarconfig": "separate"},
            {"photometric": "minisblack", "truncate": True},
            {"imagej": True, "metadata": {"axes": "CYX"}},
            {"ome": True, "metadata": {"axes": "CYX"}},
        ]
    ),
)
def test_any_stack_reads_as_tifffile_reads_it(dtype, bands, options):
    with tempfile.TemporaryDirectory() as folder:
        pages = np.random.default_rng(0).integers(0, 250, (bands, 24, 20)).astype(dtype)
        tifffile.imwrite(path := Path(folder, "a.tif"), pages, **options)
        assert_array_equal(read(path).data, tifffile.imread(path).transpose(1, 2, 0))


@pytest.mark.parametrize("compression", [None, "tiff_lzw", "packbits"])
def test_pages_from_pillow(compression):
    first, *rest = map(Image.fromarray, PAGES)
    first.save("a.tif", save_all=True, append_images=rest, compression=compression)
    assert_array_equal(read("a.tif").data, CUBE)


def test_pages_written_one_by_one_with_a_thumbnail():
    with tifffile.TiffWriter("a.tif") as out:
        out.write(np.zeros((4, 4, 3), "u1"))
        for page in PAGES:
            out.write(page)
    with pytest.warns(UserWarning, match="Left out.*pages 1"):
        assert_array_equal(read("a.tif").data, CUBE)


def test_georeferenced_pages_keep_their_own_scaling(raster):
    for band in range(3):
        more = {"append_subdataset": "YES"} if band else {}
        raster("a.tif", CUBE[..., band], then={"scales": [band + 1]}, **more)
    cube = read("a.tif")
    assert_array_equal(cube.data, CUBE[..., :3] * [1, 2, 3])
    assert cube.transform == GRID


def test_overviews_and_a_mask_are_no_bands(raster):
    with rasterio.open(raster("a.tif", CUBE[..., 0]), "r+") as out:
        out.write_mask(np.tri(24, 20, dtype=bool))
        out.build_overviews([2])
    assert_array_equal(read("a.tif").data[..., 0], np.where(np.tri(24, 20), CUBE[..., 0], np.nan))


def test_a_cube_that_tifffile_cut_by_rows():
    tifffile.imwrite("square.tif", CUBE[:20])
    with pytest.warns(UserWarning, match="6 bands"):
        assert_array_equal(read("square.tif").data, CUBE[:20])
    tifffile.imwrite("oblong.tif", CUBE)
    with pytest.warns(UserWarning, match="--shape"):
        read("oblong.tif")
    assert_array_equal(read("oblong.tif", shape=(24, 20)).data, CUBE)
    tifffile.imwrite("named.tif", CUBE, metadata={"axes": "YXC"})
    assert_array_equal(read("named.tif").data, CUBE)


@pytest.mark.parametrize("shape", [(2, 5, 8, 8), (5, 8, 8, 3)])
def test_several_cubes_in_one_tiff_are_refused(shape):
    tifffile.imwrite("a.tif", np.ones(shape, "u1"))
    with pytest.raises(InputError, match="more than one cube"):
        read("a.tif")


@pytest.mark.parametrize("share", [0.3, 0.6, 0.97])
@pytest.mark.parametrize("writer", ["pillow", "tifffile"])
def test_a_truncated_stack_is_not_a_shorter_one(share, writer):
    if writer == "pillow":
        first, *rest = map(Image.fromarray, PAGES)
        first.save("a.tif", save_all=True, append_images=rest)
    else:
        tifffile.imwrite("a.tif", PAGES)
    whole = Path("a.tif").read_bytes()
    Path("a.tif").write_bytes(whole[: int(share * len(whole))])
    with pytest.raises(InputError, match="truncated"):
        read("a.tif")


def test_wavelengths_from_imagej_and_ome():
    centres = [450, 500, 550, 600, 650, 700]
    labels = {"axes": "CYX", "Labels": [f"{nm} nm" for nm in centres]}
    tifffile.imwrite("imagej.tif", PAGES, imagej=True, metadata=labels)
    channels = {"axes": "CYX", "Channel": {"EmissionWavelength": centres}}
    tifffile.imwrite("a.ome.tif", PAGES, metadata=channels)
    for name in "imagej.tif", "a.ome.tif":
        assert_array_equal(read(name).wavelengths, centres)


@pytest.mark.parametrize("name", ["a.tif", "a.png", "a.gif"])
def test_a_palette_gives_colours(name):
    picture = Image.fromarray(CUBE[..., :3].astype("u1")).quantize(16)
    picture.save(name)
    assert_array_equal(read(name).data, picture.convert("RGB"))


@pytest.mark.parametrize("dtype", ["u1", "u2", "f4"])
@pytest.mark.parametrize("border", [0, 255])
def test_near_infrared_is_a_band_however_wide_the_border(dtype, border):
    data = np.full((100, 100, 4), border, dtype)
    data[:24, :20] = CUBE[..., :4]
    tifffile.imwrite("a.tif", data, photometric="rgb", extrasamples=["unassalpha"])
    assert_array_equal(read("a.tif").data, data)


def test_a_true_alpha_band_is_a_mask(raster):
    data = CUBE[..., :4].astype("u1")
    data[..., 3], data[:3, :, 3], data[3, :, 3] = 255, 0, 128
    wanted = np.where(data[..., 3:] == 0, np.nan, data[..., :3])
    assert_array_equal(read(raster("a.tif", data)).data, wanted)


@pytest.mark.parametrize("header", ["scene.hdr", "scene.TIF.hdr"])
@pytest.mark.parametrize("scaled", [False, True])
def test_a_header_beside_a_tiff(raster, header, scaled):
    raster("scene.TIF", CUBE[..., :3], then={"scales": [0.5] * 3} if scaled else None)
    Path(header).write_text(
        "ENVI\nlines = 24\nsamples = 20\nbands = 3\ndata type = 12\nfile type = TIFF\n"
        "wavelength = {450, 550, 650}\nbbl = {1, 1, 0}\ndata gain values = {0.5, 0.5, 0.5}\n"
        f"data ignore value = {CUBE[0, 0, 0]}"
    )
    wanted = np.where(CUBE[0, 0, 0] == CUBE, np.nan, CUBE / 2)[..., :3]
    for cube in read("scene.TIF"), read(header):
        assert_array_equal(cube.data, wanted)
        assert_array_equal([cube.wavelengths, cube.bad_bands], [[450, 550, 650], [0, 0, 1]])
        assert cube.transform == GRID


def test_the_header_of_another_image_is_not_applied_to_a_tiff(raster):
    raster("a.img", CUBE, "ENVI", {"scales": [0.5] * 6})
    assert_array_equal(read(raster("a.tif", CUBE)).data, CUBE)


@pytest.mark.parametrize(
    ("image", "world"), [("a.png", "a.pgw"), ("a.jpg", "a.wld"), ("a.tif", "a.tfw")]
)
def test_a_world_file_reads_as_gdal_reads_it(image, world):
    Image.fromarray(CUBE[..., :3].astype("u1")).save(image)
    text = "10\n0.5\n0.25\n-10\n500005.5\n3999995\n"
    Path(world).write_text(text)
    with rasterio.open(image) as other:
        wanted = other.transform[:6]
    assert read(image).transform == wanted
    Path(world).write_text(text.replace(".", ","), "utf-8-sig", newline="\r\n")
    Path("a.prj").write_text(rasterio.CRS.from_epsg(32633).to_wkt())
    assert read(image).transform == wanted
    assert gdal.parse_crs(read(image).crs).to_epsg() == 32633


def test_a_png_with_gdals_own_sidecar(raster):
    cube = read(raster("a.png", CUBE[..., :3].astype("u1"), "PNG"))
    assert cube.transform == GRID
    assert_array_equal(cube.data, CUBE[..., :3])


def test_jpeg_2000_a_vrt_of_it_and_esri_by_its_header(raster):
    raster("a.jp2", CUBE, "JP2OpenJPEG", quality=100, reversible=True)
    rasterio.shutil.copy("a.jp2", "a.vrt", driver="VRT")
    raster("b.bil", CUBE, "EHdr")
    for name in "a.jp2", "a.vrt", "b.hdr":
        assert_array_equal(read(name).data, CUBE)
        assert read(name).transform == GRID


@pytest.mark.parametrize(("name", "driver"), [("a.bil", "EHdr"), ("a.jp2", "JP2OpenJPEG")])
def test_other_truncated_rasters(raster, name, driver):
    whole = Path(raster(name, CUBE, driver)).read_bytes()
    Path(name).write_bytes(whole[:-200])
    with pytest.raises(InputError, match="truncated"):
        read(name)


@pytest.mark.parametrize(
    "names",
    [
        ["450,0 nm", "1.000,0 nm", "2200 nm"],
        ["420-480 nm", "950 – 1050 nm", "2100nm to 2300nm"],
        ["Blue (.45 µm)", "B5: 1.0 Micrometers", "swir_2.2um"],
        ["Band 1 - 450 nm", "Band 120 - 1,000 nm", "2200 (nm), FWHM 180 nm"],
        ["4500 Å", "1e-6 m", "2.2e3 nanometres"],
    ],
)
def test_wavelengths_in_band_names(raster, names):
    cube = read(raster("a.tif", CUBE[..., :3], then={"descriptions": names}))
    assert_allclose(cube.wavelengths, [450, 1000, 2200])


@pytest.mark.parametrize("names", [["B02_10m", "B05_20m"], ["Band 401", "Band 402"], ["1 nm", ""]])
def test_other_numbers_in_band_names_are_no_wavelengths(raster, names):
    assert read(raster("a.tif", CUBE[..., :2], then={"descriptions": names})).wavelengths is None


@pytest.mark.parametrize(
    ("dtype", "fill", "declared"),
    [
        ("f4", np.finfo("f4").min, -3.40282e38),
        ("f4", np.finfo("f4").min, -3.4e38),
        ("f8", np.finfo("f8").min, -1.79769e308),
        ("f4", 9.969209968386869e36, 9.96921e36),
        ("f8", np.float32(-9999.9), -9999.9),
        ("i4", -(2**31), -2.14748e9),
    ],
)
def test_nodata_written_with_few_digits(raster, dtype, fill, declared):
    data = CUBE.astype(dtype)
    data[0, 0] = fill
    assert np.isnan(read(raster("a.tif", data, nodata=declared)).data).sum() == 6


def test_a_scaled_value_that_equals_the_marker_stays(raster):
    cube = read(raster("a.tif", np.array([[0, 1000]], "u2"), then={"offsets": [-1000]}, nodata=0))
    write("b.tif", cube)
    assert_array_equal(read("b.tif").data.ravel(), [np.nan, 0])


def test_plain_tiffs_need_no_gdal(raster, monkeypatch):
    tifffile.imwrite("stack.tif", PAGES)
    tifffile.imwrite("planes.tif", PAGES, planarconfig="separate")
    raster("map.tif", CUBE)
    monkeypatch.setitem(sys.modules, "rasterio", None)
    for name in "stack.tif", "planes.tif":
        assert_array_equal(read(name).data, CUBE)
    with pytest.raises(InputError, match="needs rasterio"):
        read("map.tif")


@pytest.mark.parametrize("name", ["a#1?.tif", "a!b c%20.tif", "zip:a.tif", "[é].tif"])
def test_odd_names(name):
    if sys.platform == "win32" and set(name) & set("?:"):
        pytest.skip("Windows forbids this name")
    write(name, CUBE)
    assert_array_equal(read(name).data, CUBE)


def test_a_height_datum_is_no_other_crs():
    assert not gdal.crs_differ("EPSG:32633", "EPSG:32633+5773")
    assert not gdal.crs_differ("EPSG:4326", "EPSG:4979")
    assert gdal.crs_differ("EPSG:32633+5773", "EPSG:32634")


def test_points_move_between_reference_systems():
    x, y = gdal.transform_points(
        "EPSG:4326", "EPSG:32633+5773", np.array([[15.0]]), np.zeros((1, 1))
    )
    assert_allclose([x, y], [[[500000]], [[0]]], atol=1e-6)


def test_less_usual_stacks():
    tifffile.imwrite("a.tif", PAGES, volumetric=True, tile=(16, 16, 16), photometric="minisblack")
    assert_array_equal(read("a.tif").data, CUBE)
    tifffile.imwrite("b.tif", PAGES, extratags=[(42113, "s", 0, "7", True)])
    assert_array_equal(read("b.tif").data, np.where(CUBE == 7, np.nan, CUBE))
    inverted = np.tile(257 * np.arange(256, dtype="u2")[::-1], (3, 1))
    tifffile.imwrite("c.tif", PAGES.astype("u1"), photometric="palette", colormap=inverted)
    assert_array_equal(read("c.tif").data, 255 - CUBE)


def test_what_gdal_notes_beside_an_envi_file(raster):
    with rasterio.open(raster("a.img", CUBE, "ENVI"), "r+") as out:
        for band in out.indexes:
            out.update_tags(band, wavelength=400 + band)
    assert_array_equal(read("a.hdr").wavelengths, range(401, 407))
