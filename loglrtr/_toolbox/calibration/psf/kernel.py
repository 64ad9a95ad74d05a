"""The HSI's blur: a Gaussian, unless held-out pixels prefer a kernel of free shape."""

from dataclasses import dataclass, replace

import numpy as np

from loglrtr._toolbox.calibration import span
from loglrtr._toolbox.calibration.geometry import warp
from loglrtr._toolbox.calibration.model import Blur, Images
from loglrtr._toolbox.calibration.radiometry import response
from loglrtr._types import Array
from loglrtr.ring import mode_product

#: The MSI's noise lifts every eigenvalue of a kernel's normal equations, which would favour too
#: wide a kernel. This share of the least one is taken off. From the tuning scenes, as is the
#: weight of the smoothness that decides where the data do not.
_NOISE_SHARE, _SMOOTHNESS = 0.8, 300
#: A free kernel needs this many HSI pixels, and must remove this share of the held-out misfit.
_LEAST_PIXELS, _LEAST_GAIN = 100, 0.02


def gaussian(width: float, centre: Array) -> Blur:
    """Return the sampled Gaussian with this standard deviation and centre, in fine pixels."""
    reach = int(np.ceil(3.5 * width))
    anchors, kernels = np.rint(centre), []
    for lean in centre - anchors:
        squares = (np.arange(reach, -reach - 1, -1) - lean) ** 2
        kernel = np.exp(-(squares - squares.min()) / (2 * width**2))
        kernels.append(kernel / kernel.sum())
    return Blur(tuple(kernels), tuple(anchors.astype(int).tolist()))


def interior(valid: Array, margin: int) -> Array:
    """Leave out the border, where the kernel leaves the image, if there are pixels to spare."""
    inner = np.zeros_like(valid)
    inner[margin:-margin, margin:-margin] = valid[margin:-margin, margin:-margin]
    return inner if inner.sum() >= max(36, valid.sum() / 3) else valid


def reduce(msi: Array, blur: Blur, ratio: int) -> Array:
    """Return the MSI as the HSI would see it."""
    u1, u2 = blur.matrices(msi.shape, ratio)
    return mode_product(mode_product(msi, u1, 0), u2, 1)


@dataclass(frozen=True, eq=False)
class Judge:
    """Compares blurs by the measure of ``span.py``, on the pixels where the images agree."""

    msi: Array
    ratio: int
    basis: Array
    valid: Array
    reference: Array
    misfit: span.Misfit

    @classmethod
    def of(cls, images: Images, valid: Array, best: Blur) -> "Judge":
        """``best`` is the best blur known so far. It sets the weights of bands and pixels."""
        ratio = len(images.msi) // len(images.hsi)
        msi = (images.msi - images.msi.mean(axis=(0, 1))) / (images.msi.std(axis=(0, 1)) + 1e-30)
        basis = span.components(images.hsi, valid, msi.shape[2])
        seen = reduce(msi, best, ratio)
        return cls(msi, ratio, basis, valid, seen, span.Misfit.of(basis, seen, valid, steepness=1))

    def loss(self, blur: Blur) -> Array:
        """Return the loss at each pixel."""
        seen = reduce(self.msi, blur, self.ratio)
        return span.unexplained(self.basis, seen, self.misfit, self.reference).sum(axis=2)

    def gain(self, incumbent: Blur, rival: Blur) -> float:
        """Return the share of the incumbent's loss that the rival clearly removes."""
        return span.gain(self.loss(incumbent), self.loss(rival), self.misfit.weights)

    def free_kernel(self, start: Blur) -> Blur:
        """Return kernels of free shape if they earn their place, and otherwise ``start``."""
        if self.valid.sum() < _LEAST_PIXELS:
            return start
        half = span.chessboard(self.valid.shape)
        rivals = [self._fit(start, self.valid & seen, 2) for seen in (~half, half)]
        after = np.where(half, self.loss(rivals[0]), self.loss(rivals[1]))
        if span.gain(self.loss(start), after, self.misfit.weights) < _LEAST_GAIN:
            return start
        return _trimmed(self._fit(rivals[0], self.valid, 4))

    def _fit(self, start: Blur, valid: Array, sweeps: int) -> Blur:
        """Fit one axis's kernel after the other by non-negative least squares."""
        reach = max(self.ratio + self.ratio // 4 + 1, 5, len(start.kernels[0]) // 2 - 2)
        kernels, weights = list(start.kernels), valid * self.misfit.weights
        for axis in (0, 1) * sweeps:
            across = replace(start, kernels=tuple(kernels)).matrices(self.msi.shape, self.ratio)
            lines = mode_product(self.msi, across[1 - axis], 1 - axis)
            middles = int(start.offset[axis]) + self.ratio * np.arange(valid.shape[axis])
            taps = warp.mirrored(middles[:, None] - np.arange(-reach, reach + 1), lines.shape[axis])
            design = np.moveaxis(lines.take(taps, axis=axis), axis + 1, -1)
            design = span.outside(self.basis, design, weights)
            errors = span.mean((design @ _fitted_to(kernels[axis], reach)) ** 2, weights) + 1e-14
            design /= np.sqrt(errors + errors.mean())[:, None]
            rows = (design[valid] * np.sqrt(weights[valid])[:, None, None]).reshape(-1, len(taps.T))
            gram = rows.T @ rows
            gram -= _NOISE_SHARE * np.linalg.eigvalsh(gram)[0] * np.eye(len(gram))
            gram += _SMOOTHNESS * response.roughness(len(gram))
            # Under a unit sum, the minimiser is this one rescaled.
            kernel = response.non_negative(gram / gram.trace(), np.ones(len(gram)))
            kernels[axis] = kernel / kernel.sum()
        return replace(start, kernels=tuple(kernels))


def _fitted_to(kernel: Array, reach: int) -> Array:
    """Pad or cut a kernel to ``reach`` taps on either side."""
    padded = np.pad(kernel, reach)
    return padded[len(kernel) // 2 :][: 2 * reach + 1]


def _trimmed(blur: Blur) -> Blur:
    """Drop the zeros that both ends of a kernel have."""
    spare = [min(np.flatnonzero(k)[0], np.flatnonzero(k[::-1])[0]) for k in blur.kernels]
    kernels = (k[n : len(k) - n] for k, n in zip(blur.kernels, spare, strict=True))
    return replace(blur, kernels=tuple(kernels))
