"""A fill value that the file does not declare: take the caller's word for it, or notice it."""

from dataclasses import replace
from numbers import Real

import numpy as np
from scipy import ndimage

from loglrtr._errors import InputError, warn
from loglrtr._toolbox.files.cube import Request, Source
from loglrtr._toolbox.files.values import HUGE, blank, matches
from loglrtr._types import Array

#: The usual markers that no scene has in all its bands, wherever they lie.
_MARKERS = (-999, -9999, -10000, -32767, -32768, -99999, -999999)
#: The usual markers that can also be shadow or glare. They count only as a border.
_AMBIGUOUS = (0, -1, 255, 32767, 65535)
#: A border covers this fraction of the image's outline or more. A cut corner just does.
_OUTLINE_FRACTION = 0.05
#: A scene fades into shadow or glare, but drops into a border: the pixels beside one are at
#: least this fraction of the typical pixel's distance from it.
_CLIFF = 0.5
#: The sample has no more than this many rows and columns.
_SAMPLE_SIDE = 1024


def settle(source: Source, nodata: float | None, role: str = "") -> Source:
    """Apply the caller's ``nodata``. If there is none, warn of a fill that nobody declared."""
    if nodata is not None:
        return declare(source, nodata, role)
    found = find(source)
    if found is not None:
        value, fraction = found
        warn(
            f"{fraction:.1%} of the pixels of the {role.upper() or 'image'} are {value:g} in every "
            "band. That looks like a fill value, which spoils the result unless it is declared "
            f"as nodata: give {value:g} for {Request(role=role).flag('nodata')}, or nan if these "
            "pixels are real."
        )
    return source


def declare(source: Source, nodata: float | None, role: str = "") -> Source:
    """Treat a stored number as missing, besides what the file declares.

    A number that is not negative can also be a true value, so it must fill a pixel's every band.
    """
    if nodata is not None and not isinstance(nodata, Real):
        raise InputError(f"{Request(role=role).flag('nodata')} is {nodata!r}: give a number.")
    if nodata is None or np.isnan(nodata):
        return source
    marker = float(nodata)

    def window(rows: slice, columns: slice) -> Array:
        part = source.window(rows, columns)
        missing = matches(source.scaling.undo(part), marker)
        if 0 <= marker < HUGE:
            missing = (missing | np.isnan(part)).all(axis=2, keepdims=True)
        return blank(part, missing)

    # With a marker that can be a true value, the metadata would blank those values too.
    keeps_marker = marker < 0 and source.meta.nodata is None
    meta = replace(source.meta, nodata=marker) if keeps_marker else source.meta
    return replace(source, window=window, meta=meta)


def _sample(source: Source) -> tuple[Array, Array]:
    """Return the lowest and the highest stored number of each pixel, on a grid with the edges."""
    rows, columns = (
        np.linspace(0, size - 1, min(size, _SAMPLE_SIDE)).round().astype(int)
        for size in source.shape[:2]
    )
    bad = source.meta.bad_bands
    lowest, highest = [], []
    for top, strip in source.strips():
        inside = rows[(rows >= top) & (rows < top + len(strip))] - top
        part = source.scaling.undo(strip[np.ix_(inside, columns)])
        if bad is not None and not np.all(bad):
            part = part[..., np.logical_not(bad)]
        lowest.append(np.fmin.reduce(part, axis=2))
        highest.append(np.fmax.reduce(part, axis=2))
    return np.vstack(lowest).astype(float), np.vstack(highest).astype(float)


def _is_border(filled: Array, distance: Array) -> bool:
    """Do these pixels lie along the outline, and end in a cliff?"""
    known = np.isfinite(distance)
    outline = known & ~ndimage.binary_erosion(known)
    if np.mean(filled[outline]) < _OUTLINE_FRACTION:
        return False
    others = known & ~filled
    beside = ndimage.binary_dilation(filled) & others
    return bool(beside.any() and np.median(distance[beside]) > _CLIFF * np.median(distance[others]))


def find(source: Source) -> tuple[float, float] | None:
    """Return a number that seems to be a fill, and the fraction of the pixels that hold it."""
    lowest, highest = _sample(source)
    flat = np.where(lowest == highest, lowest, np.nan)
    huge = flat[np.isfinite(flat) & (np.abs(flat) >= HUGE)][:1].tolist()
    for value in *huge, *_MARKERS, *_AMBIGUOUS:
        filled = flat == value
        if not filled.any() or filled.all():
            continue
        if value not in _AMBIGUOUS or _is_border(filled, np.abs(lowest / 2 + highest / 2 - value)):
            return value, float(filled.mean())
    return None
