"""The methods of ``fuse``: their names, presets and options."""

import warnings
from collections.abc import Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, fields, replace
from functools import cache
from types import MappingProxyType
from typing import Any

import numpy as np
from threadpoolctl import ThreadpoolController

from loglrtr import _checks
from loglrtr._errors import InputError
from loglrtr._solvers import auto, cstf, ctrf, pam
from loglrtr._solvers.iterate import Iterate
from loglrtr._solvers.settings import (
    AutoSettings,
    RingSettings,
    Shape,
    TuckerSettings,
    largest_rank,
)
from loglrtr._types import Array
from loglrtr.degradation import Operators


def _row(*values: Any) -> Mapping[str, Any]:
    names = "rank", "lam", "alpha", "beta", "eta", "mu"
    return MappingProxyType(dict(zip(names, values, strict=True)))


#: The rows of the paper's Table 1.
PRESETS: Mapping[str, Mapping[str, Any]] = MappingProxyType(
    {
        "pavia": _row((6, 300, 6), 0.01, 1e-5, 3.0, 20.0, 0.2),
        "flowers": _row((5, 300, 5), 1.3, 7e-4, 1.0, 0.8, 0.04),
        "superballs": _row((5, 300, 5), 1.0, 3e-5, 0.8, 0.7, 0.04),
        "peppers": _row((5, 300, 5), 1.2, 3e-4, 0.3, 0.9, 0.08),
    }
)

#: Options that switch off all that we added to Algorithm 1: ``fuse(..., **LITERAL)``.
LITERAL: Mapping[str, Any] = MappingProxyType(
    {"start": "als", "momentum": 0.0, "solver": "cg", "dtype": "float64", "iterations": 40}
)


def _names(settings: type) -> tuple[str, ...]:
    return tuple(field.name for field in fields(settings) if field.name != "seed")


_RING = "rank", "lam", "eta", "iterations", "tol", "start", "start_scale", "cg_steps"
_FSTRD = *_RING, "alpha", "mu", "inner_steps", "momentum", "solver", "dtype", "eps"
OPTIONS = {
    "auto": _names(AutoSettings),
    "loglrtr": (*_FSTRD, "beta", "penalty", "fft_mode", "threshold"),
    "fstrd": _FSTRD,
    "ctrf": (*_RING, "nuclear"),
    "cstf": _names(TuckerSettings),
}
_DEFAULTS: dict[str, dict[str, Any]] = {
    "fstrd": {"penalty": "none", "lam": 0.5, "alpha": 1e-4, "eta": 1.0, "mu": 0.1},
    "ctrf": {"lam": 1.0, "eta": 1.0, "iterations": 15, "cg_steps": 2, "rank_share": 0.3},
}


@cache
def blas() -> Any:
    """Return the handle on the BLAS libraries' threads."""
    return ThreadpoolController().select(user_api="blas")


@dataclass(frozen=True)
class Method:
    """A method with its checked settings, which are in the caller's units."""

    name: str
    preset: str | None
    settings: Any

    @classmethod
    def of(
        cls,
        name: str | None,
        preset: str | None,
        options: dict[str, Any],
        shape: Shape,
        colours: int,
    ) -> "Method":
        """Resolve a name, a preset and options (with ``seed``) for a result of this shape."""
        _checks.choice(preset, "preset", (*PRESETS, None))
        name = name or ("loglrtr" if preset else "auto")
        _checks.choice(name, "method", OPTIONS)
        if preset and name not in ("loglrtr", "fstrd"):
            raise InputError(
                f"A preset is for method 'loglrtr', not {name!r}. Drop one of the two."
            )
        for option in options.keys() - {*OPTIONS[name], "seed"}:
            others = [other for other, known in OPTIONS.items() if option in known]
            raise InputError(
                f"Method {name!r} has no option {option!r}. It has: {', '.join(OPTIONS[name])}."
                + (f" That one belongs to method {others[0]!r}." if others else "")
            )
        options = {key: value for key, value in options.items() if value is not None}
        values = {**_DEFAULTS.get(name, {}), **(PRESETS[preset] if preset else {}), **options}
        if preset and "rank" not in options:
            if not isinstance(values.get("start", ""), str):
                del values["rank"]
            elif (rank := largest_rank(values["rank"], shape)) != values["rank"]:
                warnings.warn(f"The preset's rank is too large here: using {rank}.", stacklevel=3)
                values["rank"] = rank
        kind: Any = {"auto": AutoSettings, "cstf": TuckerSettings}.get(name, RingSettings)
        settings = kind(**values)
        settings.fit(shape, colours)
        return cls(name, preset, settings)

    def in_units(self, hsi: float, msi: Array | float) -> "Method":
        """Return a copy for images that are multiplied by these factors."""
        s = replace(self.settings)
        if self.name == "auto":
            s.hsi_noise = None if s.hsi_noise is None else s.hsi_noise * hsi
            s.msi_noise = None if s.msi_noise is None else s.msi_noise * msi
        elif not isinstance(getattr(s, "start", ""), str):
            s.start = [*s.start[:2], s.start[2] * hsi]
        return replace(self, settings=s)

    def describe(self) -> dict[str, Any]:
        """Return the entries for ``result.settings``."""
        options = {name: getattr(self.settings, name) for name in (*OPTIONS[self.name], "seed")}
        return {"method": self.name, "preset": self.preset, **options}

    @property
    def steps(self) -> int:
        """The most iterates that :meth:`iterate` yields."""
        return int(getattr(self.settings, "iterations", 3))

    def iterate(
        self, hsi: Array, msi: Array, operators: Operators, valid: tuple[Array, Array]
    ) -> Iterator[Iterate]:
        """Run the solver, with as many threads as BLAS is allowed and as pay."""
        threads = max((library.num_threads for library in blas().lib_controllers), default=1)
        if self.name == "auto":
            # Thousands of small eigenproblems: better side by side than each on all cores.
            with blas().limit(limits=1), ThreadPoolExecutor(min(threads, 8)) as pool:
                yield from auto.solve(hsi, msi, operators, self.settings, valid, pool.map)
            return
        solve: Any = {"cstf": cstf, "ctrf": ctrf}.get(self.name, pam).solve
        small = np.prod(msi.shape[:2]) <= 128**2
        with blas().limit(limits=1 if small else None):
            yield from solve(hsi, msi, operators, self.settings)
