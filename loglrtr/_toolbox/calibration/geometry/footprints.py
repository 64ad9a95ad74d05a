"""Degrade an MSI by the footprints of the HSI's pixels, wherever they lie on it."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from loglrtr._types import Array

#: A footprint is cut off at this many standard deviations.
_TRUNCATE = 3.0
#: A narrower Gaussian, in pixels, no longer moves smoothly with its centre.
LEAST_SIGMA = 0.4
#: Values gathered at once, which bounds the memory.
_CHUNK = 2**21


@dataclass(frozen=True, eq=False)
class Footprints:
    """Gaussians of one ``sigma``, at ``centres`` of shape (rows, columns, 2), in MSI pixels."""

    centres: Array
    sigma: float

    def _patches(self, image: Array) -> Iterator[tuple[Array, Array, Array]]:
        """Yield squares of the image, and for each of their axes the weights and distances."""
        radius = int(np.ceil(_TRUNCATE * self.sigma))
        pad = 2 * radius + 1
        padded = np.pad(image, ((pad, pad), (pad, pad), (0, 0)), "symmetric")
        padded = np.ascontiguousarray(np.moveaxis(padded, 2, 0))
        squares = np.moveaxis(sliding_window_view(padded, (pad, pad), (1, 2)), 0, 2)
        centres = np.clip(self.centres.reshape(-1, 2), -radius, np.add(image.shape[:2], radius - 1))
        step = max(_CHUNK // (pad * pad * image.shape[2]), 1)
        for start in range(0, len(centres), step):
            part = centres[start : start + step]
            first = np.rint(part).astype(int) - radius
            distances = ((first - part)[..., None] + np.arange(pad)) / self.sigma
            weights = np.exp(-(distances**2) / 2)
            weights /= weights.sum(axis=2, keepdims=True)
            yield squares[first[:, 0] + pad, first[:, 1] + pad], weights, distances

    def degrade(self, image: Array) -> Array:
        """Return the weighted mean under each footprint."""
        return self.degrade_with_jacobian(image)[..., 0]

    def degrade_with_jacobian(self, image: Array) -> Array:
        """Add a last axis: the mean, and its derivatives by row, column and log sigma."""
        parts = []
        for squares, weights, distances in self._patches(image.astype(np.float32, copy=False)):
            changes = [
                weights * (power - np.sum(weights * power, axis=2, keepdims=True))
                for power in (distances / self.sigma, distances**2)
            ]
            kernels = np.stack([weights, *changes], axis=2).astype(np.float32)
            table = kernels[:, None, 0] @ squares @ kernels[:, None, 1].swapaxes(2, 3)
            widening = table[..., 2, 0] + table[..., 0, 2]
            parts.append(
                np.stack([table[..., 0, 0], table[..., 1, 0], table[..., 0, 1], widening], -1)
            )
        return np.concatenate(parts).reshape(*self.centres.shape[:2], -1, 4).astype(float)

    def histograms(self, levels: Array, count: int) -> Array:
        """Return the fraction of each footprint that has each of ``count`` levels, band by band."""
        parts = []
        for squares, weights, _ in self._patches(levels):
            cells = np.arange(len(squares) * levels.shape[2]).reshape(len(squares), -1, 1, 1)
            fractions = weights[:, None, 0, :, None] * weights[:, None, 1, None, :]
            fractions = np.broadcast_to(fractions, squares.shape)
            sums = np.bincount(
                (cells * count + squares).ravel(), fractions.ravel(), cells.size * count
            )
            parts.append(sums.astype(np.float32))
        return np.concatenate(parts).reshape(*self.centres.shape[:2], levels.shape[2], count)
