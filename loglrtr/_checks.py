"""Checks on arguments, each raising an InputError that names the cause and what to do."""

from collections.abc import Collection
from numbers import Integral, Real
from typing import Any, TypeVar

import numpy as np

from loglrtr._errors import InputError
from loglrtr._types import Array

Choice = TypeVar("Choice")


def array(value: object, name: str) -> Array:
    """Return a finite float64 array in C order. It may share memory with ``value``."""
    if np.ma.is_masked(value):
        raise InputError(f"{name} has masked values. Fill or crop them first.")
    try:
        result = np.asarray(value)
    except ValueError:
        raise InputError(f"{name} has rows of unequal length: give a regular array.") from None
    if result.dtype.kind not in "biuf":
        raise InputError(
            f"{name} is a {type(value).__name__} of {result.dtype} values: give an array of real "
            "numbers. For a file, pass loglrtr.read(path).data."
        )
    if result.size == 0:
        raise InputError(f"{name} is empty, of shape {result.shape}. Check how it was cropped.")
    result = np.ascontiguousarray(result, dtype=np.float64)
    bad = ~np.isfinite(result)
    if bad.any():
        first = tuple(int(i) for i in np.unravel_index(bad.argmax(), bad.shape))
        raise InputError(
            f"{name} has {bad.sum()} NaN or infinite values, the first at {first}. "
            "Fill or crop them first."
        )
    return result


def cube(value: object, name: str) -> Array:
    """Return a finite cube; a plain image counts as one band."""
    result = array(value, name)
    if result.ndim not in (2, 3):
        raise InputError(f"{name} has shape {result.shape}: give (rows, columns, bands).")
    return np.atleast_3d(result)


def number(value: object, name: str, *, least: float = -np.inf, above: float = -np.inf) -> float:
    """Return a finite number within the bounds."""
    if isinstance(value, Real) and least <= float(value) < np.inf and float(value) > above:
        return float(value)
    bound = ""
    if least > above:
        bound = f" of at least {least:g}"
    elif above > least:
        bound = f" above {above:g}"
    raise InputError(f"{name} is {value!r}: give a finite number{bound}.")


def whole(value: object, name: str, least: int = 1, most: float = np.inf) -> int:
    """Return a whole number from ``least`` to ``most``."""
    if isinstance(value, Integral) and least <= int(value) <= most:
        return int(value)
    bound = f"of at least {least}" if most == np.inf else f"from {least} to {most}"
    raise InputError(f"{name} is {value!r}: give a whole number {bound}.")


def choice(value: object, name: str, choices: Collection[Choice]) -> Choice:
    """Return the one of ``choices`` that ``value`` is, in any letter case."""
    wanted = value.lower() if isinstance(value, str) else value
    if isinstance(wanted, str | Integral | np.bool_ | None):
        for known in choices:
            if wanted == (known.lower() if isinstance(known, str) else known):
                return known
    raise InputError(f"{name} is {value!r}: give one of {', '.join(map(repr, choices))}.")


def several(value: object, name: str, count: int) -> tuple[Any, ...]:
    """Return ``count`` values, repeating a single one."""
    values = tuple(np.ravel(np.array(value, dtype=object)))
    if len(values) not in (1, count):
        raise InputError(f"{name} has {len(values)} values: give one, or {count}.")
    return values * (count // len(values))


def not_negative(value: object, name: str, count: int) -> tuple[float, ...]:
    """Return ``count`` numbers of at least zero, repeating a single one."""
    return tuple(number(each, name, least=0) for each in several(value, name, count))
