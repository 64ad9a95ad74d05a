"""What every solver yields after each iteration, and when it stops."""

from collections.abc import Mapping, Sequence
from types import MappingProxyType
from typing import NamedTuple

import numpy as np

from loglrtr._types import Array


class Iterate(NamedTuple):
    """The state of a solver after one iteration."""

    #: The estimate of the scene, ``(rows, columns, bands)``.
    image: Array
    #: The cores of the ring, if the method has one.
    cores: list[Array] | None
    #: The value of the method's objective.
    objective: float
    #: The norm of the image's step, divided by the image's.
    change: float
    #: Options that the solver chose or changed as it ran, for ``result.settings``.
    found: Mapping[str, object] = MappingProxyType({})


def relative_change(image: Array, previous: Array) -> float:
    """Return the quantity in Algorithm 1's stopping rule."""
    step = sum(float(np.vdot(d, d)) for d in map(np.subtract, image, previous))
    size = sum(float(np.vdot(row, row)) for row in image)
    return (step / size) ** 0.5 if size else float(step > 0)


def has_converged(changes: Sequence[float], tol: float, patience: int) -> bool:
    """Is the relative change down to ``tol``, or at no new low for ``patience`` iterations?"""
    since_lowest = len(changes) - 1 - int(np.argmin(changes))
    return changes[-1] <= tol or 0 < patience <= since_lowest
