r"""The two penalties on a core, and their proximal maps.

A ``core`` :math:`\mathcal G` has shape :math:`(R_n, I_n, R_{n+1})`; axis 1 is the paper's mode 2.
A penalty returns a number. A proximal map returns a new array of its input's shape.
"""

from collections.abc import Callable

import numpy as np
from scipy import fft

from loglrtr._errors import InputError
from loglrtr._types import Array

__all__ = [
    "EPS",
    "difference",
    "difference_adjoint",
    "log_threshold",
    "ltnn",
    "prox_ltnn",
    "prox_tnn",
    "reweighted_shrink",
    "soft",
    "tnn",
    "tubal_singular_values",
    "weighted_tv",
]

#: The paper's :math:`\varepsilon` and :math:`\varsigma`, which it calls only "small".
EPS = float(np.finfo(np.float64).eps)


def difference(core: Array) -> Array:
    r"""Return :math:`\mathcal G \times_2 D`, the forward differences of ``core`` along axis 1.

    The shape is kept: slice :math:`i` is :math:`G(i + 1) - G(i)`, and the last slice is zero.
    """
    result = np.empty_like(core)
    np.subtract(core[:, 1:], core[:, :-1], out=result[:, :-1])
    result[:, -1] = 0
    return result


def difference_adjoint(core: Array) -> Array:
    r"""Return :math:`\mathcal G \times_2 D^T`, the adjoint of :func:`difference`, for ``core``."""
    result = -core
    result[:, -1] = 0
    result[:, 1:] += core[:, :-1]
    return result


def soft(values: Array, threshold: Array | float) -> Array:
    r"""Soft thresholding: minimise :math:`t|x| + \tfrac12 (x - v)^2` for each of ``values``.

    The result is :math:`\operatorname{sign}(v) \max(|v| - t, 0)`. The ``threshold``
    :math:`t \ge 0` is one number, or one for each value.

    >>> soft(np.array([-3.0, 0.5, 2.0]), 1.0)
    array([-2.,  0.,  1.])
    """
    return values - np.minimum(np.maximum(values, -threshold), threshold)


def reweighted_shrink(values: Array, weight: float, eps: float = EPS) -> Array:
    r"""Return :func:`soft` of ``values`` at the threshold :math:`t / (|v| + \varsigma)`.

    ``weight`` is :math:`t` and ``eps`` is :math:`\varsigma`. This is one step of reweighted
    :math:`\ell_1` (Candès, Wakin and Boyd, 2008): large values are barely shrunk, and those under
    :math:`\sqrt t` vanish.
    """
    return soft(values, weight / (np.abs(values) + eps))


def weighted_tv(core: Array, eps: float = EPS) -> float:
    r"""Return :math:`\|\mathcal W \odot (\mathcal G \times_2 D)\|_1`, weighted by ``core`` itself.

    Each difference :math:`d` has the weight :math:`1 / (|d| + \varsigma)`, with ``eps`` for
    :math:`\varsigma`. For tiny ``eps`` the sum therefore counts the differences that are not zero.
    """
    sizes = np.abs(difference(core))
    return float(np.sum(sizes / (sizes + eps), dtype=np.float64))


def log_threshold(values: Array, weight: float, eps: float = EPS, *, local: bool = True) -> Array:
    r"""Minimise :math:`t \log(x + \varepsilon) + \tfrac12 (x - s)^2` over :math:`x \ge 0`.

    ``values`` holds the :math:`s \ge 0`, ``weight`` is :math:`t` and ``eps`` is
    :math:`\varepsilon`. The result has one :math:`x` for each value.

    Notes
    -----
    The derivative vanishes where :math:`x^2 - c_1 x + t - \varepsilon s = 0`, with
    :math:`c_1 = s - \varepsilon`. If :math:`c_2 = c_1^2 - 4(t - \varepsilon s)` is
    positive, the larger root :math:`(c_1 + \sqrt{c_2})/2` is a local minimum; the
    paper takes it, and so does ``local=True``, clipped at zero. With ``local=False``
    the root has to beat :math:`x = 0` too, which gives the global minimum.

    >>> log_threshold(np.array([1.0, 2.5]), 1.0).round(6)
    array([0., 2.])
    """
    c1 = values - eps
    c2 = c1**2 - 4 * (weight - eps * values)
    root = np.where(c2 > 0, np.maximum(c1 + np.sqrt(np.abs(c2)), 0) / 2, 0)
    if local:
        return root
    decrease = values * root - root**2 / 2 - weight * np.log1p(root / eps)
    return np.where(decrease > 0, root, 0)


def _fourier_slices(core: Array, axis: int) -> tuple[Array, bool]:
    """Return half of the Fourier slices (the rest are conjugates), transposed if they are tall."""
    if np.ndim(core) != 3 or not -3 <= axis < 3:
        raise InputError(
            f"The core has shape {np.shape(core)}, and axis is {axis}: give an array of three "
            "axes, and axis 0, 1 or 2."
        )
    slices = fft.rfft(np.moveaxis(core, axis, 0), axis=0)
    tall = slices.shape[1] > slices.shape[2]
    return (slices.swapaxes(1, 2) if tall else slices), tall


def tubal_singular_values(core: Array, axis: int = 1) -> Array:
    r"""Return :math:`\sigma_j(\bar G^{[i]})`, as in the t-SVD (Kilmer and Martin, 2011).

    :math:`\bar G^{[i]}` is slice :math:`i` of the FFT of ``core`` along ``axis``. The result has a
    row for each of the :math:`S` slices, with its largest value first.
    """
    slices, _ = _fourier_slices(core, axis)
    if slices.dtype == np.complex64:
        # A Gram matrix in double precision keeps float32's accuracy, and is far cheaper.
        slices = slices.astype(complex, order="C")
        squares = np.linalg.eigvalsh(slices @ slices.conj().swapaxes(1, 2))[:, ::-1]
        values: Array = np.sqrt(np.maximum(squares, 0)).astype(np.float32)
    else:
        values = np.linalg.svd(slices, compute_uv=False)
    index = np.arange(core.shape[axis])
    return values[np.minimum(index, len(index) - index)]


def ltnn(core: Array, eps: float = EPS, axis: int = 1) -> float:
    r"""Return the logarithmic tensor nuclear norm of ``core`` (after Dian and Li, 2019).

    .. math:: \frac1S \sum_{i=1}^S \sum_j \log\big(\sigma_j(\bar G^{[i]}) + \varepsilon\big)

    ``eps`` is :math:`\varepsilon`; the :func:`tubal_singular_values` are taken along ``axis``.
    """
    return float(np.log(tubal_singular_values(core, axis) + eps).sum(axis=1).mean())


def tnn(core: Array, axis: int = 1) -> float:
    r"""Return the tensor nuclear norm of ``core``, with the FFT along ``axis``.

    .. math:: \frac1S \sum_{i=1}^S \sum_j \sigma_j(\bar G^{[i]})
    """
    return float(tubal_singular_values(core, axis).sum(axis=1).mean())


def _map_singular_values(core: Array, shrink: Callable[[Array], Array], axis: int) -> Array:
    # A slice is a few long rows, so the eigenvectors of its Gram matrix are far
    # cheaper than its SVD. The values that lose accuracy are the ones shrunk to zero.
    slices, tall = _fourier_slices(core, axis)
    slices = np.ascontiguousarray(slices)
    squares, vectors = np.linalg.eigh(slices @ slices.conj().swapaxes(1, 2))
    values = np.sqrt(np.maximum(squares, 0))
    gain = np.divide(shrink(values), values, out=np.ones_like(values), where=values > 0)
    slices = (vectors * gain[:, None]) @ vectors.conj().swapaxes(1, 2) @ slices
    result = fft.irfft(slices.swapaxes(1, 2) if tall else slices, core.shape[axis], axis=0)
    return np.moveaxis(result, 0, axis)


def prox_ltnn(
    core: Array, weight: float, eps: float = EPS, *, axis: int = 1, local: bool = True
) -> Array:
    r"""Minimise :math:`t \|\mathcal V\|_{LTNN} + \tfrac12\|\mathcal V - \mathcal G\|_F^2`.

    Parameters
    ----------
    core, weight
        :math:`\mathcal G`, of three axes, and :math:`t \ge 0`.
    eps, axis
        As for :func:`ltnn`.
    local
        Take the paper's local minimum, or else the global one; see :func:`log_threshold`.

    Returns
    -------
    array
        :math:`\mathcal V`, of the core's shape.

    Notes
    -----
    The FFT is unnormalised, so Parseval's identity gives the quadratic term the same
    :math:`1/S` that the norm has. Each Fourier slice is then a problem of its own,
    solved by :func:`log_threshold` on its singular values with the same ``weight``.
    """
    return _map_singular_values(core, lambda s: log_threshold(s, weight, eps, local=local), axis)


def prox_tnn(core: Array, weight: float, *, axis: int = 1) -> Array:
    r"""Minimise :math:`t \|\mathcal V\|_{TNN} + \tfrac12\|\mathcal V - \mathcal G\|_F^2`.

    The result is ``core``, with each singular value of its FFT along ``axis`` lowered by the
    ``weight`` :math:`t`, down to zero.
    """
    return _map_singular_values(core, lambda s: soft(s, weight), axis)
