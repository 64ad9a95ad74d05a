"""The options of the ring methods: their defaults and presets, and the checks on them."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import InitVar, dataclass, fields, replace
from types import MappingProxyType
from typing import Any, ClassVar, Self

import numpy as np

from loglrtr import _checks
from loglrtr._errors import InputError, warn
from loglrtr._types import Array, Cores
from loglrtr.degradation import Operators
from loglrtr.prox import EPS

Shape = tuple[int, ...]

#: A system of this order takes half a gigabyte in double precision, and a step holds five.
_LARGEST_SYSTEM = 8192
#: Table 1's middle rank, which the default does not exceed.
_LARGEST_DEFAULT_RANK = 300
#: The default outer rank, for images whose side exceeds each size: Table 1's for large ones.
_OUTER_RANKS = (200, 5), (80, 4), (0, 3)
#: Running until settled: a limit that no scene of ours reaches, and a patience longer than the
#: rises of the change that momentum causes early on.
_UNTIL_SETTLED = {"iterations": 100, "patience": 4}
#: Running for a given number of iterations, with the ``tol`` customary for such methods.
_FOR_A_COUNT = {"tol": 1e-4, "patience": 0}
_CHOICES: dict[str, tuple[str | int, ...]] = {
    "solver": ("split", "pcg", "cg"),
    "dtype": ("float32", "float64"),
    "penalty": ("log", "tnn", "none"),
    "threshold": ("local", "global"),
    "fft_mode": (1, 2, 3),
}
_STARTS = "guided", "pca", "als", "svd"
_WHOLE = {"iterations": 1, "patience": 0, "inner_steps": 1, "cg_steps": 1, "seed": 0}
_POSITIVE = "lam", "eta", "mu", "eps", "start_scale", "rank_share"
_NOT_NEGATIVE = "alpha", "tol", "momentum", "nuclear", "sparsity"
#: Stands for a limit that was not given, until the settings have chosen it.
_UNSET: Any = None


class _Int(int):
    """A number that is told from an equal one by ``is``. See ``Iterating._defaults``."""


class _Float(float):
    """The same, for a tolerance."""


def _checked(name: str, value: object) -> object:
    """Return an option in its usual type and spelling."""
    if name == "dtype" and isinstance(value, str | type | np.dtype):
        with suppress(TypeError):  # The check of the choice names the fault.
            value = np.dtype(value).name
    if name in _CHOICES:
        return _checks.choice(value, name, _CHOICES[name])
    if name == "spectral_iterations" and value is not None:
        return _checks.whole(value, name, 0)
    if name in _WHOLE:
        return _checks.whole(value, name, _WHOLE[name])
    if name in _POSITIVE:
        return _checks.number(value, name, above=0)
    if name in _NOT_NEGATIVE:
        return _checks.number(value, name, least=0)
    if name == "beta":
        return _checks.not_negative(value, name, 3)
    if name == "rank":
        return _three_ranks(value)
    if name == "start" and isinstance(value, str):
        return _checks.choice(value, name, _STARTS)
    if name == "start":
        cores = value if isinstance(value, list | tuple) else []
        return [_checks.array(core, name) for core in cores]
    return value


def _three_ranks(rank: Any) -> tuple[int, ...]:
    if np.size(rank) == 0:
        return ()
    if np.shape(rank) != (3,):
        raise InputError(f"rank is {rank!r}: give three whole numbers, such as (4, 100, 4).")
    return tuple(_checks.whole(r, "Each rank") for r in rank)


def largest_rank(rank: tuple[int, ...], shape: Shape) -> tuple[int, ...]:
    """Cut each rank to what the two cores that share it can carry."""
    return tuple(
        min(rank[n], rank[(n + 1) % 3] * shape[n], rank[n - 1] * shape[n - 1]) for n in range(3)
    )


@dataclass(frozen=True, kw_only=True)
class Iterating:
    """When an iterative method stops. Without ``iterations``, it runs until it has settled."""

    #: The most iterations to run.
    iterations: int = _UNSET
    #: Stop at this relative change of the image.
    tol: float = _UNSET
    #: Stop when the change has reached no new low for so many iterations; 0 for never.
    patience: int = _UNSET
    #: The ``tol`` of a run until settled. Here the PSNR on the paper's scenes is near its top;
    #: later it can fall (chapter 9). The thresholds can keep the change above it for good: hence
    #: ``patience``.
    settled: ClassVar[float] = 2e-3
    #: The limits that were not given. ``dataclasses.replace`` hands them on with the rest, and
    #: they must then be chosen afresh, as ``iterations`` may have been added.
    _defaults: InitVar[Mapping[str, object] | None] = None

    def __post_init__(self, _defaults: Mapping[str, object] | None) -> None:
        values = {field.name: getattr(self, field.name) for field in fields(self)}
        inherited = _defaults or {}
        unset = [n for n in STOPPING if values[n] is _UNSET or values[n] is inherited.get(n)]
        limits = _UNTIL_SETTLED | {"tol": self.settled} if "iterations" in unset else _FOR_A_COUNT
        chosen = {name: (_Float if name == "tol" else _Int)(limits[name]) for name in unset}
        for name, value in values.items():
            object.__setattr__(self, name, chosen[name] if name in unset else _checked(name, value))
        object.__setattr__(self, "_defaults", chosen)


@dataclass(frozen=True, kw_only=True)
class Settings(Iterating):
    r"""The options of LogLRTR, and of the rings that lack some of its terms.

    The weights are Table 1's for Flowers, and ``Settings(**loglrtr.PRESETS["peppers"])`` gives
    another of its rows. The page on methods explains the options that are not listed here.

    Parameters
    ----------
    rank
        The TR rank :math:`(R_1, R_2, R_3)`; by default it follows the image's size.
    lam, alpha, beta
        The weights of the MSI's data term, the TV and the LTNN (one, or one for each core).
    eta, mu
        The proximal weight, and ADMM's penalty parameter.
    start
        The name of an :mod:`~loglrtr.initialisation`, or three cores.
    momentum
        How far each core is extrapolated for the proximal term. The paper has 0.
    iterations, tol, patience
        The stopping rule. Without ``iterations``, it runs until it has settled.
    """

    rank: tuple[int, ...] = ()
    lam: float = 1.3
    alpha: float = 7e-4
    beta: tuple[float, ...] = (1.0,)
    eta: float = 0.8
    mu: float = 0.04
    #: The customary ten take a third longer, for about the same PSNR (chapter 10).
    inner_steps: int = 6
    start: str | Cores = "guided"
    start_scale: float = 1.0
    momentum: float = 0.85
    #: Hold the spectral core fixed after so many iterations; None for never (chapter 9).
    spectral_iterations: int | None = None
    solver: str = "split"
    cg_steps: int = 30
    dtype: str = "float32"
    penalty: str = "log"
    fft_mode: int = 2
    threshold: str = "local"
    eps: float = EPS
    #: CTRF's weight on the nuclear norm of the spectral core.
    nuclear: float = 0.0
    #: The default middle rank, as a fraction of the side of the image. Table 1 has 300 of 512.
    rank_share: float = 0.6
    seed: int = 0

    def __post_init__(self, _defaults: Mapping[str, object] | None) -> None:
        super().__post_init__(_defaults)
        if self.momentum >= 1:
            raise InputError(f"momentum is {self.momentum}: give a number under 1.")

    @property
    def unchanged(self) -> bool:
        """Are these the steps of Algorithm 1 as it is customarily run, with nothing of ours?"""
        customary = isinstance(self.start, str) and self.start == _UNCHANGED["start"]
        steps = self.momentum, self.inner_steps, self.spectral_iterations
        return customary and steps == (0, _UNCHANGED["inner_steps"], None)

    def _warn_of_idle_options(self, always_cg: bool = False) -> None:
        """Name each option that was changed from its default, but that another one switches off."""
        scalable = isinstance(self.start, str) and self.start != "svd"
        needs = {
            "start_scale": (scalable, "start='guided', 'als' or 'pca'"),
            "cg_steps": (always_cg or self.solver != "split", "solver='cg' or 'pcg'"),
            "fft_mode": (self.penalty != "none", "penalty='log' or 'tnn'"),
            "threshold": (self.penalty == "log", "penalty='log'"),
        }
        for name, (is_used, remedy) in needs.items():
            if not is_used and getattr(self, name) != getattr(Settings, name):
                warn(f"{name} has no effect here. Leave it out, or give {remedy}.")

    def for_pair(self, hsi: Array, msi: Array, operators: Operators) -> Self:
        """Return :meth:`for_shape` of the result, once the images and operators are seen to fit."""
        for name, image in ("hsi", hsi), ("msi", msi):
            if np.ndim(image) != 3:
                raise InputError(
                    f"{name} has shape {np.shape(image)}: give (rows, columns, bands)."
                )
            _checks.array(image, name)
        (w, h, bands), (rows, columns, msi_bands) = hsi.shape, msi.shape
        needed = (w, rows), (h, columns), (msi_bands, bands)
        for name, u, shape in zip(("u1", "u2", "u3"), operators, needed, strict=True):
            if np.shape(u) != shape:
                raise InputError(
                    f"operators.{name} has shape {np.shape(u)}, but an HSI of {hsi.shape} and an "
                    f"MSI of {msi.shape} need {shape}. Check the order of the two images."
                )
        return self.for_shape((rows, columns, bands))

    def for_shape(self, shape: Shape) -> Self:
        """Return these settings with a rank, checked against the shape of the result."""
        if isinstance(self.start, str):
            rank = self.rank or _default_rank(shape, self.rank_share)
        else:
            rank = _rank_of(list(self.start), self.rank, shape)
        _check_rank(rank, shape)
        if isinstance(self.start, str) and self.start == "svd" and rank[0] * rank[2] > shape[2]:
            raise InputError(
                f"start='svd' needs R1 x R3 <= {shape[2]}, the number of bands; rank is "
                f"{rank}. Lower the rank, or use start='als'."
            )
        return replace(self, rank=rank)


def _default_rank(shape: Shape, share: float) -> tuple[int, ...]:
    side = (shape[0] * shape[1]) ** 0.5
    outer = next(rank for size, rank in _OUTER_RANKS if side > size)
    middle = min(int(share * side) + 1, _LARGEST_DEFAULT_RANK)
    return largest_rank((outer, middle, outer), shape)


def _rank_of(cores: list[Array], rank: tuple[int, ...], shape: Shape) -> tuple[int, ...]:
    shapes = [core.shape for core in cores]
    rank = rank or tuple(each[0] for each in shapes)
    if len(rank) != 3 or shapes != [(rank[n], shape[n], rank[n - 2]) for n in range(3)]:
        raise InputError(
            f"start has cores of shapes {shapes}: give (R1, {shape[0]}, R2), "
            f"(R2, {shape[1]}, R3) and (R3, {shape[2]}, R1), to match the rank."
        )
    return rank


def _check_rank(rank: tuple[int, ...], shape: Shape) -> None:
    if rank != largest_rank(rank, shape):
        raise InputError(
            f"rank is {rank}, more than a ring of shape {shape} can use. "
            f"Give at most {largest_rank(rank, shape)}."
        )
    if max(rank[n] * rank[n - 1] for n in range(3)) > _LARGEST_SYSTEM:
        raise InputError(
            f"rank is {rank}, which would take gigabytes and hours. Keep the product "
            f"of any two ranks under {_LARGEST_SYSTEM}."
        )


def _row(rank: tuple[int, ...], *weights: float) -> Mapping[str, Any]:
    names = "lam", "alpha", "beta", "eta", "mu"
    return MappingProxyType({"rank": rank, **dict(zip(names, weights, strict=True))})


#: The rows of the paper's Table 1.
PRESETS: Mapping[str, Mapping[str, Any]] = MappingProxyType(
    {
        "pavia": _row((6, 300, 6), 0.01, 1e-5, 3.0, 20.0, 0.2),
        "flowers": _row((5, 300, 5), 1.3, 7e-4, 1.0, 0.8, 0.04),
        "superballs": _row((5, 300, 5), 1.0, 3e-5, 0.8, 0.7, 0.04),
        "peppers": _row((5, 300, 5), 1.2, 3e-4, 0.3, 0.9, 0.08),
    }
)

#: What ``unchanged=True`` sets: Algorithm 1, with what public code for related methods chooses
#: where the paper is silent.
_UNCHANGED: dict[str, Any] = {"start": "als", "momentum": 0.0, "inner_steps": 10, "iterations": 40}
#: The same without our fast linear algebra, and so far slower: ``fuse(..., **LITERAL)``.
LITERAL: Mapping[str, Any] = MappingProxyType(_UNCHANGED | {"solver": "cg", "dtype": "float64"})

STOPPING = "iterations", "tol", "patience"
_RING: tuple[str, ...] = "rank", "lam", "eta", *STOPPING, "start", "start_scale", "cg_steps"
_FSTRD = *_RING, "alpha", "mu", "inner_steps", "momentum", "solver", "dtype", "eps"
_FSTRD += "unchanged", "spectral_iterations"
OPTIONS = {
    "loglrtr": (*_FSTRD, "beta", "penalty", "fft_mode", "threshold"),
    "fstrd": _FSTRD,
    "ctrf": (*_RING, "nuclear"),
}
#: FSTRD's ``lam`` and ``alpha`` are the medians of the search's choices in chapter 9: under a
#: weaker TV, a run until settled fits the noise. CTRF's own paper has the middle rank at 0.3 of
#: the side for noisy images, and its preconditioner is so good that two CG steps do.
_DEFAULTS: dict[str, dict[str, Any]] = {
    "fstrd": {"penalty": "none", "lam": 2.0, "alpha": 1e-3, "eta": 1.0, "mu": 0.1},
    "ctrf": {"lam": 1.0, "eta": 1.0, "cg_steps": 2, "rank_share": 0.3},
}


def ring_settings(
    method: str, preset: str | None, options: dict[str, Any], shape: Shape
) -> Settings:
    """Return checked settings for a result of this shape. Options override the preset."""
    unchanged = _checks.choice(options.get("unchanged", False), "unchanged", (False, True))
    values = {**_DEFAULTS.get(method, {}), **(PRESETS[preset] if preset else {})}
    values |= (_UNCHANGED if unchanged else {}) | options
    values.pop("unchanged", None)
    if preset and "rank" not in options:
        if not isinstance(values.get("start", ""), str):
            del values["rank"]
        elif (rank := largest_rank(values["rank"], shape)) != values["rank"]:
            warn(f"The preset's rank is too large here: using {rank}.")
            values["rank"] = rank
    return Settings(**values).for_shape(shape)
