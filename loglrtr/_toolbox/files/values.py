"""Between the numbers that a file stores and the values that they stand for."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from loglrtr._types import Array

#: No measurement is this large. Markers that are, such as the lowest float, are written with
#: any number of digits, so they match every value beyond it.
HUGE = 1e20
#: C's ``%g``, which most writers of headers use, keeps six digits and errs by at most this.
_DIGITS, _ROUNDING = 6, 5e-6
#: A 16-bit number comes back from a scaling in single precision to within this.
_SNAP = 0.02


def _rounded(value: float, digits: int) -> float:
    return float(f"{value:.{digits}g}")


def matches(data: Array, marker: float) -> Array:
    """Mark the values that a nodata marker stands for, though it was written with few digits."""
    marker = float(marker)
    if data.dtype.kind in "iu":
        limits = np.iinfo(data.dtype)
        ends = [end for end in (limits.min, limits.max) if marker in (end, _rounded(end, _DIGITS))]
        return data == (ends[0] if ends else marker)
    if abs(marker) >= HUGE:
        return data >= np.float32(HUGE) if marker > 0 else data <= np.float32(-HUGE)
    if not marker.is_integer() and _rounded(marker, _DIGITS - 1) != marker:
        return np.isclose(data, marker, rtol=_ROUNDING, atol=0)
    with np.errstate(over="ignore"):
        return (data == marker) | (data == np.float32(marker))


def blank(data: Array, missing: Array) -> Array:
    """Put NaN where values are missing. The type changes only if there are some."""
    if not np.any(missing):
        return data
    return np.where(missing, np.nan, data.astype(np.result_type(data, np.float32)))


def mark_missing(data: Array, marker: float | None) -> Array:
    """Turn masked values and the nodata marker into NaN."""
    missing, data = np.asarray(np.ma.getmask(data)), np.asarray(data)
    if marker is not None and not np.isnan(marker):
        missing = missing | matches(data, marker)
    return blank(data, missing)


class Scaling(NamedTuple):
    """A value is ``gain * stored + bias``, with one number for all bands or one for each."""

    gain: Array | float = 1.0
    bias: Array | float = 0.0

    @property
    def is_identity(self) -> bool:
        return bool(np.all(self.gain == 1) and np.all(self.bias == 0))

    def apply(self, stored: Array) -> Array:
        """Turn stored numbers into values."""
        if self.is_identity:
            return stored
        values = np.multiply(stored, self.gain, dtype=float)
        values += self.bias
        with np.errstate(over="ignore"):
            return values.astype(np.result_type(stored, np.float32), copy=False)

    def undo(self, values: Array) -> Array:
        """Return the stored numbers, snapped to the whole ones that rounding has just missed."""
        if self.is_identity:
            return values
        with np.errstate(all="ignore"):
            numbers = (values.astype(float) - self.bias) / self.gain
            return np.where(np.abs(numbers - numbers.round()) < _SNAP, numbers.round(), numbers)

    @classmethod
    def of(cls, gain: Array | None, bias: Array | None, divisor: Array | None = None) -> "Scaling":
        """Return ``(gain * stored + bias) / divisor``. Some programs write a divisor 0 for none."""
        by = 1.0 if divisor is None else np.where(divisor == 0, 1, divisor)
        return cls((1.0 if gain is None else gain) / by, (0.0 if bias is None else bias) / by)

    @classmethod
    def of_bands(cls, scalings: Sequence["Scaling"]) -> "Scaling":
        """Join the scalings of single bands."""
        return cls(np.hstack([s.gain for s in scalings]), np.hstack([s.bias for s in scalings]))


def storage_type(dtype: np.dtype, nodata: float | None) -> np.dtype:
    """Return the narrowest type of both GeoTIFF and ENVI that holds the values and nodata."""
    dtype = dtype.newbyteorder("=")
    dtype = np.dtype({"b1": "u1", "i1": "i2", "f2": "f4"}.get(dtype.str[1:], dtype))
    if nodata is None:
        return dtype
    with np.errstate(all="ignore"):
        kept = float(np.array(nodata).astype(dtype))
    tolerance = _ROUNDING if dtype.kind == "f" else 0
    fits = np.isclose(kept, nodata, rtol=tolerance, atol=0, equal_nan=True)
    return dtype if fits else np.dtype("f8")


def stored(strip: Array, dtype: np.dtype, nodata: float | None) -> Array:
    """Convert values for writing, with nodata in place of NaN."""
    values = strip.astype(dtype, copy=False)
    if nodata is None or dtype.kind != "f":
        return values
    return np.where(np.isnan(values), dtype.type(nodata), values)
