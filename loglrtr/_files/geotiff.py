"""GeoTIFF through rasterio, and the conventions that ENVI shares with it."""

import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from loglrtr._errors import InputError
from loglrtr._files.cube import (
    FORMAT,
    Cube,
    Request,
    Source,
    check_complete,
    check_format,
    mark_missing,
    nanometres,
    need,
)
from loglrtr._types import Array


def _rasterio() -> Any:
    return need("rasterio", "geo", "GeoTIFF, 16-bit colour PNG or georeferencing")


@contextmanager
def dataset(path: Path, mode: str = "r", driver: str = "GTiff", **profile: Any) -> Iterator[Any]:
    """Open a file with one fixed driver, so that it cannot point GDAL at other files or hosts."""
    rasterio = _rasterio()
    with warnings.catch_warnings(), rasterio.Env(GDAL_CACHEMAX=128_000_000):
        warnings.simplefilter("ignore", rasterio.errors.NotGeoreferencedWarning)
        try:
            with rasterio.open(path.absolute(), mode, driver=driver, **profile) as opened:
                yield opened
        except rasterio.errors.RasterioIOError as error:
            if mode != "r":
                raise
            raise InputError(
                f"{path} is truncated, damaged or not {driver} ({error.__cause__ or error}). "
                "Copy or export it again."
            ) from None


def georeference(opened: Any) -> dict[str, Any]:
    """Return a dataset's grid as fields of a Cube."""
    return {
        "transform": None if opened.transform.is_identity else tuple(opened.transform)[:6],
        "crs": opened.crs.to_wkt() if opened.crs else None,
    }


def grid(meta: Cube) -> dict[str, Any]:
    """Return a Cube's grid as arguments for rasterio."""
    if meta.transform is None:
        return {"crs": meta.crs}
    return {"crs": meta.crs, "transform": _rasterio().Affine(*meta.transform[:6])}


def crs_names(first: str, second: str) -> tuple[str, str] | None:
    """Return short names for two reference systems if they differ."""
    if first == second:
        return None
    a, b = (_rasterio().crs.CRS.from_user_input(text) for text in (first, second))
    same = a == b or (a.to_epsg() is not None and a.to_epsg() == b.to_epsg())
    return None if same else (a.to_string()[:60], b.to_string()[:60])


def rescale(data: Array, gains: Array | None, biases: Array | None) -> Array:
    """Turn stored numbers into physical values."""
    dtype = np.result_type(data, np.float32)
    if gains is not None and np.any(gains != 1):
        data = (data * gains).astype(dtype)
    if biases is not None and np.any(biases):
        data = (data + biases).astype(dtype)
    return data


def storage_type(meta: Cube) -> np.dtype[Any]:
    """Return the narrowest type that both formats have and that holds the values and nodata."""
    dtype = meta.data.dtype.newbyteorder("=")
    dtype = np.dtype({"b1": "u1", "i1": "i2", "f2": "f4"}.get(dtype.str[1:], dtype))
    if meta.nodata is None:
        return dtype
    with np.errstate(all="ignore"):
        kept = float(np.array(meta.nodata).astype(dtype))
    fits = np.isclose(kept, meta.nodata, rtol=1e-6 * (dtype.kind == "f"), atol=0, equal_nan=True)
    return dtype if fits else np.dtype("f8")


def stored(strip: Array, meta: Cube) -> Array:
    """Put nodata in place of NaN."""
    values = strip.astype(storage_type(meta), copy=False)
    if meta.nodata is None or values.dtype.kind != "f":
        return values
    return np.where(np.isnan(values), values.dtype.type(meta.nodata), values)


def _wavelengths(opened: Any, bands: list[int]) -> Array | None:
    values: list[Any] = []
    unit = opened.tags().get("wavelength_units")
    for band in bands:
        tags = {key.lower(): value for key, value in opened.tags(band).items()}
        label = opened.descriptions[band - 1] or ""
        if "wavelength" in tags:
            label = f"{tags['wavelength']} {tags.get('wavelength_units', unit) or 'unknown'}"
        elif centre := opened.tags(band, ns="IMAGERY").get("CENTRAL_WAVELENGTH_UM"):
            label = f"{centre} um"
        found = re.search(r"(\d+\.?\d*(?:e[+-]?\d+)?)\s*(nm|nano|[uµμ]m|micr|unknown)", label, re.I)
        if not found:
            return None
        values.append(nanometres([float(found[1])], found[2]))
    return np.ravel(values)


def _last_byte(opened: Any) -> int:
    """Return where the file's last block ends, by its own index."""
    height, width = opened.block_shapes[-1]
    block = f"{(opened.width - 1) // width}_{(opened.height - 1) // height}"
    items = (f"BLOCK_OFFSET_{block}", f"BLOCK_SIZE_{block}")
    return sum(int(opened.get_tag_item(item, "TIFF", bidx=opened.count) or 0) for item in items)


def open_source(path: Path, request: Request, driver: str = "GTiff") -> Source:
    """Open a raster. An alpha band counts as a mask, not as a band."""
    with dataset(path, driver=driver) as opened:
        check_format(path, opened.tags().get("loglrtr_format"))
        if "complex" in opened.dtypes[0]:
            raise InputError(f"{path} holds complex values. Export their magnitude instead.")
        roles = dict(zip(opened.indexes, opened.colorinterp, strict=True))
        alpha = [band for band, role in roles.items() if role.name == "alpha"]
        # GDAL calls the fourth band of any 8-bit file alpha, near infrared too;
        # a true mask holds little else than its two extremes.
        if alpha and opened.dtypes[0] == "uint8":
            size = min(opened.height, 256), min(opened.width, 256)
            request.check_size(path, (*opened.shape, opened.count), 1)
            if np.isin(opened.read(alpha[0], out_shape=size), (0, 255)).mean() < 0.9:
                alpha = []
        bands = [band for band in roles if band not in alpha]
        shape, dtype = (opened.height, opened.width, len(bands)), np.dtype(opened.dtypes[0])
        request.check_size(path, shape, dtype.itemsize)
        check_complete(path, _last_byte(opened))
        gains, biases = (np.array(v)[np.array(bands) - 1] for v in (opened.scales, opened.offsets))
        masked = [flag.name for flag in opened.mask_flag_enums[0]] == ["per_dataset"]
        bad = np.array([opened.tags(band).get("bbl") == "0" for band in bands])
        meta = Cube(
            np.empty(0, dtype),
            _wavelengths(opened, bands),
            opened.nodata,
            bad_bands=bad if bad.any() else None,
            units=opened.units[0] or None,
            **georeference(opened),
        )

    def window(rows: slice, columns: slice) -> Array:
        box = (rows.start, rows.stop), (columns.start, columns.stop)
        with dataset(path, driver=driver) as opened:
            part = opened.read(bands, window=box, masked=masked)
            if alpha:
                hidden = opened.read(alpha[0], window=box) == 0
                part = np.ma.masked_where(np.broadcast_to(hidden, part.shape), part)
        return rescale(mark_missing(part.transpose(1, 2, 0), meta.nodata), gains, biases)

    return Source(shape, window, meta, (path,))


def write(path: Path, source: Source) -> None:
    """Write a band-interleaved GeoTIFF, with wavelengths where GDAL looks for them."""
    meta, dtype = source.meta, storage_type(source.meta)
    height, width, count = source.shape
    nodata = np.nan if meta.nodata is None and dtype.kind == "f" else meta.nodata
    profile = {"height": height, "width": width, "count": count, "dtype": dtype, "nodata": nodata}
    profile |= {"interleave": "band", "photometric": "minisblack", "bigtiff": "if_safer"}
    with dataset(path, "w", "GTiff", **profile, **grid(meta)) as out:
        out.update_tags(loglrtr_format=FORMAT)
        for index, band in enumerate(out.indexes):
            if meta.wavelengths is not None:
                centre = float(meta.wavelengths[index])
                out.set_band_description(band, f"{centre:g} nm")
                out.update_tags(band, wavelength=repr(centre), wavelength_units="Nanometers")
                out.update_tags(band, ns="IMAGERY", CENTRAL_WAVELENGTH_UM=repr(centre / 1000))
            if meta.bad_bands is not None:
                out.update_tags(band, bbl=int(not meta.bad_bands[index]))
            if meta.units:
                out.set_band_unit(band, meta.units)
        for top, strip in source.strips():
            box = (top, top + len(strip)), (0, width)
            out.write(stored(strip, meta).transpose(2, 0, 1), window=box)
