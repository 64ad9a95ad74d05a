"""Write GeoTIFF, and make sure that all of it arrived."""

import errno
import math
import os
import zlib
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from loglrtr._errors import InputError
from loglrtr._toolbox.files import values
from loglrtr._toolbox.files.cube import FORMAT, Cube, Source
from loglrtr._toolbox.files.formats import gdal

if TYPE_CHECKING:
    from rasterio.io import DatasetWriter

#: rasterio's window: the first and the end row, and the same for the columns.
_Window = tuple[tuple[int, int], tuple[int, int]]


def _try_room(path: Path, size: int) -> None:
    """Have the system say now if the file cannot be this large. GDAL would only print it."""
    with path.open("wb") as file:
        if hasattr(os, "posix_fallocate"):
            try:
                os.posix_fallocate(file.fileno(), 0, size)
            except OSError as error:
                if error.errno in (errno.ENOSPC, errno.EFBIG, errno.EDQUOT):
                    raise
    path.unlink()


def _describe(out: "DatasetWriter", meta: Cube) -> None:
    out.update_tags(loglrtr_format=FORMAT)
    for index, band in enumerate(out.indexes):
        if meta.wavelengths is not None:
            centre = float(meta.wavelengths[index])
            out.set_band_description(band, f"{centre:g} nm")
            out.update_tags(band, wavelength=repr(centre), wavelength_units="Nanometers")
            out.update_tags(band, ns="IMAGERY", CENTRAL_WAVELENGTH_UM=repr(centre / 1000))
        if meta.fwhm is not None:
            out.update_tags(band, fwhm=repr(float(meta.fwhm[index])))
            out.update_tags(band, ns="IMAGERY", FWHM_UM=repr(float(meta.fwhm[index]) / 1000))
        if meta.band_names is not None:
            out.set_band_description(band, meta.band_names[index])
        if meta.bad_bands is not None:
            out.update_tags(band, bbl=0 if meta.bad_bands[index] else 1)
        if meta.units:
            out.set_band_unit(band, meta.units)


def _checksum(strip: np.ndarray) -> int:
    # GDAL may store another NaN, or 0 for -0, in a block that holds nothing else.
    plain = np.where(np.isnan(strip), np.nan, strip + 0) if strip.dtype.kind == "f" else strip
    return zlib.crc32(np.ascontiguousarray(plain).data)


def _reads_back(path: Path, checksums: dict[_Window, int]) -> bool:
    try:
        with gdal.reading(path, "GTiff") as opened:
            return "loglrtr_format" in opened.tags() and all(
                _checksum(opened.read(window=box)) == wanted for box, wanted in checksums.items()
            )
    except InputError:
        return False


def write(path: Path, source: Source) -> None:
    """Write a band-interleaved GeoTIFF, with wavelengths where GDAL looks for them."""
    meta = source.meta
    dtype = values.storage_type(meta.data.dtype, meta.nodata)
    height, width, count = source.shape
    nodata = np.nan if meta.nodata is None and dtype.kind == "f" else meta.nodata
    profile = {"height": height, "width": width, "count": count, "dtype": dtype, "nodata": nodata}
    profile |= {"interleave": "band", "photometric": "minisblack", "bigtiff": "if_safer"}
    _try_room(path, math.prod(source.shape) * dtype.itemsize)
    checksums = {}
    with gdal.writing(path, "GTiff", gdal.Grid(meta.transform, meta.crs), **profile) as out:
        _describe(out, meta)
        for top, strip in source.strips():
            box = (top, top + len(strip)), (0, width)
            numbers = values.stored(strip, dtype, meta.nodata).transpose(2, 0, 1)
            out.write(numbers, window=box)
            checksums[box] = _checksum(numbers)
    # GDAL writes its last blocks as it closes the file, and a failure then raises nothing.
    if not _reads_back(path, checksums):
        raise OSError(errno.EIO, "the file did not read back as it was written")
