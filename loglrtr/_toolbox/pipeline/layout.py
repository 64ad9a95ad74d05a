"""How two images lie on each other, going by their georeferencing or else by their shapes."""

from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from loglrtr._errors import InputError
from loglrtr._toolbox.calibration.geometry.warp import Warp
from loglrtr._toolbox.files.cube import Source
from loglrtr._toolbox.files.formats import gdal
from loglrtr._types import Array

Shape = tuple[int, ...]

#: Without georeferencing, the ratios of the rows and of the columns may differ by this share,
#: which is what rounding a small image's size can do.
_SAME_RATIO = 0.04
#: A ratio up to this much above a whole number is fused at that number, and others at the next.
_ROUND_DOWN = 0.05
#: Grids count as aligned if they drift apart by under this many HSI pixels over the scene.
_DRIFT = 0.02


class Map(Protocol):
    """Takes places in the HSI to places in the MSI, and back."""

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


@dataclass(frozen=True, eq=False)
class _Reprojection:
    """A :class:`Map` between grids in two reference systems."""

    to_ground: tuple[Warp, Warp]
    crs: tuple[str, str]

    def _across(self, where: Array, start: int, end: int) -> Array:
        x, y = np.moveaxis(self.to_ground[start](where), -1, 0)
        ground = gdal.transform_points(self.crs[start], self.crs[end], x, y)
        return self.to_ground[end].inverse(np.stack(ground, axis=-1))

    def __call__(self, where: Array) -> Array:
        return self._across(where, 0, 1)

    def inverse(self, where: Array) -> Array:
        return self._across(where, 1, 0)


def layout(hsi: Source, msi: Source) -> Layout:
    """Lay the HSI over the MSI."""
    if hsi.meta.transform is None or msi.meta.transform is None:
        return _by_shape(hsi.shape, msi.shape)
    coarse, fine = _to_ground(hsi.meta.transform), _to_ground(msi.meta.transform)
    if hsi.meta.crs and msi.meta.crs and gdal.crs_names(hsi.meta.crs, msi.meta.crs):
        nominal = _Reprojection((coarse, fine), (hsi.meta.crs, msi.meta.crs))
        return _unaligned(nominal, hsi.shape, msi.shape, mapped=True)
    matrix = np.linalg.solve(fine.matrix, coarse.matrix)
    straight, ratio = Warp(matrix, fine.inverse(coarse.origin).round(6)), round(matrix[0, 0])
    drift = np.abs(matrix - ratio * np.eye(2)) @ hsi.shape[:2]
    if ratio < 1 or drift.max() > _DRIFT * ratio:
        return _unaligned(straight, hsi.shape, msi.shape, mapped=True)
    return _aligned(ratio, straight.origin, hsi.shape, msi.shape)


def _to_ground(transform: tuple[float, ...]) -> Warp:
    a, b, c, d, e, f = transform[:6]
    matrix = np.array([[b, a], [e, d]], dtype=float)
    if not np.isfinite(matrix).all() or np.linalg.det(matrix) == 0:
        raise InputError(f"The transform {transform} gives the pixels no area. Correct it.")
    return Warp(matrix, matrix.sum(axis=1) / 2 + (c, f))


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
    """Return places all round the outer edge of a box of pixels."""
    rows, columns = (np.linspace(part.start, part.stop, 33) - 0.5 for part in box)
    places = np.stack(np.meshgrid(rows, columns, indexing="ij"), axis=-1)
    return np.vstack([places[0], places[-1], places[:, 0], places[:, -1]])


def covering(places: Array, shape: Shape, margin: int = 0) -> tuple[slice, slice]:
    """Return the box of an image's pixels that holds these places. It may be empty."""
    places = places[np.isfinite(places).all(axis=1)]
    if not len(places):
        return slice(0, 0), slice(0, 0)
    ends = np.array([places.min(axis=0) + 1e-6, places.max(axis=0) - 1e-6]) + 0.5
    first, last = np.clip(np.floor(ends) + [[-margin], [margin + 1]], 0, shape[:2]).astype(int)
    return slice(int(first[0]), int(last[0])), slice(int(first[1]), int(last[1]))


def _unaligned(nominal: Map, hsi: Shape, msi: Shape, mapped: bool) -> Layout:
    shared = covering(nominal.inverse(outline((slice(0, msi[0]), slice(0, msi[1])))), hsi)
    if any(part.stop - part.start < 2 for part in shared):
        raise _no_overlap()
    box, middle = covering(nominal(outline(shared)), msi), outline(shared).mean(axis=0)
    sides = np.linalg.norm(nominal(middle + np.eye(2)) - nominal(middle[None]), axis=1)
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
