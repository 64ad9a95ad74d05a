"""The guided estimator: regress, krige the residual on the MSI's features, and fit both images."""

from collections.abc import Iterator

import numpy as np
from scipy import ndimage

from loglrtr._toolbox.auto import kriging
from loglrtr._toolbox.auto.denoise import Mapper
from loglrtr._toolbox.auto.factored import Factored
from loglrtr._toolbox.auto.observations import Observations, smoothness
from loglrtr._toolbox.auto.settings import AutoSettings
from loglrtr._toolbox.calibration import noise
from loglrtr._toolbox.calibration.upsampling import Upsampler
from loglrtr._types import Array

#: How far the map from MSI bands to HSI bands may stray from a smooth one, a priori.
_MAP_SPREAD = 0.1
#: The map's constant is held to zero by one pixel's worth. Freeing it gains a quarter of a
#: decibel on Indian Pines, whose radiance has an offset, but loses up to five on tiny HSIs.
_CONSTANT_RIDGE = 1.0
#: Directions kriged beyond those that stand out from the noise, for a material that covers few
#: pixels; and the most in all, which bounds the time.
_SPARE_DIRECTIONS, _MOST_DIRECTIONS = 3, 20
#: Fewer HSI pixels cannot teach the kriging its amplitudes.
_PIXELS_TO_KRIGE = 36
#: An MSI band's error spreads over about this fraction of the spectrum; from the tuning scenes.
_SPECTRAL_LENGTH = 0.2


def stages(e: Observations, s: AutoSettings, mapper: Mapper) -> Iterator[tuple[Factored, int]]:
    """Yield the estimate and the kriged rank: after regression, kriging and consistency."""

    def residual_of(image: Factored) -> Array:
        return (e.hsi - image.spatial()) * e.valid[..., None] / e.hsi_noise

    image = _regression(e)
    yield image, 0

    residual = residual_of(image)
    basis = _subspace(residual, e.valid, s.rank)
    if basis.size:
        # Directions picked from the data hold up to this much more noise than others do.
        inflation = 1 + np.sqrt(e.hsi.shape[2] / e.valid.sum())
        features = kriging.features(e.msi, np.random.default_rng(s.seed), mapper)
        process = kriging.Kriging(
            features, residual @ basis / inflation, e.operators, e.valid, s.weights
        )
        detail = process.predict(mapper)
        del process, features
        image = image.plus(detail, inflation * basis.T * e.hsi_noise)
    yield image, basis.shape[1]

    if s.match_hsi:
        rest = residual_of(image)
        axes = noise.signal_axes(rest.reshape(-1, rest.shape[2]))
        if axes.size:
            detail = Upsampler.of(e.operators, 1.0).from_unit_noise(rest @ axes)
            image = image.plus(detail, axes.T * e.hsi_noise)
    if s.match_msi:
        error = e.msi - image.spectral()
        image = image.plus(error, _msi_gain(e, (residual * e.hsi_noise)[e.valid], error))
    yield image, basis.shape[1]


def _regression(e: Observations) -> Factored:
    """Fit one linear map from MSI bands to HSI bands on the coarse grid; apply it on the fine one.

    The blur averages away the noise that the map will meet on the fine grid, so that variance
    is put back as a ridge. Where a few noisy HSI pixels leave the map open, it leans towards
    the mean spectrum, adjusted smoothly to the pixel's MSI bands.
    """
    design, u3 = np.dstack([e.msi, np.ones(e.msi.shape[:2])]), e.operators.u3
    coarse, spectra = e.operators.spatial(design)[e.valid], e.hsi[e.valid]
    variance = float(np.median(e.hsi_noise)) ** 2
    mean = ndimage.gaussian_filter1d(spectra.mean(axis=0), 1.5)
    size = np.sqrt(mean**2 + variance / len(coarse))
    cross = (u3 * size) @ smoothness(len(size), len(size)) * size
    overlap = cross @ u3.T
    smooth = np.linalg.solve(overlap + 1e-4 * overlap.trace() * np.eye(len(cross)), cross)
    prior_weight = variance / _MAP_SPREAD**2
    ridge = np.diag(np.append(len(coarse) * e.leftover + prior_weight, _CONSTANT_RIDGE) + 1e-10)
    target = coarse.T @ spectra
    target[:-1] += prior_weight * smooth
    mapping = np.linalg.solve(coarse.T @ coarse + ridge, target)
    return Factored(e.operators).plus(design, mapping)


def _subspace(residual: Array, valid: Array, rank: int | None) -> Array:
    """Return the spectral directions in which the residual stands out from unit noise."""
    pixels = residual[valid]
    if rank is None and len(pixels) < _PIXELS_TO_KRIGE:
        rank = 0
    elif rank is None:
        rank = min(noise.signal_axes(pixels).shape[1] + _SPARE_DIRECTIONS, _MOST_DIRECTIONS)
    # With more bands than pixels, work in the smaller space that the pixels span.
    space = np.eye(pixels.shape[1])
    if rank <= len(pixels) < pixels.shape[1]:
        space = np.linalg.qr(pixels.T)[0]
        residual, pixels = residual @ space, pixels @ space
    # Neighbours share signal but not noise, which sharpens the directions.
    shared = 2 * pixels.T @ pixels
    for a, b in (residual[1:], residual[:-1]), (residual[:, 1:], residual[:, :-1]):
        cross = np.tensordot(a, b, ((0, 1), (0, 1)))
        shared += cross + cross.T
    return space @ np.linalg.eigh(shared)[1][:, ::-1][:, :rank]


def _msi_gain(e: Observations, residual: Array, error: Array) -> Array:
    """Return the Kalman gain that spreads an error in an MSI band over the spectrum."""
    # What noise does not explain of the images' disagreement is error in the sensor model.
    mismatch = noise.disagreement(e.hsi, e.msi, e.operators, e.valid)
    mismatch -= noise.expected_disagreement(e.hsi_noise, e.msi_noise, e.operators)
    variance, u3 = e.leftover / 2 + np.maximum(mismatch, 0), e.operators.u3
    bands = residual.shape[1]
    # A few HSI pixels are fitted exactly and leave no residual; the error itself sets a floor.
    level = max(np.mean(residual**2), np.mean(error**2) - variance.mean(), 1e-12)
    cross = (residual @ u3.T).T @ residual / len(residual)
    cross += level * u3 @ smoothness(bands, bands * _SPECTRAL_LENGTH)
    gram = cross @ u3.T
    return np.linalg.solve(gram + np.diag(variance + 1e-9 * gram.trace()), cross)
