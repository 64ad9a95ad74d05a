"""An array with named axes, coordinates and attributes, as xarray, netCDF and HDF5 have them."""

import re
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import NamedTuple

import numpy as np

from loglrtr import _axes
from loglrtr._errors import InputError, warn
from loglrtr._toolbox.files import wavelengths
from loglrtr._toolbox.files.cube import Cube, Source
from loglrtr._toolbox.files.formats import cf, gdal
from loglrtr._toolbox.files.formats.cf import Attributes, attribute, numbers, text
from loglrtr._toolbox.files.formats.gdal import Grid
from loglrtr._toolbox.files.values import blank
from loglrtr._types import Array

Index = tuple[slice | int, ...]

#: Coordinates form a grid if none is further than this from it, in pixels.
_GRID_TOLERANCE = 0.05
#: Coordinates in steps of 1, with no CRS, that start below this are pixel numbers, not metres.
_MAP_ORIGIN = 1e5
_NO_TRANSFORM = (0, 1, 0, 0, 0, 1)
_GOOD_BANDS = ("bbl", "good_wavelengths")
#: The ``units``, ``standard_name`` or ``axis`` by which CF knows a coordinate, whatever its name.
_AXES = {
    "lat": r"degrees?_?n(orth)?|latitude",
    "lon": r"degrees?_?e(ast)?|longitude",
    "y": r"y|projection_y_\w+|grid_latitude",
    "x": r"x|projection_x_\w+|grid_longitude",
    "wavelength": r"\w*radiation_wavelength",
}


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
        own_unit = text(attributes, "units", "unit") or wavelengths.unit_in(name)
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


def _bad_bands(array: Labelled, axis: int) -> Array | None:
    lists = [c.values for name, c in _along(array, axis).items() if name.lower() in _GOOD_BANDS]
    for good in *lists, numbers(array.attributes, "bbl"):
        if good is not None and len(good) == array.shape[axis]:
            return good.astype(float) == 0
    return None


def _edges(array: Labelled, rows: int, columns: int, is_rotated: bool) -> tuple[Array, ...]:
    """Return the map's x and y of each pixel in the first column, and in the first row."""
    if {"xc", "yc"} <= array.auxiliary.keys():  # rioxarray's coordinates on a rotated grid
        xc, yc = (open_source(array.auxiliary[name]).window for name in ("xc", "yc"))
        boxes = (slice(None), slice(1)), (slice(1), slice(None))
        return tuple(np.c_[xc(*box).ravel(), yc(*box).ravel()] for box in boxes)
    lists = []
    for axis in columns, rows:
        found = _along(array, axis).get(array.names[axis])
        if is_rotated or found is None or found.values.dtype.kind not in "iuf":
            return ()
        is_km = re.match("km|kilomet", text(found.attributes, "units") or "", re.I)
        in_metres = is_km and "kilomet" not in str(text(array.mapping, "crswkt", "spatialref"))
        lists.append(found.values * np.float32(1000) if in_metres else found.values)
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
        wavelengths=_wavelengths(array, bands[0]) if bands else None,
        nodata=None if fill is None or not len(fill) or np.isnan(fill[0]) else float(fill[0]),
        bad_bands=_bad_bands(array, bands[0]) if bands else None,
        units=text(array.attributes, "units") or None,
        **_grid(array, rows, columns)._asdict(),
    )
    return Source(shape, window, meta, files, packing)
