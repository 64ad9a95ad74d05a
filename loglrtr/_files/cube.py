"""An image with what its file says about it, in memory or still on disk."""

import importlib
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from types import ModuleType

import numpy as np

from loglrtr._errors import InputError
from loglrtr._types import Array

#: Version of the metadata that our files carry, under the key ``loglrtr_format``.
FORMAT = 1
MAX_GB = 32.0


@dataclass(frozen=True, eq=False)
class Cube:
    """An image and its metadata. NaN marks missing values."""

    #: Values, of shape ``(rows, columns, bands)``.
    data: Array
    #: Band centres in nanometres.
    wavelengths: Array | None = None
    #: The value that stands for NaN in a GeoTIFF or ENVI file.
    nodata: float | None = None
    #: ``(a, b, c, d, e, f)`` puts a pixel corner at ``x = a column + b row + c``,
    #: ``y = d column + e row + f``.
    transform: tuple[float, ...] | None = None
    #: The coordinate reference system, as WKT or as ``"EPSG:32631"``.
    crs: str | None = None
    #: True for each band that the file flags as bad. Fusion leaves these out.
    bad_bands: Array | None = None
    #: The physical unit of the values.
    units: str | None = None


@dataclass(frozen=True)
class Source:
    """A cube that is read a window at a time. ``meta.data`` is empty, with the right type."""

    shape: tuple[int, int, int]
    window: Callable[[slice, slice], Array]
    meta: Cube
    files: tuple[Path, ...] = ()

    def __post_init__(self) -> None:
        for name in ("wavelengths", "bad_bands"):
            values = getattr(self.meta, name)
            if values is not None and np.shape(values) != (self.shape[2],):
                raise InputError(
                    f"{self.files[0] if self.files else 'The cube'} has {self.shape[2]} bands but "
                    f"{np.size(values)} entries for {name}. Give one for each band, or none."
                )

    @classmethod
    def of(cls, cube: Cube | Array, files: Sequence[Path] = ()) -> "Source":
        """Wrap a cube that is already in memory."""
        cube = cube if isinstance(cube, Cube) else Cube(cube)
        data = np.asanyarray(cube.data)
        if data.ndim not in (2, 3) or data.dtype.kind not in "biuf" or not data.size:
            raise InputError(
                f"{files[0] if files else 'The cube'} holds {data.dtype} values of shape "
                f"{data.shape}. An image is real numbers of shape (rows, columns, bands)."
            )
        data = np.atleast_3d(mark_missing(data, cube.nodata))
        meta = replace(cube, data=np.empty(0, data.dtype))
        rows, columns, bands = data.shape
        return cls((rows, columns, bands), lambda r, c: data[r, c], meta, tuple(files))

    def load(self) -> Cube:
        """Read all of it."""
        whole = self.window(slice(0, self.shape[0]), slice(0, self.shape[1]))
        return replace(self.meta, data=np.ascontiguousarray(whole))

    def strips(self, height: int = 64) -> Iterator[tuple[int, Array]]:
        """Yield the number of a row and the strip that begins there, from top to bottom."""
        for top in range(0, self.shape[0], height):
            rows = slice(top, min(top + height, self.shape[0]))
            yield top, self.window(rows, slice(0, self.shape[1]))


@dataclass(frozen=True)
class Request:
    """What the caller has said about a file, and the ``role`` that prefixes its flags."""

    variable: str | None = None
    shape: tuple[int, int] | None = None
    max_gb: float = MAX_GB
    role: str = ""

    def flag(self, name: str) -> str:
        """Name an option as the command line and as Python spell it."""
        full = f"{self.role}_{name}" if self.role else name
        return f"--{full.replace('_', '-')} (in Python, {full}=)"

    def check_size(self, path: Path, shape: Sequence[int], itemsize: int) -> None:
        """Refuse a header that claims too much, before anything is allocated."""
        size = math.prod(map(int, shape)) * itemsize / 1e9
        if size > self.max_gb:
            raise InputError(
                f"{path} claims shape {tuple(shape)}, {size:.3g} GB, over the limit of "
                f"{self.max_gb:g} GB. If that is right, raise --max-gb (in Python, max_gb=)."
            )


def check_complete(path: Path, needed: int) -> None:
    """Refuse a file that is shorter than its header says."""
    if path.stat().st_size < needed:
        raise InputError(
            f"{path} is truncated: its header needs {needed:,} bytes and it has "
            f"{path.stat().st_size:,}. Copy it again, or correct the header."
        )


def check_format(path: Path, version: object, newest: int = FORMAT) -> None:
    """Refuse a file of ours from a later release."""
    if version is not None and float(str(version)) > newest:
        raise InputError(f"{path} has format {version}, from a newer loglrtr. Upgrade loglrtr.")


def mark_missing(data: Array, nodata: float | None) -> Array:
    """Turn masked values and ``nodata`` into NaN; the type changes only if there are some."""
    missing, data = np.ma.getmask(data), np.asarray(data)
    if nodata is not None:
        with np.errstate(over="ignore"):
            missing = missing | (data == float(nodata))
    if not np.any(missing):
        return data
    return np.where(missing, np.nan, data.astype(np.result_type(data, np.float32)))


def nanometres(values: Sequence[float] | Array, unit: str | None = None) -> Array | None:
    """Convert wavelengths. With no unit, values that are all under 30 are micrometres."""
    result, unit = np.asarray(values, dtype=float).ravel(), (unit or "").strip().lower()
    if unit in ("index", "ghz", "mhz"):
        return None
    if unit == "wavenumber":
        return 1e7 / result
    factors = {"nm": 1, "nano": 1, "um": 1e3, "µm": 1e3, "μm": 1e3, "micr": 1e3}
    factors |= {"mm": 1e6, "mill": 1e6, "m": 1e9, "mete": 1e9, "angs": 0.1}
    return np.round(result * factors.get(unit[:4], 1e3 if result.max() < 30 else 1), 9)


def need(module: str, extra: str, purpose: str) -> ModuleType:
    """Import an optional dependency, or say how to install it."""
    try:
        return importlib.import_module(module)
    except ImportError:
        raise InputError(
            f"{purpose} needs {module}. In the loglrtr folder, run: pip install '.[{extra}]'"
        ) from None
