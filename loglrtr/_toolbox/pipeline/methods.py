"""The methods of ``fuse``: their names and options, and how each is run."""

from collections.abc import Callable, Generator, Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from functools import cache
from typing import Any

import numpy as np
from threadpoolctl import ThreadpoolController

from loglrtr import _checks, algorithm
from loglrtr._baselines import cstf, ctrf, glp
from loglrtr._baselines import settings as tucker_options
from loglrtr._errors import InputError
from loglrtr._solver import settings as ring_options
from loglrtr._solver.iterate import Iterate
from loglrtr._solver.settings import PRESETS, Shape
from loglrtr._toolbox.auto import settings as auto_options
from loglrtr._toolbox.auto import solve as auto
from loglrtr._toolbox.auto.solve import Estimate, Scaled
from loglrtr._types import Array

OPTIONS: Mapping[str, tuple[str, ...]] = {
    "auto": auto_options.OPTIONS,
    **ring_options.OPTIONS,
    "cstf": tucker_options.OPTIONS,
    "glp": (),
}
#: Up to this many pixels, threads slow a ring's small matrix products down.
_SMALL = 128**2
_MOST_THREADS = 8


@dataclass(frozen=True)
class _NoSettings:
    seed: int = 0


Settings = (
    auto_options.AutoSettings | ring_options.Settings | tucker_options.TuckerSettings | _NoSettings
)


@cache
def blas() -> ThreadpoolController:
    """Return the handle on the BLAS libraries' threads."""
    return ThreadpoolController().select(user_api="blas")


@dataclass(frozen=True)
class Choice:
    """A method as the caller named it, whose options are not yet checked against a shape."""

    name: str
    preset: str | None
    options: dict[str, Any]

    @classmethod
    def of(cls, name: str | None, preset: str | None, options: dict[str, Any]) -> "Choice":
        """Check a name, a preset, and the names of the options, which may include ``seed``."""
        preset = _checks.choice(preset, "preset", (*PRESETS, None))
        name = _checks.choice(name or ("loglrtr" if preset else "auto"), "method", OPTIONS)
        if preset and name not in ("loglrtr", "fstrd"):
            raise InputError(
                f"A preset is for method 'loglrtr', not {name!r}. Drop one of the two."
            )
        unknown = sorted(options.keys() - {*OPTIONS[name], "seed"})
        if unknown:
            others = [other for other, known in OPTIONS.items() if unknown[0] in known]
            raise InputError(
                f"Method {name!r} has no option {unknown[0]!r}. "
                f"It has: {', '.join(OPTIONS[name]) or 'none'}."
                + (f" That one belongs to method {others[0]!r}." if others else "")
            )
        return cls(
            name, preset, {key: value for key, value in options.items() if value is not None}
        )

    def for_shape(self, shape: Shape, colours: int) -> "Method":
        """Check the options for a result of this shape, and an MSI of so many bands."""
        settings: Settings
        if self.name == "auto":
            settings = auto_options.auto_settings(self.options, shape[2], colours)
        elif self.name == "glp":
            settings = _NoSettings(_checks.whole(self.options.get("seed", 0), "seed", 0))
        elif self.name == "cstf":
            settings = tucker_options.tucker_settings(self.options, shape)
        else:
            settings = ring_options.ring_settings(self.name, self.preset, self.options, shape)
        return Method(self.name, self.preset, settings)


@dataclass(frozen=True)
class Method:
    """A method with its checked settings."""

    name: str
    preset: str | None
    settings: Settings

    def in_units(self, hsi: float, msi: Array) -> "Method":
        """Return a copy for images that are multiplied by these factors."""
        s = self.settings
        if isinstance(s, auto_options.AutoSettings):
            s = s.in_units(hsi, np.abs(msi))
        elif isinstance(s, ring_options.Settings) and not isinstance(s.start, str):
            s = replace(s, start=[*s.start[:2], s.start[2] * hsi])
        return replace(self, settings=s)

    def having(self, found: Mapping[str, Any]) -> "Method":
        """Return a copy with the options that the solver chose as it ran."""
        return replace(self, settings=replace(self.settings, **found))

    def describe(self) -> dict[str, Any]:
        """Return the entries for ``result.settings``."""
        options = {name: getattr(self.settings, name) for name in (*OPTIONS[self.name], "seed")}
        return {"method": self.name, "preset": self.preset, **options}

    @property
    def steps(self) -> int:
        """The most iterates that :meth:`iterate` yields."""
        return int(getattr(self.settings, "iterations", auto.STAGES if self.name == "auto" else 1))

    def iterate(self, problem: Scaled) -> Generator[Estimate, None, None]:
        """Run the solver, with as many threads as BLAS is allowed and as pay."""
        if isinstance(self.settings, auto_options.AutoSettings):
            yield from _run_auto(problem, self.settings)
            return
        images = problem.hsi, problem.msi, problem.pair.fitted.sensors.operators
        if self.name == "glp":
            yield from map(Estimate, glp.solve(*images))
            return
        solvers: dict[str, Callable[..., Iterator[Iterate]]] = {
            "cstf": cstf.solve,
            "ctrf": ctrf.solve,
        }
        small = np.prod(problem.msi.shape[:2]) <= _SMALL
        with blas().limit(limits=1 if small else None):
            yield from map(
                Estimate, solvers.get(self.name, algorithm.solve)(*images, self.settings)
            )


def _run_auto(problem: Scaled, settings: auto_options.AutoSettings) -> Iterator[Estimate]:
    threads = max((library.num_threads for library in blas().lib_controllers), default=1)
    if threads == 1:  # as in a browser, where none can start
        yield from auto.solve(problem, settings)
        return
    # Thousands of small eigenproblems: better side by side than each on all cores.
    with blas().limit(limits=1), ThreadPoolExecutor(min(threads, _MOST_THREADS)) as pool:
        yield from auto.solve(problem, settings, pool.map)
