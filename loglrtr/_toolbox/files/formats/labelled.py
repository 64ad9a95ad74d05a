"""An array with named axes, coordinates and attributes, as xarray, netCDF and HDF5 have them.

The attributes are those of the CF conventions, and those that rioxarray takes over from GDAL.
"""

import re
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import NamedTuple

import numpy as np

from loglrtr import _axes
from loglrtr._errors import InputError, warn
from loglrtr._toolbox.files import wavelengths
from loglrtr._toolbox.files.cube import Cube, Source
from loglrtr._toolbox.files.formats.gdal import Grid
from loglrtr._toolbox.files.values import Scaling, blank, mark_missing
from loglrtr._types import Array

Attributes = Mapping[str, object]
Index = tuple[slice | int, ...]

#: Coordinates form a grid if none is further than this from it, in pixels.
_GRID_TOLERANCE = 0.05
#: Coordinates in steps of 1, with no CRS, that start below this are pixel numbers, not metres.
_MAP_ORIGIN = 1e5
_GOOD_BANDS = ("bbl", "good_wavelengths")
_SCALING = ("scale_factor", "add_offset", "scales", "offsets")
_FILLS = ("fillvalue", "missingvalue", "nodata", "nodatavals", "dataignorevalue")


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


def attribute(attributes: Attributes, *names: str) -> Array | None:
    """Return the first of these attributes, whatever its case and separators, as a flat array."""
    plain = {re.sub(r"[\W_]", "", str(key).lower()): value for key, value in attributes.items()}
    for name in names:
        if plain.get(name) is not None and np.size(value := np.array(plain[name], ndmin=1)):
            return np.char.decode(value, errors="replace") if value.dtype.kind == "S" else value
    return None


def text(attributes: Attributes, *names: str) -> str | None:
    """Return an attribute as text."""
    value = attribute(attributes, *names)
    if value is None:
        return None
    first = value.flat[0]
    return first.decode(errors="replace") if isinstance(first, bytes) else str(first)


def _numbers(attributes: Attributes, *names: str) -> Array | None:
    value = attribute(attributes, *names)
    if value is None or value.dtype.kind in "biuf":
        return None if value is None else value.ravel().astype(float)
    try:
        return np.array(re.sub(r"[{}\[\](),]", " ", " ".join(map(str, value.flat))).split(), float)
    except ValueError:
        return None


def _band_axis(array: Labelled, grid: tuple[int, int] | None) -> int | None:
    """Find the bands, for an array whose axes' names do not give them away."""
    long = [axis for axis, size in enumerate(array.shape) if size > 1]
    if len(long) != 3:
        return None
    if grid is not None:
        fits = [axis for axis in long if tuple(array.shape[n] for n in long if n != axis) == grid]
        return fits[-1] if fits else None
    lists = [_numbers(array.attributes, key) for key in ("wavelength", "wavelengths")]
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
    listed = _numbers(array.attributes, "wavelength", "wavelengths")
    if listed is not None and len(listed) == array.shape[axis]:
        candidates.append(wavelengths.plausible(listed, unit))
    labels = attribute(array.attributes, "longname")
    if labels is not None and len(labels) == array.shape[axis]:
        candidates.append(wavelengths.from_labels([str(label) for label in labels]))
    return next((found for found in candidates if found is not None), None)


def _bad_bands(array: Labelled, axis: int) -> Array | None:
    lists = [c.values for name, c in _along(array, axis).items() if name.lower() in _GOOD_BANDS]
    for good in *lists, _numbers(array.attributes, "bbl"):
        if good is not None and len(good) == array.shape[axis]:
            return good.astype(float) == 0
    return None


def _even_steps(array: Labelled, axis: int) -> tuple[float, float] | None:
    """Return the edge and the step of an axis whose coordinates are a map's."""
    coordinate = _along(array, axis).get(array.names[axis])
    if coordinate is None or coordinate.values.dtype.kind not in "iuf" or array.shape[axis] < 2:
        return None
    centres = coordinate.values.astype(float)
    even, step = np.linspace(centres[0], centres[-1], len(centres), retstep=True)
    rounding = float(np.spacing(np.abs(coordinate.values).max()))
    if not step or np.abs(centres - even).max() > max(_GRID_TOLERANCE * abs(step), rounding):
        if not _crs(array):
            return None
        raise InputError(
            f"The coordinates of {array.names[axis]!r} are not evenly spaced. Resample the image "
            "onto a regular grid, or drop them."
        )
    return float(centres[0] - step / 2), float(step)


def _crs(array: Labelled) -> str | None:
    named = text(array.mapping, "crswkt", "spatialref") or text(array.attributes, "crs")
    if named is None and text(array.mapping, "gridmappingname"):
        warn("The grid mapping has no crs_wkt, so the CRS is unknown.")
    return named


def _grid(array: Labelled, rows: int, columns: int) -> Grid:
    """Take the grid from the coordinates: a stored transform goes stale when an array is cut."""
    crs, stored = _crs(array), _numbers(array.mapping, "geotransform")
    transform = None
    if stored is not None and len(stored) == 6:
        transform = tuple(stored[[1, 2, 0, 4, 5, 3]].tolist())
    is_turned = transform is not None and (transform[1] != 0 or transform[3] != 0)
    down, along = (None if is_turned else _even_steps(array, axis) for axis in (rows, columns))
    if down is not None and along is not None:
        transform = along[1], 0.0, along[0], 0.0, down[1], down[0]
    if transform is not None and crs is None and array.names[rows].lower().startswith("lat"):
        return Grid(transform, "EPSG:4326")
    if transform is not None and crs is None:
        # Coordinates that count the pixels are no map.
        width, _, x, _, height, y = transform
        if width == abs(height) == 1 and max(abs(x), abs(y)) < _MAP_ORIGIN:
            return Grid()
    return Grid(transform, crs)


def _scaling(attributes: Attributes, bands: int) -> Scaling:
    """Read the scaling by CF's exact names: under others, some products mean a divisor."""
    exact = {name: value for name, value in attributes.items() if name in _SCALING}
    for name in attributes:
        if name not in exact and re.fullmatch("scale[ _]?factor", str(name), re.I):
            warn(
                f"{name!r} is not applied, since it may multiply or divide. The values are as "
                "stored."
            )
    gain = _numbers(exact, "scales", "scalefactor")
    bias = _numbers(exact, "offsets", "addoffset")
    if any(values is not None and len(values) not in (1, bands) for values in (gain, bias)):
        raise InputError(f"The scale factors do not fit the {bands} bands. Correct or drop them.")
    return Scaling(1.0 if gain is None else gain, 0.0 if bias is None else bias)


def _decoder(array: Labelled, scaling: Scaling) -> Callable[[Array], Array]:
    """Return the function that turns stored numbers into values."""
    listed = [_numbers(array.attributes, name) for name in _FILLS]
    markers = {float(value) for values in listed if values is not None for value in values}
    is_unsigned = array.dtype.kind == "i" and text(array.attributes, "unsigned") == "true"

    def decode(part: Array) -> Array:
        part = part.astype(part.dtype.newbyteorder("="), copy=False)
        marked = mark_missing(part, *markers)
        if is_unsigned:
            marked = blank(part.view(f"u{part.itemsize}"), np.isnan(marked))
        return scaling.apply(marked)

    return decode


def layout(array: Labelled, grid: tuple[int, int] | None) -> tuple[list[int], tuple[int, int, int]]:
    """Return the axes of the rows, the columns and any bands, and the shape of the image."""
    names = [name or f"axis {axis}" for axis, name in enumerate(array.names)]
    axes = _axes.image_axes(names, array.shape, _band_axis(array, grid))
    rows, columns, bands = [*(array.shape[axis] for axis in axes), 1][:3]
    return axes, (rows, columns, bands)


def open_source(
    array: Labelled, grid: tuple[int, int] | None = None, files: tuple[Path, ...] = ()
) -> Source:
    """Open the image, with its axes in our order. ``grid`` is its rows and columns, if known."""
    axes, shape = layout(array, grid)
    rows, columns, *bands = axes
    if array.dtype.kind not in "biuf" or 0 in shape:
        raise InputError(f"An image is real numbers, not {array.dtype} of shape {array.shape}.")
    scaling = _scaling(array.attributes, shape[2])
    decode = _decoder(array, scaling)

    def window(down: slice, along: slice) -> Array:
        spans = dict(zip(axes, (down, along, slice(None)), strict=False))
        part = array.read(tuple(spans.get(axis, 0) for axis in range(len(array.shape))))
        return decode(np.atleast_3d(part.transpose([sorted(axes).index(axis) for axis in axes])))

    fill = _numbers(array.attributes, *_FILLS)
    meta = Cube(
        np.empty(0, array.dtype.newbyteorder("=")),
        wavelengths=_wavelengths(array, bands[0]) if bands else None,
        nodata=None if fill is None or not len(fill) or np.isnan(fill[0]) else float(fill[0]),
        bad_bands=_bad_bands(array, bands[0]) if bands else None,
        units=text(array.attributes, "units") or None,
        **_grid(array, rows, columns)._asdict(),
    )
    return Source(shape, window, meta, files, scaling)
