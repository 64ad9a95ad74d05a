"""ENVI: a text header beside a raw array.

The header is parsed here because the libraries reject or misread ones that editors have
saved, with a byte-order mark for instance. GDAL translates the georeferencing.
"""

import math
import re
import tempfile
from pathlib import Path
from typing import Any

import numpy as np

from loglrtr._errors import InputError
from loglrtr._files import geotiff
from loglrtr._files.cube import (
    FORMAT,
    Cube,
    Request,
    Source,
    check_complete,
    check_format,
    mark_missing,
    nanometres,
)
from loglrtr._files.text import read_text
from loglrtr._types import Array

DATA_SUFFIXES = (".img", ".dat", ".raw", ".bsq", ".bil", ".bip", ".bin", ".envi")
_TYPES = {1: "u1", 2: "i2", 3: "i4", 4: "f4", 5: "f8", 12: "u2", 13: "u4", 14: "i8", 15: "u8"}
_ORDERS = {"bsq": (2, 0, 1), "bil": (0, 2, 1), "bip": (0, 1, 2)}
_GEO_KEYS = ("map info", "projection info", "coordinate system string")


def _siblings(path: Path, names: list[str]) -> list[Path]:
    wanted = {name.lower() for name in names}
    return sorted(p for p in path.parent.iterdir() if p.name.lower() in wanted and p.is_file())


def find_header(path: Path) -> Path | None:
    """Return the header that belongs to a data file."""
    found = _siblings(path, [path.name + ".hdr"]) or _siblings(path, [path.stem + ".hdr"])
    return found[0] if found else None


def _find_data(header: Path) -> Path:
    found = _siblings(header, [header.stem + suffix for suffix in ("", *DATA_SUFFIXES)])
    if len(found) != 1:
        names = ", ".join(p.name for p in found) or "none"
        raise InputError(
            f"{header} needs one data file beside it, such as {header.stem}.img; found {names}. "
            "Give the path of the data file instead."
        )
    return found[0]


def _parse(path: Path) -> dict[str, str]:
    text = re.sub(r"(?m)^[ \t]*[;#].*$", "", read_text(path))
    if not text.lstrip().upper().startswith("ENVI"):
        raise InputError(f"{path} is not an ENVI header: its first line must be ENVI.")
    fields = {}
    for key, braced, plain in re.findall(r"(?m)^([^=\n]+)=(?:\s*\{([^}]*)\}|(.*))", text):
        if plain.lstrip().startswith("{"):
            raise InputError(f"{path} is truncated: '{key.strip()}' has no closing brace.")
        if value := (braced or plain.split(";")[0]).strip():
            fields[" ".join(key.lower().replace("_", " ").split())] = value
    return fields


def _numbers(path: Path, fields: dict[str, str], key: str, count: int) -> Array | None:
    if key not in fields:
        return None
    try:
        values = np.array(re.sub(";.*|,", " ", fields[key]).split(), dtype=float)
    except ValueError:
        raise InputError(f"{path}: '{key}' is {fields[key][:40]!r}. Give numbers.") from None
    if len(values) != count:
        raise InputError(f"{path}: '{key}' has {len(values)} values. Give {count}.")
    return values


def _georeference(fields: dict[str, str]) -> dict[str, Any]:
    if "map info" not in fields:
        return {}
    lines = "".join(f"{key} = {{{fields[key]}}}\n" for key in _GEO_KEYS if key in fields)
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "grid.img").write_bytes(bytes(4))
        Path(folder, "grid.hdr").write_text(
            "ENVI\nsamples = 2\nlines = 2\nbands = 1\ndata type = 1\n" + lines, "utf-8"
        )
        with geotiff.dataset(Path(folder, "grid.img"), driver="ENVI") as grid:
            return geotiff.georeference(grid)


def open_source(path: Path, request: Request) -> Source:
    """Open a header or its data file."""
    header = path if path.suffix.lower() == ".hdr" else find_header(path)
    if header is None:
        raise InputError(f"{path} has no ENVI header. Put {path.stem}.hdr beside it.")
    fields = _parse(header)
    file = _find_data(header) if path == header else path
    check_format(header, fields.get("loglrtr format"))

    def whole(key: str, default: int | None = None) -> int:
        value = _numbers(header, fields, key, 1)
        if value is None and default is not None:
            return default
        if value is None or not value[0].is_integer() or value[0] < (default is None):
            raise InputError(f"{header}: '{key}' is missing or wrong. Give a whole number.")
        return int(value[0])

    shape = whole("lines"), whole("samples"), whole("bands")
    order = _ORDERS.get(fields.get("interleave", "bsq").lower())
    if order is None or whole("data type") not in _TYPES or whole("byte order", 0) > 1:
        raise InputError(
            f"{header}: 'interleave' must be bsq, bil or bip, 'byte order' 0 or 1, and "
            f"'data type' one of the real types {list(_TYPES)}."
        )
    dtype = np.dtype("<>"[whole("byte order", 0)] + _TYPES[whole("data type")])
    offset = whole("header offset", 0)
    request.check_size(header, shape, dtype.itemsize)
    check_complete(file, offset + math.prod(shape) * dtype.itemsize)

    wavelengths, good, gains, biases = (
        _numbers(header, fields, key, shape[2])
        for key in ("wavelength", "bbl", "data gain values", "data offset values")
    )
    ignore, factor = (
        _numbers(header, fields, key, 1)
        for key in ("data ignore value", "reflectance scale factor")
    )
    nodata = None if ignore is None else float(ignore[0])
    if factor is not None and factor[0] > 0:
        gains = (1.0 if gains is None else gains) / factor
    if wavelengths is not None:
        wavelengths = nanometres(wavelengths, fields.get("wavelength units"))

    def window(rows: slice, columns: slice) -> Array:
        stored = np.memmap(file, dtype, "r", offset, tuple(shape[axis] for axis in order))
        part = stored.transpose(np.argsort(order))[rows, columns]
        part = mark_missing(np.array(part, dtype.newbyteorder("="), order="C"), nodata)
        return geotiff.rescale(part, gains, biases)

    meta = Cube(
        np.empty(0, dtype.newbyteorder("=")),
        wavelengths,
        nodata,
        bad_bands=None if good is None else good == 0,
        units=fields.get("data units"),
        **_georeference(fields),
    )
    return Source(shape, window, meta, (header, file))


def _geo_fields(meta: Cube) -> dict[str, str]:
    if meta.transform is None:
        return {}
    with tempfile.TemporaryDirectory() as folder:
        size = {"width": 2, "height": 2, "count": 1, "dtype": "uint8"}
        with geotiff.dataset(Path(folder, "grid.img"), "w", "ENVI", **size, **geotiff.grid(meta)):
            pass
        fields = _parse(Path(folder, "grid.hdr"))
    return {key: f"{{{fields[key]}}}" for key in _GEO_KEYS if key in fields}


def write(file: Path, header: Path, source: Source) -> None:
    """Write the values pixel by pixel (BIP), which needs only one strip in memory."""
    meta, dtype = source.meta, geotiff.storage_type(source.meta)
    fields: dict[str, object] = dict(zip(("lines", "samples", "bands"), source.shape, strict=True))
    fields |= {
        "header offset": 0,
        "file type": "ENVI Standard",
        "data type": next(code for code, name in _TYPES.items() if np.dtype(name) == dtype),
        "interleave": "bip",
        "byte order": 0,
        "loglrtr format": FORMAT,
        **_geo_fields(meta),
    }
    if meta.wavelengths is not None:
        fields["wavelength units"] = "Nanometers"
        fields["wavelength"] = "{" + ",\n ".join(repr(float(w)) for w in meta.wavelengths) + "}"
    if meta.bad_bands is not None:
        fields["bbl"] = "{" + ", ".join("0" if bad else "1" for bad in meta.bad_bands) + "}"
    if meta.nodata is not None:
        fields["data ignore value"] = repr(float(meta.nodata))
    if meta.units:
        # Line ends, braces and '=' would let the text pass for further keys.
        fields["data units"] = " ".join(re.sub("[{}=;]", " ", meta.units).split())
    with file.open("wb") as out:
        for _, strip in source.strips():
            geotiff.stored(strip, meta).astype(dtype.newbyteorder("<"), copy=False).tofile(out)
    header.write_text("ENVI\n" + "".join(f"{k} = {v}\n" for k, v in fields.items()), "utf-8")
