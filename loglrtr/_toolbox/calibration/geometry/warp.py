"""Smooth maps between two grids, and resampling along them.

A place is (row, column) on an array's last axis, with whole numbers at pixel centres.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage, sparse
from scipy.interpolate import BSpline

from loglrtr._types import Array

#: Quintic splines: cubic ones blur an MSI's finest detail measurably.
_ORDER = 5
#: Points resampled at once, which bounds the memory.
_CHUNK = 2**15
#: An inverse that is further off than this, in HSI pixels, gets so many Newton steps.
_ASTRAY, _NEWTON_STEPS = 0.02, 16


def coords(shape: tuple[int, ...]) -> Array:
    """Return the position of every pixel."""
    return np.moveaxis(np.indices(shape[:2], dtype=float), 0, -1)


def within(where: Array, shape: tuple[int, ...], margin: float = 0.0) -> Array:
    """Mark the coordinates that lie on an image, or no further than ``margin`` beyond its edge."""
    last = np.subtract(shape[:2], 0.5)
    return np.asarray(np.all((where >= -0.5 - margin) & (where <= last + margin), axis=-1))


def nearest(image: Array, where: Array) -> Array:
    """Return the value of the nearest pixel at each place."""
    index = np.clip(np.rint(where).astype(int), 0, np.subtract(image.shape[:2], 1))
    return image[index[..., 0], index[..., 1]]


def linear(image: Array, where: Array) -> Array:
    """Interpolate each band linearly, holding the edge's values beyond it."""
    index = np.moveaxis(where, -1, 0)
    bands = np.moveaxis(image, -1, 0)
    return np.stack([ndimage.map_coordinates(b, index, order=1, mode="nearest") for b in bands], -1)


def spline_basis(positions: Array, intervals: int, degree: int = 3) -> Array:
    """Return uniform B-splines on [0, 1] as columns. Beyond its ends they keep their values."""
    knots = np.arange(-degree, intervals + degree + 1) / intervals
    return BSpline.design_matrix(np.clip(positions, 0, 1), knots, degree).toarray()


def resample(image: Array, where: Array) -> Array:
    """Interpolate all bands by splines, mirroring the image beyond its edges.

    This is ``ndimage.map_coordinates``, but with the weights found once for all bands.
    """
    coefficients = image
    for axis in (0, 1):
        coefficients = ndimage.spline_filter1d(coefficients, _ORDER, axis, image.dtype, "reflect")
    table, flat = coefficients.reshape(-1, image.shape[2]), where.reshape(-1, 2)
    result = np.empty((len(flat), image.shape[2]), image.dtype)
    for start in range(0, len(flat), _CHUNK):
        part = flat[start : start + _CHUNK]
        (rows, down), (columns, along) = (_taps(part[:, n], image.shape[n]) for n in (0, 1))
        weights = (down[:, :, None] * along[:, None]).astype(image.dtype)
        index = rows[:, :, None] * image.shape[1] + columns[:, None]
        starts = np.arange(len(part) + 1) * (_ORDER + 1) ** 2
        matrix = sparse.csr_array((weights.ravel(), index.ravel(), starts), (len(part), len(table)))
        result[start : start + _CHUNK] = matrix @ table
    return result.reshape(*where.shape[:-1], -1)


def mirrored(index: Array, size: int) -> Array:
    """Fold indices that leave an axis back into it."""
    return np.minimum(index % (2 * size), (-1 - index) % (2 * size))


def _taps(positions: Array, size: int) -> tuple[Array, Array]:
    whole, fraction = np.divmod(positions, 1)
    index = whole.astype(int)[:, None] + np.arange(_ORDER + 1) - _ORDER // 2
    return mirrored(index, size), spline_basis(fraction, 1, _ORDER)


@dataclass(frozen=True, eq=False)
class Warp:
    """Takes a position in the HSI to the position in the MSI that shows the same ground."""

    #: The affine part is ``place @ matrix.T + origin``.
    matrix: Array
    origin: Array
    #: What is added to that at each HSI pixel, if anything.
    displacement: Array | None = None

    @classmethod
    def through(cls, centres: Array) -> "Warp":
        """Return the map that takes each HSI pixel to its entry of ``centres``."""
        design = np.dstack([coords(centres.shape), np.ones(centres.shape[:2])])
        affine = np.linalg.lstsq(design.reshape(-1, 3), centres.reshape(-1, 2))[0]
        return cls(affine[:2].T, affine[2], centres - design @ affine)

    @property
    def ratio(self) -> float:
        """How many MSI pixels span one HSI pixel."""
        return float(np.sqrt(abs(np.linalg.det(self.matrix))))

    def __call__(self, where: Array) -> Array:
        straight = where @ self.matrix.T + self.origin
        return (
            straight if self.displacement is None else straight + linear(self.displacement, where)
        )

    def inverse(self, where: Array) -> Array:
        """Take coordinates in the MSI back to the HSI."""
        back = np.linalg.inv(self.matrix).T
        found = (where - self.origin) @ back
        if self.displacement is not None:
            # Each step cuts the error by the gradient of the displacement, a tenth or so.
            for _ in range(4):
                found = (where - self.origin - linear(self.displacement, found)) @ back
            # A swath may curve more than that.
            astray = np.abs((self(found) - where) @ back).max(axis=-1) > _ASTRAY
            if astray.any():
                found[astray] = self._newton(where[astray], (where[astray] - self.origin) @ back)
        return found

    def _newton(self, targets: Array, found: Array) -> Array:
        """Solve for a list of points by damped Newton steps, with a Jacobian across two pixels."""
        for _ in range(_NEWTON_STEPS):
            columns = [(self(found + step) - self(found - step)) / 2 for step in np.eye(2)]
            # A little of the affine part keeps the Jacobian regular where the swath folds.
            jacobian = np.stack(columns, axis=-1) + self.matrix / 4
            found = found + np.linalg.solve(jacobian, (targets - self(found))[..., None])[..., 0]
        return found

    def moved(self, shift: Array) -> "Warp":
        """Return the map with ``shift`` MSI pixels added to every place."""
        return replace(self, origin=self.origin + shift)
