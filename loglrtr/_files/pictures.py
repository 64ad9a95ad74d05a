"""PNG and JPEG pictures, and folders with one picture a band."""

import re
import warnings
from collections import defaultdict
from dataclasses import replace
from pathlib import Path

import numpy as np
from PIL import Image, ImageOps

from loglrtr._errors import InputError
from loglrtr._files import geotiff
from loglrtr._files.cube import Request, Source, nanometres
from loglrtr._types import Array

SUFFIXES = (".png", ".jpg", ".jpeg", ".bmp")
# A band number; Sentinel-2 has one called 8A.
_NUMBER = re.compile(r"(\d+(?:\.\d+)?)(a(?![a-z]))?")


def open_source(path: Path, request: Request) -> Source:
    """Open a picture. Transparent pixels are missing; three equal channels are one band."""
    with path.open("rb") as file:
        start = file.read(26)
    if start[1:4] == b"PNG" and start[24:] in (b"\x10\x02", b"\x10\x04", b"\x10\x06"):
        # Pillow would drop the lower 8 of these 16 bits.
        data = geotiff.open_source(path, request, "PNG").load().data
    else:
        data = _decode(path, request)
    if data.shape[2] == 3 and np.array_equal(data[..., :2], data[..., 1:], equal_nan=True):
        data = data[..., :1]
    return Source.of(data, [path])


def _decode(path: Path, request: Request) -> Array:
    try:
        with Image.open(path, formats=("PNG", "JPEG", "BMP")) as opened:
            request.check_size(path, (opened.height, opened.width, len(opened.getbands())), 2)
            picture = ImageOps.exif_transpose(opened)
    except Image.DecompressionBombError:
        raise InputError(f"{path} has too many pixels for a picture. Use GeoTIFF.") from None
    except (OSError, SyntaxError) as error:
        raise InputError(f"{path} is truncated or damaged ({error}). Save it again.") from None
    if picture.mode in ("L", "RGB", "I", "I;16", "F"):
        return np.atleast_3d(np.array(picture))
    data = np.array(picture.convert("RGBA"))
    hidden = data[..., 3:] == 0
    return np.where(hidden, np.float32("nan"), data[..., :3]) if hidden.any() else data[..., :3]


def band_files(folder: Path) -> list[Path]:
    """Return the longest series of numbered pictures, in the order of their numbers."""
    entries = [p for p in folder.iterdir() if not p.name.startswith((".", "__MACOSX"))]
    series = defaultdict(list)
    for path in entries:
        if path.suffix.lower() in (*SUFFIXES, ".tif", ".tiff") and _NUMBER.search(path.stem):
            series[_NUMBER.sub("#", path.stem.lower()) + path.suffix.lower()].append(path)
    inner = [path for path in entries if path.is_dir()]
    if not series and len(inner) == 1:
        return band_files(inner[0])
    longest = max(map(len, series.values()), default=0)
    names = [name for name, paths in series.items() if len(paths) == longest]
    if len(names) != 1:
        raise InputError(
            f"{folder} should hold one series of numbered pictures, such as band_1.png, "
            f"band_2.png; found {', '.join(sorted(names)) or 'none'}. Give each its own folder."
        )
    return sorted(series[names[0]], key=_numbers)


def _numbers(path: Path) -> list[tuple[float, str]]:
    return [(float(number), letter) for number, letter in _NUMBER.findall(path.stem.lower())]


def open_folder(folder: Path, request: Request) -> Source:
    """Stack a folder's bands. Numbers in the names that lie in 300-2600 are wavelengths."""
    paths = band_files(folder)
    bands: list[Source] = []
    for path in paths:
        band = (open_source if path.suffix.lower() in SUFFIXES else geotiff.open_source)(
            path, request
        )
        first = bands[0] if bands else band
        request.check_size(folder, (*band.shape[:2], len(paths)), band.meta.data.itemsize)
        if band.shape != (*first.shape[:2], 1):
            raise InputError(
                f"{path} has shape {band.shape}, but a band must be {first.shape[:2]} and grey. "
                "Move it out of the folder, or resample it."
            )
        bands.append(band)
    if len({band.meta.data.itemsize for band in bands if band.meta.data.dtype.kind == "u"}) > 1:
        raise InputError(f"{folder} mixes 8-bit and 16-bit bands. Save them all at one depth.")
    numbers = np.array([[number for number, _ in _numbers(path)] for path in paths])
    varying = numbers[:, np.ptp(numbers, axis=0) > 0].T
    centres = [column for column in varying if column.min() >= 300 and column.max() <= 2600]
    if len(varying) == 1 and len(paths) > 13 and not centres:
        steps = np.diff(varying[0])
        if np.median(steps) == 1 and steps.max() > 1:
            warnings.warn(f"{folder} has no band after {paths[steps.argmax()].name}.", stacklevel=2)

    def window(rows: slice, columns: slice) -> Array:
        return np.concatenate([band.window(rows, columns) for band in bands], axis=2)

    is_spectrum = bool(centres) and np.ptp(centres[-1]) >= len(paths)
    meta = replace(bands[0].meta, wavelengths=nanometres(centres[-1]) if is_spectrum else None)
    return Source((*bands[0].shape[:2], len(bands)), window, meta, tuple(paths))
