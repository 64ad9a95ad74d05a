"""The options of each method: their defaults, and the checks on them."""

from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from loglrtr import _checks
from loglrtr._errors import InputError
from loglrtr._types import Array
from loglrtr.prox import EPS

Shape = tuple[int, int, int]

_LARGEST_SYSTEM = 8192
_CHOICES = {
    "solver": ("split", "pcg", "cg"),
    "dtype": ("float32", "float64"),
    "penalty": ("log", "tnn", "none"),
    "threshold": ("local", "global"),
    "fft_mode": (1, 2, 3),
    "match_hsi": (True, False),
    "match_msi": (True, False, None),
}
_WHOLE = {"iterations": 1, "inner_steps": 1, "cg_steps": 1, "passes": 0, "seed": 0}
_POSITIVE = "lam", "eta", "mu", "eps", "start_scale"
_NOT_NEGATIVE = "alpha", "tol", "momentum", "nuclear", "sparsity"


def _check_scalars(settings: Any) -> None:
    for field in fields(settings):
        name, value = field.name, getattr(settings, field.name)
        if name in _CHOICES:
            _checks.choice(value, name, _CHOICES[name])
        elif name in _WHOLE:
            setattr(settings, name, _checks.whole(value, name, _WHOLE[name]))
        elif name in _POSITIVE:
            setattr(settings, name, _checks.number(value, name, above=0))
        elif name in _NOT_NEGATIVE:
            setattr(settings, name, _checks.number(value, name, least=0))


def _not_negative(value: Any, name: str, count: int) -> tuple[float, ...]:
    return tuple(_checks.number(v, name, least=0) for v in _checks.several(value, name, count))


def _three_ranks(rank: Any) -> tuple[int, ...]:
    if np.shape(rank) != (3,):
        raise InputError(f"rank is {rank!r}: give three whole numbers, such as (4, 100, 4).")
    return tuple(_checks.whole(r, "Each rank") for r in rank)


def largest_rank(rank: tuple[int, ...], shape: Shape) -> tuple[int, ...]:
    """Cut each rank to what the two cores that share it can carry."""
    return tuple(
        min(rank[n], rank[(n + 1) % 3] * shape[n], rank[n - 1] * shape[n - 1]) for n in range(3)
    )


@dataclass
class RingSettings:
    """LogLRTR, and the rings that lack some of its terms. The weights are those for Flowers."""

    rank: tuple[int, ...] = ()
    lam: float = 1.3
    alpha: float = 7e-4
    beta: tuple[float, ...] = (1.0,)
    eta: float = 0.8
    mu: float = 0.04
    iterations: int = 20
    inner_steps: int = 10
    tol: float = 1e-4
    start: Any = "pca"
    start_scale: float = 1.0
    momentum: float = 0.7
    solver: str = "split"
    cg_steps: int = 30
    dtype: str = "float32"
    penalty: str = "log"
    fft_mode: int = 2
    threshold: str = "local"
    eps: float = EPS
    nuclear: float = 0.0
    #: The default middle rank, as a share of the side of the image.
    rank_share: float = 0.6
    seed: int = 0

    def fit(self, shape: Shape, colours: int) -> None:
        """Check the options against the result's shape, and choose a rank if there is none."""
        try:
            self.dtype = np.dtype(self.dtype).name
        except TypeError:
            self.dtype = str(self.dtype)
        _check_scalars(self)
        if self.momentum >= 1:
            raise InputError(f"momentum is {self.momentum}: give a number under 1.")
        self.beta = _not_negative(self.beta, "beta", 3)
        if isinstance(self.start, str):
            _checks.choice(self.start, "start", ("pca", "als", "svd"))
        else:
            self._adopt_cores(shape)
        if np.size(self.rank) == 0:
            side = (shape[0] * shape[1]) ** 0.5
            outer = 5 if side > 200 else 4 if side > 80 else 3
            self.rank = largest_rank(
                (outer, min(int(self.rank_share * side) + 1, 300), outer), shape
            )
        self.rank = r1, r2, r3 = _three_ranks(self.rank)
        if self.rank != largest_rank(self.rank, shape):
            raise InputError(
                f"rank is {self.rank}, more than a ring of shape {shape} can use. "
                f"Give at most {largest_rank(self.rank, shape)}."
            )
        if max(r1 * r2, r2 * r3, r3 * r1) > _LARGEST_SYSTEM:
            raise InputError(
                f"rank is {self.rank}, which would take gigabytes and hours. Keep the product "
                f"of any two ranks under {_LARGEST_SYSTEM}."
            )
        if isinstance(self.start, str) and self.start == "svd" and r1 * r3 > shape[2]:
            raise InputError(
                f"start='svd' needs R1 x R3 <= {shape[2]}, the number of bands; rank is "
                f"{self.rank}. Lower the rank, or use start='als'."
            )

    def _adopt_cores(self, shape: Shape) -> None:
        given = self.start if isinstance(self.start, list | tuple) else []
        self.start = [_checks.array(core, "start") for core in given]
        shapes = [core.shape for core in self.start]
        rank = tuple(self.rank) if np.size(self.rank) == 3 else tuple(s[0] for s in shapes)
        if len(rank) != 3 or shapes != [(rank[n], shape[n], rank[n - 2]) for n in range(3)]:
            raise InputError(
                f"start has cores of shapes {shapes}: give (R1, {shape[0]}, R2), "
                f"(R2, {shape[1]}, R3) and (R3, {shape[2]}, R1), to match the rank."
            )
        self.rank = rank


@dataclass
class TuckerSettings:
    """CSTF. The rank counts the atoms of the three dictionaries."""

    rank: tuple[int, ...] = ()
    lam: float = 1.0
    sparsity: float = 1.5e-3
    eta: float = 1.0
    mu: float = 0.01
    iterations: int = 5
    inner_steps: int = 15
    tol: float = 1e-4
    seed: int = 0

    def fit(self, shape: Shape, colours: int) -> None:
        """Check the options against the result's shape, and choose a rank if there is none."""
        _check_scalars(self)
        if np.size(self.rank) == 0:
            self.rank = -(-shape[0] * 15 // 16), -(-shape[1] * 15 // 16), min(shape[2], 9)
        self.rank = _three_ranks(self.rank)
        if np.any(np.greater(self.rank, shape)):
            raise InputError(f"rank is {self.rank}: give at most the result's shape, {shape}.")


@dataclass
class AutoSettings:
    """The automatic method. It fills in the options that are None as it runs."""

    hsi_noise: Array | None = None
    msi_noise: Array | None = None
    passes: int = 2
    rank: int | None = None
    weights: tuple[float, ...] = (0.15, 0.8, 0.05)
    match_hsi: bool = True
    match_msi: bool | None = None
    seed: int = 0

    def fit(self, shape: Shape, colours: int) -> None:
        """Check the options against the result's shape and the number of MSI bands."""
        _check_scalars(self)
        if self.hsi_noise is not None:
            self.hsi_noise = np.array(_not_negative(self.hsi_noise, "hsi_noise", shape[2]))
        if self.msi_noise is not None:
            self.msi_noise = np.array(_not_negative(self.msi_noise, "msi_noise", colours))
        self.weights = _not_negative(self.weights, "weights", 3)
        if self.rank is not None:
            if np.ndim(self.rank) or _checks.whole(self.rank, "rank", 0) > shape[2]:
                raise InputError(
                    f"rank is {self.rank}. For method 'auto' give one number of spectral "
                    f"components, up to {shape[2]}; a ring's three ranks go with method 'loglrtr'."
                )
            self.rank = int(self.rank)
