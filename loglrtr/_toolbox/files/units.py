"""The units of wavelength, in any usual spelling."""

import re
from collections.abc import Sequence

import numpy as np

from loglrtr._types import Array

_NM_PER_CM = 1e7
_METRES = r"met(?:er|re)s?"
_WAVENUMBER = r"wave ?numbers?|1/cm|cm\^?(?:-1|⁻¹)"
#: How a unit is spelt, and its length in nanometres.
_LENGTHS = {
    rf"nm|nano[ -]?{_METRES}": 1.0,
    rf"[uµμ]m|microns?|micro[ -]?{_METRES}": 1e3,
    rf"mm|milli{_METRES}": 1e6,
    rf"cm|centi{_METRES}": _NM_PER_CM,
    rf"m|{_METRES}": 1e9,
    r"å|[aå]ngstr(?:o|ö|oe)ms?": 0.1,
}
#: A speed of light, in nanometres times each unit of frequency.
_FREQUENCIES = {"mhz": 299_792_458e3, "ghz": 299_792_458.0, "thz": 299_792.458}
UNIT = "|".join([_WAVENUMBER, *_LENGTHS, *_FREQUENCIES])
#: Imaging spectrometers work between these wavelengths, in nm: far ultraviolet to thermal.
SHORTEST, LONGEST = 100.0, 30_000.0


def unit_in(text: str) -> str | None:
    """Return the unit that a heading such as ``Wavelength [µm]`` names."""
    found = re.search(rf"(?<![^\W\d_])(?:{UNIT})(?![^\W\d_])", text.lower())
    return found[0] if found else None


def nanometres(values: Sequence[float] | Array, unit: str | None = None) -> Array | None:
    """Convert wavelengths. With no known unit, take the one in which they are light."""
    numbers = np.asarray(values, dtype=float).ravel()
    if (unit or "").strip().lower() == "index" or not np.all(np.isfinite(numbers) & (numbers > 0)):
        return None
    unit = unit_in(unit or "") or ""
    if re.fullmatch(_WAVENUMBER, unit):
        return _NM_PER_CM / numbers
    if unit in _FREQUENCIES:
        return _FREQUENCIES[unit] / numbers
    for spelling, length in _LENGTHS.items():
        if re.fullmatch(spelling, unit):
            return np.round(numbers * length, 9)
    for length in 1e9, 1e3:  # metres, micrometres
        if numbers.max() * length < LONGEST:
            return np.round(numbers * length, 9)
    return numbers
