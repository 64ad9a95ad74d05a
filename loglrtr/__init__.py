"""Fuse a low-resolution hyperspectral image with a high-resolution multispectral one.

To use it, start with :func:`fuse`, or :func:`fuse_files` for two files of any size.

To read the paper in code, take six modules in this order: ``ring``, ``prox``, ``degradation``,
``initialisation``, ``algorithm`` and ``metrics``. They need only NumPy and SciPy.
``_solver`` makes ``algorithm`` fast; all else is files, sensors, other methods and experiments.

The public interface is the names below and the modules without a leading underscore.
"""

import importlib
import sys

# True for type checkers alone. Importing it from typing would delay the command's start.
TYPE_CHECKING = False
if TYPE_CHECKING:
    from loglrtr import algorithm, datasets, degradation, initialisation, metrics, prox, ring
    from loglrtr._errors import DataUnavailableError, InputError, LoglrtrWarning
    from loglrtr._solver.settings import LITERAL, PRESETS
    from loglrtr._toolbox.files.cube import Cube
    from loglrtr._toolbox.files.reading import read
    from loglrtr._toolbox.files.writing import write
    from loglrtr._toolbox.pipeline.check import Check, check
    from loglrtr._toolbox.pipeline.fuse import fuse
    from loglrtr._toolbox.pipeline.result import Result, Step
    from loglrtr._toolbox.pipeline.scene import Report, fuse_files
    from loglrtr._toolbox.pipeline.score import score
    from loglrtr._toolbox.pipeline.simulate import Pair, simulate

__version__ = "0.3.0"

__all__ = [
    "LITERAL",
    "PRESETS",
    "Check",
    "Cube",
    "DataUnavailableError",
    "InputError",
    "LoglrtrWarning",
    "Pair",
    "Report",
    "Result",
    "Step",
    "algorithm",
    "check",
    "datasets",
    "degradation",
    "fuse",
    "fuse_files",
    "initialisation",
    "metrics",
    "prox",
    "read",
    "ring",
    "score",
    "simulate",
    "write",
]

# Each name is imported at its first use, so that the command is ready for Ctrl-C at once.
_MODULES = (
    "algorithm",
    "datasets",
    "degradation",
    "initialisation",
    "metrics",
    "plots",
    "prox",
    "ring",
)
_HOMES = {
    "_errors": ("DataUnavailableError", "InputError", "LoglrtrWarning"),
    "_toolbox.files.cube": ("Cube",),
    "_toolbox.files.reading": ("read",),
    "_toolbox.files.writing": ("write",),
    "_toolbox.pipeline.check": ("Check", "check"),
    "_toolbox.pipeline.fuse": ("fuse",),
    "_toolbox.pipeline.result": ("Result", "Step"),
    "_toolbox.pipeline.scene": ("Report", "fuse_files"),
    "_toolbox.pipeline.score": ("score",),
    "_toolbox.pipeline.simulate": ("Pair", "simulate"),
    "_solver.settings": ("LITERAL", "PRESETS"),
}

# A pickle names the module that its class was in. These are the modules of 0.1.0 and 0.2.0 that
# held the names above, and their parents. Each now stands for the package itself.
_FORMER_HOMES = (
    *("_fuse", "_scene", "_simulate"),
    *("_files", "_files.cube", "_files.reading", "_files.writing"),
    *("_pipeline", "_pipeline.fuse", "_pipeline.result", "_pipeline.scene"),
    *("_pipeline.score", "_pipeline.simulate"),
)
sys.modules.update({f"{__name__}.{home}": sys.modules[__name__] for home in _FORMER_HOMES})


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})


if not TYPE_CHECKING:  # A type checker would take any misspelt name for one of these.

    def __getattr__(name: str) -> object:
        if name in _MODULES:
            return importlib.import_module(f"{__name__}.{name}")
        for home, names in _HOMES.items():
            if name in names:
                globals()[name] = getattr(importlib.import_module(f"{__name__}.{home}"), name)
                return globals()[name]
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
