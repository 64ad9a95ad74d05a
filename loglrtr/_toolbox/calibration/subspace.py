r"""The one measure behind every correction, and the test that a correction has to pass.

Degraded to the HSI's resolution, each MSI band is a mixture of the HSI's bands plus a
constant, whatever the response. So a sensor model is the better, the less of the degraded
MSI :math:`\tilde Z` it leaves outside the span of the HSI's leading components :math:`C`:

.. math:: \min_M \|\tilde Z - C M\|^2 \;/\; \|\tilde Z\|^2 .

A correction is fitted on three quarters of the pixels and tested on the rest, four times over.
"""

from dataclasses import dataclass

import numpy as np
from scipy import linalg

from loglrtr._pca import principal_axes
from loglrtr._toolbox.calibration.filters import local_mean
from loglrtr._types import Array

#: Enough components to hold a colour camera's bands on the tuning scenes.
_COMPONENTS = 12
#: Pixels for each component. With fewer, the subspace of a small plot fits anything.
_PIXELS_EACH = 12
#: A pixel's weight falls once its misfit is this many times the median.
_OUTLIER = 6.0
#: A correction must remove this fraction of the held-out misfit. On clean simulations the
#: error in the blur's shape lets a false one remove up to half as much.
LEAST_GAIN = 0.1
#: And the gain must be this many standard errors.
_LEAST_SIGNIFICANCE = 3.0
FOLDS = 4
#: More pixels than this add nothing to a statistic of the bands.
_ENOUGH_PIXELS = 8192
#: Fewer HSI pixels cannot both fit a correction and test it.
LEAST_PIXELS = 64
#: This fraction of the residual's mean variance is added in every direction before it is whitened.
_SHRINKAGE = 0.1
#: A band counts for less once its roughness along the spectrum is this many times the median.
_ROUGH = 5.0
#: A quadratic regression on the MSI uses this many of its principal components.
_QUADRATIC = 3


def quadratic(msi: Array) -> Array:
    """Return a constant, the bands, and the products of their leading principal components."""
    pixels = msi.reshape(-1, msi.shape[2])
    centred = (msi - pixels.mean(axis=0)) / (pixels.std(axis=0) + 1e-300)
    leading = centred @ principal_axes(centred.reshape(pixels.shape), _QUADRATIC)
    first, second = np.triu_indices(leading.shape[2])
    return np.dstack([np.ones(msi.shape[:2]), centred, leading[..., first] * leading[..., second]])


def _sample(pixels: Array) -> Array:
    return pixels[:: len(pixels) // _ENOUGH_PIXELS + 1]


def band_weights(pixels: Array) -> Array:
    """Return 1 for an ordinary band, and less for one that is far rougher than the rest.

    Such a band, as under water vapour's absorption, is mostly noise and can outweigh all others.
    """
    if pixels.shape[1] < _COMPONENTS:
        return np.ones(pixels.shape[1])
    roughness = np.pad(np.diff(_sample(pixels), 2).std(axis=0), 1, "edge")
    limit = _ROUGH * np.median(roughness)
    return limit / np.maximum(roughness, limit) if limit > 0 else np.ones_like(roughness)


def component_count(pixels: int, msi_bands: int) -> int:
    """Return how many of the HSI's components make the subspace."""
    supported = min(max(pixels // _PIXELS_EACH, 4), max(pixels // 3, 1))
    return min(max(2 * msi_bands + 2, _COMPONENTS), supported)


def components(hsi: Array, valid: Array, msi_bands: int) -> Array:
    """Return the HSI's leading principal components, as many as its pixels can support."""
    pixels = _sample(hsi[valid])
    weights, middle = band_weights(pixels), pixels.mean(axis=0)
    axes = principal_axes((pixels - middle) * weights, component_count(int(valid.sum()), msi_bands))
    found = hsi @ (axes * weights[:, None]) - (middle * weights) @ axes
    return found / (np.abs(found[valid]).max() or 1.0)


def outside(basis: Array, values: Array, weights: Array) -> Array:
    """Return what a weighted regression on ``basis`` and a constant leaves of ``values``."""
    design = np.column_stack([basis.reshape(weights.size, -1), np.ones(weights.size)])
    flat = values.reshape(weights.size, -1)
    weighted = design.T * weights.ravel()
    mixture = np.linalg.lstsq(weighted @ design, weighted @ flat, rcond=1e-12)[0]
    return (flat - design @ mixture).reshape(values.shape)


def visible_directions(x: Array, y: Array, weights: Array) -> tuple[Array, Array]:
    """Regress ``y`` on ``x``. Return the map, and the directions of ``y`` in which ``x`` shows.

    These are the canonical directions, as columns. In each, the residual has a variance near 1.
    """
    x, y = ((each * np.sqrt(weights)[..., None])[weights > 0] for each in (x, y))
    mapping = np.linalg.lstsq(x.T @ x, x.T @ y, rcond=1e-10)[0]
    explained = x @ mapping
    covariance = (y - explained).T @ (y - explained) / len(y)
    covariance += (_SHRINKAGE * covariance.trace() / len(covariance) + 1e-14) * np.eye(y.shape[1])
    directions = linalg.eigh(explained.T @ explained, covariance)[1]
    return mapping, directions[:, ::-1][:, : x.shape[1]]


def mean(values: Array, weights: Array) -> Array:
    """Return the weighted mean over the pixels."""
    return np.tensordot(weights, values, 2) / max(weights.sum(), 1e-30)


@dataclass(frozen=True)
class Misfit:
    """How a degraded MSI fits the subspace, with clouds and the like weighted down."""

    #: What lies outside the subspace, each band divided by its ``scale``.
    residual: Array
    #: For each MSI band, the typical size of what lies outside.
    scale: Array
    #: For each pixel, from 1 for a good fit to 0.
    weights: Array
    #: The fraction of the MSI's variance that lies outside, as a mean over its bands.
    fraction: float

    @classmethod
    def of(cls, basis: Array, degraded: Array, valid: Array, steepness: int = 2) -> "Misfit":
        """Fit by iteratively reweighted least squares.

        With ``steepness`` 2 a pixel that fits badly has no weight. With 1 it has as much as any
        other, as it must where the bad fit is the very thing to be corrected.
        """
        weights = valid.astype(float)
        for _ in range(3):
            residual = outside(basis, degraded, weights)
            total = mean((degraded - mean(degraded, weights)) ** 2, weights) + 1e-30
            errors = mean(residual**2, weights)
            # No band may count for much more than the rest by fitting almost exactly.
            scale = np.sqrt(errors + total * (0.1 * np.mean(errors / total) + 1e-12))
            local = local_mean(np.mean((residual / scale) ** 2, axis=2), valid, 0.8)
            typical = np.median(local[valid]) + 1e-30
            weights = valid / (1 + (local / (_OUTLIER * typical)) ** steepness)
        return cls(residual / scale, scale, weights, float(np.mean(errors / total)))


def folds(shape: tuple[int, ...], block: int) -> Array:
    """Number the pixels from 0 to 3, in a pattern of square blocks."""
    rows, columns = np.indices(shape[:2]) // max(block, 1)
    return 2 * (rows % 2) + columns % 2


def chessboard(shape: tuple[int, ...]) -> Array:
    """Mark every other pixel, for fits that are too costly to make four times."""
    return np.indices(shape[:2]).sum(axis=0) % 2 == 0


def gain(before: Array, after: Array, weights: Array) -> float:
    """Return the fraction of a held-out loss that is removed, or 0 if chance could explain it."""
    saving = (weights * (before - after))[weights > 0]
    if saving.sum() <= _LEAST_SIGNIFICANCE * np.sqrt(len(saving)) * saving.std():
        return 0.0
    return float(saving.sum() / np.sum(weights * before))


def unexplained(basis: Array, degraded: Array, misfit: Misfit, reference: Array) -> Array:
    """Return the loss by pixel and band of a candidate, where ``reference`` gave ``misfit``.

    The candidate is brought to the same contrast, so that it gains nothing by being blurred.
    """
    first, second = (
        mean((image - mean(image, misfit.weights)) ** 2, misfit.weights) + 1e-30
        for image in (reference, degraded)
    )
    residual = outside(basis, degraded, misfit.weights) * np.sqrt(first / second) / misfit.scale
    return residual**2
