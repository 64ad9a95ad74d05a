"""ENVI: a raw array beside a text header."""

import gzip
import re
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np

from loglrtr._errors import InputError, warn
from loglrtr._toolbox.files import values
from loglrtr._toolbox.files.cube import FORMAT, Request, Source, check_complete, check_format
from loglrtr._toolbox.files.formats import guard
from loglrtr._toolbox.files.formats.gdal import Grid
from loglrtr._toolbox.files.formats.header import Header, geo_fields
from loglrtr._types import Array

_TYPES = {1: "u1", 2: "i2", 3: "i4", 4: "f4", 5: "f8", 12: "u2", 13: "u4", 14: "i8", 15: "u8"}
#: Our axes in the order in which each interleave stores them, the slowest first.
_ORDERS = {"bsq": (2, 0, 1), "bil": (0, 2, 1), "bip": (0, 1, 2)}
_GZIP_SIGNATURE = b"\x1f\x8b\x08"


class _Layout(NamedTuple):
    """Where the values lie among the bytes of the data file."""

    dtype: np.dtype
    #: The first value, the steps to the next row, column and band, and the end of the last frame.
    start: int
    strides: tuple[int, ...]
    end: int


def _check_kind(header: Header) -> None:
    """Refuse what the header describes if it is not a plain image."""
    kind = header.word("file type")
    if re.search("library|meta|virtual", kind):
        raise InputError(
            f"{header.path}: 'file type' is {kind!r}, not an image. Save it as ENVI Standard."
        )
    if "read procedures" in header.fields:
        raise InputError(f"{header.path} needs its 'read procedures'. Save it as ENVI Standard.")


def _frame_padding(header: Header, interleave: str) -> tuple[int, int]:
    """Return the bytes before and after each line."""
    major, minor = (header.numbers(f"{kind} frame offsets", 2) for kind in ("major", "minor"))
    if minor is not None and minor.any():
        raise InputError(f"{header.path} has 'minor frame offsets'. Save it without them.")
    if major is None or not major.any():
        return 0, 0
    if interleave == "bsq" or np.any(major < 0):
        raise InputError(
            f"{header.path} has 'major frame offsets', which we read in bil and bip files only. "
            "Save it without them."
        )
    return int(major[0]), int(major[1])


def _layout(header: Header, file: Path) -> _Layout:
    ending = file.suffix.lower()[1:]
    interleave = header.word("interleave", ending if ending in _ORDERS else "bsq")
    code, byte_order = header.whole("data type"), header.whole("byte order", 0)
    if interleave not in _ORDERS or code not in _TYPES or byte_order > 1:
        raise InputError(
            f"{header.path}: 'interleave' must be bsq, bil or bip, 'byte order' 0 or 1, and "
            f"'data type' one of the real types {list(_TYPES)}."
        )
    dtype, shape = np.dtype("<>"[byte_order] + _TYPES[code]), header.shape
    before, after = _frame_padding(header, interleave)
    slow, middle, fast = _ORDERS[interleave]
    steps = {fast: dtype.itemsize, middle: dtype.itemsize * shape[fast]}
    steps[slow] = before + steps[middle] * shape[middle] + after
    offset = header.whole("header offset", 0)
    strides = steps[0], steps[1], steps[2]
    return _Layout(dtype, offset + before, strides, offset + steps[slow] * shape[slow])


def has_length(header: Header, file: Path) -> bool:
    """Is the file just as long as the raw array that the header describes?"""
    try:
        return file.stat().st_size == _layout(header, file).end
    except InputError:
        return False


def _check_length(header: Header, file: Path, layout: _Layout, length: int) -> None:
    """A file that is too long has padding at best, and at worst is not what the header says."""
    if length <= layout.end:
        return
    said = f"{file} has {length:,} bytes, but the size in {header.path.name} is {layout.end:,}"
    advice = "Check 'data type', 'lines', 'samples', 'bands' and 'header offset'."
    if (length - layout.start) % (layout.end - layout.start) == 0:
        raise InputError(f"{said}. {advice}")
    warn(f"{said}. The rest is not read. {advice}")


def _unzipped(header: Header, file: Path, layout: _Layout) -> Array:
    try:
        with gzip.open(file) as stream:
            raw = stream.read(layout.end)
            length = len(raw) + len(stream.read(layout.end))
    except (gzip.BadGzipFile, EOFError, zlib.error) as error:
        raise InputError(
            f"{file} is truncated, or not gzip as 'file compression' says ({error}). Copy it again."
        ) from None
    if length < layout.end:
        raise InputError(f"{file} is truncated: decompressed, it is shorter than its header says.")
    _check_length(header, file, layout, length)
    return np.frombuffer(raw, np.uint8)


def _bytes(header: Header, file: Path, layout: _Layout) -> Callable[[], Array]:
    """Return a function that gives the file's bytes, mapped afresh so that no pages pile up."""
    length = file.stat().st_size
    is_zipped = length != layout.end and guard.signature(file).startswith(_GZIP_SIGNATURE)
    if header.whole("file compression", 0) or is_zipped:
        raw = _unzipped(header, file, layout)
        return lambda: raw
    check_complete(file, layout.end)
    _check_length(header, file, layout, length)
    return lambda: np.memmap(file, np.uint8, "r")


def open_source(header: Header, file: Path, request: Request) -> Source:
    """Open the raw array that a header describes."""
    check_format(header.path, header.fields.get("loglrtr format"))
    _check_kind(header)
    shape, layout = header.shape, _layout(header, file)
    request.check_size(header.path, shape, layout.dtype.itemsize)
    content = _bytes(header, file, layout)
    native = layout.dtype.newbyteorder("=")
    meta, scaling = header.meta(native), header.scaling()

    def window(rows: slice, columns: slice) -> Array:
        stored: Array = np.ndarray(shape, layout.dtype, content(), layout.start, layout.strides)
        part = np.array(stored[rows, columns], native, order="C")
        return scaling.apply(values.mark_missing(part, meta.nodata))

    return Source(shape, window, meta, (header.path, file), scaling)


def _header_text(source: Source, dtype: np.dtype) -> str:
    meta = source.meta
    fields: dict[str, object] = dict(zip(("lines", "samples", "bands"), source.shape, strict=True))
    fields |= {
        "header offset": 0,
        "file type": "ENVI Standard",
        "data type": next(code for code, name in _TYPES.items() if np.dtype(name) == dtype),
        "interleave": "bip",
        "byte order": 0,
        "loglrtr format": FORMAT,
    }
    for key, text in geo_fields(Grid(meta.transform, meta.crs)).items():
        fields[key] = "{" + _as_text(text, "[{}]") + "}"
    if meta.wavelengths is not None:
        fields["wavelength units"] = "Nanometers"
        fields["wavelength"] = "{" + ",\n ".join(repr(float(w)) for w in meta.wavelengths) + "}"
    if meta.fwhm is not None:
        fields["fwhm"] = "{" + ",\n ".join(repr(float(w)) for w in meta.fwhm) + "}"
    if meta.band_names is not None:
        names = (_as_text(name, "[{}=;,]") for name in meta.band_names)
        fields["band names"] = "{" + ",\n ".join(names) + "}"
    if meta.bad_bands is not None:
        fields["bbl"] = "{" + ", ".join("0" if bad else "1" for bad in meta.bad_bands) + "}"
    if meta.nodata is not None:
        fields["data ignore value"] = repr(float(meta.nodata))
    if meta.units:
        fields["data units"] = _as_text(meta.units, "[{}=;]")
    return "ENVI\n" + "".join(f"{key} = {value}\n" for key, value in fields.items())


def _as_text(text: str, marks: str) -> str:
    """Take out line ends and other marks that would let a text pass for further keys."""
    return " ".join(re.sub(marks, " ", text).split())


def write(file: Path, header: Path, source: Source) -> None:
    """Write the values pixel by pixel (BIP), which needs only one strip in memory."""
    dtype = values.storage_type(source.meta.data.dtype, source.meta.nodata)
    header.write_text(_header_text(source, dtype), "utf-8")
    with file.open("wb") as out:
        for _, strip in source.strips():
            numbers = values.stored(strip, dtype, source.meta.nodata)
            out.write(np.ascontiguousarray(numbers, dtype.newbyteorder("<")).data)
