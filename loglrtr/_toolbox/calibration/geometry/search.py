"""A brute-force search for the turn, zoom and shift from which registration can start."""

from itertools import product
from typing import NamedTuple

import numpy as np

from loglrtr._toolbox.calibration import span
from loglrtr._toolbox.calibration.geometry import warp
from loglrtr._toolbox.calibration.geometry.pyramid import LEVEL_BLUR, Level
from loglrtr._toolbox.calibration.geometry.warp import Warp
from loglrtr._types import Array

#: The limits that we promise, 10 degrees and 10 %, and a little more.
_ANGLES, _ZOOMS = (-12, -8, -4, 0, 4, 8, 12), (0.89, 0.945, 1.0, 1.06, 1.12)
#: The largest shift, in HSI pixels.
_SHIFT = 3
#: With fewer pixels on a side, some turn or far shift always fits by chance.
_SIDE_TO_TURN, _SIDE_PER_SHIFT = 14, 5
#: A start must leave under this share of the misfit of not moving at all.
_CLEARLY_BETTER = 0.75


class Motion(NamedTuple):
    """A change of the HSI's places about their middle, before they are mapped to the MSI."""

    degrees: float = 0.0
    zoom: float = 1.0
    shift: tuple[float, ...] = (0.0, 0.0)
    flipped: bool = False

    def __call__(self, where: Array, middle: Array) -> Array:
        cos, sin = np.cos(np.radians(self.degrees)), np.sin(np.radians(self.degrees))
        matrix = self.zoom * np.array([[cos, -sin], [sin, cos]])
        if self.flipped:
            matrix = matrix[::-1]
        return (where - middle) @ matrix.T + middle + self.shift


def _misfits(level: Level, start: Warp, motions: list[Motion]) -> Array:
    """Return the share of the MSI's detail that lies outside the span after each motion."""
    blurred = span.smooth(level.msi, LEVEL_BLUR * level.step * start.ratio / level.binning)
    middle = level.places.mean(axis=(0, 1))
    # A smaller span than registration's, so that a wrong place is less likely to fit.
    basis = span.detail(level.components[..., :6], level.valid)
    shares = []
    for first in range(0, len(motions), 256):
        moved = np.stack([m(level.places, middle) for m in motions[first : first + 256]], axis=2)
        where = level.in_bins(start(moved))
        seen = span.detail(warp.linear(blurred, where), level.valid)
        left = span.outside(basis, seen, level.valid.astype(float))
        counts = (warp.within(where, blurred.shape) & level.valid[..., None])[..., None]
        share = np.sum(counts * left**2, (0, 1)) / (np.sum(counts * seen**2, (0, 1)) + 1e-30)
        enough = counts.sum(axis=(0, 1, 3)) > level.valid.sum() / 3
        shares.append(np.where(enough, share.mean(axis=1), 1))
    return np.concatenate(shares)


def best_start(level: Level, start: Warp, may_turn: bool) -> Motion:
    """Return the motion, within the limits, that fits best; or none, if none is clearly better."""
    side = min(level.valid.shape)
    steps = min(-(-_SHIFT // level.step), side // _SIDE_PER_SHIFT)
    shifts = list(product(level.step * np.arange(-steps, steps + 1.0), repeat=2))
    motions = [Motion(), *(Motion(shift=shift) for shift in shifts)]
    if may_turn and side >= _SIDE_TO_TURN:
        motions += [Motion(*values) for values in product(_ANGLES, _ZOOMS, shifts)]
    misfits = _misfits(level, start, motions)
    plain = 1 + int(misfits[1 : 1 + len(shifts)].argmin())
    if misfits[plain] >= _CLEARLY_BETTER * misfits[0]:
        plain = 0
    return motions[misfits.argmin() if misfits.min() < _CLEARLY_BETTER * misfits[plain] else plain]


def beyond_limits(level: Level, start: Warp) -> str | None:
    """Say how the images differ, if a motion beyond the limits makes them agree."""
    side = min(level.valid.shape)
    if side < _SIDE_TO_TURN:
        return None
    turns = product(range(-175, 181, 5), (False, True))
    motions = [Motion(degrees, flipped=flipped) for degrees, flipped in turns]
    motions += [Motion(zoom=zoom) for zoom in np.geomspace(0.6, 1.7, 22)]
    far = level.step * np.arange(-(side // 2), side // 2 + 1.0)
    motions += [Motion(shift=shift) for shift in product(far, repeat=2)]
    misfits = _misfits(level, start, motions)
    best = motions[misfits.argmin()]
    if misfits.min() > np.median(misfits) / 2:
        return None
    if best.flipped:
        return "one image is a mirror image of the other, or has its rows and columns swapped"
    if abs(best.degrees) > max(_ANGLES):
        return f"one image is turned by about {abs(best.degrees):.0f}°, and the limit is 10°"
    if not min(_ZOOMS) <= best.zoom <= max(_ZOOMS):
        return f"their scales differ by about {abs(best.zoom - 1):.0%}, and the limit is 10%"
    if np.abs(best.shift).max() > _SHIFT:
        distance = np.linalg.norm(best.shift)
        return f"they lie about {distance:.0f} HSI pixels apart, and the limit is {_SHIFT}"
    return None
