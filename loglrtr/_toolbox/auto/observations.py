"""What the estimators of ``auto`` work from."""

from dataclasses import dataclass

import numpy as np

from loglrtr._types import Array
from loglrtr.degradation import Operators

#: The fraction of the MSI's noise variance that denoising leaves, on the tuning scenes.
LEFT_BY_DENOISING = 0.2


@dataclass(frozen=True, eq=False)
class Observations:
    """A calibrated pair on the scale of 1, with its MSI denoised."""

    hsi: Array
    msi: Array
    operators: Operators
    #: The HSI pixels to learn from. The others only hold a guess.
    valid: Array
    #: Standard deviations by band. The HSI's are never zero; the MSI's are before denoising.
    hsi_noise: Array
    msi_noise: Array
    #: The variance, by band, of the noise that is still in ``msi``.
    leftover: Array


def smoothness(count: int, length: float) -> Array:
    """Return a correlation that falls exponentially with the distance between bands."""
    return np.exp(-np.abs(np.subtract.outer(np.arange(count), np.arange(count))) / length)
