"""Open an image of any format, which its first bytes tell better than its name."""

import re
from dataclasses import replace
from pathlib import Path

from loglrtr import _checks
from loglrtr._errors import InputError, warn
from loglrtr._toolbox.files import fill, sidecars
from loglrtr._toolbox.files.cube import MAX_GB, Cube, Request, Source, as_path
from loglrtr._toolbox.files.formats import (
    arrays,
    envi,
    folders,
    guard,
    hdf,
    header,
    pictures,
    raster,
    tiff,
    variables,
)
from loglrtr._toolbox.files.formats.header import Header
from loglrtr._toolbox.files.text import read_text
from loglrtr._types import PathLike

#: Files that mark a folder as one raster: Zarr, and ArcInfo's grids.
_RASTER_FOLDERS = (".zarray", ".zgroup", "zarr.json", "hdr.adf")
_JPEG_2000_SIGNATURES = (b"\0\0\0\x0cjP  ", b"\xff\x4f\xff\x51")
_ERDAS_SIGNATURE = b"EHFA_HEADER_TAG"


def _data_file(hdr: Path) -> Path:
    """Return the file that a header describes. Of several, take the one of the right length."""
    found = sidecars.data_files(hdr)
    if len(found) > 1:
        described = Header.read(hdr)
        found = [path for path in found if envi.has_length(described, path)] or found
    if len(found) != 1:
        raise InputError(
            f"{hdr} needs one data file beside it, such as {hdr.stem}.img; found "
            f"{', '.join(path.name for path in found) or 'none'}. Give the path of the data file."
        )
    return found[0]


def _open_by_signature(path: Path, request: Request) -> Source | None:
    """Open a format that names itself in its first bytes, as raw numbers do not."""
    start = guard.signature(path)
    if start.startswith(guard.TIFF_SIGNATURES):
        return tiff.open_source(path, request)
    if start.startswith(pictures.SIGNATURES):
        return pictures.open_source(path, request)
    if start.startswith((hdf.HDF5_SIGNATURE, *hdf.CLASSIC_SIGNATURES)):
        return hdf.open_source(path, request, not start.startswith(hdf.HDF5_SIGNATURE))
    if start.startswith((*_JPEG_2000_SIGNATURES, _ERDAS_SIGNATURE)):
        return raster.open_source(path, request)
    return None


def _open_by_name(path: Path, request: Request) -> Source:
    suffix = path.suffix.lower()
    if suffix in variables.SUFFIXES:
        return arrays.open_source(path, request)
    if suffix in pictures.SUFFIXES:
        return pictures.open_source(path, request)
    if guard.signature(path).startswith(b"CDF"):
        raise InputError(f"{path} is netCDF of the kind CDF-5. Convert it with nccopy -k nc4.")
    if suffix in hdf.SUFFIXES:
        return hdf.open_source(path, request, is_classic=False)
    if suffix in sidecars.DATA_SUFFIXES and sidecars.find_header(path) is None:
        try:
            return raster.open_source(path, request)
        except InputError as error:
            raise InputError(
                f"{path} has no ENVI header: put {path.stem}.hdr beside it. Or else: {error}"
            ) from None
    return raster.open_source(path, request)


def _with_gdals_notes(path: Path, source: Source, request: Request) -> Source:
    """Add what GDAL has put in an ``.aux.xml`` beside an ENVI file, in place of its header."""
    found = sidecars.named(path.parent, [f"{path.name}.aux.xml"])
    if not found or not re.search(
        r"(?i)<(scale|offset|nodatavalue)>|key=.wavelength.>[^{]", read_text(found[0])
    ):
        return source
    try:
        noted = raster.open_source(path, request, "ENVI")
    except InputError as error:
        warn(f"{found[0]} is not used: {error}")
        return source
    meta = replace(noted.meta, transform=None, crs=None)
    return raster.completed(source, meta, noted.scaling, found[0])


def _open_described(path: Path, described: Header, request: Request) -> Source:
    """Open the raw numbers that a header describes, or the file of another format beside it."""
    # Raw numbers can begin like any format, but then they have just the header's length.
    is_raw = envi.has_length(described, path) and "tiff" not in described.word("file type")
    source = None if is_raw else _open_by_signature(path, request)
    if source is None and path.suffix.lower() in (*variables.SUFFIXES, ".vrt", ".bmp"):
        source = _open_by_name(path, request)
    if source is None:
        return _with_gdals_notes(path, envi.open_source(described, path, request), request)
    return raster.described(source, described)


def _open_header(hdr: Path, request: Request) -> Source:
    if header.is_envi(hdr):
        return _open_described(_data_file(hdr), Header.read(hdr), request)
    # GDAL opens ESRI's format by its data file, and others by their headers.
    found = sidecars.data_files(hdr)
    try:
        return raster.open_source(found[0] if len(found) == 1 else hdr, request)
    except InputError as error:
        raise InputError(
            f"{hdr} is not an ENVI header, whose first line is ENVI. {error}"
        ) from None


def _open_file(path: Path, request: Request) -> Source:
    if not path.is_file() or path.stat().st_size == 0:
        raise InputError(f"{path} is empty, or not a plain file. Copy it again.")
    if path.suffix.lower() == ".hdr":
        return _open_header(path, request)
    hdr = None if path.suffix.lower() in variables.SUFFIXES else sidecars.find_header(path)
    if hdr is not None and header.is_envi(hdr):
        return _open_described(path, Header.read(hdr), request)
    return _open_by_signature(path, request) or _open_by_name(path, request)


def open_source(path: PathLike, request: Request) -> Source:
    """Open any image that we can read, checking its header but reading as little as possible."""
    path = as_path(path)
    _checks.number(request.max_gb, "max_gb", above=0)
    if not path.exists():
        raise InputError(f"{path} does not exist. Check the path.")
    if not path.is_dir():
        return _open_file(path, request)
    if any((path / name).exists() for name in _RASTER_FOLDERS):
        return raster.open_source(path, request)
    return folders.open_folder(path, request, _open_file)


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
    variable
        The array to take from a file that holds several images.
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
