"""Vertex component analysis (Nascimento and Bioucas-Dias, 2005), in its form for noisy data."""

import numpy as np

from loglrtr._pca import principal_components
from loglrtr._types import Array

#: VCA is random, so keep the largest simplex of this many runs.
_RUNS = 20


def endmembers(hsi: Array, count: int, seed: int) -> Array:
    """Return, as columns, ``count`` spectra at the vertices of the simplex that holds the pixels.

    They are projected on the mean plus the first ``count - 1`` principal components.
    """
    pixels = hsi.reshape(-1, hsi.shape[2])
    mean = pixels.mean(axis=0)
    axes, _ = principal_components(pixels - mean, count - 1)
    scores = (pixels - mean) @ axes
    height = np.linalg.norm(scores, axis=1).max() or 1.0
    points = np.column_stack([scores, np.full(len(scores), height)])
    rng = np.random.default_rng(seed)
    runs = [_vertices(points, rng) for _ in range(_RUNS)]
    largest = max(runs, key=lambda run: np.linalg.slogdet(points[run])[1])
    return (scores[largest] @ axes.T + mean).T


def _vertices(points: Array, rng: np.random.Generator) -> list[int]:
    """Take the extreme point along one random direction after another, each normal to the last."""
    count = points.shape[1]
    found: list[int] = []
    span = np.eye(count)[:, -1:]
    for _ in range(count):
        direction = rng.standard_normal((count,))
        direction -= span @ (span.T @ direction)
        found.append(int(np.abs(points @ direction).argmax()))
        span = np.linalg.qr(points[found].T)[0]
    return found
