"""Tell a damaged file, which is bad input, from an error in our own code."""

from collections.abc import Iterator
from contextlib import contextmanager
from itertools import takewhile
from pathlib import Path
from traceback import walk_tb

from loglrtr._errors import InputError

_NUMPY_PARSERS = ("numpy.lib.format", "numpy.lib._format", "numpy.lib._npyio")
_PARSERS = ("tifffile", "rasterio", "PIL", "h5py", "scipy.io", "zipfile", *_NUMPY_PARSERS)


def _is_from_parser(error: Exception) -> bool:
    """Was this raised in a parser that we called, and not by our own code?"""
    modules = [frame.f_globals.get("__name__", "") for frame, _ in walk_tb(error.__traceback__)]
    called = list(takewhile(lambda name: not name.startswith("loglrtr"), reversed(modules)))
    return any(name.startswith(_PARSERS) for name in called)


@contextmanager
def readable(path: Path) -> Iterator[None]:
    """Report whatever a parser raises as a damaged file. An error in our own code passes."""
    try:
        yield
    except (PermissionError, MemoryError, Warning):
        raise
    except Exception as error:  # The parsers report damage by many types of exception.
        if not _is_from_parser(error):
            raise
        raise InputError(
            f"{path} is truncated, damaged or of another type than we can read "
            f"({error.__cause__ or error}). Copy or save it again."
        ) from None
