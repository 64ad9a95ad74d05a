r"""HySure (Simões, Bioucas-Dias, Almeida and Chanussot, 2015): a subspace, and vector TV.

The scene is :math:`E X`, with a few spectra from the HSI as the columns of :math:`E`. With pixels
as columns and :math:`H = U_1 \otimes U_2`, the coefficients solve the convex problem

.. math::

    \min_X \tfrac12 \|Y - E X H^T\|^2 + \tfrac\lambda2 \|Z - U_3 E X\|^2
    + \alpha \sum_p \|(\nabla X)_p\|_2 ,

where the last norm joins both directions and all coefficients of a pixel.

The original splits each data term off, and needs a circular blur. Here one ADMM split holds both
and is solved exactly for any separable blur, and the differences do not wrap round the edge.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import fft, linalg

from loglrtr import _checks
from loglrtr._baselines import vca
from loglrtr._pca import principal_components
from loglrtr._solver.iterate import Iterate, relative_change
from loglrtr._types import Array
from loglrtr.degradation import Operators
from loglrtr.prox import difference, difference_adjoint

OPTIONS = "subspace", "basis", "lam", "alpha", "mu", "iterations", "tol"
#: ADMM steps in one iteration. Forming the cube after each would cost as much as the step.
_STEPS = 10


@dataclass(frozen=True)
class Settings:
    """The options of HySure; the page on methods explains each."""

    subspace: int
    basis: str
    lam: float
    alpha: float
    mu: float
    iterations: int
    tol: float
    seed: int

    @classmethod
    def of(cls, options: dict[str, Any], bands: int) -> "Settings":
        """Return checked settings for an HSI of so many bands."""
        get = options.get
        return cls(
            _checks.whole(get("subspace", min(10, bands)), "subspace", most=bands),
            _checks.choice(get("basis", "vca"), "basis", ("vca", "svd")),
            _checks.number(get("lam", 1.0), "lam", above=0),
            _checks.number(get("alpha", 1e-3), "alpha", least=0),
            _checks.number(get("mu", 0.01), "mu", above=0),
            _checks.whole(get("iterations", 20), "iterations"),
            _checks.number(get("tol", 0.0 if "iterations" in options else 2e-3), "tol", least=0),
            _checks.whole(get("seed", 0), "seed", 0),
        )


def _gradient(x: Array) -> Array:
    return np.stack([difference(x), difference(x.swapaxes(1, 2)).swapaxes(1, 2)])


def _gradient_adjoint(g: Array) -> Array:
    return difference_adjoint(g[0]) + difference_adjoint(g[1].swapaxes(1, 2)).swapaxes(1, 2)


def _lengths(g: Array) -> Array:
    return np.sqrt(np.einsum("dkij,dkij->ij", g, g))


def _mix(matrix: Array, x: Array) -> Array:
    return np.tensordot(matrix.astype(np.float32), x.astype(np.float32, copy=False), 1)


class _DataProx:
    """Minimises the two data terms plus mu/2 |x - v|^2, for coefficients ``(k, rows, columns)``.

    A generalised eigenbasis uncouples the k images, and the SVDs of U1 and U2 their pixels.
    """

    def __init__(self, hsi: Array, msi: Array, u: Operators, basis: Array, s: Settings) -> None:
        in_msi = u.u3 @ basis
        without_hsi = s.lam * in_msi.T @ in_msi + s.mu * np.eye(s.subspace)
        weights, self.axes = linalg.eigh(basis.T @ basis, without_hsi)
        self.mu = s.mu
        (left1, s1, right1), (left2, s2, right2) = (
            np.linalg.svd(matrix, full_matrices=False) for matrix in u[:2]
        )
        self.rows, self.columns = right1.astype(np.float32), right2.astype(np.float32)
        blur = np.outer(s1, s2)
        damping = 1 / (1 + weights[:, None, None] * blur**2)
        self.removed = (1 - damping).astype(np.float32)
        from_hsi = left1.T @ np.moveaxis(hsi @ basis @ self.axes, 2, 0) @ left2
        self.from_hsi = (damping * blur * from_hsi).astype(np.float32)
        self.from_msi = _mix(s.lam * (in_msi @ self.axes).T, np.moveaxis(msi, 2, 0))

    def __call__(self, v: Array) -> Array:
        x = self.from_msi + _mix(self.mu * self.axes.T, v)
        coarse = self.from_hsi - self.removed * (self.rows @ x @ self.columns.T)
        x += self.rows.T @ coarse @ self.columns
        return _mix(self.axes, x)


def solve(hsi: Array, msi: Array, operators: Operators, s: Settings) -> Iterator[Iterate]:
    """Iterate ADMM on the splits ``v = x`` and ``w = gradient(x)``, from zero."""
    if s.basis == "vca":
        basis = vca.endmembers(hsi, s.subspace, s.seed)
    else:
        basis, _ = principal_components(hsi, s.subspace)
    data_prox, single = _DataProx(hsi, msi, operators, basis, s), operators.astype(np.float32)
    # The cosine transform diagonalises the identity plus the Laplacian.
    down, along = (2 - 2 * np.cos(np.pi * np.arange(n) / n) for n in msi.shape[:2])
    spectrum = (1 + down[:, None] + along).astype(np.float32)
    v = np.zeros((s.subspace, *msi.shape[:2]), np.float32)
    w, v_dual, w_dual = _gradient(v), np.zeros_like(v), _gradient(v)
    image = np.zeros((*msi.shape[:2], 1), np.float32)
    threshold = s.alpha / s.mu
    for _ in range(s.iterations):
        for _ in range(_STEPS):
            right_side = v - v_dual + _gradient_adjoint(w - w_dual)
            x = fft.idctn(fft.dctn(right_side, axes=(1, 2)) / spectrum, axes=(1, 2))
            v_dual += x
            v = data_prox(v_dual)
            v_dual -= v
            w_dual += _gradient(x)
            lengths = _lengths(w_dual)
            w = w_dual * (np.maximum(lengths - threshold, 0) / np.where(lengths > 0, lengths, 1))
            w_dual -= w
        previous, image = image, np.tensordot(x, basis.astype(np.float32), (0, 1))
        misfit = np.sum((single.spatial(image) - hsi) ** 2)
        misfit += s.lam * np.sum((single.spectral(image) - msi) ** 2)
        objective = misfit / 2 + s.alpha * _lengths(_gradient(x)).sum(dtype=float)
        change = relative_change(image, previous)
        yield Iterate(image, None, float(objective), change)
        if change <= s.tol:
            return
