"""Spectral responses, blurs and wavelengths, from names, files or arrays."""

import os
from itertools import compress
from pathlib import Path
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from loglrtr import _checks
from loglrtr._errors import InputError, warn
from loglrtr._toolbox.files.cube import Cube, as_path, existing
from loglrtr._toolbox.files.responses import Curve, satellite_curves
from loglrtr._toolbox.files.units import nanometres
from loglrtr._types import Array, PathLike
from loglrtr.degradation import gaussian_kernel

#: A name, the path of a table, or the numbers themselves.
Description: TypeAlias = PathLike | ArrayLike

#: The red, green and blue response of the Nikon D700 that the fusion literature shares.
_NIKON_WAVELENGTHS = np.arange(400.0, 701, 10)
_NIKON = (
    "2 1 1 1 1 1 0 0 0 0 0 0 0 0 0 0 2 6 11 17 21 22 21 20 20 19 19 18 18 17 17",
    "1 1 1 1 1 1 2 4 6 8 11 16 19 21 20 18 16 14 11 7 5 3 2 2 1 1 2 2 2 2 2",
    "7 10 15 19 25 29 30 29 27 22 16 9 2 0 0 0 0 0 0 0 1 1 1 1 1 1 1 1 1 1 1",
)
#: The edges of its blue, green, red and near-infrared bands, in nm.
_IKONOS = (445, 516), (506, 595), (632, 698), (757, 853)
# Each satellite's usual stacks of bands, which differ in length.
_MSI = "2,3,4,8", "2,3,4,5,6,7,8,8A,11,12", "1,2,3,4,5,6,7,8,8A,9,11,12"
_MSI_ALL = "1,2,3,4,5,6,7,8,8A,9,10,11,12"
_OLI = "2,3,4,5,6,7", "1,2,3,4,5,6,7", "2,3,4,5", "8"
_SATELLITES: dict[str, tuple[str, ...]] = {
    **dict.fromkeys(("sentinel-2", "sentinel-2a", "sentinel-2b"), (*_MSI, _MSI_ALL)),
    "landsat-5": ("1,2,3,4,5,7", "1,2,3,4"),
    "landsat-7": ("1,2,3,4,5,7", "1,2,3,4", "8"),
    **dict.fromkeys(("landsat-8", "landsat-9"), _OLI),
}
NAMES = ("nikon-d700", "ikonos", *_SATELLITES)

#: A band falls between the HSI's if they catch under this fraction of its peak.
_UNSEEN = 1e-3
#: How far a blur may be from a separable one, as a fraction of its norm, before we warn or refuse.
#: The first allows for a table's rounding, and the second for a mildly rotated ellipse.
_NEARLY_SEPARABLE, _NOT_SEPARABLE = 0.02, 0.25
#: More taps than an image has pixels a side can only be a slip.
_MOST_TAPS = 10_000


def _file(spec: PathLike, otherwise: str) -> Path:
    path = as_path(spec)
    if not os.path.isfile(path):
        raise InputError(f"{str(path)!r} is not a file, nor {otherwise}.")
    return path


def _satellite(name: str, bands: str, count: int | None) -> list[Curve]:
    stacks = _SATELLITES[name]
    chosen = bands or next((s for s in stacks if count in (None, len(s.split(",")))), None)
    if chosen is None:
        raise InputError(f"Which {count} bands of {name} are these? List them: {name}:{stacks[0]}")
    return satellite_curves("sentinel-2a" if name == "sentinel-2" else name, chosen.split(","))


def _named_curves(spec: str, count: int | None) -> list[Curve] | None:
    name, _, listed = spec.strip().lower().partition(":")
    if name in _SATELLITES:
        return _satellite(name, listed, count)
    if name == "nikon-d700" and not listed:
        return [(_NIKON_WAVELENGTHS, np.array(row.split(), dtype=float)) for row in _NIKON]
    if name == "ikonos" and not listed:
        return [(np.array(edges, dtype=float), np.ones(2)) for edges in _IKONOS]
    return None


def _resample(curves: list[Curve], wavelengths: Array | None, bands: int, name: str) -> Array:
    if wavelengths is None:
        if len(curves[0][0]) != bands:
            raise InputError(
                f"The response {name} has to be resampled to the HSI's {bands} wavelengths, which "
                "are unknown. Give them with --wavelengths (in Python, wavelengths=), or give "
                "a matrix."
            )
        wavelengths = curves[0][0]
    rows = []
    for number, (grid, response) in enumerate(curves, 1):
        row = np.maximum(np.interp(wavelengths, grid, response, left=0, right=0), 0)
        if row.max() <= _UNSEEN * response.max():
            # A band narrower than the HSI's spacing goes to its nearest neighbour.
            distance = np.abs(wavelengths - grid[response.argmax()])
            if response.max() <= 0 or distance.min() > np.median(np.abs(np.diff(wavelengths))):
                raise InputError(
                    f"Band {number} of {name} sees nothing between {wavelengths.min():g} and "
                    f"{wavelengths.max():g} nm, the HSI's range. Check the wavelengths, drop that "
                    "band, or leave srf out to have it estimated."
                )
            row = np.where(distance == distance.min(), 1.0, 0.0)
        rows.append(row / row.sum())
    return np.array(rows)


def product_response(msi: Cube, hsi: Cube) -> tuple[Array | None, Array | None]:
    """Return U3 from the curves that an MSI brought, if they can serve; and the MSI's bad bands.

    Among those are now the bands that look mostly where the HSI does not.
    """
    if msi.srf is None or hsi.wavelengths is None or len(hsi.wavelengths) < 2:
        return None, msi.bad_bands
    centres = np.asarray(hsi.wavelengths, dtype=float)
    spacing = np.median(np.abs(np.diff(centres)))
    good = centres if hsi.bad_bands is None else centres[np.logical_not(hsi.bad_bands)]
    covered = np.zeros(len(msi.srf), bool)
    for band, (grid, response) in enumerate(msi.srf):
        fine = np.linspace(grid[0], grid[-1], 1000)
        is_covered = np.abs(fine[:, None] - good).min(axis=1, initial=np.inf) <= spacing
        covered[band] = np.average(is_covered, weights=np.interp(fine, grid, response)) > 0.5
    if not covered.any():
        return None, msi.bad_bands
    matrix = np.full((len(covered), len(centres)), 1 / len(centres))
    matrix[covered] = _resample(list(compress(msi.srf, covered)), centres, len(centres), "the MSI")
    return matrix, ~covered if msi.bad_bands is None else ~covered | msi.bad_bands


def _listed_wavelengths(spec: PathLike, bands: int) -> Array | None:
    if isinstance(spec, str) and ":" in spec and not existing(spec):
        try:
            first, last = map(float, spec.split(":"))
        except ValueError:
            raise InputError(f"wavelengths is {spec!r}: give a file, or such as 400:700.") from None
        return np.linspace(first, last, bands)
    from loglrtr._toolbox.calibration import tabulated  # Most jobs read no table.

    return tabulated.read_wavelengths(_file(spec, "a range such as 400:700"), bands)


def wavelength_list(spec: Description | None, bands: int) -> Array | None:
    """Return band centres in nm from an array, a file of numbers, or ``"FIRST:LAST"``."""
    if spec is None:
        return None
    listed = _listed_wavelengths(spec, bands) if isinstance(spec, str | os.PathLike) else spec
    values = _checks.array(listed, "wavelengths")
    if values.size != bands or values.min() <= 0:
        raise InputError(f"wavelengths has {values.size} values: give {bands} positive ones.")
    return nanometres(values)


def _described_response(
    spec: PathLike, bands: int, count: int | None, wavelengths: Array | None
) -> Array:
    curves = _named_curves(spec, count) if isinstance(spec, str) else None
    if curves is None:
        from loglrtr._toolbox.calibration import tabulated

        path = _file(spec, f"one of the responses {', '.join(NAMES)}")
        found = tabulated.read_response(path, bands, count)
        if isinstance(found, np.ndarray):
            return found
        curves = found
    return _resample(curves, wavelengths, bands, str(spec))


def response(srf: Description, bands: int, count: int | None, wavelengths: Array | None) -> Array:
    """Return U3 for an HSI of ``bands`` bands and an MSI of ``count`` (None: any number)."""
    label = "srf"
    if isinstance(srf, str | os.PathLike):
        label, srf = str(srf), _described_response(srf, bands, count, wavelengths)
    matrix = np.atleast_2d(_checks.array(srf, label))
    if matrix.shape != (count or len(matrix), bands):
        advice = "Transpose it." if matrix.shape == (bands, count) else "Check sensor and bands."
        raise InputError(
            f"The response {label} has shape {matrix.shape}, but it needs one row for each of "
            f"the MSI's {count or ''} bands and one column for each of the HSI's {bands}. {advice}"
        )
    if np.any(matrix.sum(axis=1) <= 0):
        row = matrix.sum(axis=1).argmin() + 1
        raise InputError(f"Row {row} of {label} has no positive sum. Give each band a response.")
    return matrix


def default_offset(ratio: int, kernel: Array) -> float:
    """Return the fine pixel under the first HSI pixel, such that the taps fall on whole pixels."""
    is_even = len(kernel) % 2 == 0
    return (ratio - 1) / 2 if is_even else (ratio - 1) // 2


def _named_kernel(spec: str) -> Array:
    match spec.lower().split(":"):
        case ["gaussian", taps, sigma] if taps.isdecimal() and 0 < int(taps) < _MOST_TAPS:
            if sigma.replace(".", "", 1).isdecimal() and float(sigma) > 0:
                return gaussian_kernel(int(taps), float(sigma))
        case ["box", taps] if taps.isdecimal() and 0 < int(taps) < _MOST_TAPS:
            return np.ones(int(taps))
    raise InputError(f"psf is {spec!r}: write gaussian:TAPS:SIGMA (gaussian:7:2) or box:TAPS.")


def _described_kernel(spec: PathLike) -> Array:
    if isinstance(spec, str) and spec.lower().startswith(("gauss", "box")) and not existing(spec):
        return _named_kernel(spec)
    from loglrtr._toolbox.files.tables.table import read_table

    return read_table(_file(spec, "a PSF such as gaussian:7:2 or box:4")).complete()


def kernels(psf: Description) -> tuple[Array, Array]:
    """Return the blur down the rows and along the columns, each of unit sum."""
    taps = _described_kernel(psf) if isinstance(psf, str | os.PathLike) else psf
    kernel = np.atleast_1d(_checks.array(taps, "psf").squeeze())
    if kernel.ndim > 2 or kernel.sum() <= 0:
        raise InputError(f"psf has shape {kernel.shape}: give a 1-D or 2-D kernel of positive sum.")
    kernel = kernel / kernel.sum()
    if kernel.ndim == 1:
        return kernel, kernel
    down, along = kernel.sum(axis=1), kernel.sum(axis=0)
    error = np.linalg.norm(kernel - np.outer(down, along)) / np.linalg.norm(kernel)
    if error > _NOT_SEPARABLE:
        raise InputError(
            f"psf is {error:.0%} away from a separable kernel, which the model needs. "
            "Give a separable one, or leave psf out to have one estimated."
        )
    if error > _NEARLY_SEPARABLE:
        warn(f"psf is not separable: using one that is {error:.0%} off.")
    return down, along
