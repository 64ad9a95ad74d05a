"""The part of a scene on which the images agree, when a cloud or a change covers much of it.

A robust fit over the whole scene bears a fifth or so of bad pixels. Beyond that, the fit starts
from each of several blocks in turn, and the start that wins over the most pixels is kept.
"""

from itertools import product

import numpy as np
from scipy import ndimage

from loglrtr._toolbox.calibration import subspace
from loglrtr._toolbox.calibration.filters import highpass, local_mean
from loglrtr._types import Array

#: The scene is cut into this many blocks along each side.
_BLOCKS = 4
#: A pixel agrees if under this fraction of the MSI's detail around it lies outside the subspace.
#: Two different scenes leave over twice as much.
_AGREES = 0.3
#: The neighbourhood of a pixel, and the margin kept from those that disagree, in HSI pixels.
_NEIGHBOURHOOD, _MARGIN = 1.2, 2
#: The rest stands apart where its misfit is this many times the clear part's median.
_APART = 10.0
#: A smaller part could agree by chance: a fraction of the scene, and a count of HSI pixels.
_LEAST_FRACTION, _LEAST_INLIERS = 0.1, 100
#: The fewest pixels from which a fit can start.
_LEAST_START = 36
_ROUNDS = 3


def largest_inlier_set(hsi: Array, degraded: Array, valid: Array) -> Array | None:
    """Mark the HSI pixels at which the ``degraded`` MSI shows the same.

    Return None if they are too few, or if the rest is not plainly worse.
    """
    least = max(_LEAST_INLIERS, _LEAST_FRACTION * valid.sum())
    if valid.sum() < 2 * least:
        return None
    basis = highpass(subspace.components(hsi, valid, degraded.shape[2]), valid)
    detail = highpass(degraded / (degraded[valid].std(axis=0) + 1e-300), valid)

    def local_power(image: Array) -> Array:
        return local_mean(np.sum(image**2, axis=2), valid, _NEIGHBOURHOOD)

    power, best = local_power(detail), np.zeros_like(valid)
    for rows, columns in product(*(np.array_split(range(n), _BLOCKS) for n in valid.shape)):
        agrees = np.zeros_like(valid)
        agrees[np.ix_(rows, columns)] = valid[np.ix_(rows, columns)]
        for _ in range(_ROUNDS):
            if agrees.sum() < _LEAST_START:
                break
            residual = subspace.outside(basis, detail, agrees.astype(float))
            agrees = valid & (local_power(residual) < _AGREES * power)
        best = max(best, agrees, key=np.sum)
    clear = valid & ndimage.binary_erosion(best | ~valid, iterations=_MARGIN, border_value=1)
    if clear.sum() < least:
        return None
    misfit = local_power(subspace.outside(basis, detail, clear.astype(float)))
    stands_apart = valid & (misfit > _APART * np.median(misfit[clear]))
    return clear if stands_apart.sum() > _LEAST_FRACTION * valid.sum() else None
