"""DataArrays, netCDF and HDF5, against xarray and rioxarray."""

import tempfile
from pathlib import Path

import h5py
import netCDF4
import numpy as np
import pytest
import rasterio
import rasterio.shutil
import rioxarray
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import loglrtr
from loglrtr import Cube, InputError, read
from loglrtr._toolbox.files.cube import Request
from loglrtr._toolbox.files.reading import open_source
from loglrtr._toolbox.files.xarrays import as_cube

DATA = np.random.default_rng(0).integers(1, 900, (6, 8, 5)) / 1000
CENTRES = np.array([450.0, 550, 650, 850, 1650])
GRID = (10, 0, 5e5, 0, -10, 4e6)


def mapped():
    coordinates = {
        "y": 4e6 - 5 - 10 * np.arange(6),
        "x": 5e5 + 5 + 10 * np.arange(8),
        "wavelength": ("band", CENTRES / 1000, {"units": "micrometers"}),
    }
    array = xr.DataArray(DATA.copy(), coordinates, ("y", "x", "band"), "rho", {"units": "1"})
    array[0, 0] = np.nan
    return array.rio.write_crs("EPSG:32633")


@given(
    order=st.permutations(["y", "x", "band"]),
    form=st.sampled_from(["NETCDF4", "NETCDF3_CLASSIC", "NETCDF3_64BIT"]),
    packing=st.sampled_from(
        [
            {},
            {"dtype": "f4", "_FillValue": -9999.0},
            {"dtype": "i2", "scale_factor": 1e-3, "add_offset": 0.5, "_FillValue": -32768},
        ]
    ),
    has_time=st.booleans(),
)
def test_netcdf_reads_as_xarray_reads_it(order, form, packing, has_time):
    array = mapped().transpose(*order)
    array = array.expand_dims("time") if has_time else array
    with tempfile.TemporaryDirectory() as folder:
        array.encoding |= packing | {"grid_mapping": "spatial_ref"}
        array.to_netcdf(path := Path(folder, "a.nc"), format=form, engine="netcdf4")
        with xr.open_dataset(path, decode_coords="all", engine="netcdf4") as other:
            wanted = other.rho.squeeze().transpose("y", "x", "band").values
            cubes = [read(path), as_cube(other.rho)]
        part = open_source(path, Request()).window(slice(2, 5), slice(1, 3))
    assert_allclose(part, wanted[2:5, 1:3], atol=1e-6)
    for cube in cubes:
        assert_allclose(cube.data, wanted, atol=1e-6)
        assert_allclose(cube.wavelengths, CENTRES)
        assert cube.transform == GRID and rasterio.CRS.from_wkt(cube.crs).to_epsg() == 32633


def test_wavelengths_in_another_group():
    """The layout of EMIT's files, as its documentation gives it."""
    axes = "downtrack", "crosstrack", "bands"
    xr.Dataset({"reflectance": (axes, DATA)}).to_netcdf("a.nc", engine="netcdf4")
    bands = {"wavelengths": ("bands", CENTRES), "good_wavelengths": ("bands", [1, 1, 0, 1, 1])}
    xr.Dataset(bands).to_netcdf("a.nc", "a", group="sensor_band_parameters", engine="netcdf4")
    location = xr.Dataset({"glt_x": (("ortho_y", "ortho_x"), np.ones((20, 20)))})
    location.to_netcdf("a.nc", "a", group="location", engine="netcdf4")
    with pytest.warns(UserWarning, match="seems to hold a map"):
        cube = read("a.nc")
    assert_array_equal(cube.data, DATA)
    assert_array_equal([cube.wavelengths, cube.bad_bands], [CENTRES, [0, 0, 1, 0, 0]])


def test_plain_hdf5():
    with h5py.File("a.h5", "w") as file:
        file["site/hsi"], file["site/meta/Wavelength"] = DATA.transpose(2, 0, 1), CENTRES
        file["site/msi"] = np.ones((12, 16, 3))
        file["site/hsi"].attrs["Scale_Factor"] = 10000
        file["elsewhere"] = h5py.ExternalLink("other.h5", "/x")
    with pytest.raises(InputError, match=r"site/hsi \(5, 6, 8\), site/msi .*--variable"):
        read("a.h5")
    with pytest.warns(UserWarning, match="'Scale_Factor' is not applied"):
        assert_array_equal(read("a.h5", variable="/site/hsi").data, DATA)
    assert read("a.h5", variable="MSI").data.shape == (12, 16, 3)


def test_one_variable_for_each_band(raster):
    raster("a.tif", DATA, nodata=DATA[0, 0, 0])
    rasterio.shutil.copy("a.tif", "a.nc", driver="netCDF")
    wanted = read("a.tif")
    assert_array_equal(read("a.nc").data, wanted.data)
    assert_allclose(read("a.nc").transform, GRID)
    assert_array_equal(read("a.nc", variable="Band3,Band1").data, wanted.data[..., [2, 0]])


@pytest.mark.parametrize("options", [{}, {"masked": True}, {"mask_and_scale": True}])
@pytest.mark.parametrize(("name", "driver"), [("a.tif", "GTiff"), ("a.img", "ENVI")])
def test_rioxarray_gives_what_the_file_gives(raster, options, name, driver):
    then = {"scales": [0.5] * 5, "descriptions": [f"{nm} nm" for nm in CENTRES]}
    raster(name, (DATA * 20).astype("i2"), driver, then, nodata=3)
    with rioxarray.open_rasterio(name, **options) as array:
        cube, cut = as_cube(array), as_cube(array[:, 2:, ::2])
    assert_array_equal(cube.data, read(name).data)
    assert_array_equal(cube.wavelengths, CENTRES)
    assert cube.transform == GRID and cut.transform == (20, 0, 5e5 - 5, 0, -10, 4e6 - 20)


@pytest.mark.filterwarnings("ignore:Transform that is non-rectilinear")
@pytest.mark.parametrize("transform", [GRID, (8, 6, 5e5, 6, -8, 4e6)])
def test_a_cube_goes_to_rioxarray_and_back(transform):
    cube = Cube(DATA, CENTRES, -9999.0, transform, "EPSG:32633", CENTRES > 1000, "W")
    array = cube.to_xarray()
    array.rio.to_raster("a.tif")
    assert array.dims == ("band", "y", "x") and read("a.tif").transform == transform
    for field in "data", "wavelengths", "transform", "bad_bands", "units":
        assert_array_equal(getattr(as_cube(array), field), getattr(cube, field))


def test_simulate_fuse_and_score_take_dataarrays(scene):
    centres = np.arange(400.0, 701, 10)
    truth = Cube(scene, centres, None, GRID, "EPSG:32633").to_xarray()
    pair = loglrtr.simulate(truth, 4)
    assert_array_equal(pair.hsi, loglrtr.simulate(scene, 4).hsi)
    hsi, msi = pair.to_xarray()
    sensors = {"srf": "nikon-d700", "psf": "gaussian:7:2"}
    fused = loglrtr.fuse(hsi.transpose("x", "band", "y"), msi, **sensors).to_xarray()
    wanted = loglrtr.score(scene, loglrtr.fuse(*pair, **sensors).image)
    assert loglrtr.score(truth, fused)["psnr"] == pytest.approx(wanted["psnr"], abs=0.5)
    assert loglrtr.metrics.score(truth, fused) == pytest.approx(loglrtr.score(truth, fused))
    assert fused.rio.crs.to_epsg() == 32633
    assert_array_equal(fused.wavelength, centres)


def test_latitudes_and_a_band_axis_of_wavelengths():
    axes = {"latitude": 50 - np.arange(6) / 4, "longitude": np.arange(8) / 4, "wavelength": CENTRES}
    cube = as_cube(xr.DataArray(DATA, axes, tuple(axes)).T)
    assert (cube.crs, cube.transform) == ("EPSG:4326", (0.25, 0, -0.125, 0, -0.25, 50.125))
    assert_array_equal(cube.data, DATA)
    assert_array_equal(cube.wavelengths, CENTRES)


def test_arrays_that_are_not_one_image():
    with pytest.raises(InputError, match="'time': 2"):
        as_cube(mapped().expand_dims(time=2))
    with pytest.raises(InputError, match="rho"):
        as_cube(mapped().to_dataset())
    with pytest.raises(InputError, match="evenly spaced"):
        as_cube(mapped().isel(x=[0, 1, 5]))


def test_unnamed_axes_keep_their_order_and_pixel_numbers_are_no_map():
    assert_array_equal(as_cube(xr.DataArray(DATA)).data, DATA)
    counted = xr.DataArray(DATA, {"y": np.arange(6), "x": np.arange(8)}, ("y", "x", "band"))
    assert as_cube(counted).transform is None


def test_floats_that_netcdf_never_wrote_and_those_out_of_range():
    with netCDF4.Dataset("a.nc", "w") as file:
        for name, size in zip(("y", "x", "band"), DATA.shape, strict=True):
            file.createDimension(name, size)
        variable = file.createVariable("rho", "f4", ("y", "x", "band"))
        variable[1:], variable.valid_min = DATA[1:], np.float32(0.1)
        wanted = variable[:].filled(np.nan)
    assert_array_equal(read("a.nc").data, wanted)


def test_bare_axes_that_may_be_bands_first():
    with h5py.File("a.h5", "w") as file:
        file["cube"] = np.ones((3, 8, 9))
    with pytest.warns(UserWarning, match="does not name its axes"):
        read("a.h5")
    assert read("a.h5", shape=(8, 9)).data.shape == (8, 9, 3)
