"""How well two calibrated images agree, and how much of their disagreement is only noise."""

import numpy as np

from loglrtr._pca import principal_axes
from loglrtr._toolbox.calibration import noise, subspace, trust
from loglrtr._toolbox.calibration.filters import HIGHPASS_POWER, highpass
from loglrtr._toolbox.calibration.model import Blur, Images
from loglrtr._types import Array
from loglrtr.degradation import Operators

#: Under the first model error a pair is as good as simulated; over the second, it is mismatched.
#: A JPEG of a simulated MSI stays under the one, and our best real pair is over the other.
LOW_MISMATCH, HIGH_MISMATCH = 0.004, 0.012
#: A correlation is too low if noise would allow the first, and it has under the second fraction of
#: that; or under the third fraction of what noise allows the mean of all bands.
_ATTAINABLE, _TOO_LOW, _FAR_TOO_LOW = 0.7, 0.45, 0.3
#: An estimate of the noise's variance can be too low by this factor.
_NOISE_MARGIN = 1.5
_PIXELS_TO_COMPARE = 16


def _correlation(first: Array, second: Array, valid: Array, variance: float) -> tuple[float, float]:
    """Correlate two images' steps between neighbouring pixels: near 1 for one scene, 0 for two.

    Also return the most that is attainable if the second has noise of this ``variance``.
    """
    down, along = valid[1:] & valid[:-1], valid[:, 1:] & valid[:, :-1]
    x, y = (
        np.vstack([np.diff(image, axis=0)[down], np.diff(image, axis=1)[along]])
        for image in (first, second)
    )
    size = np.linalg.norm(x) * np.linalg.norm(y)
    if len(x) < 12 or size <= 1e-16 * np.vdot(second, second):
        return float("nan"), 0.0
    attainable = max(1 - 2 * variance / np.mean(y**2), 0) ** 0.5
    return float(np.vdot(x, y) / size), float(attainable)


def compare(
    degraded: Array, hsi: Array, srf: Array, valid: Array, noise_std: Array
) -> tuple[float, bool]:
    """Return the correlation of the two images' high-pass, and whether it is too low for noise."""
    found, attainable = _correlation(degraded, hsi @ srf.T, valid, np.mean(srf**2 @ noise_std**2))
    # A response fitted to the wrong scene picks a few noisy bands, which would excuse
    # anything. So the mean of all bands is tested too.
    grey = hsi.mean(axis=2, keepdims=True)
    _, broad = _correlation(grey, grey, valid, np.mean(noise_std**2) / len(noise_std))
    is_low = attainable > _ATTAINABLE and found < _TOO_LOW * attainable
    return found, is_low or (broad > _ATTAINABLE and found < _FAR_TOO_LOW * broad)


def model_error(
    hsi: Array, msi: Array, operators: Operators, valid: Array, noise_std: tuple[Array, Array]
) -> float:
    """Return the fraction of the high-pass on which the images disagree by more than their noise.

    It is near 0 in a simulation, and from 0.01 to 0.5 for two real sensors.
    """
    degraded, target = (highpass(x, valid) for x in (operators.spatial(msi), hsi @ operators.u3.T))
    powers = np.mean((degraded**2 + target**2) / 2, axis=2)
    errors = np.mean((degraded - target) ** 2, axis=2)
    power = powers[valid].mean()
    if valid.sum() < _PIXELS_TO_COMPARE or power <= 1e-20 * np.mean(hsi**2):
        return 0.0
    expected = HIGHPASS_POWER * noise.expected_disagreement(*noise_std, operators).mean()
    # Four standard errors, since the disagreement is itself an estimate.
    chance = 1 + 4 / np.sqrt(valid.sum())
    return float(np.clip((errors[valid].mean() - _NOISE_MARGIN * chance * expected) / power, 0, 1))


def beyond_noise(
    images: Images, valid: Array, found: Blur, noise_std: tuple[Array, Array]
) -> float:
    """Return :func:`model_error` for the best mixtures of the HSI's bands, clouds apart."""
    ratio = len(images.msi) // len(images.hsi)
    u1, u2 = found.matrices(images.msi.shape, ratio)
    degraded = Operators(u1, u2, np.empty(0)).spatial(images.msi)
    valid = trust.agreeing(images.hsi, degraded, valid)
    scale = degraded[valid].std(axis=0) + 1e-300
    pixels, weights = highpass(images.hsi, valid)[valid], subspace.band_weights(images.hsi[valid])
    count = subspace.component_count(len(pixels), degraded.shape[2])
    axes = weights[:, None] * principal_axes(pixels * weights, count)
    mixtures = np.linalg.lstsq(pixels @ axes, highpass(degraded / scale, valid)[valid], 1e-8)[0]
    operators = Operators(u1, u2, (axes @ mixtures).T)
    return model_error(
        images.hsi, images.msi / scale, operators, valid, (noise_std[0], noise_std[1] / scale)
    )
