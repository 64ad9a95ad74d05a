r"""CSTF (Li, Dian, Fang and Bioucas-Dias, 2018): a coupled Tucker model with a sparse core.

.. math::

    \min \tfrac12 \|Y - C \times_1 U_1 A_1 \times_2 U_2 A_2 \times_3 A_3\|^2
    + \tfrac\lambda2 \|Z - C \times_1 A_1 \times_2 A_2 \times_3 U_3 A_3\|^2 + \rho \|C\|_1

by proximal alternating minimisation. A dictionary :math:`A_n` obeys the same Sylvester
equation as a ring's core. The core :math:`C` is found by ADMM, one split a data term.

The core has the proximal weight of the original, 0.001. The dictionaries have ``eta``:
solved exactly under so small a weight, their little-used atoms grow and fit the noise.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from math import ceil
from typing import Any, ClassVar

import numpy as np

from loglrtr._errors import InputError
from loglrtr._pca import principal_components
from loglrtr._solver.iterate import Iterate, has_converged, relative_change
from loglrtr._solver.settings import STOPPING, Iterating, Shape
from loglrtr._solver.sylvester import RowSpace, Sylvester
from loglrtr._types import Array
from loglrtr.degradation import Operators
from loglrtr.initialisation import spa_endmembers
from loglrtr.prox import soft
from loglrtr.ring import unfold

OPTIONS = "rank", "lam", "sparsity", "eta", "mu", "inner_steps", *STOPPING
#: The dictionaries of CSTF's own paper: 240 spatial atoms for 256 pixels, and 9 spectral ones.
_SPATIAL_FRACTION, _SPECTRAL_ATOMS = 15 / 16, 9
#: The core's proximal weight, from CSTF's own paper.
_CORE_ETA = 1e-3
#: Preconditioned CG steps for a dictionary; each removes most of the error that is left.
_CG_STEPS = 5


@dataclass(frozen=True, kw_only=True)
class TuckerSettings(Iterating):
    """CSTF. The rank counts the atoms of the three dictionaries."""

    rank: tuple[int, ...] = ()
    lam: float = 1.0
    #: Near the best on the CAVE scenes at the paper's noise (chapter 9).
    sparsity: float = 1.5e-3
    eta: float = 1.0
    mu: float = 0.01
    inner_steps: int = 15
    seed: int = 0
    #: Past this the atoms only grow, which weakens the l1 norm, and the PSNR falls (chapter 9).
    settled: ClassVar[float] = 1e-2


def tucker_settings(options: dict[str, Any], shape: Shape) -> TuckerSettings:
    """Return checked settings for a result of this shape, with a rank if there was none."""
    settings = TuckerSettings(**options)
    spatial = (ceil(_SPATIAL_FRACTION * side) for side in shape[:2])
    rank = settings.rank or (*spatial, min(shape[2], _SPECTRAL_ATOMS))
    if np.any(np.greater(rank, shape)):
        raise InputError(f"rank is {rank}: give at most the result's shape, {shape}.")
    return replace(settings, rank=rank)


def _product(core: Array, factors: Sequence[Array | None]) -> Array:
    """Apply a matrix to each mode that has one, those that shrink the tensor most first."""
    present = [(n, f.astype(core.dtype)) for n, f in enumerate(factors) if f is not None]
    for n, f in sorted(present, key=lambda item: item[1].shape[0] / item[1].shape[1]):
        if n == 0:
            core = (f @ core.reshape(len(core), -1)).reshape(len(f), *core.shape[1:])
        elif n == 1:
            core = np.tensordot(core, f, (1, 1)).swapaxes(1, 2)
        else:
            core = core @ f.T
    return core


def _views(atoms: list[Array], operators: Operators) -> tuple[list[Array], list[Array]]:
    """Return the dictionaries as the HSI sees them, and as the MSI does."""
    a1, a2, a3 = atoms
    return [operators.u1 @ a1, operators.u2 @ a2, a3], [a1, a2, operators.u3 @ a3]


class _DataProx:
    """Minimises weight/2 |image - core x factors|^2 + 1/2 |core - v|^2, by the factors' SVDs."""

    def __init__(self, image: Array, factors: list[Array], weight: float) -> None:
        left, values, self.right = zip(
            *(np.linalg.svd(f, full_matrices=False) for f in factors), strict=True
        )
        self.values = np.einsum("i,j,k->ijk", *values).astype(np.float32)
        self.data = _product(image, [u.T for u in left]).astype(np.float32)
        self.gain = weight * self.values / (1 + weight * self.values**2)

    def __call__(self, v: Array) -> Array:
        error = self.data - self.values * _product(v, self.right)
        return v + _product(self.gain * error, [r.T for r in self.right])


def _update_core(
    core: Array, terms: list[_DataProx], duals: list[Array], s: TuckerSettings
) -> Array:
    anchor, total = _CORE_ETA * core, _CORE_ETA + 2 * s.mu
    for _ in range(s.inner_steps):
        copies = [term(core - dual) for term, dual in zip(terms, duals, strict=True)]
        for dual, copy in zip(duals, copies, strict=True):
            dual += copy
        core = soft((anchor + s.mu * (duals[0] + duals[1])) / total, s.sparsity / total)
        for dual in duals:
            dual -= core
    return core


def _normal_equations(
    image: Array, core: Array, factors: list[Array], n: int, weight: float
) -> tuple[Array, Array]:
    others = [None if mode == n else f for mode, f in enumerate(factors)]
    design = unfold(_product(core, others), n).astype(float)
    return weight * (design @ design.T), weight * (unfold(image, n) @ design.T)


def _first_atoms(hsi: Array, msi: Array, rank: tuple[int, ...]) -> list[Array]:
    """Return the MSI's singular vectors for the rows and columns, and the HSI's extreme pixels."""
    rows, columns, subspace = (
        principal_components(unfold(image, n).T, rank[n])[0]
        for n, image in enumerate((msi, msi, hsi))
    )
    # As VCA does, seek the extreme pixels within the signal subspace.
    return [rows, columns, subspace @ spa_endmembers(hsi @ subspace, rank[2])]


def solve(hsi: Array, msi: Array, operators: Operators, s: TuckerSettings) -> Iterator[Iterate]:
    """Iterate: the three dictionaries, then the core. The first iteration only finds a core."""
    atoms = _first_atoms(hsi, msi, s.rank)
    rows = [RowSpace.of(u, np.float64) for u in operators]
    core, image = np.zeros(s.rank, np.float32), np.zeros((*msi.shape[:2], 1), np.float32)
    duals, changes = [np.zeros_like(core), np.zeros_like(core)], []

    def terms() -> list[tuple[Array, list[Array], float]]:
        return list(zip((hsi, msi), _views(atoms, operators), (1.0, s.lam), strict=True))

    def next_atoms(n: int) -> Array:
        (p, degraded), (q, direct) = (
            _normal_equations(data, core, factors, n, weight)
            for data, factors, weight in (terms()[::-1] if n == 2 else terms())
        )
        c = operators[n].T @ degraded + direct + s.eta * atoms[n]
        system = Sylvester(rows[n], p, q, s.eta, 0.0)
        return system.conjugate_gradients(c, atoms[n], _CG_STEPS, preconditioned=True)

    for k in range(s.iterations):
        if k > 0:
            for n in range(3):
                atoms[n] = next_atoms(n)
        core = _update_core(core, [_DataProx(d, f, w / s.mu) for d, f, w in terms()], duals, s)
        previous, image = image, _product(core, atoms)
        changes.append(relative_change(image, previous))
        misfit = sum(w / 2 * np.sum((d - _product(core, f)) ** 2) for d, f, w in terms())
        yield Iterate(image, None, float(misfit + s.sparsity * np.abs(core).sum()), changes[-1])
        if has_converged(changes, s.tol, s.patience):
            return
