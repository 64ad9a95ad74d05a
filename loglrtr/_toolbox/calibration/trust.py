r"""Where the images disagree, use only as much of the MSI's detail as the HSI bears out.

Let :math:`T` be the degraded MSI as the HSI says it should be, and :math:`\uparrow` an
upsampling. Under a cloud, in a shadow or where the ground has changed, the MSI becomes

.. math:: T\uparrow + a\, (Z - \tilde Z\uparrow),

where :math:`a` is the regression gain of :math:`T`'s high-pass on that of :math:`\tilde Z`
nearby. With :math:`a = 0` any method returns about the upsampled HSI there.
"""

from typing import NamedTuple

import numpy as np
from scipy import ndimage

from loglrtr._toolbox.calibration import subspace
from loglrtr._toolbox.calibration.filters import highpass, local_mean, smooth
from loglrtr._toolbox.calibration.model import Images
from loglrtr._toolbox.calibration.upsampling import Upsampler, interpolate
from loglrtr._types import Array
from loglrtr.degradation import Operators

#: The images disagree where the local misfit passes both this multiple of its median and this
#: fraction of the power of the detail. No clean simulation of a tuning scene does.
_ABOVE_TYPICAL, _ABOVE_DETAIL = 6.0, 0.15
#: Two real sensors differ everywhere, and unevenly. There it takes this multiple of the median
#: fraction, which the Sentinel-2 bands and the clear forest plots stay under.
_ABOVE_USUAL = 20.0
#: The neighbourhood for the gain, and the upsampling's correlation length, in HSI pixels.
_NEIGHBOURHOOD, _LENGTH = 1.2, 2.0
#: Thin cloud and shadow dim the detail, so a gain may be over 1; but the noise grows with it.
_MOST_GAIN = 1.6


class Masks(NamedTuple):
    """Which pixels count, and for what. The first three are on the HSI's grid."""

    #: Measured, over measured MSI pixels, and not spoiled by the edge.
    trusted: Array
    #: Those of the trusted that set the standard of agreement.
    inliers: Array
    #: The footprint lies wholly on the MSI.
    on_msi: Array
    #: The working pixels that lie well off the MSI, if there are any.
    off_msi: Array | None


class Repair(NamedTuple):
    """The MSI becomes ``gain * msi + bias``."""

    gain: Array
    bias: Array
    #: The fraction of the scene in which the images disagree.
    fraction: float


def _local_gains(degraded: Array, target: Array, valid: Array, floor: float) -> Array:
    x, y = highpass(degraded, valid), highpass(target, valid)
    xx, xy, yy = (
        local_mean(np.mean(a * b, axis=2), valid, _NEIGHBOURHOOD)
        for a, b in ((x, x), (x, y), (y, y))
    )
    # Shrunk by the squared correlation: a few pixels give some gain by chance.
    return np.clip(xy / (xx + floor) * xy**2 / (xx * yy + 1e-300), 0, _MOST_GAIN)


def _disagreeing(
    degraded: Array, misfit: subspace.Misfit, valid: Array, inliers: Array
) -> tuple[Array, float]:
    """Return, from 0 to 1, how plainly the images disagree at each pixel; and the usual misfit."""
    local = local_mean(np.mean(misfit.residual**2, axis=2), valid, 0.7)
    power = np.mean((highpass(degraded, valid) / misfit.scale) ** 2, axis=2)
    power = local_mean(power, valid, _NEIGHBOURHOOD) + subspace.mean(power, misfit.weights)
    typical = float(np.median(local[inliers]))
    usual = float(np.median((local / (power + 1e-30))[inliers]))
    fraction = max(_ABOVE_DETAIL, _ABOVE_USUAL * usual)
    limit = np.maximum(_ABOVE_TYPICAL * typical, fraction * power) + 1e-6
    plain = np.clip(local / limit - 1, 0, 1) * valid
    return plain, typical


def agreeing(hsi: Array, degraded: Array, valid: Array) -> Array:
    """Return ``valid`` without the pixels at which the degraded MSI plainly disagrees."""
    if valid.sum() < subspace.LEAST_PIXELS:
        return valid
    misfit = subspace.Misfit.of(subspace.components(hsi, valid, degraded.shape[2]), degraded, valid)
    plain = _disagreeing(degraded, misfit, valid, valid)[0] > 0.5
    rest = valid & ~ndimage.binary_dilation(plain, np.ones((3, 3)), iterations=2)
    return rest if rest.sum() > valid.sum() / 4 else valid & ~plain


def repair(images: Images, masks: Masks, operators: Operators, may_reject: bool) -> Repair | None:
    """Repair what lies off the MSI and, with ``may_reject``, where the images disagree."""
    trusted, inliers, on_msi, off_msi = masks
    tested = on_msi & may_reject
    if off_msi is None and not tested.any():
        return None
    degraded, valid = operators.spatial(images.msi), trusted
    if off_msi is not None:
        off = operators.spatial(off_msi[..., None].astype(float))[..., 0]
        valid = trusted & (off < 0.1)
    inliers = inliers & valid
    if inliers.sum() < (subspace.LEAST_PIXELS if off_msi is None else 4):
        return None
    basis = subspace.components(images.hsi, valid, degraded.shape[2])
    misfit = subspace.Misfit.of(basis, degraded, inliers)
    plain, typical = _disagreeing(degraded, misfit, valid, inliers)
    plain = plain * tested
    if plain.max() < 1:
        plain = np.zeros_like(plain)
    if off_msi is None and not plain.any():
        return None
    target = degraded - misfit.residual * misfit.scale * trusted[..., None]
    gains = _local_gains(degraded / misfit.scale, target / misfit.scale, valid, typical / 4 + 1e-30)
    # A margin, since an edge that fits by chance is still in doubt.
    fraction = smooth(ndimage.maximum_filter(plain, 3), 0.6)
    disputed = float(fraction[valid].mean())
    fraction, gain = np.moveaxis(interpolate(np.dstack([fraction, gains]), operators, 1), 2, 0)
    if off_msi is not None:
        away = np.minimum(2 * smooth(off_msi.astype(float), len(off_msi) / len(degraded) / 2), 1)
        fraction, gain = np.maximum(fraction, away), gain * (1 - away)
    upsampler, gain = Upsampler.of(operators, _LENGTH), (1 + fraction * (gain - 1))[..., None]
    bias = (1 - gain) * upsampler.exactly(degraded)
    for _ in range(2):
        rest = target - operators.spatial(gain * images.msi + bias)
        bias += fraction[..., None] * upsampler.exactly(rest)
    return Repair(gain, bias, disputed)
