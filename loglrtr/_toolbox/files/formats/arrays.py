"""Images in files of bare arrays: NumPy's .npy and .npz, and MATLAB's .mat."""

import math
import zipfile
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import IO

import numpy as np
from numpy.lib import format as npy
from numpy.typing import ArrayLike
from scipy import io

from loglrtr._errors import InputError, warn
from loglrtr._toolbox.files import wavelengths
from loglrtr._toolbox.files.cube import FORMAT, Cube, Request, Source, check_format
from loglrtr._toolbox.files.formats.damage import readable
from loglrtr._toolbox.files.formats.variables import (
    Variable,
    choose,
    variables,
    warn_of_unread_map,
    with_fields,
)
from loglrtr._types import Array

Variables = Mapping[str, Variable]

#: What the public scenes call their rows and columns.
_ROW_NAMES = ("nrow", "nrows", "lines", "rows", "height", "nl", "h")
_COLUMN_NAMES = ("ncol", "ncols", "cols", "samples", "columns", "width", "nc", "w")
#: No list of metadata is longer.
_LONGEST_LIST = 100_000
#: A matrix this much longer than wide is bands by pixels: Samson, the smallest, is 58 times.
_MOST_OBLONG = 12


def _lists(found: Variables, is_wanted: Callable[[str], bool]) -> list[Array]:
    """Return the short arrays whose names, in lower case and without any struct's, are wanted."""
    return [
        variable.load().ravel()
        for name, variable in found.items()
        if is_wanted(name.rpartition(".")[2].lower()) and not variable.dtype.hasobject
        if 0 < math.prod(variable.shape) < _LONGEST_LIST
    ]


def _small(found: Variables, name: str, size: int | None = None) -> Array | None:
    return next((v for v in _lists(found, name.__eq__) if size in (None, v.size)), None)


def _grid(found: Variables) -> tuple[int, int] | None:
    rows, columns = (
        [int(size[0]) for name in names if (size := _small(found, name, 1)) is not None]
        for names in (_ROW_NAMES, _COLUMN_NAMES)
    )
    return (rows[0], columns[0]) if rows and columns else None


def _wavelength_lists(found: Variables) -> list[Array]:
    """Return the lists that are wavelengths by their names and their values."""
    if "loglrtr_format" in found and "wavelengths" in found:
        return [found["wavelengths"].load().ravel().astype(float)]  # Ours are always in nm.
    lists = _lists(found, wavelengths.is_name) + _lists(found, "bands".__eq__)
    light = [wavelengths.plausible(values) for values in lists if values.dtype.kind in "iuf"]
    return [values for values in light if values is not None]


def _without_batch(shape: tuple[int, ...]) -> tuple[int, ...]:
    """Drop axes of length 1 from an array that has over three."""
    while len(shape) > 3 and 1 in shape:
        axis = shape.index(1)
        shape = shape[:axis] + shape[axis + 1 :]
    return shape


def _image_shape(stored: tuple[int, ...], grid: tuple[int, int] | None) -> tuple[int, ...]:
    """Return the shape of the image that an array of this shape stands for."""
    if len(stored) == 2 and grid and math.prod(grid) in stored and stored != grid:
        return (*grid, math.prod(stored) // math.prod(grid))
    return stored if len(stored) == 3 else (*stored, 1)


def _images(found: Variables, grid: tuple[int, int] | None) -> dict[str, tuple[int, ...]]:
    shapes = {name: _without_batch(v.shape) for name, v in found.items() if v.is_numeric}
    return {
        name: _image_shape(shape, grid)
        for name, shape in shapes.items()
        if len(shape) == 3 or (len(shape) == 2 and min(shape) > 1)
    }


def _no_image(path: Path, found: Variables) -> InputError:
    held = ", ".join(f"{name} {v.shape} {v.kind or v.dtype}" for name, v in found.items())
    return InputError(
        f"{path} holds no array of real numbers with two or three dimensions. It has: "
        f"{held or 'nothing'}. Save one image as (rows, columns, bands)."
    )


def _metadata(found: Variables, data: Array, centres: Array | None) -> Cube:
    bands = np.atleast_3d(data).shape[2]
    good, selected = _small(found, "bbl", bands), _small(found, "slectbands")
    bad = None if good is None else good == 0
    if good is None and selected is not None and selected.max() <= bands:
        bad = ~np.isin(np.arange(1, bands + 1), selected)
    nodata, transform = _small(found, "nodata", 1), _small(found, "transform", 6)
    fwhm, names = _small(found, "fwhm", bands), _small(found, "band_names", bands)
    texts = [_small(found, name, 1) for name in ("crs", "units")]
    crs, units = (str(t[0]) if t is not None and t.dtype.kind == "U" else None for t in texts)
    return Cube(
        data,
        centres,
        None if nodata is None else float(nodata[0]),
        None if transform is None else tuple(transform.astype(float).tolist()),
        crs,
        bad,
        units,
        wavelengths.widths(fwhm if fwhm is None or fwhm.dtype.kind in "iuf" else None, centres),
        None if names is None or names.dtype.kind != "U" else tuple(map(str.strip, names)),
    )


def _band_axis(shape: tuple[int, ...], grid: tuple[int, int] | None, counts: list[int]) -> int:
    """The bands come last, unless the caller's grid or the number of wavelengths says otherwise."""
    for axis in 2, 0, 1:
        if grid is not None and shape[:axis] + shape[axis + 1 :] == grid:
            return axis
    return 0 if shape[0] in counts and shape[2] not in counts else 2


def _check_matrix(
    label: str, stored: tuple[int, ...], shape: tuple[int, ...], request: Request
) -> None:
    if request.shape and shape[:2] != request.shape:
        raise InputError(
            f"{label} has shape {stored}, which does not hold {request.shape} pixels. "
            f"Correct {request.flag('shape')}."
        )
    if not request.shape and shape[:2] == stored and max(stored) > _MOST_OBLONG * min(stored):
        raise InputError(
            f"{label} has shape {stored}, like a matrix of bands by pixels. "
            f"Give the image's rows and columns with {request.flag('shape')}."
        )


def _fold(matrix: Array, shape: tuple[int, ...], is_matlab: bool) -> Array:
    """Make a cube of bands by pixels, or pixels by bands. MATLAB's pixels run down the columns."""
    by_pixel = matrix.T if matrix.shape[1] == shape[0] * shape[1] else matrix
    return by_pixel.reshape(shape, order="F" if is_matlab else "C")


def _open(path: Path, found: Variables, request: Request) -> Source:
    grid = request.shape or _grid(found)
    images = _images(found, grid)
    if not images:
        raise _no_image(path, found)
    name = choose(path, images, request)
    variable, shape = found[name], images[name]
    stored, lists = _without_batch(variable.shape), _wavelength_lists(found)
    request.check_size(path, shape, variable.dtype.itemsize)
    counts = [len(values) for values in lists] if len(images) == 1 else []
    axis = _band_axis(shape, request.shape, counts) if len(stored) == 3 else 2
    size = *shape[:axis], *shape[axis + 1 :], shape[axis]
    _check_matrix(f"{path}: {name}", stored, size, request)
    centres = next((values for values in lists if len(values) == size[2]), None)
    if centres is None and any(count > 1 for count in counts):
        warn(f"{path} has {max(counts)} wavelengths for {size[2]} bands, so they are not used.")

    def load() -> Array:
        data = variable.load().reshape(stored)
        if len(stored) == 2 and shape[:2] != stored:
            return _fold(data, shape, path.suffix.lower() == ".mat")
        return np.moveaxis(np.atleast_3d(data), axis, 2)

    if path.suffix.lower() != ".npy":
        return Source.of(_metadata(found, load(), centres), [path])
    # Map the file afresh for each window, so that its pages do not pile up in memory.
    mapped = Source.of(load(), [path])
    return Source(mapped.shape, lambda r, c: np.array(load()[r, c]), mapped.meta, (path,))


def open_source(path: Path, request: Request) -> Source:
    """Open the image in a file, folding a bands-by-pixels matrix into a cube."""
    found = variables(path)
    with readable(path):
        version = _small(found, "loglrtr_format", 1)
        check_format(path, None if version is None else version[0])
        images = _images(found, _grid(found))
        has_cube = any(shape[2] > 1 for shape in images.values())
        if not has_cube or (request.variable is not None and request.variable not in images):
            found = with_fields(found)
        source = _open(path, found, request)
    warn_of_unread_map(source, found)
    return source


def _extras(meta: Cube) -> dict[str, ArrayLike]:
    names = "wavelengths", "nodata", "transform", "crs", "units", "fwhm", "band_names"
    extras = {name: getattr(meta, name) for name in names if getattr(meta, name) is not None}
    if meta.crs is not None:
        extras["crs"] = str(meta.crs)
    if meta.bad_bands is not None:
        extras["bbl"] = np.logical_not(meta.bad_bands).astype(np.uint8)
    return extras | {"loglrtr_format": FORMAT}


def _stream(file: IO[bytes], source: Source) -> None:
    dtype = source.meta.data.dtype
    shape = tuple(map(int, source.shape))
    header = {"descr": npy.dtype_to_descr(dtype), "fortran_order": False, "shape": shape}
    npy.write_array_header_1_0(file, header)
    for _, strip in source.strips():
        file.write(strip.astype(dtype, copy=False).tobytes())


def write(path: Path, source: Source) -> None:
    """Write the image as ``data``, with its metadata beside it unless the file is a .npy."""
    with path.open("wb") as file:
        if path.suffix.lower() == ".mat":
            io.savemat(file, {"data": source.load().data, **_extras(source.meta)})
        elif path.suffix.lower() == ".npy":
            _stream(file, source)
        else:
            with zipfile.ZipFile(file, "w") as archive:
                with archive.open("data.npy", "w", force_zip64=True) as member:
                    _stream(member, source)
                for name, value in _extras(source.meta).items():
                    with archive.open(f"{name}.npy", "w") as member:
                        npy.write_array(member, np.asarray(value), allow_pickle=False)
