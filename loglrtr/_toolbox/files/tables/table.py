"""The one reader for tables of spectral responses, wavelengths and PSFs."""

import math
import re
from pathlib import Path
from statistics import mode
from typing import NamedTuple

import numpy as np

from loglrtr._errors import InputError
from loglrtr._toolbox.files.cube import Request
from loglrtr._toolbox.files.formats import guard, variables
from loglrtr._toolbox.files.formats.damage import readable
from loglrtr._toolbox.files.sidecars import ARRAY_SUFFIXES
from loglrtr._toolbox.files.tables import cells
from loglrtr._toolbox.files.tables.block import EMPTY, count_numbers, find_block, is_word
from loglrtr._toolbox.files.text import read_text
from loglrtr._toolbox.files.units import SHORTEST
from loglrtr._types import Array

_BAND = r"(band|channel)[ _]?(no\.?|number|id|name)?"
_INDEX = r"|index|idx|id|no\.?|nr|n|i|#|unnamed: 0|row|tap|offset|x|pixel|position"
_WORKBOOK_SIGNATURES = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
#: A matrix in a binary file may take this many gigabytes. A larger one is an image.
_MAX_GB = 0.1
#: Overlapping spectrometers step back now and then, so only this fraction of steps must agree.
_SORTED_FRACTION = 0.9


class Table(NamedTuple):
    """The block of numbers in a file, NaN where a cell is empty, and the labels around it."""

    path: Path
    values: Array
    #: One for each column and one for each row; empty where there is none.
    headings: list[str]
    labels: list[str]
    #: The line of the file on which each value stands; 0 in a binary file.
    lines: Array

    def transposed(self) -> "Table":
        return Table(self.path, self.values.T, self.labels, self.headings, self.lines.T)

    def complete(self, columns: int | slice = slice(None)) -> Array:
        """Return columns that must have no empty cell."""
        lines = self.lines[:, columns][~np.isfinite(self.values[:, columns])]
        if lines.size:
            place = f"{self.path}, line {lines.min()}" if lines.any() else self.path
            raise InputError(f"{place}: a number is missing. Fill that cell, with 0 if need be.")
        return self.values[:, columns]


def is_sorted(values: Array) -> bool:
    """Do these numbers rise or fall, as wavelengths do? It takes four to tell."""
    steps = np.diff(values[~np.isnan(values)])
    agreeing = max(np.count_nonzero(steps > 0), np.count_nonzero(steps < 0))
    return len(steps) > 2 and bool(agreeing > _SORTED_FRACTION * len(steps))


def _check_even(path: Path, body: cells.Rows, named: int) -> None:
    """Refuse a row whose cells cannot be placed. Under a heading, the last ones may be left off."""
    ends = [max(n * cells.is_number(c) for n, c in enumerate(row, 1)) for row in body.values()]
    # Remarks and empty cells beyond the last column of numbers do not count.
    sizes = np.minimum([len(row) for row in body.values()], max(ends))
    is_odd = np.greater(ends, named) if named else sizes != mode(sizes)
    if is_odd.any():
        raise InputError(
            f"{path}, line {list(body)[is_odd.argmax()]}: the number of cells differs from that of "
            "the other lines. Give each a value, and use no delimiter inside a number."
        )


def _is_index(values: Array, headings: list[str]) -> bool:
    """Does the first column only count the rows?"""
    first, rest = values[:, 0], values[:, 1:]
    if not rest.size or not first[0] <= 1 or np.any(np.diff(first) != 1):
        return False
    is_named = any(headings) and re.fullmatch(_INDEX, headings[0].lower()) is not None
    is_unlike_the_rest = first[0] < 0 or bool(np.any((rest % 1 > 0) | (rest > SHORTEST)))
    return is_named or (len(first) > 2 and is_unlike_the_rest)


def _read_text(path: Path, expects_list: bool) -> Table:
    """Read the columns that have numbers in them. The cells before those are the rows' labels."""
    rows, comments, delimiter = cells.rows_of(path, read_text(path), expects_list)
    body, heading = find_block(path, rows, comments, delimiter)
    width, marks = max(len(heading), *map(len, body.values())), cells.decimal_marks(path, body)
    *grid, headings = (row + [""] * (width - len(row)) for row in (*body.values(), heading))
    columns = enumerate(zip(*grid, strict=True))
    used = [
        n for n, column in columns if count_numbers(column) >= max(sum(map(is_word, column)), 1)
    ]
    if not used:
        raise InputError(f"{path} holds no table of numbers. Save it as CSV or plain text.")
    label = slice(used[0])
    for n, (name, cell) in enumerate(zip(headings, grid[0], strict=True)):
        # A column headed "band" names the rows, unless it holds wavelengths or is all there is.
        if re.fullmatch(_BAND, name.lower()) and not re.search(r"\d{3}|[.,]\d*[1-9]", cell):
            label, used = slice(n, n + 1), [other for other in used if other != n] or used
            break
    values = np.array([[cells.number(row[n], marks) for n in used] for row in grid], float)
    lines = np.repeat(list(body), len(used)).reshape(values.shape)
    for i, j in np.argwhere(np.isnan(values)):
        if (cell := grid[i][used[j]]).lower() not in EMPTY:
            raise InputError(f"{path}, line {lines[i, j]}: {cell!r} is not a number. Correct it.")
    if not (expects_list and is_sorted(values)):  # One list may be wrapped over several lines.
        _check_even(path, body, 0 if delimiter == " " else len(heading))
    headings = [headings[n] for n in used]
    while _is_index(values, headings):
        values, headings, lines = values[:, 1:], headings[1:], lines[:, 1:]
    return Table(path, values, headings, [" ".join(row[label]).strip() for row in grid], lines)


def _read_array(path: Path) -> Table:
    found = {
        name: variable
        for name, variable in variables.variables(path).items()
        if variable.is_numeric and len(variable.shape) <= 2 and math.prod(variable.shape) > 1
    }
    if len(found) != 1:
        raise InputError(f"{path} has the matrices {list(found)}. Save the one you mean alone.")
    (variable,) = found.values()
    Request(max_gb=_MAX_GB).check_size(path, variable.shape, variable.dtype.itemsize)
    with readable(path):
        values = np.atleast_2d(np.array(variable.load(), dtype=float))
    rows, columns = values.shape
    return Table(path, values, [""] * columns, [""] * rows, np.zeros(values.shape, int))


def read_table(path: Path, expects_list: bool = False) -> Table:
    """Find the numbers in a file, past any titles, headings, labels, comments and footnotes.

    ``expects_list`` decides lines such as ``400,5`` if nothing in the file does.
    """
    if path.suffix.lower() in ARRAY_SUFFIXES:
        return _read_array(path)
    if guard.signature(path).startswith(_WORKBOOK_SIGNATURES):
        raise InputError(f"{path} is a workbook. Save the sheet as CSV.")
    return _read_text(path, expects_list)
