"""The small files that lie beside an image and describe it."""

import re
from collections.abc import Iterable
from pathlib import Path

from loglrtr._errors import InputError
from loglrtr._toolbox.files.formats import guard
from loglrtr._toolbox.files.formats.gdal import Grid
from loglrtr._toolbox.files.text import read_text

#: The usual endings of ENVI's data files.
DATA_SUFFIXES = (".img", ".dat", ".raw", ".bsq", ".bil", ".bip", ".bin", ".envi")
TIFF_SUFFIXES = (".tif", ".tiff")
ARRAY_SUFFIXES = (".npy", ".npz", ".mat")
PICTURE_SUFFIXES = (".png", ".jpg", ".jpeg", ".bmp", ".gif")
#: What GDAL, ENVI and ArcGIS work out from an image, and add to its whole name.
_CACHES = (".aux.xml", ".aux", ".ovr", ".ovr.aux.xml", ".msk", ".msk.ovr", ".enp", ".sta", ".rrd")
#: Endings of files that hold no image.
_NOT_IMAGES = re.compile(
    r"\.(hdr|xml|aux|ovr|msk|enp|sta|stx|rrd|prj|clr|txt|log|csv|json|md|pdf|bak|roi|tiles|wld"
    r"|tab|(tf|pg|jg|bp|j2|bl|bq|tiff?|png|jpe?g|bmp)w)"
)


def named(folder: Path, names: Iterable[str]) -> list[Path]:
    """Return the files with these names, in any letter case; those of the exact case first."""
    exact = list(names)
    wanted = [name.lower() for name in exact]
    found = [path for path in guard.entries(folder, tuple(wanted)) if path.name.lower() in wanted]
    return sorted(found, key=lambda p: (wanted.index(p.name.lower()), p.name not in exact, p))


def is_envi(path: Path) -> bool:
    """Is this an ENVI header? Other formats have a ``.hdr`` too."""
    return re.match(r"(\s*[;#].*\n)*\s*ENVI", read_text(path), re.I) is not None


def _namesakes(path: Path) -> list[Path]:
    """Return the files that share this one's stem and may hold data."""
    stem = path.stem.lower()
    return sorted(
        other
        for other in guard.entries(path.parent, (stem,))
        if other.name.lower() != path.name.lower()
        if other.name.lower() == stem
        or (other.stem.lower() == stem and not _NOT_IMAGES.fullmatch(other.suffix.lower()))
    )


def _has_another_header(path: Path, hdr: Path) -> bool:
    """A file with a header of its own, such as leaf.bip.hdr, does not belong to leaf.hdr."""
    own = named(path.parent, [f"{path.name}.hdr"])
    return bool(own) and own[0] != hdr


def data_files(hdr: Path) -> list[Path]:
    """Return the files that a header may describe, narrowed by their names and its file type."""
    files = [path for path in _namesakes(hdr) if not _has_another_header(path, hdr)]
    tiffs = [path for path in files if guard.signature(path).startswith(guard.TIFF_SIGNATURES)]
    if tiffs and re.search(r"(?im)^\s*file[ _]+type\s*=[^;#\n]*tiff", read_text(hdr)):
        return tiffs
    usual = [
        path
        for path in files
        if path.name.lower() == hdr.stem.lower() or path.suffix.lower() in DATA_SUFFIXES
    ]
    other_formats = (*PICTURE_SUFFIXES, *ARRAY_SUFFIXES, ".vrt", ".jp2")
    unknown = [p for p in files if p not in tiffs and p.suffix.lower() not in other_formats]
    return usual or unknown or files


def find_header(path: Path) -> Path | None:
    """Return the header that describes a file, if there is one."""
    for found in named(path.parent, [f"{path.name}.hdr", f"{path.stem}.hdr"]):
        if found.stem.lower() == path.name.lower() or path in data_files(found):
            return found
    return None


def _world_names(path: Path) -> list[str]:
    ending = path.suffix[1:]
    endings = [f"{ending[0]}{ending[-1]}w", f"{ending}w"] if ending else []
    return [f"{path.stem}.{name}" for name in (*endings, "wld")]


def world_grid(path: Path) -> Grid:
    """Read the world file and the ``.prj`` of a picture."""
    found = named(path.parent, _world_names(path))
    if not found:
        return Grid()
    text = re.sub(r"(?m)#.*$", "", read_text(found[0]))
    try:
        a, d, b, e, x, y = (float(word.replace(",", ".")) for word in text.split())
    except ValueError:
        a = b = d = e = x = y = 0
    if a * e == b * d:
        raise InputError(f"{found[0]} is not a world file of six numbers. Correct or remove it.")
    projection = named(path.parent, [f"{path.stem}.prj"])
    crs = read_text(projection[0]).strip() if projection else None
    # A world file gives the centre of the first pixel, not its corner.
    return Grid((a, b, x - (a + b) / 2, d, e, y - (d + e) / 2), crs or None)


def caches(path: Path) -> list[Path]:
    """Return the overviews, masks and statistics that other programs keep for an image."""
    return named(path.parent, [path.name + ending for ending in _CACHES])


def descriptions(path: Path) -> list[Path]:
    """Return the headers and world files of an image, but none that a namesake may need."""
    *own_worlds, shared_world = _world_names(path)
    names = [f"{path.name}.hdr", *own_worlds]
    namesakes = _namesakes(path)
    if not namesakes:
        names += [shared_world, *(f"{path.stem}.{end}" for end in ("hdr", "aux", "rrd", "sta"))]
    found = named(path.parent, names)
    if path.suffix.lower() in TIFF_SUFFIXES and path.exists():
        own = find_header(path)
        if own is not None and own not in found:
            found.append(own)
    return found
