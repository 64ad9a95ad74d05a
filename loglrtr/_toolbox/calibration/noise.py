"""Noise levels, band by band, from the two images alone."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import ndimage, optimize

from loglrtr._pca import principal_axes
from loglrtr._types import Array
from loglrtr.degradation import Operators

#: An HSI band is predicted from up to this many neighbours.
_NEIGHBOURS = 40
#: With fewer bands than this, what the others cannot predict of one is mostly signal.
FEW_BANDS = 12
#: Estimates within this factor of their median are taken to be one level.
_POOLING = 1.5
#: A patch of the MSI has up to this many values, and its covariance needs so many patches for each.
_VALUES, _EACH = 100, 25
#: More patches than this add time and no accuracy, as do more rounds of rescaling.
_MOST_PATCHES, _ROUNDS = 60_000, 8
#: Classes of brightness; and by how much the variance must grow from the darkest to the
#: brightest. Texture alone makes it seem to grow by up to half of that, on the tuning scenes.
_CLASSES, _LEAST_RISE = 6, 3.0
#: No value's noise is taken to have under this fraction of the variance in the smoothest patches.
_DARKEST = 0.2


def pooled(sigmas: Array, tolerance: float = _POOLING) -> Array:
    """Give the median to all bands that differ from it by no more than the estimate's error."""
    median = np.median(sigmas)
    return np.where((sigmas < tolerance * median) & (median < tolerance * sigmas), median, sigmas)


def pooled_in_either_unit(sigmas: Array, gain: Array) -> Array:
    """Return ``gain * sigmas``, pooled before or after the gain: where the bands are more alike."""
    own, gained = (np.ptp(np.log(each + 1e-300)) for each in (sigmas, gain * sigmas))
    return gain * pooled(sigmas) if own < gained else pooled(gain * sigmas)


def hsi_noise(pixels: Array) -> Array:
    """Predict each band from its neighbours; what cannot be predicted is noise."""
    count, bands = pixels.shape
    neighbours = min(bands - 1, count // 4, _NEIGHBOURS)
    if neighbours < 4:
        # Too few pixels for a regression, but spectra are smooth.
        curvatures = np.abs(np.diff(pixels, 2)) if bands > 2 else np.zeros(1)
        # A normal value's median size is 0.6745, and a second difference has 6 times the variance.
        return np.full(bands, np.median(curvatures) / 0.6745 / np.sqrt(6))
    gram = pixels.T @ pixels
    gram += (1e-14 * gram.trace() + 1e-30) * np.eye(bands)
    variances = np.empty(bands)
    for band in range(bands):
        near = np.argsort(np.abs(np.arange(bands) - band), kind="stable")[: neighbours + 1]
        column = np.linalg.inv(gram[np.ix_(near, near)])[0]
        variances[band] = 1 / column[0] / (count - neighbours)
    return pooled(np.sqrt(variances), _POOLING + 2 / np.sqrt(count))


def signal_axes(pixels: Array, spare: int = 0) -> Array:
    """Return the principal axes that stand out from unit noise, and ``spare`` more, as columns."""
    count, bands = pixels.shape
    axes = principal_axes(pixels, bands)
    # Pure noise stays under this edge (Marchenko and Pastur).
    above = np.mean((pixels @ axes) ** 2, axis=0) > (1 + np.sqrt(bands / count)) ** 2
    return axes[:, : int(above.sum()) + spare]


def _noise_space(covariance: Array) -> Array:
    """Return the most trailing eigenvectors whose eigenvalues are not skewed by signal."""
    values, vectors = np.linalg.eigh(covariance)
    count = len(values)
    # The values are in order, so the median is at their middle.
    while count > 2 and values[:count].mean() > (values[(count - 1) // 2] + values[count // 2]) / 2:
        count -= 1
    return vectors[:, : max(count, len(values) // 4)]


@dataclass(frozen=True, eq=False)
class _Patches:
    """The squares of an image that can tell of its noise; fewer of a large image.

    Exactly flat ones are saturated or filled in, and left out.
    """

    windows: Array
    corners: Array
    #: Measured after a blur, so as not to favour low noise.
    texture: Array
    brightness: Array

    @classmethod
    def of(cls, image: Array, valid: Array) -> "_Patches":
        side = int(np.clip(np.sqrt(min(valid.sum() / _EACH, _VALUES) / image.shape[2]), 2, 7))
        side = min(side, *image.shape[:2])
        bands = np.ascontiguousarray(np.moveaxis(image, 2, 0))
        blurred = ndimage.gaussian_filter(bands, 1, axes=(1, 2))
        sums = _box_sums(blurred, side, side)
        texture = (
            _box_sums(np.sum(blurred**2, axis=0), side, side) - np.sum(sums**2, axis=0) / side**2
        )
        down, along = (
            np.asarray(np.diff(bands, axis=axis).any(axis=0), np.int8) for axis in (1, 2)
        )
        steps = _box_sums(down, side - 1, side) + _box_sums(along, side, side - 1)
        corners = np.argwhere(_box_sums((~valid).astype(np.int8), side, side) == 0)
        corners = corners[:: len(corners) // _MOST_PATCHES + 1]
        corners = corners[steps[*corners.T] > 0]
        windows = sliding_window_view(image, (side, side), (0, 1))
        return cls(windows, corners, texture[*corners.T], sums.mean(axis=0)[*corners.T] / side**2)

    @property
    def values(self) -> int:
        """The number of values in one patch."""
        return int(np.prod(self.windows.shape[2:]))

    def smoothest(self, among: Array | slice = slice(None)) -> Array:
        """Return the smoothest quarter, or what a covariance needs, as (count, bands, pixels)."""
        order = np.argsort(self.texture[among])
        chosen = self.corners[among][order[: max(len(order) // 4, _EACH * self.values)]]
        return self.windows[*chosen.T].reshape(len(chosen), self.windows.shape[2], -1)


def _box_sums(image: Array, height: int, width: int) -> Array:
    """Return the sum over each box that fits within the last two axes."""
    rows, columns = image.shape[-2] - height + 1, image.shape[-1] - width + 1
    start = np.zeros((*image.shape[:-2], rows, image.shape[-1]), image.dtype)
    strips = sum((image[..., n : n + rows, :] for n in range(height)), start)
    start = np.zeros((*image.shape[:-2], rows, columns), image.dtype)
    return sum((strips[..., n : n + columns] for n in range(width)), start)


def _variances(patches: Array) -> Array:
    """Return each band's variance in the directions that hold no image."""
    _, bands, values = patches.shape
    flat = patches.reshape(len(patches), -1) - patches.mean(axis=0).ravel()
    covariance = flat.T @ flat / len(flat)
    # Each band alone first; then all together, which lets one explain another's texture.
    blocks = covariance.reshape(bands, values, bands, values)
    variances = np.array([np.linalg.eigvalsh(blocks[b, :, b])[:3].mean() for b in range(bands)])
    live = variances > 1e-16
    if not live.any():
        return np.zeros(bands)
    keep = np.repeat(live, values)
    for _ in range(_ROUNDS):
        scale = np.repeat(variances[live], values) ** -0.5
        white = covariance[np.ix_(keep, keep)] * np.outer(scale, scale)
        space = _noise_space(white)
        # The constant stabilises a band that has hardly any part in the space.
        found, expected = (
            np.einsum("ij,ij->i", space, other).reshape(-1, values).sum(axis=1) + 0.05
            for other in (white @ space, space)
        )
        variances[live] = np.maximum(variances[live] * found / expected, 1e-16)
    return np.maximum(variances, 0)


def msi_noise(msi: Array, valid: Array) -> Array:
    """Measure the noise of each band in the image's smoothest patches."""
    patches = _Patches.of(msi, valid)
    if len(patches.corners) < 2 * patches.values:
        return np.zeros(msi.shape[2])
    return np.sqrt(_variances(patches.smoothest()))


class PoissonGaussian(NamedTuple):
    """At the value z, the variance is ``1 + slope * (z - level)`` times that at ``level``."""

    slope: float
    level: float

    def factor(self, values: Array) -> Array:
        """Return that multiple of the variance."""
        return np.maximum(1 + self.slope * (values - self.level), _DARKEST)

    def stabilised(self, values: Array) -> Array:
        """Return values whose noise is everywhere what it was at ``level`` (Anscombe's root)."""
        knee = self.level + (_DARKEST - 1) / self.slope
        straight = np.minimum(values - knee, 0) / np.sqrt(_DARKEST)
        return 2 * np.sqrt(self.factor(values)) / self.slope + straight

    def inverse(self, stabilised: Array) -> Array:
        """Undo :meth:`stabilised`."""
        root, floor = stabilised * self.slope / 2, np.sqrt(_DARKEST)
        straight = 2 * floor * np.minimum(root - floor, 0)
        return self.level + (np.maximum(root, floor) ** 2 - 1 + straight) / self.slope


def poisson_gaussian(msi: Array, valid: Array) -> PoissonGaussian | None:
    """Return how the MSI's noise grows with the signal, if it plainly does.

    Patches are sorted into classes of brightness. A line through the noise of every other class
    has to predict that of the rest better than a constant does.
    """
    patches = _Patches.of(msi / (peak := np.abs(msi).max() or 1.0), valid)
    # Each class must be able to spare its rougher half, or its texture passes for noise.
    if len(patches.corners) < 2 * _CLASSES * _EACH * patches.values:
        return None
    order = np.argsort(patches.brightness)
    classes = [patches.smoothest(part) for part in np.array_split(order, _CLASSES)]
    levels = np.array([each.mean() for each in classes])
    first, last = (_variances(classes[n]).mean() for n in (0, -1))
    if last < np.sqrt(_LEAST_RISE) * first:  # The other classes could not make up for that.
        return None
    variances = np.array([first, *(_variances(c).mean() for c in classes[1:-1]), last]) + 1e-30
    if np.ptp(levels[::2]) < 1e-3 or np.ptp(levels[1::2]) < 1e-3:
        return None
    errors = np.zeros((2, _CLASSES))
    for train, test in (np.s_[::2], np.s_[1::2]), (np.s_[1::2], np.s_[::2]):
        line = np.polyfit(levels[train], variances[train], 1, w=1 / variances[train])
        guesses = np.polyval(line, levels[test]), np.full(_CLASSES // 2, variances[train].mean())
        errors[:, test] = np.log(np.maximum(guesses, variances.min() / 2) / variances[test])
    slope, intercept = np.polyfit(levels, variances, 1, w=1 / variances)
    darkest, brightest = slope * levels[[0, -1]] + intercept
    by_line, by_constant = np.mean(errors**2, axis=1)
    if darkest <= 0 or brightest < _LEAST_RISE * darkest or by_line > by_constant / 2:
        return None
    level = patches.smoothest().mean()
    return PoissonGaussian(float(slope / (slope * level + intercept) / peak), float(level * peak))


def disagreement(hsi: Array, msi: Array, operators: Operators, valid: Array) -> Array:
    """Return, by MSI band, the mean square difference where both images are made alike."""
    return np.mean((operators.spatial(msi) - operators.spectral(hsi))[valid] ** 2, axis=0)


def gain(operators: Operators) -> float:
    """Return the factor by which blurring and sampling scale the sigma of white noise."""
    return float(np.prod([np.sqrt(np.sum(u**2) / len(u)) for u in operators[:2]]))


def expected_disagreement(hsi_sigma: Array, msi_sigma: Array, operators: Operators) -> Array:
    """Return the :func:`disagreement` that noise of these levels causes."""
    return operators.u3**2 @ hsi_sigma**2 + (gain(operators) * msi_sigma) ** 2


def from_brightness(msi: Array, valid: Array) -> Array:
    """Return the noise of a picture whose colour is smoothed, as if each band had its own."""
    peak, bands = np.abs(msi).max() or 1.0, msi.shape[2]
    sigma = peak * msi_noise(msi.mean(axis=2, keepdims=True) / peak, valid)
    return np.repeat(sigma * np.sqrt(bands), bands)


def each_alone(hsi: Array, hsi_valid: Array, msi: Array, msi_valid: Array) -> tuple[Array, Array]:
    """Return the standard deviations of the noise in the HSI's bands and in the MSI's."""
    first, second = np.abs(hsi).max() or 1.0, np.abs(msi).max() or 1.0
    sigmas = hsi_noise(hsi[hsi_valid] / first)
    if hsi.shape[2] < FEW_BANDS:
        in_space = msi_noise(hsi / first, hsi_valid)
        sigmas = np.minimum(sigmas, in_space) if in_space.any() else sigmas
    return first * sigmas, second * msi_noise(msi / second, msi_valid)


def capped(
    sigmas: tuple[Array, Array], hsi: Array, msi: Array, operators: Operators, hsi_valid: Array
) -> tuple[Array, Array]:
    """Lower estimates of the noise that are too high.

    Fine texture passes for noise in either image, but only true noise makes the two
    disagree. So their disagreement caps both estimates.
    """
    first, second = sigmas
    train = disagreement(hsi, msi, operators, hsi_valid)
    # Three standard errors more, since the disagreement is itself an estimate.
    allowed = train.sum() * (1 + 3 / np.sqrt(hsi_valid.sum() * len(train))) ** 2
    # Each alone before both together, so that a wild estimate cannot drag a sound one down.
    first = _cap((first, 0 * second), allowed, operators)[0]
    second = _cap((0 * first, second), allowed, operators)[1]
    return _cap((first, second), allowed, operators)


def _cap(sigmas: tuple[Array, Array], allowed: float, operators: Operators) -> tuple[Array, Array]:
    """Lower the estimates, the highest first, until they cause the ``allowed`` disagreement."""

    def lowered(level: float) -> tuple[Array, Array]:
        first, second = (np.minimum(sigma, level * np.median(sigma)) for sigma in sigmas)
        return first, second

    def excess(level: float) -> float:
        return float(expected_disagreement(*lowered(level), operators).sum()) - allowed

    return sigmas if excess(1e3) <= 0 else lowered(optimize.brentq(excess, 0, 1e3))
