"""PNG, JPEG, BMP and GIF pictures."""

from pathlib import Path

import numpy as np
from PIL import Image, ImageOps

from loglrtr._errors import InputError, warn
from loglrtr._toolbox.files import sidecars, values
from loglrtr._toolbox.files.cube import Cube, Request, Source
from loglrtr._toolbox.files.formats import guard, raster
from loglrtr._toolbox.files.formats.damage import readable
from loglrtr._types import Array

#: Where a PNG states its depth and colour type, and those of several channels of 16 bits.
_DEPTH_AND_TYPE = slice(24, 26)
_DEEP_COLOUR = (b"\x10\x02", b"\x10\x04", b"\x10\x06")


def _load(path: Path, request: Request) -> Image.Image:
    with readable(path):
        try:
            opened = Image.open(path, formats=("PNG", "JPEG", "BMP", "GIF"))
        except Image.DecompressionBombError:
            raise InputError(f"{path} has too many pixels for a picture. Use GeoTIFF.") from None
        with opened:
            depth = 2 if opened.mode.startswith("I") else 1
            request.check_size(path, (opened.height, opened.width, len(opened.getbands())), depth)
            if opened.format in ("PNG", "GIF") and getattr(opened, "n_frames", 1) > 1:
                raise InputError(f"{path} is an animation. Save its frames in a folder.")
            return opened.copy()


def _values(path: Path, picture: Image.Image) -> Array:
    if picture.mode in ("L", "RGB", "I", "I;16", "F"):
        data = np.atleast_3d(np.array(picture))
        if "transparency" not in picture.info:
            return data
        return values.blank(data, (data == picture.info["transparency"]).all(2, keepdims=True))
    data = np.array(picture.convert("RGBA"))
    opaque, partial = raster.opacity(data[..., :3], data[..., 3])
    if partial > opaque:
        warn(
            f"The fourth channel of {path} is taken for transparency. If it is a band, such as "
            "near infrared, save the image as a TIFF."
        )
    return values.blank(data[..., :3], data[..., 3:] == 0)


def _by_pillow(path: Path, request: Request) -> Cube:
    picture, grid = _load(path, request), sidecars.world_grid(path)
    if grid.transform is None:  # A world file places the pixels as they are stored.
        ImageOps.exif_transpose(picture, in_place=True)
    return Cube(_values(path, picture), transform=grid.transform, crs=grid.crs)


def open_source(path: Path, request: Request) -> Source:
    """Open a picture. Transparent pixels are missing; three equal channels are one band."""
    start = guard.signature(path)
    # Pillow would drop the lower 8 of 16 bits, and knows nothing of GDAL's .aux.xml.
    is_deep = start.startswith(b"\x89PNG") and start[_DEPTH_AND_TYPE] in _DEEP_COLOUR
    if is_deep or sidecars.named(path.parent, [f"{path.name}.aux.xml"]):
        cube = raster.open_source(path, request).load()
    else:
        cube = _by_pillow(path, request)
    data = cube.data
    if data.shape[2] == 3 and np.array_equal(data[..., :2], data[..., 1:], equal_nan=True):
        cube = Cube(data[..., :1], None, cube.nodata, cube.transform, cube.crs)
    return Source.of(cube, [path])
