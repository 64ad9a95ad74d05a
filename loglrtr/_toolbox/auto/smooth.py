r"""The smooth estimator: a regression on the MSI, plus its residual upsampled by distance alone.

It needs no spectral response. With :math:`\uparrow` the Gaussian-process upsampling,

.. math:: \hat X = Z A + (Y - \tilde Z A)\uparrow .

:math:`A` is the ridge regression of the HSI's high-pass on that of the downsampled MSI
:math:`\tilde Z`. If the MSI explains nothing, the result is the upsampled HSI.
"""

import numpy as np

from loglrtr._toolbox.auto.factored import Factored
from loglrtr._toolbox.auto.observations import Observations
from loglrtr._toolbox.calibration import noise, subspace
from loglrtr._toolbox.calibration.filters import highpass
from loglrtr._toolbox.calibration.upsampling import Upsampler, interpolate
from loglrtr._types import Array

#: How far the HSI's unexplained part is correlated, in HSI pixels. From 1 to 3 all is alike.
_LENGTH = 2.0
#: The ridge on each MSI band, in pixels' worth of its detail, for a wholly unexplained HSI.
_RIDGE = 10.0
#: Components of the residual kept beyond those that stand out from the noise, and the most in
#: all. With few bands the noise is overrated, and then this keeps every one.
_SPARE, _MOST_COMPONENTS = 8, 40
#: A band whose noise is this many times the median is no part of the scene's spectra. It is
#: upsampled as it is, since nothing tells its noise from its signal.
_APART = 10.0


def regress(e: Observations, downsampled: Array) -> Array:
    """Return the map from the MSI's detail to the HSI's, given the MSI on the HSI's grid."""
    x, y = (highpass(image, e.valid)[e.valid] for image in (downsampled, e.hsi))
    weights = subspace.band_weights(e.hsi[e.valid])
    power = np.mean(x**2, axis=0)
    if not y.any() or len(x) <= 2 * x.shape[1]:
        return np.zeros((x.shape[1], y.shape[1]))
    unexplained, target = 1.0, y * weights
    for _ in range(2):  # The ridge depends on the fraction that is left, and that on the ridge.
        ridge = _RIDGE * unexplained * power + len(x) * e.leftover / 4 + 1e-12 * power.max() + 1e-30
        solution = np.linalg.solve(x.T @ x + np.diag(ridge), x.T)
        leverage = np.einsum("pc,cp->p", x, solution)[:, None]
        # Leaving a pixel out scales its residual by 1 / (1 - leverage).
        held_out = (target - x @ (solution @ target)) / (1 - leverage)
        unexplained = min(np.sum(held_out**2) / np.sum(target**2), 1.0)
    return solution @ y * (unexplained < 1)


def estimate(e: Observations, mapping: Array) -> Factored:
    """Return the regression on the MSI, plus all that it leaves of the HSI, upsampled."""
    residual = e.hsi - e.operators.spatial(e.msi) @ mapping
    level = residual.mean(axis=(0, 1))
    white = (residual - level) / e.hsi_noise
    axes = noise.signal_axes(white.reshape(-1, white.shape[2]), spare=_SPARE)[:, :_MOST_COMPONENTS]
    upsampled = Upsampler.of(e.operators, _LENGTH).from_unit_noise(white @ axes)
    design = np.dstack([e.msi, np.ones(e.msi.shape[:2])])
    regression = Factored(e.operators).plus(design, np.vstack([mapping, level]))
    return regression.plus(upsampled, axes.T * e.hsi_noise)


def with_lone_bands(e: Observations, image: Factored) -> Factored:
    """Put back what an estimate leaves of the bands that no other band predicts."""
    apart = e.hsi_noise > _APART * np.median(e.hsi_noise)
    if not apart.any():
        return image
    residual = (e.hsi - image.spatial())[..., apart].astype(np.float32)
    return image.plus(interpolate(residual, e.operators, 3), np.eye(len(apart))[apart])
