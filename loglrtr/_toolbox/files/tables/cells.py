"""Split a text into cells, and read its numbers, by one convention for the whole table."""

import csv
import re
from itertools import zip_longest
from pathlib import Path

from loglrtr._errors import InputError, warn

#: The cells of each line, by the line's number.
Rows = dict[int, list[str]]

#: In order of precedence: a comma or a space can also lie inside a number.
_DELIMITERS, _NO_DELIMITER = "\t;|, ", "\n"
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
_QUOTED_CELL = re.compile(r'(?m)(?:^|(?<=[,;\t]))"(?:[^"]|"")*"(?=[,;\t]|$)')
#: A list or a matrix in brackets, as Python, MATLAB, R and ENVI write them.
_PASTED = re.compile(
    r"\A\s*(?:[^\n=:]*(?:=|:|<-))?\s*(?:[\w.]+(?:\(\s*)?)?[\[{(]([-+\d\s.,;eE\[\](){}]*)[\]})]"
    r"(?:,\s*dtype=[\w.]+)?[\s);]*\Z|(?im:^\s*wavelengths?\s*=\s*\{([-+\d\s.,eE]*)\})"
)


def number(cell: str, marks: str = ".,") -> float | None:
    """Read a cell with the first decimal mark that fits. Per cent become fractions, and µm nm."""
    for mark in marks:
        if found := _NUMBERS[mark].fullmatch(cell.lower()):
            sign, whole = "-" * (found["sign"] in ("-", "–")), re.sub(r"\D", "", found["whole"])
            value = float(f"{sign}0{whole}.{found['fraction'] or 0}e{found['power'] or 0}")
            return value * _FACTORS.get(found["unit"], 1.0)
    return None


def is_number(cell: str) -> bool:
    return any(pattern.fullmatch(cell.lower()) for pattern in _NUMBERS.values())


def _split(line: str, delimiter: str) -> list[str]:
    if delimiter == " ":
        cells = re.findall(rf'"[^"]*"|\S*\d (?:{"|".join(_FACTORS)})(?!\S)|\S+', line)
    elif delimiter == _NO_DELIMITER:
        cells = [line.strip().rstrip(",;")]
    else:
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
    return [cell.strip().removeprefix('="').strip("\"' \t") for cell in cells]


def _is_clean(cells: list[str]) -> bool:
    """Are there several cells, one of them a number, and none several numbers run together?"""
    others = [re.split(r"[\s;,|]+", cell.strip(",;")) for cell in cells if not is_number(cell)]
    return max(len(others), 1) < len(cells) and not any(all(map(is_number, p)) for p in others)


def _are_commas_decimal(path: Path, lines: dict[int, str], expects_list: bool) -> bool:
    """Settle lines such as ``400,5``, which are two columns or one."""
    rows = {n: _split(line, ",") for n, line in lines.items()}
    pairs = {n: row for n, row in rows.items() if len(row) == 2 and all(map(is_number, row))}
    if not pairs or any(len(row) == 1 and is_number(row[0]) for row in rows.values()):
        return True
    (left, right), first = zip(*pairs.values(), strict=True), min(pairs)
    if any(re.match(r"0\d", cell) for cell in right) or set(left) == {"0"}:
        return True
    heading = next((row for n, row in reversed(rows.items()) if n < first), [])
    names = len(heading) - (heading[-1:] == [""])
    if names == 2 or not all(cell.lstrip("-").isdecimal() for cell in left + right):
        return False
    are_widths = len(set(right)) == 1 and len(right[0]) == 2
    if names == 1 and not are_widths:
        return True
    whole = [int(cell) for cell in left]
    is_index = whole[0] <= 1 and whole == list(range(whole[0], whole[0] + len(whole)))
    is_numbered = whole == sorted(set(whole)) and len(left[0]) < 3 <= min(map(len, right))
    if is_index or is_numbered or (pairs[first] == ["0", "1"] and len(left[1]) >= 3):
        return False
    # No index repeats, and no band is hundreds of nanometres wide.
    if (whole[0] == 0 and whole == sorted(whole)) or (expects_list and max(map(len, right)) > 2):
        return True
    is_decimal = expects_list and not are_widths
    warn(
        f"{path}, line {first}: taking {lines[first].strip()!r} for "
        f"{'one number with a decimal comma' if is_decimal else 'two numbers'}. To say which it "
        "is, put a heading above each column."
    )
    return is_decimal


def _delimiter(path: Path, lines: dict[int, str], expects_list: bool) -> str:
    """Return the first delimiter that splits most lines cleanly."""
    sample = list(lines.values())[:: len(lines) // _SAMPLE_LINES + 1]
    clean = {d: sum(_is_clean(_split(line, d)) for line in sample) for d in _DELIMITERS}
    best = next((d for d in _DELIMITERS if 2 * clean[d] > max(clean.values())), _NO_DELIMITER)
    single = sum(is_number(_split(line, _NO_DELIMITER)[0]) for line in sample)
    if best == "," and single >= clean[best]:
        return _NO_DELIMITER if _are_commas_decimal(path, lines, expects_list) else best
    return _NO_DELIMITER if single > clean.get(best, 0) else best


def _pasted(text: str) -> Rows | None:
    plain = re.sub(r"np\.\w+\d\(([^()]*)\)|\.\.\.|['\"]", r"\1", text)
    if (found := _PASTED.search(plain)) is None:
        return None
    inner = found[1] or found[2] or ""
    first = plain.count("\n", 0, plain.find(inner)) + 1
    parts = re.split(r"[\]});]", inner)
    # With no mark between the rows, lines of one length are rows. Others are one list, wrapped.
    if not re.search(r"[\]});,]", inner):
        lines = inner.strip().split("\n")
        parts = lines if len({len(line.split()) for line in lines}) == 1 else parts
    return dict(enumerate(filter(None, (re.findall(r"[^\s,\[{(]+", p) for p in parts)), first))


def _unwrapped(line: str) -> str:
    """Undo what is put round a row: a spreadsheet's quotes, a name before it, or a remark."""
    quoted = re.fullmatch(r'"((?:[^"]|"")*)"[,;\s]*', line.strip())
    if quoted and not is_number(quoted[1]):
        return quoted[1].replace('""', '"')
    return re.sub(r"^[^\d,;\t]+[=:]\s*(?=([-+\d.]+[,;\s]+){3})|(?<=\d)\s+#\s.*", "", line)


def rows_of(path: Path, text: str, expects_list: bool) -> tuple[Rows, Rows, str]:
    """Return the rows, the comments split likewise, and the delimiter."""
    numbered, n = {}, 1
    # A cell in quotes may hold line breaks (RFC 4180).
    for line in _QUOTED_CELL.sub(lambda cell: cell[0].replace("\n", "\r"), text).split("\n"):
        numbered[n], n = line.replace("\r", " "), n + 1 + line.count("\r")
    comments = {n: line.lstrip('#%/!;" \t') for n, line in numbered.items() if _COMMENT.match(line)}
    pasted = _pasted("\n".join("" if n in comments else line for n, line in numbered.items()))
    if pasted is not None:
        return pasted, {}, " "
    filled = (n for n in numbered if n not in comments and numbered[n].strip(' \t,;|"-=+:'))
    lines = {n: _unwrapped(numbered[n]) for n in filled}
    try:
        delimiter = _delimiter(path, lines, expects_list)
        rows, notes = ({n: _split(part[n], delimiter) for n in part} for part in (lines, comments))
    except csv.Error as error:
        raise InputError(f"{path} is not a table ({error}). Save it as CSV.") from None
    return {n: row for n, row in rows.items() if any(row)}, notes, delimiter


def decimal_marks(path: Path, rows: Rows) -> str:
    """Return the two marks, first the one that is decimal in a cell such as ``1,000``."""
    readings = {c: (number(c, "."), number(c, ",")) for row in rows.values() for c in row}
    sure = {
        ".,"[dot is None] for dot, comma in readings.values() if (dot is None) != (comma is None)
    }
    doubtful = {cell for cell, both in readings.items() if None not in both and both[0] != both[1]}
    if not doubtful or len(sure) == 1:
        return ",." if sure == {","} else ".,"
    marks = {"." if "." in cell else "," for cell in doubtful}
    if sure or len(marks) > 1:
        line, cell = next((n, c) for n, row in rows.items() for c in row if c in doubtful)
        raise InputError(
            f"{path}, line {line}: in {cell!r} the mark may be decimal or for thousands, as "
            "the table has both commas and points. Write all its numbers in one way."
        )
    # The one mark in use is the decimal one, unless it stands in one list with hundreds.
    columns = list(zip_longest(*rows.values(), fillvalue=""))
    is_thousands = all(cell[1] in ".," for cell in doubtful) and any(
        doubtful & set(cells) and any(re.fullmatch(r"[1-9]\d\d", cell) for cell in cells)
        for cells in (columns if len(rows) >= len(columns) else rows.values())
    )
    return ".," if (marks == {"."}) != is_thousands else ",."
