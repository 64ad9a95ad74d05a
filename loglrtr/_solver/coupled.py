"""The two data terms of a coupled ring, as a least-squares problem in one core."""

from collections.abc import Callable

import numpy as np
from numpy.typing import DTypeLike

from loglrtr import ring
from loglrtr._solver.cholesky import PrecisionError
from loglrtr._solver.settings import Settings
from loglrtr._solver.sylvester import RowSpace, Sylvester
from loglrtr._types import Array, Cores
from loglrtr.degradation import Operators

#: Single precision serves while rounding can change a solution by less than this fraction. The
#: bound is pessimistic: up to it, the tests find single precision within 0.1 dB of double.
_LARGEST_ERROR = 0.05


class _Term:
    """One image, and the operator that degrades each core for it (None: unchanged)."""

    def __init__(self, image: Array, operators: list[Array | None], weight: float) -> None:
        self.image, self.operators, self.weight = image, operators, weight
        self._known: dict[int, tuple[Array, Array, Array]] = {}

    def _degraded(self, core: Array, n: int) -> tuple[Array, Array]:
        """Return the degraded core and its Gram matrix, kept until the core is replaced."""
        if n not in self._known or self._known[n][0] is not core:
            u = self.operators[n]
            degraded = core if u is None else ring.mode_product(core, u, 1)
            degraded = degraded.astype(self.image.dtype, copy=False)
            self._known[n] = core, degraded, ring.core_gram(degraded)
        return self._known[n][1:]

    def normal_equations(self, cores: Cores, n: int) -> tuple[Array, Array]:
        """Return this term's Gram matrix for core ``n``, and its part of the right-hand side."""
        degraded, grams = list(cores), []
        for other in (n + 1) % 3, (n + 2) % 3:
            degraded[other], gram = self._degraded(cores[other], other)
            grams.append(gram)
        smaller = int(np.argmin([gram.size for gram in grams]))
        grams[smaller] = self.weight * grams[smaller]
        c, u = self.weight * ring.project(self.image, degraded, n), self.operators[n]
        return ring.subchain_gram(grams, cores[n].shape), c if u is None else u.T @ c


class Coupling:
    r""":math:`\frac12\|Y - \Phi(U_1, U_2)\|^2 + \frac\lambda2\|Z - \Phi(U_3)\|^2`, core by core.

    Exactly one of the two images sees core ``n`` through an operator. That image gives
    P, and the other Q; so one routine covers the paper's three Sylvester equations.

    The images and operators have the shapes of :func:`loglrtr.algorithm.solve`. Every matrix
    of a system is in the core's mode-2 unfolding, ``(I_n, R_n R_n+1)``, and of type ``dtype``.
    """

    def __init__(
        self, hsi: Array, msi: Array, operators: Operators, lam: float, dtype: DTypeLike
    ) -> None:
        self._given = hsi, msi, operators, lam
        self._work_in(dtype)

    def _work_in(self, dtype: DTypeLike) -> None:
        hsi, msi, operators, lam = self._given
        self.dtype = np.dtype(dtype).name
        u1, u2, u3 = self.operators = operators.astype(dtype)
        self._hsi = _Term(hsi.astype(dtype), [u1, u2, None], 1.0)
        self._msi = _Term(msi.astype(dtype), [None, None, u3], lam)
        self._rows = [RowSpace.of(u, dtype) for u in operators]

    def system(self, cores: Cores, n: int, shift: float, mu: float) -> tuple[Sylvester, Array]:
        """Return the operator for core ``n`` and the data's part of the right-hand side.

        ``shift`` and ``mu`` are as in :class:`Sylvester`.
        If single precision cannot solve it, this and all later systems are in double.
        """
        degraded, direct = (self._msi, self._hsi) if n == 2 else (self._hsi, self._msi)
        p, c_degraded = degraded.normal_equations(cores, n)
        q, c_direct = direct.normal_equations(cores, n)
        system = Sylvester(self._rows[n], p, q, shift, mu)
        if self.dtype == "float32" and not _suits_single_precision(system):
            self._work_in(np.float64)
            return self.system(cores, n, shift, mu)
        return system, c_degraded + c_direct

    def g_step(self, cores: Cores, n: int, centre: Array, s: Settings) -> Callable[[Array], Array]:
        """Return the solver of core ``n``'s equation within ADMM.

        ``centre`` is the core in the proximal term. The solver takes the part of the right-hand
        side that ADMM changes, shaped as the core, and is warm-started from its last answer.
        """
        shift = s.eta if s.penalty == "none" else s.eta + s.mu
        system, fixed = self.system(cores, n, shift, s.mu)
        fixed += s.eta * ring.unfold(centre, 1)
        shape, g = centre.shape, ring.unfold(cores[n], 1).astype(self.dtype)

        def step(varying: Array) -> Array:
            nonlocal g
            c = fixed + ring.unfold(varying, 1)
            if s.solver == "split":
                g = system.split_step(c, g)
            else:
                g = system.conjugate_gradients(c, g, s.cg_steps, preconditioned=s.solver == "pcg")
            return ring.fold(g, 1, shape)

        return step

    def misfit(self, image: Array) -> float:
        """Return the two data terms for a full image."""
        pairs = (self._hsi, self.operators.spatial), (self._msi, self.operators.spectral)
        return sum(
            term.weight / 2 * float(np.sum((degrade(image) - term.image) ** 2, dtype=np.float64))
            for term, degrade in pairs
        )


def _suits_single_precision(system: Sylvester) -> bool:
    if system.condition() * np.finfo(np.float32).eps > _LARGEST_ERROR:
        return False
    try:
        system.factors  # noqa: B018 (They are kept for the solves that follow.)
    except PrecisionError:
        return False
    return True
