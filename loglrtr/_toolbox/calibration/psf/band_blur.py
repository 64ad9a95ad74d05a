"""A blur that changes with wavelength, as diffraction and chromatic aberration make it.

Each MSI band tells how wide the blur is in the part of the spectrum that it sees. A line
through those widths gives every HSI band's.
"""

import numpy as np

from loglrtr._toolbox.calibration import span
from loglrtr._toolbox.calibration.model import Images
from loglrtr._toolbox.calibration.psf import kernel as blur
from loglrtr._toolbox.calibration.psf.kernel import Judge
from loglrtr._toolbox.calibration.radiometry import response
from loglrtr._toolbox.calibration.upsampling import Lift
from loglrtr._types import Array
from loglrtr.degradation import Operators

#: The widths tried for each MSI band, as multiples of the one that suits them all.
_FACTORS = np.geomspace(0.6, 1.6, 8)
#: A step to either side that shows whether the bands pull apart at all.
_PROBE = 1.1
#: The share of the held-out misfit to be removed. It is high because on a real pair the
#: bands that agree least always seem the most blurred.
_LEAST_GAIN = 0.3
#: A pair that leaves less of the MSI outside the span has the usual test. The tuning scenes
#: leave a third of this, and our best real pair over twice as much.
_CLOSE_FIT = 0.003
_LEAST_PIXELS = 200
#: The HSI's bands are given this many different blurs.
_GROUPS = 16


def _losses(judge: Judge, widths: Array, centre: Array) -> Array:
    """Return the loss by width, row, column and MSI band."""
    seen = (blur.reduce(judge.msi, blur.gaussian(w, centre), judge.ratio) for w in widths)
    return np.array([span.unexplained(judge.basis, s, judge.misfit, judge.reference) for s in seen])


def _best_widths(losses: Array, weights: Array) -> Array:
    """Return each MSI band's best factor, from a parabola through the three best."""
    totals = np.tensordot(losses, weights, ((1, 2), (0, 1)))
    middle = np.clip(totals.argmin(axis=0), 1, len(_FACTORS) - 2)
    below, at, above = (np.take_along_axis(totals, middle[None] + n, 0)[0] for n in (-1, 0, 1))
    place = middle + np.clip((below - above) / (2 * (below - 2 * at + above) + 1e-300), -1, 1)
    return _FACTORS[0] * (_FACTORS[1] / _FACTORS[0]) ** place


def find_widths(images: Images, judge: Judge, width: float, centre: Array) -> Array | None:
    """Return each HSI band's width in fine pixels, if their differing earns its place."""
    weights, bands = judge.misfit.weights, images.hsi.shape[2]
    if images.msi.shape[2] < 2 or judge.valid.sum() < _LEAST_PIXELS:
        return None
    narrow, wide = np.tensordot(
        _losses(judge, width * _PROBE ** np.array([-1, 1]), centre), weights, ((1, 2), (0, 1))
    )
    if np.abs(np.log((narrow + 1e-30) / (wide + 1e-30))).max() < np.log(1 + _LEAST_GAIN):
        return None
    losses, folds = _losses(judge, width * _FACTORS, centre), span.folds(weights.shape, 2)
    before, after = np.zeros((2, *weights.shape))
    for n in range(span.FOLDS):
        totals = np.tensordot(losses, weights * (folds != n), ((1, 2), (0, 1)))
        own = np.take_along_axis(losses, totals.argmin(axis=0)[None, None, None], 0)[0]
        after[folds == n] = own.sum(axis=2)[folds == n]
        before[folds == n] = losses[totals.sum(axis=1).argmin()].sum(axis=2)[folds == n]
    least = span.LEAST_GAIN if judge.misfit.share < _CLOSE_FIT else _LEAST_GAIN
    if span.gain(before, after, weights) < least:
        return None
    seen = blur.reduce(images.msi, blur.gaussian(width, centre), judge.ratio)
    middles = response.estimate(images.hsi[judge.valid], seen[judge.valid]) @ np.arange(bands)
    if np.ptp(middles) < bands / 10:
        return None
    line = np.polyfit(middles, _best_widths(losses, weights), 1)
    # The MSI says nothing of wavelengths far beyond its own.
    reach = middles.min() - np.ptp(middles) / 2, middles.max() + np.ptp(middles) / 2
    return width * np.clip(np.polyval(line, np.clip(np.arange(bands), *reach)), 0.4, 2.5)


def equalise(
    images: Images, valid: Array, widths: Array, width: float, centre: Array, sigmas: Array
) -> Array:
    """Return the HSI as it would be if every band had the blur ``width``.

    The difference between two blurs is taken from a rough fusion: a regression on the MSI, plus
    the enlargement of what that leaves. Unlike a filter on the HSI, this leaves the noise white.
    """
    ratio = len(images.msi) // len(images.hsi)
    design = span.quadratic(images.msi)
    common = blur.reduce(design, blur.gaussian(width, centre), ratio)
    result = images.hsi.copy()
    for group in np.array_split(np.arange(len(widths)), min(_GROUPS, len(widths))):
        actual = blur.gaussian(widths[group].mean(), centre)
        own = blur.reduce(design, actual, ratio)
        mapping = np.linalg.lstsq(own[valid], images.hsi[valid][:, group], rcond=1e-6)[0]
        result[..., group] += (common - own) @ mapping
        operators = Operators(*actual.matrices(design.shape, ratio), np.empty(0))
        left = (
            (images.hsi[..., group] - own @ mapping) * images.hsi_valid[..., None] / sigmas[group]
        )
        rest = Lift.of(operators, 1.0).from_unit_noise(left) * sigmas[group]
        result[..., group] += blur.reduce(
            rest, blur.gaussian(width, centre), ratio
        ) - operators.spatial(rest)
    return result
