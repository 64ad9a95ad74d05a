r"""Remove the MSI's noise by filtering groups of similar patches.

Within a group the patches span few directions. The first pass scales each principal direction by
the factor that minimises the expected squared error (Gavish and Donoho, 2017): for
:math:`n` patches of :math:`d` values in unit noise, :math:`\gamma = d/n`, and a sample
variance :math:`e`, that is :math:`\sqrt{(e - 1 - \gamma)^2 - 4\gamma} / e` above
:math:`(1 + \sqrt\gamma)^2` and zero below. The patches of an image are not Gaussian, so a
coefficient far above the noise is shrunk less than that, and a patch that its group explains
badly counts for less in the average. Each later pass is a Wiener filter, with the covariance of
the estimate so far.
"""

from collections.abc import Callable, Iterable
from itertools import product
from typing import Any, NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from loglrtr._pca import principal_components
from loglrtr._toolbox.auto.clusters import kmeans, nearest
from loglrtr._toolbox.calibration.filters import per_band
from loglrtr._types import Array

Mapper = Callable[..., Iterable[Any]]

# All of these are from the tuning scenes.
#: Patches in a group, on average; and the side of the blocks within which they are sought.
_GROUP, _BLOCK = 180, 256
#: About this many values make a patch. But noise hides which patches are alike if their side is
#: under ``_WIDE_ENOUGH``, so with many bands a patch may hold up to the second number.
_PATCH_VALUES, _MOST_VALUES, _WIDE_ENOUGH = 90, 230, 4
#: Patches are compared in this many principal components, with this fraction of their mean colour
#: taken off, and with this weight on their distance in pixels.
_COMPONENTS, _MEAN_DISCOUNT, _DISTANCE_WEIGHT = 16, 0.6, 0.15
#: Patches for each group, from which k-means finds the groups' centres.
_SAMPLE = 20
#: Patches from which a block's principal axes are found.
_PCA_SAMPLE = 2000
#: Most of a group's coordinates hold only noise, and are averaged. One is filtered if its variance
#: is this many standard errors over 1; or, in an estimate, if it is over the second number.
_SIGNIFICANCE, _LEAST_SIGNAL = 2.4, 0.02
#: A coefficient whose square is this many times the noise's variance is shrunk half as much.
_HEAVY_TAIL = 40
#: The weight of a patch's outermost pixels, which are estimated worst.
_RIM = 0.65
#: Rows of patches that are transformed at once. They stay in the processor's cache.
_STRIP = 16


class Denoised(NamedTuple):
    image: Array
    #: At each pixel, the fraction of the noise's variance that the filters let through.
    left: Array


def _patch_side(bands: int) -> int:
    usual = round((_PATCH_VALUES / bands) ** 0.5)
    least = min(_WIDE_ENOUGH, int((_MOST_VALUES / bands) ** 0.5))
    return int(np.clip(max(usual, least), 2, 8))


def _patches(image: Array, side: int) -> Array:
    """Return every patch of an image of shape (bands, rows, columns) as a row."""
    windows = sliding_window_view(image, (side, side), (1, 2)).transpose(3, 4, 0, 1, 2)
    return windows.reshape(side * side * len(image), -1).T


def _transformed(image: Array, side: int, basis: Array) -> Array:
    """Return ``_patches(image, side) @ basis``."""
    rows, columns = np.subtract(image.shape[1:], side - 1)
    result = np.empty((rows * columns, len(basis)), np.float32)
    for top in range(0, rows, _STRIP):
        strip = _patches(image[:, top : top + _STRIP + side - 1], side)
        np.matmul(strip, basis, out=result[top * columns :][: len(strip)])
    return result


def _sample(image: Array, side: int) -> Array:
    """Return some of the rows of ``_patches(image, side)``, evenly spread."""
    windows = sliding_window_view(image, (side, side), (1, 2)).transpose(1, 2, 3, 4, 0)
    count = len(windows) * windows.shape[1]
    chosen = np.arange(0, count, count // _PCA_SAMPLE + 1)
    return windows[np.divmod(chosen, windows.shape[1])].reshape(len(chosen), -1)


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
    count = len(points) // _GROUP + 1
    sample = points[rng.choice(len(points), min(len(points), _SAMPLE * count), replace=False)]
    labels = nearest(points, kmeans(sample, sample[:count])).astype(np.int16)
    groups = np.split(np.argsort(labels, kind="stable"), np.cumsum(np.bincount(labels))[:-1])
    return [group for group in groups if len(group)]


def _mean(patches: Array) -> Array:
    return np.full(len(patches), 1 / len(patches), np.float32) @ patches


def _active_part(centred: Array, least: float) -> tuple[Array, Array]:
    """Return the coordinates whose variance is over ``least``, and the patches in those."""
    active = np.flatnonzero(np.einsum("pv,pv->v", centred, centred) > least * len(centred))
    return active, centred.take(active, axis=1)


def _shrunk(centred: Array) -> tuple[Array, float]:
    """Return a noisy group filtered, and the number of directions that the filter keeps."""
    count, size = centred.shape
    active, part = _active_part(centred, 1 + _SIGNIFICANCE * (2 / count) ** 0.5)
    values, vectors = np.linalg.eigh(part.T @ part / count)
    gamma = len(active) / count
    first = np.searchsorted(values, (1 + gamma**0.5) ** 2, "right")
    values, vectors = values[first:], vectors[:, first:]
    gains = np.sqrt(np.maximum((values - 1 - gamma) ** 2 - 4 * gamma, 0)) / values
    coefficients = part @ vectors
    coefficients *= 1 - (1 - gains) / (1 + coefficients**2 / _HEAVY_TAIL)
    directions = np.zeros((size, len(values)), np.float32)
    directions[active] = vectors
    return np.dot(coefficients, directions.T), float(gains @ gains)


def _wiener(centred: Array, estimate: Array) -> tuple[Array, float]:
    """The same, given an estimate of the group without its noise."""
    active, part = _active_part(estimate - _mean(estimate), _LEAST_SIGNAL)
    unit = np.eye(len(active))
    gains = np.zeros((len(active), centred.shape[1]), np.float32)
    # In double precision, since a bright edge's variance would round the noise's away.
    gains[:, active] = unit - np.linalg.inv(part.T @ part / len(part) + unit)
    return centred.take(active, axis=1) @ gains, float(np.vdot(gains, gains))


def _taper(side: int) -> Array:
    """Return the weight of each row or column of a patch."""
    return np.pad(np.ones(side - 2, np.float32), 1, constant_values=_RIM)


def _covering(values: Array, taper: Array) -> Array:
    """Given a value for each patch, return at each pixel the sum over the patches that cover it."""
    rows, columns = values.shape
    down = np.zeros((rows + len(taper) - 1, columns), np.float32)
    total = np.zeros((len(down), columns + len(taper) - 1), np.float32)
    for i, weight in enumerate(taper):
        down[i : i + rows] += weight * values
    for j, weight in enumerate(taper):
        total[:, j : j + columns] += weight * down
    return total


def _put_back(patches: Array, basis: Array, side: int, shape: tuple[int, ...]) -> Array:
    """Undo the transform, and return the sum of the tapered patches, each in its place."""
    bands, columns = shape[0], shape[2] - side + 1
    tapered = basis * np.repeat(np.outer(_taper(side), _taper(side)), bands)[:, None]
    total = np.zeros(shape, np.float32)
    for top in range(0, len(patches) // columns, _STRIP):
        strip = tapered @ patches[top * columns : (top + _STRIP) * columns].T
        strip = strip.reshape(side, side, bands, -1, columns)
        rows = strip.shape[3]
        down = np.zeros((side, bands, rows + side - 1, columns), np.float32)
        for i in range(side):
            down[:, :, i : i + rows] += strip[i]
        for j in range(side):
            total[:, top : top + rows + side - 1, j : j + columns] += down[j]
    return total


def _filter_block(noisy: Array, guide: Array | None, side: int, seed: list[int]) -> Array:
    """Return the weighted sum of the filtered patches, and two more bands.

    They hold the sums of the weights, and of one over the number of directions that were kept.
    """
    bands, (rows, columns) = len(noisy), np.subtract(noisy.shape[1:], side - 1)
    basis = _axes(_sample(noisy, side))
    patches = _transformed(noisy, side, basis)
    guides = patches if guide is None else _transformed(guide, side, basis)
    band_means = basis.T @ np.tile(np.eye(bands), (side * side, 1)) / side
    emphasis = (np.eye(len(basis)) - _MEAN_DISCOUNT * band_means @ band_means.T).astype(np.float32)
    coords = np.indices((rows, columns), np.float32).reshape(2, -1).T
    weights, sparsity = np.empty((2, len(patches)), np.float32)
    for group in _groups(guides, emphasis, coords, np.random.default_rng(seed)):
        centred = patches.take(group, axis=0)
        mean = _mean(centred)
        centred -= mean
        filtered, kept = (
            _shrunk(centred) if guide is None else _wiener(centred, guides.take(group, axis=0))
        )
        # A patch counts for more, the less noise can have come through; and for far less, if
        # more than noise was taken from it.
        centred -= filtered
        removed = np.einsum("pv,pv->p", centred, centred) / len(mean)
        weight = np.clip(removed, 1, 10) ** -4 / (1 + kept)
        weights[group], sparsity[group] = weight, 1 / (1 + kept)
        filtered += mean
        filtered *= weight[:, None]
        patches[group] = filtered
    sums = [_covering(each.reshape(rows, columns), _taper(side)) for each in (weights, sparsity)]
    return np.concatenate([_put_back(patches, basis, side, noisy.shape), sums])


def denoise(msi: Array, sigma: Array, passes: int, seed: int, mapper: Mapper = map) -> Denoised:
    """Average several passes, each grouping the patches by the estimate so far."""
    if passes == 0 or sigma.max() < 1e-5:
        return Denoised(msi, np.ones(msi.shape[:2]))
    sigma = np.maximum(sigma, 1e-3 * sigma.max())
    side = _patch_side(msi.shape[2])
    pad, mean = side // 2, per_band(np.mean, msi)
    white = ((msi - mean) / sigma).astype(np.float32)
    noisy = np.pad(np.moveaxis(white, 2, 0), ((0, 0), (pad, pad), (pad, pad)), "symmetric")
    spans = []
    for size in np.subtract(noisy.shape[1:], side - 1):
        edges = np.linspace(0, size, max(round(size / _BLOCK), 1) + 1).astype(int)
        spans.append([slice(a, b + side - 1) for a, b in zip(edges, edges[1:], strict=False)])
    boxes = list(product([slice(None)], *spans))
    estimate, total = noisy, np.zeros((len(noisy) + 2, *noisy.shape[1:]), np.float32)
    for number in range(passes):
        jobs = [
            (noisy[box], estimate[box] if number else None, side, [seed, number, index])
            for index, box in enumerate(boxes)
        ]
        for box, part in zip(boxes, mapper(lambda job: _filter_block(*job), jobs), strict=True):
            total[box] += part
        estimate = total[:-2] / total[-2]
    down, along = (np.convolve(np.ones(n - side + 1), _taper(side)) for n in noisy.shape[1:])
    directions = passes * np.outer(down, along) / total[-1]
    inner = np.s_[pad:-pad, pad:-pad]
    image = np.ascontiguousarray(np.moveaxis(estimate, 0, 2)[inner]) * sigma + mean
    return Denoised(image, directions[inner] / (side**2 * msi.shape[2]))
