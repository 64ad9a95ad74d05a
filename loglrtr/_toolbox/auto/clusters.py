"""k-means, roughly and quickly: the denoiser's groups and the kriging's anchor colours."""

import numpy as np

from loglrtr._types import Array

#: More of Lloyd's steps gain nothing on the tuning scenes.
_LLOYD_STEPS = 4
#: Points whose scores fit in the processor's cache together.
_CHUNK = 512


def nearest(points: Array, centres: Array) -> Array:
    """Return the number of each point's nearest centre."""
    # That one has the largest p.c - c.c / 2.
    scoring = np.vstack([centres.T, -np.sum(centres**2, axis=1) / 2])
    points = np.pad(points, ((0, 0), (0, 1)), constant_values=1)
    chunks = np.array_split(points, len(points) // _CHUNK + 1)
    return np.concatenate([(chunk @ scoring).argmax(axis=1) for chunk in chunks])


def spread_out(points: Array, count: int, rng: np.random.Generator) -> Array:
    """Draw centres one by one, each the likelier the farther it is from the others (k-means++)."""
    centres, distances = np.empty_like(points[:count]), np.ones(len(points))
    for n in range(len(centres)):
        centres[n] = points[rng.choice(len(points), p=distances / distances.sum())]
        to_new = np.sum((points - centres[n]) ** 2, axis=1, dtype=float) + 1e-30
        distances = np.minimum(distances, to_new) if n else to_new
    return centres


def kmeans(points: Array, start: Array) -> Array:
    """Return the centres after a few of Lloyd's steps from ``start``."""
    centres = start.copy()
    for _ in range(_LLOYD_STEPS):
        labels = nearest(points, centres)
        sums = np.column_stack([np.bincount(labels, values, len(centres)) for values in points.T])
        sizes = np.bincount(labels, minlength=len(centres))[:, None]
        np.divide(sums, sizes, out=centres, where=sizes > 0, casting="same_kind")
    return centres
