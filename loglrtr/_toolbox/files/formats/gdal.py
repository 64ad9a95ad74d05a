"""Datasets, grids and reference systems through rasterio, which is imported only when needed."""

import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, nullcontext
from pathlib import Path
from types import ModuleType
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from loglrtr._errors import InputError
from loglrtr._toolbox.files.extras import need
from loglrtr._toolbox.files.formats import guard
from loglrtr._toolbox.files.formats.damage import readable
from loglrtr._types import Array

if TYPE_CHECKING:
    import xarray
    from rasterio.crs import CRS
    from rasterio.io import DatasetReader, DatasetWriter

_SETTINGS = {
    # In bytes. The default, a twentieth of the memory, would dwarf a tile.
    "GDAL_CACHEMAX": 128_000_000,
    # Read in one piece, a raw file that is too short would be filled up with zeros.
    "GDAL_ONE_BIG_READ": "NO",
    # In threads, the lost blocks of a cut-off JPEG 2000 file would be read as zeros.
    "GDAL_NUM_THREADS": "1",
    # Leave no index beside a .tar.gz.
    "CPL_VSIL_GZIP_WRITE_PROPERTIES": "NO",
}
UNUSED_CONTROL_POINTS = (
    "control points or RPCs are not used. To align by them, put the image on a map grid with "
    "gdalwarp."
)


class Grid(NamedTuple):
    """Where an image lies, as in a Cube."""

    transform: tuple[float, ...] | None = None
    crs: str | None = None


@contextmanager
def session() -> Iterator[ModuleType]:
    """Yield rasterio, cut off from the network."""
    rasterio = need("rasterio", "geo", "This format, like any georeferencing,")
    with warnings.catch_warnings(), rasterio.Env(**_SETTINGS, **guard.OFFLINE):
        warnings.simplefilter("ignore", rasterio.errors.NotGeoreferencedWarning)
        warnings.simplefilter("ignore", rasterio.errors.NodataShadowWarning)
        yield rasterio


@contextmanager
def reading(path: Path, driver: str | None = None, part: str = "") -> Iterator["DatasetReader"]:
    """Open a file that :func:`vet` has passed, or one of ours, with a local driver.

    ``part`` is what GDAL puts before the path to name one image of several.
    """
    is_plain = driver in guard.SELF_CONTAINED_DRIVERS
    with session() as rasterio, nullcontext() if is_plain else guard.without_proxy_exceptions():
        with rasterio.Env() as environment:
            drivers = [name for name in environment.drivers() if name not in guard.REFUSED_DRIVERS]
        name = f"{part}{path.absolute()}"
        with readable(path), rasterio.io.DatasetReader(name, driver or drivers) as opened:
            yield opened


def _vet_overviews(source: Path) -> None:
    """Open the source of a VRT, which may read its overviews as we never do."""
    for file in source, *guard.tiff_sidecars(source, "msk|ovr"):
        with reading(file) as opened:
            if opened.tags(ns="OVERVIEWS"):
                raise InputError(f"{file} keeps its overviews elsewhere. Remove them.")


def vet(path: Path, within: Sequence[Path] = ()) -> list[Path]:
    """Check that a raster leads to nothing but local rasters. Return those that it leads to."""
    if path.resolve() in within:
        raise InputError(f"{path} refers to itself. Build it again.")
    guard.tiff_sidecars(path, "msk")
    found = []
    for source in guard.vrt_sources(path):
        found += [source, *vet(source, [*within, path.resolve()])]
        # The source of a raw band is bare numbers, which no driver opens.
        if not guard.is_only_raw(path):
            _vet_overviews(source)
    return found


@contextmanager
def writing(path: Path, driver: str, grid: Grid, **profile: object) -> Iterator["DatasetWriter"]:
    """Create a dataset on a grid."""
    with session() as rasterio:
        if grid.transform is not None:
            profile["transform"] = rasterio.Affine(*grid.transform[:6])
        if grid.crs is not None:
            profile["crs"] = parse_crs(grid.crs)
        with rasterio.open(path.absolute(), "w", driver=driver, **profile) as opened:
            yield opened


def grid_of(opened: "DatasetReader") -> Grid:
    """Return a dataset's georeferencing."""
    is_unset = opened.transform.is_identity or opened.transform.is_degenerate
    crs = opened.crs.to_wkt() if opened.crs else None
    return Grid(None if is_unset else tuple(opened.transform)[:6], known(crs))


def known(crs: str | None) -> str | None:
    """Return None for the CRS that GDAL makes of ENVI's placeholder."""
    return None if crs is None or crs.startswith('LOCAL_CS["Arbitrary"') else crs


def parse_crs(text: str) -> "CRS":
    """Read a reference system."""
    guard.check_crs(str(text))
    with session() as rasterio:
        try:
            return rasterio.crs.CRS.from_user_input(text)
        except ValueError:
            raise InputError(
                f"{str(text)[:80]!r} is not a CRS. Give WKT, or such as EPSG:32631."
            ) from None


def _horizontal(crs: "CRS") -> "CRS":
    """Drop a height datum, and a recipe for changing datums: neither moves a pixel."""
    with session() as rasterio:
        parts = crs.to_dict(projjson=True)
        if parts.get("type") == "CompoundCRS":
            return _horizontal(rasterio.crs.CRS.from_dict(parts["components"][0]))
        if parts.get("type") == "BoundCRS":
            return _horizontal(rasterio.crs.CRS.from_dict(parts["source_crs"]))
    return crs


def crs_differ(first: str | None, second: str | None) -> bool:
    """Are both reference systems known, and do they put a pixel in different places?"""
    if not first or not second or first == second:
        return False
    a, b = (_horizontal(parse_crs(text)) for text in (first, second))
    with session():
        if a == b or (a.to_epsg() is not None and a.to_epsg() == b.to_epsg()):
            return False
        # The order of the axes, and a third one, are no part of a PROJ string.
        return not a.to_dict().get("datum") or a.to_dict() != b.to_dict()


def transform_points(source_crs: str, target_crs: str, x: Array, y: Array) -> tuple[Array, Array]:
    """Transform map coordinates into another CRS; infinity where there is no answer."""
    source, target = (_horizontal(parse_crs(text)) for text in (source_crs, target_crs))
    with session():
        warp = need("rasterio.warp", "geo", "A change of CRS")
        try:
            moved = warp.transform(source, target, np.ravel(x), np.ravel(y))
        except Exception as error:  # rasterio keeps the types of GDAL's errors private.
            raise InputError(
                f"Coordinates cannot be transformed from {source.to_string()[:60]} to "
                f"{target.to_string()[:60]} ({str(error)[:100]}). Check both CRS."
            ) from None
    return np.reshape(moved[0], np.shape(x)), np.reshape(moved[1], np.shape(y))


def georeference_array(
    array: "xarray.DataArray", transform: tuple[float, ...] | None, crs: str | None
) -> "xarray.DataArray":
    """Give a DataArray its grid, in the form that rioxarray keeps."""
    need("rioxarray", "xarray", "A georeferenced DataArray")
    if crs is not None:
        array.rio.write_crs(parse_crs(crs), inplace=True)
    if transform is not None:
        a, b, c, d, e, f = transform[:6]
        row, column = (np.arange(array.sizes[name]) + 0.5 for name in "yx")
        if b == d == 0:
            array.coords.update({"x": c + a * column, "y": f + e * row})
        else:
            array.coords["xc"] = ("y", "x"), c + a * column + b * row[:, None]
            array.coords["yc"] = ("y", "x"), f + d * column + e * row[:, None]
        with session() as rasterio:
            array.rio.write_transform(rasterio.Affine(a, b, c, d, e, f), inplace=True)
    return array
