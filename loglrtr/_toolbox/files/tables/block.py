"""Find a table's block of numbers and its heading, among titles, notes and footnotes."""

import re
from collections import Counter
from collections.abc import Sequence
from itertools import groupby
from pathlib import Path
from typing import NamedTuple

import numpy as np

from loglrtr._errors import InputError, warn
from loglrtr._toolbox.files.tables import cells
from loglrtr._toolbox.files.tables.cells import Rows, is_number
from loglrtr._toolbox.files.wavelengths import SHORTEST

#: What people and programs write in a cell that has no value.
EMPTY = ("", "nan", "na", "n/a", "#n/a", "-", "–", "—", "--", "null", "none")
#: A cell alone on its line that was meant for a number.
_SLIP = re.compile(r"[-+.]?\d\S*|#\S+|nan|n/a|-?inf(inity)?", re.I)
#: The label of a spreadsheet's last row, which even a table of labelled rows has not measured.
_TOTAL = re.compile(r"(grand |sub)?(totals?|sum|mean|average)\W*", re.I)


class Block(NamedTuple):
    """The rows of data, the text above each column, and any line that does not fit them."""

    body: Rows
    heading: list[str]
    uneven: int | None


def is_word(cell: str) -> bool:
    """Is this a label, rather than a number, a slip in one, or a spreadsheet's error?"""
    return (
        cell.lower() not in (*EMPTY, "inf", "infinity")
        and re.match(r"[(\[]?[^\W\d]|#$|%$", cell) is not None
    )


def _first(row: list[str]) -> str:
    return next(filter(None, row), "")


def count_numbers(row: Sequence[str]) -> int:
    return sum(map(is_number, row))


def _is_data(row: list[str]) -> bool:
    """A row of data has a label and a remark at most, or else begins with a number."""
    words = sum(map(is_word, row))
    if count_numbers(row) and words <= min(count_numbers(row), 2):
        return True
    first = _first(row)
    is_slip = sum(map(bool, row)) == 1 and _SLIP.fullmatch(first) is not None
    return is_slip or (is_number(first) and count_numbers(row) > 1)


def _main_block(path: Path, rows: Rows) -> Rows:
    """Return the longest run of data, joined to any that a repeated heading cuts off."""
    first_seen: dict[tuple[str, ...], int] = {}
    for line, row in rows.items():
        first_seen.setdefault(tuple(row), line)
    fresh = {n: row for n, row in rows.items() if _is_data(row) or first_seen[tuple(row)] == n}
    runs = [dict(run) for data, run in groupby(fresh.items(), lambda x: _is_data(x[1])) if data]
    body = max(runs, key=lambda run: sum(map(count_numbers, run.values())), default={})
    if not any(map(count_numbers, body.values())):
        raise InputError(f"{path} holds no table of numbers. Save it as CSV or plain text.")
    for run in runs:
        # Other runs may be notes, such as "Exposure, 20", or a date.
        more = [n for n, row in run.items() if count_numbers(row) > 1 or is_number(_first(row))]
        if run is not body and more:
            line = next(n for n in fresh if n > min(max(run), max(body)))
            raise InputError(
                f"{path}, line {line}: {' '.join(rows[line]).strip()!r} interrupts the numbers. "
                "Correct that line, or save each table in a file of its own."
            )
    return body


def _without_notes(body: Rows) -> Rows:
    """Drop the lines such as ``Bands, 31`` above the data, and such as ``Total`` below them."""
    lines = list(body)
    width = Counter(map(count_numbers, body.values())).most_common(1)[0][0]
    has_labels = 2 * sum(is_word(_first(row)) for row in body.values()) > len(body)

    def is_note(row: list[str]) -> bool:
        is_date = re.fullmatch(r"\d+([-/.])\d+\1\d+\S*", _first(row)) is not None
        is_pair = count_numbers(row) == 1 and (width > 2 or not has_labels)
        is_total = _TOTAL.fullmatch(_first(row)) is not None
        return is_date or is_total or (is_word(_first(row)) and is_pair)

    while len(lines) > 1 and is_note(body[lines[0]]):
        del lines[0]
    while len(lines) > 1 and (
        is_note(body[lines[-1]]) or (is_word(_first(body[lines[-1]])) and not has_labels)
    ):
        del lines[-1]
    return {line: body[line] for line in lines}


def _zero_is_heading(path: Path, line: int, others: list[str]) -> bool:
    """Tell pandas' heading of a single column from the first tap of a blur."""
    first, last = (
        cells.number(cell, ".") or cells.number(cell, ",") for cell in (others[0], others[-1])
    )
    if first is not None and first >= SHORTEST:
        return True
    # A blur that begins with 0 would end with it too, and pandas would write that tap as 0.0.
    if not last or (all(map(str.isdecimal, others)) and others != others[::-1]):
        return False
    warn(f"{path}, line {line}: taking the 0 for a heading.")
    return True


def _could_be_headings(row: list[str]) -> bool:
    """Are these a corner and then band numbers or wavelengths, not data whose first is spoilt?"""
    if re.search(r"\s[1-9]|\s0[.,]", row[0]):
        return False
    found = [cells.number(cell, ".") or cells.number(cell, ",") or 0 for cell in row[1:] if cell]
    steps = np.diff(found)
    is_ordered = len(found) > 2 and (np.all(steps > 0) or np.all(steps < 0))
    is_light = min(found, default=0) >= (SHORTEST / 1e3 if is_ordered else SHORTEST)
    return bool(is_light or (np.all(steps == 1) and all(n % 1 == 0 for n in found)))


def _is_numbered_heading(path: Path, body: Rows) -> bool:
    """Is the first row of numbers a heading: pandas' 0, 1, 2, or numbers after a corner?"""
    (line, top), *rest = body.items()
    below = [row for _, row in rest]
    others = [cell for row in below for cell in row if is_number(cell)]
    if not others:
        return False
    corner = next((n for n, cell in enumerate(below[0]) if is_number(cell)), 0)
    starts_with_numbers = all(is_number("".join(row[corner : corner + 1])) for row in below)
    if starts_with_numbers and corner < len(top) and (not top[corner] or is_word(top[corner])):
        return _could_be_headings(top[corner:])
    filled = [cell for cell in top if cell]
    if filled == ["0"] and len(others) == len(below):
        return _zero_is_heading(path, line, others)
    starts = 0, -(len(filled) // 2)  # columns, or offsets from the centre
    if any(filled == [str(start + n) for n in range(len(filled))] for start in starts):
        return True
    counts_from_one = len(filled) > 2 and filled == [str(n + 1) for n in range(len(filled))]
    return counts_from_one and not all(map(str.isdecimal, others))


def _fitted(heading: list[str], width: int, delimiter: str) -> list[str]:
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


def _heading(above: Rows, body: Rows, delimiter: str) -> list[str]:
    """Return the line of text above the data, joined to the one before if it holds only units."""
    width = Counter(map(len, body.values())).most_common(1)[0][0]
    fitted = [_fitted(above[line], width, delimiter) for line in sorted(above)[-2:]]
    if len(fitted) == 2 and len(fitted[0]) == len(fitted[1]) and max(above) - 1 in above:
        units = r"[(\[]?(|-|%|1|nm|[uµμ]m|microns?|a\.?u\.?)[)\]]?"
        if all(re.fullmatch(units, cell.lower()) for cell in fitted[1]):
            return [f"{name} {unit}".strip() for name, unit in zip(*fitted, strict=True)]
    return fitted[-1] if fitted else []


def _uneven_line(body: Rows, heading: list[str], delimiter: str) -> int | None:
    """Find a row whose cells cannot be placed. Under a heading, the last ones may be left off."""
    ends = {
        line: max((n for n, cell in enumerate(row, 1) if is_number(cell)), default=0)
        for line, row in body.items()
    }
    if heading and delimiter != " ":
        return next((line for line, end in ends.items() if end > len(heading)), None)
    # Remarks and empty cells beyond the last column of numbers do not count.
    sizes = {line: min(len(row), max(ends.values())) for line, row in body.items()}
    usual = Counter(sizes.values()).most_common(1)[0][0]
    return next((line for line, size in sizes.items() if size != usual), None)


def _ends_in_spoilt_data(above: Rows, body: Rows) -> bool:
    """Is the line under the heading a row of data with a word in a number, as ``about 470.5``?"""
    if len(above) < 2:
        return False
    heading, row = (above[line] for line in sorted(above)[-2:])
    fits = len(heading) == len(row) == len(body[min(body)]) and not count_numbers(heading)
    is_spoilt = any(is_word(cell) and re.search(r"\d[.,]\d|\d{3}", cell) for cell in row[1:])
    return fits and is_spoilt and count_numbers(row) > 0


def find_block(path: Path, rows: Rows, comments: Rows, delimiter: str) -> Block:
    """Return the data among a file's rows. With no other heading, a comment may be one."""
    filled = {line: row for line, row in rows.items() if any(row)}
    body = _without_notes(_main_block(path, filled))
    above = {line: row for line, row in filled.items() if line < min(body)}
    if _ends_in_spoilt_data(above, body):
        first = max(above)
        body = {first: above.pop(first), **body}
    comments_above = {line: row for line, row in comments.items() if line < min(body)}
    heading = _heading(above or comments_above, body, delimiter)
    if not (heading and above) and _is_numbered_heading(path, body):
        heading = body.pop(min(body))
        if len(heading) == len(body[min(body)]) - 1:
            heading = ["", *heading]
    return Block(body, heading, _uneven_line(body, heading, delimiter))
