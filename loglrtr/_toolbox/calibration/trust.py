r"""Where the images disagree, use only as much of the MSI's detail as the HSI bears out.

Let :math:`T` be the reduced MSI as the HSI says it should be, and :math:`\uparrow` an
enlargement. Under a cloud, in a shadow or where the ground has changed, the MSI becomes

.. math:: T\uparrow + a\, (Z - \tilde Z\uparrow),

where :math:`a` is the slope of :math:`T`'s detail on that of the reduced MSI :math:`\tilde Z`
nearby. With :math:`a = 0` any method returns about the enlarged HSI there.
"""

from typing import NamedTuple

import numpy as np
from scipy import ndimage

from loglrtr._toolbox.calibration import span
from loglrtr._toolbox.calibration.model import Images
from loglrtr._toolbox.calibration.upsampling import Lift, interpolate
from loglrtr._types import Array
from loglrtr.degradation import Operators

#: The images disagree where the local misfit passes both this multiple of its median and this
#: share of the power of the detail. No clean simulation of a tuning scene does.
_ABOVE_TYPICAL, _ABOVE_DETAIL = 6.0, 0.15
#: Two real sensors differ everywhere, and unevenly. There it takes this multiple of the median
#: share, which the Sentinel-2 bands and the clear forest plots stay under.
_ABOVE_USUAL = 20.0
#: The neighbourhood for the slope, and the reach of the enlargement, in HSI pixels.
_NEIGHBOURHOOD, _REACH = 1.2, 2.0
#: Thin cloud and shadow dim the detail, so a slope may be over 1; but the noise grows with it.
_STEEPEST = 1.6
_LEAST_PIXELS = 64


class Repair(NamedTuple):
    """The MSI becomes ``slope * msi + level``."""

    slope: Array
    level: Array
    #: The share of the scene in which the images disagree.
    share: float


def _slopes(seen: Array, wanted: Array, valid: Array, floor: float) -> Array:
    x, y = span.detail(seen, valid), span.detail(wanted, valid)
    xx, xy, yy = (
        span.local_mean(np.mean(a * b, axis=2), valid, _NEIGHBOURHOOD)
        for a, b in ((x, x), (x, y), (y, y))
    )
    # Shrunk by the squared correlation: a few pixels give some slope by chance.
    return np.clip(xy / (xx + floor) * xy**2 / (xx * yy + 1e-300), 0, _STEEPEST)


def _disagreeing(
    seen: Array, misfit: span.Misfit, valid: Array, sound: Array
) -> tuple[Array, float]:
    """Return, from 0 to 1, how plainly the images disagree at each pixel; and the usual misfit."""
    local = span.local_mean(np.mean(misfit.residual**2, axis=2), valid, 0.7)
    power = np.mean((span.detail(seen, valid) / misfit.scale) ** 2, axis=2)
    power = span.local_mean(power, valid, _NEIGHBOURHOOD) + span.mean(power, misfit.weights)
    typical = float(np.median(local[sound]))
    usual = float(np.median((local / (power + 1e-30))[sound]))
    share = max(_ABOVE_DETAIL, _ABOVE_USUAL * usual)
    limit = np.maximum(_ABOVE_TYPICAL * typical, share * power) + 1e-6
    plain = np.clip(local / limit - 1, 0, 1) * valid
    return plain, typical


def agreeing(hsi: Array, seen: Array, valid: Array) -> Array:
    """Return ``valid`` without the pixels at which the reduced MSI plainly disagrees."""
    if valid.sum() < _LEAST_PIXELS:
        return valid
    misfit = span.Misfit.of(span.components(hsi, valid, seen.shape[2]), seen, valid)
    plain = _disagreeing(seen, misfit, valid, valid)[0] > 0.5
    left = valid & ~ndimage.binary_dilation(plain, np.ones((3, 3)), iterations=2)
    return left if left.sum() > valid.sum() / 4 else valid & ~plain


def repair(
    images: Images,
    trusted: Array,
    sound: Array,
    operators: Operators,
    unseen: Array | None,
    judged: Array,
) -> Repair | None:
    """Return the repair, if any is needed.

    The ``sound`` HSI pixels, among the ``trusted``, set the standard of agreement.
    ``unseen`` marks fine pixels that lie off the MSI. They are repaired, and so are those of the
    HSI's ``judged`` pixels at which the images disagree.
    """
    if unseen is None and not judged.any():
        return None
    seen, valid = operators.spatial(images.msi), trusted
    if unseen is not None:
        off = operators.spatial(unseen[..., None].astype(float))[..., 0]
        valid = trusted & (off < 0.1)
    sound = sound & valid
    if sound.sum() < (_LEAST_PIXELS if unseen is None else 4):
        return None
    misfit = span.Misfit.of(span.components(images.hsi, valid, seen.shape[2]), seen, sound)
    plain, typical = _disagreeing(seen, misfit, valid, sound)
    plain = plain * judged
    if plain.max() < 1:
        plain = np.zeros_like(plain)
    if unseen is None and not plain.any():
        return None
    wanted = seen - misfit.residual * misfit.scale * trusted[..., None]
    slopes = _slopes(seen / misfit.scale, wanted / misfit.scale, valid, typical / 4 + 1e-30)
    # A margin, since an edge that fits by chance is still in doubt.
    share = span.smooth(ndimage.maximum_filter(plain, 3), 0.6)
    disputed = float(share[valid].mean())
    share, slope = np.moveaxis(interpolate(np.dstack([share, slopes]), operators, 1), 2, 0)
    if unseen is not None:
        away = np.minimum(2 * span.smooth(unseen.astype(float), len(unseen) / len(seen) / 2), 1)
        share, slope = np.maximum(share, away), slope * (1 - away)
    lift, slope = Lift.of(operators, _REACH), (1 + share * (slope - 1))[..., None]
    level = (1 - slope) * lift.exactly(seen)
    for _ in range(2):
        left = wanted - operators.spatial(slope * images.msi + level)
        level += share[..., None] * lift.exactly(left)
    return Repair(slope, level, disputed)
