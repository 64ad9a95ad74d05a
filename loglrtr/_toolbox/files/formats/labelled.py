"""An array with named axes, coordinates and attributes, as xarray, netCDF and HDF5 have them."""

import re
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from loglrtr import _axes
from loglrtr._errors import InputError, warn
from loglrtr._toolbox.files import wavelengths
from loglrtr._toolbox.files.cube import Cube, Source
from loglrtr._toolbox.files.formats import cf, gdal
from loglrtr._toolbox.files.formats.cf import Attributes, attribute, numbers, text
from loglrtr._toolbox.files.formats.gdal import Grid
from loglrtr._toolbox.files.units import unit_in
from loglrtr._toolbox.files.values import blank
from loglrtr._types import Array

Index = tuple[slice | int, ...]

#: Coordinates form a grid if none is further than this from it, in pixels.
_GRID_TOLERANCE = 0.05
#: Coordinates in steps of 1, with no CRS, that start below this are pixel numbers, not metres.
_MAP_ORIGIN = 1e5
_NO_TRANSFORM = (0, 1, 0, 0, 0, 1)
#: The ``units``, ``standard_name`` or ``axis`` by which CF knows a coordinate, whatever its name.
_AXES = {
    "lat": r"degrees?_?n(orth)?|latitude",
    "lon": r"degrees?_?e(ast)?|longitude",
    "y": r"y|projection_y_\w+|grid_latitude",
    "x": r"x|projection_x_\w+|grid_longitude",
    "wavelength": r"\w*radiation_wavelength",
}
#: What the coordinates of a swath's pixels are called.
_GEOGRAPHIC = rf"lons?|longitudes|{_AXES['lon']}", rf"lats?|latitudes|{_AXES['lat']}"
_PROJECTED = rf"xc|easting|{_AXES['x']}", rf"yc|northing|{_AXES['y']}"


class Coordinate(NamedTuple):
    """A short list that goes with the array. ``axis`` is None where the file does not say."""

    axis: int | None
    values: Array
    attributes: Attributes


class Labelled(NamedTuple):
    """An array that has not been read, and all that is said about it."""

    shape: tuple[int, ...]
    dtype: np.dtype
    read: Callable[[Index], Array]
    #: The names of the axes; empty where there is none.
    names: tuple[str, ...]
    attributes: Attributes
    coordinates: Mapping[str, Coordinate]
    #: The attributes of the variable that holds the reference system.
    mapping: Attributes
    #: The coordinates that have a value for each pixel.
    auxiliary: Mapping[str, "Labelled"] = {}
    #: Do cells that were never written hold netCDF's default fill value?
    is_netcdf: bool = False
    #: If a library has decoded the numbers: their type in the file, and the packing it undid.
    stored_type: np.dtype | None = None
    applied: Attributes = {}


def _with_cf_names(array: Labelled) -> Labelled:
    """Name each axis, and its coordinate, by what that coordinate says it is."""
    names, coordinates = list(array.names), dict(array.coordinates)
    for name, pattern in _AXES.items():
        for coordinate in array.coordinates.values():
            said = [text(coordinate.attributes, key) for key in ("units", "standardname", "axis")]
            is_meant = any(re.fullmatch(pattern, str(word), re.I) for word in said)
            if is_meant and coordinate.axis is not None and names[coordinate.axis] not in _AXES:
                names[coordinate.axis], coordinates[name] = name, coordinate
    return array._replace(names=tuple(names), coordinates=coordinates)


def _band_axis(array: Labelled, grid: tuple[int, int] | None) -> int | None:
    """Find the bands, for an array whose axes' names do not give them away."""
    long = [axis for axis, size in enumerate(array.shape) if size > 1]
    if len(long) != 3:
        return None
    if grid is not None:
        fits = [axis for axis in long if tuple(array.shape[n] for n in long if n != axis) == grid]
        return fits[-1] if fits else None
    lists = [numbers(array.attributes, key) for key in ("wavelength", "wavelengths")]
    for name, coordinate in array.coordinates.items():
        if wavelengths.is_name(name):
            if coordinate.axis is not None:
                return coordinate.axis
            lists.append(coordinate.values)
    counts = [len(values) for values in lists if values is not None]
    fits = [axis for axis in long if array.shape[axis] in counts]
    return fits[-1] if fits else None


def _along(array: Labelled, axis: int) -> dict[str, Coordinate]:
    return {
        name: coordinate
        for name, coordinate in array.coordinates.items()
        if coordinate.axis in (axis, None) and len(coordinate.values) == array.shape[axis]
    }


def _wavelengths(array: Labelled, axis: int) -> Array | None:
    unit = text(array.attributes, "wavelengthunits", "wavelengthunit")
    candidates: list[Array | None] = []
    for name, (_, values, attributes) in _along(array, axis).items():
        own_unit = text(attributes, "units", "unit") or unit_in(name)
        texts = [v.decode(errors="replace") if isinstance(v, bytes) else str(v) for v in values]
        if wavelengths.is_name(name):
            candidates.insert(0, wavelengths.from_texts(texts, own_unit or unit))
        elif name == array.names[axis] or name.lower() in ("band", "bands"):
            is_counter = values.dtype.kind in "iuf" and np.all(np.diff(values) == 1)
            if own_unit or not is_counter:
                candidates.append(wavelengths.from_texts(texts, own_unit))
    listed = numbers(array.attributes, "wavelength", "wavelengths")
    if listed is not None and len(listed) == array.shape[axis]:
        candidates.append(wavelengths.plausible(listed, unit))
    labels = attribute(array.attributes, "longname")
    if labels is not None and len(labels) == array.shape[axis]:
        candidates.append(wavelengths.from_labels([str(label) for label in labels]))
    return next((found for found in candidates if found is not None), None)


def _band_fields(array: Labelled, axis: int) -> dict[str, Any]:
    """Return what a Cube holds for each band, from coordinates or else from attributes."""
    along = {name.lower(): coordinate for name, coordinate in _along(array, axis).items()}
    lists = {**array.attributes, **{name: c.values for name, c in along.items()}}
    good, names = numbers(lists, "bbl", "goodwavelengths"), attribute(lists, "bandname", "longname")
    unit = text(array.attributes, "fwhmunits", "wavelengthunits")
    unit = text(along["fwhm"].attributes, "units") if "fwhm" in along else unit
    found: dict[str, Any] = {"wavelengths": _wavelengths(array, axis)}
    found["fwhm"] = wavelengths.widths(numbers(lists, "fwhm"), found["wavelengths"], unit)
    if good is not None and len(good) == array.shape[axis]:
        found["bad_bands"] = good == 0
    if names is not None and len(names) == array.shape[axis]:
        found["band_names"] = tuple(n.decode() if isinstance(n, bytes) else str(n) for n in names)
    return found


def _per_pixel(array: Labelled, pattern: str, rows: int, columns: int) -> Array | None:
    """Read the coordinate of this name, standard name or unit that has a value for each pixel."""
    shape = array.shape[rows], array.shape[columns]
    for name, other in reversed(list(array.auxiliary.items())):
        said = [name, *(text(other.attributes, key) or "" for key in ("standardname", "units"))]
        is_meant = any(re.fullmatch(pattern, word, re.I) for word in said)
        if is_meant and other.shape in (shape, shape[::-1]):
            values = open_source(other._replace(names=("y", "x"))).load().data[..., 0].astype(float)
            is_transposed = other.shape != shape or other.names[1] == array.names[rows] != ""
            return _in_metres(values.T if is_transposed else values, other.attributes, array)
    return None


def _in_metres(values: Array, attributes: Attributes, array: Labelled) -> Array:
    """CF lets coordinates be in km, though the CRS counts metres."""
    is_km = re.match("km|kilomet", text(attributes, "units") or "", re.I)
    is_converted = is_km and "kilomet" not in str(text(array.mapping, "crswkt", "spatialref"))
    return values * np.float32(1000) if is_converted else values


def _map_fields(array: Labelled, rows: int, columns: int) -> dict[str, Any]:
    """Return a Cube's map: a grid, or for a swath the coordinates of each pixel."""
    grid = _grid(array, rows, columns)
    for patterns, crs in (_PROJECTED, grid.crs), (_GEOGRAPHIC, "EPSG:4326"):
        if crs is None or None not in grid:
            continue
        x, y = (_per_pixel(array, pattern, rows, columns) for pattern in patterns)
        if x is not None and y is not None:
            if patterns is _GEOGRAPHIC:
                x[(np.abs(x) > 360) | (np.abs(y) > 90)] = np.nan  # A fill that nobody declared.
            return {"crs": crs, "geolocation": np.dstack([x, y])}
    return grid._asdict()


def _edges(array: Labelled, rows: int, columns: int, is_rotated: bool) -> tuple[Array, ...]:
    """Return the map's x and y of each pixel in the first column, and in the first row."""
    if {"xc", "yc"} <= array.auxiliary.keys():  # rioxarray's coordinates on a rotated grid
        xc, yc = (open_source(array.auxiliary[name]).window for name in ("xc", "yc"))
        boxes = (slice(None), slice(1)), (slice(1), slice(None))
        edges = (np.c_[xc(*box).ravel(), yc(*box).ravel()] for box in boxes)
        return tuple(_in_metres(e, array.auxiliary["xc"].attributes, array) for e in edges)
    lists = []
    for axis in columns, rows:
        found = _along(array, axis).get(array.names[axis])
        if is_rotated or found is None or found.values.dtype.kind not in "iuf":
            return ()
        lists.append(_in_metres(found.values, found.attributes, array))
    x, y = lists
    return np.c_[np.full(len(y), x[0]), y], np.c_[x, np.full(len(x), y[0])]


def _step(centres: Array, stored: Array) -> Array | None:
    """Return the step between evenly spaced points: the stored one, if they bear that out."""
    rounding, offsets = 2 * np.spacing(np.abs(centres).max()), centres - centres[0].astype(float)
    count = np.arange(len(centres))[:, None]
    if np.abs(offsets - count * stored).max() <= rounding:
        return stored
    step = offsets[-1] / max(len(centres) - 1, 1)
    error, size = np.abs(offsets - count * step).max(), np.abs(step).max()
    return step if size and error <= max(_GRID_TOLERANCE * size, rounding) else None


def _grid(array: Labelled, rows: int, columns: int) -> Grid:
    """Take the grid from the coordinates: a stored transform goes stale when an array is cut."""
    crs, listed = cf.crs(array.mapping), numbers(array.mapping, "geotransform")
    crs = crs or text(array.attributes, "crs")
    matrix = np.full((2, 3), np.nan)
    if listed is not None and len(listed) == 6:
        matrix = listed[[1, 2, 0, 4, 5, 3]].reshape(2, 3)
    if edges := _edges(array, rows, columns, bool(np.nan_to_num(matrix[[0, 1], [1, 0]]).any())):
        down, along = _step(edges[0], matrix[:, 1]), _step(edges[1], matrix[:, 0])
        if down is not None and along is not None:
            crs = crs or ("EPSG:4326" if array.names[rows].lower().startswith("lat") else None)
            corner, rounding = edges[0][0] - (down + along) / 2, np.spacing(np.abs(edges[0][0]))
            is_same = np.abs(corner - matrix[:, 2]) <= 2 * rounding
            matrix = np.c_[along, down, np.where(is_same, matrix[:, 2], corner)]
        elif crs is not None and "xc" in array.auxiliary:
            return Grid(None, crs)  # A swath.
        elif crs is not None and min(map(len, edges)) > 1:
            raise InputError(
                f"The coordinates of {array.names[rows]!r} and {array.names[columns]!r} are not "
                "evenly spaced. Resample the image onto a regular grid, or drop them."
            )
    # Coordinates that count the pixels are no map. GDAL gives them to an image that has none.
    (width, _, x), (_, height, y) = matrix
    is_unset = "gcps" in array.mapping or (listed is not None and tuple(listed) == _NO_TRANSFORM)
    is_count = height >= 1 if is_unset else width == abs(height) == 1 and not gdal.known(crs)
    if np.isnan(matrix).any() or (is_count and max(abs(x), abs(y)) < _MAP_ORIGIN):
        if array.mapping.keys() & {"gcps", "rpcs"}:
            warn(f"The DataArray's {gdal.UNUSED_CONTROL_POINTS}")
        return Grid(None, None if "gcps" in array.mapping else gdal.known(crs))
    return Grid(tuple(matrix.ravel().tolist()), crs)


def layout(array: Labelled, grid: tuple[int, int] | None) -> tuple[list[int], tuple[int, int, int]]:
    """Return the axes of the rows, the columns and any bands, and the shape of the image."""
    array = _with_cf_names(array)
    names = [name or f"axis {axis}" for axis, name in enumerate(array.names)]
    axes = _axes.image_axes(names, array.shape, _band_axis(array, grid))
    rows, columns, bands = [*(array.shape[axis] for axis in axes), 1][:3]
    return axes, (rows, columns, bands)


def open_source(
    array: Labelled, grid: tuple[int, int] | None = None, files: tuple[Path, ...] = ()
) -> Source:
    """Open the image, with its axes in our order. ``grid`` is its rows and columns, if known."""
    array, (axes, shape) = _with_cf_names(array), layout(array, grid)
    rows, columns, *bands = axes
    if array.dtype.kind not in "biuf" or 0 in shape:
        raise InputError(f"An image is real numbers, not {array.dtype} of shape {array.shape}.")
    scaling, applied = (cf.scaling(said, shape[2]) for said in (array.attributes, array.applied))
    dtype, packing = array.stored_type or array.dtype, scaling if applied.is_identity else applied

    def decode(part: Array) -> Array:
        part = part.astype(cf.stored_type(array.attributes, part.dtype), copy=False)
        missing = cf.missing(applied.undo(part), array.attributes, dtype, packing, array.is_netcdf)
        return scaling.apply(blank(np.asarray(part), missing | np.ma.getmask(part)))

    def window(down: slice, along: slice) -> Array:
        spans = dict(zip(axes, (down, along, slice(None)), strict=False))
        part = array.read(tuple(spans.get(axis, 0) for axis in range(len(array.shape))))
        return decode(np.atleast_3d(part.transpose([sorted(axes).index(axis) for axis in axes])))

    fill = numbers(array.attributes, *cf.FILLS)
    meta = Cube(
        np.empty(0, cf.stored_type(array.attributes, array.dtype)),
        nodata=None if fill is None or not len(fill) or np.isnan(fill[0]) else float(fill[0]),
        units=text(array.attributes, "units") or None,
        **(_band_fields(array, bands[0]) if bands else {}),
        **_map_fields(array, rows, columns),
    )
    return Source(shape, window, meta, files, packing)
