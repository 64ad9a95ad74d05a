"""Any raster that GDAL opens: GeoTIFF, JPEG 2000, VRT, ESRI BIL and the rest."""

import re
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from loglrtr._errors import InputError, warn
from loglrtr._toolbox.files import sidecars, values, wavelengths
from loglrtr._toolbox.files.cube import (
    STRIP_VALUES,
    Cube,
    Request,
    Source,
    check_complete,
    check_format,
)
from loglrtr._toolbox.files.formats import gdal
from loglrtr._toolbox.files.formats.gdal import Grid
from loglrtr._toolbox.files.formats.header import Header
from loglrtr._toolbox.files.units import unit_in
from loglrtr._toolbox.files.values import Scaling
from loglrtr._types import Array

if TYPE_CHECKING:
    from rasterio.io import DatasetReader

#: What an alpha band holds where the picture is opaque, at the usual depths.
_OPAQUE = (1, 255, 4095, 32767, 65535)
_UNIT_GRID = (1, 0, 0, 0, -1, 0)


def _lower(tags: dict[str, str]) -> dict[str, str]:
    return {key.lower(): text for key, text in tags.items()}


def _wavelengths(opened: "DatasetReader", bands: list[int]) -> Array | None:
    """Look in the bands' tags, then where GDAL keeps wavelengths, then in the bands' names."""
    tags = [_lower(opened.tags(band)) for band in bands]
    shared = _lower(opened.tags()) | tags[0]
    unit = shared.get("wavelength_units") or shared.get("wavelength_unit")
    candidates = []
    for key in filter(wavelengths.is_name, tags[0]):
        texts = [band.get(key, "") for band in tags]
        candidates.append(wavelengths.from_texts(texts, unit_in(key) or unit))
    imagery = [opened.tags(band, ns="IMAGERY").get("CENTRAL_WAVELENGTH_UM", "") for band in bands]
    candidates.append(wavelengths.from_texts(imagery, "um"))
    candidates.append(wavelengths.from_labels([opened.descriptions[band - 1] for band in bands]))
    # A GeoTIFF made from ENVI may keep the header's list whole, or as a tag for each band.
    listed = _lower(opened.tags()).get("wavelength", "").split(",")
    if len(listed) == len(bands):
        candidates.append(wavelengths.from_texts(listed, unit))
    candidates.append(wavelengths.from_labels([shared.get(f"band_{band}") for band in bands]))
    return next((found for found in candidates if found is not None), None)


def _fwhm(opened: "DatasetReader", bands: list[int], centres: Array | None) -> Array | None:
    tags = [_lower(opened.tags(band) | opened.tags(band, ns="IMAGERY")) for band in bands]
    for key, unit in ("fwhm", tags[0].get("wavelength_units")), ("fwhm_um", "um"):
        with suppress(KeyError, ValueError):
            return wavelengths.widths(np.array([band[key] for band in tags], float), centres, unit)
    return None


def _last_byte(opened: "DatasetReader") -> int:
    """Return where a TIFF's last block ends, by its own index."""
    height, width = opened.block_shapes[-1]
    block = f"{(opened.width - 1) // width}_{(opened.height - 1) // height}"
    items = (f"BLOCK_OFFSET_{block}", f"BLOCK_SIZE_{block}")
    return sum(int(opened.get_tag_item(item, "TIFF", bidx=opened.count) or 0) for item in items)


def opacity(colours: Array, alpha: Array) -> Array:
    """Count the opaque and the partly transparent pixels, leaving out any plain border."""
    is_plain = (colours == alpha[..., None]).all(axis=2)
    shown = alpha[(alpha > 0) & ~is_plain]
    opaque = np.count_nonzero(np.isin(shown, _OPAQUE))
    return np.array([opaque, shown.size - opaque])


def _alpha_band(opened: "DatasetReader") -> int | None:
    """Return the band that is a mask.

    GDAL and tifffile call any fourth band alpha, near infrared too. A true mask is mostly opaque.
    """
    roles = [role.name for role in opened.colorinterp]
    if "alpha" not in roles or opened.count == 1:
        return None
    index = roles.index("alpha")
    height, counts = max(STRIP_VALUES // (opened.width * opened.count), 1), np.zeros(2, int)
    shows_anything = False
    for top in range(0, opened.height, height):
        box = (top, min(top + height, opened.height)), (0, opened.width)
        strip = _read(opened, list(opened.indexes), box)
        counts += opacity(np.delete(strip, index, axis=2), strip[..., index])
        shows_anything = shows_anything or bool(np.isin(strip[..., index], _OPAQUE).any())
    opaque, partial = counts
    return index + 1 if shows_anything and opaque >= partial else None


def _read(opened: "DatasetReader", bands: list[int], box: tuple[tuple[int, int], ...]) -> Array:
    if len(set(opened.dtypes)) == 1:
        return opened.read(bands, window=box).transpose(1, 2, 0)
    return np.dstack([opened.read(band, window=box) for band in bands])


def _palette(path: Path, opened: "DatasetReader") -> Array | None:
    """Return the colour of each index, NaN if it is transparent; one column if all are grey."""
    if opened.tags(ns="IMAGE_STRUCTURE").get("MINISWHITE") == "YES":
        warn(f"{path} says that 0 is white. Its values are not inverted.")
        return None
    if opened.count > 1 or opened.colorinterp[0].name != "palette":
        return None
    entries = opened.colormap(1)
    table = np.array([entries[index] for index in range(len(entries))], np.uint8)
    colours = table[:, :1] if np.all(table[:, :3] == table[:, :1]) else table[:, :3]
    return values.blank(colours, table[:, 3:] == 0)


def _grid(path: Path, opened: "DatasetReader") -> Grid:
    grid = gdal.grid_of(opened)
    is_ours = "loglrtr_format" in opened.tags()
    if grid == Grid(_UNIT_GRID, None) and not is_ours:
        return Grid()  # What a placeholder in a header becomes.
    if grid.transform is not None and grid.transform[0] == 0:
        # After a byte-order mark, GDAL reads the first number of a world file as 0.
        grid = Grid(sidecars.world_grid(path).transform or grid.transform, grid.crs)
    if grid.transform is None or grid.crs is None:
        world = sidecars.world_grid(path)
        grid = Grid(grid.transform or world.transform, grid.crs or world.crs)
    if grid.transform is None and (opened.gcps[0] or opened.rpcs):
        warn(f"{path}: its {gdal.UNUSED_CONTROL_POINTS}")
    return grid


def _check(path: Path, opened: "DatasetReader", request: Request) -> np.dtype:
    """Refuse what is no image of real numbers, or too large. Return the type of the numbers."""
    check_format(path, opened.tags().get("loglrtr_format"))
    if not opened.count:
        raise InputError(
            f"{path} holds several images: {', '.join(opened.subdatasets) or 'or none'}. "
            "Take one out with gdal_translate."
        )
    if any("complex" in name for name in opened.dtypes):
        raise InputError(f"{path} holds complex values. Export their magnitude instead.")
    dtype = np.result_type(*set(opened.dtypes))
    request.check_size(path, (*opened.shape, opened.count), dtype.itemsize)
    if opened.driver == "GTiff" and path.is_file():
        check_complete(path, _last_byte(opened))
    return dtype


def _meta(path: Path, opened: "DatasetReader", bands: list[int], dtype: np.dtype) -> Cube:
    bad = np.array([opened.tags(band).get("bbl") == "0" for band in bands])
    grid, centres = _grid(path, opened), _wavelengths(opened, bands)
    names = tuple(opened.descriptions[band - 1] or "" for band in bands)
    return Cube(
        np.empty(0, dtype),
        centres,
        opened.nodata,
        grid.transform,
        grid.crs,
        bad if bad.any() else None,
        opened.units[0] or None,
        _fwhm(opened, bands, centres),
        # We label a band that has no name with its wavelength.
        None if all(re.fullmatch(r"([\d.]+ nm)?", name) for name in names) else names,
    )


def open_source(path: Path, request: Request, driver: str | None = None, part: str = "") -> Source:
    """Open a raster. An alpha band counts as a mask, and a palette gives colours."""
    referred = gdal.vet(path) if path.exists() else []  # The others lie in an archive.
    with gdal.reading(path, driver, part) as opened:
        dtype, driver = _check(path, opened, request), opened.driver
        alpha, palette = _alpha_band(opened), _palette(path, opened)
        bands = [band for band in opened.indexes if band != alpha]
        meta, size = _meta(path, opened, bands, dtype), opened.shape
        chosen = np.array(bands) - 1
        scaling = Scaling(np.array(opened.scales)[chosen], np.array(opened.offsets)[chosen])
        markers = [opened.nodatavals[index] for index in chosen]
        flags = {flag.name for flag in opened.mask_flag_enums[0]}
        has_mask = "per_dataset" in flags and "alpha" not in flags

    def window(rows: slice, columns: slice) -> Array:
        box = (rows.start, rows.stop), (columns.start, columns.stop)
        with gdal.reading(path, driver, part) as opened:
            numbers = _read(opened, bands, box)
            missing = _missing(numbers, markers)
            if has_mask:
                missing |= opened.read_masks(1, window=box)[..., None] == 0
            if alpha is not None:
                missing |= _read(opened, [alpha], box) == 0
        if palette is not None:
            return values.blank(palette.take(numbers[..., 0], axis=0, mode="clip"), missing)
        return scaling.apply(values.blank(numbers, missing))

    files = path, *referred
    if palette is not None:
        meta = Cube(np.empty(0, np.uint8), transform=meta.transform, crs=meta.crs)
        return Source((size[0], size[1], palette.shape[1]), window, meta, files)
    return Source((size[0], size[1], len(bands)), window, meta, files, scaling)


def _missing(numbers: Array, markers: list[float | None]) -> Array:
    """Mark each band's nodata."""
    missing = np.zeros(numbers.shape, bool)
    for marker in {m for m in markers if m is not None and not np.isnan(m)}:
        missing |= values.matches(numbers, marker) & [own == marker for own in markers]
    return missing


def described(source: Source, header: Header) -> Source:
    """Add what an ENVI header beside a raster says, wherever the raster itself is silent."""
    if header.shape != source.shape:
        warn(
            f"{header.path} is not used: it describes an image of shape {header.shape}, and "
            f"{source.files[0].name} has {source.shape}."
        )
        return source
    return completed(source, header.meta(source.meta.data.dtype), header.scaling(), header.path)


def with_nodata(source: Source, marker: float | None) -> Source:
    """Treat one more stored number as missing."""
    if marker is None:
        return source

    def window(rows: slice, columns: slice) -> Array:
        part = source.window(rows, columns)
        return values.blank(part, values.matches(source.scaling.undo(part), marker))

    nodata = marker if source.meta.nodata is None else source.meta.nodata
    return replace(source, window=window).with_meta(nodata=nodata)


def completed(source: Source, added: Cube, scaling: Scaling, sidecar: Path) -> Source:
    """Fill the gaps in an image's metadata from a second description of it."""
    fields = "wavelengths", "transform", "crs", "bad_bands", "units", "fwhm", "band_names"
    gaps = {name: getattr(added, name) for name in fields if getattr(source.meta, name) is None}
    marked = with_nodata(source, added.nodata).with_meta(**gaps)
    marked = replace(marked, files=(*source.files, sidecar))
    if not source.scaling.is_identity:
        return marked  # The two scalings are copies of one.
    return replace(marked, window=lambda r, c: scaling.apply(marked.window(r, c)), scaling=scaling)
