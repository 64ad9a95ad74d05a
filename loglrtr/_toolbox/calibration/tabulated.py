"""What a table means: a list of wavelengths, or curves of response. Headings come first."""

import re
from collections.abc import Iterator

import numpy as np

from loglrtr._errors import InputError
from loglrtr._toolbox.files import wavelengths
from loglrtr._toolbox.files.tables.table import Table
from loglrtr._types import Array

#: Wavelengths in nm, and the response at each.
Curve = tuple[Array, Array]

_CENTRE = re.compile(r"cent(er|re|ral)|\bcwl?\b|peak|mean")
_WAVELENGTH = re.compile(r"wave|wl|wvl|lambda|λ|longueur|wellen|longitud|lunghezza|波长|波長")
#: Columns that stand beside wavelengths or responses, and are neither.
_ASIDE = re.compile(r"fwhm|width|resolution|std|stdev|sigma|uncert|error")
_EDGE = re.compile(r"\b(min|max|low|high|upp|start|end|from|to\b)")
#: Without a heading, wavelengths show by their order, which takes this many to see. Overlapping
#: spectrometers step back now and then, so only this share of the steps must agree.
_FEWEST, _ORDERED_SHARE = 4, 0.9
#: No response is as large as a wavelength in nm; one in micrometres lies in this range.
LEAST_NM, _MICROMETRES = 200, (0.2, 15)
#: Where a Gaussian band is drawn, in its widths. At two it has fallen to 1/65536.
_WIDTHS = np.linspace(-2, 2, 401)


def curve(grid: Array, response: Array) -> Curve:
    """Sort a curve. An empty cell is zero outside the band, and interpolated inside it."""
    order = np.argsort(grid)
    grid, response = grid[order], response[order]
    known = ~np.isnan(response)
    if not known.any():
        return grid, np.zeros_like(response)
    return grid, np.interp(grid, grid[known], response[known], left=0, right=0)


def _looks_like_wavelengths(values: Array) -> bool:
    values = values[~np.isnan(values)]
    if len(values) < _FEWEST:
        return False
    steps = np.diff(values)
    if max(np.mean(steps > 0), np.mean(steps < 0)) <= _ORDERED_SHARE:
        return False
    in_micrometres = values.min() >= _MICROMETRES[0] and values.max() < _MICROMETRES[1]
    return bool(values.min() >= LEAST_NM or (in_micrometres and np.any(values % 1)))


def _plain(heading: str) -> str:
    return heading.lower().replace("_", " ")


def _in_nanometres(table: Table, column: int) -> Array | None:
    values = table.values[:, column]
    known = values[~np.isnan(values)]
    unit = wavelengths.unit_in(_plain(table.headings[column]))
    return wavelengths.plausible(known, unit) if known.size else None


def named_columns(table: Table) -> list[int]:
    """Return the columns that are wavelengths by their headings."""
    found = []
    for column, heading in enumerate(map(_plain, table.headings)):
        # "Blue 450 nm" heads a response, and "nm" wavelengths.
        has_unit = wavelengths.unit_in(heading) and not re.search(r"\d\d", heading)
        is_named = _WAVELENGTH.search(heading) or _CENTRE.search(heading) or has_unit
        if is_named and not _ASIDE.search(heading) and _in_nanometres(table, column) is not None:
            found.append(column)
    return found


def _unnamed_columns(table: Table) -> list[int]:
    """Return the columns that are wavelengths by their values: in nm anywhere, or else first."""
    likely = [
        column
        for column, values in enumerate(table.values.T)
        if _looks_like_wavelengths(values) and not _ASIDE.search(_plain(table.headings[column]))
        if _in_nanometres(table, column) is not None
    ]
    in_nm = [column for column in likely if np.nanmin(table.values[:, column]) >= LEAST_NM]
    return in_nm or likely


def _centres(table: Table, columns: list[int]) -> Array | None:
    """Take the column of centres, or the middle of the two that hold the bands' edges."""
    headings = {column: _plain(table.headings[column]) for column in columns}
    edges = [column for column in columns if _EDGE.search(headings[column])]
    centres = [column for column in columns if _CENTRE.search(headings[column])]
    chosen = (centres or [column for column in columns if column not in edges])[:1] or edges[:2]
    lists = []
    for column in chosen:
        table.complete(column)
        lists.append(_in_nanometres(table, column))
    known = [values for values in lists if values is not None]
    return np.mean(known, axis=0) if known else None


def _lists(table: Table) -> Iterator[Array | None]:
    """Yield each way to find wavelengths in a table, the surest first."""
    ways = table, table.transposed()
    if table.uneven is None:
        for way in ways:
            yield _centres(way, named_columns(way))
    running = table.values[~np.isnan(table.values)]
    if min(table.values.shape) == 1:
        yield wavelengths.plausible(table.complete())
    elif _looks_like_wavelengths(running):
        yield wavelengths.nanometres(running)  # One list, wrapped over several lines.
    table.check_even()
    for way in ways:
        yield _centres(way, _unnamed_columns(way))
    for labels in table.headings, table.labels:
        yield wavelengths.from_texts(labels, None)


def wavelength_list(table: Table, bands: int) -> Array:
    """Return the ``bands`` wavelengths that a table lists, in nm."""
    counts = []
    for found in _lists(table):
        if found is not None and len(found) == bands:
            return found
        if found is not None:
            counts.append(len(found))
    lines = f" on lines {table.lines.min()} to {table.lines.max()}" if table.lines.any() else ""
    raise InputError(
        f"{table.path} has {counts[0] if counts else 'no'} wavelengths{lines}, and the HSI has "
        f"{bands} bands. Give one positive number for each, under the heading 'wavelength'."
    )


def _long_form(table: Table, grid: Array, others: list[int]) -> list[Curve] | None:
    """Read bands listed one below another, as band, wavelength and response."""
    names = np.array(table.labels)
    if not any(table.labels) and others == [0, 2] and not np.any(table.values[:, 0] % 1):
        names, others = table.values[:, 0], [2]
    bands = list(dict.fromkeys(names.tolist()))
    responses = [n for n in others if not _ASIDE.search(_plain(table.headings[n]))]
    if len(responses) != 1 or not 1 < len(bands) <= len(names) / 2:
        return None
    return [curve(grid[names == band], table.values[names == band, responses[0]]) for band in bands]


def _gaussians(centres: Array, widths: Array) -> list[Curve]:
    """Draw bands from their centres and their full widths at half maximum."""
    shape = 0.5 ** (2 * _WIDTHS) ** 2
    return [
        (centre + width * _WIDTHS, shape) for centre, width in zip(centres, widths, strict=True)
    ]


def _paired(table: Table, columns: list[int]) -> list[Curve]:
    """Read bands that each have a column of wavelengths before their own."""
    curves = []
    for column in columns:
        rows = ~np.isnan(table.values[:, column])
        grid = np.asarray(_in_nanometres(table, column))
        curves.append(curve(grid, table.values[rows, column + 1]))
    return curves


def _side_by_side(table: Table, grid: Array, others: list[int], count: int | None) -> list[Curve]:
    headings = {column: _plain(table.headings[column]) for column in others}
    columns = [column for column in others if not _ASIDE.search(headings[column])]
    if count == len(columns) - 1:
        columns = [column for column in columns if not re.search(r"\bpan", headings[column])]
    return [curve(grid, table.values[:, column]) for column in columns]


def _curves(table: Table, columns: list[int], count: int | None) -> list[Curve]:
    width = table.values.shape[1]
    if len(columns) > 1 and columns == list(range(0, width - 1, 2)):
        return _paired(table, columns)
    table.complete(columns[0])
    grid = np.asarray(_in_nanometres(table, columns[0]))
    others = [column for column in range(width) if column not in columns]
    if len(others) == 1 and "fwhm" in _plain(table.headings[others[0]]):
        unit = grid / table.values[:, columns[0]]
        return _gaussians(grid, table.complete(others[0]) * unit)
    return _long_form(table, grid, others) or _side_by_side(table, grid, others, count)


def _under_numbers(table: Table) -> Table:
    """Drop a first row that numbers the bands, in a table with no heading of words."""
    if _looks_like_wavelengths(table.values[1:, 0]) and not table.values[0, 0] > 0:
        rest = table.values[1:], table.headings, table.labels[1:], table.lines[1:]
        return Table(table.path, *rest)
    return table


def response_curves(table: Table, count: int | None, could_be_matrix: bool) -> list[Curve] | None:
    """Return the responses of ``count`` bands, or None if the table has no wavelengths."""
    table.check_even()
    ways = [way for way in (table, table.transposed()) if len(way.values) > 1]
    for way in ways:
        if named_columns(way) and way.values.shape[1] > 1:
            return _curves(way, named_columns(way), count)
    for way in [] if could_be_matrix else ways:
        if not any(way.headings):
            way = _under_numbers(way)
        columns = _unnamed_columns(way)
        if columns and np.nanmin(way.values[:, columns[0]]) < LEAST_NM:
            columns = [0] if columns[0] == 0 else []  # A rising response looks like micrometres.
        is_paired = columns == list(range(0, way.values.shape[1] - 1, 2))
        if columns and way.values.shape[1] > 1:
            return _curves(way, columns if is_paired else columns[:1], count)
    for way in ways:
        grid = wavelengths.from_texts(way.labels, None)
        if grid is not None and count in (None, way.values.shape[1]):
            return _side_by_side(way, grid, list(range(way.values.shape[1])), count)
    return None
