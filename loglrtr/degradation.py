r"""The separable degradation model, from a scene to its two observed images.

.. math::

    \mathcal Y = \mathcal X \times_1 U_1 \times_2 U_2, \qquad \mathcal Z = \mathcal X \times_3 U_3

The scene :math:`\mathcal X` has shape :math:`(W, H, S)`: rows, columns and bands. The hyperspectral
image (HSI) :math:`\mathcal Y` is :math:`(w, h, S)`, and the multispectral image (MSI)
:math:`\mathcal Z` is :math:`(W, H, s)`.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import DTypeLike
from scipy import ndimage

from loglrtr import _checks
from loglrtr._errors import InputError
from loglrtr._types import Array
from loglrtr.ring import mode_product

__all__ = ["Operators", "add_noise", "gaussian_kernel", "sampling_matrix", "upsample"]


class Operators(NamedTuple):
    """The three matrices that turn a scene into its two images."""

    #: Blurs and downsamples the rows; shape :math:`(w, W)`.
    u1: Array
    #: Blurs and downsamples the columns; shape :math:`(h, H)`.
    u2: Array
    #: The spectral response function; shape :math:`(s, S)`.
    u3: Array

    def astype(self, dtype: DTypeLike) -> "Operators":
        """Return the same operators in the floating-point type ``dtype``."""
        return Operators(*(u.astype(dtype) for u in self))

    def spatial(self, cube: Array) -> Array:
        """Return the HSI :math:`(w, h, S)` of a ``cube`` :math:`(W, H, S)`, without noise."""
        return mode_product(mode_product(cube, self.u1, 0), self.u2, 1)

    def spectral(self, cube: Array) -> Array:
        """Return the MSI :math:`(W, H, s)` of a ``cube`` :math:`(W, H, S)`, without noise."""
        if np.shape(cube)[-1:] != self.u3.shape[-1:]:
            raise InputError(
                f"The cube has shape {np.shape(cube)}, but u3 of shape {self.u3.shape} needs "
                f"{self.u3.shape[-1]} bands along the last axis."
            )
        return cube @ self.u3.T


def gaussian_kernel(taps: int, sigma: float) -> Array:
    r"""Return ``taps`` samples of :math:`\exp(-x^2 / 2\sigma^2)`, centred and scaled to sum to 1.

    ``sigma`` is in pixels.

    >>> gaussian_kernel(3, 1.0).round(3)
    array([0.274, 0.452, 0.274])
    """
    _checks.number(taps, "taps", least=1)
    if not sigma > 0:
        raise InputError(f"sigma is {sigma!r}: give a number above 0.")
    squares = (np.arange(taps) - (taps - 1) / 2) ** 2
    kernel = np.exp(-(squares - squares.min()) / (2 * sigma**2))
    return kernel / kernel.sum()


def sampling_matrix(
    size: int, ratio: int, kernel: Array, offset: float, boundary: str = "wrap"
) -> Array:
    """Return :math:`U_1` or :math:`U_2`: a convolution along one axis, and then downsampling.

    Parameters
    ----------
    size, ratio
        The number of high-resolution pixels, of which every ``ratio``-th is kept.
    kernel
        The 1-D point spread function.
    offset
        The pixel, from 0, on which the kernel is centred for the first sample. Taps that then
        fall between two pixels are interpolated linearly.
    boundary
        Beyond its edges the image repeats (``"wrap"``) or is mirrored (``"reflect"``).

    Returns
    -------
    array
        Of shape ``(size // ratio, size)``.

    Examples
    --------
    >>> sampling_matrix(4, 2, np.array([0.5, 0.5]), offset=0.5)
    array([[0.5, 0.5, 0. , 0. ],
           [0. , 0. , 0.5, 0.5]])
    """
    if boundary not in ("wrap", "reflect"):
        raise InputError(f"boundary is {boundary!r}: give 'wrap' or 'reflect'.")
    if np.ndim(kernel) != 1:
        raise InputError(f"kernel has shape {np.shape(kernel)}: give the taps along one axis.")
    ratio = _checks.whole(ratio, "ratio")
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
    r"""Return the array ``clean`` plus white Gaussian noise, drawn from ``rng``.

    One variance, :math:`\operatorname{mean}(x^2) / 10^{snr/10}`, serves all bands. ``snr`` is in
    decibels; ``None`` or infinity adds nothing.
    """
    if snr is None or snr == np.inf:
        return clean.copy()
    sigma = np.sqrt(np.mean(clean**2) / 10 ** (snr / 10))
    return clean + sigma * rng.standard_normal(clean.shape)


def upsample(hsi: Array, ratio: int, offset: float | None = None) -> Array:
    """Upsample each band by cubic splines: the baseline that any fusion has to beat.

    ``hsi`` is ``(w, h, S)``, and the result ``(ratio * w, ratio * h, S)``. ``offset`` is the
    result's pixel on which the first HSI pixel is centred, ``(ratio - 1) // 2`` by default.
    """
    _checks.number(ratio, "ratio", above=0)
    centre = (ratio - 1) // 2 if offset is None else offset
    result = np.asarray(hsi, dtype=float)
    for mode in (0, 1):
        size = result.shape[mode]
        coords = [(np.arange(size * ratio) - centre) / ratio]
        splines = [ndimage.map_coordinates(one, coords, mode="nearest") for one in np.eye(size)]
        result = mode_product(result, np.transpose(splines), mode)
    return result
