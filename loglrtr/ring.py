r"""Tensor-ring algebra on plain arrays.

A tensor ring (Zhao et al., 2016) is a sequence ``cores`` of :math:`N` arrays of shapes
:math:`(R_n, I_n, R_{n+1})`, with :math:`R_{N+1} = R_1`. Its ``rank`` is :math:`(R_1, \dots, R_N)`.
With :math:`G^{(n)}(i)` for ``cores[n][:, i, :]``, it stands for a ``tensor`` of ``shape``
:math:`(I_1, \dots, I_N)`:

.. math:: \mathcal X(i_1, \dots, i_N) = \operatorname{Tr}\big(G^{(1)}(i_1) \cdots G^{(N)}(i_N)\big).

A ``mode`` :math:`n` counts from 0 here and from 1 in the paper. Merged indices follow NumPy's
order, the last running fastest, where the paper follows MATLAB's. Shapes that do not fit raise an
:class:`~loglrtr.InputError`.
"""

from collections.abc import Sequence
from functools import reduce
from itertools import pairwise

import numpy as np

from loglrtr._errors import InputError
from loglrtr._types import Array, Cores

__all__ = [
    "core_gram",
    "fold",
    "merge",
    "mode_product",
    "project",
    "random_cores",
    "reconstruct",
    "shift",
    "subchain",
    "subchain_gram",
    "tr_als",
    "tr_svd",
    "unfold",
]

#: Rows to reconstruct at a time: enough for BLAS to run at full speed.
_ROWS = 64


def _check_mode(mode: int, order: int) -> None:
    if not -order <= mode < order:
        raise InputError(f"mode is {mode}, but there are {order} modes. Count them from 0.")


def _check_chain(cores: Cores) -> None:
    """Check for cores of three axes, each of which ends in the rank that the next begins with."""
    shapes = [np.shape(core) for core in cores]
    for shape in shapes:
        if len(shape) != 3:
            raise InputError(f"A core has shape {shape}: give (left rank, size, right rank).")
    for left, right in pairwise(shapes):
        if left[2] != right[0]:
            raise InputError(
                f"A core of shape {left} ends in rank {left[2]}, but the next, of shape {right}, "
                f"begins with rank {right[0]}. The two must be equal."
            )


def _axes(ndim: int, mode: int, cyclic: bool) -> list[int]:
    _check_mode(mode, ndim)
    if cyclic:
        return [(mode + step) % ndim for step in range(ndim)]
    return [mode, *(axis for axis in range(ndim) if axis != mode % ndim)]


def unfold(tensor: Array, mode: int, *, cyclic: bool = False) -> Array:
    r"""Return ``tensor`` as a matrix of shape :math:`(I_n, \prod_{k \ne n} I_k)`, for ``mode`` n.

    The other modes keep their order, :math:`X_{(n)}`, or with ``cyclic`` follow
    ``mode`` around the ring, :math:`X_{<n>}`.

    >>> unfold(np.zeros((2, 3, 4)), 1).shape
    (3, 8)
    """
    return tensor.transpose(_axes(tensor.ndim, mode, cyclic)).reshape(tensor.shape[mode], -1)


def fold(matrix: Array, mode: int, shape: Sequence[int], *, cyclic: bool = False) -> Array:
    """Undo :func:`unfold` by ``mode`` and ``cyclic``: give ``matrix`` the ``shape``."""
    axes = _axes(len(shape), mode, cyclic)
    if matrix.ndim == 2 and 1 not in matrix.shape and shape[mode] not in (len(matrix), -1):
        raise InputError(
            f"The matrix has shape {matrix.shape}, but the mode-{mode} unfolding of a tensor of "
            f"shape {tuple(shape)} has {shape[mode]} rows."
        )
    return matrix.reshape([shape[axis] for axis in axes]).transpose(np.argsort(axes))


def mode_product(tensor: Array, matrix: Array, mode: int) -> Array:
    r"""Return the product :math:`\mathcal X \times_n U`, whose unfolding is :math:`U X_{(n)}`.

    ``matrix`` has shape :math:`(J, I_n)`. The result has the shape of ``tensor``, but for
    :math:`J` along ``mode``.
    """
    _check_mode(mode, np.ndim(tensor))
    if np.shape(matrix)[1:2] != (np.shape(tensor)[mode],):
        raise InputError(
            f"The matrix has shape {np.shape(matrix)}, but mode {mode} of a tensor of shape "
            f"{np.shape(tensor)} needs one with {np.shape(tensor)[mode]} columns."
        )
    return np.moveaxis(np.tensordot(matrix, tensor, (1, mode)), 0, mode)


def shift(cores: Cores, mode: int) -> list[Array]:
    """Return ``cores`` shifted circularly, so that core ``mode`` comes first."""
    return [*cores[mode:], *cores[:mode]]


def merge(left: Array, right: Array) -> Array:
    r"""Return the core whose slice :math:`iJ + j` is the matrix product :math:`L(i)\, R(j)`.

    ``left`` is :math:`(R_1, I, R_2)`, ``right`` is :math:`(R_2, J, R_3)`, and the result is
    :math:`(R_1, IJ, R_3)`.
    """
    _check_chain([left, right])
    return np.tensordot(left, right, 1).reshape(left.shape[0], -1, right.shape[2])


def subchain(cores: Cores, mode: int) -> Array:
    r"""Return :math:`\mathcal G^{(\ne n)}`: all ``cores`` but core ``mode``, merged in ring order.

    Its shape is :math:`(R_{n+1}, \prod_{k \ne n} I_k, R_n)`. It turns the ring into one matrix
    product, :math:`X_{<n>} = G^{(n)}_{(2)} (G^{(\ne n)}_{<2>})^T`:

    >>> cores = random_cores((4, 5, 6), (2, 3, 2))
    >>> product = unfold(cores[1], 1) @ unfold(subchain(cores, 1), 1, cyclic=True).T
    >>> np.allclose(product, unfold(reconstruct(cores), 1, cyclic=True))
    True
    """
    _check_mode(mode, len(cores))
    return reduce(merge, shift(cores, mode)[1:])


def reconstruct(cores: Cores) -> Array:
    r"""Return the full tensor :math:`\Phi(\mathcal G^{(1)}, \dots, \mathcal G^{(N)})` of ``cores``.

    It has shape :math:`(I_1, \dots, I_N)`, and each entry is the trace of a product of slices.
    """
    if len(cores) < 2:
        raise InputError(f"cores has length {len(cores)}: give a list of two cores or more.")
    _check_chain([*cores, cores[0]])
    shape = [core.shape[1] for core in cores]
    first, *middle, last = cores
    chain = reduce(merge, middle) if middle else np.eye(first.shape[2], dtype=first.dtype)[:, None]
    unfolded = unfold(last, 1, cyclic=True).T
    tensor = np.empty((shape[0], chain.shape[1], shape[-1]), np.result_type(*cores))
    # A block of rows at a time: the chain of all rows can be larger than the tensor.
    chain = np.ascontiguousarray(chain)
    for row in range(0, shape[0], _ROWS):
        block = merge(first[:, row : row + _ROWS], chain)
        tensor[row : row + _ROWS] = (unfold(block, 1) @ unfolded).reshape(-1, *tensor.shape[1:])
    return tensor.reshape(shape)


def _core_shapes(shape: Sequence[int], rank: Sequence[int]) -> list[tuple[int, int, int]]:
    if len(rank) != len(shape) or min(rank) < 1:
        raise InputError(f"rank is {tuple(rank)}: give {len(shape)} positive whole numbers.")
    return [(rank[n], size, rank[(n + 1) % len(shape)]) for n, size in enumerate(shape)]


def random_cores(shape: Sequence[int], rank: Sequence[int], seed: int = 0) -> list[Array]:
    """Return standard normal cores for a ring of ``shape`` and ``rank``, fixed by ``seed``."""
    rng = np.random.default_rng(seed)
    return [rng.standard_normal(size) for size in _core_shapes(shape, rank)]


def column_signs(vectors: Array) -> Array:
    """Return a sign for each singular vector that undoes LAPACK's arbitrary choice of one."""
    ramp = np.linspace(1, 2, len(vectors))  # Uneven, so that a vector of zero sum has a sign too.
    return np.where(ramp @ vectors < 0, -1, 1).astype(vectors.dtype)


def _truncated_svd(matrix: Array, rank: int) -> tuple[Array, Array]:
    """Factor the best approximation of this rank, padding with zeros where it is too large."""
    left, values, right = np.linalg.svd(matrix, full_matrices=False)
    missing = max(rank - len(values), 0)
    signs = column_signs(left[:, :rank])
    return (
        np.pad(left[:, :rank] * signs, ((0, 0), (0, missing))),
        np.pad((signs * values[:rank])[:, None] * right[:rank], ((0, missing), (0, 0))),
    )


def tr_svd(tensor: Array, rank: Sequence[int], *, mode: int = 0) -> list[Array]:
    r"""Decompose a tensor by truncated SVDs, going once round the ring (TR-SVD).

    Parameters
    ----------
    tensor, rank
        An array of shape :math:`(I_1, \dots, I_N)`, and the :math:`N` ranks of its ring.
    mode
        Where to begin. The first SVD has to supply :math:`R_n R_{n+1}` orthonormal columns of
        length :math:`I_n`, so it needs :math:`R_n R_{n+1} \le I_n`.

    Returns
    -------
    list of arrays
        The cores, of shapes :math:`(R_n, I_n, R_{n+1})`, in the order of the tensor's modes.
    """
    _check_mode(mode, tensor.ndim)
    shapes = _core_shapes(tensor.shape, rank)
    (left, size, right), *others, last = shapes[mode:] + shapes[:mode]
    if left * right > size:
        raise InputError(
            f"TR-SVD from mode {mode} needs {left} x {right} <= {size}, the size of that mode. "
            "Lower the rank, begin at another mode, or use TR-ALS."
        )
    basis, rest = _truncated_svd(unfold(tensor, mode, cyclic=True), left * right)
    cores = [fold(basis, 1, (left, size, right))]
    rest = rest.reshape(left, right, -1).transpose(1, 2, 0)
    for shape in others:
        basis, rest = _truncated_svd(rest.reshape(shape[0] * shape[1], -1), shape[2])
        cores.append(basis.reshape(shape))
    cores.append(rest.reshape(last))
    return shift(cores, -mode)


def core_gram(core: Array) -> Array:
    r"""Return :math:`\sum_i G(i) \otimes G(i)`, the Kronecker products of the slices of ``core``.

    For a core of shape :math:`(R_n, I_n, R_{n+1})` the result is :math:`(R_n^2, R_{n+1}^2)`.
    """
    _check_chain([core])
    left, _, right = core.shape
    matrix = unfold(core, 1)
    gram = (matrix.T @ matrix).reshape(left, right, left, right)
    return gram.transpose(0, 2, 1, 3).reshape(left * left, right * right)


def subchain_gram(grams: Sequence[Array], shape: Sequence[int]) -> Array:
    r"""Return :math:`(G^{(\ne n)}_{<2>})^T G^{(\ne n)}_{<2>}`, without forming the subchain.

    ``grams`` holds :func:`core_gram` of each of its cores, in ring order. ``shape`` is that of
    the core which it leaves out. The result is square, of side :math:`R_n R_{n+1}`.
    """
    left, _, right = shape
    gram = reduce(np.matmul, grams).reshape(right, right, left, left)
    return gram.transpose(2, 0, 3, 1).reshape(left * right, left * right)


def project(tensor: Array, cores: Cores, mode: int) -> Array:
    r"""Return :math:`X_{<n>} G^{(\ne n)}_{<2>}`, of shape :math:`(I_n, R_n R_{n+1})`.

    This is the right-hand side of the normal equations that fit core ``mode`` of ``cores`` to
    ``tensor``. The subchain is never formed: the longer side is contracted first.
    """
    _, *middle, last = shift(cores, mode)
    _check_chain([*middle, last])
    sizes = [core.shape[1] for core in (*middle, last)]
    if sizes != [tensor.shape[axis] for axis in _axes(tensor.ndim, mode, cyclic=True)[1:]]:
        raise InputError(
            f"The tensor has shape {tensor.shape}, but the cores that follow core {mode} round "
            f"the ring have sizes {sizes}. Give one core for each mode, of that mode's size."
        )
    chain = reduce(merge, middle)
    data = unfold(tensor, mode, cyclic=True).reshape(-1, chain.shape[1], last.shape[1])
    if chain.shape[1] >= last.shape[1]:
        partial = np.tensordot(data, chain, (1, 1))  # i k b c
        product = np.tensordot(partial, last, ((1, 3), (1, 0))).transpose(0, 2, 1)
    else:
        partial = np.tensordot(data, last, (2, 1))  # i j c a
        product = np.tensordot(partial, chain, ((1, 2), (1, 2)))
    return product.reshape(len(data), -1)


def tr_als(
    tensor: Array, rank: Sequence[int], *, sweeps: int = 10, seed: int = 0, ridge: float = 1e-10
) -> list[Array]:
    r"""Fit a ring to a tensor by alternating least squares (TR-ALS).

    Each sweep solves, for one core after another,

    .. math:: \min_G \; \| X_{<n>} - G_{(2)} (G^{(\ne n)}_{<2>})^T \|_F^2 + \delta \|G\|_F^2 .

    Parameters
    ----------
    tensor, rank
        An array of shape :math:`(I_1, \dots, I_N)` with :math:`N \ge 3`, and the :math:`N` ranks.
    sweeps, seed
        The number of sweeps, and the seed of the :func:`random_cores` that they begin with.
    ridge
        :math:`\delta`, as a fraction of the mean eigenvalue of the normal equations. It keeps
        them solvable when the rank is too large.

    Returns
    -------
    list of arrays
        The cores, of shapes :math:`(R_n, I_n, R_{n+1})`.
    """
    if tensor.ndim < 3:
        raise InputError(f"The tensor has shape {tensor.shape}: TR-ALS needs three modes or more.")
    cores = random_cores(tensor.shape, rank, seed)
    grams = [core_gram(core) for core in cores]
    for _ in range(sweeps):
        for n, core in enumerate(cores):
            gram = subchain_gram(shift(grams, n)[1:], core.shape)
            damped = gram + ridge * (gram.diagonal().mean() or 1.0) * np.eye(len(gram))
            solution = np.linalg.solve(damped, project(tensor, cores, n).T).T
            cores[n] = fold(solution, 1, core.shape)
            grams[n] = core_gram(cores[n])
    return cores
