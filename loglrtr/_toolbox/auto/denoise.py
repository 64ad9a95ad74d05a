r"""Remove the MSI's noise by filtering groups of similar patches.

Within a group the patches span few directions. Each principal direction is scaled by
the factor that minimises the expected squared error (Gavish and Donoho, 2017): for
:math:`n` patches of :math:`d` values in unit noise, :math:`\gamma = d/n`, and a sample
variance :math:`e`, that is :math:`\sqrt{(e - 1 - \gamma)^2 - 4\gamma} / e` above
:math:`(1 + \sqrt\gamma)^2` and zero below.
"""

from collections.abc import Callable, Iterable
from itertools import product
from typing import Any, NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from loglrtr._types import Array

Mapper = Callable[..., Iterable[Any]]

# All of these are from the tuning scenes.
#: Patches in a group, on average; and the side of the blocks within which they are sought.
_GROUP, _BLOCK = 200, 256
#: About this many values make a patch, whatever the number of bands.
_PATCH_VALUES = 130
#: Patches are compared in this many principal components, with this share of their mean colour
#: taken off, and with this weight on their distance in pixels.
_COMPONENTS, _COLOUR_DISCOUNT, _PLACE_WEIGHT = 16, 0.6, 0.15
#: For k-means: sample points for each centre, and Lloyd's steps.
_SAMPLE, _LLOYD_STEPS = 40, 5


class Denoised(NamedTuple):
    image: Array
    #: At each pixel, the share of the noise's variance that the filters let through.
    left: Array


def _nearest(points: Array, centres: Array) -> Array:
    half_norms = np.sum(centres**2, axis=1) / 2
    chunks = np.array_split(points, len(points) // 2048 + 1)
    return np.concatenate([(chunk @ centres.T - half_norms).argmax(axis=1) for chunk in chunks])


def kmeans(points: Array, count: int, rng: np.random.Generator) -> Array:
    """Return rough cluster centres: a few of Lloyd's steps on a sample."""
    sample = points[rng.choice(len(points), min(len(points), _SAMPLE * count), replace=False)]
    centres = sample[:count].copy()
    for _ in range(_LLOYD_STEPS):
        labels = _nearest(sample, centres)
        sums, sizes = np.zeros_like(centres), np.bincount(labels, minlength=len(centres))[:, None]
        np.add.at(sums, labels, sample)
        np.divide(sums, sizes, out=centres, where=sizes > 0)
    return centres


def _patches(image: Array, side: int) -> Array:
    windows = sliding_window_view(image, (side, side), (0, 1)).transpose(0, 1, 3, 4, 2)
    return windows.reshape(-1, side * side * image.shape[2])


def _groups(guide: Array, side: int, rng: np.random.Generator) -> list[Array]:
    """Cluster patches by their texture, less by their colour, and a little by their place."""
    patches, bands = _patches(guide, side), guide.shape[2]
    means = np.tile(np.eye(bands), (side * side, 1)) / side
    emphasis = np.eye(len(means)) - _COLOUR_DISCOUNT * means @ means.T
    sample = patches[:: len(patches) // 2000 + 1] @ emphasis
    sample -= sample.mean(axis=0)
    axes = emphasis @ np.linalg.eigh(sample.T @ sample)[1][:, -_COMPONENTS:]
    places = np.indices([n - side + 1 for n in guide.shape[:2]], np.float32).reshape(2, -1).T
    points = np.hstack([patches @ axes.astype(np.float32), _PLACE_WEIGHT * places])
    points -= points.mean(axis=0)
    labels = _nearest(points, kmeans(points, len(points) // _GROUP + 1, rng))
    groups = np.split(np.argsort(labels, kind="stable"), np.cumsum(np.bincount(labels))[:-1])
    return [group for group in groups if len(group)]


def _shrink(patches: Array) -> tuple[Array, float]:
    """Filter one group. Its weight is larger the less noise can have come through."""
    mean = patches.mean(axis=0)
    centred = (patches - mean).astype(float)
    short = centred.T if len(centred) < centred.shape[1] else centred
    values, vectors = np.linalg.eigh(short.T @ short / len(centred))
    gamma = centred.shape[1] / len(centred)
    signal = values > (1 + np.sqrt(gamma)) ** 2
    values, vectors = values[signal], vectors[:, signal]
    gains = np.sqrt(np.maximum((values - 1 - gamma) ** 2 - 4 * gamma, 0)) / values
    filtered = (short @ vectors * gains) @ vectors.T
    return mean + (filtered if short is centred else filtered.T), 1 / (1 + np.sum(gains**2))


def _filter_block(noisy: Array, guide: Array, side: int, seed: list[int]) -> Array:
    """Return the weighted sum of the filtered patches, with the weights as a last band."""
    patches = _patches(noisy, side).copy()
    weights = np.empty(len(patches), np.float32)
    for group in _groups(guide, side, np.random.default_rng(seed)):
        filtered, weight = _shrink(patches[group])
        patches[group], weights[group] = weight * filtered, weight
    rows, columns = np.subtract(noisy.shape[:2], side - 1)
    patches = patches.reshape(rows, columns, side, side, -1)
    total = np.zeros((*noisy.shape[:2], noisy.shape[2] + 1), np.float32)
    for i, j in product(range(side), repeat=2):
        total[i : i + rows, j : j + columns, :-1] += patches[:, :, i, j]
        total[i : i + rows, j : j + columns, -1] += weights.reshape(rows, columns)
    return total


def denoise(msi: Array, sigma: Array, passes: int, seed: int, mapper: Mapper = map) -> Denoised:
    """Average several passes, each grouping the patches by the estimate so far."""
    if passes == 0 or sigma.max() < 1e-5:
        return Denoised(msi, np.ones(msi.shape[:2]))
    sigma = np.maximum(sigma, 1e-3 * sigma.max())
    side = int(np.clip(np.sqrt(_PATCH_VALUES / msi.shape[2]), 2, 8))
    pad, mean = side // 2, msi.mean(axis=(0, 1))
    white = ((msi - mean) / sigma).astype(np.float32)
    estimate = noisy = np.pad(white, ((pad, pad), (pad, pad), (0, 0)), "symmetric")
    spans = []
    for size in np.subtract(noisy.shape[:2], side - 1):
        edges = np.linspace(0, size, max(round(size / _BLOCK), 1) + 1).astype(int)
        spans.append([slice(a, b + side - 1) for a, b in zip(edges, edges[1:], strict=False)])
    boxes = list(product(*spans))
    total = np.zeros((*noisy.shape[:2], noisy.shape[2] + 1), np.float32)
    for number in range(passes):
        jobs = [(noisy[b], estimate[b], side, [seed, number, i]) for i, b in enumerate(boxes)]
        for box, part in zip(boxes, mapper(lambda job: _filter_block(*job), jobs), strict=True):
            total[box] += part
        estimate = total[..., :-1] / total[..., -1:]
    # A group's weight is one over the number of directions that it kept.
    down, along = (np.convolve(np.ones(n - side + 1), np.ones(side)) for n in noisy.shape[:2])
    directions = passes * np.outer(down, along) / total[..., -1]
    inner = np.s_[pad:-pad, pad:-pad]
    return Denoised(estimate[inner] * sigma + mean, directions[inner] / (side**2 * msi.shape[2]))
