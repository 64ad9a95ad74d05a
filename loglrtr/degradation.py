r"""The separable sensor model.

.. math::

    \mathcal Y = \mathcal X \times_1 U_1 \times_2 U_2, \qquad \mathcal Z = \mathcal X \times_3 U_3
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import DTypeLike
from scipy import ndimage

from loglrtr._errors import InputError
from loglrtr._types import Array
from loglrtr.ring import mode_product

__all__ = ["Operators", "add_noise", "gaussian_kernel", "sampling_matrix", "upsample"]


class Operators(NamedTuple):
    """The three matrices that turn a scene into its two images."""

    #: Blurs and samples the rows; HSI rows by MSI rows.
    u1: Array
    #: Blurs and samples the columns; HSI columns by MSI columns.
    u2: Array
    #: The spectral response, MSI bands by HSI bands.
    u3: Array

    def astype(self, dtype: DTypeLike) -> "Operators":
        """Return the same operators in another floating-point type."""
        return Operators(*(u.astype(dtype) for u in self))

    def spatial(self, cube: Array) -> Array:
        """Return what the hyperspectral sensor sees of ``cube``."""
        return mode_product(mode_product(cube, self.u1, 0), self.u2, 1)

    def spectral(self, cube: Array) -> Array:
        """Return what the multispectral sensor sees of ``cube``."""
        return cube @ self.u3.T


def gaussian_kernel(taps: int, sigma: float) -> Array:
    """Return a sampled Gaussian of unit sum.

    >>> gaussian_kernel(3, 1.0).round(3)
    array([0.274, 0.452, 0.274])
    """
    squares = (np.arange(taps) - (taps - 1) / 2) ** 2
    kernel = np.exp(-(squares - squares.min()) / (2 * sigma**2))
    return kernel / kernel.sum()


def sampling_matrix(
    size: int, ratio: int, kernel: Array, offset: float, boundary: str = "wrap"
) -> Array:
    """Return the matrix that convolves with ``kernel`` and keeps every ``ratio``-th sample.

    The middle of the kernel lies on pixel ``offset`` for the first sample. Taps that
    then fall between two pixels are shared linearly. Beyond its edges the image
    repeats (``boundary="wrap"``) or is mirrored (``"reflect"``).

    >>> sampling_matrix(4, 2, np.array([0.5, 0.5]), offset=0.5)
    array([[0.5, 0.5, 0. , 0. ],
           [0. , 0. , 0.5, 0.5]])
    """
    if boundary not in ("wrap", "reflect"):
        raise InputError(f"boundary is {boundary!r}: give 'wrap' or 'reflect'.")
    first, fraction = divmod(offset - (len(kernel) - 1) / 2, 1)
    weights = np.convolve(kernel[::-1], [1 - fraction, fraction])
    rows = np.arange(size // ratio)[:, None]
    columns = int(first) + ratio * rows + np.arange(len(weights))
    if boundary == "reflect":
        columns = np.minimum(columns % (2 * size), (-1 - columns) % (2 * size))
    matrix = np.zeros((len(rows), size))
    np.add.at(matrix, (rows, columns % size), weights)
    return matrix


def add_noise(clean: Array, snr: float | None, rng: np.random.Generator) -> Array:
    r"""Add white Gaussian noise of variance :math:`\operatorname{mean}(x^2) / 10^{snr/10}`.

    One variance serves all bands. ``None`` or infinity adds nothing.
    """
    if snr is None or snr == np.inf:
        return clean.copy()
    sigma = np.sqrt(np.mean(clean**2) / 10 ** (snr / 10))
    return clean + sigma * rng.standard_normal(clean.shape)


def upsample(hsi: Array, ratio: int, offset: float | None = None) -> Array:
    """Enlarge each band by cubic splines: the floor that any fusion has to beat.

    ``offset`` is the fine pixel on which the first coarse one is centred,
    ``(ratio - 1) // 2`` by default.
    """
    centre = (ratio - 1) // 2 if offset is None else offset
    result = np.asarray(hsi, dtype=float)
    for mode in (0, 1):
        size = result.shape[mode]
        where = [(np.arange(size * ratio) - centre) / ratio]
        splines = [ndimage.map_coordinates(unit, where, mode="nearest") for unit in np.eye(size)]
        result = mode_product(result, np.transpose(splines), mode)
    return result
