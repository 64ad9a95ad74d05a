"""Images that have coordinates for each pixel, and maps that only one image has."""

import warnings
from dataclasses import replace

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from pyproj import Transformer
from scipy import ndimage

import loglrtr
from loglrtr import Cube, LoglrtrWarning
from loglrtr._toolbox.files import xarrays
from loglrtr._toolbox.files.cube import Source
from loglrtr._toolbox.pipeline.layout import layout

SIDE, CENTRES = 120, np.linspace(450, 900, 12)
PIXELS = np.moveaxis(np.indices((40, 16), dtype=float), 0, -1)


def arc(degrees):
    """Return the MSI pixel under each pixel of a flight line that turns through this angle."""
    radius = 2.5 * 40 / np.radians(degrees)
    angle, across = np.radians(degrees) * (PIXELS[..., 0] / 39 - 0.5), 2.5 * (PIXELS[..., 1] - 7.5)
    reach = radius + across
    return np.dstack([60 + reach * np.sin(angle), 65 + reach * np.cos(angle) - radius])


def on_the_map(places, crs="EPSG:32611", west=6e5, north=4e6):
    """Return the longitudes and latitudes of MSI pixels, and the MSI's map."""
    x, y = west + 20 * (places[..., 1] + 0.5), north - 20 * (places[..., 0] + 0.5)
    degrees = Transformer.from_crs(crs, "EPSG:4326", always_xy=True).transform(x, y)
    return np.dstack(degrees), {"transform": (20, 0, west, 0, -20, north), "crs": crs}


def blank(shape, **fields):
    return Source.of(Cube(np.zeros((*shape[:2], 1)), **fields))


@pytest.mark.parametrize("degrees", [1, 40, 120])
@pytest.mark.parametrize(
    "where",
    [(), ("EPSG:32660", 833000, 2000), ("EPSG:3413", -1200, 1200)],
    ids=["west", "antimeridian", "pole"],
)
def test_each_pixel_of_a_curved_swath_lies_where_its_coordinates_say(degrees, where):
    places = arc(degrees)
    geolocation, grid = on_the_map(places, *where)
    geolocation[..., 0] %= 360
    found = layout(blank(places.shape, geolocation=geolocation), blank((SIDE, SIDE), **grid))
    assert_allclose(found.nominal(PIXELS), places, atol=1e-3)
    assert_allclose(found.nominal.inverse(places), PIXELS, atol=0.03)
    assert found.ratio == 3


def test_a_line_without_coordinates_continues_its_neighbours():
    geolocation, grid = on_the_map(places := arc(10))
    geolocation[7] = np.nan
    found = layout(blank(places.shape, geolocation=geolocation), blank((SIDE, SIDE), **grid))
    assert_allclose(found.nominal(PIXELS), places, atol=0.3)


@pytest.mark.parametrize("crs", ["EPSG:4326", "EPSG:32611"])
def test_a_grid_with_longitudes_up_to_360(crs):
    fine = (0.001, 0, -116, 0, -0.001, 36.2) if crs == "EPSG:4326" else (100, 0, 59e4, 0, -100, 4e6)
    msi = blank((SIDE, SIDE), transform=fine, crs=crs)
    west, east = (
        layout(blank((90, 90), transform=(0.004, 0, x, 0, -0.004, 36.2), crs="EPSG:4326"), msi)
        for x in (-116, 244)
    )
    assert west.axes == east.axes
    assert_allclose(east.nominal(PIXELS), west.nominal(PIXELS), atol=1e-5)


def test_projected_coordinates_in_km():
    places = arc(40)
    metres = np.dstack([6e5 + 20 * places[..., 1], 4e6 - 20 * places[..., 0]])
    array = Cube(np.ones((40, 16, 2)), geolocation=metres, crs="EPSG:32611").to_xarray()
    for name in "xc", "yc":
        array.coords[name] = (array[name] / 1000).assign_attrs(units="km")
    assert_allclose(xarrays.as_cube(array).geolocation, metres)


@pytest.fixture(scope="module")
def flight():
    rng = np.random.default_rng(0)
    shares = ndimage.gaussian_filter(rng.normal(size=(SIDE, SIDE, 3)), (1.3, 1.3, 0))
    truth = np.exp(3 * shares) @ np.exp(-(((CENTRES - [[480], [650], [850]]) / 120) ** 2))
    places, soft = arc(50), ndimage.gaussian_filter(truth, (1.1, 1.1, 0))
    index = np.moveaxis(places, 2, 0)
    values = np.dstack([ndimage.map_coordinates(soft[..., n], index) for n in range(12)])
    geolocation, grid = on_the_map(places)
    hsi = Cube(values, CENTRES, crs="EPSG:4326", geolocation=geolocation)
    return hsi, Cube(truth.reshape(SIDE, SIDE, 4, 3).mean(axis=3), **grid), truth


@pytest.mark.parametrize(("method", "tile"), [("auto", 0), ("glp", 72)])
def test_a_curved_swath_is_fused_onto_the_map(flight, tmp_path, method, tile):
    hsi, msi, truth = flight
    hsi.to_xarray().drop_vars("spatial_ref").transpose("x", "band", "y").to_netcdf(
        tmp_path / "a.nc"
    )
    loglrtr.write(tmp_path / "msi.tif", msi)
    paths = (tmp_path / name for name in ("a.nc", "msi.tif", "fused.tif"))
    report = loglrtr.fuse_files(*paths, method=method, tile=tile, progress=False)
    assert report.tiles == (2 if tile else 1)
    fused = loglrtr.read(tmp_path / "fused.tif")
    left, top = round((fused.transform[2] - 6e5) / 20), round((4e6 - fused.transform[5]) / 20)
    truth = truth[top : top + fused.data.shape[0], left : left + fused.data.shape[1]]
    assert np.isfinite(fused.data[..., 0]).sum() == pytest.approx(40 * 16 * 2.5**2, rel=0.05)
    blurred = ndimage.gaussian_filter(truth, (1.1, 1.1, 0)) + 0 * fused.data
    errors = [np.sqrt(np.nanmean((image - truth) ** 2)) for image in (fused.data, blurred)]
    assert errors[0] < errors[1] / 3  # Against an image as sharp as the HSI.
    with xr.open_dataarray(tmp_path / "a.nc") as array:
        assert_allclose(xarrays.as_cube(array).geolocation, hsi.geolocation)


def test_a_swath_is_not_written_or_cut_in_silence(flight, tmp_path):
    hsi = flight[0]
    with pytest.warns(LoglrtrWarning, match="has no map"):
        loglrtr.write(tmp_path / "a.tif", hsi)
    with pytest.warns(LoglrtrWarning, match="geolocation is not used"):
        Source.of(replace(hsi, data=hsi.data[:9]))


def test_one_map_alone_is_not_stretched_in_silence():
    geolocation, grid = on_the_map(arc(10))
    for hsi, msi in (
        (blank((37, 37)), blank((SIDE, SIDE), **grid)),
        (blank((40, 40), crs="EPSG:32611"), blank((SIDE, SIDE), **grid)),
        (blank((40, 16), geolocation=geolocation), blank((SIDE, 48))),
    ):
        with pytest.warns(LoglrtrWarning, match="corner to corner"):
            layout(hsi, msi)
    with warnings.catch_warnings(action="error"):
        layout(blank((40, 40)), blank((SIDE, SIDE), **grid))
