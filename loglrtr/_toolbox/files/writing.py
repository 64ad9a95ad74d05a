"""Write an image in the format that its name ends in."""

import errno
import importlib
import math
import shutil
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from loglrtr._errors import InputError, warn
from loglrtr._toolbox.files import atomic, sidecars, xarrays
from loglrtr._toolbox.files.cube import Cube, Source, as_path
from loglrtr._toolbox.files.extras import need
from loglrtr._toolbox.files.formats import gdal
from loglrtr._toolbox.files.sidecars import ARRAY_SUFFIXES, DATA_SUFFIXES, TIFF_SUFFIXES
from loglrtr._types import Array, PathLike

#: The module of ``formats/`` that writes each ending. The others that we allow are ENVI's.
_WRITERS = dict.fromkeys(ARRAY_SUFFIXES, "arrays") | dict.fromkeys(TIFF_SUFFIXES, "geotiff")
#: MATLAB's format before v7.3 counts the bytes of a variable in 31 bits.
_MAT_BYTES = 2**31
#: We write ENVI pixel by pixel, which these endings would belie.
_OTHER_INTERLEAVES = (".bsq", ".bil")


def _envi_files(path: Path) -> list[Path]:
    """Return the data file and the header. An old header's data file is written over too."""
    if path.suffix.lower() != ".hdr":
        return [path, path.with_suffix(".hdr")]
    if Path(path.stem).suffix.lower() in DATA_SUFFIXES:
        return [path.with_suffix(""), path]
    old = _raw_files(path)
    return [old[0] if len(old) == 1 else path.with_suffix(".img"), path]


def _raw_files(hdr: Path) -> list[Path]:
    """Return the ENVI data files that depend on a header, if it exists."""
    found = sidecars.data_files(hdr) if hdr.is_file() else []
    return [p for p in found if p.suffix.lower() in DATA_SUFFIXES or p.name == hdr.stem]


def output_files(path: Path, shape: tuple[int, ...], itemsize: int, meta: Cube) -> list[Path]:
    """Return the files that an output consists of, having checked that they can hold it."""
    suffix = path.suffix.lower()
    if suffix == ".mat" and math.prod(shape) * itemsize >= _MAT_BYTES:
        raise InputError(f"{path} would pass the 2 GB that .mat allows. Write .tif, .hdr or .npy.")
    if suffix in ARRAY_SUFFIXES:
        return [path]
    if suffix in TIFF_SUFFIXES:
        need("rasterio", "geo", f"Writing {path.name}")
        if meta.crs is not None:
            gdal.parse_crs(meta.crs)
        return [path]
    if suffix in (".hdr", *DATA_SUFFIXES) and suffix not in _OTHER_INTERLEAVES:
        from loglrtr._toolbox.files.formats import header

        header.geo_fields(gdal.Grid(meta.transform, meta.crs))
        return _envi_files(path)
    raise InputError(f"Cannot write {path}: end the name in .tif, .hdr, .img, .mat, .npy or .npz.")


def _descriptions(targets: Sequence[Path]) -> list[Path]:
    """Return the headers and world files of an older image, which would describe the new one."""
    image = targets[0]
    if image.suffix.lower() in ARRAY_SUFFIXES:
        return []
    found = sidecars.descriptions(image)
    if len(targets) > 1:
        # Where letter case tells names apart, X.HDR would outlive a new X.hdr.
        found += sidecars.named(image.parent, [targets[1].name])
    existing = [target for target in targets if target.exists()]
    return [p for p in dict.fromkeys(found) if not any(map(p.samefile, existing))]


def _check_header_is_free(targets: Sequence[Path]) -> None:
    image, hdr = targets
    others = [path for path in _raw_files(hdr) if path.name != image.name]
    if others and not image.exists():
        raise InputError(
            f"{hdr} is the header of {others[0].name}, which could not be read without it. "
            "Choose another output name."
        )


def _check_room(target: Path, size: int) -> None:
    folder = atomic.nearest_folder(target)
    try:
        disk = shutil.disk_usage(folder)
    except (OSError, AttributeError):  # Not every system can tell.
        return
    if disk.total and disk.free < size:
        raise OSError(
            errno.ENOSPC,
            f"{target} needs {size / 1e6:,.0f} MB, and its disk has {disk.free / 1e6:,.0f} MB "
            "free. Free some space, or write to another disk.",
        )


@contextmanager
def reserve(
    path: Path,
    shape: tuple[int, ...],
    meta: Cube,
    overwrite: bool,
    inputs: Sequence[Path] = (),
    extras: Sequence[Path] = (),
) -> Iterator[list[Path]]:
    """Check that an output and any ``extras`` can be written, and keep other runs from them.

    Yields the files of the output.
    """
    targets = output_files(path, shape, meta.data.itemsize, meta)
    replaced = [*targets, *_descriptions(targets), *extras]
    atomic.check_targets(replaced, overwrite, inputs)
    if len(targets) > 1:
        _check_header_is_free(targets)
    with atomic.claim(*targets):
        atomic.check_targets(replaced, overwrite, inputs)  # Another run may just have finished.
        atomic.sweep(path.parent)
        _check_room(path, math.prod(shape) * meta.data.itemsize)
        yield targets


@contextmanager
def drafted(path: Path, source: Source, overwrite: bool) -> Iterator[None]:
    """Write a draft by strips. If the block succeeds, it replaces the old file and sidecars."""
    if source.meta.geolocation is not None:
        warn(f"{path} does not keep the coordinates of the swath's pixels, so it has no map.")
        source = source.with_meta(crs=None)
    module = _WRITERS.get(path.suffix.lower(), "envi")
    with reserve(path, source.shape, source.meta, overwrite) as targets:
        caches = [] if module == "arrays" else sidecars.caches(targets[0])
        with atomic.staged(*targets, stale=caches + _descriptions(targets)) as drafts:
            importlib.import_module(f"{__package__}.formats.{module}").write(*drafts, source)
            atomic.flush(drafts)
            yield


def write(path: PathLike, cube: Cube | Array, *, overwrite: bool = False) -> None:
    """Write a :class:`Cube`, an array or a DataArray as GeoTIFF, ENVI, ``.mat`` or NumPy's files.

    The file appears whole or not at all, and replaces another only with ``overwrite``.
    A ``.npy`` file has no room for metadata.
    """
    with drafted(as_path(path), Source.of(xarrays.as_cube(cube)), overwrite):
        pass  # No other file has to be ready first.
