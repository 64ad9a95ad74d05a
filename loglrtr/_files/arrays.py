"""Files of bare arrays: NumPy's .npy and .npz, and MATLAB's .mat. Nothing is unpickled."""

import math
import zipfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any, NamedTuple

import numpy as np
from numpy.lib import format as npy
from scipy import io

from loglrtr._errors import InputError
from loglrtr._files.cube import (
    FORMAT,
    Cube,
    Request,
    Source,
    check_complete,
    check_format,
    nanometres,
    need,
)
from loglrtr._types import Array

_GRID_NAMES = (
    ("nrow", "ncol"),
    ("nrows", "ncols"),
    ("lines", "cols"),
    ("lines", "samples"),
    ("rows", "cols"),
    ("rows", "columns"),
    ("height", "width"),
    ("nl", "nc"),
    ("h", "w"),
)
_NUMERIC = ("double", "single", "int", "uint", "logical")


class Variable(NamedTuple):
    """One array of a file, not yet read."""

    shape: tuple[int, ...]
    load: Callable[[], Array]
    numeric: bool = True


def _npy_header(path: Path, file: IO[bytes]) -> tuple[tuple[int, ...], np.dtype[Any]]:
    first = npy.read_magic(file) == (1, 0)
    shape, _, dtype = (npy.read_array_header_1_0 if first else npy.read_array_header_2_0)(file)
    if dtype.hasobject:
        raise InputError(f"{path} holds pickled objects, which are never loaded. Save numbers.")
    return shape, dtype


def _npz_variables(path: Path) -> dict[str, Variable]:
    def load(name: str) -> Array:
        with np.load(path, allow_pickle=False) as archive:
            return archive[name]

    found = {}
    with zipfile.ZipFile(path) as archive:
        for member in (m for m in archive.infolist() if m.filename.endswith(".npy")):
            with archive.open(member) as file:
                try:
                    shape, dtype = _npy_header(path, file)
                except InputError:
                    continue  # A pickled extra does not spoil the arrays beside it.
            if math.prod(shape) * dtype.itemsize > member.file_size:
                raise InputError(f"{path} is truncated in {member.filename}. Save it again.")
            name = member.filename.removesuffix(".npy")
            found[name] = Variable(shape, lambda n=name: load(n), dtype.kind in "biuf")  # type: ignore[misc]
    return found


def _hdf5_variables(path: Path) -> dict[str, Variable]:
    h5py = need("h5py", "mat", "A MATLAB v7.3 file")

    def load(name: str) -> Array:
        with h5py.File(path, "r") as file:
            return file[name][()].T  # HDF5 lists MATLAB's axes backwards.

    found = {}
    with h5py.File(path, "r") as file:
        for name in file:
            # Links and external storage would read other files.
            item = file[name] if isinstance(file.get(name, getlink=True), h5py.HardLink) else None
            if item is None or not isinstance(item, h5py.Dataset):
                continue
            text = item.attrs.get("MATLAB_class") == b"char"
            if item.dtype.kind in "biuf" and not (text or item.external or item.is_virtual):
                found[name] = Variable(item.shape[::-1], lambda n=name: load(n))  # type: ignore[misc]
    return found


@contextmanager
def _readable(path: Path) -> Iterator[None]:
    try:
        yield
    except (InputError, PermissionError, MemoryError):
        raise
    except Exception as error:  # These parsers report damage by many types of exception.
        raise InputError(
            f"{path} is truncated, damaged or not a {path.suffix} file ({error}). "
            "Copy or save it again."
        ) from None


def variables(path: Path) -> dict[str, Variable]:
    """List the arrays in a .npy, .npz or .mat file without reading them."""
    with _readable(path):
        if path.suffix.lower() == ".npy":
            with path.open("rb") as file:
                shape, dtype = _npy_header(path, file)
                check_complete(path, file.tell() + math.prod(shape) * dtype.itemsize)
            return {path.stem: Variable(shape, lambda: np.load(path, mmap_mode="r"))}
        if path.suffix.lower() == ".npz":
            return _npz_variables(path)
        with path.open("rb") as file:
            if io.matlab.matfile_version(file)[0] == 2:
                return _hdf5_variables(path)
        return {
            name: Variable(
                shape,
                lambda n=name: io.loadmat(path, variable_names=[n])[n],  # type: ignore[misc]
                kind.startswith(_NUMERIC),
            )
            for name, shape, kind in io.whosmat(path)
            if kind.startswith((*_NUMERIC, "char"))
        }


def _small(found: dict[str, Variable], *names: str, size: int | None = None) -> Array | None:
    """Return the first short vector by one of these names, in any case."""
    for name, variable in found.items():
        count = math.prod(variable.shape)
        if name.lower() in names and 0 < count < 100_000 and size in (None, count):
            return variable.load().ravel()
    return None


def _grid(found: dict[str, Variable]) -> tuple[int, int] | None:
    for names in _GRID_NAMES:
        rows, columns = (_small(found, name, size=1) for name in names)
        if rows is not None and columns is not None:
            return int(rows[0]), int(columns[0])
    return None


def _as_cube(shape: tuple[int, ...], grid: tuple[int, int] | None) -> tuple[int, ...]:
    """Return the shape of the image that an array of this shape stands for."""
    if len(shape) == 2 and grid and math.prod(grid) in shape and shape != grid:
        return (*grid, math.prod(shape) // math.prod(grid))
    return shape if len(shape) == 3 else (*shape, 1)


def _choose(path: Path, images: dict[str, tuple[int, ...]], request: Request) -> str:
    listing = ", ".join(f"{name} {shape}" for name, shape in images.items()) or "none"
    if request.variable is not None:
        if request.variable not in images:
            raise InputError(f"{path} has no image {request.variable!r}. It has: {listing}.")
        return request.variable
    if not images:
        raise InputError(f"{path} holds no array of numbers with two or three dimensions.")
    best = max(images, key=lambda name: math.prod(images[name]))
    rows, columns, bands = images[best]

    def is_companion(shape: tuple[int, ...]) -> bool:
        """Is it a preview or label map on the same grid, or a table too small to be an image?"""
        if shape[:2] == (rows, columns):
            return shape[2] <= 4 and bands > 4 * shape[2]
        return shape[2] == 1 and (min(shape[:2]) < 16 or bands in shape[:2])

    if all(name == best or is_companion(shape) for name, shape in images.items()):
        return best
    raise InputError(
        f"{path} holds several images: {listing}. Choose one with {request.flag('variable')}."
    )


def _metadata(found: dict[str, Variable], bands: int) -> dict[str, Any]:
    meta: dict[str, Any] = {}
    names = "wavelengths", "wavelength", "wl", "wvl", "lambda"
    if (values := _small(found, *names, size=bands)) is not None:
        meta["wavelengths"] = nanometres(values)
    if (values := _small(found, "bbl", size=bands)) is not None:
        meta["bad_bands"] = values == 0
    elif (values := _small(found, "slectbands")) is not None and values.max() <= bands:
        meta["bad_bands"] = ~np.isin(np.arange(1, bands + 1), values)
    if (values := _small(found, "nodata", size=1)) is not None:
        meta["nodata"] = float(values[0])
    if (values := _small(found, "transform", size=6)) is not None:
        meta["transform"] = tuple(values.astype(float).tolist())
    for name in ("crs", "units"):
        if (values := _small(found, name, size=1)) is not None and values.dtype.kind == "U":
            meta[name] = str(values[0])
    return meta


def open_source(path: Path, request: Request) -> Source:
    """Open the image in a file, folding a bands-by-pixels matrix into a cube."""
    found = variables(path)
    with _readable(path):
        version = _small(found, "loglrtr_format", size=1)
        check_format(path, None if version is None else version[0])
        grid = request.shape or _grid(found)
        images = {
            name: _as_cube(variable.shape, grid)
            for name, variable in found.items()
            if variable.numeric and len(variable.shape) in (2, 3)
            if len(variable.shape) == 3 or min(variable.shape) > 1
        }
        name = _choose(path, images, request)
        stored, shape = found[name].shape, images[name]
        request.check_size(path, shape, 8)
        flat = len(stored) == 2 and shape[:2] != stored
        if request.shape and shape[:2] != request.shape:
            raise InputError(
                f"{path}: {name} has shape {stored}, which does not hold {request.shape} pixels. "
                f"Correct {request.flag('shape')}."
            )
        if len(stored) == 2 and not (flat or request.shape) and max(stored) > 12 * min(stored):
            raise InputError(
                f"{path}: {name} has shape {stored}, like a matrix of bands by pixels. "
                f"Give the image's rows and columns with {request.flag('shape')}."
            )

        def load() -> Array:
            data = found[name].load()
            if flat:
                data = data.T if stored[1] == shape[0] * shape[1] else data
                data = data.reshape(shape, order="F" if path.suffix.lower() == ".mat" else "C")
            return data

        source = Source.of(Cube(load(), **_metadata(found, shape[2])), [path])
    if path.suffix.lower() != ".npy":
        return source
    # Map the file afresh for each window, so that its pages do not pile up in memory.
    return Source(
        source.shape, lambda r, c: np.atleast_3d(load()[r, c]).copy(), source.meta, (path,)
    )


def _extras(meta: Cube) -> dict[str, Any]:
    names = "wavelengths", "nodata", "transform", "crs", "units"
    extras = {name: getattr(meta, name) for name in names if getattr(meta, name) is not None}
    if meta.bad_bands is not None:
        extras["bbl"] = np.logical_not(meta.bad_bands).astype(np.uint8)
    return extras | {"loglrtr_format": FORMAT}


def _stream(file: IO[bytes], source: Source) -> None:
    dtype = source.meta.data.dtype
    header = {"descr": npy.dtype_to_descr(dtype), "fortran_order": False, "shape": source.shape}
    npy.write_array_header_1_0(file, header)
    for _, strip in source.strips():
        file.write(strip.astype(dtype, copy=False).tobytes())


def write(path: Path, source: Source) -> None:
    """Write the image as ``data``, with its metadata beside it unless the file is a .npy."""
    if path.suffix.lower() == ".mat":
        io.savemat(path, {"data": source.load().data, **_extras(source.meta)}, appendmat=False)
    elif path.suffix.lower() == ".npy":
        with path.open("wb") as file:
            _stream(file, source)
    else:
        with zipfile.ZipFile(path, "w") as archive:
            with archive.open("data.npy", "w", force_zip64=True) as member:
                _stream(member, source)
            for name, value in _extras(source.meta).items():
                with archive.open(f"{name}.npy", "w") as member:
                    npy.write_array(member, np.asarray(value), allow_pickle=False)
