"""Split a text into cells, and read its numbers, by one convention for the whole table."""

import csv
import re
from collections.abc import Callable, Mapping, Sequence
from itertools import pairwise
from pathlib import Path

from loglrtr._errors import InputError, warn
from loglrtr._toolbox.files.wavelengths import SHORTEST

#: The cells of each line, by the line's number.
Rows = dict[int, list[str]]

#: In order of precedence: a comma or a space can also lie inside a number.
_DELIMITERS = "\t;|, "
_NO_DELIMITER = "\n"
#: The delimiter is chosen on about this many lines, spread over the file.
_SAMPLE_LINES = 200
_FACTORS = {"%": 0.01, "nm": 1.0, "um": 1e3, "µm": 1e3, "μm": 1e3}
_NUMBERS = {
    decimal: re.compile(
        rf"(?P<sign>[-+–]?)(?=[.,]?\d)(?P<whole>[1-9]\d{{0,2}}[{thousands} ']\d{{3}}|\d*)"
        rf"(?:[{decimal}](?P<fraction>\d*))?(?:[ed](?P<power>[-+]?\d+))?"
        rf"\s*(?P<unit>{'|'.join(_FACTORS)})?"
    )
    for decimal, thousands in (".,", ",.")
}
# A spreadsheet's error values begin with # too, and are no comments.
_COMMENT = re.compile(
    r'[ \t"]*(%|//|!|;+\s*[^\W\d][^;]*$|#(?!N/A|[A-Z/0]+[!?]|##+(?:[,;\t]\s*\d)))'
)
_REMARK = re.compile(r"(?<=\d)\s+#\s.*")
_PASTED = re.compile(
    r"\s*(?:[^\n=:]*(?:=|:|<-))?\s*(?:[\w.]+(?:\(\s*)?)?[\[{(](?P<inner>[-+\d\s.,;eE\[\](){}]*)[\]})]"
    r"(?:,\s*dtype=[\w.]+)?[\s)';]*"
)
_HEADER_LIST = re.compile(r"(?im)^\s*wavelengths?\s*=\s*\{(?P<inner>[-+\d\s.,eE]*)\}")


def number(cell: str, decimal: str) -> float | None:
    """Read a cell with this decimal mark. Per cent become fractions, and micrometres nm."""
    found = _NUMBERS[decimal].fullmatch(cell.lower())
    if found is None:
        return None
    whole = re.sub(r"\D", "", found["whole"])
    value = float(f"0{whole}.{found['fraction'] or 0}e{found['power'] or 0}")
    sign = -1 if found["sign"] in ("-", "–") else 1
    return sign * value * _FACTORS.get(found["unit"], 1.0)


def is_number(cell: str) -> bool:
    return any(pattern.fullmatch(cell.lower()) for pattern in _NUMBERS.values())


def split(line: str, delimiter: str) -> list[str]:
    """Split a line, and take the quotes off its cells."""
    if delimiter == " ":
        cells = re.findall(rf'"[^"]*"|\S*\d (?:{"|".join(_FACTORS)})(?!\S)|\S+', line)
    elif delimiter == _NO_DELIMITER:
        cells = [line.strip().rstrip(",;")]
    else:
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
    return [cell.strip().removeprefix('="').strip("\"' \t") for cell in cells]


def _is_clean(cells: list[str]) -> bool:
    """Is there a number, and no cell that is several numbers run together?"""
    others = [cell for cell in cells if not is_number(cell)]
    pieces = (re.split(r"[\s;,|]+", cell.strip(",;")) for cell in others)
    return len(others) < len(cells) and not any(all(map(is_number, p)) for p in pieces)


def _evidence(left: Sequence[str], right: Sequence[str], heading: list[str]) -> bool | None:
    """Say whether the commas between these digits are decimal, if anything shows it."""
    if any(re.match(r"0\d", cell) for cell in right) or set(left) == {"0"}:
        return True
    if len(heading) == 2 or not all(cell.lstrip("-").isdecimal() for cell in (*left, *right)):
        return False
    if len(heading) == 1 and not _are_widths(right):
        return True
    before, after = ([int(cell) for cell in side] for side in (left, right))
    is_rising = all(a < b for a, b in pairwise(before))
    counts = before == list(range(before[0], before[0] + len(before))) and before[0] <= 1
    is_numbered = is_rising and before[0] < SHORTEST <= min(after)
    is_from_pandas = (before[0], after[0]) == (0, 1) and before[1] >= SHORTEST
    if counts or is_numbered or is_from_pandas:
        return False
    return True if before[0] == 0 and before == sorted(before) else None


def _are_widths(cells: Sequence[str]) -> bool:
    """A second column of two digits that never change is the width of the bands."""
    return len(set(cells)) == 1 and len(cells[0]) == 2


def _commas_are_decimal(path: Path, lines: Mapping[int, str], expects_list: bool) -> bool:
    """Settle lines such as ``400,5``, which are two columns or one."""
    rows = {n: split(line, ",") for n, line in lines.items()}
    pairs = {n: row for n, row in rows.items() if len(row) == 2 and all(map(is_number, row))}
    if not pairs or any(len(row) == 1 and is_number(row[0]) for row in rows.values()):
        return True
    first = next(iter(pairs))
    left, right = zip(*pairs.values(), strict=True)
    above = [row for n, row in rows.items() if n < first]
    heading = above[-1] if above else []
    is_decimal = _evidence(left, right, heading if heading[-1:] != [""] else heading[:-1])
    if is_decimal is not None:
        return is_decimal
    if expects_list and max(map(len, right)) > 2:
        return True  # No band is hundreds of nanometres wide.
    is_decimal = expects_list and not _are_widths(right)
    warn(
        f"{path}, line {first}: taking {lines[first].strip()!r} for "
        f"{'one number with a decimal comma' if is_decimal else 'two numbers'}. To say which it "
        "is, put a heading above each column."
    )
    return is_decimal


def _delimiter(path: Path, lines: Mapping[int, str], expects_list: bool) -> str:
    """Return the first delimiter that splits most lines cleanly."""
    sample = list(lines.values())[:: len(lines) // _SAMPLE_LINES + 1]
    clean = {}
    for delimiter in _DELIMITERS:
        rows = (split(line, delimiter) for line in sample)
        clean[delimiter] = sum(len(row) > 1 and _is_clean(row) for row in rows)
    best = next((d for d in _DELIMITERS if 2 * clean[d] > max(clean.values())), _NO_DELIMITER)
    single = sum(is_number(split(line, _NO_DELIMITER)[0]) for line in sample)
    if best == "," and single >= clean[best]:
        return _NO_DELIMITER if _commas_are_decimal(path, lines, expects_list) else best
    return _NO_DELIMITER if single > clean.get(best, 0) else best


def _pasted(text: str) -> Rows | None:
    """Read a list or a matrix in brackets, as Python, MATLAB, R and ENVI write them."""
    plain = re.sub(r"np\.\w+\d\(([^()]*)\)|\.\.\.|['\"]", r"\1", text)
    found = _PASTED.fullmatch(plain) or _HEADER_LIST.search(plain)
    if found is None:
        return None
    inner, first = found["inner"], plain.count("\n", 0, found.start("inner")) + 1
    if re.search(r"[\]})]", inner):
        parts = re.split(r"[\]})]", inner)
    elif ";" in inner:
        parts = inner.split(";")
    else:
        parts = inner.strip().split("\n")
        is_wrapped = "," in inner or len({len(part.split()) for part in parts}) > 1
        parts = [inner] if is_wrapped else parts
    rows = (re.findall(r"[^\s,\[{(]+", part) for part in parts)
    return dict(enumerate(filter(None, rows), first))


def _unwrapped(line: str) -> str:
    """Undo what is put round a row: a spreadsheet's quotes, or a name before a list."""
    quoted = re.fullmatch(r'"((?:[^"]|"")*)"[,;\s]*', line.strip())
    if quoted and not is_number(quoted[1]):
        return quoted[1].replace('""', '"')
    return re.sub(r"^[^\d,;\t]+[=:]\s*(?=([-+\d.]+[,;\s]+){3})", "", _REMARK.sub("", line))


def rows_of(path: Path, text: str, expects_list: bool) -> tuple[Rows, Rows, str]:
    """Return the rows, the comments split likewise, and the delimiter."""
    numbered = dict(enumerate(text.split("\n"), 1))
    comments = {n: line for n, line in numbered.items() if _COMMENT.match(line)}
    pasted = _pasted("\n".join("" if n in comments else line for n, line in numbered.items()))
    if pasted is not None:
        return pasted, {}, " "
    lines = {
        n: _unwrapped(line)
        for n, line in numbered.items()
        if n not in comments and line.strip(' \t,;|"-=+:')
    }
    try:
        delimiter = _delimiter(path, lines, expects_list)
        remarks = {n: split(line.lstrip('#%/!;" \t'), delimiter) for n, line in comments.items()}
        return {n: split(line, delimiter) for n, line in lines.items()}, remarks, delimiter
    except csv.Error as error:
        raise InputError(f"{path} is not a table ({error}). Save it as CSV.") from None


def _beside_hundreds(rows: Rows, doubtful: set[str]) -> bool:
    """Does ``1,000`` stand in one list with whole numbers such as ``950``?"""
    columns = [
        [r[n] for r in rows.values() if n < len(r)] for n in range(max(map(len, rows.values())))
    ]
    lists = columns if len(rows) >= len(columns) else list(rows.values())
    return all(cell[1] in ".," for cell in doubtful) and any(
        doubtful & set(cells) and any(re.fullmatch(r"[1-9]\d\d", cell) for cell in cells)
        for cells in lists
    )


def number_reader(path: Path, rows: Rows) -> Callable[[str], float | None]:
    """Return the function that reads this table's cells, having settled its decimal mark."""
    cells = {cell for row in rows.values() for cell in row}
    dot, comma = ({cell: number(cell, mark) for cell in cells} for mark in ".,")
    sure_dot = any(comma[cell] is None and dot[cell] is not None for cell in cells)
    sure_comma = any(dot[cell] is None and comma[cell] is not None for cell in cells)
    doubtful = {c for c in cells if None not in (dot[c], comma[c]) and dot[c] != comma[c]}
    is_dot = sure_dot
    if doubtful and sure_dot == sure_comma:
        marks = {"." if "." in cell else "," for cell in doubtful}
        if sure_dot or len(marks) > 1:
            line, cell = next((n, c) for n, row in rows.items() for c in row if c in doubtful)
            raise InputError(
                f"{path}, line {line}: in {cell!r} the mark may be decimal or for thousands, as "
                "the table has both commas and points. Write all its numbers in one way."
            )
        # The one mark in use is the decimal one, unless it stands beside hundreds.
        is_dot = "," in marks if _beside_hundreds(rows, doubtful) else "." in marks
    preferred, other = (dot, comma) if is_dot else (comma, dot)
    return lambda cell: other.get(cell) if preferred.get(cell) is None else preferred[cell]
