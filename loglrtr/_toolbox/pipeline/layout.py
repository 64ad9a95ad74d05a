"""How two images lie on each other, going by their georeferencing or else by their shapes."""

from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np
from scipy import ndimage

from loglrtr._errors import InputError, warn
from loglrtr._toolbox.calibration.geometry import warp
from loglrtr._toolbox.calibration.geometry.warp import Warp
from loglrtr._toolbox.files.cube import Source
from loglrtr._toolbox.files.formats import gdal
from loglrtr._types import Array, Box

Shape = tuple[int, ...]

#: Without georeferencing, the ratios of the rows and of the columns may differ by this fraction,
#: which is what rounding a small image's size can do.
_SAME_RATIO = 0.04
#: A ratio up to this much above a whole number is fused at that number, and others at the next.
_ROUND_DOWN = 0.05
#: Grids count as aligned if they drift apart by under this many HSI pixels over the scene.
_DRIFT = 0.02


class Map(Protocol):
    """Takes pixel coordinates in the HSI to those in the MSI, and back."""

    def __call__(self, where: Array) -> Array: ...
    def inverse(self, where: Array) -> Array: ...


class Axis(NamedTuple):
    """Along one axis: ``cells`` stretches of ``ratio`` MSI pixels, from pixel ``fine``."""

    fine: int
    cells: int
    #: The pixels of those cells that belong in the output.
    keep: slice


@dataclass(frozen=True)
class Layout:
    ratio: int
    axes: list[Axis]
    nominal: Map
    #: The HSI pixel that lies on the first cell, where each lies on one; otherwise None.
    first: tuple[int, ...] | None
    #: Did the georeferencing decide?
    mapped: bool


class _Ground(NamedTuple):
    """Takes the pixels of an image to its map."""

    warp: Warp
    crs: str | None
    #: The longitude of the image's middle, if its map is in degrees.
    longitude: float | None = None

    def pixels(self, points: Array, crs: str | None) -> Array:
        """Return the pixels at these points of another map."""
        x, y = np.moveaxis(points, -1, 0)
        if crs and self.crs and crs != self.crs:
            x, y = gdal.transform_points(crs, self.crs, x, y)
        if self.longitude is not None:
            x = x - _turns(x, self.longitude)
        return self.warp.inverse(np.stack([x, y], axis=-1))


def _turns(longitude: Array | float, near: float) -> Array:
    """Return the multiple of 360 degrees by which a longitude is out of another's range."""
    return 360 * np.round(np.nan_to_num(longitude - near, posinf=0) / 360)


@dataclass(frozen=True, eq=False)
class _Reprojection:
    """A :class:`Map` by way of the ground, for two reference systems or a swath."""

    hsi: _Ground
    msi: _Ground

    def __call__(self, where: Array) -> Array:
        return self.msi.pixels(self.hsi.warp(where), self.hsi.crs)

    def inverse(self, where: Array) -> Array:
        return self.hsi.pixels(self.msi.warp(where), self.msi.crs)


def layout(hsi: Source, msi: Source) -> Layout:
    """Lay the HSI over the MSI."""
    coarse, fine = _ground(hsi), _ground(msi)
    if coarse is None or fine is None:
        found = _by_shape(hsi.shape, msi.shape)
        mapped, other = ("MSI", hsi) if coarse is None else ("HSI", msi)
        is_swath = hsi.meta.geolocation is not None or msi.meta.geolocation is not None
        if (coarse or fine) and (found.first is None or other.meta.crs or is_swath):
            warn(
                f"Only the {mapped} has a map that we can read, so the two images are laid corner "
                "to corner. If they do not show just the same ground, georeference the other."
            )
        return found
    is_swath = coarse.warp.displacement is not None or fine.warp.displacement is not None
    if is_swath and not (coarse.crs and fine.crs):
        raise InputError("To lie on a swath, an image needs a CRS. Set it, as with gdal_edit.")
    if is_swath or gdal.crs_differ(coarse.crs, fine.crs):
        return _unaligned(_Reprojection(coarse, fine), hsi.shape, msi.shape, mapped=True)
    origin = coarse.warp.origin
    if coarse.longitude is not None and fine.longitude is not None:
        origin = origin - [_turns(coarse.longitude, fine.longitude), 0]
    matrix = np.linalg.solve(fine.warp.matrix, coarse.warp.matrix)
    straight, ratio = Warp(matrix, fine.warp.inverse(origin).round(6)), round(matrix[0, 0])
    drift = np.abs(matrix - ratio * np.eye(2)) @ hsi.shape[:2]
    if ratio < 1 or drift.max() > _DRIFT * ratio:
        return _unaligned(straight, hsi.shape, msi.shape, mapped=True)
    return _aligned(ratio, straight.origin, hsi.shape, msi.shape)


def _ground(image: Source) -> _Ground | None:
    transform, crs = image.meta.transform, image.meta.crs
    if image.meta.geolocation is not None:
        return _swath(np.array(image.meta.geolocation, dtype=float), crs or "EPSG:4326")
    if transform is None:
        return None
    a, b, c, d, e, f = transform[:6]
    matrix = np.array([[b, a], [e, d]], dtype=float)
    if not np.isfinite(matrix).all() or np.linalg.det(matrix) == 0:
        raise InputError(f"The transform {transform} gives the pixels no area. Correct it.")
    grid = Warp(matrix, matrix.sum(axis=1) / 2 + (c, f))
    x, y = grid(np.divide(image.shape[:2], 2))
    is_degrees = crs and abs(x) <= 360 and abs(y) <= 90 and gdal.parse_crs(crs).is_geographic
    return _Ground(grid, crs, x if is_degrees else None)


def _swath(centres: Array, crs: str) -> _Ground:
    """Follow each pixel's coordinates. Those that are missing continue their neighbours'."""
    known, pixels = np.isfinite(centres).all(axis=2), warp.coords(centres.shape)
    design = np.dstack([pixels, np.ones(known.shape)])
    if not known.any() or np.linalg.matrix_rank(design[known]) < 3:
        raise InputError("The swath's pixels have no coordinates. Get the product again.")
    if gdal.parse_crs(crs).is_geographic:
        # A projection about the swath itself has no seam at a pole or at the antimeridian.
        longitude, latitude = centres[known][known.sum() // 2]
        local = f"+proj=stere +lon_0={longitude} +lat_0={latitude} +datum=WGS84"
        centres[known] = np.transpose(gdal.transform_points(crs, local, *centres[known].T))
        crs = local
    plane = design @ np.linalg.lstsq(design[known], centres[known])[0]
    nearest = tuple(ndimage.distance_transform_edt(~known, None, False, True))
    return _Ground(Warp.through(plane + (centres - plane)[nearest]), crs)


def _by_shape(hsi: Shape, msi: Shape) -> Layout:
    """Take the top left corners to coincide; and the others too, if no whole ratio nearly fits."""
    ratios = np.divide(msi[:2], hsi[:2])
    ratio = round(float(np.sqrt(ratios.prod())))
    if ratio and all(abs(msi[n] - ratio * hsi[n]) < ratio for n in (0, 1)):
        axes = [Axis(0, -(-size // ratio), slice(0, size)) for size in msi[:2]]
        nominal = Warp(ratio * np.eye(2), np.full(2, (ratio - 1) / 2))
        return Layout(ratio, axes, nominal, (0, 0), mapped=False)
    if ratios.min() < 1 or ratios.max() > (1 + _SAME_RATIO) * ratios.min():
        raise InputError(
            f"The HSI has shape {hsi} and the MSI {msi}, but the MSI's rows and columns must be "
            "one multiple of the HSI's, whole multiple or not. "
            + (
                "Give the HSI first."
                if ratios.max() < 1
                else "Crop them to the same ground, and put the bands on the last axis."
            )
        )
    return _unaligned(Warp(np.diag(ratios), (ratios - 1) / 2), hsi, msi, mapped=False)


def _no_overlap() -> InputError:
    return InputError("The two images do not overlap. Check their georeferencing.")


def _aligned(ratio: int, origin: Array, hsi: Shape, msi: Shape) -> Layout:
    axes, first = [], []
    for n in (0, 1):
        edge = round(origin[n] - (ratio - 1) / 2)
        start, stop = max(edge, 0), min(edge + ratio * hsi[n], msi[n])
        if stop - start < ratio:
            raise _no_overlap()
        before, through = (start - edge) // ratio, -((edge - stop) // ratio)
        fine = edge + ratio * before
        axes.append(Axis(fine, through - before, slice(start - fine, stop - fine)))
        first.append(before)
    return Layout(ratio, axes, Warp(ratio * np.eye(2), origin), tuple(first), mapped=True)


def outline(box: tuple[slice, ...]) -> Array:
    """Return coordinates all round the outer edge of a box of pixels."""
    rows, columns = (np.linspace(part.start, part.stop, 33) - 0.5 for part in box)
    grid = np.stack(np.meshgrid(rows, columns, indexing="ij"), axis=-1)
    return np.vstack([grid[0], grid[-1], grid[:, 0], grid[:, -1]])


def covering(points: Array, shape: Shape, margin: int = 0) -> Box:
    """Return the box of an image's pixels that holds these coordinates. It may be empty."""
    points = points[np.isfinite(points).all(axis=1)]
    if not len(points):
        return slice(0, 0), slice(0, 0)
    ends = np.array([points.min(axis=0) + 1e-6, points.max(axis=0) - 1e-6]) + 0.5
    first, last = np.clip(np.floor(ends) + [[-margin], [margin + 1]], 0, shape[:2]).astype(int)
    return slice(int(first[0]), int(last[0])), slice(int(first[1]), int(last[1]))


def _unaligned(nominal: Map, hsi: Shape, msi: Shape, mapped: bool) -> Layout:
    shared = covering(nominal.inverse(outline((slice(0, msi[0]), slice(0, msi[1])))), hsi)
    if any(part.stop - part.start < 2 for part in shared):
        raise _no_overlap()
    box, middle = covering(nominal(outline(shared)), msi), outline(shared).mean(axis=0)
    # A swath's pixels are uneven, so measure across the whole overlap.
    spans = np.array([part.stop - part.start - 1 for part in shared])
    ends = [nominal(middle + sign * np.diag(spans) / 2) for sign in (-1, 1)]
    sides = np.linalg.norm(ends[1] - ends[0], axis=1) / spans
    if sides.max() < 1 - _ROUND_DOWN:
        raise InputError(
            f"An HSI pixel spans only {sides[0]:.3g} x {sides[1]:.3g} MSI pixels. Give the HSI "
            "first, or check the georeferencing."
        )
    ratio = int(np.ceil(sides.max() - _ROUND_DOWN))
    sizes = [part.stop - part.start for part in box]
    if min(sizes) < ratio:
        raise _no_overlap()
    axes = [Axis(p.start, -(-n // ratio), slice(0, n)) for p, n in zip(box, sizes, strict=True)]
    return Layout(ratio, axes, nominal, None, mapped)
