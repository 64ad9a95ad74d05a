"""Clipped highlights: the HSI still holds the light that a saturated MSI lost."""

import numpy as np
from scipy import ndimage
from scipy.sparse.linalg import LinearOperator, cg

from loglrtr._toolbox.calibration import subspace
from loglrtr._toolbox.calibration.filters import per_band, smooth
from loglrtr._types import Array
from loglrtr.degradation import Operators

#: A band is clipped if this fraction of its pixels, and at least this many, have its top value.
_LEAST_FRACTION, _LEAST_CLIPPED = 1e-3, 8
#: The lost light is smooth over this many HSI pixels.
_SMOOTHNESS = 0.75
#: It rises from the rim of a clipped patch over about this many HSI pixels.
_RIM = 1.0
_STEPS = 30


def clipped_values(msi: Array, valid: Array) -> Array:
    """Mark the values that lie on the plateau at the top of their band."""
    top = (msi == per_band(np.max, np.where(valid[..., None], msi, -np.inf))) & valid[..., None]
    counts = per_band(np.sum, top)
    least = max(_LEAST_FRACTION * valid.sum(), _LEAST_CLIPPED)
    return top & (counts >= least) & (counts < valid.sum() / 2)


def _lost_light(shortfall: Array, shape: Array, known: Array, u: Operators, noise: float) -> Array:
    """Krige one band's lost light, ``shape`` times a smooth field, from the ``known`` pixels."""
    sigma = _SMOOTHNESS * len(shape) / len(shortfall)

    def spread(coarse: Array) -> Array:
        fine = shape * (u.u1.T @ (known * coarse.reshape(known.shape)) @ u.u2)
        return shape * smooth(fine, sigma)

    def gather(fine: Array) -> Array:
        return (known * (u.u1 @ fine @ u.u2.T)).ravel()

    response = gather(spread(np.ones(known.shape)))
    ridge = response.max() * max(noise / (np.max(known * shortfall) ** 2 + 1e-300), 1e-4)
    system = LinearOperator((known.size,) * 2, lambda v: gather(spread(v)) + ridge * v, dtype=float)
    return np.maximum(spread(cg(system, (known * shortfall).ravel(), maxiter=_STEPS)[0]), 0)


def restore(
    msi: Array, clipped: Array, target: Array, trusted: Array, operators: Operators
) -> Array | None:
    """Return the light to add, so that the blurred MSI is ``target``; None if not validated."""
    shortfall, ratio = target - operators.spatial(msi), len(msi) / len(target)
    touched = operators.spatial(clipped.astype(float)) > 0.02
    half = subspace.chessboard(trusted.shape)
    added, held_out = np.zeros_like(msi), shortfall.copy()
    for band in np.flatnonzero(clipped.any(axis=(0, 1))):
        depth = ndimage.distance_transform_edt(clipped[..., band])
        shape = np.sqrt(np.minimum(depth / (_RIM * ratio), 1))
        missing, known = shortfall[..., band], trusted & touched[..., band]
        if not known.any() or not np.any(trusted & ~known):
            continue
        noise = float(np.mean(missing[trusted & ~known] ** 2))
        added[..., band] = _lost_light(missing, shape, known, operators, noise)
        for fold in half, ~half:
            if np.any(known & ~fold):
                light = _lost_light(missing, shape, known & ~fold, operators, noise)
                held_out[fold, band] -= (operators.u1 @ light @ operators.u2.T)[fold]
    before, after = (np.sqrt(np.sum(error**2, axis=2)) for error in (shortfall, held_out))
    gain = subspace.gain(before, after, trusted & touched.any(axis=2))
    return added if gain > subspace.LEAST_GAIN else None
