"""The MSI's finest detail, which the move to the working grid and back would lose.

Splines cannot resample detail near the limit of the pixels. What the MSI itself loses on the round
trip is known, so it is put back, through one map from MSI bands to HSI bands.
"""

import numpy as np

from loglrtr._toolbox.calibration.filters import smooth
from loglrtr._toolbox.calibration.geometry import warp
from loglrtr._toolbox.calibration.geometry.grid import WorkingGrid
from loglrtr._types import Array

#: Loss is told from noise over a neighbourhood of this sigma, in pixels.
_NEIGHBOURHOOD = 1.5
#: The map from MSI bands to HSI bands is fitted to the steps along at most this many rows.
_ROWS = 128


def lost(msi: Array, noise_std: Array, grid: WorkingGrid, where: Array, back: Array) -> Array:
    """Return what the MSI loses at its pixels ``where``, which lie at ``back`` on the grid.

    ``noise_std`` is its noise. A Wiener filter shrinks the loss, or the noise would return too.
    """
    noise = np.random.default_rng(0).standard_normal((*msi.shape[:2], 1))
    both = np.dstack([msi, noise]).astype(np.float32)
    loss = warp.nearest(both, where) - warp.resample(grid.resample(both), back)
    power = smooth(np.mean(loss[..., :-1] ** 2, axis=2), _NEIGHBOURHOOD)
    of_noise = np.mean(noise_std**2) * smooth(loss[..., -1] ** 2, 4 * _NEIGHBOURHOOD)
    return loss[..., :-1] * np.maximum(1 - 2 * of_noise / (power + 1e-30), 0)[..., None].astype(
        np.float32
    )


def spectra(msi: Array, image: Array) -> Array:
    """Return the map from a step in the MSI's bands to the step that a fused image takes there."""
    rows = slice(None, None, len(msi) // _ROWS + 1)
    x, y = (np.diff(each[rows], axis=1).reshape(-1, each.shape[2]) for each in (msi, image))
    return np.linalg.lstsq(x, y, rcond=1e-3)[0]
