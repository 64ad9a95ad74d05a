"""List the arrays in NumPy's and MATLAB's files without reading them. Nothing is unpickled."""

import math
import re
import zipfile
from collections.abc import Callable, Iterable, Iterator, Mapping
from functools import partial
from pathlib import Path
from typing import IO, TYPE_CHECKING, NamedTuple

import numpy as np
from numpy.lib import format as npy
from scipy import io

from loglrtr._errors import InputError, warn
from loglrtr._toolbox.files.cube import Request, Source, check_complete
from loglrtr._toolbox.files.extras import need
from loglrtr._toolbox.files.formats.damage import readable
from loglrtr._types import Array

if TYPE_CHECKING:
    import h5py

_MATLAB_TYPES = {"double": "f8", "single": "f4", "logical": "u1", "char": "U1"}
_MAP_NAME = re.compile(
    r"(?<![a-z])(lat|lon|latitude|longitude|easting|northing|map.?info|epsg|utm|geo.?transform"
    r"|corner|glt|grids)(?![a-z])",
    re.I,
)
#: A preview has up to four channels, and a table has a side under 16: too small for an image.
_PREVIEW_BANDS, _TABLE_SIDE = 4, 16


class Variable(NamedTuple):
    """One array of a file, not yet read."""

    shape: tuple[int, ...]
    dtype: np.dtype
    load: Callable[[], Array]
    #: What to call it in a message, if it is not an array: "struct", "cell", "sparse".
    kind: str = ""

    @property
    def is_numeric(self) -> bool:
        return self.dtype.kind in "biuf"


def _npy_header(file: IO[bytes]) -> tuple[tuple[int, ...], np.dtype]:
    is_first_version = npy.read_magic(file) == (1, 0)
    read = npy.read_array_header_1_0 if is_first_version else npy.read_array_header_2_0
    shape, _, dtype = read(file)
    return shape, dtype


def _npy(path: Path) -> dict[str, Variable]:
    with path.open("rb") as file:
        shape, dtype = _npy_header(file)
        if dtype.hasobject:
            raise InputError(f"{path} holds pickled objects, which are never loaded. Save numbers.")
        check_complete(path, file.tell() + math.prod(shape) * dtype.itemsize)
    return {path.stem: Variable(shape, dtype, partial(np.load, path, mmap_mode="r"))}


def _npz(path: Path) -> dict[str, Variable]:
    def load(name: str) -> Array:
        with np.load(path, allow_pickle=False) as archive:
            return archive[name]

    found = {}
    with zipfile.ZipFile(path) as archive:
        for member in (m for m in archive.infolist() if m.filename.endswith(".npy")):
            with archive.open(member) as file:
                shape, dtype = _npy_header(file)
            if not dtype.hasobject and math.prod(shape) * dtype.itemsize > member.file_size:
                raise InputError(f"{path} is truncated in {member.filename}. Save it again.")
            name = member.filename.removesuffix(".npy")
            kind = "pickled" if dtype.hasobject else ""
            found[name] = Variable(shape, dtype, partial(load, name), kind)
    return found


def datasets(file: "h5py.File") -> dict[str, "h5py.Dataset"]:
    """Return the arrays of an HDF5 file by their paths, but none that lies in another file."""
    found = {}

    def collect(name: str, item: "h5py.Dataset | h5py.Group") -> None:
        is_array = hasattr(item, "is_virtual") and item.shape is not None
        if is_array and not (item.external or item.is_virtual):
            found[name] = item

    file.visititems(collect)  # It follows no links.
    return found


def _matlab_hdf5(path: Path) -> dict[str, Variable]:
    h5py = need("h5py", "mat", "A MATLAB v7.3 file")

    def load(name: str) -> Array:
        with h5py.File(path, "r") as file:
            return file[name][()].T  # HDF5 lists MATLAB's axes backwards.

    found = {}
    with h5py.File(path, "r") as file:
        for name, item in datasets(file).items():
            kind = item.attrs.get("MATLAB_class")
            if not name.startswith("#") and kind != b"char":
                label = "cell" if kind == b"cell" else ""
                variable = Variable(item.shape[::-1], item.dtype, partial(load, name), label)
                found[name.replace("/", ".")] = variable
    return found


def _matlab(path: Path) -> dict[str, Variable]:
    def load(name: str) -> Array:
        return io.loadmat(path, variable_names=[name])[name]

    found = {}
    for name, shape, kind in io.whosmat(path):
        is_array = kind in _MATLAB_TYPES or kind.startswith(("int", "uint"))
        dtype = np.dtype(_MATLAB_TYPES.get(kind, kind) if is_array else object)
        found[name] = Variable(shape, dtype, partial(load, name), "" if is_array else kind)
    return found


def _fields(name: str, value: Array) -> Iterator[tuple[str, Variable]]:
    if value.dtype.names is None:
        yield name, Variable(value.shape, value.dtype, lambda: value)
    elif value.size == 1:
        for field in value.dtype.names:
            yield from _fields(f"{name}.{field}", np.asarray(value[field].item()))


def with_fields(found: Mapping[str, Variable]) -> dict[str, Variable]:
    """Add the arrays inside MATLAB's structs, as ``scene.cube``. This has to read the structs."""
    structs = {name: variable for name, variable in found.items() if variable.kind == "struct"}
    inner = (pair for name, struct in structs.items() for pair in _fields(name, struct.load()))
    return {**found, **dict(inner)}


def variables(path: Path) -> dict[str, Variable]:
    """List the arrays in a .npy, .npz or .mat file."""
    with readable(path):
        if path.suffix.lower() == ".npy":
            return _npy(path)
        if path.suffix.lower() == ".npz":
            return _npz(path)
        with path.open("rb") as file:
            is_hdf5 = io.matlab.matfile_version(file)[0] == 2
        return _matlab_hdf5(path) if is_hdf5 else _matlab(path)


def warn_of_unread_map(source: Source, names: Iterable[str]) -> None:
    """Say so if an image has no map, though the names in its file speak of one."""
    hints = [name for name in names if _MAP_NAME.search(name)]
    if hints and source.meta.transform is None and source.meta.geolocation is None:
        warn(
            f"{source.files[0]} seems to hold a map ({', '.join(hints[:3])}) that we cannot read. "
            "It will be laid corner to corner on any other image. Export it as a GeoTIFF."
        )


def choose(path: Path, images: Mapping[str, tuple[int, ...]], request: Request) -> str:
    """Return the image asked for, or the largest if all else is its previews, labels or tables."""
    listing = ", ".join(f"{name} {shape}" for name, shape in images.items())
    if request.variable is not None:
        wanted = request.variable.lstrip("/")
        alike = [name for name in images if name.rpartition("/")[2].lower() == wanted.lower()]
        if wanted not in images and len(alike) != 1:
            raise InputError(f"{path} has no image {request.variable!r}. It has: {listing}.")
        return wanted if wanted in images else alike[0]
    best = max(images, key=lambda name: math.prod(images[name]))
    rows, columns, bands = images[best]

    def is_companion(shape: tuple[int, ...]) -> bool:
        if shape[:2] == (rows, columns):
            return shape[2] <= _PREVIEW_BANDS and bands > _PREVIEW_BANDS * shape[2]
        return shape[2] == 1 and (min(shape[:2]) < _TABLE_SIDE or bands in shape[:2])

    if all(name == best or is_companion(shape) for name, shape in images.items()):
        return best
    raise InputError(
        f"{path} holds several images: {listing}. Choose one with {request.flag('variable')}."
    )
