"""A variable in an HDF5 or netCDF file, read a window at a time."""

import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from functools import partial
from os.path import commonprefix
from pathlib import Path, PurePosixPath
from typing import IO, TYPE_CHECKING, NamedTuple

import numpy as np
from scipy import io

from loglrtr._axes import looks_bands_first
from loglrtr._errors import InputError, warn
from loglrtr._toolbox.files.cube import Request, Source
from loglrtr._toolbox.files.extras import need
from loglrtr._toolbox.files.formats import cf, guard, labelled, stack
from loglrtr._toolbox.files.formats.damage import readable
from loglrtr._toolbox.files.formats.labelled import Attributes, Coordinate, Index, Labelled
from loglrtr._toolbox.files.formats.variables import choose, datasets, warn_of_unread_map
from loglrtr._types import Array

if TYPE_CHECKING:
    import h5py

#: No list of coordinates is longer.
_LONGEST_LIST = 1_000_000


class Contents(NamedTuple):
    """The arrays of a file and the attributes of its groups, by their paths. The root's is ""."""

    path: Path
    arrays: dict[str, Labelled]
    groups: dict[str, Attributes]

    def _lacks(self, name: str) -> InputError:
        return InputError(f"{self.path} lacks {name}. Get the whole product again.")

    def array(self, name: str) -> Labelled:
        if name not in self.arrays:
            raise self._lacks(name)
        return self.arrays[name]

    def text(self, name: str) -> str:
        """Return the text that an array holds."""
        return str(cf.text({"text": self.array(name).read(())}, "text")).strip("\0 ")

    def numbers(self, name: str, attributes: Attributes | None = None) -> Array:
        """Return an attribute; by default one of the root's."""
        found = cf.numbers({"list": (attributes or self.groups[""]).get(name)}, "list")
        if found is None:
            raise self._lacks(name)
        return found


def _last(name: str) -> str:
    return name.rpartition("/")[2]


def _attributes(item: "h5py.Dataset | h5py.File") -> Attributes:
    found = {}
    for name in item.attrs:
        with suppress(OSError, TypeError):  # Some types have no counterpart in NumPy.
            found[name] = item.attrs[name]
    return found


def _axis_names(name: str, item: "h5py.Dataset") -> tuple[str, ...]:
    if item.is_scale and item.ndim == 1:
        return (_last(name),)
    return tuple(_last(axis[0].name) if len(axis) else axis.label for axis in item.dims)


def _bare(
    stored: Array, names: tuple[str, ...], attributes: Attributes, read: Callable[[Index], Array]
) -> Labelled:
    return Labelled(stored.shape, stored.dtype, read, names, attributes, {}, {}, {}, all(names))


def _list_hdf5(path: Path, location: Callable[[], Path | IO[bytes]]) -> Contents:
    h5py = need("h5py", "mat", "An HDF5 or netCDF-4 file")

    def read(name: str, index: Index) -> Array:
        with readable(path), h5py.File(location(), "r") as file:
            return file[name][index]

    with h5py.File(location(), "r") as file:
        arrays = {
            name: _bare(item, _axis_names(name, item), _attributes(item), partial(read, name))
            for name, item in datasets(file).items()
            if "not a netCDF variable" not in str(item.attrs.get("NAME"))
        }
        groups = {str(parent) for name in arrays for parent in PurePosixPath(name).parents[:-1]}
        return Contents(path, arrays, {g: _attributes(file[g or "/"]) for g in ("", *groups)})


@contextmanager
def _classic(path: Path) -> Iterator[io.netcdf_file]:
    with readable(path), io.netcdf_file(path, mmap=True) as file:
        yield file


def _list_classic(path: Path) -> Contents:
    def read(name: str, index: Index) -> Array:
        with _classic(path) as file:
            return np.array(file.variables[name].data[index])

    with _classic(path) as file:
        # SciPy has no public list of attributes, but sets each one on its object.
        arrays = {
            name: _bare(
                variable.data,
                variable.dimensions,
                {key: value for key, value in vars(variable).items() if key != "data"},
                partial(read, name),
            )
            for name, variable in file.variables.items()
        }
        shared = {key: value for key, value in vars(file).items() if not key.startswith("_")}
        del shared["variables"]  # The file cannot close while they are in use.
        return Contents(path, arrays, {"": shared})


def contents(path: Path, location: Callable[[], IO[bytes]] | None = None) -> Contents:
    """List a file. ``location`` gives its bytes, if they are not at that path."""
    start = b"" if location else guard.signature(path)
    if start.startswith(b"CDF\x05"):
        raise InputError(f"{path} is netCDF of the kind CDF-5. Convert it with nccopy -k nc4.")
    with readable(path):
        if start.startswith(b"CDF"):
            return _list_classic(path)
        return _list_hdf5(path, location or (lambda: path))


def _described(name: str, file: Contents) -> Labelled:
    """Gather a variable's coordinates and grid mapping. Those of the nearest group prevail."""
    array, coordinates, auxiliary, mapping = file.arrays[name], {}, {}, {}
    for other in sorted(file.arrays, key=lambda other: len(commonprefix([other, name]))):
        shape, dtype, read, names, attributes, *_ = file.arrays[other]
        length = max(shape, default=0)
        is_list = np.prod(shape) == length <= _LONGEST_LIST and dtype.kind in "biufO"
        if is_list and length in array.shape:
            is_on_axis = len(shape) == 1 and names[0] != "" and names[0] in array.names
            axis = array.names.index(names[0]) if is_on_axis else None
            coordinates[_last(other)] = Coordinate(axis, read(()).ravel(), attributes)
        if len(shape) == 2 and set(shape) <= set(array.shape) and other != name:
            auxiliary[_last(other)] = file.arrays[other]
        if _last(other) == cf.mapping_name(array.attributes):
            mapping = dict(attributes)
    shared = file.groups[""].items()
    inherited = {k: v for k, v in shared if k.lower().startswith(("wavelength", "fwhm", "crs"))}
    return array._replace(
        attributes={**inherited, **array.attributes},
        coordinates=coordinates,
        mapping=array.mapping or mapping,
        auxiliary=auxiliary,
    )


def _upright(source: Source) -> Source:
    """Turn over an image that GDAL has stored from the bottom up, as it does in netCDF."""
    height, transform = source.shape[0], source.meta.transform
    if transform is not None:
        a, b, c, d, e, f = transform
        if e < 0:
            return source
        transform = a, -b, c + b * height, d, -e, f + e * height

    def window(rows: slice, columns: slice) -> Array:
        return source.window(slice(height - rows.stop, height - rows.start), columns)[::-1]

    coords = None if source.meta.geolocation is None else source.meta.geolocation[::-1]
    return replace(source, window=window).with_meta(transform=transform, geolocation=coords)


def _chosen(path: Path, arrays: dict[str, Labelled], request: Request) -> list[str]:
    """Return the one variable that is the image, or the several that are its bands."""
    images = {}
    for name, array in arrays.items():
        with suppress(InputError):
            images[name] = labelled.layout(array, request.shape)[1]
    if not images:
        held = ", ".join(f"{name} {array.shape}" for name, array in arrays.items())
        raise InputError(
            f"{path} holds no array of real numbers with rows, columns and bands. It has: "
            f"{held or 'nothing of two dimensions'}. Select an image with xarray, and pass that."
        )
    if request.variable is not None:
        names = [request.variable] if request.variable in images else request.variable.split(",")
        return [choose(path, images, replace(request, variable=name.strip())) for name in names]
    if all(re.fullmatch(r"Band\d+", name) for name in images):
        return sorted(images, key=lambda name: int(name.removeprefix("Band")))
    if len(set(images.values())) == 1 and len(images) > 1:
        raise InputError(
            f"{path} holds several images: {', '.join(images)}. Choose one with "
            f"{request.flag('variable')}, or join the names of single bands by commas."
        )
    cubes = {name: shape for name, shape in images.items() if shape[2] > 1}
    return [choose(path, cubes or images, request)]


def open_variable(file: Contents, request: Request) -> Source:
    """Open a variable, or stack several whose names are joined by commas."""
    path = file.path
    bare = {n: a for n, a in file.arrays.items() if len(a.shape) >= 2 and a.dtype.kind in "biuf"}
    chosen = _chosen(path, bare, request)
    for name in chosen:  # Before the coordinates of its pixels are read.
        request.check_size(path, bare[name].shape, bare[name].dtype.itemsize)
    sources = {
        f"{name} in {path}": labelled.open_source(_described(name, file), request.shape, (path,))
        for name in chosen
    }
    source = stack.join(sources) if len(sources) > 1 else next(iter(sources.values()))
    rows, columns, bands = source.shape
    is_bare = not any(any(bare[name].names) for name in chosen) and source.meta.wavelengths is None
    if is_bare and request.shape is None and bands > 1 and looks_bands_first(source.shape):
        warn(
            f"{path} does not name its axes. Taking them for {rows} rows, {columns} columns and "
            f"{bands} bands; to say which they are, give {request.flag('shape')}."
        )
    if request.shape not in (None, (rows, columns)):
        raise InputError(f"{path} has shape {source.shape}. Correct {request.flag('shape')}.")
    request.check_size(path, source.shape, source.meta.data.itemsize)
    described = *file.groups.values(), bare[chosen[0]].attributes
    warn_of_unread_map(source, [*file.arrays, *(key for keys in described for key in keys)])
    return _upright(source) if "GDAL" in file.groups[""] else source
