"""Reading and writing images, by the ending of their names."""

import math
from pathlib import Path

from loglrtr import _checks
from loglrtr._errors import InputError
from loglrtr._files import arrays, envi, geotiff, pictures
from loglrtr._files.atomic import check_targets, staged
from loglrtr._files.cube import MAX_GB, Cube, Request, Source, need
from loglrtr._types import Array, PathLike

ARRAYS = (".npy", ".npz", ".mat")
_TIFFS = (".tif", ".tiff")


def open_source(path: PathLike, request: Request) -> Source:
    """Open any image that we can read, checking its header but reading as little as possible."""
    path = Path(path).expanduser()
    suffix = path.suffix.lower()
    _checks.number(request.max_gb, "max_gb", above=0)
    if not path.exists():
        raise InputError(f"{path} does not exist. Check the path.")
    if path.is_dir():
        return pictures.open_folder(path, request)
    if suffix in ARRAYS:
        return arrays.open_source(path, request)
    if suffix in _TIFFS:
        return geotiff.open_source(path, request)
    if suffix in pictures.SUFFIXES:
        return pictures.open_source(path, request)
    if suffix in (".hdr", *envi.DATA_SUFFIXES) or envi.find_header(path):
        return envi.open_source(path, request)
    raise InputError(
        f"{path} is of no known type. Give ENVI (.hdr), GeoTIFF, .mat, .npy, .npz, PNG, JPEG "
        "or a folder of bands."
    )


def read(
    path: PathLike,
    *,
    variable: str | None = None,
    shape: tuple[int, int] | None = None,
    max_gb: float = MAX_GB,
) -> Cube:
    """Read an image and its metadata.

    Parameters
    ----------
    path
        ENVI (the header or the data file), GeoTIFF, ``.mat``, ``.npy``, ``.npz``, PNG,
        JPEG, or a folder with one numbered picture a band.
    variable
        The array to take from a ``.mat`` or ``.npz`` that holds several images.
    shape
        Rows and columns, for a matrix of bands by pixels whose file does not give them.
    max_gb
        A file that claims more than this many gigabytes is refused unread.

    Returns
    -------
    Cube
        Scale factors are applied, nodata has become NaN, and wavelengths are in nm.
    """
    grid = None if shape is None else (shape[0], shape[1])
    return open_source(path, Request(variable, grid, max_gb)).load()


def output_files(path: Path, shape: tuple[int, ...], itemsize: int, meta: Cube) -> list[Path]:
    """Return the files that an output consists of, having checked that we can write its kind."""
    suffix = path.suffix.lower()
    if suffix in _TIFFS or (meta.transform is not None and suffix not in ARRAYS):
        need("rasterio", "geo", f"Writing {path.name}")
    if suffix == ".mat" and math.prod(shape) * itemsize >= 2**31:
        raise InputError(f"{path} would pass the 2 GB that .mat allows. Write .tif, .hdr or .npy.")
    if suffix in (*ARRAYS, *_TIFFS):
        return [path]
    if suffix == ".hdr":
        named = Path(path.stem).suffix.lower() in envi.DATA_SUFFIXES
        return [path.with_suffix("" if named else ".img"), path]
    if suffix in envi.DATA_SUFFIXES and suffix not in (".bsq", ".bil"):
        return [path, path.with_suffix(".hdr")]
    raise InputError(f"Cannot write {path}: end the name in .tif, .hdr, .img, .mat, .npy or .npz.")


def write_source(path: Path, source: Source, overwrite: bool) -> None:
    """Write a source strip by strip, atomically."""
    targets = output_files(path, source.shape, source.meta.data.itemsize, source.meta)
    check_targets(targets, overwrite)
    with staged(*targets) as drafts:
        if len(drafts) == 2:
            envi.write(drafts[0], drafts[1], source)
        else:
            (arrays if path.suffix.lower() in ARRAYS else geotiff).write(drafts[0], source)
    if path.suffix.lower() not in ARRAYS:
        # GDAL would prefer this sidecar of the old file to the new file's own metadata.
        Path(f"{targets[0]}.aux.xml").unlink(missing_ok=True)


def write(path: PathLike, cube: Cube | Array, *, overwrite: bool = False) -> None:
    """Write a :class:`Cube` or an array as GeoTIFF, ENVI, ``.mat``, ``.npz`` or ``.npy``.

    The file appears whole or not at all, and replaces another only with ``overwrite``.
    A ``.npy`` file has no room for metadata.
    """
    write_source(Path(path).expanduser(), Source.of(cube), overwrite)
