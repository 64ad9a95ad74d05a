"""The spectral response, and the gain and bias between the two images' units."""

import numpy as np
from scipy import optimize

from loglrtr._toolbox.calibration import noise
from loglrtr._toolbox.calibration.model import Response
from loglrtr._types import Array

#: The weight of the response's smoothness, for 31 bands; from the tuning scenes.
_SMOOTHING = 5e-5
#: More bands than this are fitted in groups of neighbours, since the cost is cubic.
_MOST_BANDS = 256
#: Under this correlation, a fitted line says nothing of the units.
_LEAST_CORRELATION = 0.5
#: Stated units stand while their misfit is under this multiple of a fitted line's; and this
#: many pixels' worth more, which is what fitting a line can gain by chance.
_UNITS_MARGIN, _UNITS_CHANCE = 1.3, 30
#: A line cannot be fitted to this many pixels, or fewer.
_TOO_FEW = 8


def non_negative(gram: Array, target: Array) -> Array:
    """Minimise x'Gx/2 - t'x over x >= 0."""
    factor = np.linalg.cholesky(gram + (1e-12 * gram.trace() + 1e-30) * np.eye(len(gram)))
    return optimize.nnls(factor.T, np.linalg.solve(factor, target), maxiter=50 * len(gram))[0]


def roughness(size: int) -> Array:
    """Return the matrix of the sum of squared steps."""
    steps = np.diff(np.eye(size), axis=0)
    return steps.T @ steps


def _denoised(spectra: Array) -> Array:
    """Keep the spectra's leading components. A row would spread out to average the noise away."""
    peak = np.abs(spectra).max()
    if spectra.shape[1] < noise.FEW_BANDS or peak == 0:
        return spectra
    noise_std, mean = peak * (noise.hsi_noise(spectra / peak) + 1e-9), spectra.mean(axis=0)
    white = (spectra - mean) / noise_std
    axes = noise.signal_axes(white, spare=1)
    return white @ axes @ axes.T * noise_std + mean


def estimate(spectra: Array, msi_pixels: Array) -> Array:
    """Regress blurred MSI pixels on HSI pixels; return smooth, non-negative rows of unit sum."""
    bands = spectra.shape[1]
    if bands > _MOST_BANDS:
        groups = np.arange(bands) // -(-bands // _MOST_BANDS)
        sizes = np.bincount(groups)
        means = np.add.reduceat(spectra, np.cumsum(sizes) - sizes, axis=1) / sizes
        return (estimate(means, msi_pixels) / sizes)[:, groups]
    spectra = _denoised(spectra)
    centred = spectra - spectra.mean(axis=0)
    smoothing = _SMOOTHING * bands / 31 * np.sum(centred**2) * max(1, bands / len(spectra))

    def fit(x: Array, y: Array) -> tuple[Array, Array]:
        gram = x.T @ x + smoothing * roughness(bands)
        rows = np.array([non_negative(gram, x.T @ colour) for colour in y.T])
        return rows, np.sum((x @ rows.T - y) ** 2, axis=0)

    rows, misfit = fit(centred, msi_pixels - msi_pixels.mean(axis=0))
    # A free bias always fits somewhat better, for it lets a row spread out and average the
    # HSI's noise away. Such a bias is false, and shifts the hue of dark pixels.
    unbiased, unbiased_misfit = fit(spectra, msi_pixels)
    if np.all(unbiased_misfit < 2 * misfit):
        rows = unbiased
    rows[rows.sum(axis=1) <= 0] = 1
    return rows / rows.sum(axis=1, keepdims=True)


def with_line(srf: Array, spectra: Array, msi_pixels: Array) -> Response:
    """Add the line, for each MSI band, that takes it closest to what ``srf`` makes of the HSI.

    Where the two hardly vary together, the line goes through zero and matches their sizes.
    """
    target = spectra @ srf.T
    x, y = msi_pixels - msi_pixels.mean(axis=0), target - target.mean(axis=0)
    xx, xy, yy = (np.sum(a * b, axis=0) for a, b in ((x, x), (x, y), (y, y)))
    varies = (xx > 1e-20 * np.sum(msi_pixels**2, axis=0)) & (len(msi_pixels) > _TOO_FEW)
    clear = varies & (xy > _LEAST_CORRELATION * np.sqrt(xx * yy))
    sizes = np.linalg.norm(msi_pixels, axis=0), np.linalg.norm(target, axis=0)
    gain = np.divide(sizes[1], sizes[0], out=np.ones_like(xx), where=sizes[0] * sizes[1] > 0)
    np.divide(xy, xx, out=gain, where=clear)
    bias = np.where(clear, target.mean(axis=0) - gain * msi_pixels.mean(axis=0), 0.0)
    return Response(srf, gain, bias)


def errors(response: Response, spectra: Array, msi_pixels: Array) -> Array:
    """Return the squared disagreement of each pixel and MSI band."""
    return (response.gain * msi_pixels + response.bias - spectra @ response.srf.T) ** 2


def normalised(srf: Array) -> Response:
    """Return a stated response with rows of unit sum. Their sums give the MSI's units."""
    sums = srf.sum(axis=1)
    return Response(srf / sums[:, None], 1 / sums, np.zeros(len(srf)))


def units_hold(given: Response, fitted: Response, spectra: Array, msi_pixels: Array) -> bool:
    """Do the images contradict the stated units by no more than chance would?"""
    power = np.sum((spectra @ given.srf.T) ** 2, axis=0)
    floor = 1e-5 * power if len(spectra) > _TOO_FEW else 0.2 * power.max()
    ours, theirs = (errors(r, spectra, msi_pixels).sum(axis=0) for r in (fitted, given))
    return bool(np.all(theirs <= (_UNITS_MARGIN + _UNITS_CHANCE / len(spectra)) * ours + floor))
