"""A photograph whose colour is coarser than its brightness, as JPEG and video store it."""

import numpy as np

from loglrtr._toolbox.calibration.filters import smooth
from loglrtr._types import Array

#: JPEG's brightness and two colour differences, from red, green and blue (ITU-R BT.601).
_TO_YCC = np.array([[0.299, 0.587, 0.114], [-0.1687, -0.3313, 0.5], [0.5, -0.4187, -0.0813]])
#: Rounding to 8 bits leaves a colour difference this much noise, and a little more is allowed.
_ROUNDING = 0.3
#: The brightness must have this many times the colour's finest detail.
_SHARPER = 3.0
#: In pixels: the blur of halving and upsampling again, and the neighbourhood within which colour
#: follows brightness. And the variance, in grey levels, under which detail is only noise.
_BLUR, _NEIGHBOURHOOD, _NOISE = 1.0, 2.5, 4.0


def is_coarse(msi: Array) -> bool:
    """Is this an 8-bit RGB picture with nothing but rounding in its finest colour detail?"""
    if msi.shape[2] != 3 or min(msi.shape[:2]) < 32:
        return False
    if msi.max() > 255 or np.any(msi != np.rint(msi)):
        return False
    # Third differences along both axes have 20 times the standard deviation of white noise.
    finest = np.abs(np.diff(np.diff(msi @ _TO_YCC.T, 3, axis=0), 3, axis=1)) / 20
    brightness, *chroma = 1.48 * np.median(finest, axis=(0, 1))
    return bool(0 < max(chroma) < _ROUNDING and brightness > _SHARPER * max(chroma))


def sharpened(msi: Array) -> Array:
    """Give the colour the brightness's fine detail, at the slope that the two have nearby."""
    planes = msi @ _TO_YCC.T
    soft = smooth(planes[..., :1], _BLUR)
    x, y = (each - smooth(each, 1.5 * _BLUR) for each in (soft, planes[..., 1:]))
    slopes = smooth(x * y, _NEIGHBOURHOOD) / (smooth(x * x, _NEIGHBOURHOOD) + _NOISE)
    planes[..., 1:] += slopes * (planes[..., :1] - soft)
    return planes @ np.linalg.inv(_TO_YCC).T
