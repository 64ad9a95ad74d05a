"""CF, rioxarray's and TIFF's conventions, against netCDF4, rioxarray, pyproj and Pillow."""

import tempfile
import warnings
from pathlib import Path

import netCDF4
import numpy as np
import pyproj
import pytest
import rasterio
import rioxarray
import tifffile
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from PIL import Image, ImageOps
from rasterio import Affine
from rasterio.control import GroundControlPoint

from loglrtr import Cube, read
from loglrtr._toolbox.files.xarrays import as_cube

COUNTS = np.random.default_rng(0).integers(0, 120, (6, 8, 5))
CENTRES = np.array([450.0, 550, 650, 850, 1650])
NORTH_UP = Affine(10, 0, 5e5, 0, -10, 4e6)
ROTATED = Affine(8, 6, 5e5, 6, -8, 4e6)
pytestmark = pytest.mark.filterwarnings("ignore:(Scales|Offsets) differ|Transform that is non-rect")


def write_netcdf(path, stored, attributes, fill=None, form="NETCDF4"):
    """Write the stored numbers, all but the first row."""
    with netCDF4.Dataset(path, "w", format=form) as file:
        for name, size in zip(("y", "x", "band"), stored.shape, strict=True):
            file.createDimension(name, size)
        variable = file.createVariable("rho", stored.dtype, ("y", "x", "band"), fill_value=fill)
        variable[1:] = stored[1:]
        variable.setncatts(attributes)


@settings(max_examples=60)
@given(
    dtype=st.sampled_from(["i1", "i2", "u2", "i4", "u4", "f4", "f8"]),
    limits=st.sampled_from([{}, {"valid_range": [5, 100]}, {"valid_min": 9}, {"valid_max": 90}]),
    limit_type=st.sampled_from([None, "i4"]),
    packing=st.sampled_from([{}, {"scale_factor": 1e-3}, {"scale_factor": 0.5, "add_offset": -3}]),
    fill=st.sampled_from([None, 7]),
    missing=st.sampled_from([None, 11]),
    is_unsigned=st.booleans(),
    is_classic=st.booleans(),
)
def test_values_are_masked_and_unpacked_as_netcdf4_does(
    dtype, limits, limit_type, packing, fill, missing, is_unsigned, is_classic
):
    stored, attributes = COUNTS.astype(dtype), dict(packing)
    attributes |= {name: np.array(value, limit_type or dtype) for name, value in limits.items()}
    if missing:
        attributes["missing_value"] = np.array(missing, dtype)
    if dtype == "i1" or (is_unsigned and dtype[0] == "i"):
        fill = 7  # We follow the guide on unwritten bytes, and netCDF4 does not.
        if is_unsigned:
            stored[2], attributes["_Unsigned"] = -3, "true"
    form = "NETCDF3_CLASSIC" if is_classic and dtype[0] != "u" else "NETCDF4"
    with tempfile.TemporaryDirectory() as folder:
        write_netcdf(path := Path(folder, "a.nc"), stored, attributes, fill, form)
        with netCDF4.Dataset(path) as file:
            wanted = file["rho"][:].astype(float).filled(np.nan)
        with warnings.catch_warnings(action="ignore", category=xr.SerializationWarning):
            arrays = [xr.load_dataarray(path, mask_and_scale=way) for way in (True, False)]
        for cube in read(path), *map(as_cube, arrays):
            assert_allclose(cube.data, wanted, rtol=1e-6)


@pytest.mark.parametrize("limits", [[0.005, 0.1], [5.0, 100.0]])
def test_a_range_of_floats_is_in_whichever_units_fit_the_packing(limits):
    attributes = {"scale_factor": 1e-3, "valid_range": limits}
    write_netcdf("a.nc", COUNTS.astype("i2"), attributes)
    wanted = np.where((COUNTS < 5) | (COUNTS > 100), np.nan, COUNTS / 1000)
    assert_allclose(read("a.nc").data[1:], wanted[1:], rtol=1e-6)


def test_a_valid_range_does_not_outlive_a_change_of_units():
    write_netcdf("a.nc", COUNTS / 200, {"valid_range": [0, 1]}, np.nan)
    with xr.set_options(keep_attrs=True), pytest.warns(UserWarning, match="valid range"):
        assert_allclose(as_cube(200 * xr.load_dataarray("a.nc")).data[1:], COUNTS[1:])


@pytest.mark.parametrize(("unit", "metres"), [("m", 1), ("km", 1000)])
@pytest.mark.parametrize("form", ["NETCDF4", "NETCDF3_CLASSIC"])
def test_axes_and_a_grid_mapping_known_by_their_attributes(unit, metres, form):
    mapping = pyproj.CRS("EPSG:32633").to_cf()
    del mapping["crs_wkt"]
    east, north = (5e5 + 5 + 10 * np.arange(8)) / metres, (4e6 - 5 - 10 * np.arange(6)) / metres
    coordinates = {
        "i": ("i", east, {"axis": "X", "units": unit}),
        "j": ("j", north, {"standard_name": "projection_y_coordinate", "units": unit}),
        "k": ("k", CENTRES, {"standard_name": "radiation_wavelength", "units": "nm"}),
        "utm": ((), 0, mapping),
    }
    array = xr.DataArray(COUNTS.T / 2, coordinates, ("k", "i", "j"), "rho")
    array.assign_attrs(grid_mapping="utm: i j").to_netcdf("a.nc", format=form)
    for cube in read("a.nc"), as_cube(xr.load_dataarray("a.nc")):
        assert_array_equal(cube.data, COUNTS / 2)
        assert_array_equal(cube.wavelengths, CENTRES)
        assert_allclose(cube.transform, NORTH_UP[:6])
        to_degrees = pyproj.Transformer.from_crs(cube.crs, "EPSG:4326", always_xy=True)
        assert_allclose(to_degrees.transform(5e5, 0), (15, 0), atol=1e-9)


@given(
    transform=st.sampled_from([NORTH_UP, ROTATED]),
    rows=st.sampled_from([np.s_[:], np.s_[2:], np.s_[::-1], np.s_[1::2], np.s_[3:4]]),
    columns=st.sampled_from([np.s_[:], np.s_[3:7], np.s_[::-3]]),
    bands=st.sampled_from([[0, 1, 2, 3, 4], [4, 3, 2, 1, 0], [1, 3], [2]]),
    options=st.sampled_from([{}, {"masked": True}, {"mask_and_scale": True}]),
    scales=st.sampled_from([[0.5] * 5, [0.5, 0.25, 2, 1, 4]]),
    order=st.permutations(["band", "y", "x"]),
)
def test_a_cut_of_a_dataarray_is_that_cut_of_its_file(
    raster, transform, rows, columns, bands, options, scales, order
):
    with tempfile.TemporaryDirectory() as folder:
        then, path = {"scales": scales, "offsets": [-1] * 5}, Path(folder, "a.tif")
        raster(path, COUNTS.astype("i2"), then=then, nodata=7, transform=transform)
        with rasterio.open(path, "r+") as out:
            for band, centre in enumerate(CENTRES, 1):
                out.update_tags(band, wavelength=centre, bbl=int(band != 2))
        whole = read(path)
        with rioxarray.open_rasterio(path, **options) as array:
            cube = as_cube(array[bands, rows, columns].transpose(*order))
    assert_array_equal(cube.data, whole.data[rows, columns][..., bands])
    assert_array_equal(cube.wavelengths, CENTRES[bands])
    assert_array_equal(cube.bad_bands, whole.bad_bands[bands])
    last = np.array(cube.data.shape[1::-1]) - 0.5
    for place, end in ((0.5, 0.5), 0), (last, -1):
        in_file = range(8)[columns][end] + 0.5, range(6)[rows][end] + 0.5
        assert_allclose(Affine(*cube.transform) * place, transform * in_file, rtol=0, atol=1e-6)


def test_a_cut_on_a_rotated_grid_keeps_its_place_in_netcdf():
    cut = Cube(COUNTS, transform=ROTATED[:6], crs="EPSG:32633").to_xarray()[:, 2:, 3:]
    cut.to_netcdf("a.nc")
    for cube in as_cube(cut), read("a.nc"):
        assert_allclose(cube.transform, (ROTATED * Affine.translation(3, 2))[:6])


@pytest.mark.parametrize("options", [{}, {"masked": True}])
def test_a_dataarray_is_scaled_once(raster, options):
    raster("a.tif", COUNTS.astype("i2"), then={"scales": [1e-3] * 5}, nodata=7)
    wanted = read("a.tif").data
    with rioxarray.open_rasterio("a.tif", **options) as array, xr.set_options(keep_attrs=True):
        assert_allclose(as_cube(array.astype(float)).data, wanted, rtol=1e-6)
        with pytest.warns(UserWarning, match="scale_factor are not applied"):
            assert_allclose(as_cube(array * 1e-3).data, wanted, rtol=1e-6)
        with pytest.warns(UserWarning, match="scale_factor are applied"):
            resampled = as_cube(array.where(array != 7) + 0.5)
        assert_allclose(resampled.data, wanted + 5e-4, rtol=1e-6)


@pytest.mark.parametrize("options", [{}, {"masked": True}, {"mask_and_scale": True}])
def test_envis_reflectance_scale_factor_reaches_a_dataarray(raster, options):
    raster("a.img", COUNTS.astype("i2"), "ENVI", {"scales": [0.5] * 5})
    Path("a.img.aux.xml").unlink(missing_ok=True)
    Path("a.hdr").write_text(Path("a.hdr").read_text() + "reflectance scale factor = 1000\n")
    with rioxarray.open_rasterio("a.img", **options) as array:
        for cube in read("a.hdr"), as_cube(array):
            assert_allclose(cube.data, COUNTS / 2000, rtol=1e-6)


def test_control_points_and_a_bare_crs_are_no_map(raster):
    points = [GroundControlPoint(r, c, *ROTATED * (c, r)) for r, c in [(0, 0), (0, 8), (6, 0)]]
    raster("a.tif", COUNTS.astype("u1"), transform=None, gcps=points)
    with rioxarray.open_rasterio("a.tif") as array:
        for image, reader in ("a.tif", read), (array, as_cube):
            with pytest.warns(UserWarning, match="control points"):
                assert reader(image).transform is None
    with rioxarray.open_rasterio(raster("b.tif", COUNTS.astype("u1"), transform=None)) as array:
        assert as_cube(array[:, 2:, ::2]).transform is None


def test_a_grid_mapping_that_xarray_leaves_in_the_dataset():
    array = Cube(COUNTS / 2, transform=NORTH_UP[:6], crs="EPSG:32633").to_xarray()
    array.rename("rho").to_netcdf("a.nc")
    assert as_cube(xr.load_dataset("a.nc").rho).crs == read("a.nc").crs is not None


def test_axes_that_only_rioxarray_knows_and_bands_joined_anew(raster):
    raster("a.tif", COUNTS.astype("i2"), then={"scales": [1, 2, 3, 4, 5]})
    with rioxarray.open_rasterio("a.tif", mask_and_scale=True) as array:
        cube = as_cube(array.rename(x="u", y="v").T.rio.set_spatial_dims("u", "v"))
        twice = as_cube(xr.concat([array[[1]], array[[1]]], "band"))
    assert cube.transform == NORTH_UP[:6]
    assert_array_equal(cube.data, read("a.tif").data)
    assert_array_equal(twice.data, cube.data[..., [1, 1]])


def test_a_cut_with_no_coordinates_is_reported(raster):
    array = rioxarray.open_rasterio(raster("a.tif", COUNTS / 2), parse_coordinates=False)
    with array, pytest.warns(UserWarning, match="its grid may be wrong"):
        as_cube(array[:, 2:])


def test_wavelengths_survive_rioxarrays_writer():
    Cube(COUNTS / 2, CENTRES, None, NORTH_UP[:6], "EPSG:32633").to_xarray().rio.to_raster("a.tif")
    with rioxarray.open_rasterio("a.tif") as array:
        for cube in read("a.tif"), as_cube(array):
            assert_array_equal(cube.wavelengths, CENTRES)


@pytest.mark.parametrize("orientation", range(1, 9))
def test_a_tiff_is_oriented_as_pillow_orients_a_picture(orientation):
    stored, tag = COUNTS[..., :3].astype("u1"), [(274, "H", 1, orientation, False)]
    picture = Image.fromarray(stored)
    picture.getexif()[274] = orientation
    tifffile.imwrite("a.tif", stored, extratags=tag)
    tifffile.imwrite("b.tif", stored.transpose(2, 0, 1), photometric="minisblack", extratags=tag)
    for name in "a.tif", "b.tif":
        assert_array_equal(read(name).data, ImageOps.exif_transpose(picture))
