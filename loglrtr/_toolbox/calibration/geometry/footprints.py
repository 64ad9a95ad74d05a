"""What an HSI's pixels would see of an MSI, wherever they lie on it."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from loglrtr._types import Array

#: A footprint is cut off at this many standard deviations.
_REACH = 3.0
#: A narrower Gaussian, in pixels, no longer moves smoothly with its centre.
NARROWEST = 0.4
#: Values gathered at once, which bounds the memory.
_CHUNK = 2**21


@dataclass(frozen=True, eq=False)
class Footprints:
    """Gaussians of one ``width``, at ``centres`` of shape (rows, columns, 2), in MSI pixels."""

    centres: Array
    width: float

    def _patches(self, image: Array) -> Iterator[tuple[Array, Array, Array]]:
        """Yield squares of the image, and for each of their axes the weights and distances."""
        reach = int(np.ceil(_REACH * self.width))
        pad = 2 * reach + 1
        padded = np.pad(image, ((pad, pad), (pad, pad), (0, 0)), "symmetric")
        padded = np.ascontiguousarray(np.moveaxis(padded, 2, 0))
        squares = np.moveaxis(sliding_window_view(padded, (pad, pad), (1, 2)), 0, 2)
        centres = np.clip(self.centres.reshape(-1, 2), -reach, np.add(image.shape[:2], reach - 1))
        step = max(_CHUNK // (pad * pad * image.shape[2]), 1)
        for start in range(0, len(centres), step):
            part = centres[start : start + step]
            first = np.rint(part).astype(int) - reach
            distances = ((first - part)[..., None] + np.arange(pad)) / self.width
            weights = np.exp(-(distances**2) / 2)
            weights /= weights.sum(axis=2, keepdims=True)
            yield squares[first[:, 0] + pad, first[:, 1] + pad], weights, distances

    def see(self, image: Array) -> Array:
        """Return the weighted mean under each footprint."""
        return self.see_with_slopes(image)[..., 0]

    def see_with_slopes(self, image: Array) -> Array:
        """Add a last axis: the mean, and its derivatives by row, column and log width."""
        parts = []
        for squares, weights, distances in self._patches(image.astype(np.float32, copy=False)):
            changes = [
                weights * (power - np.sum(weights * power, axis=2, keepdims=True))
                for power in (distances / self.width, distances**2)
            ]
            kernels = np.stack([weights, *changes], axis=2).astype(np.float32)
            table = kernels[:, None, 0] @ squares @ kernels[:, None, 1].swapaxes(2, 3)
            widening = table[..., 2, 0] + table[..., 0, 2]
            parts.append(
                np.stack([table[..., 0, 0], table[..., 1, 0], table[..., 0, 1], widening], -1)
            )
        return np.concatenate(parts).reshape(*self.centres.shape[:2], -1, 4).astype(float)

    def histograms(self, levels: Array, count: int) -> Array:
        """Return the share of each footprint that has each of ``count`` levels, band by band."""
        parts = []
        for squares, weights, _ in self._patches(levels):
            cells = np.arange(len(squares) * levels.shape[2]).reshape(len(squares), -1, 1, 1)
            shares = weights[:, None, 0, :, None] * weights[:, None, 1, None, :]
            shares = np.broadcast_to(shares, squares.shape)
            sums = np.bincount(
                (cells * count + squares).ravel(), shares.ravel(), cells.size * count
            )
            parts.append(sums.astype(np.float32))
        return np.concatenate(parts).reshape(*self.centres.shape[:2], levels.shape[2], count)
