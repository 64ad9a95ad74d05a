r"""CTRF (He et al., 2022): a coupled ring whose only regulariser is its rank.

The two data terms are minimised by alternating least squares. With ``nuclear`` above
zero this is NCTRF, which adds that multiple of :math:`\|G^{(3)}_{(2)}\|_*` through one
ADMM split, its penalty growing by half at each iteration.
"""

from collections.abc import Iterator

import numpy as np

from loglrtr._solver.coupled import Coupling
from loglrtr._solver.iterate import Iterate, has_converged, relative_change
from loglrtr._solver.settings import Settings
from loglrtr._types import Array, Cores
from loglrtr.degradation import Operators
from loglrtr.initialisation import initial_cores
from loglrtr.prox import soft
from loglrtr.ring import fold, reconstruct, unfold

#: The penalty of the split: its first value, its growth and its limit, from CTRF's own paper.
_MU, _GROWTH, _LARGEST_MU = 1e-4, 1.5, 1e6


def solve(hsi: Array, msi: Array, operators: Operators, s: Settings) -> Iterator[Iterate]:
    """Iterate. ``eta`` is a proximal weight: undamped, the exact steps soon fit the noise."""
    s._warn_of_idle_options(always_cg=True)
    data = Coupling(hsi, msi, operators, s.lam, s.dtype)
    cores = initial_cores(hsi, msi, operators, s)
    image, changes = reconstruct(cores), []
    mu = _MU if s.nuclear else 0.0
    low_rank = unfold(cores[2], 1)
    multiplier = np.zeros_like(low_rank)
    for _ in range(s.iterations):
        cores[0] = _update(data, cores, 0, 0.0, 0.0, s)
        cores[1] = _update(data, cores, 1, 0.0, 0.0, s)
        cores[2] = _update(data, cores, 2, mu, mu * low_rank + multiplier, s)
        g = unfold(cores[2], 1)
        if s.nuclear:
            left, values, right = np.linalg.svd(g - multiplier / mu, full_matrices=False)
            low_rank = left * soft(values, s.nuclear / mu) @ right
            multiplier = multiplier + mu * (low_rank - g)
            mu = min(_GROWTH * mu, _LARGEST_MU)
        previous, image = image, reconstruct(cores)
        changes.append(relative_change(image, previous))
        objective = data.misfit(image) + s.nuclear * float(np.linalg.norm(g, "nuc"))
        yield Iterate(image, list(cores), objective, changes[-1])
        if has_converged(changes, s.tol, s.patience):
            return


def _update(
    data: Coupling, cores: Cores, n: int, mu: float, target: Array | float, s: Settings
) -> Array:
    """Return core ``n``. The split adds ``mu`` to the system and ``target`` to its right side."""
    system, c = data.system(cores, n, s.eta + mu, 0.0)
    g = unfold(cores[n], 1)
    g = system.conjugate_gradients(c + s.eta * g + target, g, s.cg_steps, preconditioned=True)
    return fold(g, 1, cores[n].shape)
