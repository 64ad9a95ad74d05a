"""A pair at reduced size, on which to compare alignments: one level of a pyramid."""

from dataclasses import dataclass

import numpy as np

from loglrtr._toolbox.calibration.filters import local_mean, smooth
from loglrtr._toolbox.calibration.geometry import warp
from loglrtr._toolbox.calibration.geometry.footprints import LEAST_SIGMA, Footprints
from loglrtr._types import Array

#: The MSI is binned to about this many pixels across one of the level's, to save time.
_FINE_RATIO = 4
#: The extra blur on the HSI at the upper levels, in their own pixels. It stops aliasing.
LEVEL_BLUR = 0.55


def binned(image: Array, factor: int) -> Array:
    """Return the means of square blocks, dropping an incomplete last row and column."""
    rows, columns = (size // factor for size in image.shape[:2])
    blocks = image[: rows * factor, : columns * factor]
    strips = blocks.reshape(rows, factor, columns * factor, -1).mean(axis=1)
    return np.mean([strips[:, n::factor] for n in range(factor)], axis=0)


@dataclass(frozen=True, eq=False)
class Level:
    """Every ``step``-th HSI pixel, and the MSI. Coordinates and sigmas are at full size."""

    step: int
    coords: Array
    components: Array
    valid: Array
    msi: Array
    msi_valid: Array
    #: How many MSI pixels were binned along each side of one of ``msi``'s.
    binning: int

    @classmethod
    def of(
        cls, components: Array, valid: Array, msi: Array, msi_valid: Array, ratio: float, step: int
    ) -> "Level":
        """Reduce the HSI's principal components and the MSI."""
        cut = tuple(slice((size - 1) % step // 2, None, step) for size in valid.shape)
        if step > 1:
            components = local_mean(components, valid, LEVEL_BLUR * step)
            valid = smooth(valid.astype(float), LEVEL_BLUR * step) > 0.7
        binning = max(min(int(step * ratio / _FINE_RATIO + 0.1), *msi.shape[:2]), 1)
        return cls(
            step,
            warp.coords(valid.shape)[cut],
            components[cut],
            valid[cut],
            binned(msi, binning).astype(np.float32),
            binned(msi_valid, binning)[..., 0] > 0.9,
            binning,
        )

    def in_bins(self, centres: Array) -> Array:
        """Convert coordinates in the MSI to coordinates in the binned one."""
        return (centres - (self.binning - 1) / 2) / self.binning

    def usable(self, centres: Array, margin: float) -> Array:
        """Mark the valid pixels that lie on valid MSI pixels, ``margin`` inside its edge."""
        where = self.in_bins(centres)
        on_it = self.valid & warp.nearest(self.msi_valid, where)
        inner = on_it & warp.within(where, self.msi.shape, -margin / self.binning)
        if inner.sum() >= max(100, on_it.sum() / 2):
            return inner
        return on_it & warp.within(where, self.msi.shape)

    def degrade(self, centres: Array, sigma: float) -> Array:
        """Return :meth:`Footprints.degrade_with_jacobian`, allowing for the blur of the binning."""
        variance = max(sigma**2 - (self.binning**2 - 1) / 12, (LEAST_SIGMA * self.binning) ** 2)
        footprints = Footprints(self.in_bins(centres), variance**0.5 / self.binning)
        units = 1, 1 / self.binning, 1 / self.binning, sigma**2 / variance
        return footprints.degrade_with_jacobian(self.msi) * units
