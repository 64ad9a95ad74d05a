"""The HSI's outer rows and columns, whose footprints may extend beyond the MSI."""

from dataclasses import replace

import numpy as np

from loglrtr._toolbox.calibration.fitting import Fitted
from loglrtr._toolbox.calibration.geometry.grid import OVER_THE_EDGE
from loglrtr._types import Array

#: A row is spoiled if it disagrees this many times as much as the median row.
_SPOILED = 1.5
#: A smaller shift leaves the edges alone: in HSI pixels, and in MSI pixels, where the paper's
#: first sample lies half a pixel from the centre.
_LEAST_SHIFT, _LEAST_FINE_SHIFT = 0.2, 0.6


def unspoiled(fitted: Fitted, trusted: Array, is_tile: bool) -> Array:
    """Return ``trusted`` without the rows and columns that extend beyond the MSI, and disagree."""
    found, mirrored, ratio = fitted.sensors.blur, fitted.sensors.operators, fitted.grid.ratio
    if found is None or found.boundary == "wrap":
        return trusted
    shift = np.abs(found.centre - (ratio - 1) / 2).max()
    if not is_tile and shift <= max(_LEAST_SHIFT * ratio, _LEAST_FINE_SHIFT):
        return trusted
    images, (_, gain, bias) = fitted.images, fitted.sensors.response
    wrapped = replace(found, boundary="wrap").matrices(images.msi.shape, ratio)
    difference = gain * mirrored.spatial(images.msi) + bias - mirrored.spectral(images.hsi)
    error = np.mean(difference**2, axis=2) * trusted
    rows, columns = (
        (np.abs(wrapped[n] - mirrored[n]).sum(axis=1) > 2 * OVER_THE_EDGE)
        & (error.mean(axis=1 - n) > _SPOILED * np.median(error.mean(axis=1 - n)))
        for n in (0, 1)
    )
    inner = trusted & ~rows[:, None] & ~columns
    return inner if inner.any() else trusted
