"""TIFF. tifffile knows how programs spread a cube over pages; GDAL knows maps and codecs."""

import logging
import math
import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from loglrtr import _axes
from loglrtr._errors import InputError, warn
from loglrtr._toolbox.files import sidecars, wavelengths
from loglrtr._toolbox.files.cube import Cube, Request, Source
from loglrtr._toolbox.files.extras import need
from loglrtr._toolbox.files.formats import gdal, raster, stack
from loglrtr._toolbox.files.formats.damage import readable
from loglrtr._types import Array

if TYPE_CHECKING:
    from tifffile import TiffFile, TiffPage, TiffPageSeries

#: The tags of GeoTIFF, and GDAL's own for metadata and nodata.
_GDAL_TAGS = (33550, 33922, 34264, 34735, 42112, 42113)
_ORIENTATION_TAG = 274
#: The axes that each orientation reverses. From 5 on, rows and columns first change places.
_FLIPS = {2: (1,), 3: (0, 1), 4: (0,), 5: (), 6: (1,), 7: (0, 1), 8: (0,)}
#: TIFF's codes for the meaning of the samples, for those that are alpha, and for the predictor
#: of floats.
_GREY, _RGB, _PALETTE = 1, 2, 3
_ALPHA, _FLOAT_PREDICTOR = {1, 2}, 3


def _has(module: str) -> bool:
    try:
        return find_spec(module) is not None
    except ValueError:
        return False


@contextmanager
def _opened(path: Path) -> Iterator["TiffFile"]:
    tifffile = need("tifffile", "geo", "This TIFF")
    # It logs complaints about tags that are GDAL's business, and about damage that we report.
    logger, silence = logging.getLogger("tifffile"), logging.Filter("nothing")
    logger.addFilter(silence)
    try:
        with readable(path), tifffile.TiffFile(path) as file:
            yield file
    finally:
        logger.removeFilter(silence)


def _main_series(file: "TiffFile") -> "TiffPageSeries":
    return max(file.series, key=lambda series: series.size)


def _full_pages(path: Path, file: "TiffFile") -> list["TiffPage"]:
    """Return the pages that are bands: no overviews, masks or thumbnails."""
    pages = [page.aspage() for page in file.pages]
    with path.open("rb") as raw:
        raw.seek(file.pages.next_page_offset or 0)
        # The last page ends in a pointer to the next, which must be there, and be zero.
        pointer = raw.read(file.tiff.offsetsize)
        if not pages or not pointer or any(pointer):
            raise InputError(f"{path} is truncated after page {len(pages)}. Copy it again.")
    pages = [page for page in pages if not (page.is_reduced or page.is_mask)] or pages
    largest = max(pages, key=lambda page: page.size // page.samplesperpixel)
    bands = [page for page in pages if page.shape == largest.shape]
    if len(bands) < len(pages):
        others = ", ".join(str(n) for n, page in enumerate(pages, 1) if page.shape != largest.shape)
        warn(f"Left out of {path}, for their other size: pages {others}.")
    return bands


def _check_one_cube(path: Path, file: "TiffFile", pages: list["TiffPage"]) -> None:
    shapes = [tuple(size for size in series.shape if size > 1) for series in file.series]
    cubes = [shape for shape in shapes if math.prod(shape) > pages[0].size]
    if pages[0].samplesperpixel > 1 or len(cubes) > 1 or any(len(shape) > 3 for shape in cubes):
        raise InputError(
            f"{path} has {len(pages)} pages that hold arrays of shape {shapes[:4]}: more than one "
            "cube. Save one alone, with one grey page for each band."
        )


def _band_axis(path: Path, file: "TiffFile", shape: tuple[int, ...], request: Request) -> int:
    """Pages are bands, unless tifffile was given (rows, columns, bands) and cut it by rows."""
    if request.shape is not None:
        return 2 if shape[:2] == request.shape and shape[1:] != request.shape else 0
    series = _main_series(file)
    if series.kind != "shaped" or series.ndim < 3:
        return 0
    sizes = zip(series.axes, series.shape, strict=True)
    axes = "".join(name for name, size in sizes if size > 1 or name in "YX")
    if not axes.startswith("Q") and len(axes) == 3:
        return _axes.image_axes([name if name in "YX" else "" for name in axes], shape, None)[2]
    if _axes.looks_bands_first(shape):
        return 0
    axis = 2 if shape[0] == shape[1] else 0
    warn(
        f"{path} holds an array of shape {shape} with unnamed axes. Taking it for {shape[axis]} "
        f"bands; if that is wrong, give its rows and columns with {request.flag('shape')}."
    )
    return axis


def _labels(file: "TiffFile", pages: list["TiffPage"]) -> list[str]:
    """Return the names of the bands, from ImageJ, OME or the pages themselves."""
    if file.imagej_metadata and "Labels" in file.imagej_metadata:
        return list(file.imagej_metadata["Labels"])
    labels = []
    for channel in re.findall(r"<(?:\w+:)?Channel\b[^>]*>", file.ome_metadata or ""):
        said = dict(re.findall(r'(\w+)="([^"]*)"', channel))
        if "EmissionWavelength" in said:
            labels.append(
                f"{said['EmissionWavelength']} {said.get('EmissionWavelengthUnit', 'nm')}"
            )
        else:
            labels.append(said.get("Name", ""))
    return labels or [page.tags.valueof("PageName") or page.description for page in pages]


def _needs_gdal(pages: list["TiffPage"]) -> bool:
    """Do the pages have a map or metadata of GDAL's, or a compression that tifffile lacks?"""
    tiff = need("tifffile", "geo", "This TIFF").TIFF
    return any(
        any(tag in page.tags for tag in _GDAL_TAGS)
        or page.compression not in tiff.DECOMPRESSORS
        or page.predictor == _FLOAT_PREDICTOR
        or page.bitspersample % 8 != 0
        for page in pages
    )


def _by_gdal(path: Path, pages: list["TiffPage"], request: Request) -> Source:
    bands = {
        f"Page {number} of {path}": raster.open_source(
            path, request, "GTiff", f"GTIFF_DIR:off:{page.offset}:"
        )
        for number, page in enumerate(pages, 1)
    }
    # Most programs put the map and the nodata value on the first page only.
    first = next(iter(bands.values())).meta
    for name, band in bands.items():
        if band.meta.nodata is None:
            band = raster.with_nodata(band, first.nodata)
        if band.meta.transform is None:
            band = band.with_meta(transform=first.transform, crs=first.crs)
        bands[name] = band
    return stack.join(bands)


def _from_array(path: Path, data: Array) -> Source:
    grid = sidecars.world_grid(path)
    return Source.of(Cube(data, transform=grid.transform, crs=grid.crs), [path])


def _open_stack(path: Path, file: "TiffFile", pages: list["TiffPage"], request: Request) -> Source:
    _check_one_cube(path, file, pages)
    page, series = pages[0], _main_series(file)
    # ImageJ describes only the first page of a very large stack.
    count = max(len(pages), series.size // (page.imagelength * page.imagewidth))
    shape = count, page.imagelength, page.imagewidth
    request.check_size(path, shape, page.bitspersample // 8)
    axis = _band_axis(path, file, shape, request)
    # ImageJ's palette is only for display.
    if _needs_gdal(pages) or (page.photometric == _PALETTE and not file.is_imagej):
        source = _by_gdal(path, pages, request)
        if axis != 0:
            source = _from_array(path, np.moveaxis(np.moveaxis(source.load().data, 2, 0), axis, 2))
    else:
        is_one_series = series.size == math.prod(shape)
        data = series.asarray() if is_one_series else np.stack([p.asarray() for p in pages])
        source = _from_array(path, np.moveaxis(data.reshape(shape), axis, 2))
    labels = _labels(file, pages)
    if source.meta.wavelengths is None and len(labels) == source.shape[2]:
        return source.with_meta(wavelengths=wavelengths.from_labels(labels))
    return source


def _open_plain(path: Path, page: "TiffPage", request: Request) -> Source:
    """Read a page without GDAL, which is what a browser has to do."""
    is_plain = page.photometric in (_GREY, _RGB) and not _ALPHA & set(page.extrasamples)
    if not is_plain or _needs_gdal([page]) or sidecars.caches(path):
        need("rasterio", "geo", "This TIFF")
    request.check_size(path, page.shape, page.bitspersample // 8)
    data = page.asarray()
    return _from_array(path, np.moveaxis(data, 0, 2) if page.axes.startswith("S") else data)


def _open_pages(path: Path, file: "TiffFile", pages: list["TiffPage"], request: Request) -> Source:
    is_spread = (file.is_imagej or file.is_shaped) and _main_series(file).size > pages[0].size
    if len(pages) > 1 or is_spread or pages[0].imagedepth > 1:
        return _open_stack(path, file, pages, request)
    if not _has("rasterio"):
        return _open_plain(path, pages[0], request)
    is_first = pages[0].offset == file.pages.first.offset
    part = "" if is_first else f"GTIFF_DIR:off:{pages[0].offset}:"
    return raster.open_source(path, request, "GTiff", part)


def _oriented(source: Source, orientation: int) -> Source:
    """Apply the tag Orientation, which says where the first stored row and column belong."""
    cube = source.load()
    data = cube.data.swapaxes(0, 1) if orientation > 4 else cube.data
    data = np.flip(data, _FLIPS[orientation])
    shape = len(data), data.shape[1], data.shape[2]
    return replace(source, shape=shape, window=lambda rows, columns: data[rows, columns])


def open_source(path: Path, request: Request) -> Source:
    """Open a TIFF with its bands in one page, or in one page each."""
    if not _has("tifffile"):
        source = raster.open_source(path, request, "GTiff")
        with gdal.reading(path, "GTiff") as opened:
            if not opened.subdatasets:
                return source
    with _opened(path) as file:
        pages = _full_pages(path, file)
        source = _open_pages(path, file, pages, request)
        orientation = pages[0].tags.valueof(_ORIENTATION_TAG, 1)
    # As in GDAL, a map places the pixels as they are stored.
    is_oriented = orientation in _FLIPS and source.meta.transform is None
    return _oriented(source, orientation) if is_oriented else source
