r"""Predict, at every MSI pixel, what a regression on the MSI leaves of the HSI.

The model is a regression whose coefficients drift across the image,

.. math:: x(p) = \sum_t a_t(p)^T \phi_t(p), \qquad
          \operatorname{cov}(a_t(p), a_t(q)) = w_t\, S_t(p - q)\, I,

on three groups of features :math:`\phi_t` of the MSI: a constant, the similarity of the
pixel's colour to a few anchor colours, and its fine detail. The coefficients hardly
change within an HSI pixel, so the HSI obeys the same model with blurred features. That
makes it a Gaussian process, which we condition on the HSI in overlapping windows.
"""

from itertools import product

import numpy as np
from scipy import ndimage

from loglrtr._pca import principal_components
from loglrtr._toolbox.auto.clusters import kmeans, spread_out
from loglrtr._toolbox.auto.denoise import Mapper
from loglrtr._toolbox.calibration import upsampling
from loglrtr._types import Array, Box
from loglrtr.degradation import Operators

#: For the constant, the colour and the detail: how far a coefficient persists, in HSI pixels.
_LENGTHS = 1.5, 12.0, 12.0
#: The side of a window in HSI pixels, and the number of anchor colours. More of either costs
#: time and gains little. These and the rest are from the tuning scenes.
_WINDOW, _ANCHORS = 12, 64
#: Pixels for each anchor, from which the anchors are chosen.
_SAMPLE = 40
#: The MSI's principal components that are used.
_COMPONENTS = 6
#: In MSI pixels: the blur that parts the detail from the rest, and that of the surroundings.
_HIGHPASS_SIGMA, _SURROUND_SIGMA = 1.3, 2.0
#: The weights in a pixel's hue of its surroundings, and of a constant. The constant draws dark
#: pixels, whose hue is mostly noise, towards one point.
_SURROUND_WEIGHT, _CONSTANT_WEIGHT = 0.7, 0.3
#: The kernel on hue is this many times the squared distance to the third nearest anchor wide.
#: A narrower one suits a clean pair a little better, and a wider one a resampled pair.
_HUE_BANDWIDTH = 9
#: Less similarity than this counts for nothing, and subnormal numbers are slow to multiply.
_LEAST_EXPONENT = -30
#: Rows of the MSI that are handled at once. They stay in the processor's cache.
_STRIP = 8
#: The amplitudes that are tried in a window, as multiples of a typical one.
_AMPLITUDES = np.append(0, np.logspace(-6, 3, 37))


def _strips(rows: int) -> list[slice]:
    return [slice(top, top + _STRIP) for top in range(0, rows, _STRIP)]


def _anchors(hues: Array, brightness: Array, rng: np.random.Generator) -> Array:
    """Return hues that cover the scene's, its rare ones too. A bright pixel has more to lose."""
    sample = hues[rng.choice(len(hues), _SAMPLE * _ANCHORS, p=brightness / brightness.sum())]
    return kmeans(sample, spread_out(sample, _ANCHORS, rng)).astype(float)


def features(msi: Array, rng: np.random.Generator, mapper: Mapper = map) -> list[Array]:
    """Return the three groups of features, at the MSI's resolution."""
    axes, strengths = principal_components(msi, _COMPONENTS)
    power = strengths**2 / msi[..., 0].size
    # Half-way to whitening: hue counts for more, yet noise does not take over.
    power = np.maximum(power, 1e-8 * power[0] + 1e-30)
    z = (msi @ (axes / power**0.25 / np.sqrt(np.sum(power**0.5)))).astype(np.float32)
    smooth = ndimage.gaussian_filter(z, _HIGHPASS_SIGMA, axes=(0, 1))
    gradients = [ndimage.correlate1d(smooth, [-0.5, 0, 0.5], axis) for axis in (0, 1)]
    one = np.ones_like(z[..., :1])
    surroundings = ndimage.gaussian_filter(z, _SURROUND_SIGMA, axes=(0, 1))
    hue = np.dstack([z, _SURROUND_WEIGHT * surroundings, _CONSTANT_WEIGHT * one])
    length = np.linalg.norm(hue, axis=2, keepdims=True)
    hue /= length
    anchors = _anchors(hue.reshape(one.size, -1), length.ravel().astype(float), rng)
    apart = np.sum((anchors[:, None] - anchors) ** 2, axis=2)
    bandwidth = _HUE_BANDWIDTH * np.median(np.sort(apart)[:, :4][:, -1]) + 1e-4
    # Nystrom features: their inner products are a Gaussian kernel on hue.
    values, vectors = np.linalg.eigh(np.exp(-apart / bandwidth))
    keep = values > 1e-3
    mixing = (vectors[:, keep] / np.sqrt(values[keep])).astype(np.float32)
    slopes = (2 * anchors.T / bandwidth).astype(np.float32)
    offsets = ((1 + np.sum(anchors**2, axis=1)) / bandwidth).astype(np.float32)
    similarity = np.empty((*hue.shape[:2], mixing.shape[1]), np.float32)

    def fill(rows: slice) -> None:
        exponents = np.maximum(hue[rows] @ slopes - offsets, _LEAST_EXPONENT)
        np.multiply(np.exp(exponents, out=exponents) @ mixing, length[rows], out=similarity[rows])

    list(mapper(fill, _strips(len(hue))))
    return [one, similarity, np.dstack([z - smooth, *gradients])]


def _duals(kernel: Array, residual: Array) -> Array:
    """Condition on a window, giving each local spectral component its most likely amplitude.

    The kernel times the result is the posterior mean.
    """
    values, pixel_axes = np.linalg.eigh(kernel)
    values = np.maximum(values, 0)[:, None]
    data = pixel_axes.T @ residual
    # The spectral axes come from the fifth or so of the data that noise spoils least.
    clear = values / (values + values[len(values) * 4 // 5] + 1e-30)
    spectral_axes, _ = principal_components(np.sqrt(clear) * data)
    data = data @ spectral_axes
    typical = (1 + np.mean(data**2, axis=0).max()) / (values.mean() + 1e-30)
    candidates = typical * _AMPLITUDES
    variances = 1 + values * candidates
    cost = np.log(variances).sum(axis=0) + data.T**2 @ (1 / variances)
    amplitudes = candidates[cost.argmin(axis=1)]
    return pixel_axes @ (data * amplitudes / (1 + values * amplitudes)) @ spectral_axes.T


class Kriging:
    """The process, given the features and a ``residual`` whose noise has unit variance."""

    def __init__(
        self,
        fine: list[Array],
        residual: Array,
        operators: Operators,
        valid: Array,
        weights: tuple[float, ...],
    ) -> None:
        self.fine, self.operators, self.weights = fine, operators, np.array(weights)
        self.residual = residual * valid[..., None]
        single = operators.astype(np.float32)
        coarse = [single.spatial(group) * valid[..., None] for group in fine]
        powers = np.array([np.sum(group**2, dtype=float) for group in coarse]) / valid.sum()
        self.sizes = (np.sqrt(powers) + 1e-6).astype(np.float32)
        self.coarse = [group / size for group, size in zip(coarse, self.sizes, strict=True)]
        self.shape = tuple(min(_WINDOW, size) for size in valid.shape)
        spans = [
            [slice(i, i + side) for i in (*range(0, size - side, _WINDOW // 2), size - side)]
            for size, side in zip(valid.shape, self.shape, strict=True)
        ]
        self.boxes: list[Box] = list(product(spans[0], spans[1]))
        coords = np.indices(self.shape).reshape(2, -1).T
        distance = np.sqrt(3) * np.linalg.norm(coords[:, None] - coords, axis=2)
        # Matern 3/2 correlations.
        scaled = [(distance / length).astype(np.float32) for length in _LENGTHS]
        self.drifts = [(1 + each) * np.exp(-each) for each in scaled]

    def _coefficients(self, box: Box) -> Array:
        *groups, data = (a[box].reshape(-1, a.shape[2]) for a in (*self.coarse, self.residual))
        kernels = [g @ g.T * drift for g, drift in zip(groups, self.drifts, strict=True)]
        duals = _duals(np.tensordot(self.weights, np.array(kernels), 1), data).astype(np.float32)
        fields = [
            np.tensordot(np.float32(weight / size) * drift, group[:, :, None] * duals[:, None], 1)
            for group, drift, weight, size in zip(
                groups, self.drifts, self.weights, self.sizes, strict=True
            )
        ]
        return np.concatenate(fields, axis=1).reshape(*self.shape, -1, data.shape[1])

    def predict(self, mapper: Mapper = map) -> Array:
        """Return the posterior mean on the MSI's grid."""
        rows, columns, rank = self.residual.shape
        count = sum(group.shape[2] for group in self.fine)
        fields = np.zeros((rows, columns, count, rank), np.float32)
        cover = np.zeros((rows, columns, 1, 1), np.float32)
        taper = np.outer(*(np.hanning(side + 2)[1:-1] for side in self.shape))[..., None, None]
        taper = taper.astype(np.float32)
        for first in range(0, len(self.boxes), 16):
            boxes = self.boxes[first : first + 16]
            parts = mapper(lambda box: taper * self._coefficients(box), boxes)
            for box, part in zip(boxes, parts, strict=True):
                fields[box] += part
                cover[box] += taper
        fields /= cover
        return self._applied(fields, mapper)

    def _applied(self, fields: Array, mapper: Mapper) -> Array:
        """Multiply each fine pixel's features by the coefficients, interpolated bilinearly."""
        top, bottom, down = _between(self.operators.u1)
        left, right, across = _between(self.operators.u2)

        def between(rows: Array) -> Array:
            """Return fine rows that lie between the same two coarse ones, column by column."""
            features = np.dstack([group[rows] for group in self.fine]).swapaxes(0, 1)
            pair = np.dstack([fields[top[rows[0]]], fields[bottom[rows[0]]]])
            weight = across[:, None, None]
            both = (1 - weight) * (features @ pair[left]) + weight * (features @ pair[right])
            above, below = np.split(both, 2, axis=2)
            return above + down[rows, None] * (below - above)

        runs = np.split(np.arange(len(top)), np.flatnonzero(np.diff(top)) + 1)
        return np.concatenate([part.swapaxes(0, 1) for part in mapper(between, runs)])


def _between(u: Array) -> tuple[Array, Array, Array]:
    """For each fine pixel: the coarse pixels on either side, and how far it is to the second."""
    coarse, fine = u.shape
    centres = upsampling.centres(u)
    order = np.argsort(centres)
    position = np.interp(np.arange(fine), centres[order], np.arange(coarse))
    before = position.astype(int)
    after = np.minimum(before + 1, coarse - 1)
    return order[before], order[after], (position - before).astype(np.float32)
