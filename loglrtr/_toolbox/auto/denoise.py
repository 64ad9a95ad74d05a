r"""Remove the MSI's noise by filtering groups of similar patches.

Within a group the patches span few directions. The first pass scales each principal direction by
the factor that minimises the expected squared error (Gavish and Donoho, 2017): for
:math:`n` patches of :math:`d` values in unit noise, :math:`\gamma = d/n`, and a sample
variance :math:`e`, that is :math:`\sqrt{(e - 1 - \gamma)^2 - 4\gamma} / e` above
:math:`(1 + \sqrt\gamma)^2` and zero below. Each later pass is a Wiener filter, with the
covariance of the estimate so far.
"""

from collections.abc import Callable, Iterable
from itertools import product
from typing import Any, NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from loglrtr._pca import principal_components
from loglrtr._types import Array

Mapper = Callable[..., Iterable[Any]]

# All of these are from the tuning scenes.
#: Patches in a group, on average; and the side of the blocks within which they are sought.
_GROUP, _BLOCK = 200, 256
#: About this many values make a patch, whatever the number of bands.
_PATCH_VALUES = 130
#: Patches are compared in this many principal components, with this fraction of their mean colour
#: taken off, and with this weight on their distance in pixels.
_COMPONENTS, _MEAN_DISCOUNT, _DISTANCE_WEIGHT = 16, 0.6, 0.15
#: For k-means: sample points for each centre, and Lloyd's steps.
_SAMPLE, _LLOYD_STEPS = 40, 5
#: Patches from which a block's principal axes are found.
_PCA_SAMPLE = 2000
#: Most of a group's coordinates hold only noise, and are averaged. One is filtered if its variance
#: is this many standard errors over 1; or, in an estimate, if it is over the second number.
_SIGNIFICANCE, _LEAST_SIGNAL = 1.5, 0.02


class Denoised(NamedTuple):
    image: Array
    #: At each pixel, the fraction of the noise's variance that the filters let through.
    left: Array


def _nearest(points: Array, centres: Array) -> Array:
    # The nearest centre has the largest p.c - c.c / 2. Small chunks stay in the cache.
    scoring = np.vstack([centres.T, -np.sum(centres**2, axis=1) / 2])
    chunks = np.array_split(
        np.pad(points, ((0, 0), (0, 1)), constant_values=1), len(points) // 512 + 1
    )
    return np.concatenate([(chunk @ scoring).argmax(axis=1) for chunk in chunks])


def kmeans(points: Array, count: int, rng: np.random.Generator) -> Array:
    """Return rough cluster centres: a few of Lloyd's steps on a sample."""
    sample = points[rng.choice(len(points), min(len(points), _SAMPLE * count), replace=False)]
    centres = sample[:count].copy()
    for _ in range(_LLOYD_STEPS):
        labels = _nearest(sample, centres)
        sums = np.column_stack([np.bincount(labels, values, len(centres)) for values in sample.T])
        sizes = np.bincount(labels, minlength=len(centres))[:, None]
        np.divide(sums, sizes, out=centres, where=sizes > 0, casting="same_kind")
    return centres


def _patches(image: Array, side: int) -> Array:
    """Return every patch of an image of shape (bands, rows, columns) as a row."""
    windows = sliding_window_view(image, (side, side), (1, 2)).transpose(3, 4, 0, 1, 2)
    return windows.reshape(side * side * len(image), -1).T


def _axes(patches: Array, count: int | None = None) -> Array:
    patches = patches.astype(float)
    return principal_components(patches - patches.mean(axis=0), count)[0].astype(np.float32)


def _groups(
    patches: Array, emphasis: Array, coords: Array, rng: np.random.Generator
) -> list[Array]:
    """Cluster patches by their texture, less by their colour, and a little by their position."""
    axes = emphasis @ _axes(patches[:: len(patches) // _PCA_SAMPLE + 1] @ emphasis, _COMPONENTS)
    points = np.hstack([patches @ axes, _DISTANCE_WEIGHT * coords])
    points -= points[:: len(points) // _PCA_SAMPLE + 1].mean(axis=0)
    labels = _nearest(points, kmeans(points, len(points) // _GROUP + 1, rng)).astype(np.int16)
    groups = np.split(np.argsort(labels, kind="stable"), np.cumsum(np.bincount(labels))[:-1])
    return [group for group in groups if len(group)]


def _mean(patches: Array) -> Array:
    return np.full(len(patches), 1 / len(patches), np.float32) @ patches


def _active_covariance(centred: Array, least: float) -> tuple[Array, Array]:
    """Return the coordinates whose variance is over ``least``, and their covariance."""
    active = np.flatnonzero(np.einsum("pv,pv->v", centred, centred) > least * len(centred))
    part = centred.take(active, axis=1)
    return active, part.T @ part / len(centred)


def _shrinkage(centred: Array) -> tuple[Array, Array]:
    """Return the active coordinates of a noisy group, and the matrix that filters them."""
    active, covariance = _active_covariance(centred, 1 + _SIGNIFICANCE * (2 / len(centred)) ** 0.5)
    values, vectors = np.linalg.eigh(covariance)
    gamma = len(active) / len(centred)
    signal = values > (1 + gamma**0.5) ** 2
    values, vectors = values[signal], vectors[:, signal]
    gains = np.sqrt(np.maximum((values - 1 - gamma) ** 2 - 4 * gamma, 0)) / values
    return active, vectors * gains @ vectors.T


def _wiener(estimate: Array) -> tuple[Array, Array]:
    """The same, given an estimate of the group without its noise."""
    active, covariance = _active_covariance(estimate - _mean(estimate), _LEAST_SIGNAL)
    unit = np.eye(len(active), dtype=np.float32)
    # In double precision, since a bright edge's variance would round the noise's away.
    return active, unit - np.linalg.inv(covariance.astype(float) + unit).astype(np.float32)


def _filter_block(noisy: Array, guide: Array | None, side: int, seed: list[int]) -> Array:
    """Return the weighted sum of the filtered patches, with the weights as a last band."""
    bands, (rows, columns) = len(noisy), np.subtract(noisy.shape[1:], side - 1)
    patches = _patches(noisy, side)
    basis = _axes(patches[:: len(patches) // _PCA_SAMPLE + 1])
    patches = patches @ basis
    guides = patches if guide is None else _patches(guide, side) @ basis
    band_means = basis.T @ np.tile(np.eye(bands), (side * side, 1)) / side
    emphasis = (np.eye(len(basis)) - _MEAN_DISCOUNT * band_means @ band_means.T).astype(np.float32)
    coords = np.indices((rows, columns), np.float32).reshape(2, -1).T
    weights = np.empty(len(patches), np.float32)
    for group in _groups(guides, emphasis, coords, np.random.default_rng(seed)):
        centred = patches.take(group, axis=0)
        mean = _mean(centred)
        centred -= mean
        active, gains = (
            _shrinkage(centred) if guide is None else _wiener(guides.take(group, axis=0))
        )
        # A group counts for more, the less noise can have come through.
        weights[group] = weight = 1 / (1 + np.vdot(gains, gains))
        widened = np.zeros((len(active), len(mean)), np.float32)
        widened[:, active] = weight * gains
        patches[group] = centred.take(active, axis=1) @ widened + weight * mean
    patches = (basis @ patches.T).reshape(side, side, bands, rows, columns)
    total = np.zeros((bands + 1, *noisy.shape[1:]), np.float32)
    for i, j in product(range(side), repeat=2):
        total[:-1, i : i + rows, j : j + columns] += patches[i, j]
        total[-1, i : i + rows, j : j + columns] += weights.reshape(rows, columns)
    return total


def denoise(msi: Array, sigma: Array, passes: int, seed: int, mapper: Mapper = map) -> Denoised:
    """Average several passes, each grouping the patches by the estimate so far."""
    if passes == 0 or sigma.max() < 1e-5:
        return Denoised(msi, np.ones(msi.shape[:2]))
    sigma = np.maximum(sigma, 1e-3 * sigma.max())
    side = int(np.clip(np.sqrt(_PATCH_VALUES / msi.shape[2]), 2, 8))
    pad, mean = side // 2, msi.mean(axis=(0, 1))
    white = ((msi - mean) / sigma).astype(np.float32)
    noisy = np.pad(np.moveaxis(white, 2, 0), ((0, 0), (pad, pad), (pad, pad)), "symmetric")
    spans = []
    for size in np.subtract(noisy.shape[1:], side - 1):
        edges = np.linspace(0, size, max(round(size / _BLOCK), 1) + 1).astype(int)
        spans.append([slice(a, b + side - 1) for a, b in zip(edges, edges[1:], strict=False)])
    boxes = list(product([slice(None)], *spans))
    estimate, total = noisy, np.zeros((len(noisy) + 1, *noisy.shape[1:]), np.float32)
    for number in range(passes):
        jobs = [
            (noisy[box], estimate[box] if number else None, side, [seed, number, index])
            for index, box in enumerate(boxes)
        ]
        for box, part in zip(boxes, mapper(lambda job: _filter_block(*job), jobs), strict=True):
            total[box] += part
        estimate = total[:-1] / total[-1]
    # A group's weight is one over the number of directions that it kept.
    down, along = (np.convolve(np.ones(n - side + 1), np.ones(side)) for n in noisy.shape[1:])
    directions = passes * np.outer(down, along) / total[-1]
    inner = np.s_[pad:-pad, pad:-pad]
    image = np.ascontiguousarray(np.moveaxis(estimate, 0, 2)[inner]) * sigma + mean
    return Denoised(image, directions[inner] / (side**2 * msi.shape[2]))
