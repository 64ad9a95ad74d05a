"""An image with what its file says about it, in memory or still on disk."""

import math
import os
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from loglrtr import _checks
from loglrtr._errors import InputError, warn
from loglrtr._toolbox.files.extras import need
from loglrtr._toolbox.files.values import Scaling, mark_missing, matches
from loglrtr._types import Array, PathLike

if TYPE_CHECKING:
    import xarray

#: Version of the metadata that our files carry, under the key ``loglrtr_format``.
FORMAT = 1
#: The default limit on an input: above any product of a satellite, below a corrupt header's claim.
MAX_GB = 32.0
#: A strip holds about this many values, 32 MB of doubles.
STRIP_VALUES = 4_000_000
#: Each strip decodes every compressed block that it cuts. So one of a wide image has this many
#: rows, as far as the second limit allows.
_STRIP_ROWS, _MOST_STRIP_VALUES = 64, 32_000_000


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
    #: Band widths (full width at half maximum) in nanometres.
    fwhm: Array | None = None
    #: A name for each band.
    band_names: tuple[str, ...] | None = None
    #: For a swath, in place of ``transform``: the x and y in ``crs`` (longitude and latitude) of
    #: each pixel's centre, of shape ``(rows, columns, 2)``.
    geolocation: Array | None = None
    #: An MSI's spectral response: for each band, wavelengths in nanometres and the response at
    #: them. Fusion uses it unless it is given another.
    srf: tuple[tuple[Array, Array], ...] | None = None

    def to_xarray(self) -> "xarray.DataArray":
        """Return the image with the axes ``band``, ``y`` and ``x``, as rioxarray would read it."""
        source = Source.of(self)
        array = need("xarray", "xarray", "A DataArray").DataArray(
            source.load().data.transpose(2, 0, 1),
            dims=("band", "y", "x"),
            coords={"band": np.arange(1, source.shape[2] + 1)},
            attrs={"units": self.units} if self.units else {},
        )
        if self.wavelengths is not None:
            array.coords["wavelength"] = "band", np.asarray(self.wavelengths), {"units": "nm"}
            # rioxarray writes attributes to a raster, but no coordinate.
            array.attrs["wavelength"] = ", ".join(f"{nm} nm" for nm in self.wavelengths)
        meta = source.meta
        if meta.fwhm is not None:
            array.coords["fwhm"] = "band", np.asarray(meta.fwhm), {"units": "nm"}
        if meta.band_names is not None:
            array.coords["band_name"] = "band", list(meta.band_names)
        if meta.geolocation is not None:
            names = ("longitude", "latitude") if meta.crs == "EPSG:4326" else ("xc", "yc")
            for name, values in zip(names, np.moveaxis(meta.geolocation, 2, 0), strict=True):
                array.coords[name] = ("y", "x"), values
        if self.bad_bands is not None:
            array.coords["bbl"] = "band", np.logical_not(self.bad_bands).astype(np.uint8)
        if array.dtype.kind == "f":
            array.encoding["_FillValue"] = np.nan if self.nodata is None else self.nodata
        elif self.nodata is not None:
            array.attrs["_FillValue"] = self.nodata
        if self.transform is None and self.crs is None:
            return array
        from loglrtr._toolbox.files.formats import gdal

        return gdal.georeference_array(array, self.transform, self.crs)


@dataclass(frozen=True)
class Source:
    """A cube that is read a window at a time. ``meta.data`` is empty, with the right type."""

    shape: tuple[int, int, int]
    window: Callable[[slice, slice], Array]
    meta: Cube
    files: tuple[Path, ...] = ()
    #: What the windows have already applied to the numbers in the file.
    scaling: Scaling = Scaling()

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
        # Whoever cuts a cube's data need not know of these, which then no longer describe it.
        for name in "fwhm", "band_names", "srf":
            if getattr(meta, name) is not None and len(getattr(meta, name)) != bands:
                meta = replace(meta, **{name: None})  # type: ignore[arg-type]
        if meta.geolocation is not None and np.shape(meta.geolocation) != (rows, columns, 2):
            warn(f"geolocation is not used: this image needs the shape {(rows, columns, 2)}.")
            meta = replace(meta, geolocation=None, crs=None)
        return cls((rows, columns, bands), lambda r, c: data[r, c], meta, tuple(files))

    def with_meta(self, **fields: Any) -> "Source":
        """Return the same values with these fields of their Cube changed."""
        return replace(self, meta=replace(self.meta, **fields))

    def load(self) -> Cube:
        """Read all of it."""
        whole = self.window(slice(0, self.shape[0]), slice(0, self.shape[1]))
        nodata = self.meta.nodata
        if nodata is not None and not self.scaling.is_identity and matches(whole, nodata).any():
            nodata = None  # Once scaled, true values have come to equal the marker.
        return replace(self.meta, data=np.ascontiguousarray(whole), nodata=nodata)

    def part(self, rows: slice, columns: slice) -> "Source":
        """Return the values in a box, without their map, reading nothing outside it."""
        top, bottom, _ = rows.indices(self.shape[0])
        left, right, _ = columns.indices(self.shape[1])

        def window(down: slice, along: slice) -> Array:
            moved = slice(top + down.start, top + down.stop)
            return self.window(moved, slice(left + along.start, left + along.stop))

        shape = bottom - top, right - left, self.shape[2]
        return replace(self, shape=shape, window=window).with_meta(transform=None, geolocation=None)

    def strips(self) -> Iterator[tuple[int, Array]]:
        """Yield the number of a row and the strip that begins there, from top to bottom."""
        row = self.shape[1] * self.shape[2]
        height = max(STRIP_VALUES // row, min(_STRIP_ROWS, _MOST_STRIP_VALUES // row), 1)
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

    @classmethod
    def of(
        cls, variable: str | None, shape: Sequence[int] | None, max_gb: float, role: str = ""
    ) -> "Request":
        """Check a caller's arguments."""
        if shape is None:
            return cls(variable, None, max_gb, role)
        rows, columns = (_checks.whole(n, "shape") for n in _checks.several(shape, "shape", 2))
        return cls(variable, (rows, columns), max_gb, role)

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


def as_path(path: PathLike) -> Path:
    """Return a path with ``~`` expanded."""
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"Give the path of a file, not a {type(path).__name__}.")
    return Path(os.path.expanduser(path))


def existing(*specs: object) -> list[Path]:
    """Return those of these arguments that name files."""
    paths = [as_path(spec) for spec in specs if isinstance(spec, str | os.PathLike)]
    return [path for path in paths if os.path.isfile(path)]


def check_complete(path: Path, needed: int) -> None:
    """Refuse a file that is shorter than its header says."""
    if path.stat().st_size < needed:
        raise InputError(
            f"{path} is truncated: its header needs {needed:,} bytes and it has "
            f"{path.stat().st_size:,}. Copy it again, or correct the header."
        )


def check_format(path: Path, version: object, newest: int = FORMAT) -> None:
    """Refuse a file of ours from a later release."""
    if version is None:
        return
    try:
        is_known = float(str(version)) <= newest
    except ValueError:
        is_known = False
    if not is_known:
        raise InputError(f"{path} has format {version}, from a newer loglrtr. Upgrade loglrtr.")
