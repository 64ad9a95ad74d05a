r"""The linear system behind every core update, and three ways to solve it.

.. math:: U^T U\, G\, P + G\, Q + c\, G + \mu\, D^T D\, G = C

Replace :math:`D^T D`, whose spectrum lies in [0, 4], by :math:`2I`. In the basis of
:math:`U`'s right singular vectors the rows of :math:`G` then come apart: a row with
singular value :math:`s` meets only the matrix :math:`s^2 P + Q + (c + 2\mu) I`. Rows
with similar :math:`s` share one such matrix, and :math:`U`'s null space needs just one.
Call this simpler operator :math:`M`. It serves as a preconditioner.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import DTypeLike

from loglrtr._solver.cholesky import Cholesky
from loglrtr._types import Array
from loglrtr.prox import difference, difference_adjoint

#: The most by which squared singular values in one group differ. A split step then removes at
#: least two thirds of the error, and a blur at ratio 4 needs only a few groups.
_SPREAD = 2.0
#: Singular values of U under this fraction of the largest count as zero.
_NEGLIGIBLE = 1e-8


def _laplacian(g: Array) -> Array:
    """Return :math:`D^T D G`."""
    return difference_adjoint(difference(g[None]))[0]


@dataclass(frozen=True)
class RowSpace:
    """The right singular vectors of U, in groups whose squared singular values are close."""

    vectors: Array
    squares: Array
    #: For each vector, the middle of its group's squared singular values.
    levels: Array

    @classmethod
    def of(cls, u: Array, dtype: DTypeLike) -> "RowSpace":
        """Group the singular values of ``u``, from the largest down."""
        _, values, vectors = np.linalg.svd(u, full_matrices=False)
        keep = values > _NEGLIGIBLE * values[0]
        squares = values[keep] ** 2
        levels, done = squares.copy(), 0
        while done < len(squares):
            group = slice(done, int(np.sum(squares * _SPREAD >= squares[done])))
            levels[group] = (squares[group][0] + squares[group][-1]) / 2
            done = group.stop
        return cls(*(part.astype(dtype) for part in (vectors[keep], squares[:, None], levels)))


@dataclass
class Sylvester:
    """The operator above, with ``shift`` for :math:`c`.

    G and C are ``(I, K)``, where K is the product of the core's two ranks. ``p`` and ``q`` are
    ``(K, K)`` and positive semidefinite, and ``rows`` stands for U.
    """

    rows: RowSpace
    p: Array
    q: Array
    shift: float
    mu: float

    def data_terms(self, g: Array) -> Array:
        """Return the first two terms."""
        vectors = self.rows.vectors
        return vectors.T @ (self.rows.squares * (vectors @ g) @ self.p) + g @ self.q

    def apply(self, g: Array) -> Array:
        """Return the left-hand side."""
        return self.data_terms(g) + self.shift * g + self.mu * _laplacian(g)

    def condition(self) -> float:
        """Return an upper estimate of the condition number."""
        largest = self.rows.squares[0, 0] * np.linalg.norm(self.p) + np.linalg.norm(self.q)
        return float(largest) / self.shift

    def _factor(self, level: float) -> Cholesky:
        matrix = level * self.p + self.q if level else self.q.copy()
        matrix.flat[:: len(matrix) + 1] += self.shift + 2 * self.mu
        return Cholesky(matrix)

    @cached_property
    def factors(self) -> dict[float, Cholesky]:
        """M's matrix for each group, by its level; 0 stands for U's null space."""
        return {level: self._factor(level) for level in (0, *np.unique(self.rows.levels))}

    def precondition(self, c: Array) -> Array:
        """Solve :math:`M G = C`."""
        vectors, levels = self.rows.vectors, self.rows.levels
        projected, g = vectors @ c, self.factors[0].solve(c)
        for level in np.unique(levels):
            projected[levels == level] = self.factors[level].solve(projected[levels == level])
        g += vectors.T @ (projected - vectors @ g)
        return g

    def split_step(self, c: Array, g: Array) -> Array:
        """Improve ``g`` by one preconditioned step, :math:`M^{-1}(C + (M - A) G)`.

        :math:`Q` cancels in :math:`M - A`, which saves the product with the operator.
        """
        rows = self.rows
        c = c + self.mu * (2 * g - _laplacian(g))
        excess = rows.levels[:, None] - rows.squares
        if np.abs(excess).max() > _NEGLIGIBLE * rows.squares[0, 0]:
            c += rows.vectors.T @ (excess * (rows.vectors @ g) @ self.p)
        return self.precondition(c)

    def conjugate_gradients(self, c: Array, g: Array, steps: int, preconditioned: bool) -> Array:
        """Improve ``g`` by up to ``steps`` steps of CG, stopping at rounding level."""
        residual = c - self.apply(g)
        negligible = (10 * np.finfo(c.dtype).eps * np.linalg.norm(c)) ** 2
        direction, previous = np.zeros_like(g), 1.0
        for _ in range(steps):
            if np.vdot(residual, residual) <= negligible:
                break
            guess = self.precondition(residual) if preconditioned else residual
            current = np.vdot(residual, guess)
            direction = guess + current / previous * direction
            image = self.apply(direction)
            length = current / np.vdot(direction, image)
            g = g + length * direction
            residual = residual - length * image
            previous = current
        return g
