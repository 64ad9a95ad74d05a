"""A folder with one numbered file for each band."""

import re
from collections import defaultdict
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import numpy as np

from loglrtr._errors import InputError, warn
from loglrtr._toolbox.files import sidecars, wavelengths
from loglrtr._toolbox.files.cube import Request, Source
from loglrtr._toolbox.files.formats import stack
from loglrtr._types import Array

_SUFFIXES = (
    *sidecars.PICTURE_SUFFIXES,
    *(".tif", ".tiff", ".jp2", ".j2k", ".pgm", ".vrt", ".npy", ".img", ".dat", ".bil", ".bsq"),
)
_SYNONYMS = {".tiff": ".tif", ".jpeg": ".jpg"}
# A band number; Sentinel-2 has one called 8A.
_NUMBER = re.compile(r"(\d+(?:\.\d+)?)(a(?![a-z]))?")
_PREVIEW = re.compile(r"rgb|preview|thumb|quick_?look|browse|_tci")
#: Words before a number that counts pictures, and before one that is a wavelength.
_COUNTS = re.compile(r"(img|image|dsc\w?|pic|photo|frame|scan|shot|tile|exp\w*|iso|id|[tz])\W?$")
_MEASURES = re.compile(r"(wl|wave\w*|lambda|λ)\W?$")
#: Numbers without a unit are wavelengths only if the first lies in this range, in nm, and they
#: rise in equal steps of at least this, as a tunable filter's do.
_FIRST_BAND, _LEAST_STEP = (350, 1000), 5
#: Satellites have up to 13 bands, of which users pick some. A longer series should have no gap.
_PICKED_BANDS = 13


def _numbers(path: Path) -> list[tuple[float, str]]:
    return [(float(number), letter) for number, letter in _NUMBER.findall(path.stem.lower())]


def _pattern(path: Path) -> str:
    suffix = path.suffix.lower()
    return _NUMBER.sub("#", path.stem.lower()) + _SYNONYMS.get(suffix, suffix)


def _named_series(images: list[Path]) -> list[Path]:
    """Return the longest series whose names agree up to a band number: B1_blue, B2_green."""
    series = defaultdict(list)
    for path in images:
        stem = path.stem.lower()
        for found in _NUMBER.finditer(stem):
            series[stem[: found.start()], Path(_pattern(path)).suffix].append((found[0], path))
    distinct = [pairs for pairs in series.values() if len(dict(pairs)) == len(pairs)]
    return [path for _, path in max(distinct, key=len, default=[])]


def _series(folder: Path, images: list[Path]) -> list[Path]:
    """Return the longest series of files whose names differ only by their numbers."""
    series = defaultdict(list)
    for path in images:
        if _numbers(path):
            series[_pattern(path)].append(path)
    longest = max(map(len, series.values()), default=0)
    named = _named_series(images)
    if named and len(named) >= 2 * longest:
        return named
    names = [name for name, paths in series.items() if len(paths) == longest]
    if len(names) != 1:
        found = sorted(names) or sorted(path.name for path in folder.iterdir())[:8]
        raise InputError(
            f"{folder} should hold one series of numbered pictures, such as band_1.png, "
            f"band_2.png; found {', '.join(found) or 'none'}. Number the bands, and give each "
            "series its own folder."
        )
    return series[names[0]]


def _report_left_out(folder: Path, files: list[Path], bands: list[Path]) -> None:
    """Name each file that could have been a band."""
    stems = {path.stem.lower() for path in bands}
    patterns = {Path(_pattern(path)).stem for path in bands}
    names = sorted(
        path.name
        for path in files
        if path not in bands and not _PREVIEW.search(path.stem.lower())
        if path.suffix.lower() in _SUFFIXES
        or (Path(_pattern(path)).stem in patterns and path.stem.lower() not in stems)
    )
    if names:
        warn(
            f"Read {len(bands)} bands from {folder}, {bands[0].name} to {bands[-1].name}. "
            f"Left out: {', '.join(names)}."
        )


def _check_numbering(folder: Path, bands: list[Path]) -> None:
    numbers = [_numbers(path) for path in bands]
    for n in range(1, len(bands)):
        if numbers[n] == numbers[n - 1]:
            raise InputError(
                f"{bands[n - 1]} and {bands[n].name} have the same number. Remove one of them."
            )
    varying = [column for column in zip(*numbers, strict=False) if len(set(column)) > 1]
    if varying and all(len(set(column)) < len(bands) for column in varying):
        raise InputError(
            f"No number in the names counts the files of {folder}, {bands[0].name} to "
            f"{bands[-1].name}: they seem to be several scenes. Give each its own folder."
        )
    if len(varying) == 1 and len(bands) > _PICKED_BANDS:
        steps = np.diff([number for number, _ in varying[0]])
        if np.median(steps) == 1 and steps.max() > 1:
            warn(f"{folder} has no band after {bands[steps.argmax()].name}.")


def band_files(folder: Path) -> list[Path]:
    """Return the bands in the order of their numbers, and say which files are left out."""
    entries = sorted(p for p in folder.iterdir() if not p.name.startswith((".", "__MACOSX")))
    files = [path for path in entries if path.is_file()]
    images = [path for path in files if path.suffix.lower() in _SUFFIXES]
    inner = [path for path in entries if path.is_dir()]
    if len(inner) == 1 and not any(map(_numbers, images)):
        return band_files(inner[0])
    bands = sorted(_series(folder, images), key=_numbers)
    _check_numbering(folder, bands)
    _report_left_out(folder, files, bands)
    return bands


def _wavelengths_in_names(paths: list[Path]) -> Array | None:
    """Take numbers for wavelengths if a unit, a word or their even spacing says so."""
    stems = [path.stem.lower() for path in paths]
    labelled = wavelengths.from_labels(stems)
    if labelled is not None:
        return labelled
    for column in zip(*(_NUMBER.finditer(stem) for stem in stems), strict=False):
        numbers = np.array([float(found[1]) for found in column])
        before = stems[0][: column[0].start()].replace("_", " ")
        after = stems[0][column[0].end() :]
        steps = np.diff(numbers)
        if not steps.any() or after[:1].isalpha():
            continue
        if _MEASURES.search(before):
            return wavelengths.plausible(numbers)
        is_counter = _COUNTS.search(before) or column[0][1].startswith("0")
        is_even = len(steps) > 1 and steps.min() >= _LEAST_STEP and np.allclose(steps, steps[0])
        if is_even and not is_counter and _FIRST_BAND[0] <= numbers[0] <= _FIRST_BAND[1]:
            return numbers
    return None


def open_folder(
    folder: Path, request: Request, open_file: Callable[[Path, Request], Source]
) -> Source:
    """Stack a folder's bands."""
    paths = band_files(folder)
    bands = {}
    for path in paths:
        band = bands[str(path)] = open_file(path, replace(request, variable=None, shape=None))
        request.check_size(folder, (*band.shape[:2], len(paths)), band.meta.data.itemsize)
    source = stack.join(bands)
    if source.meta.wavelengths is not None:
        return source
    return source.with_meta(wavelengths=_wavelengths_in_names(paths))
