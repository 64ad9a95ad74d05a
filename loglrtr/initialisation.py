r"""The cores from which Algorithm 1 starts. The model is not convex, so they decide the result.

The paper names TR-SVD, which cannot reach the ranks of its Table 1. Public code for related
methods uses :func:`als_cores`. The default, :func:`guided_cores`, is ours.

Throughout, ``hsi`` is ``(w, h, S)``, ``msi`` is ``(W, H, s)`` and ``rank`` is ``(R1, R2, R3)``.
The cores are ``(R1, W, R2)``, ``(R2, H, R3)`` and ``(R3, S, R1)``. Moving a factor from one core
to another leaves the image as it is, but not the penalties, so the cores' norms matter too.
"""

from collections.abc import Sequence

import numpy as np
from scipy import fft

from loglrtr import ring
from loglrtr._pca import principal_components
from loglrtr._solver.settings import Settings
from loglrtr._types import Array
from loglrtr.degradation import Operators

__all__ = [
    "als_cores",
    "spa_endmembers",
    "guided_cores",
    "initial_cores",
    "coefficient_matrices",
    "pca_cores",
    "principal_components",
    "regress",
    "svd_cores",
]

# The guided initialisation. These were chosen by PSNR on the five scenes of chapter 9.
#: The pairs (a, c) of slices for each component after the first; each implies (c, a) too.
_PAIRS = [(0, 1)], [(0, 2)], [(1, 3), (2, 4)], [(1, 4), (2, 3)], [(0, 3)], [(0, 4)]
#: The first component has this weight on A_1 B_1, its square on A_2 B_2, and so on.
_DECAY = 0.3
#: A component's weight is its singular value to this power. Under 1, weak ones converge sooner.
_POWER = 0.7
#: The spectral core's norm, over that of a core of endmembers. Above 1 the spatial cores are
#: smaller, and the thresholds remove more of their noise.
_NORM = 1.5
#: The relative size of the random numbers that fill the columns which the SVD leaves at zero.
_NOISE = 0.02

# The others.
#: More sweeps fit the MSI's noise, and take longer than all that they save.
_ALS_SWEEPS = 3
#: As ``_DECAY``, for ``pca_cores``: about what a core of endmembers has.
_PCA_DECAY = 0.2
#: A residual under this fraction of a pixel's squared norm is rounding error.
_RESIDUAL_TOLERANCE = 1e-20


def initial_cores(
    hsi: Array, msi: Array, operators: Operators, settings: Settings | None = None
) -> list[Array]:
    """Return the three cores that ``settings.start`` names: line 2 of Algorithm 1.

    Parameters
    ----------
    hsi, msi
        The two images, ``(w, h, S)`` and ``(W, H, s)``, scaled to about [0, 1].
    operators
        The degradation: ``u1`` is ``(w, W)``, ``u2`` is ``(h, H)`` and ``u3`` is ``(s, S)``.
    settings
        Gives ``start``, ``rank``, ``seed``, ``dtype``, and ``start_scale``, which multiplies
        the two spatial cores of ``"guided"``, ``"als"`` and ``"pca"``.
    """
    s = (settings or Settings()).for_pair(hsi, msi, operators)
    scale = s.start_scale
    if not isinstance(s.start, str):
        (g1, g2, g3), scale = s.start, 1
    elif s.start == "guided":
        g1, g2, g3 = guided_cores(hsi, msi, operators, s.rank, s.seed)
    elif s.start == "als":
        g1, g2, g3 = als_cores(hsi, msi, s.rank, s.seed)
    elif s.start == "pca":
        g1, g2, g3 = pca_cores(hsi, msi, s.rank, s.seed)
    else:
        (g1, g2, g3), scale = svd_cores(hsi, msi, operators, s.rank), 1
    # Each is laid out in memory so that its mode-2 unfolding copies nothing.
    return [
        ring.fold(np.array(ring.unfold(core, 1), s.dtype, order="C"), 1, core.shape)
        for core in (scale * g1, scale * g2, g3)
    ]


def regress(hsi: Array, msi: Array, operators: Operators) -> Array:
    r"""Predict the HSI's bands from the MSI's by least squares, with no intercept.

    .. math:: \hat X = Z C, \qquad C = \arg\min_C \|(Z \times_1 U_1 \times_2 U_2)\, C - Y\|_F

    Returns the prediction on the MSI's grid, ``(W, H, S)``.
    """
    degraded = operators.spatial(msi).reshape(-1, msi.shape[2])
    return msi @ np.linalg.lstsq(degraded, hsi.reshape(len(degraded), -1), rcond=None)[0]


def spa_endmembers(hsi: Array, count: int) -> Array:
    """Pick endmembers by successive projection: each is the farthest from the span of the others.

    Returns ``count`` of the HSI's spectra, as the columns of an ``(S, count)`` matrix.
    """
    pixels = hsi.reshape(-1, hsi.shape[2])
    residual = pixels
    chosen: list[int] = []
    for _ in range(count):
        squared_norms = np.einsum("pk,pk->p", residual, residual)
        if squared_norms.max() <= _RESIDUAL_TOLERANCE * np.vdot(pixels, pixels) / len(pixels):
            # The residual is zero: begin again among the pixels not yet taken.
            residual = pixels.copy()
            residual[chosen] = 0
            squared_norms = np.einsum("pk,pk->p", residual, residual)
        chosen.append(int(squared_norms.argmax()))
        best = residual[chosen[-1]]
        residual = residual - np.outer(residual @ best, best / (squared_norms.max() or 1.0))
    return pixels[chosen].T


def guided_cores(
    hsi: Array, msi: Array, operators: Operators, rank: Sequence[int], seed: int = 0
) -> list[Array]:
    r"""Return a ring whose spatial cores come from the SVD of a regression on the MSI.

    Slice the spatial cores, :math:`A_a = G^1[a]` and :math:`B_c = G^2[:, :, c]`, and
    give principal component :math:`e_j` of the HSI a weight :math:`w_j` and a matrix of
    coefficients :math:`P_j` over :math:`(a, c)`:

    .. math::

        G^3[c, :, a] = \sum_j w_j P_j[a, c]\, e_j, \qquad
        X e_j = w_j \sum_{a, c} P_j[a, c]\, A_a B_c

    So the :func:`coefficient_matrices` decide which components share which slices. The first
    component's image is predicted by :func:`regress`, and :math:`A_0 B_0` is its truncated SVD.
    Under an RGB MSI the next two are predicted too, as :math:`A_j B_0 + A_0 B_j`.

    ``seed`` draws only the small random numbers that fill the remaining slices.
    """
    count = min(rank[0] * rank[2], hsi.shape[2])
    loadings, singular_values = principal_components(hsi)
    weights = singular_values[:count] ** _POWER
    weights *= _NORM * _spectral_core_norm(hsi, rank) / (np.linalg.norm(weights) or 1.0)
    rgb = msi.shape[2] == 3
    matrices = coefficient_matrices(rank[0], rank[2], count, rgb) * weights[:, None, None]
    g3 = np.einsum("kj,jac->cka", loadings[:, :count], matrices)

    predicted = min(3, rank[0], rank[2], count) if rgb else 1
    gains = np.array([matrices[j, 0, j] for j in range(predicted)])
    scores = hsi @ loadings[:, :predicted] / np.where(gains > 0, gains, np.inf)
    a, b = _slices(regress(scores, msi, operators), rank)
    rng = np.random.default_rng(seed)
    g1, g2 = (g + _NOISE * g.std() * rng.standard_normal(g.shape) for g in (a, b.T))
    # The same ring in another basis, with the first component spread evenly over the slices. The
    # TV treats each entry alone, and would otherwise smooth the weak slices and spare the strong.
    return [
        fft.idct(g1, axis=0, norm="ortho"),
        fft.idct(g2, axis=2, norm="ortho"),
        fft.idctn(g3, axes=(0, 2), norm="ortho"),
    ]


def coefficient_matrices(left: int, right: int, count: int, rgb: bool) -> Array:
    """Return the orthonormal :math:`P_j` of :func:`guided_cores`, ``(count, left, right)``.

    The first is diagonal and decays. If ``rgb``, the next two share the first component's
    spatial factors, and the two after them, which the MSI hardly sees, share those two's. Under
    other sensors that gained nothing, and every component has a share of every slice.

    The iteration keeps much of this structure, and the matrices move the PSNR by up to half a
    decibel, so they are the same for every seed.
    """
    first = np.eye(left, right) * _DECAY ** np.arange(right)
    others = _rgb_matrices(left, right) if rgb else _random_matrices(left, right, seed=0)
    basis = np.empty((0, left * right))
    for matrix in first, *others:  # Gram-Schmidt, skipping the linearly dependent
        residual = matrix.ravel() - basis.T @ (basis @ matrix.ravel())
        if len(basis) < count and not np.allclose(residual, 0):
            basis = np.vstack([basis, residual / np.linalg.norm(residual)])
    return basis.reshape(count, left, right)


def als_cores(hsi: Array, msi: Array, rank: Sequence[int], seed: int = 0) -> list[Array]:
    """Return the TR-ALS initialisation, which related methods use.

    The spatial cores come from TR-ALS on the MSI, begun from ``seed``, and are scaled to unit
    norm. The fibres of the spectral core are the HSI's :func:`spa_endmembers`.
    """
    g1, g2, _ = ring.tr_als(msi, rank, sweeps=_ALS_SWEEPS, seed=seed)
    spectra = spa_endmembers(hsi, rank[0] * rank[2])
    return [_unit(g1), _unit(g2), ring.fold(spectra, 1, (rank[2], hsi.shape[2], rank[0]))]


def pca_cores(hsi: Array, msi: Array, rank: Sequence[int], seed: int = 0) -> list[Array]:
    """Return random spatial cores of unit norm, and a spectral core of principal components.

    Each component has an orthonormal matrix as in :func:`guided_cores`, drawn from ``seed``.
    """
    left, right, count = rank[2], rank[0], rank[0] * rank[2]
    g1, g2, _ = ring.random_cores(msi.shape, rank, seed)
    loadings, singular_values = principal_components(hsi)
    components = (loadings * singular_values)[:, :count]
    matrices = _random_matrices(left, right, seed)
    matrices[0] = fft.idctn(np.eye(left, right) * _PCA_DECAY ** np.arange(right), norm="ortho")
    spectra = components @ np.linalg.qr(matrices.reshape(count, -1).T)[0].T[: components.shape[1]]
    spectra = _spectral_core_norm(hsi, rank) * _unit(spectra)
    return [_unit(g1), _unit(g2), ring.fold(spectra, 1, (left, hsi.shape[2], right))]


def svd_cores(hsi: Array, msi: Array, operators: Operators, rank: Sequence[int]) -> list[Array]:
    """Return TR-SVD of a first estimate, begun at the spectral mode. It needs ``R1 R3 <= S``.

    The estimate is :func:`regress` plus its residual on the HSI, upsampled by nearest neighbour,
    which supplies the spectra that the MSI cannot predict.
    """
    estimate = regress(hsi, msi, operators)
    rows, columns = (np.arange(msi.shape[n]) * hsi.shape[n] // msi.shape[n] for n in (0, 1))
    estimate += (hsi - operators.spatial(estimate))[rows][:, columns]
    return ring.tr_svd(estimate, rank, mode=2)


def _unit(array: Array) -> Array:
    return array / (np.linalg.norm(array) or 1.0)


def _spectral_core_norm(hsi: Array, rank: Sequence[int]) -> float:
    """Return the Frobenius norm of :func:`als_cores`' spectral core, which suits Table 1."""
    return float(np.linalg.norm(spa_endmembers(hsi, rank[0] * rank[2])))


def _rgb_matrices(left: int, right: int) -> Array:
    """Return the indicator matrices of ``_PAIRS``, and then the simplest others."""
    cells = sorted(np.ndindex(left, right), key=sum)
    groups = [[*pairs, *((c, a) for a, c in pairs)] for pairs in _PAIRS]
    groups += [[(a, c), (c, a)] for a, c in cells if 0 < a <= c] + [[cell] for cell in cells]
    masks = [[cell in group for cell in np.ndindex(left, right)] for group in groups]
    return np.array(masks, float).reshape(-1, left, right)


def _random_matrices(left: int, right: int, seed: int) -> Array:
    """Return random matrices of rank two, so that each component uses two mixtures of slices."""
    rng, count = np.random.default_rng(seed), left * right
    return rng.standard_normal((count, left, 2)) @ rng.standard_normal((count, 2, right))


def _slices(images: Array, rank: Sequence[int]) -> tuple[Array, Array]:
    """Return the A and the transposed B whose A_0 B_0 and A_j B_0 + A_0 B_j are near the images."""
    u, values, v = np.linalg.svd(images[..., 0], full_matrices=False)
    kept = min(rank[1], len(values))
    signs = ring.column_signs(u[:, :kept])
    u, values, v = u[:, :kept] * signs, values[:kept], v[:kept].T * signs
    a, b = np.zeros((rank[0], len(u), rank[1])), np.zeros((rank[2], len(v), rank[1]))
    a[0, :, :kept], b[0, :, :kept] = u * values**0.5, v * values**0.5
    # Each of the two terms takes half. The inverse is damped, or it would magnify the noise.
    inverse = values**0.5 / (values + (values.mean() or 1.0)) / 2
    for j in range(1, images.shape[2]):
        a[j, :, :kept] = images[..., j] @ v * inverse
        b[j, :, :kept] = images[..., j].T @ u * inverse
    return a, b
