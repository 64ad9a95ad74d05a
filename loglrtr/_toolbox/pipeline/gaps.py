"""Missing values: set aside before the fusion, so that they reach no neighbour."""

from typing import NamedTuple

import numpy as np
from scipy import ndimage

from loglrtr._errors import InputError
from loglrtr._toolbox.calibration.filters import per_band
from loglrtr._toolbox.calibration.geometry import warp
from loglrtr._toolbox.calibration.model import Images
from loglrtr._toolbox.pipeline.overlap import Window
from loglrtr._types import Array
from loglrtr.degradation import Operators

#: An HSI pixel that lacks at most this fraction of its bands, as under a dead detector element,
#: is still worth having.
_FEW_BANDS = 0.1


class Bands(NamedTuple):
    """Which bands of the HSI and of the MSI are usable."""

    hsi: Array
    msi: Array


class NoOverlapError(InputError):
    """The two images have no valid pixel in common."""


def presence(image: Array) -> Array:
    """Count the pixels that have each band; and, last, those that have any."""
    present = np.isfinite(image)
    return np.append(per_band(np.sum, present), present.any(axis=2).sum())


def mostly_present(counts: Array) -> Array:
    """Mark the bands that half of the pixels have, given the counts of :func:`presence`."""
    return 2 * counts[:-1] >= max(counts[-1], 1)


def usable_bands(window: Window) -> Bands:
    """Return the bands that are mostly present in a window."""
    return Bands(mostly_present(presence(window.hsi)), mostly_present(presence(window.msi)))


def _fill_spectra(hsi: Array) -> Array:
    """Interpolate along the spectrum in the pixels that lack only a few bands."""
    missing = ~np.isfinite(hsi)
    counts, bands = missing.sum(axis=2), np.arange(hsi.shape[2])
    few = (counts > 0) & (counts <= _FEW_BANDS * len(bands))
    if not few.any():
        return hsi
    hsi = hsi.copy()
    for row, column in np.argwhere(few):
        known = ~missing[row, column]
        hsi[row, column] = np.interp(bands, bands[known], hsi[row, column, known])
    return hsi


def _fill_nearest(image: Array) -> tuple[Array, Array]:
    """Return the image with each incomplete pixel copied from the nearest whole one, and a mask."""
    valid = np.asarray(np.isfinite(image).all(axis=2))
    if valid.all() or not valid.any():
        return image, valid
    return image[tuple(ndimage.distance_transform_edt(~valid, None, False, True))], valid


def _only(image: Array, bands: Array) -> Array:
    return np.ascontiguousarray(image if bands.all() else image[..., bands], dtype=float)


def set_aside(window: Window, bands: Bands) -> Images:
    """Return the usable bands of a pair with their holes patched, and where the holes are."""
    images = Images(
        *_fill_nearest(_fill_spectra(_only(window.hsi, bands.hsi))),
        *_fill_nearest(_only(window.msi, bands.msi)),
    )
    centres = window.placement.guess(warp.coords(window.hsi.shape))
    on_msi = warp.within(centres, window.msi.shape) & warp.nearest(images.msi_valid, centres)
    if not (bands.hsi.any() and bands.msi.any() and np.any(images.hsi_valid & on_msi)):
        raise NoOverlapError(
            "The two images have no valid pixel in common. Check their nodata values and "
            "their extents."
        )
    return images


def consistent_hsi(
    hsi: Array, msi: Array, operators: Operators, trusted: Array, kept: Array
) -> Array:
    """Replace the HSI pixels that are not ``kept`` by a regression on the MSI."""
    if kept.all():
        return hsi
    design = operators.spatial(np.dstack([msi, np.ones(msi.shape[:2])]))
    guess = design @ np.linalg.lstsq(design[trusted], hsi[trusted], rcond=1e-4)[0]
    return np.where(kept[..., None], hsi, guess)
