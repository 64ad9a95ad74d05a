"""Find wavelengths in lists and in the names of bands, or leave them unknown."""

import re
from collections.abc import Sequence

import numpy as np

from loglrtr._toolbox.files.units import LONGEST, SHORTEST, UNIT, nanometres, unit_in
from loglrtr._types import Array

_NUMBER = r"(?:\d+(?:[.,]\d+)*\.?|[.,]\d+)(?:e[+-]?\d+)?"
_LABEL = re.compile(
    rf"(?:(?P<low>{_NUMBER})\s*(?:{UNIT})?\s*(?:-|–|to)\s*)?"
    rf"(?P<high>{_NUMBER})[\s_]*[(\[]?(?P<unit>{UNIT})(?![a-z])"
)
#: Band widths with no unit are in micrometres if all are below this.
_WIDEST_UM = 0.3
#: What a list of band centres is called in files, in lower case and without separators.
NAME = re.compile(
    r"(?:band|central|cent(?:er|re)|radiation)?"
    r"(?:wavelengths?|wave|wls?|wvl|lambdas?|λ|cent(?:er|re)s?|cwl?)"
    r"(?:cent(?:er|re)s?)?(?:nm|[uµμ]m|3d)?"
)


def is_name(name: str) -> bool:
    """Is this what a list of band centres is called?"""
    return NAME.fullmatch(re.sub(r"[\W_]", "", name.lower())) is not None


def plausible(values: Sequence[float] | Array, unit: str | None = None) -> Array | None:
    """As :func:`nanometres`, but None for band numbers and whatever else cannot be light."""
    numbers = np.asarray(values, dtype=float).ravel()
    candidates = [nanometres(numbers, unit)] if unit_in(unit or "") else []
    # With no unit, or a wrong one, go by their size; but 1, 2, 3 are not micrometres.
    are_band_numbers = np.all(numbers == numbers.round()) and numbers.min() < SHORTEST
    if not are_band_numbers and (unit or "").strip().lower() != "index":
        candidates.append(nanometres(numbers))
    for candidate in candidates:
        if candidate is not None and candidate.min() >= SHORTEST and candidate.max() <= LONGEST:
            return candidate
    return None


def widths(values: Array | None, centres: Array | None, unit: str | None = None) -> Array | None:
    """Convert the widths of these bands to nanometres, or return None if they cannot be that."""
    if values is None or centres is None or len(values) != len(centres):
        return None
    guess = "um" if np.max(values) < _WIDEST_UM else "nm"
    found = nanometres(values, unit if unit_in(unit or "") else guess)
    return found if found is not None and np.all(found < centres) else None


def _readings(text: str) -> list[float]:
    """Return what a number can mean: its last mark is the decimal one, or marks thousands."""
    marks = re.findall("[.,]", text)
    whole, _, fraction = text.rpartition(marks[-1]) if marks else (text, "", "")
    digits = re.sub("[.,]", "", whole)
    readings = [float(f"{digits}.{fraction}" if marks else text)]
    if len(fraction) == 3 and fraction.isdecimal():
        readings.append(float(digits + fraction))
    return readings


def _centre(label: str) -> float | None:
    for found in _LABEL.finditer(label.lower()):
        if found["unit"] in ("m", "cm", "mm") and "e" not in found["high"]:
            continue  # The size of a pixel, as in B02_10m.
        if re.search(r"(fwhm|width|±|\+/?-)\W*$", label[: found.start()].lower()):
            continue
        low, high = (_light(found[end], found["unit"]) for end in ("low", "high"))
        if high is not None:
            # In "Band 120 - 1650 nm" the first number is no wavelength.
            is_numbered = re.search(r"(band|b|channel|layer)[ _]?$", label[: found.start()].lower())
            if low is not None and low < high and not is_numbered:
                return (low + high) / 2
            return high
    return None


def _light(text: str | None, unit: str) -> float | None:
    for number in _readings(text) if text else []:
        converted = nanometres([number], unit)
        if converted is not None and SHORTEST <= converted[0] <= LONGEST:
            return float(converted[0])
    return None


def from_labels(labels: Sequence[str | None]) -> Array | None:
    """Read names of bands such as ``450,5 nm`` or ``Blue (0.42-0.48 µm)``. All must have a unit."""
    centres = [_centre(label or "") for label in labels]
    if None in centres or (len(centres) > 1 and len(set(centres)) == 1):
        return None
    return np.array(centres)


def from_texts(texts: Sequence[str], unit: str | None) -> Array | None:
    """Read entries that are known to be wavelengths, with their own unit or the given one."""
    labelled = from_labels(texts)
    if labelled is not None:
        return labelled
    bare = [text.strip(" {}[]\"'").lower().removeprefix("+") for text in texts]
    if not all(re.fullmatch(_NUMBER, text) for text in bare):
        return None
    readings = [_readings(text) for text in bare]
    decimal, thousands = ([options[n] for options in readings] for n in (0, -1))
    for found in plausible(decimal, unit), plausible(thousands, unit):
        if found is not None:
            return found
    return nanometres(decimal, unit) if unit_in(unit or "") else None
