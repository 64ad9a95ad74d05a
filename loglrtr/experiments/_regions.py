"""Numbers for what the paper reads off its pictures: the error on edges and on smooth surfaces."""

import numpy as np
from scipy import ndimage

from loglrtr._types import Array

#: The edges are this fraction of the pixels: those where the true brightness is steepest.
_EDGE_FRACTION = 0.1


def error_map(truth: Array, image: Array) -> Array:
    """Return the RMS error over the bands, at each pixel."""
    return np.sqrt(np.mean((image - truth) ** 2, axis=2))


def region_errors(truth: Array, image: Array) -> dict[str, float]:
    """Return the mean of the error map everywhere, on the edges, and on the surfaces.

    The surfaces are the flatter half of the pixels that are brighter than the mean.
    """
    error, brightness = error_map(truth, image), truth.mean(axis=2)
    slope = ndimage.gaussian_gradient_magnitude(brightness, 1)
    edges = slope >= np.quantile(slope, 1 - _EDGE_FRACTION)
    lit = brightness >= brightness.mean()
    surfaces = lit & (slope <= np.median(slope[lit]))
    return {"all": error.mean(), "edges": error[edges].mean(), "surfaces": error[surfaces].mean()}
