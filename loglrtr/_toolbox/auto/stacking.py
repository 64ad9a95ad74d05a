"""Choose the mixture of the two estimators by Wald's protocol, on the pair itself.

Both images are degraded until the HSI is what has to be predicted. The weight that predicts it
best is used at full size.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from loglrtr._toolbox.auto.observations import Observations
from loglrtr._toolbox.calibration import noise, subspace
from loglrtr._toolbox.calibration.geometry.registration import TYPICAL_SIGMA
from loglrtr._toolbox.calibration.psf import kernel
from loglrtr._types import Array, Box
from loglrtr.degradation import Operators

_RATIO = 2
#: The side of the part of the HSI that is used. More only takes time.
_SIDE = 60
#: An even mixture counts as much as this many pixels, since a small pair says little.
_PRIOR_PIXELS = 200


def _best_covered(valid: Array) -> Box:
    """Return the box with the most valid pixels; of several, the one nearest the middle."""
    spans = []
    for size in valid.shape:
        side = min(_SIDE, size) // _RATIO * _RATIO
        starts = np.linspace(0, size - side, 2 * (size // _SIDE) + 1).astype(int)
        middle_first = starts[np.argsort(np.abs(starts - starts.mean()), kind="stable")]
        spans.append([slice(start, start + side) for start in middle_first])
    return max(((r, c) for r in spans[0] for c in spans[1]), key=lambda box: valid[box].sum())


def second_weight(e: Observations, both: Callable[[Observations], tuple[Array, Array]]) -> float:
    """Return the weight, from 0 to 1, of the second of the two images that ``both`` estimates."""
    box = _best_covered(e.valid)
    target, valid = e.hsi[box], e.valid[box]
    if valid.sum() < subspace.LEAST_PIXELS:
        return 0.5
    psf = kernel.gaussian(TYPICAL_SIGMA * _RATIO, np.full(2, (_RATIO - 1) / 2))
    operators = Operators(*psf.matrices(valid.shape, _RATIO), e.operators.u3)
    complete = operators.spatial(valid[..., None].astype(float))[..., 0] > 0.9
    if complete.sum() < subspace.LEAST_PIXELS / _RATIO**2:
        return 0.5
    first, second = both(
        replace(
            e,
            hsi=operators.spatial(target),
            msi=e.operators.spatial(e.msi)[box],
            operators=operators,
            valid=complete,
            hsi_noise=e.hsi_noise * noise.gain(operators),
            msi_noise=e.msi_noise * noise.gain(e.operators),
            leftover=e.leftover * noise.gain(e.operators) ** 2,
        )
    )
    weights = subspace.band_weights(target[valid])
    error, step = ((image - first)[valid] * weights for image in (target, second))
    best = np.clip(np.vdot(error, step) / (np.vdot(step, step) + 1e-30), 0, 1)
    return float((valid.sum() * best + _PRIOR_PIXELS / 2) / (valid.sum() + _PRIOR_PIXELS))
