r"""Gaussian-process upsampling, which is consistent: degraded again, it gives the coarse image.

This is kriging by distance alone. With the covariance :math:`K` between fine pixels, the
blur :math:`U` and white noise of variance :math:`\nu`, the estimate is
:math:`K U^T (U K U^T + \nu I)^{-1} y`. Both :math:`K` and :math:`U` are separable, so two small
eigenproblems diagonalise the inverse.
"""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from loglrtr._types import Array
from loglrtr.degradation import Operators
from loglrtr.ring import mode_product

#: The ratios of signal to noise that are tried for each image. They are capped, or an all but
#: noise-free image would be divided by the zeros of the blur.
_AMPLITUDES = np.logspace(-2, 3, 16)


@dataclass(frozen=True, eq=False)
class Upsampler:
    """For each axis: the eigenvectors of U K U', and K U' times them. And the 2-D eigenvalues."""

    vectors: tuple[Array, ...]
    to_fine: tuple[Array, ...]
    spectrum: Array

    @classmethod
    def of(cls, operators: Operators, correlation_length: float) -> "Upsampler":
        """The covariance falls exponentially, to 1/e in ``correlation_length`` HSI pixels."""
        values, vectors, to_fine = [], [], []
        for u in operators[:2]:
            coarse, fine = u.shape
            length = correlation_length * fine / coarse
            distances = np.abs(np.arange(-(last := min(int(16 * length), fine)), last + 1))
            prior = ndimage.convolve1d(u.T, np.exp(-distances / length), 0, mode="constant")
            spectrum, axes = np.linalg.eigh(u @ prior)
            values.append(np.maximum(spectrum, 0))
            vectors.append(axes)
            to_fine.append((prior @ axes).astype(np.float32))
        return cls(tuple(vectors), tuple(to_fine), np.outer(*values)[..., None])

    def _coefficients(self, image: Array) -> Array:
        return mode_product(mode_product(image, self.vectors[0].T, 0), self.vectors[1].T, 1)

    def _fine(self, coefficients: Array, amplitudes: Array | float) -> Array:
        weights = (coefficients * amplitudes / (1 + self.spectrum * amplitudes)).astype(np.float32)
        return mode_product(mode_product(weights, self.to_fine[1], 1), self.to_fine[0], 0)

    def exactly(self, image: Array) -> Array:
        """Upsample an image that has next to no noise."""
        level = image.mean(axis=(0, 1))
        amplitude = _AMPLITUDES[-1] / self.spectrum.mean()
        return self._fine(self._coefficients(image - level), amplitude) + np.float32(level)

    def from_unit_noise(self, image: Array) -> Array:
        """Upsample an image in unit white noise, each band at its most likely amplitude."""
        coefficients = self._coefficients(image)
        candidates = _AMPLITUDES / self.spectrum.mean()
        variances = 1 + self.spectrum.reshape(-1, 1) * candidates
        squares = coefficients.reshape(len(variances), -1).T ** 2
        cost = np.log(variances).sum(axis=0) + squares @ (1 / variances)
        return self._fine(coefficients, candidates[cost.argmin(axis=1)])


def centres(u: Array) -> Array:
    """Return the fine pixel on which each row of a sampling matrix is centred."""
    fine = u.shape[1]
    # As angles, so that a row which wraps round the edge has the right centre too.
    angles = np.unwrap(np.angle(u @ np.exp(2j * np.pi * np.arange(fine) / fine)))
    angles -= 2 * np.pi * np.round((angles.mean() - np.pi) / (2 * np.pi))
    return angles * fine / (2 * np.pi)


def interpolate(image: Array, operators: Operators, order: int) -> Array:
    """Upsample by splines of this order, through the centres of the coarse pixels."""
    for axis, u in enumerate(operators[:2]):
        coarse, fine = u.shape
        ratio, middles = fine / coarse, centres(u)
        sequence = np.argsort(middles)
        first = np.median(middles[sequence] - ratio * np.arange(coarse))
        where = [(np.arange(fine) - first) / ratio]
        units = np.eye(coarse)[np.argsort(sequence)]
        splines = [ndimage.map_coordinates(v, where, order=order, mode="reflect") for v in units]
        image = mode_product(image, np.transpose(splines).astype(image.dtype), axis)
    return image
