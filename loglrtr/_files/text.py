"""Text files, however an editor or a spreadsheet saved them."""

import codecs
import csv
import re
from pathlib import Path
from typing import NamedTuple

import numpy as np

from loglrtr._errors import InputError
from loglrtr._types import Array

_NUMBER = re.compile(r"([+-]?(?:\d+[.,]?\d*|[.,]\d+)(?:e[+-]?\d+)?)\s*(%|nm|[uµμ]m)?", re.I)
# A spreadsheet's error values begin with # too, and are no comments.
_COMMENT = re.compile(r'[ "]*(%|//|#(?!N/A|[A-Z/0]+[!?]))')


def read_text(path: Path) -> str:
    """Decode UTF-8, -16 or -32, else Windows-1252, and give every line a plain ending."""
    try:
        with path.open("rb") as file:
            raw = file.read(50_000_001)
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Check the path.") from None
    if len(raw) > 50_000_000:
        raise InputError(f"{path} is over 50 MB, too large for a table or header. Check the path.")
    if raw.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        encoding = "utf-32"
    elif raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        encoding = "utf-16"
    elif raw.count(0) > len(raw) / 4:
        encoding = "utf-16-le" if raw[1::2].count(0) > raw[::2].count(0) else "utf-16-be"
    else:
        encoding = "utf-8-sig"
    try:
        text = raw.decode(encoding)
    except UnicodeDecodeError:
        # Only labels can be affected: digits are the same in every code page.
        text = raw.decode("cp1252", errors="replace")
    return re.sub("\r\n?", "\n", text).replace("\xa0", " ").replace("\u2212", "-").rstrip("\x1a")


class Table(NamedTuple):
    """The block of numbers in a file, NaN where a cell is empty, and the labels around it."""

    values: Array
    column_labels: list[str]
    row_labels: list[str]


def _number(cell: str) -> float | None:
    match = _NUMBER.fullmatch(cell)
    return float(match[1].replace(",", ".")) / (100 if match[2] == "%" else 1) if match else None


def _cells(line: str, delimiter: str) -> list[str]:
    if delimiter == " ":
        return line.split()
    cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
    return [cell.strip() for cell in cells]


def read_table(path: Path) -> Table:
    """Find the numbers in a delimited file, past any titles, labels, comments and footnotes."""
    lines = {
        number: line
        for number, line in enumerate(read_text(path).split("\n"), 1)
        if line.strip(' \t,;|"') and not _COMMENT.match(line)
    }

    def numbers_found(delimiter: str) -> int:
        rows = (_cells(line, delimiter) for line in lines.values())
        return sum(_number(cell) is not None for row in rows if len(row) > 1 for cell in row)

    # A comma also splits "0,4;0,5" and "0,4 0,5", so it loses a tie.
    delimiter = max("\t;| ,", key=numbers_found)
    rows = {number: _cells(line, delimiter) for number, line in lines.items()}
    rows = {number: row for number, row in rows.items() if any(row)}
    width = max(map(len, rows.values()), default=0)
    rows = {number: row + [""] * (width - len(row)) for number, row in rows.items()}

    def is_data(row: list[str]) -> bool:
        found = sum(_number(cell) is not None for cell in row)
        return found > 0 and sum(map(bool, row)) - found <= min(found, 2)  # a label, a remark

    data = [number for number, row in rows.items() if is_data(row)]
    if not data:
        raise InputError(f"{path} holds no table of numbers. Save it as CSV or plain text.")
    above = [row for number, row in rows.items() if number < data[0]]
    header = above[-1] if above else [""] * width
    # A row with any number in it is data, so that a slip in the last one is reported.
    last = max(n for n, row in rows.items() if n in data or _number(row[0]) is not None)
    body = {n: row for n, row in rows.items() if data[0] <= n <= last and row != header}
    used = [c for c in range(width) if any(_number(row[c]) is not None for row in body.values())]
    labels = [" ".join(row[: used[0]]).strip() for row in body.values()]
    values = np.full((len(body), len(used)), np.nan)
    for i, (number, row) in enumerate(body.items()):
        for j, column in enumerate(used):
            value = _number(row[column])
            if value is not None:
                values[i, j] = value
            elif i == j == 0:
                labels[0] = row[column]
            elif row[column].lower() not in ("", "nan", "na", "n/a", "#n/a", "-", "null"):
                raise InputError(
                    f"{path}, line {number}: {row[column]!r} is not a number. Correct that cell; "
                    "write numbers without thousands separators."
                )
    return Table(values, [header[c] for c in used], labels)
