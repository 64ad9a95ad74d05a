"""What a table means: a list of wavelengths, or curves of response. Headings come first."""

import re
from collections.abc import Iterator
from itertools import product
from pathlib import Path

import numpy as np

from loglrtr._errors import InputError
from loglrtr._toolbox.files import sidecars, wavelengths
from loglrtr._toolbox.files.formats.header import Header
from loglrtr._toolbox.files.responses import Curve
from loglrtr._toolbox.files.tables.table import Table, is_sorted, read_table
from loglrtr._toolbox.files.units import nanometres, unit_in
from loglrtr._types import Array

_CENTRE = re.compile(r"cent(er|re|ral)|\bcwl?\b|peak|mean")
_WAVELENGTH = re.compile(r"wave|wl|wvl|lambda|λ|longueur|wellen|longitud|lunghezza|波长|波長")
#: Columns that stand beside wavelengths or responses, and are neither.
_ASIDE = re.compile(r"fwhm|width|resolution|std|stdev|sigma|uncert|error")
_EDGE = re.compile(r"\b(min|max|low|high|upp|start|end|from|to\b)")
#: No response is as large as a wavelength in nm; one in micrometres lies in this range.
_LEAST_NM, _MICROMETRES = 200, (0.2, 15)
#: Where a Gaussian band is drawn, in its widths. At two it has fallen to 1/65536.
_WIDTHS = np.linspace(-2, 2, 401)


def _curve(grid: Array, response: Array) -> Curve:
    """Sort a curve. An empty cell is zero outside the band, and interpolated inside it."""
    order = np.argsort(grid)
    grid, response = grid[order], response[order]
    known = ~np.isnan(response)
    if not known.any():
        return grid, np.zeros_like(response)
    return grid, np.interp(grid, grid[known], response[known], left=0, right=0)


def _looks_like_wavelengths(values: Array) -> bool:
    known, (low, high) = values[~np.isnan(values)], _MICROMETRES
    are_micrometres = np.all((known >= low) & (known < high)) and np.any(known % 1)
    return is_sorted(known) and bool(known.min() >= _LEAST_NM or are_micrometres)


def _headed(table: Table, pattern: str | re.Pattern[str]) -> list[int]:
    plain = (heading.lower().replace("_", " ") for heading in table.headings)
    return [column for column, heading in enumerate(plain) if re.search(pattern, heading)]


def _in_nanometres(table: Table, column: int) -> Array | None:
    known = table.values[~np.isnan(table.values[:, column]), column]
    unit = unit_in(table.headings[column])
    return wavelengths.plausible(known, unit) if known.size else None


def _by_heading(table: Table) -> list[int]:
    # "Blue 450 nm" heads a response, and "nm" wavelengths.
    units = {n for n, heading in enumerate(table.headings) if unit_in(heading)}
    units -= set(_headed(table, r"\d\d"))
    return sorted(units.union(_headed(table, _WAVELENGTH), _headed(table, _CENTRE)))


def _by_values(table: Table) -> list[int]:
    likely = [n for n, values in enumerate(table.values.T) if _looks_like_wavelengths(values)]
    return [n for n in likely if np.nanmin(table.values[:, n]) >= _LEAST_NM] or likely


def _layouts(table: Table) -> Iterator[tuple[Table, list[int], bool]]:
    """Yield the table either way round, its columns of wavelengths, and whether they are named."""
    ways = table, table.transposed()
    for find, way in product((_by_heading, _by_values), ways):
        columns = [n for n in find(way) if n not in _headed(way, _ASIDE)]
        if columns := [n for n in columns if _in_nanometres(way, n) is not None]:
            yield way, columns, find is _by_heading
    for way in ways:
        if (grid := wavelengths.from_texts(way.labels, None)) is not None:
            values, lines = np.c_[grid, way.values], np.c_[way.lines[:, 0], way.lines]
            yield Table(way.path, values, ["nm", *way.headings], way.labels, lines), [0], True


def _lists(table: Table) -> Iterator[Array | None]:
    """Yield each way to find wavelengths in a table, the surest first."""
    for way, columns, _ in _layouts(table):
        # Take the column of centres, or the middle of the two that hold the bands' edges.
        centres, edges = ([n for n in _headed(way, p) if n in columns] for p in (_CENTRE, _EDGE))
        chosen = (centres or [n for n in columns if n not in edges])[:1] or edges[:2]
        yield np.mean([_grid(way, column) for column in chosen], axis=0)
    if min(table.values.shape) == 1:
        yield wavelengths.plausible(table.complete())
    elif _looks_like_wavelengths(table.values):  # One list, wrapped over several lines.
        yield nanometres(table.values[~np.isnan(table.values)])


def _grid(table: Table, column: int) -> Array:
    table.complete(column)
    return np.asarray(_in_nanometres(table, column))


def read_wavelengths(path: Path, bands: int) -> Array:
    """Return the ``bands`` wavelengths that a table or an ENVI header lists, in nm."""
    if path.suffix.lower() == ".hdr" and sidecars.is_envi(path):
        if (found := Header.read(path).wavelengths()) is None:
            raise InputError(f"{path} has no wavelengths. Give a table, or such as 400:700.")
        return found
    table, counts = read_table(path, expects_list=True), []
    for found in _lists(table):
        if found is not None and len(found) == bands:
            return found
        if found is not None:
            counts.append(len(found))
    lines = f" on lines {table.lines.min()} to {table.lines.max()}" if table.lines.any() else ""
    raise InputError(
        f"{table.path} has {max(counts, default='no')} wavelengths{lines}, and the HSI has "
        f"{bands} bands. Give one positive number for each, under the heading 'wavelength'."
    )


def _curves(table: Table, columns: list[int], count: int | None) -> list[Curve]:
    values, names = table.values, np.array(table.labels)
    if len(columns) > 1 and columns == list(range(0, values.shape[1] - 1, 2)):
        # Each band has a column of wavelengths before its own.
        grids = {n: np.asarray(_in_nanometres(table, n)) for n in columns}
        return [_curve(grids[n], values[~np.isnan(values[:, n]), n + 1]) for n in columns]
    grid, others = _grid(table, columns[0]), [n for n in range(values.shape[1]) if n not in columns]
    if len(others) == 1 and others[0] in _headed(table, "fwhm"):
        widths = table.complete(others[0]) * grid / values[:, columns[0]]
        shape = 0.5 ** (2 * _WIDTHS) ** 2
        return [(c + width * _WIDTHS, shape) for c, width in zip(grid, widths, strict=True)]
    responses = long = [n for n in others if n not in _headed(table, _ASIDE)]
    if not any(names) and responses == [0, 2] and not np.any(values[:, 0] % 1):
        names, long = values[:, 0], [2]
    bands = list(dict.fromkeys(names.tolist()))
    if len(long) == 1 and 1 < len(bands) <= len(names) / 2:  # One band stands below another.
        return [_curve(grid[names == band], values[names == band, long[0]]) for band in bands]
    if count == len(responses) - 1:
        responses = [n for n in responses if n not in _headed(table, r"\bpan")]
    return [_curve(grid, values[:, n]) for n in responses]


def read_response(path: Path, bands: int, count: int | None) -> list[Curve] | Array:
    """Return the curves of an MSI's ``count`` bands, or a matrix if there are no wavelengths."""
    table = read_table(path)
    fits = sorted(table.values.shape) == sorted((bands, count or 0))
    could_be_matrix = fits and np.nanmax(table.values) < _LEAST_NM
    for way, columns, is_named in _layouts(table):
        if min(way.values.shape) < 2:
            continue
        if not is_named:
            # A rising response looks like micrometres, so those count in the first column only.
            is_nm = np.nanmin(way.values[:, columns[0]]) >= _LEAST_NM
            if could_be_matrix or not (is_nm or columns[0] == 0):
                continue
            is_paired = is_nm and columns == list(range(0, way.values.shape[1] - 1, 2))
            columns = columns if is_paired else columns[:1]
        return _curves(way, columns, count)
    matrix = table.complete()
    return matrix.T if matrix.shape[1] != bands == len(matrix) else matrix
