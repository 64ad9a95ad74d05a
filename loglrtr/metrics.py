r"""The quality metrics of the fusion literature, overall and by band.

:func:`score` gives the paper's five. For a reference :math:`x` and an estimate :math:`y`, both
divided by the peak, with :math:`e_k` the RMS error of band :math:`k`:

* PSNR is the mean over the bands of :math:`-20 \log_{10} e_k`.
* ERGAS (Wald, 2000) is :math:`100 / \text{ratio}` times the RMS of :math:`e_k / \bar x_k`.
* SAM (Yuhas, Goetz and Boardman, 1992) is the mean angle between a pixel's two spectra.
* UIQI (Wang and Bovik, 2002) is the mean over the bands and all windows of
  :math:`\frac{2 \bar x \bar y}{\bar x^2 + \bar y^2} \frac{2 \sigma_{xy}}{\sigma_x^2 + \sigma_y^2}`.
* SSIM (Wang et al., 2004) is the same with a small constant in each numerator and denominator.
"""

from itertools import product

import numpy as np
from numpy.typing import ArrayLike
from scipy import ndimage

from loglrtr import _axes, _checks
from loglrtr._errors import InputError
from loglrtr._types import Array
from loglrtr.degradation import gaussian_kernel

__all__ = ["psnr", "q2n", "score", "score_bands", "spectral_angles"]

#: SSIM's window, and the two constants that stabilise it, as Wang et al. (2004) chose them.
_SSIM_WINDOW = gaussian_kernel(11, 1.5)
_SSIM_C1, _SSIM_C2 = 0.01**2, 0.03**2
#: The side of UIQI's window, as in the MATLAB code that fusion papers share.
UIQI_SIDE = 32
#: A variance below this fraction of the squared mean is rounding error: the window is flat.
_FLAT = 1e-13


def check_shapes(reference: tuple[int, ...], estimate: tuple[int, ...]) -> None:
    """Check that two cubes can be compared."""
    if reference != estimate:
        raise InputError(
            f"The reference has shape {reference} and the estimate {estimate}. "
            "Give two cubes of one shape, (rows, columns, bands)."
        )


def _prepare(reference: ArrayLike, estimate: ArrayLike, peak: float | None) -> tuple[Array, Array]:
    """Bring both cubes to a peak of 1, and clip the estimate to the range of the reference."""
    truth = _checks.cube(_axes.bands_last(reference), "reference")
    guess = _checks.cube(_axes.bands_last(estimate), "estimate")
    check_shapes(truth.shape, guess.shape)
    peak = max(truth.max(), 1.0) if peak is None else _checks.number(peak, "peak", above=0)
    if peak != 1:
        truth, guess = truth / peak, guess / peak
    return truth, np.clip(guess, min(truth.min(), 0.0), max(truth.max(), 1.0))


def _moments(x: Array, y: Array, window: Array) -> tuple[Array, Array, Array, Array]:
    """Return both means, the summed variances and the covariance in each valid window."""

    def mean(image: Array) -> Array:
        for axis in (0, 1):
            # An image smaller than the window gets the window's middle.
            excess = max(len(window) - image.shape[axis], 0)
            taps = window[excess // 2 :][: len(window) - excess]
            whole = np.arange(image.shape[axis] - len(taps) + 1) + len(taps) // 2
            image = ndimage.correlate1d(image, taps / taps.sum(), axis).take(whole, axis)
        return image

    mx, my = mean(x), mean(y)
    return mx, my, mean(x * x + y * y) - mx * mx - my * my, mean(x * y) - mx * my


def ssim_map(x: Array, y: Array) -> Array:
    """Return the SSIM of each valid window of two bands whose peak is 1."""
    mx, my, variances, covariance = _moments(x, y, _SSIM_WINDOW)
    luminance = (2 * mx * my + _SSIM_C1) / (mx * mx + my * my + _SSIM_C1)
    return luminance * (2 * covariance + _SSIM_C2) / (variances + _SSIM_C2)


def uiqi_map(x: Array, y: Array) -> Array:
    """Return the UIQI of each valid window of two bands."""
    mx, my, variances, covariance = _moments(x, y, np.ones(UIQI_SIDE))
    power = mx * mx + my * my
    # Where both windows are black, or both flat, that factor is 0/0 and counts as a match.
    luminance = np.divide(2 * mx * my, power, out=np.ones_like(power), where=power != 0)
    textured = variances > _FLAT * power
    contrast_structure = np.divide(
        2 * covariance, variances, out=np.ones_like(power), where=textured
    )
    return luminance * contrast_structure


def _psnr_from_mse(squared_errors: Array) -> Array:
    with np.errstate(divide="ignore"):
        return -10 * np.log10(squared_errors)


def angle_map(truth: Array, guess: Array) -> Array:
    """Return the angle between two cubes' spectra at each pixel, in degrees."""

    def dot(x: Array, y: Array) -> Array:
        return np.einsum("ijk,ijk->ij", x, y)

    with np.errstate(invalid="ignore"):
        cosine = dot(truth, guess) / np.sqrt(dot(truth, truth) * dot(guess, guess))
    return np.degrees(np.arccos(np.clip(cosine, -1, 1)))


def band_sums(truth: Array, guess: Array, part: tuple[slice, slice] = (slice(None),) * 2) -> Array:
    """Return each band's sums of squared error, true value, SSIM and UIQI, and their counts.

    The result has shape ``(2, 4, bands)``, and adds up over the blocks of a large image. It covers
    the pixels, and the windows, that begin in ``part`` and hold no NaN.
    """
    totals = np.empty((2, 4, truth.shape[2]))
    for band in range(truth.shape[2]):
        x, y = truth[..., band].copy(), guess[..., band].copy()
        for n, values in enumerate([(x - y) ** 2, x, ssim_map(x, y), uiqi_map(x, y)]):
            valid = values[part][~np.isnan(values[part])]
            totals[:, n, band] = valid.sum(), valid.size
    return totals


def scores_from_sums(totals: Array, ratio: float) -> dict[str, Array]:
    """Return each band's PSNR, SSIM, ERGAS and UIQI from its :func:`band_sums`, or NaN."""
    _checks.number(ratio, "ratio", above=0)
    with np.errstate(divide="ignore", invalid="ignore"):
        errors, means, ssim, uiqi = totals[0] / totals[1]
        ergas = np.where(means != 0, 100 / ratio * np.sqrt(errors) / np.abs(means), np.nan)
    return {"psnr": _psnr_from_mse(errors), "ssim": ssim, "ergas": ergas, "uiqi": uiqi}


def _mean_where_defined(values: Array) -> float:
    defined = values[~np.isnan(values)]
    return float(defined.mean()) if defined.size else float("nan")


def psnr(reference: ArrayLike, estimate: ArrayLike, *, peak: float | None = None) -> float:
    """Return the PSNR in decibels alone, which is much quicker than all five scores.

    ``reference``, ``estimate`` and ``peak`` are as for :func:`~loglrtr.score`, with no NaN.
    """
    error = np.subtract(*_prepare(reference, estimate, peak))
    return float(_psnr_from_mse(np.einsum("ijk,ijk->k", error, error) / error[..., 0].size).mean())


def spectral_angles(
    reference: ArrayLike, estimate: ArrayLike, *, peak: float | None = None
) -> Array:
    r"""Return :math:`\arccos(x \cdot y / \|x\| \|y\|)` for each pixel's two spectra, in degrees.

    ``reference``, ``estimate`` and ``peak`` are as for :func:`psnr`. The result has shape
    ``(rows, columns)``, and is NaN where a spectrum is zero.
    """
    return angle_map(*_prepare(reference, estimate, peak))


def _conjugate_product_signs(size: int) -> Array:
    """Return the signs s for which ``e[i] * conj(e[j]) = s[i, j] * e[i ^ j]``.

    The ``size`` units e double by Cayley-Dickson: (a, b)(c, d) = (ac - conj(d) b, da + b conj(c)).
    """
    signs, conjugate = np.ones((1, 1)), np.ones(1)
    while len(signs) < size:
        signs = np.block([[signs, signs.T], [signs * conjugate, -signs.T * conjugate]])
        conjugate = np.append(conjugate, -np.ones_like(conjugate))
    return signs * conjugate


def _q2n_of_block(x: Array, y: Array, signs: Array) -> float:
    """Return Q2n of two blocks of shape ``(pixels, bands)``."""
    bands = np.arange(x.shape[1])
    std = np.where(np.ptp(x, axis=0) > 0, x.std(axis=0, ddof=1), 1.0)
    mean_y = 1 + (y - x).mean(axis=0) / std
    x, y = (x - x.mean(axis=0)) / std, (y - y.mean(axis=0)) / std
    # The mean of each band of x, and of each band that pads either image, is now 1.
    power_x, power_y = len(signs), mean_y @ mean_y + len(signs) - len(bands)
    luminance = 2 * np.sqrt(power_x * power_y) / (power_x + power_y)
    variances = np.vdot(x, x) + np.vdot(y, y)
    if variances <= _FLAT * len(x):
        return float(luminance)
    products = signs[: len(bands), : len(bands)] * (x.T @ y)
    covariance = np.bincount((bands[:, None] ^ bands).ravel(), products.ravel())
    return float(luminance * 2 * np.linalg.norm(covariance) / variances)


def q2n(
    reference: ArrayLike, estimate: ArrayLike, *, block: int = 32, peak: float | None = None
) -> float:
    r"""Return Q2n (Garzelli and Nencini, 2009): UIQI with each spectrum as one hypercomplex number.

    .. math::

        Q2^n = \frac{2 |\sigma_{xy}|}{\sigma_x^2 + \sigma_y^2} \cdot
        \frac{2 |\bar x| |\bar y|}{|\bar x|^2 + |\bar y|^2}, \qquad
        \sigma_{xy} = \operatorname{mean}\big((x - \bar x)(y - \bar y)^*\big)

    Parameters
    ----------
    reference, estimate, peak
        As for :func:`~loglrtr.score`, but with no NaN.
    block
        The side of the blocks, which do not overlap. The images are mirrored to fill the last.

    Returns
    -------
    float
        The mean over the blocks; 1 for a perfect estimate.

    Notes
    -----
    As is customary, the bands are padded with zeros to a power of two, and in each block both
    images get the gain and offset that bring each reference band to mean 1 and variance 1.
    A band that is flat in the reference's block gets the offset alone.
    """
    block = _checks.whole(block, "block", 2)
    truth, guess = _prepare(reference, estimate, peak)
    signs = _conjugate_product_signs(truth.shape[2])
    rows, columns = (
        np.pad(np.arange(size), (0, -size % block), mode="symmetric").reshape(-1, block)
        for size in truth.shape[:2]
    )
    values = []
    for block_rows, block_columns in product(rows, columns):
        x, y = (
            cube[np.ix_(block_rows, block_columns)].reshape(block**2, -1) for cube in (truth, guess)
        )
        values.append(_q2n_of_block(x, y, signs))
    return float(np.mean(values))


def score_bands(
    reference: ArrayLike, estimate: ArrayLike, ratio: float = 8, *, peak: float | None = None
) -> dict[str, Array]:
    """Return ``psnr``, ``ssim``, ``ergas`` and ``uiqi``, each as an array with one value per band.

    ``reference``, ``estimate`` and ``peak`` are as for :func:`psnr`. ``ratio`` is that of the two
    pixel sizes, for ERGAS.
    """
    return scores_from_sums(band_sums(*_prepare(reference, estimate, peak)), ratio)


def score(
    reference: ArrayLike, estimate: ArrayLike, ratio: float = 8, *, peak: float | None = None
) -> dict[str, float]:
    """Return ``psnr``, ``ssim``, ``ergas``, ``sam`` and ``uiqi``.

    ``reference``, ``estimate``, ``ratio`` and ``peak`` are as for :func:`loglrtr.score`, which
    also takes nodata.

    Examples
    --------
    >>> scene = np.full((32, 32, 4), 0.5)
    >>> round(score(scene, scene + 0.01)["psnr"], 6)
    40.0
    """
    truth, guess = _prepare(reference, estimate, peak)
    return summarise(scores_from_sums(band_sums(truth, guess), ratio), angle_map(truth, guess))


def summarise(bands: dict[str, Array], angles: Array) -> dict[str, float]:
    """Return the five scores, from those of each band and the angle at each pixel."""
    return {
        "psnr": _mean_where_defined(bands["psnr"]),
        "ssim": _mean_where_defined(bands["ssim"]),
        "ergas": _mean_where_defined(bands["ergas"] ** 2) ** 0.5,
        "sam": _mean_where_defined(angles),
        "uiqi": _mean_where_defined(bands["uiqi"]),
    }
