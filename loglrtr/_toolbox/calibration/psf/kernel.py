"""The HSI's blur: a Gaussian, unless held-out pixels prefer a kernel of free shape."""

from dataclasses import dataclass, replace

import numpy as np

from loglrtr._toolbox.calibration import subspace
from loglrtr._toolbox.calibration.filters import per_band
from loglrtr._toolbox.calibration.geometry import warp
from loglrtr._toolbox.calibration.model import Blur, Images
from loglrtr._toolbox.calibration.radiometry import response
from loglrtr._types import Array
from loglrtr.ring import mode_product

#: The MSI's noise raises every eigenvalue of a kernel's normal equations, which would favour too
#: wide a kernel. This fraction of the least one is taken off. From the tuning scenes, as is the
#: weight of the smoothness that decides where the data do not.
_NOISE_FRACTION, _SMOOTHNESS = 0.8, 300
#: A free kernel needs this many HSI pixels, and must remove this fraction of the held-out misfit.
_PIXELS_FOR_FREE_KERNEL, _LEAST_GAIN = 100, 0.02


def gaussian(sigma: float, centre: Array) -> Blur:
    """Return the sampled Gaussian with this standard deviation and centre, in fine pixels."""
    radius = int(np.ceil(3.5 * sigma))
    anchors, kernels = np.rint(centre), []
    for offset in centre - anchors:
        squares = (np.arange(radius, -radius - 1, -1) - offset) ** 2
        kernel = np.exp(-(squares - squares.min()) / (2 * sigma**2))
        kernels.append(kernel / kernel.sum())
    return Blur(tuple(kernels), tuple(anchors.astype(int).tolist()))


def interior(valid: Array, margin: int) -> Array:
    """Leave out the border, where the kernel leaves the image, if there are pixels to spare."""
    inner = np.zeros_like(valid)
    inner[margin:-margin, margin:-margin] = valid[margin:-margin, margin:-margin]
    return inner if inner.sum() >= max(36, valid.sum() / 3) else valid


def degrade(msi: Array, blur: Blur, ratio: int) -> Array:
    """Return the MSI blurred and downsampled to the HSI's grid."""
    u1, u2 = blur.matrices(msi.shape, ratio)
    return mode_product(mode_product(msi, u1, 0), u2, 1)


@dataclass(frozen=True, eq=False)
class Criterion:
    """Compares blurs by the measure of ``subspace.py``, on the pixels where the images agree."""

    msi: Array
    ratio: int
    basis: Array
    valid: Array
    reference: Array
    misfit: subspace.Misfit

    @classmethod
    def of(cls, images: Images, valid: Array, best: Blur) -> "Criterion":
        """``best`` is the best blur known so far. It sets the weights of bands and pixels."""
        ratio = len(images.msi) // len(images.hsi)
        msi = images.msi - per_band(np.mean, images.msi)
        msi /= np.sqrt(per_band(np.mean, msi**2)) + 1e-30
        basis = subspace.components(images.hsi, valid, msi.shape[2])
        degraded = degrade(msi, best, ratio)
        misfit = subspace.Misfit.of(basis, degraded, valid, steepness=1)
        return cls(msi, ratio, basis, valid, degraded, misfit)

    def band_losses(self, blur: Blur) -> Array:
        """Return the loss at each pixel and MSI band."""
        degraded = degrade(self.msi, blur, self.ratio)
        return subspace.unexplained(self.basis, degraded, self.misfit, self.reference)

    def loss(self, blur: Blur) -> Array:
        """Return the loss at each pixel."""
        return self.band_losses(blur).sum(axis=2)

    def gain(self, current: Blur, candidate: Blur) -> float:
        """Return the fraction of the current blur's loss that the candidate clearly removes."""
        return subspace.gain(self.loss(current), self.loss(candidate), self.misfit.weights)

    def free_kernel(self, start: Blur) -> Blur:
        """Return kernels of free shape if they pass cross-validation, and otherwise ``start``."""
        if self.valid.sum() < _PIXELS_FOR_FREE_KERNEL:
            return start
        half = subspace.chessboard(self.valid.shape)
        candidates = [self._fit(start, self.valid & degraded, 2) for degraded in (~half, half)]
        after = np.where(half, self.loss(candidates[0]), self.loss(candidates[1]))
        if subspace.gain(self.loss(start), after, self.misfit.weights) < _LEAST_GAIN:
            return start
        return _trimmed(self._fit(candidates[0], self.valid, 4))

    def _fit(self, start: Blur, valid: Array, sweeps: int) -> Blur:
        """Fit one axis's kernel after the other by non-negative least squares."""
        radius = max(self.ratio + self.ratio // 4 + 1, 5, len(start.kernels[0]) // 2 - 2)
        kernels, weights = list(start.kernels), valid * self.misfit.weights
        planes = self.msi, np.ascontiguousarray(self.msi.swapaxes(0, 1))
        for axis in (0, 1) * sweeps:
            across = replace(start, kernels=tuple(kernels)).matrices(self.msi.shape, self.ratio)
            lines = (np.tensordot(across[1 - axis], planes[1 - axis], 1)).swapaxes(0, 1 - axis)
            middles = int(start.offset[axis]) + self.ratio * np.arange(valid.shape[axis])
            taps = middles[:, None] - np.arange(-radius, radius + 1)
            taps = warp.mirrored(taps, lines.shape[axis])
            design = np.moveaxis(lines.take(taps, axis=axis), axis + 1, -1)
            design = subspace.outside(self.basis, design, weights)
            residual = design @ _fitted_to(kernels[axis], radius)
            errors = subspace.mean(residual**2, weights) + 1e-14
            design /= np.sqrt(errors + errors.mean())[:, None]
            rows = (design[valid] * np.sqrt(weights[valid])[:, None, None]).reshape(-1, len(taps.T))
            gram = rows.T @ rows
            gram -= _NOISE_FRACTION * np.linalg.eigvalsh(gram)[0] * np.eye(len(gram))
            gram += _SMOOTHNESS * response.roughness(len(gram))
            # Under a unit sum, the minimiser is this one rescaled.
            kernel = response.non_negative(gram / gram.trace(), np.ones(len(gram)))
            kernels[axis] = kernel / kernel.sum()
        return replace(start, kernels=tuple(kernels))


def _fitted_to(kernel: Array, radius: int) -> Array:
    """Pad or cut a kernel to ``radius`` taps on either side."""
    padded = np.pad(kernel, radius)
    return padded[len(kernel) // 2 :][: 2 * radius + 1]


def _trimmed(blur: Blur) -> Blur:
    """Drop the zeros that both ends of a kernel have."""
    spare = [min(np.flatnonzero(k)[0], np.flatnonzero(k[::-1])[0]) for k in blur.kernels]
    kernels = (k[n : len(k) - n] for k, n in zip(blur.kernels, spare, strict=True))
    return replace(blur, kernels=tuple(kernels))
