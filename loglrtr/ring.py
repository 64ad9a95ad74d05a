r"""Tensor-ring algebra on plain arrays.

A ring is a sequence of cores of shapes :math:`(R_n, I_n, R_{n+1})`, the last rank
equal to the first. It stands for the tensor

.. math:: \mathcal X(i_1, \dots, i_N) = \operatorname{Tr}\big(G^{(1)}(i_1) \cdots G^{(N)}(i_N)\big).

Modes count from 0 here and from 1 in the paper. Merged indices follow NumPy's
order, the last running fastest, where the paper follows MATLAB's.
"""

from collections.abc import Sequence
from functools import reduce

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


def _axes(ndim: int, mode: int, cyclic: bool) -> list[int]:
    if cyclic:
        return [(mode + step) % ndim for step in range(ndim)]
    return [mode, *(axis for axis in range(ndim) if axis != mode)]


def unfold(tensor: Array, mode: int, *, cyclic: bool = False) -> Array:
    r"""Lay a tensor out as a matrix with one row for each index of ``mode``.

    The other modes keep their order, :math:`X_{(n)}`, or with ``cyclic`` follow
    ``mode`` around the ring, :math:`X_{<n>}`.

    >>> unfold(np.zeros((2, 3, 4)), 1).shape
    (3, 8)
    """
    return tensor.transpose(_axes(tensor.ndim, mode, cyclic)).reshape(tensor.shape[mode], -1)


def fold(matrix: Array, mode: int, shape: Sequence[int], *, cyclic: bool = False) -> Array:
    """Undo :func:`unfold`, giving a tensor of ``shape``."""
    axes = _axes(len(shape), mode, cyclic)
    return matrix.reshape([shape[axis] for axis in axes]).transpose(np.argsort(axes))


def mode_product(tensor: Array, matrix: Array, mode: int) -> Array:
    r"""Apply ``matrix`` to every fibre along ``mode``: :math:`\mathcal X \times_n U`."""
    return np.moveaxis(np.tensordot(matrix, tensor, (1, mode)), 0, mode)


def shift(cores: Cores, mode: int) -> list[Array]:
    """Turn the ring so that core ``mode`` comes first."""
    return [*cores[mode:], *cores[:mode]]


def merge(left: Array, right: Array) -> Array:
    """Multiply every slice of ``left`` by every slice of ``right``, giving one longer core."""
    return np.tensordot(left, right, 1).reshape(left.shape[0], -1, right.shape[2])


def subchain(cores: Cores, mode: int) -> Array:
    r"""Merge all cores but core ``mode``, giving :math:`\mathcal G^{(\ne n)}`.

    It turns the ring into one matrix product:

    >>> cores = random_cores((4, 5, 6), (2, 3, 2))
    >>> product = unfold(cores[1], 1) @ unfold(subchain(cores, 1), 1, cyclic=True).T
    >>> np.allclose(product, unfold(reconstruct(cores), 1, cyclic=True))
    True
    """
    return reduce(merge, shift(cores, mode)[1:])


def reconstruct(cores: Cores) -> Array:
    r"""Return the full tensor :math:`\Phi(\mathcal G^{(1)}, \dots, \mathcal G^{(N)})`."""
    shape = [core.shape[1] for core in cores]
    first, *middle, last = cores
    chain = reduce(merge, middle) if middle else np.eye(first.shape[2], dtype=first.dtype)[:, None]
    closing = unfold(last, 1, cyclic=True).T
    tensor = np.empty((shape[0], chain.shape[1], shape[-1]), np.result_type(*cores))
    # A block of rows at a time: the chain of all rows can be larger than the tensor.
    chain = np.ascontiguousarray(chain)
    for row in range(0, shape[0], _ROWS):
        block = merge(first[:, row : row + _ROWS], chain)
        tensor[row : row + _ROWS] = (unfold(block, 1) @ closing).reshape(-1, *tensor.shape[1:])
    return tensor.reshape(shape)


def _core_shapes(shape: Sequence[int], rank: Sequence[int]) -> list[tuple[int, int, int]]:
    if len(rank) != len(shape) or min(rank) < 1:
        raise InputError(f"rank is {tuple(rank)}: give {len(shape)} positive whole numbers.")
    return [(rank[n], size, rank[(n + 1) % len(shape)]) for n, size in enumerate(shape)]


def random_cores(shape: Sequence[int], rank: Sequence[int], seed: int = 0) -> list[Array]:
    """Draw the cores of a ring from the standard normal distribution."""
    rng = np.random.default_rng(seed)
    return [rng.standard_normal(size) for size in _core_shapes(shape, rank)]


def column_signs(vectors: Array) -> Array:
    """Return a sign for each singular vector that undoes LAPACK's arbitrary choice of one."""
    ramp = np.linspace(1, 2, len(vectors))  # Uneven, so that a vector of zero sum has a sign too.
    return np.where(ramp @ vectors < 0, -1, 1).astype(vectors.dtype)


def _split(matrix: Array, rank: int) -> tuple[Array, Array]:
    """Factor the best approximation of this rank, padding with zeros where it is too large."""
    left, values, right = np.linalg.svd(matrix, full_matrices=False)
    missing = max(rank - len(values), 0)
    signs = column_signs(left[:, :rank])
    return (
        np.pad(left[:, :rank] * signs, ((0, 0), (0, missing))),
        np.pad((signs * values[:rank])[:, None] * right[:rank], ((0, missing), (0, 0))),
    )


def tr_svd(tensor: Array, rank: Sequence[int], *, mode: int = 0) -> list[Array]:
    r"""Decompose a tensor by truncated SVDs, going once round the ring from ``mode``.

    The first SVD has to supply :math:`R_n R_{n+1}` orthonormal columns of length
    :math:`I_n`, so it needs :math:`R_n R_{n+1} \le I_n`.
    """
    shapes = _core_shapes(tensor.shape, rank)
    (closing, size, bond), *others, last = shapes[mode:] + shapes[:mode]
    if closing * bond > size:
        raise InputError(
            f"TR-SVD from mode {mode} needs {closing} x {bond} <= {size}, the size of that mode. "
            "Lower the rank, begin at another mode, or use TR-ALS."
        )
    basis, rest = _split(unfold(tensor, mode, cyclic=True), closing * bond)
    cores = [fold(basis, 1, (closing, size, bond))]
    rest = rest.reshape(closing, bond, -1).transpose(1, 2, 0)
    for shape in others:
        basis, rest = _split(rest.reshape(shape[0] * shape[1], -1), shape[2])
        cores.append(basis.reshape(shape))
    cores.append(rest.reshape(last))
    return shift(cores, -mode)


def core_gram(core: Array) -> Array:
    r"""Return :math:`\sum_i G(a,i,b)\, G(a',i,b')` as a matrix.

    Its rows are the pairs :math:`(a, a')`, and its columns the pairs :math:`(b, b')`.
    """
    left, _, right = core.shape
    matrix = unfold(core, 1)
    gram = (matrix.T @ matrix).reshape(left, right, left, right)
    return gram.transpose(0, 2, 1, 3).reshape(left * left, right * right)


def subchain_gram(grams: Sequence[Array], shape: Sequence[int]) -> Array:
    """Return the Gram matrix of a subchain from its cores' own, without forming the subchain.

    ``grams`` holds :func:`core_gram` of each, in the subchain's order.
    ``shape`` is that of the core which the subchain leaves out.
    """
    left, _, right = shape
    gram = reduce(np.matmul, grams).reshape(right, right, left, left)
    return gram.transpose(2, 0, 3, 1).reshape(left * right, left * right)


def project(tensor: Array, cores: Cores, mode: int) -> Array:
    """Return the cyclic unfolding times the subchain's, contracting the longer side first."""
    _, *middle, last = shift(cores, mode)
    near = reduce(merge, middle)
    data = unfold(tensor, mode, cyclic=True).reshape(-1, near.shape[1], last.shape[1])
    if near.shape[1] >= last.shape[1]:
        partial = np.tensordot(data, near, (1, 1))  # i k b c
        product = np.tensordot(partial, last, ((1, 3), (1, 0))).transpose(0, 2, 1)
    else:
        partial = np.tensordot(data, last, (2, 1))  # i j c a
        product = np.tensordot(partial, near, ((1, 2), (1, 2)))
    return product.reshape(len(data), -1)


def tr_als(
    tensor: Array, rank: Sequence[int], *, sweeps: int = 10, seed: int = 0, ridge: float = 1e-10
) -> list[Array]:
    r"""Fit a ring to a tensor of order 3 or more by alternating least squares.

    Each sweep solves, for one core after another,

    .. math:: \min_G \; \| X_{<n>} - G_{(2)} (G^{(\ne n)}_{<2>})^T \|_F^2 + \delta \|G\|_F^2 ,

    starting from :func:`random_cores`. :math:`\delta` is ``ridge`` times the mean
    eigenvalue of the normal equations; it keeps an oversized ring solvable.
    """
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
