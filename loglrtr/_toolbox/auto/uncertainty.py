r"""How wrong the result may be: the expected RMS error over the bands, pixel by pixel.

Its square is a weighted sum of seven variances, each measured on the two inputs:

1. The MSI's noise that denoising lets through, carried into the spectrum by the regression.
2. The HSI's noise, which hides some of the signal and leaks into the rest.
3. The HSI's detail that the MSI does not explain. Most of that error lies nearby, on the MSI's
   own edges; some is spread evenly.
4. Injected detail that is not really there, in the fraction by which the images disagree.
5. The detail that was held back, as under a cloud. The HSI's own detail there tells its size.
6. What the local registration missed, in proportion to the displacement that it found.
7. The part of the nugget that was real after all, or that stayed in.
"""

import numpy as np

from loglrtr._toolbox.auto.observations import Observations
from loglrtr._toolbox.calibration import noise
from loglrtr._toolbox.calibration.calibrate import Calibrated
from loglrtr._toolbox.calibration.filters import HIGHPASS_POWER, highpass, local_mean, smooth
from loglrtr._toolbox.calibration.upsampling import interpolate
from loglrtr._types import Array

#: The weights of the terms above. They were fitted to the true errors on the tuning scenes,
#: Indian Pines, Sentinel-2 and the NEON site SJER; not on the paper's scenes or the OSBS plots.
_MSI_NOISE, _HSI_NOISE, _NEARBY, _SPREAD, _FALSE_DETAIL = 1.7, 0.085, 0.6, 0.2, 0.55
_MISREGISTERED, _NUGGET = 0.3, 0.04
#: Without kriging, the third term is this many times as large.
_UNKRIGED = 2.5
#: Where the HSI has no pixel, its local mean is unknown too. That multiplies the third term.
_UNMEASURED = 4.0
#: The limits of the MSI's fine detail, as a multiple of its coarse detail.
_FINE_TO_COARSE = 0.5, 6.0


def _unexplained(e: Observations, mapping: Array, degraded: Array) -> Array:
    """Return, on the HSI's grid, the local power of the signal that the MSI leaves."""
    left = highpass(e.hsi - degraded @ mapping, e.valid) / e.hsi_noise
    axes = noise.signal_axes(left[e.valid] / np.sqrt(HIGHPASS_POWER))
    sizes = np.mean((axes * e.hsi_noise[:, None]) ** 2, axis=0)
    power = ((left @ axes) ** 2 - HIGHPASS_POWER) @ sizes
    local = np.maximum(local_mean(power, e.valid, 0.8), 0)
    return np.where(e.valid, local, _UNMEASURED * np.maximum(local, local[e.valid].mean()))


def error_map(
    e: Observations, pair: Calibrated, mapping: Array, left: Array, nugget: Array, caution: float
) -> Array:
    """``left`` is the fraction of the MSI's noise that is left at each pixel.

    ``nugget`` is the mean square over the bands of what was taken out of each HSI pixel.
    """
    detail_gain = pair.detail_gain
    degraded = e.operators.spatial(e.msi)
    gram = mapping @ mapping.T / e.hsi.shape[2]

    def power(values: Array) -> Array:
        """Return the mean square, over the HSI's bands, of what these colours inject."""
        return np.maximum(np.sum(values @ gram * values, axis=2), 0)

    fine = smooth(power(e.msi - interpolate(degraded, e.operators, 3)), 1.0)
    coarse_map = power(highpass(degraded, e.valid))
    coarse = coarse_map[e.valid].mean()
    unexplained = _unexplained(e, mapping, degraded)
    typical, tiny = unexplained[e.valid].mean(), 1e-6 * fine.mean() + 1e-30
    edges = (fine + tiny) / (smooth(fine, len(e.msi) / len(e.hsi)) + tiny)
    nearby = edges * interpolate(unexplained[..., None], e.operators, 1)[..., 0]
    fine_to_coarse = np.clip(fine.mean() / (coarse + 1e-30), *_FINE_TO_COARSE)
    spread, let_through, held_back = typical * fine_to_coarse, left, 0.0
    if detail_gain is not None:
        local = local_mean(coarse_map, e.valid, 0.8)[..., None]
        let_through = left * detail_gain[..., 0] ** 2
        held_back = (
            fine_to_coarse
            * (np.maximum(1 - detail_gain, 0) ** 2 * interpolate(local, e.operators, 1))[..., 0]
        )
    parallax = pair.corrections.get("parallax", {}).get("rms", 0.0) / pair.fitted.grid.ratio
    mismatch = _MISREGISTERED * parallax**2 * coarse_map + _NUGGET * nugget
    mismatch = local_mean(mismatch, e.valid, 0.8)[..., None]
    variance = (
        _MSI_NOISE * let_through * (e.msi_noise**2 @ np.diag(gram))
        + _HSI_NOISE * np.mean(e.hsi_noise**2)
        + (_NEARBY * nearby + _SPREAD * spread) * np.interp(caution, (0, 1), (1, _UNKRIGED))
        + _FALSE_DETAIL * fine * typical / (typical + coarse + 1e-30)
        + held_back
        + interpolate(mismatch, e.operators, 1)[..., 0]
    )
    return np.sqrt(np.maximum(variance, 0))
