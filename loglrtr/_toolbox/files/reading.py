"""Open an image of any format, which its first bytes tell better than its name."""

import importlib
import re
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from loglrtr import _checks
from loglrtr._errors import InputError, warn
from loglrtr._toolbox.files import fill, products, sidecars
from loglrtr._toolbox.files.cube import MAX_GB, Cube, Request, Source, as_path
from loglrtr._toolbox.files.formats import guard
from loglrtr._toolbox.files.text import read_text
from loglrtr._types import PathLike


class Format(NamedTuple):
    """A module with ``open_source(path, request)``, and the files that it takes."""

    module: str
    signatures: tuple[bytes, ...] = ()
    suffixes: tuple[str, ...] = ()

    def open(self, path: Path, request: Request) -> Source:
        reader = importlib.import_module(f"{__package__}.{self.module}")
        return reader.open_source(path, request)


_ARRAYS = Format("formats.arrays", suffixes=sidecars.ARRAY_SUFFIXES)
#: JPEG 2000 and ERDAS by their signatures; and GDAL is tried on every file that fits no other row.
_RASTER = Format("formats.raster", (b"\0\0\0\x0cjP  ", b"\xff\x4f\xff\x51", b"EHFA_HEADER_TAG"))
#: ENVI's raw numbers have no signature. They are known by the header beside them.
FORMATS = (
    Format("formats.tiff", guard.TIFF_SIGNATURES),
    Format("formats.pictures", (b"\x89PNG", b"\xff\xd8\xff"), sidecars.PICTURE_SUFFIXES),
    Format(
        "products.hdf5",  # It looks for a product, and leaves the rest to formats.hdf.
        (b"\x89HDF\r\n\x1a\n", b"CDF\x01", b"CDF\x02", b"CDF\x05"),
        (".h5", ".hdf5", ".he5", ".nc", ".nc4"),
    ),
    _ARRAYS,
    _RASTER,
)
#: Files that mark a folder as one raster: Zarr, and ArcInfo's grids.
_RASTER_FOLDERS = (".zarray", ".zgroup", "zarr.json", "hdr.adf")


def _by_signature(path: Path) -> Format | None:
    start = guard.signature(path)
    return next((kind for kind in FORMATS if start.startswith(kind.signatures)), None)


def _by_suffix(path: Path) -> Format:
    return next((kind for kind in FORMATS if path.suffix.lower() in kind.suffixes), _RASTER)


def _with_gdals_notes(path: Path, source: Source, request: Request) -> Source:
    """Add what GDAL has put in an ``.aux.xml`` beside an ENVI file, in place of its header."""
    found = sidecars.named(path.parent, [f"{path.name}.aux.xml"])
    if not found or not re.search(
        r"(?i)<(scale|offset|nodatavalue)>|key=.wavelength.>[^{]", read_text(found[0])
    ):
        return source
    from loglrtr._toolbox.files.formats import raster

    try:
        noted = raster.open_source(path, request, "ENVI")
    except InputError as error:
        warn(f"{found[0]} is not used: {error}")
        return source
    meta = replace(noted.meta, transform=None, crs=None)
    return raster.completed(source, meta, noted.scaling, found[0])


def _open_described(path: Path, hdr: Path, request: Request) -> Source:
    """Open the raw numbers that a header describes, or the file of another format beside it.

    ``path`` may be the header itself. Of several data files, take the one of the right length.
    """
    from loglrtr._toolbox.files.formats import envi, header

    described = header.Header.read(hdr)
    if path == hdr:
        found = sidecars.data_files(hdr)
        found = [file for file in found if envi.has_length(described, file)] or found
        if len(found) != 1:
            raise InputError(
                f"{hdr} needs one data file beside it, such as {hdr.stem}.img; found "
                f"{', '.join(file.name for file in found) or 'none'}. Give the path of the data "
                "file."
            )
        path = found[0]
    # Raw numbers can begin like any format, but then they have just the header's length.
    is_raw = envi.has_length(described, path) and "tiff" not in described.word("file type")
    kind = None if is_raw else _by_signature(path)
    if kind is None and path.suffix.lower() in (*_ARRAYS.suffixes, ".vrt", ".bmp"):
        kind = _by_suffix(path)
    if kind is None:
        return _with_gdals_notes(path, envi.open_source(described, path, request), request)
    from loglrtr._toolbox.files.formats import raster

    return raster.described(kind.open(path, request), described)


def _open_file(path: Path, request: Request) -> Source:
    if not path.is_file() or path.stat().st_size == 0:
        raise InputError(f"{path} is empty, or not a plain file. Copy it again.")
    suffix = path.suffix.lower()
    hdr = None if suffix in _ARRAYS.suffixes else sidecars.find_header(path)
    hdr = path if suffix == ".hdr" else hdr
    if hdr is not None and sidecars.is_envi(hdr):
        return _open_described(path, hdr, request)
    kind, hint = _by_signature(path), None
    if suffix == ".hdr":
        # GDAL opens ESRI's format by its data file, and others by their headers.
        hint = f"{path} is not an ENVI header, whose first line is ENVI."
        found = sidecars.data_files(path)
        path = found[0] if len(found) == 1 else path
    elif kind is None and hdr is None and suffix in sidecars.DATA_SUFFIXES:
        hint = f"{path} has no ENVI header: put {path.stem}.hdr beside it. Or else:"
    if hint is None:
        return (kind or _by_suffix(path)).open(path, request)
    try:
        return _RASTER.open(path, request)
    except InputError as error:
        raise InputError(f"{hint} {error}") from None


def _open_plain(path: Path, request: Request) -> Source:
    if not path.exists():
        raise InputError(f"{path} does not exist. Check the path.")
    if not path.is_dir():
        return _open_file(path, request)
    from loglrtr._toolbox.files.formats import folders

    return folders.open_folder(path, request, _open_file)


def open_source(path: PathLike, request: Request) -> Source:
    """Open any image that we can read, checking its header but reading as little as possible."""
    path = as_path(path)
    _checks.number(request.max_gb, "max_gb", above=0)
    if any((path / name).exists() for name in _RASTER_FOLDERS):
        return _RASTER.open(path, request)
    return products.open_source(path, request, _open_plain)


def read(
    path: PathLike,
    *,
    variable: str | None = None,
    shape: tuple[int, int] | None = None,
    max_gb: float = MAX_GB,
    nodata: float | None = None,
) -> Cube:
    """Read an image and its metadata.

    Parameters
    ----------
    path
        ENVI (the header or the data file), TIFF, any other raster that GDAL opens, HDF5, netCDF,
        ``.mat``, ``.npy``, ``.npz``, PNG, JPEG, or a folder with one numbered file a band.
        Or a satellite or airborne product as it was delivered: its file, folder or archive.
    variable
        The array to take from a file that holds several images, or a product's bands.
    shape
        The image's rows and columns, for a matrix of bands by pixels, or for an array whose
        bands do not come last.
    max_gb
        A file that claims more than this many gigabytes is refused unread.
    nodata
        A stored number that marks missing values, besides any that the file declares. Unless it
        is negative, it counts only where all of a pixel's bands hold it.

    Returns
    -------
    Cube
        Scale factors are applied, nodata has become NaN, and wavelengths are in nm.
    """
    return fill.declare(open_source(path, Request.of(variable, shape, max_gb)), nodata).load()
