"""An exhaustive search for the rotation, zoom and shift from which registration can start."""

from dataclasses import dataclass, field, replace
from itertools import product

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from loglrtr._toolbox.calibration.filters import highpass, smooth
from loglrtr._toolbox.calibration.geometry import warp
from loglrtr._toolbox.calibration.geometry.pyramid import LEVEL_BLUR, Level
from loglrtr._toolbox.calibration.geometry.warp import Warp
from loglrtr._types import Array

#: The limits that we promise, 10 degrees and 10 %, and a little more.
_ANGLES, _ZOOMS = (-12, -8, -4, 0, 4, 8, 12), (0.89, 0.945, 1.0, 1.06, 1.12)
#: The largest shift: in HSI pixels, and as a fraction of the image's side.
_SHIFT, _SHIFT_OF_SIDE = 15, 1 / 4
#: With fewer pixels on a side, some rotation always fits by chance.
_SIDE_TO_ROTATE = 14
#: A start must leave under this fraction of the misfit of a simpler one.
_CLEARLY_BETTER = 0.75
#: A shift that leaves less than this is so near that registration finds any rotation itself.
_GOOD_ENOUGH = 0.02
#: A smaller subspace than registration's, so that a wrong position is less likely to fit.
_COMPONENTS = 6


@dataclass(frozen=True)
class Motion:
    """A change of the HSI's coordinates about their middle, before they are mapped to the MSI."""

    degrees: float = 0.0
    zoom: float = 1.0
    shift: tuple[float, ...] = (0.0, 0.0)
    flipped: bool = False

    def __call__(self, where: Array, middle: Array) -> Array:
        cos, sin = np.cos(np.radians(self.degrees)), np.sin(np.radians(self.degrees))
        matrix = self.zoom * np.array([[cos, -sin], [sin, cos]])
        if self.flipped:
            matrix = matrix[::-1]
        return (where + self.shift - middle) @ matrix.T + middle

    def in_pixels_of(self, factor: int) -> "Motion":
        """Return the same motion for an HSI that is ``factor`` times finer."""
        return replace(self, shift=tuple(factor * each for each in self.shift))

    def excess(self) -> str:
        """Say how a motion from :func:`beyond_limits` is beyond them."""
        if self.flipped:
            return "one image is a mirror image of the other, or has its rows and columns swapped"
        if self.degrees:
            return f"one image is rotated by about {abs(self.degrees):.0f}°, and the limit is 10°"
        if self.zoom != 1:
            return f"their scales differ by about {abs(self.zoom - 1):.0%}, and the limit is 10%"
        return (
            f"they lie about {np.linalg.norm(self.shift):.0f} HSI pixels apart, and the limit is "
            f"{_SHIFT}, or a quarter of a small image"
        )


@dataclass(frozen=True, order=True)
class _Trial:
    misfit: float
    motion: Motion = field(compare=False)


class _Search:
    """The fraction of the MSI's high-pass that lies outside the subspace, for many motions."""

    def __init__(self, level: Level, start: Warp) -> None:
        self.level, self.start = level, start
        self.blurred = smooth(level.msi, LEVEL_BLUR * level.step * start.ratio / level.binning)
        self.basis = highpass(level.components[..., :_COMPONENTS], level.valid)[level.valid]
        self.products = np.einsum("pa,pb->pab", self.basis, self.basis)

    def best(self, motion: Motion, steps: tuple[int, ...] = (0, 0)) -> _Trial:
        """Try the motion with every shift of up to ``steps`` of the level's pixels."""
        level, (_, count) = self.level, self.basis.shape
        wider = warp.coords(tuple(np.add(level.valid.shape, np.multiply(2, steps)))) - steps
        moved = motion(level.coords[0, 0] + level.step * wider, level.coords.mean(axis=(0, 1)))
        where = level.in_bins(self.start(moved))
        on_msi = warp.within(where, self.blurred.shape) & warp.nearest(level.msi_valid, where)
        degraded = highpass(warp.linear(self.blurred, where), on_msi) * on_msi[..., None]
        windows, masks = (
            sliding_window_view(image, level.valid.shape, (0, 1))[..., level.valid]
            for image in (degraded, on_msi)
        )
        grams = np.tensordot(masks.astype(float), self.products, 1)
        grams += (1e-9 * np.sum(self.basis**2) + 1e-30) * np.eye(count)
        cross = windows @ self.basis
        explained = np.sum(cross @ np.linalg.inv(grams) * cross, axis=3)
        power, pixels = np.einsum("ijcp,ijcp->ijc", windows, windows), masks.sum(axis=2)
        # A regression on few pixels explains more by chance.
        misfits = np.mean(1 - explained / (power + 1e-30), axis=2) * pixels
        misfits = np.where(pixels > len(self.basis) / 3, misfits / np.maximum(pixels - count, 1), 1)
        index = np.unravel_index(misfits.argmin(), misfits.shape)
        shift = tuple(level.step * np.subtract(index, steps))
        return _Trial(float(misfits[index]), replace(motion, shift=shift))


def _steps(level: Level) -> tuple[int, ...]:
    """Return the largest shift along each axis, in the level's pixels."""
    limits = np.minimum(_SHIFT / level.step, _SHIFT_OF_SIDE * np.array(level.valid.shape))
    return tuple(np.ceil(limits - 0.25).astype(int))


def best_start(level: Level, start: Warp, may_rotate: bool) -> Motion:
    """Return the motion, within the limits, that fits best; or none, if none is clearly better."""
    search, steps = _Search(level, start), _steps(level)
    best, shifted = search.best(Motion()), search.best(Motion(), steps)
    candidates = [shifted]
    if may_rotate and min(level.valid.shape) >= _SIDE_TO_ROTATE and shifted.misfit > _GOOD_ENOUGH:
        motions = (Motion(*each) for each in product(_ANGLES, _ZOOMS))
        candidates.append(min(search.best(motion, steps) for motion in motions))
    for candidate in candidates:
        if candidate.misfit < _CLEARLY_BETTER * best.misfit:
            best = candidate
    return best.motion


def beyond_limits(level: Level, start: Warp) -> Motion | None:
    """Return the motion beyond the limits that makes the images agree, if there is one."""
    side = min(level.valid.shape)
    if side < _SIDE_TO_ROTATE:
        return None
    search = _Search(level, start)
    rotations = product(range(-175, 181, 5), (False, True))
    trials = [search.best(Motion(degrees, flipped=flipped)) for degrees, flipped in rotations]
    trials += [search.best(Motion(zoom=zoom)) for zoom in np.geomspace(0.6, 1.7, 22)]
    trials.append(search.best(Motion(), (side // 2, side // 2)))
    best, usual = min(trials).motion, np.median([trial.misfit for trial in trials])
    is_within = (
        not best.flipped
        and abs(best.degrees) <= max(_ANGLES)
        and min(_ZOOMS) <= best.zoom <= max(_ZOOMS)
        and np.all(np.abs(best.shift) <= level.step * np.array(_steps(level)))
    )
    return None if is_within or min(trials).misfit > usual / 2 else best
