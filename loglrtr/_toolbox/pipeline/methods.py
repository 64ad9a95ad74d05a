"""The methods of ``fuse``, in one table: ``SOLVERS``.

To add a method, write one file in ``_baselines`` with its settings and its ``solve``, give it a
row in the table, and describe its options in ``book/methods.md``. ``fuse``, ``fuse_files`` and
the command need nothing else.
"""

from collections.abc import Callable, Generator, Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from functools import cache
from typing import Any

import numpy as np
from threadpoolctl import ThreadpoolController

from loglrtr import _checks, algorithm
from loglrtr._baselines import cnmf, cstf, ctrf, glp, hysure
from loglrtr._errors import InputError
from loglrtr._solver import settings as ring_options
from loglrtr._solver.iterate import Iterate
from loglrtr._solver.settings import PRESETS, Shape
from loglrtr._toolbox.auto import settings as auto_options
from loglrtr._toolbox.auto import solve as auto
from loglrtr._toolbox.auto.solve import Estimate, Scaled
from loglrtr._types import Array

DEFAULT = "auto"
#: Up to this many pixels, threads slow the small matrix products down.
_SMALL = 128**2
_MOST_THREADS = 8

#: A method's own frozen dataclass, with a field for each of its options and for ``seed``.
Settings = Any
Run = Callable[[Scaled, Settings], Iterator[Estimate]]


@dataclass(frozen=True)
class Solver:
    """A row of the table of methods."""

    #: The names of its options, besides ``seed``.
    options: tuple[str, ...]
    #: Checks the options, given the result's shape and the number of MSI bands.
    settings: Callable[["Choice", Shape, int], Settings]
    #: Yields an estimate after each iteration.
    run: Run
    #: The number of estimates, where the settings have no ``iterations``.
    steps: int = 1
    takes_preset: bool = False
    #: Its default rank depends on the image's size, so all tiles must be given the same one.
    rank_follows_size: bool = False
    #: It models the noise and the sensor model's error, and estimates its own error.
    models_errors: bool = False
    #: Its result may be post-processed. A published model's result is left as it is.
    postprocess: bool = False


@cache
def blas() -> ThreadpoolController:
    """Return the handle on the BLAS libraries' threads."""
    return ThreadpoolController().select(user_api="blas")


def _on_images(solve: Callable[..., Iterator[Iterate]]) -> Run:
    """Adapt a ``solve(hsi, msi, operators, settings)`` to the table."""

    def run(problem: Scaled, settings: Settings) -> Iterator[Estimate]:
        operators = problem.pair.fitted.sensors.operators
        small = np.prod(problem.msi.shape[:2]) <= _SMALL
        with blas().limit(limits=1 if small else None):
            yield from map(Estimate.of, solve(problem.hsi, problem.msi, operators, settings))

    return run


def _run_auto(problem: Scaled, settings: auto_options.AutoSettings) -> Iterator[Estimate]:
    threads = max((library.num_threads for library in blas().lib_controllers), default=1)
    if threads == 1:  # as in a browser, where none can start
        yield from auto.solve(problem, settings)
        return
    # Thousands of small eigenproblems: better side by side than each on all cores.
    with blas().limit(limits=1), ThreadPoolExecutor(min(threads, _MOST_THREADS)) as pool:
        yield from auto.solve(problem, settings, pool.map)


def _ring(name: str, solve: Callable[..., Iterator[Iterate]], takes_preset: bool) -> Solver:
    return Solver(
        ring_options.OPTIONS[name],
        lambda choice, shape, _: ring_options.ring_settings(
            name, choice.preset, choice.options, shape
        ),
        _on_images(solve),
        takes_preset=takes_preset,
        rank_follows_size=True,
    )


SOLVERS: Mapping[str, Solver] = {
    "auto": Solver(
        auto_options.OPTIONS,
        lambda choice, shape, bands: auto_options.auto_settings(choice.options, shape[2], bands),
        _run_auto,
        steps=auto.STAGES,
        models_errors=True,
        postprocess=True,
    ),
    "loglrtr": _ring("loglrtr", algorithm.solve, takes_preset=True),
    "fstrd": _ring("fstrd", algorithm.solve, takes_preset=True),
    "ctrf": _ring("ctrf", ctrf.solve, takes_preset=False),
    "cstf": Solver(
        cstf.OPTIONS,
        lambda choice, shape, _: cstf.tucker_settings(choice.options, shape),
        _on_images(cstf.solve),
        rank_follows_size=True,
    ),
    "cnmf": Solver(
        cnmf.OPTIONS,
        lambda choice, shape, _: cnmf.Settings.of(choice.options, shape[2]),
        _on_images(cnmf.solve),
    ),
    "hysure": Solver(
        hysure.OPTIONS,
        lambda choice, shape, _: hysure.Settings.of(choice.options, shape[2]),
        _on_images(hysure.solve),
    ),
    "glp": Solver(
        (),
        lambda choice, *_: glp.Settings(**choice.options),
        _on_images(glp.solve),
        postprocess=True,
    ),
}
OPTIONS = {name: solver.options for name, solver in SOLVERS.items()}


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
        name = _checks.choice(name or ("loglrtr" if preset else DEFAULT), "method", OPTIONS)
        if preset and not SOLVERS[name].takes_preset:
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

    @property
    def solver(self) -> Solver:
        """The method's row of the table."""
        return SOLVERS[self.name]

    def for_shape(self, shape: Shape, msi_bands: int) -> "Method":
        """Check the options for a result of this shape, and an MSI of so many bands."""
        return Method(self, self.solver.settings(self, shape, msi_bands))


@dataclass(frozen=True)
class Method:
    """A method with its checked settings."""

    choice: Choice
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
        choice = self.choice
        options = {name: getattr(self.settings, name) for name in (*choice.solver.options, "seed")}
        return {"method": choice.name, "preset": choice.preset, **options}

    @property
    def steps(self) -> int:
        """The most iterates that :meth:`iterate` yields."""
        return int(getattr(self.settings, "iterations", self.choice.solver.steps))

    def iterate(self, problem: Scaled) -> Generator[Estimate, None, None]:
        """Run the solver, with as many threads as BLAS is allowed and as pay."""
        yield from self.choice.solver.run(problem, self.settings)
