"""The text header of ENVI, and what it says about an image, whichever file holds that.

It is parsed here because the libraries reject or misread headers that editors have saved,
with a byte-order mark for instance. GDAL translates the georeferencing.
"""

import re
import tempfile
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from loglrtr._errors import InputError, warn
from loglrtr._toolbox.files import wavelengths
from loglrtr._toolbox.files.cube import Cube
from loglrtr._toolbox.files.formats import gdal
from loglrtr._toolbox.files.formats.gdal import Grid
from loglrtr._toolbox.files.sidecars import is_envi
from loglrtr._toolbox.files.text import read_text
from loglrtr._toolbox.files.values import Scaling
from loglrtr._types import Array

_GEO_KEYS = ("map info", "projection info", "coordinate system string")
_ENTRY = re.compile(r"\s*([^=;#{}]+?)\s*=\s*(.*)")
#: A grid has survived the header if it has moved by less than this fraction of a pixel.
_GRID_TOLERANCE = 1e-6


def _is_comment(line: str) -> bool:
    return line.lstrip().startswith(";")


def _closing_line(lines: list[str], first: int) -> int | None:
    """Find the end of a value in braces. Free text may hold braces and lines like comments."""
    depth, fallback = 0, None
    for number in range(first, len(lines)):
        line = lines[number]
        is_inner_comment = number > first and _is_comment(line)
        if fallback is not None and _ENTRY.fullmatch(line):
            break
        if line.rstrip().endswith("}") and fallback is None:
            fallback = number
        if not is_inner_comment:
            depth += line.count("{") - line.count("}")
            if "}" in line and depth <= 0:
                return number
    return fallback


def _parse(path: Path, text: str | None = None) -> dict[str, str]:
    # A brace may open on the line after its key.
    lines = re.sub(r'=\s*"?\{', "= {", text or read_text(path)).split("\n")
    fields: dict[str, str] = {}
    number = 0
    while number < len(lines):
        entry, first = _ENTRY.fullmatch(lines[number]), number
        number += 1
        if entry is None:
            continue
        key, value = " ".join(entry[1].lower().replace("_", " ").split()), entry[2]
        if value.startswith("{"):
            last = _closing_line(lines, first)
            inner = lines[first + 1 : (last or 0) + 1]
            if last is None or (key != "description" and any("= {" in line for line in inner)):
                raise InputError(f"{path} is truncated: '{key}' has no closing brace.")
            kept = [line for line in inner if not _is_comment(line)]
            value = re.sub(r"\}[^}]*$", "", "\n".join([value[1:], *kept]))
            number = last + 1
        value = value.strip()
        if value and key != "description" and fields.get(key, value) != value:
            warn(f"{path} gives '{key}' twice. Using the last.")
        if value:
            fields[key] = value
    return fields


def _lists(text: str) -> list[list[str]]:
    """Return the ways to split a list: ENVI's own, then those of other locales."""
    uncommented = re.sub(r"(?m)[;#].*$", "", text)
    return [
        uncommented.replace(",", " ").split(),
        text.replace(";", " ").replace(", ", " ").replace(",\n", " ").rstrip(",").split(),
        [item.strip() for item in uncommented.split(",") if item.strip()],
    ]


@dataclass(frozen=True)
class Header:
    """The entries of a header, with keys in lower case and values without their braces."""

    path: Path
    fields: dict[str, str]

    @classmethod
    def read(cls, path: Path, text: str | None = None) -> "Header":
        if text is None and not is_envi(path):
            raise InputError(f"{path} is not an ENVI header: its first line must be ENVI.")
        return cls(path, _parse(path, text))

    def word(self, key: str, default: str = "") -> str:
        """Return a choice such as the interleave, in lower case and without a remark."""
        return re.split("[;#]", self.fields.get(key, default))[0].strip(" \t\"'").lower()

    def numbers(self, key: str, *counts: int) -> Array | None:
        """Return a list of one of these lengths, or None if the key is absent."""
        if key not in self.fields:
            return None
        ways = _lists(self.fields[key])
        items = next((way for way in ways if len(way) in counts), ways[0])
        try:
            values = np.array([item.strip("\"'").replace(",", ".") for item in items], dtype=float)
        except ValueError:
            raise InputError(
                f"{self.path}: '{key}' is {self.fields[key][:40]!r}. Give numbers."
            ) from None
        if len(values) not in counts:
            raise InputError(f"{self.path}: '{key}' has {len(values)} values. Give {counts[0]}.")
        return values

    def whole(self, key: str, default: int | None = None) -> int:
        """Return a whole number. One that has no default is required, and positive."""
        value = self.numbers(key, 1)
        if value is None and default is not None:
            return default
        least = 1 if default is None else 0
        if value is None or not value[0].is_integer() or value[0] < least:
            raise InputError(f"{self.path}: '{key}' is missing or wrong. Give a whole number.")
        return int(value[0])

    @property
    def shape(self) -> tuple[int, int, int]:
        return self.whole("lines"), self.whole("samples"), self.whole("bands")

    def wavelengths(self) -> Array | None:
        """Return the band centres. Faulty ones are left out: most jobs need none."""
        bands, unit = self.whole("bands"), self.word("wavelength units")
        text = self.fields.get("wavelength") or self.fields.get("wavelengths")
        if text is None:
            names = self.fields.get("band names", "").split(",")
            return wavelengths.from_labels(names) if len(names) == bands else None
        ways = _lists(text)
        for items in ways:
            found = wavelengths.from_texts(items, unit) if len(items) == bands else None
            if found is not None:
                return found
        if len(ways[0]) != bands:
            problem = f"has {len(ways[0])} values for {bands} bands"
        elif unit == "index" or ways[0][0].rstrip("0").rstrip(".") in ("", "1"):
            return None  # Band numbers, which stand in for wavelengths that nobody knew.
        else:
            problem = "does not hold wavelengths of light"
        warn(f"{self.path}: 'wavelength' {problem}, so it is not used.")
        return None

    def scaling(self) -> Scaling:
        """Return the calibration, all of it divided by the reflectance scale factor."""
        bands, kind = self.whole("bands"), "data"
        if any(f"data reflectance {part} values" in self.fields for part in ("gain", "offset")):
            if "data gain values" in self.fields:
                warn(
                    f"{self.path}: using 'data gain values', not 'data reflectance gain values'. "
                    "For reflectance, delete the first and its offsets."
                )
            else:
                kind = "data reflectance"
        gain, bias = (self.numbers(f"{kind} {p} values", bands, 1) for p in ("gain", "offset"))
        factor = self.numbers("reflectance scale factor", 1, bands)
        if factor is not None and not np.all(factor >= 0):
            raise InputError(f"{self.path}: 'reflectance scale factor' must be positive.")
        return Scaling.of(gain, bias, factor)

    def nodata(self) -> float | None:
        if self.word("data ignore value") in ("none", "null", "n/a"):
            return None
        values = self.numbers("data ignore value", 1, self.whole("bands"))
        if values is not None and len(np.unique(values)) > 1:
            raise InputError(f"{self.path}: 'data ignore value' differs by band. Give one value.")
        return None if values is None else float(values[0])

    def _has_placeholder_map(self) -> bool:
        """Laboratory cameras write pixels of size 1 or 0 at the origin, for no map at all."""
        try:
            x, y, width, height = map(float, self.fields["map info"].split(",")[3:7])
        except ValueError:
            raise InputError(
                f"{self.path}: 'map info' needs a name and six numbers. Correct or delete it."
            ) from None
        is_unit_grid = max(abs(x), abs(y)) <= 1 and abs(width) == abs(height) == 1
        return not (width and height) or (is_unit_grid and "loglrtr format" not in self.fields)

    def grid(self) -> Grid:
        if "map info" not in self.fields:
            if "geo points" in self.fields or "rpc info" in self.fields:
                warn(f"{self.path}: its {gdal.UNUSED_CONTROL_POINTS}")
            return Grid(None, self.fields.get("coordinate system string"))
        return Grid() if self._has_placeholder_map() else _translated(self.fields)

    def meta(self, dtype: np.dtype) -> Cube:
        """Return all the metadata."""
        good, grid = self.numbers("bbl", self.whole("bands")), self.grid()
        centres, fwhm = self.wavelengths(), None
        with suppress(InputError):  # Most jobs need no widths.
            fwhm = self.numbers("fwhm", self.whole("bands"))
        names = tuple(name.strip() for name in self.fields.get("band names", "").split(","))
        return Cube(
            np.empty(0, dtype),
            centres,
            self.nodata(),
            grid.transform,
            grid.crs,
            None if good is None else good == 0,
            self.fields.get("data units"),
            wavelengths.widths(fwhm, centres, self.word("wavelength units")),
            names if any(names) and len(names) == self.whole("bands") else None,
        )


def _translated(fields: dict[str, str]) -> Grid:
    """Have GDAL read the georeferencing, from a clean header that holds nothing else."""
    lines = [f"{key} = {{{' '.join(fields[key].split())}}}\n" for key in _GEO_KEYS if key in fields]
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "grid.img").write_bytes(bytes(4))
        Path(folder, "grid.hdr").write_text(
            "ENVI\nsamples = 2\nlines = 2\nbands = 1\ndata type = 1\n" + "".join(lines), "utf-8"
        )
        with gdal.reading(Path(folder, "grid.img"), "ENVI") as opened:
            return gdal.grid_of(opened)


def geo_fields(grid: Grid) -> dict[str, str]:
    """Return the entries for a grid, having checked that they give it back."""
    if grid.transform is None:
        if grid.crs is None:
            return {}
        return {"coordinate system string": gdal.parse_crs(grid.crs).to_wkt()}
    with tempfile.TemporaryDirectory() as folder:
        size = {"width": 2, "height": 2, "count": 1, "dtype": "uint8"}
        with gdal.writing(Path(folder, "grid.img"), "ENVI", grid, **size):
            pass
        fields = {k: v for k, v in _parse(Path(folder, "grid.hdr")).items() if k in _GEO_KEYS}
    kept, wanted = _translated(fields), np.array(grid.transform[:6], dtype=float)
    pixel = np.abs(wanted[[0, 1, 3, 4]]).max()
    error = np.abs(wanted - (kept.transform or (1, 0, 0, 0, 1, 0))).max()
    if error > _GRID_TOLERANCE * pixel or (grid.crs and not kept.crs):
        raise InputError(
            f"ENVI's map info cannot hold the grid {tuple(wanted.tolist())} with its CRS: it has "
            "no place for shear or mirroring. Write a .tif instead."
        )
    return fields
