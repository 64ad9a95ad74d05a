r"""GLP hypersharpening (Selva, Aiazzi, Butera, Chiarantini and Baronti, 2015).

Each HSI band is regressed on the degraded MSI :math:`\tilde Z` and a constant. The same mixture
:math:`A` of the MSI's own bands supplies the detail that cubic upsampling misses:

.. math:: \hat X = Y\uparrow + (Z - \tilde Z\uparrow)\, A .
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from loglrtr import _checks
from loglrtr._solver.iterate import Iterate
from loglrtr._toolbox.calibration.upsampling import interpolate
from loglrtr._types import Array
from loglrtr.degradation import Operators


@dataclass(frozen=True)
class Settings:
    """GLP has no options, and draws no random numbers."""

    seed: int = 0

    def __post_init__(self) -> None:
        object.__setattr__(self, "seed", _checks.whole(self.seed, "seed", 0))


def solve(
    hsi: Array, msi: Array, operators: Operators, _: Settings | None = None
) -> Iterator[Iterate]:
    """Yield the one result. Its objective is the two data terms."""
    degraded = operators.spatial(msi)
    design = np.dstack([degraded, np.ones(hsi.shape[:2])]).reshape(-1, msi.shape[2] + 1)
    mapping = np.linalg.lstsq(design, hsi.reshape(len(design), -1), rcond=1e-8)[0][:-1]
    image = interpolate((hsi - degraded @ mapping).astype(np.float32), operators, 3)
    image += msi.astype(np.float32) @ mapping.astype(np.float32)
    single = operators.astype(np.float32)
    errors = single.spatial(image) - hsi, single.spectral(image) - msi
    yield Iterate(image, None, sum(float(np.vdot(e, e)) for e in errors) / 2, 1.0)
