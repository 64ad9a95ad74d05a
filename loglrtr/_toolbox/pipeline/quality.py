"""The arithmetic of scoring a fusion that has no ground truth. NaN marks what is missing."""

from collections.abc import Mapping

import numpy as np
from scipy import ndimage

from loglrtr import metrics
from loglrtr._toolbox.calibration.geometry.pyramid import binned
from loglrtr._types import Array

#: The sigma of the blur before pixels are averaged, in coarse pixels. The two together pass 0.4
#: of the contrast at the Nyquist frequency, as a good sensor does. ``fuse`` assumes no such model.
_BLUR = 0.3
#: The ridge of the withheld band's regression, as a fraction of the HSI's total variance.
_RIDGE = 1e-3


def degrade(image: Array, ratio: int) -> Array:
    """Blur and downsample, as Wald's protocol does."""
    return binned(ndimage.gaussian_filter(image, _BLUR * ratio, axes=(0, 1)), ratio)


def cubic(hsi: Array, shape: tuple[int, ...]) -> Array:
    """Upsample each band by cubic splines, so that the edges of the two grids meet."""
    factors = np.divide(shape[:2], hsi.shape[:2])
    bands = np.moveaxis(hsi, 2, 0)
    return np.dstack([ndimage.zoom(b, factors, mode="reflect", grid_mode=True) for b in bands])


def against(truth: Array, image: Array) -> dict[str, float]:
    """Return the PSNR of the whole cube, with its maximum as the peak, and the mean angle."""
    with np.errstate(divide="ignore", invalid="ignore"):
        psnr = 10 * np.log10(np.nanmax(truth) ** 2 / np.nanmean((image - truth) ** 2))
    return {"psnr": float(psnr), "sam": float(np.nanmean(metrics.angle_map(truth, image)))}


def band_weights(hsi: Array, band: Array) -> Array:
    """Return the weights on the HSI's bands that best give ``band``, by ridge regression."""
    known = np.isfinite(band) & np.isfinite(hsi).all(axis=2)
    spectra = hsi[known] - hsi[known].mean(axis=0)
    deviation = np.where(np.ptp(spectra, axis=0) > 0, spectra.std(axis=0), 1)
    spectra /= deviation
    gram = spectra.T @ spectra + _RIDGE * spectra.size * np.eye(hsi.shape[2])
    return np.linalg.solve(gram, spectra.T @ band[known]) / deviation


def high_pass_errors(errors: Mapping[str, Array], ratio: int) -> dict[str, float]:
    """Return the mean square of each error's high-pass, over the pixels that all of them have."""
    known = np.isfinite(list(errors.values())).all(axis=0)
    # Within an HSI pixel of an edge or a gap, each method guesses what the blur found beyond.
    inner = ndimage.minimum_filter(known, 2 * ratio + 1, mode="constant")
    if not inner.any():
        return dict.fromkeys(errors, np.nan)
    weight, found = ndimage.gaussian_filter(known.astype(float), ratio)[inner], {}
    for name, error in errors.items():
        low_pass = ndimage.gaussian_filter(np.where(known, error, 0), ratio)[inner] / weight
        found[name] = float(np.mean((error[inner] - low_pass) ** 2))
    return found


def _uiqi_matrix(block: Array) -> Array:
    """Return the UIQI of each band of a block with each other. As in ``metrics``, 0/0 is 1."""
    pixels = block.reshape(-1, block.shape[2]).astype(float)
    mean, covariance = pixels.mean(axis=0), np.cov(pixels - pixels[0], rowvar=False)
    result = np.ones_like(covariance)
    for product in np.outer(mean, mean), covariance:
        power = np.add.outer(product.diagonal(), product.diagonal())
        result *= np.divide(2 * product, power, out=np.ones_like(power), where=power > 0)
    return result


def distortions(coarse: Array, fine: Array, ratio: int, bands: int, side: int) -> dict[str, float]:
    """Return D_lambda, D_s and QNR (Alparone et al., 2008), with every exponent 1.

    ``coarse`` stacks the HSI's ``bands`` on the degraded MSI's, and ``fine`` the result's on the
    MSI's. Fusion should not change the UIQI between two bands, which is averaged over the blocks
    of ``side`` coarse pixels that have no gap.
    """
    change, count = np.zeros((coarse.shape[2],) * 2), 0
    for row, column in side * np.argwhere(np.ones(np.floor_divide(coarse.shape[:2], side))):
        low = coarse[row : row + side, column : column + side]
        high = fine[ratio * row : ratio * (row + side), ratio * column : ratio * (column + side)]
        if np.isfinite(low).all() and np.isfinite(high).all():
            change += _uiqi_matrix(high) - _uiqi_matrix(low)
            count += 1
    if not count:
        return dict.fromkeys(("d_lambda", "d_s", "qnr"), np.nan)
    change = np.abs(change) / count
    spectral = float(change[:bands, :bands].sum() / max(bands * (bands - 1), 1))
    spatial = float(change[:bands, bands:].mean())
    return {"d_lambda": spectral, "d_s": spatial, "qnr": (1 - spectral) * (1 - spatial)}
