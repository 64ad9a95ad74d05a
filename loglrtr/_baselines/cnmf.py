r"""CNMF (Yokoya, Yairi and Iwasaki, 2012): unmix the two images in turn.

With pixels as columns, the scene is :math:`E A`: non-negative endmembers times abundances. Each
image has a factorisation of its own, and with :math:`H = U_1 \otimes U_2` each starts the other's:

.. math::

    Y \approx E A_h, \quad A_h \leftarrow A H^T; \qquad
    Z \approx E_m A, \quad E_m \leftarrow U_3 E .

Both are fitted by the multiplicative updates of Lee and Seung. One more row, of a constant
:math:`\delta`, in the image and in the endmembers draws each pixel's abundances to a sum of one.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from loglrtr import _checks
from loglrtr._baselines import vca
from loglrtr._errors import warn
from loglrtr._solver.iterate import Iterate, relative_change
from loglrtr._toolbox.calibration.upsampling import interpolate
from loglrtr._types import Array
from loglrtr.degradation import Operators

OPTIONS = "endmembers", "sum_to_one", "inner_steps", "iterations"
#: The least value of a factor. A zero could never grow, and subnormal numbers are slow.
_FLOOR = 1e-9
#: The abundances of so many pixels stay in the processor's cache through all of their steps.
_BLOCK = 2048
#: With no more MSI bands than this, what one image hands to the other stays fixed.
_FEW_BANDS = 3
#: Negative values with more than this fraction of an image's norm are more than noise.
_NEGATIVE = 0.1


@dataclass(frozen=True)
class Settings:
    """The options of CNMF; the page on methods explains each."""

    endmembers: int
    sum_to_one: float
    inner_steps: int
    iterations: int
    seed: int

    @classmethod
    def of(cls, options: dict[str, Any], bands: int) -> "Settings":
        """Return checked settings for an HSI of so many bands."""
        get = options.get
        return cls(
            _checks.whole(get("endmembers", min(30, bands)), "endmembers", most=bands),
            _checks.number(get("sum_to_one", 0.5), "sum_to_one", least=0),
            _checks.whole(get("inner_steps", 200), "inner_steps"),
            _checks.whole(get("iterations", 1), "iterations"),
            _checks.whole(get("seed", 0), "seed", 0),
        )


def _positive(matrix: Array) -> Array:
    return np.maximum(matrix, _FLOOR, dtype=np.float32, order="C")


def _pixels(cube: Array) -> Array:
    return _positive(cube.reshape(-1, cube.shape[2]).T)


def _fit_abundances(data: Array, e: Array, a: Array, delta: float, steps: int) -> None:
    """Update ``a`` in place, with the endmembers fixed."""
    e = np.vstack([e, np.full_like(e[0], delta)])
    for first in range(0, data.shape[1], _BLOCK):
        block = np.s_[:, first : first + _BLOCK]
        numerator, part = e[:-1].T @ data[block] + delta**2, a[block].copy()
        for _ in range(steps):
            part *= numerator / (e.T @ (e @ part))
            np.maximum(part, _FLOOR, out=part)
        a[block] = part


def _fit_endmembers(data: Array, e: Array, a: Array, steps: int) -> None:
    """Update ``e`` in place, with the abundances fixed."""
    numerator = data @ a.T
    for _ in range(steps):
        e[:] = _positive(e * (numerator / (e @ a @ a.T)))


def _fit_both(data: Array, e: Array, a: Array, s: Settings) -> None:
    for _ in range(s.inner_steps):
        _fit_endmembers(data, e, a, 1)
        _fit_abundances(data, e, a, s.sum_to_one, 1)


def solve(hsi: Array, msi: Array, operators: Operators, s: Settings) -> Iterator[Iterate]:
    """Unmix the HSI; then, in each iteration, the MSI and the HSI again."""
    if any(np.linalg.norm(np.minimum(x, 0)) > _NEGATIVE * np.linalg.norm(x) for x in (hsi, msi)):
        warn("CNMF takes negative values for zero, and these images have many. Use another method.")
    y, z, single = _pixels(hsi), _pixels(msi), operators.astype(np.float32)
    e = _positive(vca.endmembers(hsi, s.endmembers, s.seed))
    coarse = np.full((s.endmembers, y.shape[1]), 1 / s.endmembers, np.float32)
    _fit_abundances(y, e, coarse, s.sum_to_one, s.inner_steps)
    _fit_both(y, e, coarse, s)
    a = _pixels(interpolate(coarse.T.reshape(*hsi.shape[:2], -1), operators, 1))
    image = np.zeros((*msi.shape[:2], 1), np.float32)
    for _ in range(s.iterations):
        e_msi = _positive(single.u3 @ e)
        _fit_abundances(z, e_msi, a, s.sum_to_one, s.inner_steps)
        if len(z) > _FEW_BANDS:
            _fit_both(z, e_msi, a, s)
        maps = a.reshape(-1, *msi.shape[:2])
        coarse = _positive(single.u1 @ maps @ single.u2.T).reshape(len(a), -1)
        _fit_endmembers(y, e, coarse, s.inner_steps)
        if len(z) > _FEW_BANDS:
            _fit_both(y, e, coarse, s)
        previous, image = image, np.tensordot(maps, e, (0, 1))
        errors = single.spatial(image) - hsi, single.spectral(image) - msi
        misfit = sum(float(np.vdot(error, error)) for error in errors) / 2
        yield Iterate(image, None, misfit, relative_change(image, previous))
