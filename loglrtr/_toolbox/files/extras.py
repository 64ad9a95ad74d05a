"""Optional dependencies, imported when they are first needed."""

import importlib
import sys
from types import ModuleType

from loglrtr._errors import InputError


def need(module: str, extra: str, purpose: str) -> ModuleType:
    """Import an optional dependency, or say how to install it."""
    try:
        return importlib.import_module(module)
    except ImportError:
        advice = f'In the loglrtr folder, run: pip install ".[{extra}]"'
        if sys.platform == "emscripten":
            advice = "A browser lacks that: install loglrtr on your computer."
        raise InputError(f"{purpose} needs {module}. {advice}") from None
