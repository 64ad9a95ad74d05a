"""Find a table's block of numbers and its heading, among titles, notes and footnotes."""

import re
from collections.abc import Iterable
from pathlib import Path
from statistics import mode

import numpy as np

from loglrtr._errors import InputError, warn
from loglrtr._toolbox.files.tables.cells import Rows, is_number, number
from loglrtr._toolbox.files.units import SHORTEST

#: What people and programs write in a cell that has no value.
EMPTY = ("", "nan", "na", "n/a", "#n/a", "-", "–", "—", "--", "null", "none")
#: A cell alone on its line that was meant for a number.
_TYPO = re.compile(r"[-+.]?\d\S*|#\S+|nan|n/a|-?inf(inity)?", re.I)
#: How a line above or below the data may begin: with a date, or as a spreadsheet's total.
_NOTE = re.compile(r"\d+([-/.])\d+\1\d+\S*|(grand |sub)?(totals?|sum|mean|average)\W*", re.I)
_UNIT = re.compile(r"[(\[]?(|-|%|1|nm|[uµμ]m|microns?|a\.?u\.?)[)\]]?", re.I)


def is_word(cell: str) -> bool:
    """Is this a label, rather than a number, a typo in one, or a spreadsheet's error?"""
    is_value = cell.lower() in (*EMPTY, "inf", "infinity")
    return not is_value and re.match(r"[(\[]?[^\W\d]|#$|%$", cell) is not None


def count_numbers(cells: Iterable[str]) -> int:
    return sum(map(is_number, cells))


def _first(row: list[str]) -> str:
    return next(filter(None, row))


def _is_data(row: list[str]) -> bool:
    """A row of data has a label and a remark at most, or else begins with a number."""
    count, typos = count_numbers(row), [c for c in row[1:] if re.search(r" (\d[.,]\d|\d{3})", c)]
    if count and sum(is_word(cell) for cell in row if cell not in typos) <= min(count, 2):
        return True
    is_alone = sum(map(bool, row)) == 1
    return bool(_TYPO.fullmatch(_first(row))) if is_alone else count > 1 and is_number(_first(row))


def _body(path: Path, rows: Rows) -> Rows:
    """Return the longest run of data, without notes such as ``Bands, 31`` at its ends."""
    runs: list[Rows] = [{}]
    texts = set()
    for line, row in rows.items():
        if _is_data(row):
            runs[-1][line] = row
        elif tuple(row) not in texts:  # A repeated heading ends no run.
            texts.add(tuple(row))
            runs.append({})
    body = max(runs, key=lambda run: sum(map(count_numbers, run.values())))
    if not any(map(count_numbers, body.values())):
        raise InputError(f"{path} holds no table of numbers. Save it as CSV or plain text.")
    for run in runs:
        if run is not body and any(
            count_numbers(r) > 1 or is_number(_first(r)) for r in run.values()
        ):
            line = next(n for n in rows if n > min(max(run), max(body)))
            raise InputError(
                f"{path}, line {line}: {' '.join(rows[line]).strip()!r} interrupts the numbers. "
                "Correct that line, or save each table in a file of its own."
            )
    width = mode(map(count_numbers, body.values()))
    has_labels = 2 * sum(is_word(_first(row)) for row in body.values()) > len(body)
    for end in min, max:
        while len(body) > 1:
            row = body[end(body)]
            is_pair = count_numbers(row) == 1
            is_odd = is_pair and width > 2 if has_labels else is_pair or end is max
            if not (_NOTE.fullmatch(_first(row)) or (is_word(_first(row)) and is_odd)):
                break
            del body[end(body)]
    return body


def _is_heading(path: Path, body: Rows) -> bool:
    """Is the first row of numbers a heading: pandas' 0, 1, 2, or numbers after a corner?"""
    (line, top), *rest = body.items()
    below = [cell for _, row in rest for cell in row if is_number(cell)]
    if not below:
        return False
    column = next((n for n, cell in enumerate(rest[0][1]) if is_number(cell)), 0)
    corner, *names = top[column:] or ["0"]
    under = np.array([number("".join(row[column : column + 1])) for _, row in rest], float)
    is_blank = corner.lower() in EMPTY and all((number(name) or 0) >= 1 for name in names)
    if (is_blank or number(corner) == 0) and under.min() >= SHORTEST and all(np.diff(under) > 0):
        return True  # The first column is wavelengths, and its top is none.
    if not np.isnan(under).any() and (not corner or is_word(corner)):
        # Band numbers or wavelengths, then, and not data with a typo such as "about 0.2".
        found = np.array([number(name) or 0 for name in names if name])
        steps = np.diff(found)
        is_ordered = len(found) > 2 and (all(steps > 0) or all(steps < 0))
        is_light = min(found, default=0) >= (SHORTEST / 1e3 if is_ordered else SHORTEST)
        is_count = all(steps == 1) and not any(found % 1)
        return (is_light or is_count) and not re.search(r"\s[1-9]|\s0[.,]", corner)
    filled, are_whole = list(filter(None, top)), all(map(str.isdecimal, below))
    if filled == ["0"] and len(below) == len(rest):
        # A PSF that begins with 0 would end with it too, and pandas would write that tap as 0.0.
        if not number(below[-1]) or (are_whole and below != below[::-1]):
            return False
        warn(f"{path}, line {line}: taking the 0 for a heading.")
        return True
    # Columns are counted from 0 or from 1, and a PSF's offsets from its centre.
    starts = [0, -(len(filled) // 2)] + [1] * (len(filled) > 2 and not are_whole)
    return any(filled == [str(start + n) for n in range(len(filled))] for start in starts)


def _aligned(heading: list[str], width: int, delimiter: str) -> list[str]:
    """Lay a line of text over the columns. One that does not fit is a title."""
    if delimiter == " ":
        heading = re.findall(r"\S+(?: [(\[].*?[)\]]| \d+\b)?", " ".join(heading))
    while len(heading) > width and not heading[-1]:
        heading = heading[:-1]
    if len(heading) == width - 1 > 1:
        return ["", *heading]  # R and pandas print none above the names of the rows.
    is_title = width > 1 and sum(map(bool, heading)) == 1 and bool(heading[0])
    fits = len(heading) == width or (len(heading) > width and delimiter != " ")
    return heading if fits and not is_title else []


def find_block(path: Path, rows: Rows, comments: Rows, delimiter: str) -> tuple[Rows, list[str]]:
    """Return the data among a file's rows, and their heading, which may be a comment."""
    body = _body(path, rows)
    top, width = min(body), mode(map(len, body.values()))
    above = [row for n, row in rows.items() if n < top]
    texts = above or [row for n, row in comments.items() if n < top]
    names, heading = (_aligned(row, width, delimiter) for row in [[], [], *texts][-2:])
    if len(names) == len(heading) and all(map(_UNIT.fullmatch, heading)):
        heading = [f"{name} {unit}".strip() for name, unit in zip(names, heading, strict=True)]
    if not (heading and above) and _is_heading(path, body):
        heading = body.pop(top)
        heading = [""] * (len(heading) == len(body[min(body)]) - 1) + heading
    return body, heading
