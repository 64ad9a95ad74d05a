"""How well two calibrated images agree, and how much of their disagreement is only noise."""

from typing import NamedTuple

import numpy as np

from loglrtr._toolbox.calibration import span, trust
from loglrtr._toolbox.calibration.model import Blur, Images
from loglrtr._toolbox.calibration.noise import levels as noise
from loglrtr._types import Array
from loglrtr.degradation import Operators

#: Under the first model error a pair is as good as simulated, and over the second it is loose.
#: A JPEG of a simulated MSI stays under the one, and our best real pair is over the other.
TIGHT, LOOSE = 0.004, 0.012
#: A correlation is too low if noise would allow the first, and it has under the second share of
#: that; or under the third share of what noise allows the mean of all bands.
_ATTAINABLE, _TOO_LOW, _FAR_TOO_LOW = 0.7, 0.45, 0.3
#: An estimate of the noise's variance can be too low by this factor.
_NOISE_MARGIN = 1.5
_LEAST_PIXELS = 16


class _Correlation(NamedTuple):
    """Of the steps between neighbouring pixels: near 1 for one scene, near 0 for two."""

    found: float
    #: The most that noise leaves attainable.
    attainable: float


def _correlation(seen: Array, wanted: Array, valid: Array, variance: float) -> _Correlation:
    """Correlate two coarse images, the second of which has noise of this ``variance``."""
    x, y = (
        np.vstack(
            [
                np.diff(image, axis=0)[valid[1:] & valid[:-1]],
                np.diff(image, axis=1)[valid[:, 1:] & valid[:, :-1]],
            ]
        )
        for image in (seen, wanted)
    )
    size = np.linalg.norm(x) * np.linalg.norm(y)
    if len(x) < 12 or size <= 1e-16 * np.vdot(wanted, wanted):
        return _Correlation(float("nan"), 0.0)
    attainable = max(1 - 2 * variance / np.mean(y**2), 0) ** 0.5
    return _Correlation(float(np.vdot(x, y) / size), float(attainable))


def compare(seen: Array, hsi: Array, srf: Array, valid: Array, sigmas: Array) -> tuple[float, bool]:
    """Return the correlation of the two images' detail, and whether it is too low for noise."""
    found, attainable = _correlation(seen, hsi @ srf.T, valid, np.mean(srf**2 @ sigmas**2))
    # A response fitted to the wrong scene picks a few noisy bands, which would excuse
    # anything. So the mean of all bands has a say too.
    grey = hsi.mean(axis=2, keepdims=True)
    broad = _correlation(grey, grey, valid, np.mean(sigmas**2) / len(sigmas)).attainable
    is_low = attainable > _ATTAINABLE and found < _TOO_LOW * attainable
    return found, is_low or (broad > _ATTAINABLE and found < _FAR_TOO_LOW * broad)


def model_error(
    hsi: Array, msi: Array, operators: Operators, valid: Array, sigmas: tuple[Array, Array]
) -> float:
    """Return the share of the detail on which the images disagree by more than their noise.

    It is near 0 in a simulation, and from 0.01 to 0.5 for two real sensors.
    """
    seen, wanted = (span.detail(x, valid) for x in (operators.spatial(msi), hsi @ operators.u3.T))
    powers = np.mean((seen**2 + wanted**2) / 2, axis=2)
    errors = np.mean((seen - wanted) ** 2, axis=2)
    power = powers[valid].mean()
    if valid.sum() < _LEAST_PIXELS or power <= 1e-20 * np.mean(hsi**2):
        return 0.0
    expected = span.DETAIL_OF_NOISE * noise.expected_disagreement(*sigmas, operators).mean()
    # Four standard errors, since the disagreement is itself an estimate.
    chance = 1 + 4 / np.sqrt(valid.sum())
    return float(np.clip((errors[valid].mean() - _NOISE_MARGIN * chance * expected) / power, 0, 1))


def beyond_noise(images: Images, valid: Array, found: Blur, sigmas: tuple[Array, Array]) -> float:
    """Return :func:`model_error` for the best mixtures of the HSI's bands, clouds apart."""
    ratio = len(images.msi) // len(images.hsi)
    u1, u2 = found.matrices(images.msi.shape, ratio)
    seen = Operators(u1, u2, np.empty(0)).spatial(images.msi)
    valid = trust.agreeing(images.hsi, seen, valid)
    scale = seen[valid].std(axis=0) + 1e-300
    details, weights = span.detail(images.hsi, valid)[valid], span.band_weights(images.hsi[valid])
    count = span.component_count(len(details), seen.shape[2])
    axes = weights[:, None] * span.principal_axes(details * weights, count)
    mixtures = np.linalg.lstsq(details @ axes, span.detail(seen / scale, valid)[valid], 1e-8)[0]
    operators = Operators(u1, u2, (axes @ mixtures).T)
    return model_error(
        images.hsi, images.msi / scale, operators, valid, (sigmas[0], sigmas[1] / scale)
    )
