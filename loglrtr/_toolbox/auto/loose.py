r"""The estimator for two real sensors, which differ by more than noise.

It needs no response. With :math:`\uparrow` the enlargement of ``lift.py``,

.. math:: \hat X = g\, Z' A + (Y - g\, \tilde Z' A)\uparrow .

:math:`Z'` is the MSI, blurred a little if the images fail to line up. :math:`A` regresses
the HSI's detail on that of the reduced MSI :math:`\tilde Z'`, and :math:`g` is the root of the
share that it explains of held-out pixels. If the MSI explains nothing, the result is the
enlarged HSI.
"""

from typing import NamedTuple

import numpy as np
from scipy import ndimage

from loglrtr._toolbox.auto.evidence import Evidence, plus
from loglrtr._toolbox.calibration import span
from loglrtr._toolbox.calibration.noise import levels as noise
from loglrtr._toolbox.calibration.upsampling import Lift, interpolate
from loglrtr._types import Array

#: How far the HSI's unexplained part is correlated, in HSI pixels. From 1 to 3 all is alike.
_REACH = 2.0
#: The ridge on each MSI band, in pixels' worth of its detail, for a wholly unexplained HSI.
_RIDGE = 10.0
#: Components of the residual kept beyond those that stand out from the noise, and the most in
#: all. With few bands the noise is overrated, and then this keeps every one.
_SPARE, _MOST_COMPONENTS = 8, 40
#: The injected detail is blurred by at most this variance, in MSI pixels. At a high ratio the
#: pair says nothing against finer detail, and more blur would only hide it.
_MOST_BLUR = 0.5
#: A band whose noise is this many times the median is no part of the scene's spectra. It is
#: enlarged as it is, since nothing tells its noise from its signal.
_APART = 10.0


class Injection(NamedTuple):
    """The MSI's detail is added as ``msi @ mapping``."""

    msi: Array
    mapping: Array
    #: The share of the HSI's detail that it explains, on held-out pixels.
    explained: float


def _blurred(msi: Array, variance: float) -> Array:
    """Blur with exactly this variance, which a sampled Gaussian misses when it is narrow."""
    if variance > 0.5:
        return span.smooth(msi, variance**0.5)
    for axis in (0, 1):
        msi = ndimage.convolve1d(msi, [variance / 2, 1 - variance, variance / 2], axis)
    return msi


def injection(e: Evidence, slack: float) -> Injection:
    """Fit the map from the MSI's detail to the HSI's. ``slack`` is the variance of the blur."""
    msi, reduced = (
        _blurred(e.msi, min(slack, _MOST_BLUR)),
        e.operators.spatial(_blurred(e.msi, slack)),
    )
    x, y = (span.detail(image, e.valid)[e.valid] for image in (reduced, e.hsi))
    weights = span.band_weights(e.hsi[e.valid]) ** 2
    total, power = np.sum(y**2 @ weights), np.mean(x**2, axis=0)
    if total <= 0 or len(x) <= 2 * x.shape[1]:
        return Injection(msi, np.zeros((x.shape[1], y.shape[1])), 0.0)
    unexplained = 1.0
    for _ in range(2):  # The ridge depends on the share that is left, and that on the ridge.
        ridge = _RIDGE * unexplained * power + len(x) * e.leftover / 4 + 1e-12 * power.max() + 1e-30
        solution = np.linalg.solve(x.T @ x + np.diag(ridge), x.T)
        mapping, leverage = solution @ y, np.einsum("pc,cp->p", x, solution)
        # Leaving a pixel out scales its residual by 1 / (1 - leverage).
        held_out = (y - x @ mapping) ** 2 @ weights / (1 - leverage) ** 2
        unexplained = min(held_out.sum() / total, 1.0)
    return Injection(msi, np.sqrt(1 - unexplained) * mapping, 1 - unexplained)


def regression(e: Evidence, injected: Injection) -> Array:
    """Return the injected detail alone, on the HSI's mean spectrum."""
    level = np.mean(e.hsi - e.operators.spatial(injected.msi) @ injected.mapping, axis=(0, 1))
    return plus(level, injected.msi, injected.mapping)


def estimate(e: Evidence, injected: Injection) -> Array:
    """Return the injected detail, plus the enlargement of all that it leaves of the HSI."""
    residual = e.hsi - e.operators.spatial(injected.msi) @ injected.mapping
    level = residual.mean(axis=(0, 1))
    white = (residual - level) / e.hsi_noise
    axes = noise.signal_axes(white.reshape(-1, white.shape[2]), spare=_SPARE)[:, :_MOST_COMPONENTS]
    maps = np.dstack([injected.msi, Lift.of(e.operators, _REACH).from_unit_noise(white @ axes)])
    return plus(level, maps, np.vstack([injected.mapping, axes.T * e.hsi_noise]))


def with_lone_bands(e: Evidence, image: Array) -> Array:
    """Put back what an estimate leaves of the bands that no other band predicts."""
    apart = e.hsi_noise > _APART * np.median(e.hsi_noise)
    if not apart.any():
        return image
    left = e.hsi[..., apart] - e.operators.astype(np.float32).spatial(image[..., apart])
    result = image.copy()
    result[..., apart] += interpolate(left.astype(np.float32), e.operators, 3)
    return result
