"""A blur that changes with wavelength, as diffraction and chromatic aberration make it.

Each MSI band tells how wide the blur is in the part of the spectrum that it sees. A line
through those sigmas gives every HSI band's.
"""

import numpy as np

from loglrtr._toolbox.calibration import subspace
from loglrtr._toolbox.calibration.model import Images
from loglrtr._toolbox.calibration.psf import kernel
from loglrtr._toolbox.calibration.psf.kernel import Criterion
from loglrtr._toolbox.calibration.radiometry import response
from loglrtr._toolbox.calibration.upsampling import Upsampler
from loglrtr._types import Array
from loglrtr.degradation import Operators

#: The sigmas tried for each MSI band, as multiples of the one that suits them all.
_FACTORS = np.geomspace(0.6, 1.6, 8)
#: A step to either side that shows whether the bands differ at all.
_PROBE = 1.1
#: The fraction of the held-out misfit to be removed. It is high because on a real pair the
#: bands that agree least always seem the most blurred.
_LEAST_GAIN = 0.3
#: A pair that leaves less of the MSI outside the subspace has the usual test. The tuning scenes
#: leave a third of this, and our best real pair over twice as much.
_CLOSE_FIT = 0.003
_PIXELS_FOR_SIGMAS = 200
#: The HSI's bands are given this many different blurs.
_GROUPS = 16


def _losses(criterion: Criterion, sigmas: Array, centre: Array) -> Array:
    """Return the loss by sigma, row, column and MSI band."""
    return np.array([criterion.band_losses(kernel.gaussian(sigma, centre)) for sigma in sigmas])


def _best_factors(losses: Array, weights: Array) -> Array:
    """Return each MSI band's best factor, from a parabola through the three best."""
    totals = np.tensordot(losses, weights, ((1, 2), (0, 1)))
    middle = np.clip(totals.argmin(axis=0), 1, len(_FACTORS) - 2)
    below, at, above = (np.take_along_axis(totals, middle[None] + n, 0)[0] for n in (-1, 0, 1))
    position = middle + np.clip((below - above) / (2 * (below - 2 * at + above) + 1e-300), -1, 1)
    return _FACTORS[0] * (_FACTORS[1] / _FACTORS[0]) ** position


def find_sigmas(images: Images, criterion: Criterion, sigma: float, centre: Array) -> Array | None:
    """Return each HSI band's sigma in fine pixels, if held-out pixels show that they differ."""
    weights, bands = criterion.misfit.weights, images.hsi.shape[2]
    if images.msi.shape[2] < 2 or criterion.valid.sum() < _PIXELS_FOR_SIGMAS:
        return None
    narrow, wide = np.tensordot(
        _losses(criterion, sigma * _PROBE ** np.array([-1, 1]), centre), weights, ((1, 2), (0, 1))
    )
    if np.abs(np.log((narrow + 1e-30) / (wide + 1e-30))).max() < np.log(1 + _LEAST_GAIN):
        return None
    losses, folds = _losses(criterion, sigma * _FACTORS, centre), subspace.folds(weights.shape, 2)
    before, after = np.zeros((2, *weights.shape))
    for n in range(subspace.FOLDS):
        totals = np.tensordot(losses, weights * (folds != n), ((1, 2), (0, 1)))
        own = np.take_along_axis(losses, totals.argmin(axis=0)[None, None, None], 0)[0]
        after[folds == n] = own.sum(axis=2)[folds == n]
        before[folds == n] = losses[totals.sum(axis=1).argmin()].sum(axis=2)[folds == n]
    least = subspace.LEAST_GAIN if criterion.misfit.fraction < _CLOSE_FIT else _LEAST_GAIN
    if subspace.gain(before, after, weights) < least:
        return None
    degraded = kernel.degrade(images.msi, kernel.gaussian(sigma, centre), criterion.ratio)
    srf = response.estimate(images.hsi[criterion.valid], degraded[criterion.valid])
    middles = srf @ np.arange(bands)
    if np.ptp(middles) < bands / 10:
        return None
    line = np.polyfit(middles, _best_factors(losses, weights), 1)
    # The MSI says nothing of wavelengths far beyond its own.
    limits = middles.min() - np.ptp(middles) / 2, middles.max() + np.ptp(middles) / 2
    return sigma * np.clip(np.polyval(line, np.clip(np.arange(bands), *limits)), 0.4, 2.5)


def equalise(
    images: Images, valid: Array, band_sigmas: Array, sigma: float, centre: Array, noise_std: Array
) -> Array:
    """Return the HSI as it would be if every band had the blur ``sigma``.

    The difference between two blurs is taken from a rough fusion: a regression on the MSI, plus
    the upsampling of what that leaves. Unlike a filter on the HSI, this leaves the noise white.
    """
    ratio = len(images.msi) // len(images.hsi)
    design = subspace.quadratic(images.msi)
    psf = kernel.gaussian(sigma, centre)
    common = kernel.degrade(design, psf, ratio)
    result = images.hsi.copy()
    for group in np.array_split(np.arange(len(band_sigmas)), min(_GROUPS, len(band_sigmas))):
        actual = kernel.gaussian(band_sigmas[group].mean(), centre)
        own = kernel.degrade(design, actual, ratio)
        mapping = np.linalg.lstsq(own[valid], images.hsi[valid][:, group], rcond=1e-6)[0]
        result[..., group] += (common - own) @ mapping
        operators = Operators(*actual.matrices(design.shape, ratio), np.empty(0))
        residual = (images.hsi[..., group] - own @ mapping) * images.hsi_valid[..., None]
        std = noise_std[group]
        rest = Upsampler.of(operators, 1.0).from_unit_noise(residual / std) * std
        result[..., group] += kernel.degrade(rest, psf, ratio) - operators.spatial(rest)
    return result
