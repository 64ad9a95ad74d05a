"""Statistics by band, and low-pass and high-pass filters that leave out missing pixels."""

from collections.abc import Callable

import numpy as np
from scipy import ndimage

from loglrtr._types import Array

#: The fraction of white noise's variance that :func:`highpass` passes.
HIGHPASS_POWER = 0.76


def per_band(reduction: Callable[..., Array], image: Array) -> Array:
    """Return ``reduction(image, axis=(0, 1))`` for a sum, a mean, a maximum or a minimum.

    With few bands, NumPy is many times quicker at one axis after the other.
    """
    return reduction(reduction(image, axis=0), axis=0)


def smooth(image: Array, sigma: float) -> Array:
    """Blur the first two axes with a Gaussian."""
    return ndimage.gaussian_filter(image, sigma, axes=(0, 1))


def local_mean(image: Array, valid: Array, sigma: float) -> Array:
    """Return the Gaussian mean of the valid pixels around each pixel."""
    mask = valid.reshape(valid.shape + (1,) * (image.ndim - 2)).astype(image.dtype)
    return smooth(image * mask, sigma) / np.maximum(smooth(mask, sigma), 1e-9)


def highpass(image: Array, valid: Array) -> Array:
    """Return what differs from the neighbouring pixels. Haze and uneven light drop out."""
    return image - local_mean(image, valid, 1.0)
