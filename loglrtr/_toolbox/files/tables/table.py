"""The one reader for tables of responses, wavelengths and blurs."""

import math
import re
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from loglrtr._errors import InputError
from loglrtr._toolbox.files.cube import Request
from loglrtr._toolbox.files.formats import guard, variables
from loglrtr._toolbox.files.sidecars import ARRAY_SUFFIXES
from loglrtr._toolbox.files.tables import cells
from loglrtr._toolbox.files.tables.block import EMPTY, count_numbers, find_block, is_word
from loglrtr._toolbox.files.tables.cells import Rows
from loglrtr._toolbox.files.text import read_text
from loglrtr._toolbox.files.wavelengths import SHORTEST
from loglrtr._types import Array

_BAND = r"(band|channel)[ _]?(no\.?|number|id|name)?"
_INDEX = r"|index|idx|id|no\.?|nr|n|i|#|unnamed: 0|row|tap|offset|x|pixel|position"
_WORKBOOK_SIGNATURES = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
#: A matrix in a binary file may take this many gigabytes. A larger one is an image.
_MAX_GB = 0.1


@dataclass(frozen=True)
class Table:
    """The block of numbers in a file, NaN where a cell is empty, and the labels around it."""

    path: Path
    values: Array
    #: One for each column and one for each row; empty where there is none.
    headings: list[str]
    labels: list[str]
    #: The line of the file on which each value stands; 0 in a binary file.
    lines: Array
    #: The first line that has another number of cells than the rest, with no heading to place them.
    uneven: int | None = None

    def transposed(self) -> "Table":
        return Table(
            self.path, self.values.T, self.labels, self.headings, self.lines.T, self.uneven
        )

    def check_even(self) -> None:
        if self.uneven is not None:
            raise InputError(
                f"{self.path}, line {self.uneven}: the number of cells differs from that of the "
                "other lines. Give each a value, and use no delimiter inside a number."
            )

    def complete(self, columns: int | slice = slice(None)) -> Array:
        """Return columns that must have no empty cell."""
        self.check_even()
        empty = ~np.isfinite(self.values[:, columns])
        if empty.any():
            line = self.lines[:, columns][empty].min()
            place = f"{self.path}, line {line}" if line else self.path
            raise InputError(f"{place}: a number is missing. Fill that cell, with 0 if need be.")
        return self.values[:, columns]


def _numbers(path: Path, body: Rows, heading: list[str], uneven: int | None) -> Table:
    """Read the columns that have numbers in them. The cells before those are the rows' labels."""
    read = cells.number_reader(path, body)
    width = max(len(heading), *map(len, body.values()))
    rows = {line: row + [""] * (width - len(row)) for line, row in body.items()}
    top = next(iter(rows.values()))
    named = [
        n
        for n, name in enumerate(heading)
        if re.fullmatch(_BAND, name.lower()) and not re.search(r"\d{3}|[.,]\d*[1-9]", top[n])
    ]
    used = [
        n
        for n, column in enumerate(zip(*rows.values(), strict=True))
        if count_numbers(column) >= max(sum(map(is_word, column)), 1)
    ]
    # A column headed "band" names the rows, unless it holds wavelengths or is all there is.
    used = [n for n in used if n not in named[:1]] or used
    values = np.full((len(rows), len(used)), np.nan)
    for i, (line, row) in enumerate(rows.items()):
        for j, column in enumerate(used):
            value = read(row[column])
            if value is not None:
                values[i, j] = value
            elif row[column].lower() not in EMPTY:
                raise InputError(
                    f"{path}, line {line}: {row[column]!r} is not a number. Correct that cell."
                )
    if not used:
        raise InputError(f"{path} holds no table of numbers. Save it as CSV or plain text.")
    headings = [heading[column] if column < len(heading) else "" for column in used]
    label = slice(named[0], named[0] + 1) if named else slice(used[0])
    labels = [" ".join(row[label]).strip() for row in rows.values()]
    lines = np.repeat(list(rows), len(used)).reshape(values.shape)
    return Table(path, values, headings, labels, lines, uneven)


def _without_index(table: Table) -> Table:
    """Drop the first columns if they only count the rows."""
    first, rest = table.values[:, 0], table.values[:, 1:]
    if not rest.size or not first[0] <= 1 or np.any(np.diff(first) != 1):
        return table
    is_named = any(table.headings) and re.fullmatch(_INDEX, table.headings[0].lower())
    is_unlike_the_rest = first[0] < 0 or np.any((rest % 1 > 0) | (rest > SHORTEST))
    if not is_named and not (len(first) > 2 and is_unlike_the_rest):
        return table
    return _without_index(
        replace(table, values=rest, headings=table.headings[1:], lines=table.lines[:, 1:])
    )


def _read_text_table(path: Path, expects_list: bool) -> Table:
    block = find_block(path, *cells.rows_of(path, read_text(path), expects_list))
    return _without_index(_numbers(path, *block))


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
    with variables.readable(path):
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
    return _read_text_table(path, expects_list)
