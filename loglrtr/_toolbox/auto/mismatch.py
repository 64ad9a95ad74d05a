r"""Part what the two images disagree on into a change of the ground and an error of sampling.

Both images measure the part of the spectrum that the MSI sees. A real change between them has
passed through the HSI's PSF, so neighbouring pixels share it. What is left of parallax, and the
jitter of an orthoimage made by nearest neighbour, differs from pixel to pixel. So the residual's
spatial power spectrum is modelled as

.. math:: P(f) = a_0 + a_1 S_{short}(f) + a_2 S_{long}(f) ,

with the :math:`a` of greatest likelihood. A Wiener filter then takes the white part out of the
HSI: geostatistics calls it the nugget.
"""

import numpy as np
from scipy import fft, ndimage

from loglrtr._toolbox.auto.observations import Observations
from loglrtr._toolbox.calibration import subspace
from loglrtr._toolbox.calibration.filters import highpass, local_mean, smooth
from loglrtr._toolbox.calibration.geometry.registration import TYPICAL_SIGMA
from loglrtr._types import Array

#: The correlation lengths of a change, in HSI pixels.
_LENGTHS = 0.5, 3.0
_ITERATIONS = 60


def _spectrum(size: int, length: float) -> Array:
    """Return the power at each cosine of an exponential covariance, blurred and sampled."""
    frequencies = np.pi * (np.arange(size)[:, None] / size + 2 * np.arange(-2, 3))
    power = np.exp(-((TYPICAL_SIGMA * frequencies) ** 2)) / (1 + (length * frequencies) ** 2)
    return power.sum(axis=1) / power.sum(axis=1).mean()


def _white_part(images: Array) -> Array:
    """Return the Wiener estimate of each image's nugget."""
    rows, columns, count = images.shape
    spectra = [np.outer(_spectrum(rows, n), _spectrum(columns, n)).ravel() for n in _LENGTHS]
    shapes = np.column_stack([np.ones(rows * columns), *spectra])
    coefficients = fft.dctn(images, axes=(0, 1), norm="ortho").reshape(-1, count)
    power = coefficients**2 + 1e-30
    amounts = np.tile(power.mean(axis=0) / 3, (shapes.shape[1], 1))
    for _ in range(_ITERATIONS):  # Each multiplicative step raises the likelihood.
        inverse = 1 / (shapes @ amounts)
        amounts *= shapes.T @ (power * inverse**2) / (shapes.T @ inverse)
    coefficients *= amounts[0] / (shapes @ amounts)
    return fft.idctn(coefficients.reshape(images.shape), axes=(0, 1), norm="ortho")


def blurred(msi: Array, variance: float) -> Array:
    """Return the mean of the MSI over random displacements of this variance, in its pixels."""
    if variance > 0.5:
        return smooth(msi, variance**0.5)
    for axis in (0, 1):  # A sampled Gaussian this narrow would miss its variance.
        msi = ndimage.convolve1d(msi, [variance / 2, 1 - variance, variance / 2], axis)
    return msi


def nugget(e: Observations) -> Array:
    """Return the part of the HSI on which it disagrees with the MSI from pixel to pixel."""
    degraded = e.operators.spatial(e.msi)
    components = subspace.components(e.hsi, e.valid, degraded.shape[2])
    x, y = highpass(degraded, e.valid), highpass(components, e.valid)
    mapping, whitening = subspace.visible_directions(x, y, e.valid.astype(float))
    residual = (components - degraded @ mapping) @ whitening
    # A gap takes its neighbours' mean, so that its rim does not pass for a nugget.
    residual -= residual[e.valid].mean(axis=0)
    residual = np.where(e.valid[..., None], residual, local_mean(residual, e.valid, 1.0))
    # The spectrum that goes with each direction of the residual.
    left = subspace.outside(x, highpass(e.hsi, e.valid), e.valid.astype(float))[e.valid]
    spectra = np.linalg.lstsq(((y - x @ mapping) @ whitening)[e.valid], left, rcond=1e-6)[0]
    return (_white_part(residual) * e.valid[..., None]) @ spectra
