"""Principal component analysis, for every part of the package."""

import numpy as np

from loglrtr._types import Array


def principal_components(samples: Array, count: int | None = None) -> tuple[Array, Array]:
    """Return the first ``count`` principal axes as columns, and their singular values.

    The last axis of ``samples`` holds the variables, as a cube's holds its bands. The mean is not
    removed. The strongest axis comes first, and each has the sign that makes its sum positive.
    """
    matrix = samples.reshape(-1, samples.shape[-1])
    power, axes = np.linalg.eigh(matrix.T @ matrix)
    axes[:, axes.sum(axis=0) < 0] *= -1
    return axes[:, ::-1][:, :count], np.sqrt(np.maximum(power[::-1][:count], 0))


def principal_axes(samples: Array, count: int) -> Array:
    """Return the axes alone, of any sign and no more than there are samples, which may be few."""
    if len(samples) >= samples.shape[1]:
        return principal_components(samples, count)[0]
    return np.linalg.qr(samples.T @ principal_components(samples.T, count)[0])[0]
