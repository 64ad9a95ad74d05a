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
    "extreme_pixels",
    "guided_cores",
    "initial_cores",
    "patterns",
    "pca_cores",
    "principal_components",
    "regress",
    "svd_cores",
]

# The guided initialisation. These were chosen by PSNR on the five scenes of chapter 9.
#: The pairs of blocks of the components after the first; each stands for its mirror image too.
_PAIRS = [(0, 1)], [(0, 2)], [(1, 3), (2, 4)], [(1, 4), (2, 3)], [(0, 3)], [(0, 4)]
#: The first component has this weight on A_1 B_1, its square on A_2 B_2, and so on.
_DECAY = 0.3
#: A component's weight is its singular value to this power. Under 1, weak ones converge sooner.
_POWER = 0.7
#: The spectral core's norm, over that of a core of extreme pixels. Above 1 the spatial cores are
#: smaller, and the thresholds remove more of their noise.
_NORM = 1.5
#: The relative size of the random numbers that fill the columns which the SVD leaves at zero.
_NOISE = 0.02

# The others.
#: More sweeps fit the MSI's noise, and take longer than all that they save.
_ALS_SWEEPS = 3
#: As ``_DECAY``, for ``pca_cores``: about what a core of extreme pixels has.
_PCA_DECAY = 0.2
#: What is left of a pixel's energy once the span holds it, with a wide margin.
_ROUNDING = 1e-20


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


def extreme_pixels(hsi: Array, count: int) -> Array:
    """Pick endmembers by successive projection: each is the farthest from the span of the others.

    Returns ``count`` of the HSI's spectra, as the columns of an ``(S, count)`` matrix.
    """
    pixels = hsi.reshape(-1, hsi.shape[2])
    rest = pixels
    chosen: list[int] = []
    for _ in range(count):
        lengths = np.einsum("pk,pk->p", rest, rest)
        if lengths.max() <= _ROUNDING * np.vdot(pixels, pixels) / len(pixels):
            # The span is full: begin again among the pixels not yet taken.
            rest = pixels.copy()
            rest[chosen] = 0
            lengths = np.einsum("pk,pk->p", rest, rest)
        chosen.append(int(lengths.argmax()))
        best = rest[chosen[-1]]
        rest = rest - np.outer(rest @ best, best / (lengths.max() or 1.0))
    return pixels[chosen].T


def guided_cores(
    hsi: Array, msi: Array, operators: Operators, rank: Sequence[int], seed: int = 0
) -> list[Array]:
    r"""Return a ring that already shows the MSI's picture.

    Write the spatial cores as blocks, :math:`A_a = G^1[a]` and :math:`B_c = G^2[:, :, c]`, and
    give principal component :math:`e_j` of the HSI a weight :math:`w_j` and a pattern
    :math:`P_j` over :math:`(a, c)`:

    .. math::

        G^3[c, :, a] = \sum_j w_j P_j[a, c]\, e_j, \qquad
        X e_j = w_j \sum_{a, c} P_j[a, c]\, A_a B_c

    So the :func:`patterns` decide which components share which blocks. The first component's
    image is predicted by :func:`regress`, and :math:`A_0 B_0` is its truncated SVD. Under an RGB
    MSI the next two are predicted too, as :math:`A_j B_0 + A_0 B_j`.

    ``seed`` draws only the small random numbers that fill the remaining blocks.
    """
    count = min(rank[0] * rank[2], hsi.shape[2])
    axes, strengths = principal_components(hsi)
    weights = strengths[:count] ** _POWER
    weights *= _NORM * _spectral_norm(hsi, rank) / (np.linalg.norm(weights) or 1.0)
    rgb = msi.shape[2] == 3
    mixing = patterns(rank[0], rank[2], count, rgb) * weights[:, None, None]
    g3 = np.einsum("kj,jac->cka", axes[:, :count], mixing)

    predicted = min(3, rank[0], rank[2], count) if rgb else 1
    gains = np.array([mixing[j, 0, j] for j in range(predicted)])
    scores = hsi @ axes[:, :predicted] / np.where(gains > 0, gains, np.inf)
    a, b = _blocks(regress(scores, msi, operators), rank)
    rng = np.random.default_rng(seed)
    g1, g2 = (g + _NOISE * g.std() * rng.standard_normal(g.shape) for g in (a, b.T))
    # The same ring in another basis, with the first component spread evenly over the blocks. The
    # TV treats each entry alone, and would otherwise smooth the weak blocks and spare the strong.
    return [
        fft.idct(g1, axis=0, norm="ortho"),
        fft.idct(g2, axis=2, norm="ortho"),
        fft.idctn(g3, axes=(0, 2), norm="ortho"),
    ]


def patterns(left: int, right: int, count: int, rgb: bool) -> Array:
    """Return the orthonormal patterns of :func:`guided_cores`, ``(count, left, right)``.

    The first is diagonal and decays. If ``rgb``, the next two borrow the first component's
    detail, and the two after them, which the MSI hardly sees, borrow that of those two. Under
    other sensors that gained nothing, and every component has a share of every block.

    The iteration keeps much of this structure, and the patterns move the PSNR by up to half a
    decibel, so they are the same for every seed.
    """
    first = np.eye(left, right) * _DECAY ** np.arange(right)
    others = _rgb_patterns(left, right) if rgb else _random_patterns(left, right, seed=0)
    found = np.empty((0, left * right))
    for pattern in first, *others:  # Gram-Schmidt, skipping those that the ranks have no room for
        rest = pattern.ravel() - found.T @ (found @ pattern.ravel())
        if len(found) < count and not np.allclose(rest, 0):
            found = np.vstack([found, rest / np.linalg.norm(rest)])
    return found.reshape(count, left, right)


def als_cores(hsi: Array, msi: Array, rank: Sequence[int], seed: int = 0) -> list[Array]:
    """Return the customary initialisation.

    The spatial cores come from TR-ALS on the MSI, begun from ``seed``, and are scaled to unit
    norm. The fibres of the spectral core are the HSI's :func:`extreme_pixels`.
    """
    g1, g2, _ = ring.tr_als(msi, rank, sweeps=_ALS_SWEEPS, seed=seed)
    spectra = extreme_pixels(hsi, rank[0] * rank[2])
    return [_unit(g1), _unit(g2), ring.fold(spectra, 1, (rank[2], hsi.shape[2], rank[0]))]


def pca_cores(hsi: Array, msi: Array, rank: Sequence[int], seed: int = 0) -> list[Array]:
    """Return random spatial cores of unit norm, and a spectral core of principal components.

    Each component has an orthonormal pattern as in :func:`guided_cores`, drawn from ``seed``.
    """
    left, right, count = rank[2], rank[0], rank[0] * rank[2]
    g1, g2, _ = ring.random_cores(msi.shape, rank, seed)
    axes, strengths = principal_components(hsi)
    components = (axes * strengths)[:, :count]
    mixing = _random_patterns(left, right, seed)
    mixing[0] = fft.idctn(np.eye(left, right) * _PCA_DECAY ** np.arange(right), norm="ortho")
    spectra = components @ np.linalg.qr(mixing.reshape(count, -1).T)[0].T[: components.shape[1]]
    spectra = _spectral_norm(hsi, rank) * _unit(spectra)
    return [_unit(g1), _unit(g2), ring.fold(spectra, 1, (left, hsi.shape[2], right))]


def svd_cores(hsi: Array, msi: Array, operators: Operators, rank: Sequence[int]) -> list[Array]:
    """Return TR-SVD of a first estimate, begun at the spectral mode. It needs ``R1 R3 <= S``.

    The estimate is :func:`regress` plus its residual on the HSI, upsampled by repetition, which
    supplies the spectra that the MSI cannot predict.
    """
    estimate = regress(hsi, msi, operators)
    rows, columns = (np.arange(msi.shape[n]) * hsi.shape[n] // msi.shape[n] for n in (0, 1))
    estimate += (hsi - operators.spatial(estimate))[rows][:, columns]
    return ring.tr_svd(estimate, rank, mode=2)


def _unit(array: Array) -> Array:
    return array / (np.linalg.norm(array) or 1.0)


def _spectral_norm(hsi: Array, rank: Sequence[int]) -> float:
    """Return the Frobenius norm of the customary spectral core, for which Table 1 works."""
    return float(np.linalg.norm(extreme_pixels(hsi, rank[0] * rank[2])))


def _rgb_patterns(left: int, right: int) -> Array:
    """Return the patterns of ``_PAIRS``, and then the simplest others."""
    cells = sorted(np.ndindex(left, right), key=sum)
    groups = [[*pairs, *((c, a) for a, c in pairs)] for pairs in _PAIRS]
    groups += [[(a, c), (c, a)] for a, c in cells if 0 < a <= c] + [[cell] for cell in cells]
    masks = [[cell in group for cell in np.ndindex(left, right)] for group in groups]
    return np.array(masks, float).reshape(-1, left, right)


def _random_patterns(left: int, right: int, seed: int) -> Array:
    """Return patterns of rank two: of rank one they would share too little, of full too much."""
    rng, count = np.random.default_rng(seed), left * right
    return rng.standard_normal((count, left, 2)) @ rng.standard_normal((count, 2, right))


def _blocks(images: Array, rank: Sequence[int]) -> tuple[Array, Array]:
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
